package dissect

import (
	"regexp"

	"github.com/mcdspec/mcdspec/pcap/internal/judge"
)

// secrets has in its groups what is to be overwritten: the parameters of the
// authentication header fields, an access token, a key in SDP, and the password of a URI.
var secrets = regexp.MustCompile(`(?im)` +
	`^(?:(?:proxy-)?(?:authorization|authenticate|authentication-info)|www-authenticate)[ \t]*:[ \t]*(?:(?:digest|bearer|basic) )?(.*(?:\n[ \t].*)*)` +
	`|<(?:[\w.-]+:)?[\w-]*access-token[^>]*>(?:\s*<[^/>!][^>]*>)*((?:<!\[CDATA\[)?[^<]*)` +
	`|^a=crypto:.*?inline:(.*)|^k=(.*)` +
	`|\b(?:sips?:|msrps?://)[^\s:@<>;/]+:([^\s:@<>;/]+)@`)

// redact overwrites the credentials in a message, and keeps its length.
func redact(s *judge.Sighting) {
	b := s.Octets
	switch {
	case s.Protocol == judge.MSRP:
		b = b[:s.BodyAt]
	case s.Protocol != judge.SIP:
		return
	}
	for _, match := range secrets.FindAllSubmatchIndex(b, -1) {
		for groups := match[2:]; len(groups) > 0; groups = groups[2:] {
			for i := groups[0]; i < groups[1]; i++ {
				if b[i] > ' ' {
					b[i] = '*'
				}
			}
		}
	}
}
