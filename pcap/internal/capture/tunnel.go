package capture

import (
	"net/netip"

	"github.com/mcdspec/mcdspec/internal/wire/gre"
)

// maxDepth bounds tunnels within tunnels. A mirror of a virtual network that carries protected GTP-U has four.
const maxDepth = 8

type tunnelKind uint8

const (
	inGTP tunnelKind = iota
	inVXLAN
	inERSPAN
	inGRE
	inIP
	inESP
	inAH
	inPseudowire
	tunnelKinds
)

var tunnelNames = [tunnelKinds]string{"GTP-U", "VXLAN", "ERSPAN", "GRE", "IP-in-IP", "ESP with null encryption", "AH", "an MPLS pseudowire"}

func (d *Decoder) descend(kind tunnelKind, p *Packet) bool {
	d.depth++
	d.tunnels[kind], d.cut, p.place = true, p.Missing, p.place*31+uint32(kind)+1<<8
	return d.depth <= maxDepth
}

// enter decodes what a tunnel carries.
func (d *Decoder) enter(kind tunnelKind, ethertype uint16, b []byte, p *Packet) result {
	switch {
	case !d.descend(kind, p):
		return tooDeep
	case ethertype == typeEthernet:
		return d.ethernet(b, p)
	}
	return d.ethertype(ethertype, b, p)
}

func (d *Decoder) ipTunnel(protocol byte, src, dst netip.Addr, b []byte, p *Packet) result {
	switch protocol {
	case protoIPv4, protoIPv6:
		return d.enter(inIP, typeIPv4, b, p)
	case protoGRE:
		return d.gre(b, p)
	case protoESP:
		next, inner := nullESP(b, p.Missing)
		switch {
		case inner == nil:
			return encryptedESP
		case !d.descend(inESP, p):
			return tooDeep
		}
		return d.secured(next, src, dst, inner, p)
	case protoAH:
		switch {
		case len(b) < 2 || len(b) < 8+4*int(b[1]):
			return malformed
		case !d.descend(inAH, p):
			return tooDeep
		}
		return d.secured(b[0], src, dst, b[8+4*int(b[1]):], p)
	}
	return otherProtocol + result(protocol)
}

// secured decodes what IPsec carries, in tunnel mode or in transport mode.
func (d *Decoder) secured(next byte, src, dst netip.Addr, b []byte, p *Packet) result {
	if next == protoIPv4 || next == protoIPv6 {
		return d.ip(b, p)
	}
	return d.transport(next, src, dst, b, p)
}

// gre takes GRE straight over IP. GRE in UDP is MCData's own, and is never opened.
func (d *Decoder) gre(b []byte, p *Packet) result {
	g, err := gre.Parse(b)
	switch b = g.Payload; {
	case err != nil:
		return malformed
	case g.Flags&(gre.Version|gre.Obsolete) != 0:
		return otherProtocol + protoGRE
	case g.Protocol == typeERSPAN && g.Flags&gre.HasSequence == 0: // type I has no header
		return d.enter(inERSPAN, typeEthernet, b, p)
	case g.Protocol == typeERSPAN:
		return d.enter(inERSPAN, typeEthernet, b[min(8, len(b)):], p)
	case g.Protocol != typeERSPAN3:
		return d.enter(inGRE, g.Protocol, b, p)
	case len(b) < 20:
		return malformed
	}
	const frameTypeIP = 2
	inner := b[12+8*int(b[11]&1):] // a platform's subheader may follow
	if b[10]>>2&0x1f == frameTypeIP {
		return d.enter(inERSPAN, typeIPv4, inner, p)
	}
	return d.enter(inERSPAN, typeEthernet, inner, p)
}

// udpTunnel opens a datagram only if its content proves it a tunnel: MCData may use any port, those of tunnels too.
func (d *Decoder) udpTunnel(p *Packet) result {
	const portNATTraversal, portVXLAN, portLinuxVXLAN = 4500, 4789, 8472
	b, to := p.Payload, p.Dst.Port()
	if len(b) < 8 {
		return decoded
	}
	if inner := gtpPayload(b, p.Missing); inner != nil {
		return d.enter(inGTP, typeIPv4, inner, p)
	}
	// The second flag is that of a group policy, which takes the next three octets.
	if (to == portVXLAN || to == portLinuxVXLAN) && (be.Uint32(b) == 0x08000000 || b[0] == 0x88) && b[7] == 0 && !isGRE(b) {
		return d.enter(inVXLAN, typeEthernet, b[8:], p)
	}
	if (to == portNATTraversal || p.Src.Port() == portNATTraversal) && !isGRE(b) {
		if next, inner := nullESP(b, p.Missing); inner != nil {
			if !d.descend(inESP, p) {
				return tooDeep
			}
			p.Routed = true // in transport mode, a NAT has changed addresses that the checksum covers
			return d.secured(next, p.Src.Addr(), p.Dst.Addr(), inner, p)
		}
	}
	return decoded
}

// isGRE reports whether b starts as a datagram of IP connectivity does, even a faulty one.
func isGRE(b []byte) bool {
	protocol := be.Uint16(b[2:])
	if protocol != typeIPv4 && protocol != typeIPv6 {
		return false
	}
	g, err := gre.Parse(b)
	return err == nil && gre.ProtocolOf(g.Payload) != 0
}

// gtpPayload returns the IP packet in a G-PDU (TS 29.281), or nil. The header is telling enough for any port.
func gtpPayload(b []byte, missing int) []byte {
	const version1, gPDU, hasExtension, hasOptions = 0x30, 0xff, 0x04, 0x07
	if b[0]&0xf0 != version1 || b[1] != gPDU || int(be.Uint16(b[2:])) != len(b)+missing-8 {
		return nil
	}
	at := 8
	if b[0]&hasOptions != 0 {
		at = 12
	}
	// Each extension header starts with its length in fours, and ends with the type of the next.
	for b[0]&hasExtension != 0 && at < len(b) && b[at-1] != 0 {
		if b[at] == 0 {
			return nil
		}
		at += 4 * int(b[at])
	}
	if at >= len(b) || b[at]>>4 != 4 && b[at]>>4 != 6 {
		return nil
	}
	return b[at:]
}

// nullESP returns what an ESP packet carries if that is not encrypted, or nil. Nothing in the
// packet says so: as in RFC 5879, each usual layout is tried for padding and a header that make sense.
func nullESP(b []byte, missing int) (next byte, inner []byte) {
	if missing > 0 || len(b) < 8 || be.Uint32(b) == 0 { // a zero SPI marks IKE
		return 0, nil
	}
layouts:
	for _, l := range [...]struct{ iv, icv int }{{0, 12}, {0, 16}, {0, 24}, {0, 32}, {8, 16}} {
		start, trailer := 8+l.iv, len(b)-l.icv-2
		if trailer < start || trailer-int(b[trailer]) < start {
			continue
		}
		end := trailer - int(b[trailer])
		for i, pad := range b[end:trailer] {
			if int(pad) != i+1 {
				continue layouts
			}
		}
		if plausible(b[trailer+1], b[start:end]) {
			return b[trailer+1], b[start:end]
		}
	}
	return 0, nil
}

// plausible reports whether b starts with a header of a protocol. Each test holds at least 16 bits to a value.
func plausible(protocol byte, b []byte) bool {
	switch {
	case protocol == protoUDP && len(b) >= 8:
		return int(be.Uint16(b[4:])) == len(b)
	case protocol == protoTCP && len(b) >= 20:
		size := int(b[12]>>4) * 4
		return size >= 20 && size <= len(b) && b[12]&0x0e == 0 && be.Uint16(b[18:]) == 0
	case protocol == protoIPv4 && len(b) >= 20:
		size, length := int(b[0]&15)*4, int(be.Uint16(b[2:]))
		return b[0]>>4 == 4 && size >= 20 && size <= length && (length == len(b) || length < len(b) && gre.Sum(0, b[:size]) == 0xffff)
	case protocol == protoIPv6 && len(b) >= 40:
		return b[0]>>4 == 6 && int(be.Uint16(b[4:])) == len(b)-40
	case protocol == protoGRE && len(b) >= 4:
		t := be.Uint16(b[2:])
		return be.Uint16(b)&(gre.Version|gre.Obsolete|gre.Reserved) == 0 && (t == typeIPv4 || t == typeIPv6 || t == typeEthernet || t == typeERSPAN || t == typeERSPAN3)
	}
	return false
}
