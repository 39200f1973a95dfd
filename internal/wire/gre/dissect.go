package gre

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/google/gopacket/layers"

	"github.com/mcdspec/mcdspec/internal/wire/field"
)

// Dissect shows a packet's header, and what the IP packet in it is. That is its last field.
func Dissect(b []byte) field.Field {
	out := field.Field{Name: "GRE", Length: len(b)}
	p, err := Parse(b)
	if err != nil {
		out.Add(field.Problem, err.Error(), 0, len(b))
		return out
	}
	out.Add("Flags and version", field.Hex(b[:2]), 0, 2)
	out.Add("Protocol type", field.Hex(b[2:4]), 2, 2)
	at := HeaderSize
	for i, flag := range []uint16{HasChecksum, HasKey, HasSequence} {
		if p.Flags&flag != 0 {
			out.Add([]string{"Checksum", "Key", "Sequence number"}[i], field.Hex(b[at:at+4]), at, 4)
			at += 4
		}
	}
	out.Add("Packet", describe(p.Payload), at, len(p.Payload))
	return out
}

func describe(ip []byte) string {
	var src, dst netip.Addr
	var protocol layers.IPProtocol
	var header int
	switch ProtocolOf(ip) {
	case IPv4:
		src, dst, protocol, header = netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:])), layers.IPProtocol(ip[9]), 4*int(ip[0]&15)
		if binary.BigEndian.Uint16(ip[6:])&0x1fff != 0 { // a later fragment has no ports
			header = len(ip)
		}
	case IPv6:
		src, dst, protocol, header = netip.AddrFrom16([16]byte(ip[8:])), netip.AddrFrom16([16]byte(ip[24:])), layers.IPProtocol(ip[6]), 40
	default:
		return fmt.Sprintf("%d octets that are not IP", len(ip))
	}
	var from, to fmt.Stringer = src, dst
	if (protocol == layers.IPProtocolTCP || protocol == layers.IPProtocolUDP) && len(ip) >= header+4 {
		from, to = netip.AddrPortFrom(src, binary.BigEndian.Uint16(ip[header:])), netip.AddrPortFrom(dst, binary.BigEndian.Uint16(ip[header+2:]))
	}
	return fmt.Sprintf("%s from %s to %s, %d octets", protocol, from, to, len(ip))
}
