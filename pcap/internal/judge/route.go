package judge

import (
	"cmp"
	"slices"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// route is a frame's paths, and the party that they show to be its sender. Each
// end keeps its latest, as the next frame nearly always has the same.
type route struct {
	toText, fromText string
	to, from         msrp.Path
	malformed        error
	party            *party
	// asAgreed says that both paths have been found to be those of the SDP.
	asAgreed bool
}

func (e *end) route(toText, fromText string) *route {
	r := &e.recent
	if r.party != nil && r.toText == toText && r.fromText == fromText && e.conn.has(r.party.leg) && !r.party.leg.over.Set() && r.party.leg.guest == nil {
		return r
	}
	*r = route{toText: toText, fromText: fromText}
	var toErr, fromErr error
	r.to, toErr = msrp.ParsePath(toText)
	r.from, fromErr = msrp.ParsePath(fromText)
	if toText != "" && fromText != "" { // a missing one is a matter of syntax
		r.malformed = cmp.Or(toErr, fromErr)
	}
	r.party = e.sender(r.to, r.from)
	return r
}

func (c *conn) has(l *leg) bool { return l.conn == c && !l.concluded }

// sender ties a frame to a leg by session IDs, so that an address rewritten on
// the way does not matter. One wrong path does not either, if the connection
// leaves no doubt. A frame that no SDP accounts for gets a leg of its own.
func (e *end) sender(to, from msrp.Path) *party {
	c, j := e.conn, e.conn.j
	own, other := from.First().Session, to.First().Session
	var best *party
	bestScore := 0
	for _, legs := range [][]*leg{j.signalled.bySession.latest(own), j.signalled.bySession.latest(other)} {
		for _, l := range legs {
			for i := range l.parties {
				if score := e.likelihood(&l.parties[i], to, from); score > 0 && score >= bestScore {
					best, bestScore = &l.parties[i], score
				}
			}
		}
	}
	key := [2]string{own, other}
	if e == &c.ends[1] {
		key = [2]string{other, own}
	}
	switch first := c.legs[key]; {
	case best != nil:
	case first != nil && c.has(first.leg):
		best = first.leg.partyAt(e)
	case e.repeatingAnotherLeg(own, other) != nil:
		best = e.repeatingAnotherLeg(own, other)
	case to == nil && from == nil && e.byAddress() != nil:
		best = e.byAddress()
	default:
		if !c.tapped && (c.opened.Set() || c.used) {
			j.stray(e.addr, e.peer.addr)
		}
		l := &leg{}
		j.adopt(l, nil, e.at)
		if best = l.offerer(); c.legs == nil {
			c.legs = map[[2]string]*party{}
		}
		c.legs[key] = best
		l.index.remove = append(l.index.remove, func() { delete(c.legs, key) })
	}
	if best.leg.conn == nil {
		e.bind(best)
	}
	best.tester, best.peer.tester = best.tester || e.tester, best.peer.tester || e.peer.tester
	if g := best.leg.guest; g != nil && !g.over.Set() {
		g.attach()
		return g.twin(best)
	}
	return best
}

// repeatingAnotherLeg returns the party that has sent a frame with the paths of
// another leg of its call, if it is that call's only party at this end.
func (e *end) repeatingAnotherLeg(sessions ...string) (only *party) {
	for _, session := range sessions {
		for _, named := range e.conn.j.signalled.bySession.latest(session) {
			if named.conn == nil || named.conn == e.conn {
				continue
			}
			for l := range e.conn.live {
				if l.call != named.call || l.host != nil || only != nil && only.leg == l {
					continue
				}
				if only != nil {
					return nil
				}
				only = l.partyAt(e)
			}
		}
	}
	return only
}

// likelihood scores a party as the sender of a frame. Zero means that it is not.
func (e *end) likelihood(p *party, to, from msrp.Path) int {
	l := p.leg
	if l.conn != nil && p.end != e {
		return 0
	}
	names := func(path msrp.Path, q *party) bool {
		return q.described.Set() && path.First().Session != "" && path.First().Session == q.path.First().Session
	}
	fromFits, toFits := names(from, p), names(to, p.peer)
	score := 0
	switch {
	case fromFits && toFits:
		score = 8
	case !fromFits && !toFits:
		return 0
	// Between a client and a relay that is its own, SDP describes neither end.
	case len(p.path) > 1 && slices.Contains(p.path[1:], to.First()), len(p.peer.path) > 1 && slices.Contains(p.peer.path[1:], from.First()):
		return 0
	case !p.peer.described.Set() || !p.described.Set():
		// Media may outrun its answer, but a relay's URI also serves its other leg.
		if known := l.offerer(); len(known.path) > 1 && !slices.Equal(known.path, from) && !slices.Equal(known.path, to) {
			return 0
		}
		score = 2
	case l.conn != nil || e.fitsAddresses(p):
		score = 4
	default:
		return 0
	}
	if !l.over.Set() {
		score++
	}
	return score
}

// fitsAddresses reports whether a party's SDP exchange describes this connection.
func (e *end) fitsAddresses(p *party) bool {
	active, opener := p.leg.active(), e
	if p != active {
		opener = e.peer
	}
	source := uriAddr(active.path.First()).Addr()
	return active.peer.listensAt(opener.peer.addr) && (!source.IsValid() || source == opener.addr.Addr()) &&
		!e.conn.belongsElsewhere(p.leg)
}

// belongsElsewhere reports whether the connection is older than the leg, and so
// serves another session, whose frames a single matching ID cannot tell apart.
func (c *conn) belongsElsewhere(l *leg) bool { return c.opened.Before(l.offerer().described) }

// byAddress returns the only party that this end can be, going by addresses alone.
func (e *end) byAddress() (only *party) {
	address, found := e.conn.ends[1].addr, 0
	for _, l := range e.conn.j.signalled.unbound.latest(address) {
		l.each(func(p *party) {
			if l.negotiated() && !l.over.Set() && e.fitsAddresses(p) {
				only, found = p, found+1
			}
		})
	}
	for l := range e.conn.live {
		if l.host == nil && l.negotiated() && (l.offerer().listensAt(address) || l.answerer().listensAt(address)) {
			only, found = l.partyAt(e), found+1
		}
		if found > 1 {
			break
		}
	}
	if found > 1 {
		return nil
	}
	return only
}

func (e *end) bind(p *party) {
	c, l := e.conn, p.leg
	l.conn, l.bound, l.shared = c, e.at, c.used
	p.end, p.peer.end = e, e.peer
	l.call.changes++
	c.j.signalled.bound(l)
	if c.used = true; c.live == nil {
		c.live = map[*leg]struct{}{}
		c.j.conns[c] = struct{}{}
	}
	c.live[l] = struct{}{}
	if closed := cmp.Or(e.peer.fin, e.peer.reset); closed.Set() {
		c.j.endLeg(l, p.peer, closed)
	}
}

func (c *conn) forget(l *leg) {
	l.concluded = true
	if delete(c.live, l); l.host == nil && (!c.concluded || outlasts(l.bye, c.lastBye)) {
		c.lastBye, c.concluded = l.bye, true
	}
}

// outlasts reports whether a leg has its BYE after another's, or none.
func outlasts(bye, other stamp) bool { return !bye.Set() || other.Before(bye) }

func (l *leg) partyAt(e *end) *party {
	if l.offerer().end == e {
		return l.offerer()
	}
	return l.answerer()
}
