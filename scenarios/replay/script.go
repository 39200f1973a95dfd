package replay

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/scenarios/internal/bed"
)

const (
	// maxChunk is the longest that the tester reads.
	maxChunk = 8 << 20
	// maxHops bounds the URIs that a path keeps.
	maxHops = 8
	// shownAfter is how long a capture must go on to show that something did not happen.
	shownAfter = time.Second
)

// script is a call as one node in it saw it. The live role takes that node's
// place, and the tester that of each neighbour.
type script struct {
	*flow
	bed.Parties
	role catalog.Role
	node *pcap.Party
	// legs starts with the one on which the call reached the node, unless that is the caller.
	legs  []*leg
	steps []*step
	// bySession has the legs whose captured SDP names each MSRP session.
	bySession map[string][]*leg
	// unfit says why the script cannot be played.
	unfit string
	// gapped says that the capture lacks some of its octets, and lacks why it cannot be played or compared whole.
	gapped bool
	lacks  string
	notes  []string
}

// leg is a hop between the node and a neighbour.
type leg struct {
	*pcap.Leg
	inward bool
	// neighbour is the party at the tester's end.
	neighbour *pcap.Party
	// madeUp says that the capture does not have the leg. In a group, member is then who is on it.
	madeUp bool
	member string
	// own is the neighbour's SDP, and theirs the node's.
	own, theirs sdp.Media
	// The leg's SIP. Any may be nil.
	invite, answer, bye *step
	// answerLost says that the capture has an ACK, and not what it acknowledges.
	answerLost bool
	// signalling is the mcdata-signalling body of the INVITE.
	signalling []byte
	// message is the request of a leg that is a SIP MESSAGE.
	message shortMessage
	// steps are those of the script that are on this leg.
	steps []*step
	// first is the first MSRP request.
	first *step
	// sent has the neighbour's messages, and heard the node's.
	sent, heard thread
	// The node's SENDs that are no part of a message, and its datagrams.
	empties, datagrams []*step

	progress
}

type stepKind uint8

const (
	invite stepKind = iota
	answer
	bye
	request
	response
	datagram
)

// step is one thing that crossed a leg.
type step struct {
	seen
	index int
	kind  stepKind
	leg   *leg
	// byNode says that the live role is to do it, and not the tester.
	byNode bool
	// refusal is that of an answer that is no success.
	refusal *sipua.Refusal
	// message is what a SEND is a chunk of, or a REPORT is about.
	message *message
	// other is a request's response, or the other way round.
	other *step
	// nth counts the node's datagrams or empty SENDs on the leg.
	nth int
	// moved says that the leg's media moved after the request.
	moved bool

	// played is the request as the tester has sent it. Guarded by the bed's lock.
	played *msrp.Frame
}

// scripts has one for each node of a role in a call, or for those at an address if that is valid.
func (f *flow) scripts(role catalog.Role, at netip.AddrPort) (all []*script) {
	consider := func(node *pcap.Party, inward *pcap.Leg) {
		// Which function a client's peer is, its own leg does not show.
		eitherServer := node.Role == "" && !node.SBC && node.Leg.Features != 0 && node.Terminating == (inward == nil) && role != catalog.Client
		if (node.Role == role || eitherServer) && (!at.IsValid() || isAt(node, at)) && !node.Leg.Info.PreEstablished {
			all = append(all, f.cut(role, node, inward))
		}
	}
	for _, l := range f.Legs {
		if !l.Signalled {
			if s := f.surmise(l, role, at); s != nil {
				all = append(all, s)
			}
			continue
		}
		if l.Parent == nil {
			consider(l.Parties[0], nil)
		}
		consider(l.Parties[1], l)
	}
	return slices.DeleteFunc(all, func(s *script) bool { return s == nil })
}

func isAt(p *pcap.Party, at netip.AddrPort) bool {
	return p.Address == at.String() || p.SIP == at || at.Port() == 0 && (p.SIP.Addr() == at.Addr() || p.Address == at.Addr().String())
}

func (f *flow) cut(role catalog.Role, node *pcap.Party, inward *pcap.Leg) *script {
	s := &script{flow: f, role: role, node: node, Parties: f.parties(node, role)}
	outward := []*pcap.Leg{node.Leg}
	if l := inward; l != nil {
		s.legs = []*leg{{Leg: l, inward: true, neighbour: l.Parties[0], own: l.Parties[0].Media, theirs: l.Parties[1].Media}}
		outward = f.indexed().onward[l]
	}
	for _, l := range outward {
		s.legs = append(s.legs, &leg{Leg: l, neighbour: l.Parties[1], own: l.Parties[1].Media, theirs: l.Parties[0].Media})
	}
	s.gather()
	if f.isByMessage() {
		return f.cutMessage(s)
	}
	if slices.ContainsFunc(s.legs, func(l *leg) bool { return l.Features&catalog.PreEstablished != 0 }) {
		s.setUpPlainly()
		s.steps = slices.DeleteFunc(s.steps, func(st *step) bool { return st.kind == bye }) // a REFER or a re-INVITE may have led to it
		for _, l := range s.legs {
			l.bye = nil
		}
		s.note("The captured call was in a pre-established session. It is replayed in a session of its own.")
	} else if slices.ContainsFunc(s.steps, func(st *step) bool { return st.Protocol != pcap.SIP && st.leg.answer == nil }) {
		s.setUpPlainly() // the capture has lost an answer
	}
	s.review()
	return s
}

// gather takes the steps of the script's legs from the flow.
func (s *script) gather() {
	requests, legs := map[transaction]*step{}, map[*pcap.Leg]*leg{}
	for _, l := range slices.Backward(s.legs) {
		legs[l.Leg] = l
	}
	for _, i := range s.indexed().positionsOn(s.legs) {
		x := s.seen[i]
		l := legs[x.From.Leg]
		if st := (&step{seen: x, leg: l, byNode: x.From != l.neighbour}); st.classify(requests) {
			s.steps = append(s.steps, st)
		}
	}
	s.steps = slices.DeleteFunc(s.steps, func(st *step) bool { return st.kind == answer && st != st.leg.answer })
	for _, st := range s.steps {
		if st.kind == request && st.PathsAgreed {
			st.followMove()
		}
	}
}

// followMove gives a request from before its leg's media moved, and the response, the paths of the
// latest SDP. The live leg has one pair of paths throughout.
func (st *step) followMove() {
	was, to, from := st.MSRP, st.leg.theirs.Path, st.leg.own.Path
	if st.byNode {
		to, from = from, to
	}
	fromRelay := sameSessions(was.FromPath, msrp.FirstURI(from))
	if sameSessions(was.ToPath, to) && (sameSessions(was.FromPath, from) || fromRelay) {
		return
	}
	st.moved = true
	st.readdress(to, from)
	if r := st.other; r != nil && sameSessions(msrp.FirstURI(r.MSRP.ToPath), msrp.FirstURI(was.FromPath)) {
		r.readdress(msrp.FirstURI(from), msrp.FirstURI(to))
	}
}

// readdress changes the paths in a copy of the step's frame, which other scripts share. Its octets stay.
func (st *step) readdress(to, from string) {
	st.Sighting = new(*st.Sighting)
	st.MSRP = new(*st.MSRP)
	st.MSRP.ToPath, st.MSRP.FromPath = to, from
}

// parties names whom a call is between. What the capture does not show is made up.
func (f *flow) parties(node *pcap.Party, role catalog.Role) bed.Parties {
	p := bed.Parties{Type: node.Leg.Info.Type, Terminating: node.Terminating && role != catalog.Controlling}
	p.Caller, p.Callee = f.indexed().caller, f.indexed().callee
	if node.Terminating {
		p.Callee = cmp.Or(node.Leg.Info.RequestURI, p.Callee)
	}
	p.Caller, p.Callee = cmp.Or(p.Caller, f.Legs[0].Parties[0].User, "sip:caller@mcdata.example"), cmp.Or(p.Callee, "sip:callee@mcdata.example")
	if p.Type.IsGroup() {
		if p.Group = cmp.Or(f.Group, "sip:group@mcdata.example"); !p.Terminating {
			p.Callee = ""
		}
	}
	return p
}

type transaction struct {
	leg    *leg
	byNode bool
	id     string
}

// classify ties a step into its leg, and reports whether it is one that a replay has.
func (st *step) classify(requests map[transaction]*step) bool {
	l, f := st.leg, st.MSRP
	switch {
	case l.ByMessage:
		return st.classifyMessage()
	case st.Protocol == pcap.SIP:
		return st.classifySIP()
	case st.Protocol == pcap.GRE:
		if st.kind = datagram; st.byNode {
			st.nth, l.datagrams = len(l.datagrams), append(l.datagrams, st)
		}
		return true
	case f.IsResponse():
		asked := requests[transaction{l, !st.byNode, f.TID}]
		if asked == nil || asked.other != nil {
			return false
		}
		st.kind, st.other, asked.other = response, asked, st
		return true
	case f.Method == msrp.Auth: // its credentials are for the captured relay alone
		return false
	}
	st.kind, l.first, requests[transaction{l, st.byNode, f.TID}] = request, cmp.Or(l.first, st), st
	own, others := &l.sent, &l.heard
	if st.byNode {
		own, others = others, own
	}
	switch f.Method {
	case msrp.Report:
		st.message = others.byID[f.MessageID]
	case msrp.Send:
		if st.message = own.add(f); st.message != nil {
			st.message.steps = append(st.message.steps, st)
		} else if st.byNode {
			st.nth, l.empties = len(l.empties), append(l.empties, st)
		}
	}
	return true
}

// classifySIP keeps a leg's INVITE, its final answer and its BYE, each once.
func (st *step) classifySIP() bool {
	l := st.leg
	m, err := sipua.Parse(st.Octets)
	if err != nil || m.CSeq() == nil {
		return false
	}
	method := m.CSeq().MethodName
	res, isResponse := m.(*sip.Response)
	switch {
	case method == sip.BYE && l.bye == nil: // a response stands for a request that the capture has lost
		st.kind, st.byNode, l.bye = bye, st.byNode != isResponse, st
	case method != sip.INVITE:
		l.answerLost = l.answerLost || method == sip.ACK && l.answer == nil
		return false
	case !isResponse && l.invite == nil:
		st.kind, l.invite = invite, st
		l.signalling, _ = multipart.Find(sipua.Parts(m), mcdata.TypeSignalling)
	// A challenge is followed by the true answer.
	case isResponse && l.invite != nil && !res.IsProvisional() && (l.answer == nil || l.answer.refusal != nil):
		st.kind, l.answer = answer, st
		st.takeResponse(res)
	default:
		return false
	}
	return true
}

func (st *step) takeResponse(res *sip.Response) {
	if !res.IsSuccess() {
		st.refusal = sipua.RefusalIn(res)
	}
}

// review completes a script, and finds what keeps it from being played, or from being played as it was.
func (s *script) review() {
	s.mirror()
	s.indexLegs()
	first := s.legs[0]
	switch {
	case first.invite == nil:
		s.unfit = "the capture lacks the INVITE, which says what to set up"
	case !s.Type.IsSDS() && !s.Type.IsFile() && s.Type != mcdata.IPConnectivity:
		s.unfit = "its INVITE does not ask for short data, a file or IP connectivity"
	case first.inward && first.answer != nil && first.answer.refusal != nil && first.answer.refusal.Status == sip.StatusRequestTerminated:
		s.unfit = "its caller cancelled it"
	case slices.ContainsFunc(s.steps, func(st *step) bool { return st.Size > maxChunk }):
		s.unfit = "it has a chunk of more than 8 MiB"
	case slices.ContainsFunc(s.legs, (*leg).isProtected):
		s.unfit = "its bodies are protected, with keys that belong to the captured identities"
	}
	for _, l := range s.legs {
		if l.Gapped || l.answerLost && l.answer == nil || !l.madeUp && l.first == nil && l.theirs.TLS() && l.answer != nil && l.answer.refusal == nil {
			if l.blind, s.gapped = true, true; l.first != nil && l.first.message != nil {
				l.first = nil // the binding SEND is among them
			}
			s.lacks = "the capture lacks octets of a leg, or has them inside TLS, so they are not sent, and what only one side did is not compared"
		}
	}
}

func (s *script) note(text string) {
	if !slices.Contains(s.notes, text) {
		s.notes = append(s.notes, text)
	}
}

func (l *leg) isProtected() bool {
	_, secured := mcdata.Classify(l.signalling)
	return secured || slices.ContainsFunc(slices.Concat(l.sent.messages, l.heard.messages), func(m *message) bool { return m.read().protected })
}

// shows reports whether the capture would have what the node did on a leg in answer to a step.
func (s *script) shows(l *leg, after *step) bool {
	return !l.blind && (l.bye != nil && l.bye.index > after.index || s.steps[len(s.steps)-1].Elapsed-after.Elapsed >= shownAfter)
}

// user is whom the tester speaks for on a leg from the controlling function.
func (s *script) user(l *leg) string {
	if s.role != catalog.Controlling || l.inward {
		return ""
	}
	if s.Group == "" || s.Type == "" { // a notification in a group is for one user
		return s.Callee
	}
	return cmp.Or(l.member, l.Info.RequestURI, l.Parties[1].User, "sip:callee@mcdata.example")
}

// subject is the user of a client.
func (s *script) subject() string {
	switch {
	case s.role != catalog.Client:
		return ""
	case s.Terminating:
		return s.Callee
	}
	return s.Caller
}
