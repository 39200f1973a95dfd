package replay

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/pcap"
)

// surmise makes a script of MSRP whose SIP is not in the capture, as when that starts in
// the middle of a session. The tester calls the node, one-to-one, with what the bodies
// suggest. It returns nil if they are not of MCData, or the node is not on the leg.
func (f *flow) surmise(captured *pcap.Leg, role catalog.Role, at netip.AddrPort) *script {
	speaks := slices.IndexFunc(f.seen, func(x seen) bool { return x.From.Leg == captured && x.MSRP != nil && x.MSRP.Size > 0 })
	if speaks < 0 {
		return nil
	}
	neighbour, node := f.seen[speaks].From, f.seen[speaks].To
	if at.IsValid() && !isAt(node, at) || !at.IsValid() && node.Role != role && (neighbour.Role == role || !f.mayBe(node, role)) {
		neighbour, node = node, neighbour
	}
	if at.IsValid() && !isAt(node, at) || !f.mayBe(node, role) {
		return nil
	}
	l := &leg{Leg: captured, inward: true, neighbour: neighbour}
	s := &script{flow: f, role: role, node: node, legs: []*leg{l}}
	s.gather()

	l.own = sdp.Media{Proto: sdp.ProtoTCP, Format: "*", Setup: sdp.ActPass}
	s.Terminating, s.Caller, s.Callee = role == catalog.Client, cmp.Or(l.sent.sender(), "sip:caller@mcdata.example"), cmp.Or(l.heard.sender(), "sip:callee@mcdata.example")
	l.own.AcceptTypes = mcdata.TypeSignalling + " " + mcdata.TypePayload
	switch all := slices.Concat(l.sent.messages, l.heard.messages); {
	case len(l.sent.messages) == 1 && l.sent.messages[0].isFile():
		s.Type = mcdata.OneToOneFile
		s.offerFile(l.sent.messages[0])
	case !slices.ContainsFunc(all, func(m *message) bool { r := m.read(); return r.protected || r.Body != mcdata.Body{} }):
		return nil
	case len(all) == 1 && len(l.sent.messages) == 1 && all[0].read().Notification == nil:
		s.Type = mcdata.OneToOneSDS
	default:
		s.Type = mcdata.OneToOneSession
	}
	s.setUpPlainly()
	s.note("The capture lacks the SIP of this call, so its type and parties are taken from its bodies, and the live role is called.")
	s.review()
	return s
}

// mayBe reports whether nothing in the capture speaks against a party's having a role.
func (f *flow) mayBe(p *pcap.Party, role catalog.Role) bool {
	return p.Role == role || p.Role == "" && (role != catalog.Client || !f.servers[p.Address])
}

// findServers notes the addresses at which the signalling of any call shows a server, and none a client.
func (f *Flows) findServers() {
	servers := map[string]bool{}
	for _, call := range f.calls {
		call.servers = servers
		for _, l := range call.Legs {
			for _, p := range l.Parties {
				if is, known := servers[p.Address]; l.Signalled && l.Features != 0 {
					servers[p.Address] = p.Role != catalog.Client && (is || !known)
				}
			}
		}
	}
}

// setUpPlainly gives each leg an INVITE, a 200 and a binding SEND, in place of whatever the capture has.
func (s *script) setUpPlainly() {
	start := s.seen[0]
	if len(s.steps) > 0 {
		start = s.steps[0].seen
	}
	var invites, answers []*step
	for _, l := range s.legs {
		l.invite = &step{seen: start, kind: invite, leg: l, byNode: !l.inward}
		l.answer = &step{seen: start, kind: answer, leg: l, byNode: l.inward}
		invites, answers = append(invites, l.invite), slices.Insert(answers, 0, l.answer)
		if l.first != nil { // it shows the paths that no SDP does
			own, theirs := l.first.MSRP.FromPath, l.first.MSRP.ToPath
			if l.first.byNode {
				own, theirs = theirs, own
			}
			l.own.Path, l.theirs.Path = cmp.Or(l.own.Path, own), cmp.Or(l.theirs.Path, theirs)
		}
		offer, reply := &l.own, &l.theirs
		if !l.inward {
			offer, reply = reply, offer
		}
		if offer.Direction = sdp.SendRecv; s.Type.IsOneWay() {
			offer.Direction = sdp.SendOnly
		}
		if reply.Direction = sdp.Reverse(offer.Direction); l.first != nil && l.first.message != nil {
			l.first = nil
		}
	}
	s.steps = slices.Concat(invites, answers, slices.DeleteFunc(s.steps, func(st *step) bool { return st.kind == invite || st.kind == answer }))
}

// sender returns the first that a message names.
func (t *thread) sender() (user string) {
	for _, m := range t.messages {
		if user = m.identity().sender; user != "" {
			break
		}
	}
	return user
}

func (s *script) offerFile(m *message) {
	l := s.legs[0]
	selector := sdp.Selector{Name: "replayed.bin", Type: "application/octet-stream", Size: m.size}
	if span, parsed := m.frames[0].Range(); parsed && span.Total != msrp.Unknown {
		selector.Size = span.Total
	}
	l.own.AcceptTypes, l.own.File = mcdata.TypeSignalling+" "+mcdata.TypeFile, sdp.FileAttributes{Selector: selector.String(), TransferID: msrp.NewID()}
	l.signalling, _ = mcdata.FileSignalling{ // only an element of over 64 KiB fails
		Signalling: mcdata.Signalling{Time: s.steps[0].Time, Conversation: uuid.New(), Message: uuid.New(), Sender: s.Caller}, Mandatory: true,
	}.Marshal()
}
