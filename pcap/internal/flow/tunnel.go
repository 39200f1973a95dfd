package flow

import (
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"net/netip"
	"slices"

	"github.com/mcdspec/mcdspec/internal/recent"
	"github.com/mcdspec/mcdspec/internal/wire/gre"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
)

// maxUnmatched is how many packets are remembered at a relay, each way.
const maxUnmatched = 4096

// TunnelEnd is one party's end of a tunnel.
type TunnelEnd struct {
	// At is where it receives, and Source where it sends from. SourceStated says that the SDP has given that port.
	At, Source   netip.AddrPort
	SourceStated bool
	// Translated is the address under which the capture has it, if a NAT makes that differ from the SDP.
	Translated netip.AddrPort

	// Sent counts its datagrams, the first of which is First. Arrived counts those that came to it whole.
	Sent, Arrived int
	First         Stamp
	// Astray counts what it sent to another place than the peer's, the first of which is AstrayAt, to AstrayTo.
	Astray   int
	AstrayTo netip.AddrPort
	AstrayAt Stamp
	// WrongChecksum is its first datagram whose UDP checksum is wrong, with no sign of offload.
	WrongChecksum Stamp

	// Relayed counts the packets that came to it, and that its server sent on unchanged.
	Relayed int
	// Unlinked counts what it sent or received before its server's other leg was known, as when two taps' clocks differ.
	Unlinked int

	// unmatched counts, by digest, the packets that came and have not been sent on. It is negative for one that has.
	unmatched recent.Map[uint64, int32]
}

// TunnelDatagram is a datagram of a tunnel.
type TunnelDatagram struct {
	*capture.Packet
	From *Party
	// Sum is the state of its UDP checksum.
	Sum Checksum
}

func (t *TunnelEnd) placeAt(d *Description) {
	port, _ := d.Media.SourcePort()
	t.At, t.SourceStated, t.Translated = d.endpoint, port != 0, netip.AddrPort{}
	t.Source = netip.AddrPortFrom(t.At.Addr(), cmp.Or(port, t.At.Port()))
}

func (f *Follower) openTunnelEnd(d *Description) {
	p, l := d.By, d.By.Leg
	if p.Tunnel == nil {
		p.Tunnel = &TunnelEnd{}
		p.Tunnel.unmatched.Limit = maxUnmatched
	}
	t := p.Tunnel
	t.placeAt(d)
	if t.At.IsValid() {
		f.legs.byTunnel.enter(t.At, l, &l.keys.tunnels)
		f.legs.byTunnel.enter(t.Source, l, &l.keys.tunnels)
	}
	if peer := p.Peer.Tunnel; peer != nil {
		f.legs.byTunnelFlow.enter(flowKey(t.Source, peer.At), l, &l.keys.tunnelFlows)
		f.legs.byTunnelFlow.enter(flowKey(peer.Source, t.At), l, &l.keys.tunnelFlows)
	}
}

// flowKey stands for a source and a destination, where they are only looked up.
func flowKey(src, dst netip.AddrPort) uint64 {
	type addresses struct {
		src, dst [16]byte
		ports    [2]uint16
	}
	return maphash.Comparable(textSeed, addresses{src.Addr().As16(), dst.Addr().As16(), [2]uint16{src.Port(), dst.Port()}})
}

// onTunnel takes a datagram, and reports whether it belongs to a tunnel.
func (f *Follower) onTunnel(d *capture.Packet) bool {
	p, astray := f.tunnelSender(d), false
	if p == nil {
		p = f.senderBehindNAT(d)
	}
	if p == nil {
		p, astray = f.astraySender(d), true
	}
	if astray && p != nil && p.Peer.Tunnel.Sent == 0 && p.Peer.mayBeBehindNAT(d.Dst.Addr()) {
		f.translate(p.Peer, d.Dst)
		astray = false
	}
	if p == nil {
		return false
	}
	l, t := p.Leg, p.Tunnel
	datagram := &f.tunnelled
	*datagram = TunnelDatagram{Packet: d, From: p}
	f.On.TunnelPacket.Emit(datagram)
	if l.Over.Set() || l.Unsettled() || t == nil || isKeepAlive(d.Payload) || f.justMoved(l, d.Stamp) && (astray || d.Src != t.Source) {
		return true
	}
	t.Sent++
	t.First, p.Tester = cmp.Or(t.First, d.Stamp), p.Tester || d.IsFromTester()
	if astray {
		if t.Astray == 0 {
			t.AstrayTo, t.AstrayAt = d.Dst, d.Stamp
		}
		t.Astray++
		return true
	}
	l.Bound = cmp.Or(l.Bound, d.Stamp)
	datagram.Sum = f.readChecksum(d)
	if datagram.Sum == ChecksumWrong {
		t.WrongChecksum = cmp.Or(t.WrongChecksum, d.Stamp)
	}
	f.On.Tunnelled.Emit(datagram)
	if d.Missing == 0 {
		f.matchAtServers(p, d.Payload)
	}
	return true
}

// matchAtServers pairs a packet with its copy on the other leg of its sender and of its receiver,
// in whichever order two taps have seen them.
func (f *Follower) matchAtServers(sender *Party, payload []byte) {
	if packet, err := gre.Parse(payload); err == nil { // a relay may write a header of its own
		payload = packet.Payload
	}
	key, in := f.Digest(payload), sender.Peer.Tunnel
	in.Arrived++
	if sender.Peer.OtherSideCount() == 0 {
		in.Unlinked++
	} else {
		in.awaitRelaying(key)
	}
	if sender.OtherSideCount() == 0 {
		sender.Tunnel.Unlinked++
	}
	for side := range sender.OtherSides() {
		if t := side.Tunnel; t != nil {
			t.Relayed += int(max(t.unmatched.Get(key), 0))
			t.unmatched.Put(key, -1) // it stays marked, for the copies that a capture may have
		}
	}
}

// awaitRelaying notes a packet that has come to a server, which may have been seen to send it on already.
func (t *TunnelEnd) awaitRelaying(digest uint64) {
	waiting := t.unmatched.Get(digest)
	if waiting < 0 {
		t.Relayed++
	} else {
		t.unmatched.Put(digest, waiting+1)
	}
}

// isKeepAlive reports whether a datagram is empty or STUN, as a NAT on the way may need.
func isKeepAlive(b []byte) bool {
	const stunHeader, stunCookie = 20, "\x21\x12\xa4\x42"
	return len(b) == 0 || len(b) >= stunHeader && b[0]&0xc0 == 0 && string(b[4:8]) == stunCookie
}

// tunnelSender finds the party that has sent a datagram to its peer's endpoint. An
// endpoint may serve many tunnels, so the source decides between those.
func (f *Follower) tunnelSender(d *capture.Packet) *Party {
	sender, score := likeliestTunnelSender(f.legs.byTunnelFlow.latest(flowKey(d.Src, d.Dst)), d)
	if score < samePort+stillOpen {
		sender, _ = likeliestTunnelSender(f.legs.byTunnel.latest(d.Dst), d)
	}
	return sender
}

func likeliestTunnelSender(legs []*Leg, d *capture.Packet) (best *Party, bestScore int) {
	for _, l := range slices.Backward(legs) {
		for _, p := range [...]*Party{l.Callee, l.Caller} {
			switch score := tunnelLikelihood(p, d); {
			case score == samePort+stillOpen:
				return p, score
			case score > bestScore:
				best, bestScore = p, score
			}
		}
	}
	return best, bestScore
}

// The parts of the likelihood that a party has sent a datagram.
const answerMissing, sameHost, samePort, stillOpen = 1, 2, 3, 3

func tunnelLikelihood(p *Party, d *capture.Packet) (score int) {
	switch to, from := p.Peer.Tunnel, p.Tunnel; {
	case to == nil || to.At != d.Dst && to.Translated != d.Dst:
		return 0
	case from == nil:
		score = answerMissing
	case from.Source == d.Src || from.Translated == d.Src:
		score = samePort
	case from.At.Addr() == d.Src.Addr():
		score = sameHost
	default:
		return 0
	}
	if !p.Leg.Over.Set() {
		score += stillOpen
	}
	return score
}

// senderBehindNAT finds the only party that can have sent a datagram to an endpoint from an address that no SDP names.
func (f *Follower) senderBehindNAT(d *capture.Packet) (only *Party) {
	for _, l := range f.legs.byTunnel.latest(d.Dst) {
		for _, p := range l.Parties() {
			own, peer := p.Tunnel, p.Peer.Tunnel
			if own == nil || peer == nil || peer.At != d.Dst || l.Over.Set() || !p.mayBeBehindNAT(d.Src.Addr()) {
				continue
			}
			if only != nil {
				return nil
			}
			only = p
		}
	}
	if only == nil || !isKeepAlive(d.Payload) && gre.Decapsulate(d.Payload) == nil {
		return nil
	}
	f.translate(only, d.Src)
	return only
}

// sharedAddressSpace is that of a carrier's NAT (RFC 6598).
var sharedAddressSpace = netip.MustParsePrefix("100.64.0.0/10")

// mayBeBehindNAT reports whether a party's datagrams may have another host in the capture than in its SDP.
func (p *Party) mayBeBehindNAT(seen netip.Addr) bool {
	described := p.Tunnel.At.Addr()
	isPrivate := func(a netip.Addr) bool { return a.IsPrivate() || sharedAddressSpace.Contains(a) }
	sentSIPFromThere := seen == p.SIP.Hop.Addr() && !p.SIP.Proxied
	return seen != described && !seen.IsLoopback() && (sentSIPFromThere || isPrivate(seen) != isPrivate(described))
}

func (f *Follower) translate(p *Party, seen netip.AddrPort) {
	p.Tunnel.Translated = seen
	f.legs.byTunnel.enter(seen, p.Leg, &p.Leg.keys.tunnels)
}

// astraySender finds the only party that can have sent GRE to a place that no SDP names.
func (f *Follower) astraySender(d *capture.Packet) (only *Party) {
	for _, l := range f.legs.byTunnel.latest(d.Src) {
		for _, p := range l.Parties() {
			own, peer := p.Tunnel, p.Peer.Tunnel
			if own == nil || own.Source != d.Src || peer == nil || !peer.At.IsValid() || l.Over.Set() {
				continue
			}
			if only != nil {
				return nil
			}
			only = p
		}
	}
	if only == nil || gre.Decapsulate(d.Payload) == nil {
		return nil
	}
	for side := range only.OtherSides() {
		if side.Peer.Tunnel == nil { // it may be for that neighbour, whose answer is not known yet
			return nil
		}
	}
	return only
}

func (f *Follower) onUnknownDatagram(d *capture.Packet) {
	if gre.Decapsulate(d.Payload) != nil {
		f.noteUnsignalled(d.Src, d.Dst)
	}
	f.Noted["UDP datagrams are not SIP, nor of a tunnel, a bearer or off-network short data, and were not judged"]++
}

// Checksum is the state of a UDP checksum.
type Checksum uint8

// The states.
const (
	ChecksumRight Checksum = iota
	ChecksumZero
	// ChecksumMadeUp is in a header that the socket tap has written.
	ChecksumMadeUp
	// ChecksumPartial is that of the pseudo-header alone, as Linux hands it to an interface.
	ChecksumPartial
	// ChecksumUnknown covers octets that the capture lacks.
	ChecksumUnknown
	ChecksumWrong
)

// FillsChecksums reports whether a host has sent a UDP datagram whose checksum is right.
func (f *Follower) FillsChecksums(host netip.Addr) bool { return f.fillsChecksums.Get(host) }

// readChecksum also notes the host of a checksum that is right.
func (f *Follower) readChecksum(d *capture.Packet) Checksum {
	switch {
	case d.Marks&capture.Tapped != 0:
		return ChecksumMadeUp
	case d.Checksum == 0:
		return ChecksumZero
	case d.Missing > 0 || d.Routed:
		return ChecksumUnknown
	}
	const udp, headerSize = 17, 8
	be, length := binary.BigEndian, uint16(headerSize+len(d.Payload))
	words := append(append(make([]byte, 0, 48), d.Src.Addr().AsSlice()...), d.Dst.Addr().AsSlice()...)
	pseudoHeader := gre.Sum(0, be.AppendUint16(be.AppendUint16(words, udp), length))
	header := words[:0]
	for _, field := range [...]uint16{d.Src.Port(), d.Dst.Port(), length, d.Checksum} {
		header = be.AppendUint16(header, field)
	}
	switch {
	case gre.Sum(gre.Sum(pseudoHeader, header), d.Payload) == 0xffff:
		f.fillsChecksums.Put(d.Src.Addr(), true)
		return ChecksumRight
	case d.Checksum == pseudoHeader:
		return ChecksumPartial
	}
	return ChecksumWrong
}
