package sipua

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestSecretsAreMaskedAtEqualLength(t *testing.T) {
	for _, text := range []string{
		"Authorization: Digest username=\"u\", nonce=\"n\",\r\n RESPONSE = \"SECRET\", auts=\"SECRET\", nc=00000001\r\nSubject: response=kept\r\n",
		"proxy-authorization: Digest response=SECRET,uri=\"sip:x\"\r\n",
		"WWW-Authenticate: Digest nonce=\"n\", ck=\"SECRET\", ik=\"SECRET\"\r\nAuthentication-Info: rspauth=\"SECRET\"\r\n",
		"Authorization: Bearer SECRET\r\nFrom: <sip:u:SECRET@x:5060>\r\nTo: sip:x:5060, <sip:u@x>\r\n",
		"<mcdata-access-token type=\"Normal\">\n <mcdataString>SECRET</mcdataString></mcdata-access-token><a>kept</a>",
		"<m:mcdata-access-token><![CDATA[SECRET]]></m:mcdata-access-token>",
		"<mcdata-access-token type=\"Normal\"/><a>kept</a><mcdata-access-token></mcdata-access-token>",
		"a=crypto:1 X inline:SECRETSECRETSECRET|2^20\r\nk=base64:SECRET\r\na=key-mgmt:mikey kept\r\n",
	} {
		if got, want := string(Mask([]byte(text))), strings.ReplaceAll(text, "SECRET", "******"); got != want {
			t.Errorf("%q", got)
		}
	}
}

var framed = []string{
	"OPTIONS sip:x SIP/2.0\r\nContent-Length: 0\r\n\r\n",
	"SIP/2.0 200 OK\r\nCall-ID: 9\r\nl : 6\r\n\r\n\r\n\r\nab",
	"MESSAGE sip:x SIP/2.0\r\ncontent-length:\r\n  2\r\n\r\nab",
}

func TestMessagesAreFramedHoweverTheyArrive(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOf(rapid.SampledFrom(append(framed, "\r\n\r\n"))).Draw(t, "messages")
		var f framer
		var got []string
		for rest := []byte(strings.Join(want, "")); len(rest) > 0; {
			n := rapid.IntRange(1, len(rest)).Draw(t, "octets")
			read := bytes.Clone(rest[:n])
			err := f.feed(read, func(b []byte) { got = append(got, string(b)) }, func() { got = append(got, "\r\n\r\n") })
			if err != nil {
				t.Fatal(err)
			}
			clear(read)
			rest = rest[n:]
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%q", got)
		}
	})
}

func TestAMessageThatCannotBeFramedIsRefused(t *testing.T) {
	for _, text := range []string{"A B C\r\n\r\n", "A B C\r\nl: -1\r\n\r\n", "A B C\r\nl: 65535\r\n\r\n", strings.Repeat("a", maxMessage+1)} {
		if new(framer).feed([]byte(text), nil, nil) == nil {
			t.Errorf("%.30q", text)
		}
	}
}

// FuzzStream gives a UA whatever a connection may bring.
func FuzzStream(f *testing.F) {
	l := line{probe: &probe{}, transport: "TCP"}
	for _, method := range []string{"INVITE", "REGISTER", "PUBLISH", "SUBSCRIBE", "REFER", "CANCEL"} {
		f.Add([]byte(l.request(method, server, "Event: presence", credentials("n", "p", "00000001"), sdpOf("a", "a=des:qos mandatory e2e send"))))
	}
	f.Add([]byte(strings.Join(framed, "")))
	f.Fuzz(func(t *testing.T, b []byte) {
		if len(Mask(b)) != len(b) {
			t.Fatal("masking has changed the length")
		}
		ua, _ := smallIMS(t, Config{}, Account{Password: "p"})
		_ = new(framer).feed(b[:min(len(b), 4<<10)], func(m []byte) { ua.parseAndReceive(m, datagrams{ua.main, ua.Addr()}) }, func() {})
	})
}
