package flow

import (
	"hash/maphash"
	"net/netip"
	"slices"

	"github.com/mcdspec/mcdspec/internal/catalog"
)

// index finds the latest legs that have a key.
type index[K comparable] map[K][]*Leg

func (x index[K]) add(key K, l *Leg) {
	legs := x[key]
	if len(legs) >= 2*MaxCandidates {
		legs = slices.Delete(legs, 0, MaxCandidates)
	}
	x[key] = append(legs, l)
}

func (x index[K]) remove(key K, l *Leg) {
	legs := x[key]
	switch rest := withoutOldest(legs, l); {
	case len(rest) == len(legs):
	case len(rest) == 0:
		delete(x, key)
	default:
		x[key] = rest
	}
}

// latest returns MaxCandidates legs at most, the oldest first.
func (x index[K]) latest(key K) []*Leg {
	legs := x[key]
	return legs[max(0, len(legs)-MaxCandidates):]
}

// enter adds a leg under a key once, and notes the key among those of the leg.
func (x index[K]) enter(key K, l *Leg, keys *[]K) {
	if !slices.Contains(*keys, key) && len(*keys) < MaxCandidates {
		if *keys == nil {
			*keys = make([]K, 0, 2) // one of each party
		}
		*keys = append(*keys, key)
		x.add(key, l)
	}
}

func (x index[K]) leave(l *Leg, keys []K) {
	for _, key := range keys {
		x.remove(key, l)
	}
}

// textIndex keeps a digest in place of each text, so that a search reads no other memory than the map's.
type textIndex struct{ byDigest index[uint64] }

func newTextIndex() textIndex { return textIndex{index[uint64]{}} }

func (x textIndex) latest(text string) []*Leg {
	return x.byDigest.latest(maphash.String(textSeed, text))
}

func (x textIndex) enter(text string, l *Leg, keys *[]uint64) {
	x.byDigest.enter(maphash.String(textSeed, text), l, keys)
}

func (x textIndex) leave(l *Leg, keys []uint64) { x.byDigest.leave(l, keys) }

// textSeed is that of the digests by which something is only looked up.
var textSeed = maphash.MakeSeed()

// legIndexes finds the legs that SIP has set up.
type legIndexes struct {
	byCallID textIndex
	// bySession has the session ID of either party's first URI, or the endpoint of a tunnel.
	bySession textIndex
	// byTunnel has where either party takes datagrams, or sends them from.
	byTunnel index[netip.AddrPort]
	// byTunnelFlow has the source and the destination of each direction together, as one endpoint may serve many tunnels.
	byTunnelFlow index[uint64]
	// byServer has the nodes that the INVITE went to, and bySubject the user or group that it is for.
	byServer  index[netip.AddrPort]
	bySubject textIndex
	// orphans has the legs without a parent that a server has sent, by that server.
	orphans index[netip.AddrPort]
	// byContent has the SIP MESSAGEs, by the identity and by the data of their short data.
	byContent index[uint64]
	// listening counts the legs that take connections at an address, and unbound has those that may yet get one.
	listening map[netip.AddrPort]int
	unbound   index[netip.AddrPort]
}

// legKeys is the keys under which a leg is in each index.
type legKeys struct {
	callIDs, sessions, subjects []uint64
	// unsignalled is the key of a leg without SIP in Conn.unsignalled.
	unsignalled               []string
	tunnels, servers, listens []netip.AddrPort
	senders                   []netip.AddrPort
	contents, tunnelFlows     []uint64
}

func newLegIndexes() legIndexes {
	return legIndexes{
		byCallID: newTextIndex(), bySession: newTextIndex(), bySubject: newTextIndex(),
		byTunnel: index[netip.AddrPort]{}, byServer: index[netip.AddrPort]{}, unbound: index[netip.AddrPort]{},
		orphans: index[netip.AddrPort]{}, byContent: index[uint64]{}, byTunnelFlow: index[uint64]{}, listening: map[netip.AddrPort]int{},
	}
}

// listen notes the addresses at which a description takes connections.
func (x *legIndexes) listen(d *Description) {
	l := d.By.Leg
	for _, address := range d.Listens {
		if !address.IsValid() || slices.Contains(l.keys.listens, address) || len(l.keys.listens) >= MaxCandidates {
			continue
		}
		if l.keys.listens == nil {
			l.keys.listens = make([]netip.AddrPort, 0, 2)
		}
		l.keys.listens = append(l.keys.listens, address)
		x.listening[address]++
		if l.Conn == nil {
			x.unbound.add(address, l)
		}
	}
}

// forgetLeg takes a leg of a concluded call out of every index.
func (f *Follower) forgetLeg(l *Leg) {
	x, keys := &f.legs, &l.keys
	x.byCallID.leave(l, keys.callIDs)
	x.bySession.leave(l, keys.sessions)
	x.bySubject.leave(l, keys.subjects)
	x.byTunnel.leave(l, keys.tunnels)
	x.byTunnelFlow.leave(l, keys.tunnelFlows)
	x.byServer.leave(l, keys.servers)
	x.orphans.leave(l, keys.senders)
	x.byContent.leave(l, keys.contents)
	if l.Conn == nil {
		x.unbound.leave(l, keys.listens)
	} else {
		l.Conn.forgetLeg(l)
	}
	for _, address := range keys.listens {
		x.listening[address]--
		if x.listening[address] == 0 {
			delete(x.listening, address)
		}
	}
	if l.IsFile() {
		f.fileLegs--
	}
	if l.Features == catalog.OffNetwork {
		delete(f.offNetwork, offNetworkSender{l.Caller.SIP.Hop.Addr(), l.Caller.Tester})
	}
	l.keys, l.concluded = legKeys{}, true
}
