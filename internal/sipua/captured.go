package sipua

import (
	"github.com/emiago/sipgo/sip"
)

// Replay reads the SIP of a capture as a user agent reads that of a socket.

// Parse reads one whole message, whatever legal white space it has.
func Parse(message []byte) (sip.Message, error) { return sip.ParseMessage(withPlainSpacing(message)) }

// RefusalIn returns what a failure response says.
func RefusalIn(res *sip.Response) *Refusal { return refusalOf(res) }

// Code returns the three digits of TS 24.282 with which the warning starts, or "".
func (r *Refusal) Code() string {
	if !startsWithCode(r.Warning) {
		return ""
	}
	return r.Warning[:3]
}
