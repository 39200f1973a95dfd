package tcp

import (
	"bytes"
	"net/netip"
	"slices"
	"sort"
	"time"

	"github.com/mcdspec/mcdspec/pcap/internal/capture"
)

const (
	// segmentCost is charged per held segment, beside its data.
	segmentCost = 512
	// Data belongs to another connection if it is this far behind, or this far from one that has ended.
	farBehind, farFromEnd = 64 << 20, 1 << 20
)

type conn struct {
	addr   [2]netip.AddrPort // by side
	stream Stream
	halves [2]half
	held   int
	// established says that more has come than one segment, SYNs and RSTs.
	established, reset, gapped bool
	ring                       int // its place in Assembler.opening
	// last is the latest segment to arrive, and delivered the latest to be passed on.
	last, delivered capture.Stamp
	// elsewhere is the latest segment from another file than last.
	elsewhere capture.Stamp
	// since is when a hole showed, or zero.
	since time.Duration
	bare  acknowledged
	// tapped says that the headers are the socket tap's.
	tapped, watched bool
}

// half is one direction.
type half struct {
	started, finished bool
	// opened says that its SYN has been seen, and awaited that it has not, though the peer's has: it may yet come.
	opened, awaited bool
	// reset is its RST, and announced says that the stream has been told.
	reset     capture.Stamp
	announced bool
	initial   uint32 // the first sequence number of data
	next      uint32
	// reach is how far the sender is known to have got, from its own sequence
	// numbers and the peer's acknowledgements.
	reach uint32
	// acked is how far the peer has acknowledged, and retried says that the latest data has been retransmitted.
	acked   uint32
	retried bool
	queue   []*segment
}

type segment struct {
	seq, ack    uint32
	hasAck, fin bool
	data        []byte
	missing     int
	at          capture.Stamp
	marks       capture.Marks
}

// after compares sequence numbers across their wrap.
func after(a, b uint32) bool { return int32(a-b) > 0 }

func (c *conn) side(p *capture.Packet) int {
	if p.Src == c.addr[0] {
		return 0
	}
	return 1
}

// isNew reports whether a segment is of another connection on the same addresses,
// rather than repeating or trailing this one's. That one's SYN may have been lost.
func (c *conn) isNew(p *capture.Packet) bool {
	h := &c.halves[c.side(p)]
	switch ahead := int32(p.Seq - h.next); {
	case !p.SYN:
		return h.started && len(p.Payload) > 0 && !p.RST && (ahead < -farBehind || c.ended() && (ahead < -farFromEnd || ahead > farFromEnd))
	case !h.started:
		return !p.ACK && c.ended()
	}
	return h.initial-(p.Seq+1) > 1<<16 || h.initial != p.Seq+1 && c.ended() && !h.awaited
}

// reached changes whenever either direction has been delivered further.
func (c *conn) reached() uint32 { return c.halves[0].next + c.halves[1].next }

func (c *conn) ended() bool { return c.reset || c.halves[0].finished && c.halves[1].finished }

func (c *conn) stalled() bool { return c.held > 0 || c.halves[0].behind() || c.halves[1].behind() }

func (h *half) behind() bool { return h.awaited || h.started && !h.finished && after(h.reach, h.next) }

func (h *half) start(seq uint32) {
	h.started, h.initial, h.next, h.reach, h.acked = true, seq, seq, seq, seq
}

func (h *half) reached(seq uint32) {
	if h.started && after(seq, h.reach) {
		h.reach = seq
	}
}

func (c *conn) add(p *capture.Packet) {
	side := c.side(p)
	h, other := &c.halves[side], &c.halves[1-side]
	if p.File != c.last.File {
		c.elsewhere = c.last
	}
	c.last = p.Stamp
	s := segment{p.Seq, p.Ack, p.ACK, p.FIN, p.Payload, p.Missing, p.Stamp, p.Marks}
	switch {
	case p.RST:
		// Reported, but not obeyed: a RST may be spurious, and data may follow it. Its numbers may show a hole.
		if p.Seq-h.next < farFromEnd {
			h.reached(p.Seq)
		}
		if p.ACK && p.Ack-other.next < farFromEnd {
			other.reached(p.Ack)
		}
		if c.reset = true; !h.reset.Set() {
			h.reset = p.Stamp
		}
		c.drain()
		return
	case p.SYN || !c.established || !h.started || !other.started || h.awaited:
		c.begin(side, p, &s)
	}
	size := uint32(len(s.data) + s.missing)
	if p.ACK && after(p.Ack, other.acked) {
		other.reached(p.Ack)
		if other.acked = p.Ack; size == 0 && !s.fin && !c.tapped {
			c.bare = max(c.bare, other.latest())
		}
	}
	h.reached(s.seq)
	if size > 0 || s.fin {
		h.retried = after(h.next, s.seq) && p.Time-c.delivered.Time > minRetry
	}
	if h.reset.Set() && size > 0 && after(s.seq+size, h.reach) && p.Time > h.reset.Time+time.Second { // it goes on after its RST
		c.reset = other.reset.Set()
	}
	switch {
	case size == 0 && !s.fin:
	case len(h.queue) == 0 && c.ready(side, &s):
		c.deliver(side, &s)
	case s.fin || after(s.seq+size, h.next):
		c.hold(h, s)
	}
	if c.held > 0 || c.reset {
		c.drain()
	}
}

// begin learns where each direction starts.
func (c *conn) begin(side int, p *capture.Packet, s *segment) {
	h, other := &c.halves[side], &c.halves[1-side]
	if c.established, c.tapped = c.established || !p.SYN && (h.started || other.started), p.Marks&capture.Tapped != 0; p.SYN {
		if s.seq++; p.ACK {
			c.stream.Accepted()
		}
	}
	if p.ACK && !other.started { // so that a direction which is not captured at all is a gap
		other.start(p.Ack)
		if other.awaited = !p.SYN && h.opened; !p.SYN && !other.awaited {
			c.gap(1 - side)
		}
	}
	switch {
	case h.awaited && p.SYN:
		h.awaited, h.initial, h.next = false, s.seq, s.seq
	case h.awaited && after(h.next, s.seq):
		h.initial, h.next = s.seq, s.seq
	case !h.started:
		h.start(s.seq)
		if h.awaited = !p.SYN && other.opened; !p.SYN && !h.awaited {
			c.gap(side)
		}
	}
	h.opened = h.opened || p.SYN
}

func (c *conn) hold(h *half, s segment) {
	s.data = bytes.Clone(s.data)
	at := sort.Search(len(h.queue), func(i int) bool { return after(h.queue[i].seq, s.seq) })
	h.queue = slices.Insert(h.queue, at, &s)
	c.held += len(s.data) + segmentCost
}

func (c *conn) gap(side int) {
	c.gapped = true
	c.stream.Gap(side)
}

func (c *conn) ready(side int, s *segment) bool {
	h, other := &c.halves[side], &c.halves[1-side]
	return !after(s.seq, h.next) && !h.awaited && !other.awaited && (!s.hasAck || !other.started || other.finished || !after(s.ack, other.next))
}

func (c *conn) drain() {
	for moved := c.held > 0; moved; {
		moved = false
		for side := range c.halves {
			for h := &c.halves[side]; len(h.queue) > 0 && c.ready(side, h.queue[0]); moved = true {
				c.pop(side)
			}
		}
	}
	for side := range c.halves { // a RST follows what was sent before it
		if h := &c.halves[side]; h.reset.Set() && !h.announced && !c.stalled() {
			h.announced = true
			c.stream.End(side, h.reset, true)
		}
	}
}

func (c *conn) pop(side int) {
	h := &c.halves[side]
	s := h.queue[0]
	h.queue[0] = nil
	h.queue = h.queue[1:]
	c.held -= len(s.data) + segmentCost
	c.deliver(side, s)
}

// deliver passes on what is new in a segment. Of overlapping octets the first count.
func (c *conn) deliver(side int, s *segment) {
	h := &c.halves[side]
	if h.finished || !s.fin && !after(s.seq+uint32(len(s.data)+s.missing), h.next) {
		return
	}
	if s.at.Before(c.delivered) { // it was held: its time must not undo the causal order
		s.at.Time = c.delivered.Time + 1
	}
	c.delivered = s.at
	end := s.seq + uint32(len(s.data))
	if after(end, h.next) {
		c.stream.Data(side, s.data[h.next-s.seq:], s.at, s.marks)
		h.next = end
	}
	if end += uint32(s.missing); after(end, h.next) {
		c.skip(side, end)
	}
	if s.fin && end == h.next {
		h.finished = true
		h.next++
		c.stream.End(side, s.at, false)
	}
}

func (c *conn) skip(side int, to uint32) {
	c.halves[side].next = to
	c.gap(side)
}

// force declares every hole a gap, and so delivers all that is held.
func (c *conn) force() {
	for c.drain(); c.stalled(); c.drain() {
		if c.skipHole(0) || c.skipHole(1) {
			continue
		}
		// No hole is left, so the two sides acknowledge each other's future.
		if len(c.halves[0].queue) > 0 {
			c.pop(0)
		} else {
			c.pop(1)
		}
	}
}

func (c *conn) skipHole(side int) bool {
	h := &c.halves[side]
	switch {
	case h.awaited:
		h.awaited = false
		c.gap(side)
	case len(h.queue) > 0 && after(h.queue[0].seq, h.next):
		if h.finished {
			c.pop(side)
		} else {
			c.skip(side, h.queue[0].seq)
		}
	case len(h.queue) == 0 && h.behind():
		c.skip(side, h.reach)
	default:
		return false
	}
	return true
}
