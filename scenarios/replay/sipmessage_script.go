package replay

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/scenarios/internal/bed"
)

// shortMessage is a SIP MESSAGE, captured or live.
type shortMessage struct{ sipua.Request }

// read is of its first signalling body.
func (m shortMessage) read() reading {
	parts := []multipart.Part{{Type: mcdata.TypeSignalling, Body: m.Signalling}, {Type: mcdata.TypePayload, Body: m.Payload}}
	parts = slices.DeleteFunc(parts, func(p multipart.Part) bool { return p.Body == nil })
	if len(parts) == 0 {
		return reading{}
	}
	return readBody(multipart.Build(parts...))
}

// describe leaves out what a role may choose afresh each time: IDs, dates, and whether the sender is named.
func (m shortMessage) describe() string {
	r, text := m.read(), "a request without signalling"
	switch {
	case r.Notification != nil:
		text = "the notification " + r.Notification.Disposition.String()
	case r.Signalling != nil:
		text = fmt.Sprintf("an SDS with the disposition request %s and the Application ID %s, and %s", r.Signalling.Request, r.Signalling.Application, describeData(r))
	}
	if r.flaws > 0 || r.Data != nil && r.Data.Count != len(r.Data.Payloads) {
		text += ", malformed"
	}
	return text
}

func describeData(r reading) string {
	if r.Data == nil {
		return "no data"
	}
	encoded, _ := r.Data.Marshal() // as far as it goes
	return "a DATA PAYLOAD of " + describeOctets(encoded)
}

func (f *flow) isByMessage() bool { return f.Legs[0].ByMessage }

// dropStrayNotifications keeps a notification only if its message is a SIP MESSAGE that is replayed too.
// That of a message over the media plane is left out, as the live role would not know the message.
func (f *Flows) dropStrayNotifications() {
	sent := map[uuid.UUID]bool{}
	isNotification := func(call *flow) bool { return call.isByMessage() && call.Legs[0].Info.Type == "" }
	for _, call := range f.calls {
		if call.isByMessage() && !isNotification(call) {
			sent[call.Message] = true
		}
	}
	f.calls = slices.DeleteFunc(f.calls, func(call *flow) bool { return isNotification(call) && !sent[call.Message] })
}

// classifyMessage keeps a leg's request and its final response, each once.
func (st *step) classifyMessage() bool {
	l := st.leg
	m, err := sipua.Parse(st.Octets)
	if err != nil {
		return false
	}
	res, isResponse := m.(*sip.Response)
	switch {
	case !isResponse && l.invite == nil:
		st.kind, l.invite, l.message = invite, st, shortMessage{sipua.BodiesOf(m)}
	// A challenge is followed by the true response.
	case isResponse && l.invite != nil && !res.IsProvisional() && (l.answer == nil || l.answer.refusal != nil):
		st.kind, l.answer = answer, st
		st.takeResponse(res)
	default:
		return false
	}
	return true
}

// cutMessage is cut for a SIP MESSAGE. It returns nil if the capture has the request in another call, as one of several notifications.
func (f *flow) cutMessage(s *script) *script {
	s.Parties = f.messageParties(s.node, s.role)
	if s.legs[0].invite == nil {
		return nil
	}
	s.legs = slices.DeleteFunc(s.legs, func(l *leg) bool { return l.invite == nil })
	s.indexLegs()
	switch m := s.legs[0].message; {
	case s.Type != "" && !s.Type.IsStandalone():
		s.unfit = "it is no SDS; a server would send requests of its own to the URL of a file"
	case m.read().protected:
		s.unfit = "its bodies are protected, with keys that belong to the captured identities"
	}
	return s
}

// messageParties names whom a request is between. A notification has no Type, and goes from the one who has received the message.
func (f *flow) messageParties(node *pcap.Party, role catalog.Role) bed.Parties {
	p := bed.Parties{Type: node.Leg.Info.Type, Group: f.Group, Terminating: node.Terminating && role != catalog.Controlling}
	if node.Terminating && node.Leg.Info.RequestURI != f.Group {
		p.Callee = node.Leg.Info.RequestURI
	}
	for _, l := range f.Legs {
		p.Caller, p.Callee = cmp.Or(p.Caller, l.Info.CallingUser), cmp.Or(p.Callee, l.Info.Recipient)
	}
	p.Caller = cmp.Or(p.Caller, f.Legs[0].Parties[0].User, "sip:caller@mcdata.example")
	if !p.Type.IsGroup() || p.Terminating {
		p.Callee = cmp.Or(p.Callee, node.User, "sip:callee@mcdata.example")
	}
	if p.Type.IsGroup() {
		p.Group = cmp.Or(p.Group, "sip:group@mcdata.example")
	}
	return p
}
