package judge

import (
	"bytes"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/siphead"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
	"github.com/mcdspec/mcdspec/pcap/internal/tcp"
)

// A batch is handed over at either limit, and the reader may be that many batches ahead.
const batchOctets, batchEvents, batches = 128 << 10, 1024, 8

// Pipe takes streams and datagrams on the goroutine that reads a capture, and gives them in the
// same order to the judge on another. What can be parsed without the judge's state is parsed on the way in.
type Pipe struct {
	j          *Judge
	filling    *batch
	full, free chan *batch
}

// batch holds events, and the memory that they refer to. All of it is used again.
type batch struct {
	events    []event
	octets    []byte
	heads     pool[msrp.Head]
	datagrams pool[capture.Packet]
	sip       pool[sipMessage]
}

// pool lends values that stay in place until it is emptied.
type pool[T any] struct {
	all  []*T
	lent int
}

func (p *pool[T]) next() *T {
	if p.lent++; p.lent > len(p.all) {
		p.all = append(p.all, new(T))
	}
	return p.all[p.lent-1]
}

// event is data on a connection, a datagram, something to do, or else a tick of the clock.
type event struct {
	at    stamp
	conn  *conn
	data  []byte
	head  *msrp.Head
	side  uint8
	marks capture.Marks

	datagram *capture.Packet
	sip      *sipMessage
	do       func()
}

// Follow calls read on a goroutine of its own, and judges what that gives the pipe until it returns.
func (j *Judge) Follow(read func(*Pipe)) {
	p := &Pipe{j: j, filling: &batch{}, full: make(chan *batch, batches), free: make(chan *batch, batches+2)}
	go func() {
		read(p)
		p.Flush()
		close(p.full)
	}()
	for b := range p.full {
		for i := range b.events {
			switch e := &b.events[i]; {
			case e.conn != nil:
				e.conn.data(int(e.side), e.data, e.head, e.at, e.marks)
			case e.datagram != nil:
				j.datagram(e.datagram, e.sip)
			case e.do != nil:
				e.do()
			default:
				j.tick(e.at.Time)
			}
		}
		b.events, b.octets, b.heads.lent, b.datagrams.lent, b.sip.lent = b.events[:0], b.octets[:0], 0, 0, 0
		p.free <- b
	}
}

// Flush hands over what has been given so far.
func (p *Pipe) Flush() {
	if len(p.filling.events) == 0 {
		return
	}
	p.full <- p.filling
	select {
	case p.filling = <-p.free:
	default:
		p.filling = &batch{}
	}
}

func (p *Pipe) add(e event) {
	b := p.filling
	if b.events = append(b.events, e); len(b.events) >= batchEvents || len(b.octets) >= batchOctets {
		p.Flush()
	}
}

func (p *Pipe) keep(data []byte) []byte {
	b := p.filling
	from := len(b.octets)
	b.octets = append(b.octets, data...)
	return b.octets[from:len(b.octets):len(b.octets)]
}

// Do has a function called in its turn, on the judge's goroutine.
func (p *Pipe) Do(f func()) { p.add(event{do: f}) }

// Tick moves the clock.
func (p *Pipe) Tick(now time.Duration) { p.add(event{at: stamp{Time: now}}) }

// Finish has all that is left judged. Every stream has been closed. New calls may follow.
func (p *Pipe) Finish() { p.Do(p.j.finish) }

// Datagram takes one of UDP.
func (p *Pipe) Datagram(d *capture.Packet) {
	e := event{datagram: p.filling.datagrams.next()}
	*e.datagram = *d
	e.datagram.Payload = p.keep(d.Payload)
	if text := bytes.TrimLeft(e.datagram.Payload, "\r\n"); siphead.Starts(text) {
		e.sip = p.filling.sip.next()
		e.sip.read(text)
	}
	p.add(e)
}

// Open implements the callback of tcp.Assembler.
func (p *Pipe) Open(info tcp.Connection) tcp.Stream {
	c := &conn{j: p.j}
	p.Do(func() { c.open(info) })
	return &piped{p, c}
}

// piped is a connection as the reader has it.
type piped struct {
	*Pipe
	c *conn
}

func (s *piped) Data(side int, b []byte, at stamp, marks capture.Marks) {
	heads := &s.filling.heads
	e := event{at: at, conn: s.c, data: s.keep(b), head: heads.next(), side: uint8(side), marks: marks}
	if !e.head.Read(b) {
		e.head, heads.lent = nil, heads.lent-1
	}
	s.add(e)
}

func (s *piped) Accepted()                          { s.Do(func() { s.c.accepted = true }) }
func (s *piped) Gap(side int)                       { s.Do(func() { s.c.gap(side) }) }
func (s *piped) End(side int, at stamp, reset bool) { s.Do(func() { s.c.end(side, at, reset) }) }
func (s *piped) Close()                             { s.Do(s.c.close) }

// Needed implements tcp.Keeper. It waits for the judge to catch up.
func (s *piped) Needed() bool {
	answer := make(chan bool, 1)
	s.Do(func() { answer <- s.c.isNeeded() })
	s.Flush()
	return <-answer
}
