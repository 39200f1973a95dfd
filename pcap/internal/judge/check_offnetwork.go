package judge

import (
	"errors"
	"hash/maphash"
	"net/netip"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
)

// maxRepeated bounds the messages of one sender whose copies are compared.
const maxRepeated = 1024

type directKey struct {
	addr   netip.Addr
	tester bool
}

// direct is a client that sends off-network. It has a leg without a peer.
type direct struct {
	*party
	// sent holds a digest of each message's first copy.
	sent map[identity]uint64
}

func (j *Judge) directAt(d *capture.Packet) *direct {
	key := directKey{d.Src.Addr(), d.Marks&capture.FromTester != 0}
	if j.direct[key] == nil {
		l := &leg{features: catalog.OffNetwork}
		j.adopt(l, nil, d.Stamp)
		p := l.offerer()
		p.sipAddr, p.tester, p.place, p.peer.place = d.Src, key.tester, origClient, elsewhere
		l.index.remove = append(l.index.remove, func() { delete(j.direct, key) })
		j.direct[key] = &direct{party: p}
	}
	return j.direct[key]
}

// onOffNetwork takes a datagram, and reports whether it holds off-network short data.
// MCPTT shares the port and the type codes, so outside a carrier, or on another
// port, only a message without any flaw counts.
func (j *Judge) onOffNetwork(d *capture.Packet) bool {
	m, deviations, err := mcdata.ParseOffNetwork(d.Payload)
	onPort := d.Dst.Port() == mcdata.OffNetworkPort
	flawless := err == nil && deviations == nil && d.Missing == 0
	switch {
	case errors.Is(err, mcdata.ErrNotOffNetworkSDS), m.Uncarried && !onPort, !flawless && (m.Uncarried || !onPort):
		return false
	case m.Uncarried && m.Notification != nil && m.Notification.Sender == "":
		return false
	}
	p, at := j.directAt(d), d.Stamp
	j.sawDatagram(OffNetwork, d, d.Payload, p.party, nil)
	carrier, destination, ttl := ruleUserCarrier, ruleUserDestination, ruleUserTTL
	if d.Dst.Addr().IsMulticast() {
		carrier, destination, ttl = ruleGroupCarrier, ruleGroupDestination, ruleGroupTTL
	}
	if !p.holds(carrier, !m.Uncarried) {
		p.fail(carrier, at, "0x15, the carrier, in octet 1", "%#02x: the message stands alone", d.Payload[0])
	}
	if !p.holds(destination, onPort) {
		p.fail(destination, at, "UDP port 8809", "%s", d.Dst)
	}
	if !p.holds(ttl, d.TTL == mcdata.OffNetworkTTL) {
		p.fail(ttl, at, "255", "%d", d.TTL)
	}
	layout, name := ruleOffNetworkSDS, "SDS OFF-NETWORK MESSAGE"
	if m.Notification != nil {
		layout, name = ruleOffNetworkNotification, "SDS OFF-NETWORK NOTIFICATION"
	}
	// The layouts are known from one implementation, so a departure only warns.
	switch _, secured := mcdata.Classify(d.Payload[1:]); {
	case secured && !m.Uncarried:
		p.doubt(layout, at, "a message to judge", protected)
	case d.Missing > 0:
		p.doubt(layout, at, "a message to judge", "the snap length has cut it short")
	case len(deviations) > 0:
		p.warn(layout, at, "a well-formed "+name, "%s", deviations[0])
	case err != nil:
		p.warn(layout, at, "a well-formed "+name, "%v", err)
	case m.Notification != nil:
		p.pass(layout)
		j.checkRepeat(p, ruleNotificationRepeat, identity{message: m.Notification.Message, disposition: m.Notification.Disposition}, d)
	default:
		checkOffNetworkSDS(p.party, m, d)
		j.checkRepeat(p, ruleMessageRepeat, identity{message: m.Signalling.Message}, d)
	}
	return true
}

func checkOffNetworkSDS(p *party, m mcdata.OffNetwork, d *capture.Packet) {
	n := len(m.Data.Payloads)
	if !p.holds(ruleOffNetworkSDS, m.Data.Protected || m.Data.Count == n && n > 0) {
		p.warn(ruleOffNetworkSDS, d.Stamp, "Number of payloads equal to the Payload elements, and not 0", "%d, with %d elements", m.Data.Count, n)
	}
	expected, named := "a recipient (element 0x7c) and no group, in a datagram to one user", m.Recipient != "" && m.Group == ""
	if d.Dst.Addr().IsMulticast() {
		expected, named = "a group (element 0x7b), in a datagram to a multicast address", m.Group != ""
	}
	if !p.holds(ruleOffNetworkTarget, named) {
		p.warn(ruleOffNetworkTarget, d.Stamp, expected, "group %q, recipient %q", m.Group, m.Recipient)
	}
}

// checkRepeat compares the copies of a message. How many there should be, and how
// far apart, is configuration that a capture does not show.
func (j *Judge) checkRepeat(p *direct, r rule, id identity, d *capture.Packet) {
	if p.sent == nil || len(p.sent) >= maxRepeated {
		p.sent = map[identity]uint64{}
	}
	digest := maphash.Bytes(j.seed, d.Payload)
	if first, repeated := p.sent[id]; !repeated {
		p.sent[id] = digest
	} else if !p.holds(r, digest == first) {
		p.warn(r, d.Stamp, "the same octets in each copy of "+id.message.String(), "other octets")
	}
}
