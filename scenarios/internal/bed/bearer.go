package bed

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/sut"
)

// Bearer is the tester as a participating function that broadcasts to the client under test.
type Bearer struct {
	*Call
	given          sut.Bearer
	socket         transport.Socket
	control, media *protect.Sealer
	ssrc           uint32
	streams        map[int]*mbms.Stream
	// took is how long the client was seen to need for a Map.
	took time.Duration
}

// Bearer starts the client, announces a bearer to it, and sets up a group call.
func (b *Bed) Bearer(ctx context.Context, options ...Option) *Bearer {
	c := b.Start(ctx, options...)
	keys := b.Keys()
	x := &Bearer{
		Call: c, given: b.broadcast.Bearers[0], control: keys.Control.Sealer(), media: keys.Media.Sealer(),
		ssrc: rand.Uint32(), streams: map[int]*mbms.Stream{},
	}
	x.socket = x.bind(transport.Impairment{})
	announcement := mbms.Announce(x.given.Family, x.given.ID, x.given.General)
	announce := func(u mbms.Usage) error {
		return c.callee.tell(sipua.Request{From: participatingPSI, Usage: u, Info: mcdata.Info{RequestURI: c.users.subject}})
	}
	if err := announce(announcement); err != nil {
		b.Inconclusive("the announcement of the bearer accepted (this concerns SIP, and not the media plane)", err.Error())
	}
	if e, external := b.config.Declaration.External[catalog.Client]; external && !e.Provisioned { // it would keep its Maps
		announcement.Announced, announcement.SDP = []mbms.Announced{{ID: x.given.ID, Cancelled: true}}, ""
		b.first = append(b.first, func() { _ = announce(announcement) })
	}
	c.Establish()
	// The call has given the client time. A report of listening ends the wait early.
	b.awaitFor(b.config.Patience/5, func() bool { return len(c.callee.reports) > 0 })
	return x
}

func (x *Bearer) bind(i transport.Impairment) transport.Socket {
	s, err := i.On(x.callee.host).Bind(x.b.bearerBinding(x.given.General.Addr()))
	x.b.must(err)
	x.b.closers = append(x.b.closers, func() error {
		_ = s.Close()
		return nil
	})
	return s
}

// Message returns a control message for the group on the nth subchannel, with every field that it may have.
func (x *Bearer) Message(kind mbms.Kind, n int) mbms.Message {
	m := mbms.Message{Family: x.given.Family, Kind: kind, SSRC: x.ssrc, Group: x.users.group}
	switch kind {
	case mbms.Paging:
	case mbms.Announcement:
		m.Group, m.Bearers, m.Monitoring, m.NoSSRC = "", []mbms.BearerID{x.given.ID}, new(true), x.b.broadcast.NoSSRC
	default:
		m.Bearers, m.Subchannel = []mbms.BearerID{x.given.ID}, x.given.Subchannel(n)
	}
	return m
}

// Seal returns a datagram of control packets, each protected if there is a key.
func (x *Bearer) Seal(packets ...[]byte) (datagram []byte) {
	for _, packet := range packets {
		var err error
		if _, nameEnds := mbms.FamilyOf(packet); nameEnds != 8 {
			packet, err = x.control.RTCP(packet)
		}
		x.b.must(err)
		datagram = append(datagram, packet...)
	}
	return datagram
}

// Signal sends a datagram on the general purpose subchannel, as it is.
func (x *Bearer) Signal(datagram []byte) { x.b.must(x.socket.Send(datagram, x.given.General)) }

// Tell sends control packets again and again, until the client reports that it listens
// to a subchannel or has stopped. One that reports nothing has its whole time.
func (x *Bearer) Tell(listening bool, packets ...[]byte) {
	x.tellSince(x.countReports(), listening, packets...)
}

func (x *Bearer) countReports() int { return read(x.b, func() int { return len(x.callee.reports) }) }

// tellSince is Tell, for which any report counts that has come after so many.
func (x *Bearer) tellSince(before int, listening bool, packets ...[]byte) {
	const repeats = 10
	t, began := x.callee, time.Now()
	reported := func() bool {
		return slices.ContainsFunc(t.reports[before:], func(r mbms.Report) bool { return r.Session != "" && r.Listening == listening })
	}
	sent := 0
	for heard := false; !heard && sent < repeats; sent++ {
		x.Signal(x.Seal(packets...))
		heard = x.b.awaitFor(x.b.config.Patience/repeats, reported)
	}
	if listening {
		x.took = time.Since(began)
	}
	if sent > 1 && read(x.b, reported) { // a report on a later copy must not be taken for the next message's
		x.Allow()
	}
}

// Map maps the group to the first subchannel, and Unmap undoes that.
func (x *Bearer) Map() *Bearer {
	x.Tell(true, x.Message(mbms.Map, 0).Marshal())
	return x
}

// Unmap is described with Map.
func (x *Bearer) Unmap() { x.Tell(false, x.Message(mbms.Unmap, 0).Marshal()) }

// HangUp sends BYE, and no Unmap. The client's media plane may hear of it later than its SIP, so it
// has its time to close the connection.
func (x *Bearer) HangUp() {
	x.Near.HangUp()
	x.b.allow(x.Near.isClosed)
	x.Allow()
}

// CallAgain sets up the group's next call, and maps the group to the first subchannel.
// A client that has kept the last Map may report as soon as it is in the call.
func (x *Bearer) CallAgain(options ...Option) {
	before := x.countReports()
	x.Call = x.Again(options...)
	x.tellSince(before, true, x.Message(mbms.Map, 0).Marshal())
}

// Allow gives the client time for a datagram that it is to ignore, of which there can
// be no sign: twice what it needed to obey a Map.
func (x *Bearer) Allow() {
	x.b.awaitFor(min(max(2*x.took, 10*time.Millisecond), x.b.config.Patience/2), func() bool { return false })
}

// Chunks returns the SENDs of a message, addressed to the client.
func (x *Bearer) Chunks(m sut.SDS) []msrp.Frame {
	chunks := msrp.Split(x.Near.Encode(m), msrp.MaxUninterruptible)
	for i := range chunks {
		chunks[i].ToPath, chunks[i].FromPath = x.Near.Theirs.Path, x.Near.Own.Path
	}
	return chunks
}

// Foreign gives SENDs the paths that they had on another member's leg.
func Foreign(chunks []msrp.Frame) []msrp.Frame {
	for i := range chunks {
		chunks[i].ToPath, chunks[i].FromPath = "msrp://192.0.2.7:2855/anothermember;tcp", "msrp://192.0.2.1:2855/controlling;tcp"
	}
	return chunks
}

// Packet returns the next RTP packet of the nth subchannel.
func (x *Bearer) Packet(n int, f msrp.Frame) *rtp.Packet {
	x.streams[n] = cmp.Or(x.streams[n], mbms.NewStream())
	return x.streams[n].Next(f.Append(nil))
}

// Protect encodes a packet, as SRTP if there is a key.
func (x *Bearer) Protect(p *rtp.Packet) []byte {
	datagram, err := p.Marshal()
	if err == nil {
		datagram, err = x.media.RTP(datagram)
	}
	x.b.must(err)
	return datagram
}

// Emit sends a datagram on the nth subchannel, as it is.
func (x *Bearer) Emit(n int, datagram []byte) {
	x.b.must(x.socket.Send(datagram, x.given.Subchannel(n).Addr))
}

// Broadcast sends SENDs on the nth subchannel.
func (x *Bearer) Broadcast(n int, chunks ...msrp.Frame) {
	for _, f := range chunks {
		x.Emit(n, x.Protect(x.Packet(n, f)))
	}
}

// BroadcastAsNewSource is Broadcast on the first subchannel, with a new SSRC and new sequence numbers.
func (x *Bearer) BroadcastAsNewSource(chunks ...msrp.Frame) {
	delete(x.streams, 0)
	x.Broadcast(0, chunks...)
}

// BroadcastImpaired is Broadcast on the first subchannel, through an impairment.
func (x *Bearer) BroadcastImpaired(i transport.Impairment, chunks ...msrp.Frame) {
	sound := x.socket
	x.socket = x.bind(i)
	x.Broadcast(0, chunks...)
	_ = x.socket.Close() // which lets go what it has held back
	x.socket = sound
}

// ShownBefore waits for a message to be shown, and returns those that came before it.
func (u *User) ShownBefore(last sut.SDS) (before []sut.SDS) {
	for {
		m := u.Shown().Message
		if same, _ := comparePayloads(m.Payloads, last.Payloads); same {
			return before
		}
		before = append(before, m)
	}
}
