package judge

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
)

// place is where a party stands in a call. As a set, it says whom a rule binds.
//
//	origClient -- opfOuter|opfInner -- cfOrig|cfTerm -- tpfInner|tpfOuter -- termClient
type place uint16

const (
	origClient place = 1 << iota
	opfOuter
	opfInner
	cfOrig
	cfTerm
	tpfInner
	tpfOuter
	termClient
	// elsewhere is plain MSRP, or a server whose role the capture does not show.
	elsewhere

	clients     = origClient | termClient
	pfOuter     = opfOuter | tpfOuter
	pfInner     = opfInner | tpfInner
	pfs         = pfOuter | pfInner
	cfs         = cfOrig | cfTerm
	answerers   = opfOuter | cfOrig | tpfInner | termClient
	offerers    = origClient | opfInner | cfTerm | tpfOuter
	originating = origClient | opfOuter | opfInner | cfOrig
	mcdataRoles = clients | pfs | cfs
	anyone      = mcdataRoles | elsewhere
)

var placesOf = map[catalog.Role]place{catalog.Client: clients, catalog.Participating: pfs, catalog.Controlling: cfs}

func (p place) role() catalog.Role {
	switch {
	case p&clients != 0:
		return catalog.Client
	case p&pfs != 0:
		return catalog.Participating
	case p&cfs != 0:
		return catalog.Controlling
	}
	return ""
}

// is reports whether a party stands in one of some places. The first call fixes
// the answer, so it is made only once the call's set-up has had time to show.
func (j *Judge) is(p *party, places place) bool {
	if p.place == 0 {
		role := j.givenRole(p)
		if p.given = role != ""; !p.given {
			role = j.inferRole(p)
		}
		p.place = placeOf(p, role)
	}
	return p.place&places != 0
}

func placeOf(p *party, role catalog.Role) place {
	l := p.leg
	if role == "" || l.signalled && l.features == 0 && !p.given {
		return elsewhere
	}
	possible := placesOf[role]
	if l.signalled {
		side, end := originating, answerers
		if p.isTerminating() {
			side = ^originating
		}
		if p == l.offerer() {
			end = offerers
		}
		possible &= side & end
	}
	if possible == 0 {
		return elsewhere
	}
	return possible & -possible
}

func (j *Judge) givenRole(p *party) catalog.Role {
	if j.Role == nil {
		return ""
	}
	addresses := append(make([]netip.AddrPort, 0, 3), p.sipAddr, uriAddr(p.path.First()))
	if p.end != nil {
		addresses = append(addresses, p.end.addr)
	}
	if len(p.path) > 1 { // it is the relay in the path that sends, whoever did the signalling
		slices.Reverse(addresses)
	}
	for _, address := range addresses {
		if role := j.Role(address); address.IsValid() && role != "" {
			return role
		}
	}
	return ""
}

// inferRole reads a party's role from the signalling of TS 24.282. The
// controlling function turns an INVITE round: those after it are from a focus.
func (j *Judge) inferRole(p *party) catalog.Role {
	l := p.leg
	if !l.signalled {
		return ""
	}
	relays := len(p.path) > 1
	switch {
	case p == l.answerer() && len(l.children) > 0:
		return serverRole(l, l.children[0])
	case p == l.offerer() && l.parent != nil:
		return serverRole(l.parent, l)

	// One side of the server is not in the capture.
	case !l.terminating && p == l.offerer():
		if relays || l.namesCaller && (len(l.children) == 0 || l.children[0].terminating) && (p.peer.focus || !p.peer.described.Set()) {
			return catalog.Participating
		}
		return catalog.Client
	case !p.isTerminating() && p.described.Set():
		if relays || !p.focus && j.inferRole(p.peer) == catalog.Client {
			return catalog.Participating
		}
		if j.inferRole(p.peer) == catalog.Participating {
			return catalog.Controlling
		}
	case p.isTerminating() && p == l.answerer():
		if relays || p.focus {
			return catalog.Participating
		}
		// What a controlling function invites may be a participating function whose other side is not seen.
		if j.users.Get(mediaNode(p)) != several || l.parent != nil && l.parent.answerer().isTerminating() {
			return catalog.Client
		}
	case l.terminating:
		if relays {
			return catalog.Participating
		}
		if j.inferRole(p.peer) == catalog.Participating {
			return catalog.Controlling
		}
	}
	return "" // a client's peer, which may be either function
}

const several = " "

// noteUser notes for whom a party has described itself, where a server has said that.
func (j *Judge) noteUser(p *party) {
	l, node := p.leg, mediaNode(p)
	user := l.info.CallingUser
	if l.terminating {
		user = l.info.RequestURI
	}
	if user == "" || !node.Addr().IsValid() || l.terminating != (p == l.answerer()) || j.Excerpt {
		return
	}
	if known := j.users.Get(node); known != "" && !strings.EqualFold(known, user) {
		user = several
	}
	j.users.Put(node, user)
}

// mediaNode returns the host of a party's media, and the port too where one host holds many.
func mediaNode(p *party) netip.AddrPort {
	a := p.media.Endpoint()
	if !a.Addr().IsLoopback() {
		return netip.AddrPortFrom(a.Addr(), 0)
	}
	return a
}

func serverRole(inward, outward *leg) catalog.Role {
	if outward.terminating && !inward.answerer().isTerminating() {
		return catalog.Controlling
	}
	return catalog.Participating
}

// collocated reports whether a controlling function is also the participating
// function of the client that it faces.
func (j *Judge) collocated(p *party) bool {
	return j.is(p, cfs) && j.is(p.peer, clients) && !p.leg.bypassed
}

func scopeOf(p *party) catalog.Scope {
	scope := catalog.Scope{Role: p.place.role(), Features: p.leg.features}
	if p.protects {
		scope.Features |= catalog.Security
	}
	if p.leg.signalled {
		if scope.Side = catalog.Originating; p.isTerminating() {
			scope.Side = catalog.Terminating
		}
	}
	return scope
}

// address names a party. The port is added where one host may hold many.
func (p *party) address() string {
	a := p.sipAddr
	if p.end != nil && !a.IsValid() {
		a = p.end.addr
		if a.Addr() == p.end.peer.addr.Addr() {
			return a.String()
		}
	}
	if a.Addr().IsLoopback() || a.Addr() == p.peer.sipAddr.Addr() {
		return a.String()
	}
	return a.Addr().String()
}
