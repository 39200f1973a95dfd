package siphead

import (
	"bytes"
	"strings"
)

// Services has the header fields by which a request says which service it is for, each with all its values.
type Services struct {
	// AcceptContact has the escapes of the colons undone.
	AcceptContact string
	// Preferred is P-Preferred-Service, and Asserted is P-Asserted-Service.
	Preferred, Asserted string
}

// ReadServices reads them from a whole message. The values are in lower case, and separated by commas.
func ReadServices(message []byte) (s Services) {
	headEnd, _ := findEmptyLine(message)
	var field *string
	for line := range bytes.Lines(message[:headEnd]) {
		if isFolded := line[0] == ' ' || line[0] == '\t'; !isFolded {
			var name []byte
			name, line, _ = bytes.Cut(line, []byte(":"))
			field = s.field(bytes.TrimSpace(name))
			if field != nil && *field != "" {
				*field += ","
			}
		}
		if field != nil {
			*field += strings.ToLower(string(bytes.TrimSpace(line)))
		}
	}
	s.AcceptContact = strings.ReplaceAll(s.AcceptContact, "%3a", ":")
	return s
}

func (s *Services) field(name []byte) *string {
	is := func(known string) bool { return len(name) == len(known) && bytes.EqualFold(name, []byte(known)) }
	switch {
	case is("Accept-Contact"), is("a"):
		return &s.AcceptContact
	case is("P-Preferred-Service"):
		return &s.Preferred
	case is("P-Asserted-Service"), is("P-Asserted-Service-Id"): // TS 24.282 has the second name by mistake
		return &s.Asserted
	}
	return nil
}

// WithoutParameters returns a SIP URI up to the end of its host and port.
func WithoutParameters(uri string) string {
	host := strings.IndexByte(uri, '@') + 1
	if end := strings.IndexAny(uri[host:], ";?"); end >= 0 {
		return uri[:host+end]
	}
	return uri
}
