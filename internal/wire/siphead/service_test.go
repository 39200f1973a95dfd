package siphead

import (
	"strings"
	"testing"
)

const withServices = "MESSAGE sip:server@x SIP/2.0\r\n" +
	"Accept-Contact: *;+g.3gpp.mcdata.sds;\r\n require;explicit\r\n" +
	"Subject: P-Preferred-Service: none\r\n more\r\n" +
	"A : *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3a3gpp-service.ims.icsi.mcdata.SDS\"\r\n" +
	"p-asserted-service-id:urn:urn-7:3gpp-service.ims.icsi.mcdata.sds\r\n" +
	"\r\nP-Preferred-Service: in the body\r\n"

func TestTheServiceOfARequestIsReadInEachForm(t *testing.T) {
	want := Services{
		AcceptContact: `*;+g.3gpp.mcdata.sds;require;explicit,*;+g.3gpp.icsi-ref="urn:urn-7:3gpp-service.ims.icsi.mcdata.sds"`,
		Asserted:      "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds",
	}
	for _, message := range []string{withServices, strings.ReplaceAll(withServices, "\r\n", "\n")} {
		if got := ReadServices([]byte(message)); got != want {
			t.Errorf("%+v", got)
		}
	}
}

func TestAURIWithoutItsParameters(t *testing.T) {
	for uri, want := range map[string]string{
		"sip:b@x": "sip:b@x", "sip:b@x:5060;user=phone?h=1": "sip:b@x:5060", "sip:+1;npdi@x;gr=2": "sip:+1;npdi@x", "sip:x?h": "sip:x", "": "",
	} {
		if got := WithoutParameters(uri); got != want {
			t.Errorf("%s: %s", uri, got)
		}
	}
}

func FuzzReadServices(f *testing.F) {
	f.Add([]byte(withServices))
	f.Fuzz(func(t *testing.T, message []byte) {
		s := ReadServices(message)
		if all := s.AcceptContact + s.Preferred + s.Asserted; strings.Contains(all, "\n") {
			t.Errorf("a line end in %q", all)
		}
	})
}
