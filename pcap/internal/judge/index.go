package judge

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"strings"
)

// maxCandidates bounds the search among legs that share a key.
const maxCandidates = 256

// signalling finds the legs that SIP has set up.
type signalling struct {
	byCallID  multimap[string, *leg]
	bySession multimap[string, *leg]         // the session ID of either party's first URI
	byTunnel  multimap[netip.AddrPort, *leg] // where either party takes datagrams, or sends them from
	byServer  multimap[netip.AddrPort, lead] // the node that the INVITE went to
	// listening counts the parties that take connections at an address, and unbound has those legs that may yet get one.
	listening map[netip.AddrPort]int
	unbound   multimap[netip.AddrPort, *leg]
}

func newSignalling() signalling {
	return signalling{
		multimap[string, *leg]{}, multimap[string, *leg]{}, multimap[netip.AddrPort, *leg]{}, multimap[netip.AddrPort, lead]{},
		map[netip.AddrPort]int{}, multimap[netip.AddrPort, *leg]{},
	}
}

// indexEntries is what a leg needs to be matched, and to leave the indexes.
type indexEntries struct {
	invites []transactionID
	// branches has where each of those was sent from and to, and forked says that a proxy has sent several.
	branches [][2]netip.AddrPort
	forked   bool
	remove   []func()
	// announced is the CSeq of the latest state in a pre-established session.
	announced uint32
}

type transactionID struct{ callID, fromTag, branch string }

// kept returns an ID that does not hold on to its message.
func (id transactionID) kept() transactionID {
	all, a, b := id.callID+id.fromTag+id.branch+" ", len(id.callID), len(id.callID)+len(id.fromTag)
	return transactionID{all[:a], all[a:b], all[b : len(all)-1]}
}

// lead is a leg, and digests of the identities that another of its call has alike
// or lacks. They spare a look at most legs of a busy server.
type lead struct {
	*leg
	identities [4]uint32
}

func (j *Judge) leadOf(l *leg) lead {
	x := lead{leg: l}
	for i, identity := range [...]string{string(l.info.Type), l.info.CallingUser, l.group(), l.target()} {
		if identity != "" {
			x.identities[i] = uint32(maphash.String(j.seed, strings.ToLower(identity))) | 1
		}
	}
	return x
}

func (a *lead) excludes(b *lead) bool {
	for i, x := range a.identities {
		if y := b.identities[i]; x != y && x != 0 && y != 0 {
			return true
		}
	}
	return false
}

type multimap[K, V comparable] map[K][]V

// add indexes a value until its leg is forgotten.
func (m multimap[K, V]) add(key K, value V, l *leg) {
	all := m[key]
	if slices.Contains(all[max(0, len(all)-maxCandidates):], value) {
		return
	}
	m[key] = append(all, value)
	l.index.remove = append(l.index.remove, func() { m.remove(key, value) })
}

func (m multimap[K, V]) remove(key K, value V) {
	all := m[key]
	switch i := slices.Index(all, value); {
	case i < 0:
	case len(all) == 1:
		delete(m, key)
	default: // near the front, as the oldest leave first
		var none V
		copy(all[1:], all[:i])
		all[0], m[key] = none, all[1:]
	}
}

func (m multimap[K, V]) latest(key K) []V {
	all := m[key]
	return all[max(0, len(all)-maxCandidates):]
}

// listen indexes a party that has described itself.
func (s *signalling) listen(p *party) {
	for _, address := range p.listenAddrs() {
		if !address.IsValid() {
			continue
		}
		if s.listening[address]++; p.leg.conn == nil {
			s.unbound.add(address, p.leg, p.leg)
		}
		p.leg.index.remove = append(p.leg.index.remove, func() {
			if s.listening[address]--; s.listening[address] == 0 {
				delete(s.listening, address)
			}
		})
	}
}

// bound takes a leg that has its connection now.
func (s *signalling) bound(l *leg) {
	l.each(func(p *party) {
		for _, address := range p.listenAddrs() {
			s.unbound.remove(address, l)
		}
	})
}

func (signalling) forget(l *leg) {
	for _, remove := range l.index.remove {
		remove()
	}
	l.index = indexEntries{}
}
