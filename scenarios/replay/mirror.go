package replay

import (
	"cmp"
	"slices"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// mirror makes up the other side of a server of which the capture has one leg alone, as
// one taken at a client has. What the server sent there must have come from that side,
// and what it accepted must go there. Nothing on the made-up leg is compared.
func (s *script) mirror() {
	known := s.legs[0]
	if s.role == catalog.Client || len(s.legs) > 1 || known.invite == nil || known.inward && (known.answer == nil || known.answer.refusal != nil) {
		return
	}
	made := &leg{Leg: known.Leg, inward: !known.inward, neighbour: s.node, signalling: known.signalling, madeUp: true}
	made.own.Path, made.theirs.Path, made.blind = known.theirs.Path, known.own.Path, true
	if made.inward { // the offer is the one that the server passed on
		made.own = known.theirs
		made.own.Path, made.own.Setup = msrp.FirstURI(made.own.Path), ""
	}
	made.member = cmp.Or(known.heard.sender(), "sip:callee@mcdata.example")

	var steps []*step
	requests := map[transaction]*step{}
	for _, st := range s.steps {
		image := &step{seen: st.seen, kind: st.kind, leg: made, byNode: !st.byNode}
		switch {
		case st.kind == invite:
			made.invite = image
		case st.kind == answer:
			made.answer, image.refusal = image, st.refusal
		case st.kind == bye && st.byNode:
			made.bye = image
		case st.kind == datagram, st.kind == request && s.passesOn(st):
			image.classify(requests)
		default:
			image = nil
		}
		switch {
		case image == nil:
			steps = append(steps, st)
		case st.byNode:
			steps = append(steps, image, st)
		default:
			steps = append(steps, st, image)
		}
	}
	made.first, s.steps = nil, steps
	if s.legs = append(s.legs, made); made.inward {
		slices.Reverse(s.legs)
	}
	s.note("The capture has one leg of this function alone. What it sent there is given to it from its other side, where the tester accepts all.")
}

// passesOn reports whether a request is one that crosses the server.
func (s *script) passesOn(st *step) bool {
	if st.MSRP.Method == msrp.Report { // the controlling function makes its own
		return st.message != nil && s.role == catalog.Participating
	}
	refused := func(chunk *step) bool { return chunk.other != nil && chunk.other.MSRP.Code != msrp.StatusOK }
	return st.message != nil && (st.byNode || !slices.ContainsFunc(st.message.steps, refused))
}
