package tcp

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/mcdspec/mcdspec/pcap/internal/capture"
)

// segmentCost is charged per held segment, beside its data.
const segmentCost = 512

type conn struct {
	addr   [2]netip.AddrPort // by side
	stream Stream
	halves [2]half
	held   int
	reset  bool
	// last is the latest segment to arrive, and delivered the latest to be passed on.
	last, delivered capture.Stamp
	since           time.Duration // when the assembler began to watch it
}

// half is one direction.
type half struct {
	started, finished bool
	initial           uint32 // the first sequence number of data
	next              uint32
	// reach is how far the sender is known to have got, from its own sequence
	// numbers and the peer's acknowledgements.
	reach uint32
	queue []segment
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

// isNew reports whether a SYN starts another connection on the same addresses,
// rather than repeating or trailing this one's.
func (c *conn) isNew(p *capture.Packet) bool {
	h := &c.halves[c.side(p)]
	if !h.started {
		return !p.ACK && c.ended()
	}
	return h.initial-(p.Seq+1) > 1<<16 || h.initial != p.Seq+1 && c.ended()
}

func (c *conn) ended() bool { return c.reset || c.halves[0].finished && c.halves[1].finished }

func (c *conn) stalled() bool { return c.held > 0 || c.halves[0].behind() || c.halves[1].behind() }

func (h *half) behind() bool { return h.started && !h.finished && after(h.reach, h.next) }

func (h *half) start(seq uint32) { h.started, h.initial, h.next, h.reach = true, seq, seq, seq }

func (h *half) reached(seq uint32) {
	if h.started && after(seq, h.reach) {
		h.reach = seq
	}
}

func (c *conn) add(p *capture.Packet) {
	side := c.side(p)
	h, other := &c.halves[side], &c.halves[1-side]
	c.last = p.Stamp
	s := segment{p.Seq, p.Ack, p.ACK, p.FIN, p.Payload, p.Missing, p.Stamp, p.Marks}
	if p.RST {
		// Reported, but not obeyed: a RST may be spurious, and data may follow it.
		c.reset = true
		c.stream.End(side, p.Stamp, true)
		return
	}
	if p.SYN {
		if s.seq++; p.ACK {
			c.stream.Accepted()
		}
	}
	if p.ACK && !other.started { // so that a direction which is not captured at all is a gap
		if other.start(p.Ack); !p.SYN {
			c.stream.Gap(1 - side)
		}
	}
	if !h.started {
		if h.start(s.seq); !p.SYN {
			c.stream.Gap(side)
		}
	}
	if p.ACK {
		other.reached(p.Ack)
	}
	h.reached(s.seq)
	if len(s.data)+s.missing == 0 && !s.fin {
		return
	}
	if len(h.queue) == 0 && c.ready(side, &s) {
		c.deliver(side, &s)
	} else {
		s.data = bytes.Clone(s.data)
		at := len(h.queue)
		for at > 0 && after(h.queue[at-1].seq, s.seq) {
			at--
		}
		h.queue = slices.Insert(h.queue, at, s)
		c.held += len(s.data) + segmentCost
	}
	c.drain()
}

func (c *conn) ready(side int, s *segment) bool {
	other := &c.halves[1-side]
	return !after(s.seq, c.halves[side].next) && (!s.hasAck || !other.started || other.finished || !after(s.ack, other.next))
}

func (c *conn) drain() {
	for moved := c.held > 0; moved; {
		moved = false
		for side := range c.halves {
			for h := &c.halves[side]; len(h.queue) > 0 && c.ready(side, &h.queue[0]); moved = true {
				c.pop(side)
			}
		}
	}
}

func (c *conn) pop(side int) {
	h := &c.halves[side]
	s := h.queue[0]
	h.queue[0] = segment{}
	h.queue = h.queue[1:]
	c.held -= len(s.data) + segmentCost
	c.deliver(side, &s)
}

// deliver passes on what is new in a segment. Of overlapping octets the first count.
func (c *conn) deliver(side int, s *segment) {
	h := &c.halves[side]
	if h.finished {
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
	c.stream.Gap(side)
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
