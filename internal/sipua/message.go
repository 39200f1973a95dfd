package sipua

import (
	"context"
	"encoding/base64"
	"net/netip"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
)

// Success is the 2xx response to a MESSAGE. A request that is passed on with its Success gets the status of the next hop.
type Success struct {
	Status int
	// Then, if a handler sets it, runs when the response has been sent.
	Then func()
}

// Message sends a MESSAGE and waits for it to be accepted.
func (ua *UA) Message(ctx context.Context, to netip.AddrPort, request Request) error {
	f, err := ua.initiate(ctx, ua.initialOf(sip.MESSAGE, to, &request))
	if err == nil && request.Success != nil {
		request.Success.Status = f.response.StatusCode
	}
	return err
}

func (ua *UA) serveMessage(tx *serverTx) {
	request, err := ua.decodeRequest(tx)
	success := &Success{Status: sip.StatusOK}
	if err == nil {
		request.Success = success
		err = ua.config.OnMessage(request)
	}
	if err != nil {
		tx.conclude(err)
		return
	}
	_ = tx.respond(tx.response(success.Status))
	if success.Then != nil {
		success.Then()
	}
}

// GoesToRecipient reports whether a MESSAGE is on its way from the controlling function. On its way
// there it has a resource list, or names its group in mcdata-request-uri alone.
func (r Request) GoesToRecipient() bool {
	if r.Info.Type.IsGroup() {
		return r.Info.CallingGroup != ""
	}
	return r.Info.Recipient == "" && (r.Info.RequestURI != "" || r.Info.Type == "")
}

// SignallingBodies returns each mcdata-signalling body.
func (r Request) SignallingBodies() [][]byte {
	if r.Signalling == nil {
		return nil
	}
	return append([][]byte{r.Signalling}, r.MoreSignalling...)
}

// SetSignallingBodies is the reverse of SignallingBodies.
func (r *Request) SetSignallingBodies(bodies [][]byte) {
	r.Signalling, r.MoreSignalling = nil, nil
	if len(bodies) > 0 {
		r.Signalling, r.MoreSignalling = bodies[0], bodies[1:]
	}
}

// appendBinaryParts appends the bodies that are not text.
func (r Request) appendBinaryParts(parts []multipart.Part) []multipart.Part {
	for _, body := range r.SignallingBodies() {
		parts = append(parts, multipart.Part{Type: mcdata.TypeSignalling, Body: body})
	}
	if r.Payload != nil {
		parts = append(parts, multipart.Part{Type: mcdata.TypePayload, Body: r.Payload})
	}
	if r.MIKEY != nil {
		parts = append(parts, multipart.Part{Type: protect.TypeMIKEY, Body: r.MIKEY})
	}
	return parts
}

// BodiesOf returns a request that has the binary bodies of a message, and nothing else.
func BodiesOf(m sip.Message) (r Request) {
	r.takeBinaryParts(Parts(m))
	return r
}

// takeBinaryParts is the reverse of appendBinaryParts. Some products send them in base64.
func (r *Request) takeBinaryParts(parts []multipart.Part) {
	for _, part := range parts {
		body := part.Body
		if strings.EqualFold(part.Encoding, "base64") {
			body, _ = base64.StdEncoding.AppendDecode(nil, body)
		}
		switch {
		case part.Type == mcdata.TypeSignalling && r.Signalling == nil:
			r.Signalling = body
		case part.Type == mcdata.TypeSignalling:
			r.MoreSignalling = append(r.MoreSignalling, body)
		case part.Type == mcdata.TypePayload && r.Payload == nil:
			r.Payload = body
		case part.Type == protect.TypeMIKEY:
			r.MIKEY = protect.MIKEYBody(body)
		}
	}
}
