package flow

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// Route is the paths of a frame. Each end keeps its latest, as the next frame nearly always has the same.
type Route struct {
	To, From msrp.Path
	// Malformed says what is wrong with a URI, if both header fields are there.
	Malformed error
	// LacksPort says that the first URI of a path has a numeric host and no port.
	LacksPort bool

	toText, fromText string
	// party is the sender that the paths show.
	party *Party
	// agreed is the sender's description, once both paths have been found to be those of the SDP.
	agreed, peerAgreed *Description
}

func (e *End) routeOf(toText, fromText string) *Route {
	r := &e.route
	if r.party != nil && r.toText == toText && r.fromText == fromText && e.stillCarries(r.party.Leg) {
		return r
	}
	to, toErr := e.parsePath(toText)
	from, fromErr := e.parsePath(fromText)
	*r = Route{To: to, From: from, LacksPort: lacksPort(to.First()) || lacksPort(from.First()), toText: toText, fromText: fromText}
	if toText != "" && fromText != "" { // a missing one is a matter of syntax
		r.Malformed = cmp.Or(toErr, fromErr)
	}
	r.party = e.sender(r.To, r.From)
	return r
}

func lacksPort(u msrp.URI) bool { return u.Port == 0 && URIAddress(u).Addr().IsValid() }

// parsePath saves the work for a path that the other direction has used.
func (e *End) parsePath(text string) (msrp.Path, error) {
	switch known := &e.Peer.route; {
	case known.Malformed != nil || known.To == nil || known.From == nil:
	case text == known.toText:
		return known.To, nil
	case text == known.fromText:
		return known.From, nil
	}
	return msrp.ParsePath(text)
}

// stillCarries reports whether a frame with the same paths as the last one is of the same leg.
func (e *End) stillCarries(l *Leg) bool {
	return l.Conn == e.Conn && !l.concluded && !l.Over.Set() && l.communication == nil && !l.AwaitsConnection
}

// sender ties a frame to a leg by session IDs, so that an address rewritten on
// the way does not matter. One wrong path does not either, if the connection
// leaves no doubt. A frame that no SDP accounts for gets a leg of its own.
func (e *End) sender(to, from msrp.Path) *Party {
	f := e.Conn.f
	p := e.partyBySessions(to, from)
	if p == nil {
		p = e.partyWithoutSessions(to, from)
	}
	l := p.Leg
	for _, fork := range l.Dialog.Forks {
		if l.Conn == nil && (fork.Party == p || p.IsCaller() && fork.Party.SDP.isNamedBy(to)) {
			f.chooseFork(l, fork) // the media shows which fork has the session
		}
	}
	switch {
	case l.Conn == nil:
		e.bind(p)
	case p.End != e && p.previousEnd != e:
		e.rebind(p)
	case l.AwaitsConnection && !l.Dialog.moving && p.SDP.isNamedBy(from) && p.Peer.SDP.isNamedBy(to) && !e.Conn.HasEnded():
		l.AwaitsConnection = false // the new paths are used on the old connection
	}
	p.Tester, p.Peer.Tester = p.Tester || e.tester, p.Peer.Tester || e.Peer.tester
	g := l.communication
	if g == nil || g.Over.Set() {
		return p
	}
	if g.Conn == nil {
		g.borrowConnection(e.At)
	}
	return g.counterpart(p)
}

// knownSender is sender for a frame that is only to be shown. It changes nothing, and may return nil.
func (e *End) knownSender(wire *msrp.Frame) *Party {
	if r := &e.route; r.toText == wire.ToPath && r.fromText == wire.FromPath {
		return r.party
	}
	to, _ := msrp.ParsePath(wire.ToPath)
	from, _ := msrp.ParsePath(wire.FromPath)
	return cmp.Or(e.partyBySessions(to, from), e.LastSender())
}

// partyBySessions returns the party that fits the session IDs of a frame best, or nil.
func (e *End) partyBySessions(to, from msrp.Path) (best *Party) {
	bySession := e.Conn.f.legs.bySession
	bestScore := 1
	for _, session := range [...]string{from.First().Session, to.First().Session} {
		for _, l := range bySession.latest(session) {
			for p := range l.AllParties() {
				score := e.likelihood(p, to, from)
				if score >= bestScore {
					best, bestScore = p, score
				}
			}
		}
	}
	return best
}

// isNamedBy reports whether the first URI of a path has the session ID of a description. That may be nil.
func (d *Description) isNamedBy(path msrp.Path) bool {
	return d != nil && d.Path != nil && d.session != "" && d.session == path.First().Session
}

// likelihood scores a party as the sender of a frame. Zero means that it is not.
func (e *End) likelihood(p *Party, to, from msrp.Path) int {
	const bothFit, oneFits, answerMissing, stillOpen = 32, 16, 8, 4
	l := p.Leg
	fromFits := p.SDP.isNamedBy(from) || p.previous.isNamedBy(from)
	toFits := p.Peer.SDP.isNamedBy(to) || p.Peer.previous.isNamedBy(to)
	if p.IsCaller() && l.Conn == nil && len(l.Dialog.Forks) > 1 {
		toFits = slices.ContainsFunc(l.Dialog.Forks, func(fork *Fork) bool { return fork.Party.SDP.isNamedBy(to) })
	}
	onOtherConn := l.Conn != nil && p.End != e && p.previousEnd != e
	score := 0
	switch {
	case !fromFits && !toFits:
		return 0
	case onOtherConn && (!l.mayReconnect() || l.Conn == e.Conn || !p.IsCaller() && p != l.Callee):
		return 0
	case fromFits && toFits:
		score = bothFit
	case p.isBehindOwnRelay(to) || p.Peer.isBehindOwnRelay(from):
		return 0
	case !p.Peer.Described() || !p.Described() || l.Dialog.moving:
		// Media may outrun its answer, but a relay's URI also serves its other leg.
		if offer := l.Agreed.Offer; offer != nil && len(offer.Path) > 1 && !slices.Equal(offer.Path, from) && !slices.Equal(offer.Path, to) {
			return 0
		}
		score = answerMissing
	case l.Conn != nil && !onOtherConn || e.fitsAddresses(p):
		score = oneFits
	default:
		return 0
	}
	if !l.Over.Set() {
		score += stillOpen
	}
	return score + e.hostsInCommon(p)
}

// hostsInCommon tells the two sides of a middlebox apart, which have the same session IDs.
func (e *End) hostsInCommon(p *Party) (n int) {
	if p.middlebox() != AnchorsMedia && p.Peer.middlebox() != AnchorsMedia {
		return 0
	}
	if p.SDP.mediaHost() == e.Addr.Addr() {
		n++
	}
	if p.Peer.SDP.mediaHost() == e.Peer.Addr.Addr() {
		n++
	}
	return n
}

// isBehindOwnRelay reports whether a path leads to a node behind the relay that the party's SDP names
// first. Between a client and a relay that is its own, SDP describes neither end.
func (p *Party) isBehindOwnRelay(path msrp.Path) bool {
	return p.IsRelay() && slices.Contains(p.SDP.Path[1:], path.First())
}

// fitsAddresses reports whether a party's offer and answer describe this connection.
func (e *End) fitsAddresses(p *Party) bool {
	active, opener := p.Leg.Active(), e
	if p != active {
		opener = e.Peer
	}
	source := active.SDP.Listens[0].Addr()
	if source.IsValid() && source != opener.Addr.Addr() {
		return false
	}
	return active.Peer.SDP.ListensAt(opener.Peer.Addr) && !e.Conn.Predates(p.Leg)
}

// partyWithoutSessions returns the sender of a frame whose session IDs fit no SDP.
func (e *End) partyWithoutSessions(to, from msrp.Path) *Party {
	c, f := e.Conn, e.Conn.f
	key := [2]string{from.First().Session, to.First().Session}
	sessions := key
	if e == &c.Ends[1] {
		key[0], key[1] = key[1], key[0]
	}
	if l := c.unsignalled[key]; l != nil {
		return l.partyAt(e)
	}
	if p := e.partyRepeatingAnotherLeg(sessions); p != nil {
		return p
	}
	if to == nil && from == nil {
		if p := e.partyByAddress(); p != nil {
			return p
		}
	}
	if !c.Tapped && (c.Opened.Set() || c.used) {
		f.noteUnsignalled(e.Addr, e.Peer.Addr)
	}
	l := newLeg(e.At)
	f.adopt(l, nil)
	if c.unsignalled == nil {
		c.unsignalled = map[[2]string]*Leg{}
	}
	key = [2]string{strings.Clone(key[0]), strings.Clone(key[1])}
	c.unsignalled[key], l.keys.unsignalled = l, key[:]
	return l.Caller
}

// partyRepeatingAnotherLeg returns the party that has sent a frame with the paths of
// another leg of its call, if it is that call's only party at this end.
func (e *End) partyRepeatingAnotherLeg(sessions [2]string) (only *Party) {
	for _, session := range sessions {
		for _, named := range e.Conn.f.legs.bySession.latest(session) {
			if named.Conn == nil || named.Conn == e.Conn {
				continue
			}
			for _, l := range e.Conn.Legs {
				if l.Call != named.Call || l.Session != nil || only != nil && only.Leg == l {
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

// partyByAddress returns the only party that this end can be, going by addresses alone, or nil.
func (e *End) partyByAddress() (only *Party) {
	listener := e.Conn.Ends[1].Addr
	for _, l := range e.Conn.f.legs.unbound.latest(listener) {
		if l.Over.Set() || !l.Negotiated() {
			continue
		}
		for _, p := range l.Parties() {
			if !e.fitsAddresses(p) {
				continue
			}
			if only != nil {
				return nil
			}
			only = p
		}
	}
	for _, l := range e.Conn.Legs {
		if l.Session != nil || !l.Negotiated() || !l.Caller.SDP.ListensAt(listener) && !l.Callee.SDP.ListensAt(listener) {
			continue
		}
		if only != nil {
			return nil
		}
		only = l.partyAt(e)
	}
	return only
}

// bind gives a leg its connection.
func (e *End) bind(p *Party) {
	c, f, l := e.Conn, e.Conn.f, p.Leg
	f.legs.unbound.leave(l, l.keys.listens)
	l.Bound, l.Shared = e.At, c.used
	p.End, p.Peer.End = e, e.Peer
	f.noteSilentTester(p.Peer)
	c.addLeg(l)
	l.markChanged()
	if !c.used {
		c.used = true
		f.conns[c] = struct{}{}
	}
	if closed := cmp.Or(e.Peer.FIN, e.Peer.Reset); closed.Set() {
		f.endLeg(l, p.Peer, closed)
	}
}

// rebind moves a leg to another connection.
func (e *End) rebind(p *Party) {
	l := p.Leg
	e.Conn.f.announceConnectionOver(l)
	l.Conn.removeLeg(l)
	l.reopen()
	for _, party := range l.Parties() {
		party.previousEnd, party.Opening = party.End, Opening{}
	}
	l.Moved, l.AwaitsConnection, l.connectionAnnounced = e.At, false, false
	e.bind(p)
	if g := l.communication; g != nil && !g.Declined && !g.Bye.Set() {
		g.reopen()
		if g.Caller.Opening.FirstFrame.Set() || g.Callee.Opening.FirstFrame.Set() {
			g.Moved = e.At
		}
		g.borrowConnection(e.At)
	}
}
