package sipua

import (
	"bytes"
	"net/netip"
	"regexp"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Record is a message as it was on the wire, but for its secrets.
type Record struct {
	From, To     netip.AddrPort
	Transport    Transport
	Sent, Dialed bool
	// Summary is the line that Config.Trace gets.
	Summary string

	ua     *UA
	octets []byte
}

// Octets returns the whole message, masked. That takes time, so it is left to whoever wants it.
func (r Record) Octets() []byte { return r.ua.mask(r.octets) }

// Problem is a request that the UA refused, or an address that it could not reach.
type Problem struct {
	What, Reason, Advice string
	// Message is the request, with its secrets masked.
	Message string
	// Status is that of a refusal.
	Status int
}

var (
	// credentialFields matches header fields with credentials, in a message or in one that it encloses.
	credentialFields = regexp.MustCompile(`(?im)^(?:(?:proxy-)?authorization|(?:www|proxy)-authenticate|(?:proxy-)?authentication-info)[ \t]*:.*(?:\n[ \t].*)*`)
	// The first group of each of these is a secret.
	secretParameters = regexp.MustCompile(`(?i)\b(?:response|rspauth|auts|ck|ik)\s*=\s*"?([^",\s]+)`)
	secretsAnywhere  = []*regexp.Regexp{
		regexp.MustCompile(`(?im)^(?:proxy-)?authorization[ \t]*:\s*(?:bearer|basic)\s+(\S+)`),
		regexp.MustCompile(`(?i)<(?:[\w.-]+:)?mcdata-access-token(?:\s[^>]*[^/>])?\s*>\s*(?:<[\w.:-]+(?:\s[^>]*)?>\s*)?(?:<!\[CDATA\[)?([^<\]]+)`),
		regexp.MustCompile(`(?i)\bsips?:[^\s:@<>;"\[]+:([^\s@<>;",]+)@`),
		regexp.MustCompile(`(?i)\binline:([A-Za-z0-9+/=]{16,})`),
		regexp.MustCompile(`(?m)^k=(?:clear|base64):(\S+)`),
	}
)

// minLiteralToken is the length from which a token is no ordinary word, and is masked wherever it stands.
const minLiteralToken = 16

// Mask returns a copy of a message in which an asterisk replaces each octet of a digest response, an
// access token, a password or a key in clear. A MIKEY message stays, as its key is encrypted.
func Mask(message []byte) []byte {
	masked := bytes.Clone(message)
	for _, field := range credentialFields.FindAll(masked, -1) {
		maskGroup(secretParameters, field)
	}
	for _, pattern := range secretsAnywhere {
		maskGroup(pattern, masked)
	}
	return masked
}

func maskGroup(pattern *regexp.Regexp, b []byte) {
	for _, at := range pattern.FindAllSubmatchIndex(b, -1) {
		for i := at[2]; i < at[3]; i++ {
			if b[i] > ' ' {
				b[i] = '*'
			}
		}
	}
}

func (ua *UA) mask(message []byte) []byte {
	masked := Mask(message)
	for _, a := range ua.config.Accounts {
		if len(a.Token) >= minLiteralToken && bytes.Contains(masked, []byte(a.Token)) {
			masked = bytes.ReplaceAll(masked, []byte(a.Token), bytes.Repeat([]byte("*"), len(a.Token)))
		}
	}
	return masked
}

func (ua *UA) isRecording() bool { return ua.config.Trace != nil || ua.config.Record != nil }

// record tells of a message that is sent or has come. m is nil if it cannot be parsed.
func (ua *UA) record(sent bool, l link, m sip.Message, octets []byte) {
	if !ua.isRecording() {
		return
	}
	r := Record{From: l.remote(), To: l.local(), Transport: l.transport(), Sent: sent}
	direction := "from"
	if sent {
		direction, r.From, r.To = "to", r.To, r.From
	}
	r.Summary = l.transport().inVia() + " " + direction + " " + l.remote().String() + ": " + summary(m)
	if ua.config.Trace != nil {
		ua.config.Trace(r.Summary)
	}
	if ua.config.Record != nil {
		s, isStream := l.(*stream)
		r.Dialed, r.ua, r.octets = isStream && s.dialed, ua, bytes.Clone(octets)
		ua.config.Record(r)
	}
}

func summary(m sip.Message) string {
	switch m := m.(type) {
	case *sip.Request:
		uri := m.Recipient
		uri.Password = ""
		return string(m.Method) + " " + uri.String() + " " + m.SipVersion
	case *sip.Response:
		if m.CSeq() != nil {
			return strings.TrimSpace(m.StartLine() + " (" + string(m.CSeq().MethodName) + ") " + header(m, "Warning"))
		}
	}
	return "a malformed message"
}

// report tells of a problem. The request may be nil.
func (ua *UA) report(p Problem, r *sip.Request) {
	if ua.config.OnProblem == nil || ua.ctx.Err() != nil {
		return
	}
	if r != nil {
		p.Message = string(ua.mask([]byte(r.String())))
	}
	ua.config.OnProblem(p)
}
