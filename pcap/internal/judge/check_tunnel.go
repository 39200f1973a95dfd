package judge

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/gre"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
	"github.com/mcdspec/mcdspec/reports"
)

const (
	// enoughDatagrams is how many must all go missing before loss is no explanation.
	enoughDatagrams = 3
	// maxChecksummers bounds the hosts that are known to fill in checksums.
	maxChecksummers = 100_000
)

// checkTunnelDescription is clauses 13.5.2.1 and 13.6.2.3. It returns the source port, or 0.
func checkTunnelDescription(p *party) uint16 {
	m, at := p.media, p.described
	const want = sdp.TunnelKind + " <port> " + sdp.TunnelProto + " " + sdp.TunnelFormat
	switch got := m.Kind + " <port> " + m.Proto + " " + m.Format; {
	case p.holds(ruleTunnelMediaLine, got == want && m.Port > 0 && m.Port < 1<<16):
	case strings.EqualFold(got, want) && got != want:
		p.warn(ruleTunnelMediaLine, at, "m="+want, "m=%s %d %s %s, in another letter case", m.Kind, m.Port, m.Proto, m.Format)
	default:
		p.fail(ruleTunnelMediaLine, at, "m="+want, "m=%s %d %s %s", m.Kind, m.Port, m.Proto, m.Format)
	}
	port, err := m.SourcePort()
	if m.Fmtp != "" && !p.holds(ruleFmtp, err == nil) {
		p.fail(ruleFmtp, at, "a=fmtp:MCDATA mcdata-ipconn-s-port=<port>", "a=fmtp:%s: %v", m.Fmtp, err)
	}
	return port
}

// checkDatagram is clause 13.4, for a datagram that has come to the right place.
func (j *Judge) checkDatagram(p *party, d *capture.Packet) {
	t := p.tunnel
	p.pass(ruleDestination)
	if !p.holds(ruleTunnelPorts, !t.sourced || d.Src == t.source) {
		for _, r := range []rule{ruleTunnelPorts, ruleSourcePort} {
			p.note(problem{
				rule: r, verdict: reports.Fail, at: d.Stamp, basis: p.described,
				expected: fmt.Sprintf("UDP source port %d  (a=fmtp, %s)", t.source.Port(), j.frame(p.described)), actual: fmt.Sprint("port ", d.Src.Port()),
			})
		}
	} else if t.sourced {
		p.pass(ruleSourcePort)
	}
	const expected = "a UDP checksum that is filled in, and right"
	switch j.checksumOf(d) {
	case sumRight:
		p.pass(ruleUDPChecksum)
	case sumZero:
		p.fail(ruleUDPChecksum, d.Stamp, expected, "0x0000, which says that there is none")
	case sumMadeUp:
		p.doubt(ruleUDPChecksum, d.Stamp, expected, "the socket tap makes up the UDP header; run --capture-interface shows the real one")
	case sumPartial:
		p.doubt(ruleUDPChecksum, d.Stamp, expected, "checksum offload: it is filled in after this point of capture; turn offload off, or capture further on")
	case sumUnknown:
		p.doubt(ruleUDPChecksum, d.Stamp, expected, "the capture does not hold all that it covers")
	case sumWrong:
		t.wrongSum = cmp.Or(t.wrongSum, d.Stamp)
	}
	checkGRE(p, d)
}

type checksum uint8

const (
	sumRight checksum = iota
	sumZero
	sumMadeUp
	// sumPartial is that of the pseudo-header alone, as Linux hands it to an interface.
	sumPartial
	sumUnknown
	sumWrong
)

func (j *Judge) checksumOf(d *capture.Packet) checksum {
	const udp, headerSize = 17, 8
	be, length := binary.BigEndian, uint16(headerSize+len(d.Payload)+d.Missing)
	words := append(append(make([]byte, 0, 48), d.Src.Addr().AsSlice()...), d.Dst.Addr().AsSlice()...)
	pseudo := gre.Sum(0, be.AppendUint16(be.AppendUint16(words, udp), length))
	header := be.AppendUint16(be.AppendUint16(be.AppendUint16(be.AppendUint16(words[:0], d.Src.Port()), d.Dst.Port()), length), d.Checksum)
	switch {
	case d.Marks&capture.Tapped != 0:
		return sumMadeUp
	case d.Checksum == 0:
		return sumZero
	case d.Missing > 0 || d.Routed:
		return sumUnknown
	case gre.Sum(gre.Sum(pseudo, header), d.Payload) == 0xffff:
		if len(j.checksums) < maxChecksummers {
			j.checksums[d.Src.Addr()] = true
		}
		return sumRight
	case d.Checksum == pseudo:
		return sumPartial
	}
	return sumWrong
}

func checkGRE(p *party, d *capture.Packet) {
	b, at := d.Payload, d.Stamp
	packet, err := gre.Parse(b)
	inner := gre.ProtocolOf(packet.Payload)
	switch {
	case len(b) >= 3 && b[0] >= 0x14 && b[0] <= 0x17 && b[1] == 0xfe:
		p.doubt(ruleGREHeader, at, "a GRE header", "the tunnel is encrypted with DTLS")
		return
	case d.Missing > 0 && (err != nil || len(packet.Payload) < 40):
		p.doubt(ruleGREHeader, at, "a GRE header", "the snap length has cut it off")
		return
	case err != nil:
		p.fail(ruleGREHeader, at, "a GRE header", "%v", err)
		return
	case gre.ProtocolOf(b) != 0:
		p.fail(ruleGREHeader, at, "a GRE header", "none: the IP packet follows the UDP header")
		return
	case packet.Flags&gre.Version != 0:
		p.fail(ruleGREHeader, at, "GRE version 0 (octet 2, bits 3 to 1)", "%d", packet.Flags&gre.Version)
	case packet.Flags&(gre.Obsolete|gre.Reserved) != 0 || packet.Reserved1 != 0:
		p.fail(ruleGREHeader, at, "reserved bits of zero", "%#04x in octets 1 and 2, and %#04x after the checksum", packet.Flags&(gre.Obsolete|gre.Reserved), packet.Reserved1)
	case packet.BadChecksum && d.Missing == 0:
		p.fail(ruleGREHeader, at, "a GRE checksum that is right (octets 5 and 6)", "%#04x", binary.BigEndian.Uint16(b[4:]))
	case inner == 0: // an application may send anything
		p.doubt(ruleGREHeader, at, "the protocol type of an IP packet", fmt.Sprintf("%#04x, before something that is no IP packet", packet.Protocol))
	case packet.Protocol != inner:
		p.fail(ruleGREHeader, at, fmt.Sprintf("protocol type %#04x, that of the packet (octets 3 and 4)", inner), "%#04x", packet.Protocol)
	default:
		p.pass(ruleGREHeader)
	}
	if !p.holds(ruleNoKey, packet.Flags&gre.HasKey == 0) {
		p.fail(ruleNoKey, at, "no GRE key (octet 1, bit 6)", "the key %#08x", packet.Key)
	}
}

// checkTunnel judges what takes the whole life of a tunnel's leg to show.
func (j *Judge) checkTunnel(l *leg) {
	if l.offerer().tunnel == nil || l.answerer().tunnel == nil {
		return
	}
	j.checkEndpoints(l)
	if l.renegotiated {
		j.Noted["tunnels have SDP that changes, and were not judged from then on"]++
		return
	}
	l.each(func(p *party) {
		t := p.tunnel
		if !l.bound.Set() && t.astray == 0 {
			p.doubt(ruleGREHeader, p.described, "datagrams to judge", "the capture has none between the addresses in this SDP exchange")
		}
		if t.wrongSum.Set() && j.checksums[t.at.Addr()] {
			p.fail(ruleUDPChecksum, t.wrongSum, "a UDP checksum that is right, as others of this host are", "a wrong one")
		} else if t.wrongSum.Set() {
			p.doubt(ruleUDPChecksum, t.wrongSum, "a UDP checksum that is right", "a wrong one, but all of this host's are, as with checksum offload")
		}
		j.checkStray(p)
		if j.is(p, pfs|cfs) && t.arrived > 0 {
			j.checkRelaying(p)
		}
	})
}

func (j *Judge) checkStray(p *party) {
	t := p.tunnel
	if t.astray == 0 {
		return
	}
	x := problem{
		verdict: reports.Fail, at: t.astrayAt, basis: p.peer.described, actual: "one to " + t.astrayTo.String(),
		expected: fmt.Sprintf("a datagram to %s  (SDP, %s)", p.peer.tunnel.at, j.frame(p.peer.described)),
	}
	if t.astray < t.sent && (!j.is(p, clients) || t.astrayTo.Addr() != p.peer.tunnel.at.Addr()) {
		x.verdict, x.actual = reports.Inconclusive, x.actual+", which may be of a tunnel whose SDP is not in the capture"
	}
	for _, x.rule = range []rule{ruleTunnelPorts, ruleDestination, ruleRelayDatagram} {
		p.note(x)
	}
}

// checkEndpoints judges a server that has put itself in the path of the leg that it offers.
func (j *Judge) checkEndpoints(l *leg) {
	out := l.offerer()
	if l.parent == nil || l.parent.answerer().tunnel == nil || l.call.uncertain {
		return
	}
	const expected = "an endpoint of its own towards each neighbour"
	switch in := l.parent.answerer(); in.tunnel.at {
	case l.answerer().tunnel.at:
		out.fail(ruleEndpoints, in.described, expected, "its own in the offer, and the next hop's %s in the answer", in.tunnel.at)
	case out.tunnel.at:
		out.warn(ruleEndpoints, in.described, expected, "%s for both", in.tunnel.at)
	default:
		out.pass(ruleEndpoints)
	}
}

// tolerableLoss is how many datagrams a relay may lack, even if they are most of all.
const tolerableLoss = 20

// checkRelaying judges the datagrams that came to a server on one leg. UDP may
// lose any, so only the loss of all proves something.
func (j *Judge) checkRelaying(p *party) {
	t, at := p.tunnel, p.peer.tunnel.first
	for range t.relayed {
		p.pass(ruleRelayDatagram)
	}
	var out *party
	for _, l := range p.hop() {
		if !l.refused() && p.on(l).tunnel != nil && p.on(l).peer.tunnel != nil {
			out = p.on(l)
		}
	}
	const expected = "these datagrams on the other leg, unchanged"
	end := cmp.Or(p.leg.call.firstOver.Time, j.now)
	switch {
	case out == nil:
		p.doubt(ruleRelayDatagram, at, expected, "that leg is not in the capture")
	case out.tunnel.astray > 0 || out.leg.renegotiated: // a finding of its own
	case t.relayed > 0 && t.relayed < min(t.arrived, out.tunnel.sent):
		p.doubt(ruleRelayDatagram, at, expected, "some differ, or the capture lacks some on each leg")
	case t.relayed > 0 && t.arrived-t.relayed > max(t.relayed, tolerableLoss):
		p.doubt(ruleRelayDatagram, at, expected, fmt.Sprintf("%d of %d are; the server or the capture has lost the rest", t.relayed, t.arrived))
	case t.relayed > 0:
	case p.leg.call.uncertain || t.unlinked+out.tunnel.unlinked > 0 || t.arrived < enoughDatagrams || out.peer.broke(ruleTunnelMediaLine):
		p.doubt(ruleRelayDatagram, at, expected, "none is, but too little is known to rule out loss")
	case out.tunnel.sent > 0:
		p.fail(ruleRelayDatagram, out.tunnel.first, expected, "%d datagrams, none of which holds a packet that came in", out.tunnel.sent)
	case out.leg.bound.Set() && end-at.Time >= min(grace, j.Patience):
		p.fail(ruleRelayDatagram, at, expected, "none of the %d", t.arrived)
	default:
		p.doubt(ruleRelayDatagram, at, expected, "none is, but the capture may not show that leg's media")
	}
}
