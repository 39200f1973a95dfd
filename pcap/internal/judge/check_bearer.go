package judge

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"net/netip"
	"slices"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
	"github.com/mcdspec/mcdspec/reports"
)

// sender is whoever sends on a bearer, which only a participating function does.
// Its role needs no call to settle, so its results are recorded at once.
type sender struct {
	addr     netip.AddrPort
	tester   bool
	features catalog.Features
}

func senderOf(d *capture.Packet, features catalog.Features) sender {
	return sender{d.Src, d.Marks&capture.FromTester != 0, features}
}

func (s sender) step(step string) string { return catalog.BroadcastID(s.features, step) }

var passed = problem{verdict: reports.Pass}

func (j *Judge) observe(s sender, id string, x problem) {
	if s.tester || x.verdict == reports.Inconclusive && j.Excerpt {
		return
	}
	address := s.addr.Addr().String()
	if s.addr.Addr().IsLoopback() {
		address = s.addr.String()
	}
	if len(j.nodes) < maxNodes {
		j.nodes[reports.Node{Address: address, Role: catalog.Participating, Inferred: j.Role == nil || j.Role(s.addr) == ""}] = struct{}{}
	}
	o := reports.Observation{
		Requirement: catalog.Cited(id), Verdict: x.verdict,
		Scope: catalog.Scope{Role: catalog.Participating, Side: catalog.Terminating, Features: s.features},
	}
	if x.verdict != reports.Pass {
		x.expected, x.actual = safetext.Clip(x.expected, maxText), safetext.Clip(x.actual, maxText)
		j.describeProblem(&o, address, x)
	}
	j.Record(o)
}

// onBearer takes a datagram, and reports whether it is one of MBMS or MBS. Control
// messages are known by their name, so they need neither SIP nor a multicast address.
func (j *Judge) onBearer(d *capture.Packet) bool {
	if !mbms.IsControl(d.Payload) {
		return d.Dst.Addr().IsMulticast() && j.onMedia(d)
	}
	ours := false
	for _, part := range j.air.control.RTCP(d.Payload) {
		packets := mbms.Parse(part.Plain)
		switch {
		case errors.Is(part.Err, protect.ErrReplayed): // which the network or the capture may have done
		case errors.Is(part.Err, protect.ErrForged):
			j.unreadableControl(d, part.Err.Error())
		case packets == nil && part.Err != nil && d.Dst.Addr().IsMulticast() && mbms.ResemblesSRTCP(part.Plain):
			j.unreadableControl(d, "it is protected, and its key is not known: give broadcast.control-key in the file of --sut")
		case packets == nil:
			continue
		}
		ours, j.air.used = true, true
		j.sawDatagram(BearerControl, d, part.Plain, nil, nil)
		for _, p := range packets {
			j.checkControlMessage(d, p, part)
		}
	}
	return ours
}

func (j *Judge) unreadableControl(d *capture.Packet, why string) {
	for _, f := range mbms.Families() {
		if announced := j.air.general.Get(d.Dst); announced == "" || announced == f {
			j.observe(senderOf(d, featureOf(f)), f.Clause()+".1.2/encryption", problem{verdict: reports.Inconclusive, at: d.Stamp, expected: "an SRTCP packet that can be decrypted", actual: why})
		}
	}
}

var verdicts = [...]reports.Verdict{mbms.Right: reports.Pass, mbms.Wrong: reports.Fail, mbms.Suspect: reports.Warn, mbms.Open: reports.Inconclusive}

func (j *Judge) checkControlMessage(d *capture.Packet, p mbms.Packet, part protect.Control) {
	s, clause := senderOf(d, featureOf(p.Family)), p.Family.Clause()+"."
	if d.Missing > 0 {
		j.observe(s, clause+"1.2/length", problem{verdict: reports.Inconclusive, at: d.Stamp, expected: "a message to judge", actual: "the snap length has cut it short"})
		return
	}
	j.Stats.ControlMessages++
	for _, c := range p.Checks {
		j.observe(s, clause+c.Rule, problem{verdict: verdicts[c.Outcome], at: d.Stamp, expected: c.Expected, actual: c.Actual + ", in " + p.Kind.String()})
	}
	switch {
	case part.Err != nil:
	case part.Encrypted:
		j.observe(s, clause+"1.2/encryption", passed)
	default:
		j.observe(s, clause+"1.2/encryption", problem{verdict: reports.Fail, at: d.Stamp, expected: "E (bit 8 of the SRTCP index): 1, and the fields encrypted", actual: "0, and the fields in clear"})
	}
	if p.Usable {
		j.air.follow(p.Message, d.Stamp)
	}
	if p.Bearers != nil && p.LineAt != "" {
		j.checkLine(s, clause+"2.3.3/m-line", p, d.Stamp)
	}
}

// checkLine takes any way of counting: from 0 or 1, and all lines or those of applications.
func (j *Judge) checkLine(s sender, id string, p mbms.Packet, at stamp) {
	i := slices.IndexFunc(j.air.announcements, func(a announcement) bool { return a.id.Same(p.Bearers[0]) })
	if i < 0 {
		return
	}
	a, n, applications := j.air.announcements[i], int(p.Subchannel.Line), 0
	for number, line := range a.lines {
		if !line.Application {
			continue
		}
		if applications++; n == number || n == number+1 || n == applications || n == applications-1 {
			j.observe(s, id, passed)
			return
		}
	}
	j.observe(s, id, problem{
		verdict: reports.Fail, at: at, basis: a.at, actual: fmt.Sprint(n),
		expected: fmt.Sprintf("%sone of the %d m=application lines in %s", p.LineAt, applications, j.frame(a.at)),
	})
}

// onMedia takes a multicast datagram that may be RTP with a SEND.
func (j *Judge) onMedia(d *capture.Packet) bool {
	m, payload := j.air.mapped.Get(d.Dst), d.Payload
	if m != nil && m.over {
		m = nil
	}
	plain, keyErr := j.air.media.RTP(payload)
	if keyErr == nil {
		payload = plain
	}
	packet, f, err := mbms.Decapsulate(payload)
	if packet == nil || m == nil && err != nil && errors.Is(keyErr, protect.ErrOtherKey) {
		return false
	}
	j.sawDatagram(BearerMedia, d, payload, nil, f)
	if j.air.used = true; errors.Is(keyErr, protect.ErrReplayed) {
		return true
	}
	if err == nil {
		j.Stats.MSRPMessages++
		j.air.aired.Put(f.MessageID, true)
		j.checkAired(d, m, f, &airing{ssrc: packet.SSRC, sequence: packet.SequenceNumber, at: d.Stamp})
		return true
	}
	if m == nil {
		j.Noted["SRTP packets have the MKI of the media key, but cannot be read and have no Map"]++
		return true
	}
	x := problem{verdict: reports.Inconclusive, at: d.Stamp, expected: "one whole SEND as the RTP payload"}
	switch {
	case d.Missing > 0:
		x.actual = "the snap length has cut it short"
	case keyErr != nil && errors.Is(err, mbms.ErrTrailer):
		x.actual = err.Error()
	case keyErr == nil || bytes.HasPrefix(packet.Payload, []byte("MSRP ")):
		x.verdict, x.actual = reports.Fail, fmt.Sprintf("%d octets that start %.40q", len(packet.Payload), packet.Payload)
	case errors.Is(keyErr, protect.ErrForged):
		x.actual = keyErr.Error()
	default:
		x.actual = "it may be protected, and its key is not known: give broadcast.media-key in the file of --sut"
	}
	s := senderOf(d, featureOf(m.family)|catalog.Session)
	if j.files > 0 {
		s.features ^= catalog.Session | catalog.FD
	}
	j.observe(s, s.step("3.3/encapsulate"), x)
	return true
}

// checkAired judges a SEND on a bearer, as far as its Map and its original are in the capture.
func (j *Judge) checkAired(d *capture.Packet, m *mapping, f *msrp.Frame, this *airing) {
	given := j.air.given.Get(f.TID)
	var here []*mapping // one for each bearer that has the group at this address
	if given != nil || m != nil {
		var group string
		if given != nil {
			group = given.group
		} else {
			group = m.group
		}
		inForce := slices.DeleteFunc(slices.Clone(j.air.groups.Get(group)), func(x *mapping) bool { return x.over })
		here = slices.DeleteFunc(slices.Clone(inForce), func(x *mapping) bool { return x.addr != d.Dst })
		m = cmp.Or(slices.Concat(here, inForce)...)
	}
	if m == nil {
		j.Noted["SENDs on a bearer have no Map in force in the capture, and were not judged"]++
		return
	}
	s := senderOf(d, featureOf(m.family)|catalog.Session)
	if multipart.MediaType(f.ContentType) == mcdata.TypeFile {
		s.features ^= catalog.Session | catalog.FD
	}
	if m.addr != d.Dst { // a later Map may be missing from the capture
		j.observe(s, s.step("3.3/encapsulate"), problem{verdict: reports.Warn, at: d.Stamp, basis: m.at, expected: m.addr.String() + ", as in the Map in " + j.frame(m.at), actual: d.Dst.String()})
		return
	}
	j.observe(s, s.step("3.3/transmit"), passed)
	if given != nil {
		j.observe(s, s.step("3.3/encapsulate"), j.compareGiven(given, f, d.Stamp))
	}
	this.sender, this.under = s, m
	c := j.air.chunk(m.group, f)
	c.sent = slices.DeleteFunc(c.sent, func(a *airing) bool { return a.under.over || a.under.addr != m.addr })
	switch {
	case slices.ContainsFunc(c.sent, func(a *airing) bool { return a.ssrc == this.ssrc && a.sequence == this.sequence }): // the network's copy
	case len(c.sent) < len(here):
		if c.sent = append(c.sent, this); c.copies > len(here) {
			j.observe(s, s.step("3.3/duplicate"), passed)
		}
	default:
		j.observe(s, s.step("3.3/duplicate"), problem{
			verdict: reports.Fail, at: d.Stamp, basis: c.sent[0].at, expected: "no second packet for the SEND in " + j.frame(c.sent[0].at),
			actual: fmt.Sprintf("Message-ID %s and Byte-Range %s again", f.MessageID, f.ByteRange),
		})
	}
}

func (j *Judge) compareGiven(given *givenSend, f *msrp.Frame, at stamp) problem {
	x := problem{verdict: reports.Fail, at: at, basis: given.at, expected: "the SEND of " + j.frame(given.at) + ", unchanged"}
	for i, value := range headOf(f) {
		if value != given.head[i] {
			x.actual = fmt.Sprintf("%s is %s instead of %s", headNames[i], value, given.head[i])
			return x
		}
	}
	if f.Size != given.size || given.body != 0 && given.body != maphash.Bytes(j.seed, f.Body)|1 {
		x.actual = "the body differs"
		return x
	}
	return passed
}
