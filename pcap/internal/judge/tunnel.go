package judge

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"

	"github.com/mcdspec/mcdspec/internal/wire/gre"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
)

// maxUnmatched bounds the datagrams that are remembered at a relay, each way.
const maxUnmatched = 4096

// tunnelEnd is one party's end of a tunnel.
type tunnelEnd struct {
	// at is where it receives, and source where it sends from. sourced says that
	// the SDP has given that port.
	at, source netip.AddrPort
	sourced    bool

	sent, arrived int
	first         stamp
	// astray counts what it sent to another place than the peer's.
	astray   int
	astrayTo netip.AddrPort
	astrayAt stamp
	// wrongSum is the first datagram whose UDP checksum is wrong, and no sign of offload.
	wrongSum stamp

	// For a relay: balance counts each packet in, less its copies out on the other leg.
	balance map[uint64]int
	relayed int
	// unlinked counts what it sent or received before its other leg was known, as when two taps' clocks differ.
	unlinked int
}

func (j *Judge) describeTunnel(p *party) {
	port := checkTunnelDescription(p)
	at := p.media.Endpoint()
	p.tunnel = &tunnelEnd{at: at, source: netip.AddrPortFrom(at.Addr(), cmp.Or(port, at.Port())), sourced: port != 0}
	if j.signalled.bySession.add(endpointOf(p.media), p.leg, p.leg); at.IsValid() {
		j.signalled.byTunnel.add(at, p.leg, p.leg)
		j.signalled.byTunnel.add(p.tunnel.source, p.leg, p.leg)
	}
}

// onTunnel takes a datagram, and reports whether it belongs to a tunnel.
func (j *Judge) onTunnel(d *capture.Packet) bool {
	p, astray := j.tunnelSender(d), false
	if p == nil {
		p, astray = j.straySender(d), true
	}
	if p == nil {
		return false
	}
	if j.sawDatagram(GRE, d, d.Payload, p, nil); p.leg.over.Set() || p.leg.renegotiated || p.tunnel == nil || isKeepAlive(d.Payload) {
		return true
	}
	t := p.tunnel
	t.sent, t.first, p.tester = t.sent+1, cmp.Or(t.first, d.Stamp), p.tester || d.Marks&capture.FromTester != 0
	if astray {
		if t.astray++; t.astray == 1 {
			t.astrayTo, t.astrayAt = d.Dst, d.Stamp
		}
		return true
	}
	p.leg.bound = cmp.Or(p.leg.bound, d.Stamp)
	j.checkDatagram(p, d)
	if d.Missing > 0 {
		return true
	}
	inner := d.Payload // a relay may write a header of its own
	if packet, err := gre.Parse(inner); err == nil {
		inner = packet.Payload
	}
	key := maphash.Bytes(j.seed, inner)
	p.peer.tunnel.arrived++
	if len(p.hop()) == 0 {
		t.unlinked++
	}
	if len(p.peer.hop()) > 0 {
		p.peer.tunnel.weigh(key, 1)
	} else {
		p.peer.tunnel.unlinked++
	}
	for _, l := range p.hop() {
		if in := p.on(l).tunnel; in != nil {
			in.weigh(key, -1)
		}
	}
	return true
}

// weigh pairs a packet with its copy, in whichever order two taps have seen them.
func (t *tunnelEnd) weigh(key uint64, by int) {
	if t.balance == nil || len(t.balance) >= maxUnmatched {
		t.balance = map[uint64]int{}
	}
	switch waiting := t.balance[key]; {
	case by < 0: // it stays marked as relayed, for the copies that a capture may have
		t.relayed, t.balance[key] = t.relayed+max(waiting, 0), -1
	case waiting < 0:
		t.relayed++
	default:
		t.balance[key]++
	}
}

// isKeepAlive reports whether a datagram is empty or STUN, as a NAT on the way may need.
func isKeepAlive(b []byte) bool {
	return len(b) == 0 || len(b) >= 20 && b[0]&0xc0 == 0 && string(b[4:8]) == "\x21\x12\xa4\x42"
}

// tunnelSender finds the party that has sent a datagram to its peer's endpoint. An
// endpoint may serve many tunnels, so the source decides between those.
func (j *Judge) tunnelSender(d *capture.Packet) (best *party) {
	bestScore := 0
	for _, l := range j.signalled.byTunnel.latest(d.Dst) {
		for i := range l.parties {
			p, score := &l.parties[i], 0
			switch to, from := p.peer.tunnel, p.tunnel; {
			case to == nil || to.at != d.Dst:
				continue
			case from == nil: // it has outrun its answer
				score = 1
			case from.source == d.Src:
				score = 3
			case from.at.Addr() == d.Src.Addr():
				score = 2
			default:
				continue
			}
			if !l.over.Set() {
				score += 3
			}
			if score >= bestScore {
				best, bestScore = p, score
			}
		}
	}
	return best
}

// straySender finds the only party that can have sent GRE to a place that no SDP names.
func (j *Judge) straySender(d *capture.Packet) (only *party) {
	for _, l := range j.signalled.byTunnel.latest(d.Src) {
		for i := range l.parties {
			if p := &l.parties[i]; p.tunnel != nil && p.tunnel.source == d.Src && p.peer.tunnel != nil && p.peer.tunnel.at.IsValid() && !l.over.Set() {
				if only != nil {
					return nil
				}
				only = p
			}
		}
	}
	if only == nil || gre.Decapsulate(d.Payload) == nil || slices.ContainsFunc(only.hop(), func(l *leg) bool { return only.on(l).peer.tunnel == nil }) {
		return nil
	}
	return only
}
