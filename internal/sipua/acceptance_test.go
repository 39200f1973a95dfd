package sipua

import (
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
)

const acceptance = "SIP/2.0 202 Accepted\r\n" +
	"Via: SIP/2.0/TCP 127.0.0.1:5060;branch=z9hG4bKabc;rport=4000\r\n" +
	"From: <sip:a@example>;tag=1\r\nTo: <sip:b@example>;tag=2\r\nCall-ID: c\r\nCSeq: 1 MESSAGE\r\n" +
	"Server: any\r\nContent-Length: 0\r\n\r\n"

var changesToAcceptance = map[string]struct{ old, new, branch string }{
	"none":                 {"", "", "z9hG4bKabc"},
	"200":                  {"202 Accepted", "200 OK", "z9hG4bKabc"},
	"the branch is last":   {";rport=4000", "", "z9hG4bKabc"},
	"a date":               {"Server:", "Date:", "z9hG4bKabc"},
	"a refusal":            {"202", "403", ""},
	"four digits":          {"202", "2020", ""},
	"another method":       {"MESSAGE", "INVITE", ""},
	"a second attempt":     {"CSeq: 1", "CSeq: 2", ""},
	"no Call-ID":           {"Call-ID: c\r\n", "", ""},
	"a compact Via before": {"Via:", "v: SIP/2.0/TCP h;branch=other\r\nVia:", ""},
	"two Vias":             {"From:", "Via: SIP/2.0/TCP h;branch=other\r\nFrom:", ""},
	"two values of Via":    {"Via: ", "Via: SIP/2.0/TCP h, ", ""},
	"a quoted parameter":   {";branch", `;x=";branch=other";branch`, ""},
	"a folded line":        {"\r\nFrom:", "\r\n ;more=a:b\r\nFrom:", ""},
	"a body":               {"0\r\n\r\n", "1\r\n\r\nx", ""},
	"no end":               {"\r\n\r\n", "\r\n", ""},
}

func TestOnlyAPlainAcceptanceIsReadWithoutTheParser(t *testing.T) {
	for name, c := range changesToAcceptance {
		got := branchOfAcceptance([]byte(strings.Replace(acceptance, c.old, c.new, 1)))
		if string(got) != c.branch {
			t.Errorf("%s: got %q, want %q", name, got, c.branch)
		}
	}
}

// What both readers take must be a 2xx to a MESSAGE for both.
func FuzzAcceptance(f *testing.F) {
	for _, c := range changesToAcceptance {
		f.Add([]byte(strings.Replace(acceptance, c.old, c.new, 1)))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		branch := string(branchOfAcceptance(b))
		m, err := sip.ParseMessage(withPlainSpacing(b))
		if branch == "" || err != nil {
			return
		}
		res, isResponse := m.(*sip.Response)
		if !isResponse || !hasMandatoryFields(res) || !res.IsSuccess() || res.CSeq().MethodName != sip.MESSAGE || !strings.Contains(string(b), ";branch="+branch) {
			t.Errorf("%q was taken from %q", branch, b)
		}
	})
}
