package msrpio

import (
	"cmp"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

const (
	// batchSize is about how much goes into one write, and so how far a long
	// chunk runs before it can be interrupted.
	batchSize = 32 << 10
	// maxControl bounds unwritten responses and REPORTs. Past it the connection
	// is not read; past four times as much, REPORTs are dropped.
	maxControl = 256 << 10
)

var batches = sync.Pool{New: func() any { return new([]byte) }}

// writer is the sending half of a conn. It has a goroutine only while there is
// something to write.
type writer struct {
	control []byte         // responses, REPORTs and binding SENDs: they go first
	ready   fifo[*Session] // sessions with queued SENDs, served in turn
	current *job           // the long chunk whose body is being written
	writing bool
	written chan struct{} // closed after the next write, if the reader waits for that
	// extended is when the write deadline was last moved, which is too dear to do for each write.
	extended time.Time
}

func (c *conn) respond(request *msrp.Frame, code int, self string) {
	if request.Unfinished && code == msrp.StatusOK || request.TID == c.refused {
		return
	}
	if request.Unfinished {
		c.refused = request.TID
	}
	if request.WantsResponse(code) {
		response := request.Response(code, self)
		c.writeControl(&response)
	}
}

func (c *conn) writeControl(f *msrp.Frame) {
	if f.Method != msrp.Report || len(c.control) < 4*maxControl {
		c.control = f.Append(c.control)
		c.wake()
	}
}

func (c *conn) wake() {
	if !c.writing && c.socket != nil && c.ctx.Err() == nil {
		c.writing = true
		c.e.workers.Go(c.write)
	}
}

// awaitWriter holds back a peer that sends requests and reads no responses.
func (c *conn) awaitWriter() {
	c.e.mu.Lock()
	if len(c.control) < maxControl {
		c.e.mu.Unlock()
		return
	}
	written := make(chan struct{})
	c.written = written
	c.e.mu.Unlock()
	select {
	case <-written:
	case <-c.ctx.Done():
	}
}

func (c *conn) write() {
	if c.e.gatherers.Load() > 0 {
		runtime.Gosched() // the other readers of this period may have more for the same write
	}
	batch := batches.Get().(*[]byte)
	defer batches.Put(batch)
	for {
		now := time.Now()
		c.e.mu.Lock()
		*batch = c.fill((*batch)[:0], now)
		if c.written != nil {
			close(c.written)
			c.written = nil
		}
		c.writing = len(*batch) > 0
		if !c.writing && c.closing {
			c.cancel(ErrClosed)
		}
		c.e.mu.Unlock()
		if len(*batch) == 0 {
			return
		}
		if now.Sub(c.extended) > time.Second {
			c.extended = now
			_ = c.socket.SetWriteDeadline(now.Add(patience + time.Second))
		}
		if _, err := c.socket.Write(*batch); err != nil {
			c.cancel(err)
			return
		}
	}
}

// fill gathers the next write. A long chunk gives way to anything else that is
// waiting (RFC 4975 section 7.1.1).
func (c *conn) fill(b []byte, now time.Time) []byte {
	if j := c.current; j != nil && (j.over || len(c.control) > 0 || c.ready.len() > 0) {
		b = c.endChunk(b, j, now)
	}
	if c.current == nil {
		b = append(b, c.control...)
		c.control = c.control[:0]
	}
	for len(b) < batchSize {
		if c.current == nil {
			if c.current = c.next(); c.current == nil {
				break
			}
			b = c.begin(c.current).AppendHead(b)
		}
		j := c.current
		n := len(j.frame.Body) - j.sent
		if j.divisible {
			n = min(n, cmp.Or(c.e.config.MaxChunk, batchSize))
		}
		b = append(b, j.frame.Body[j.sent:j.sent+n]...)
		j.sent += n
		if j.sent == len(j.frame.Body) || c.e.config.MaxChunk > 0 {
			b = c.endChunk(b, j, now)
		}
	}
	return b
}

// next takes the job at the head of the first waiting session. That session
// counts as waiting until the chunk ends, so it cannot interrupt itself.
func (c *conn) next() *job {
	for c.ready.len() > 0 {
		s := c.ready.pop()
		if s.conn != c { // it has moved to another connection
			continue
		}
		for s.queue.len() > 0 && s.queue.all()[0].over {
			s.queue.pop()
		}
		if s.queue.len() > 0 {
			return s.queue.all()[0]
		}
		s.waiting = false
	}
	return nil
}

// endChunk writes the end-line, whether the chunk is whole, interrupted or given up.
func (c *conn) endChunk(b []byte, j *job, now time.Time) []byte {
	flag, s := j.frame.Flag, j.session
	switch whole := j.sent == len(j.frame.Body); {
	case j.over:
		flag = msrp.FlagAbort
	case !whole:
		flag = msrp.FlagMore
	default:
		s.queue.pop()
	}
	c.current, s.waiting = nil, false
	c.sent(j, now)
	s.schedule()
	return j.frame.AppendEnd(b, flag)
}

// fifo is a queue that uses its room again, and so allocates nothing in a steady flow.
type fifo[T any] struct {
	items []T
	head  int
}

func (q *fifo[T]) all() []T { return q.items[q.head:] }
func (q *fifo[T]) len() int { return len(q.items) - q.head }

func (q *fifo[T]) push(item T) {
	if len(q.items) == cap(q.items) && q.head > len(q.items)/2 {
		q.items, q.head = slices.Delete(q.items, 0, q.head), 0
	}
	q.items = append(q.items, item)
}

func (q *fifo[T]) pop() (item T) {
	item, q.items[q.head] = q.items[q.head], item
	if q.head++; q.len() == 0 {
		q.items, q.head = q.items[:0], 0
	}
	return item
}
