package msrpio

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

const (
	// frameCost is charged to the backlog per SEND, beside its body.
	frameCost = 512
	// maxTransactions bounds the SENDs that are remembered only in case they fail.
	maxTransactions = 64 << 10
)

// job is one SEND. If it is interrupted it takes several transactions.
type job struct {
	session   *Session
	frame     msrp.Frame
	span      msrp.Range
	divisible bool
	done      func(code int)
	timeout   time.Duration

	// latest is the transaction that is being written, or was last. first is room for the only one that most jobs have.
	latest *transaction
	first  transaction

	cost int // still charged to the session's backlog
	sent int // octets of the body written
	open int // transactions without a response
	over bool
}

// spareJobs holds jobs that are zero, and to which nothing refers.
var spareJobs = sync.Pool{New: func() any { return new(job) }}

func newJob(s *Session, f *msrp.Frame, done func(int)) *job {
	j := spareJobs.Get().(*job)
	j.session, j.frame, j.done, j.timeout, j.cost = s, *f, done, s.e.config.Timeout, len(f.Body)+frameCost
	if len(f.Body) > msrp.MaxUninterruptible {
		j.span, j.divisible = f.Range()
	}
	return j
}

// newTID is msrp.NewTID from the runtime's ChaCha8, which is as hard to foresee and costs far less.
func newTID(body []byte) string {
	const letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"
	var id [16]byte
	for {
		first, second := rand.Uint64(), rand.Uint64()
		for i := range 8 {
			id[i], id[8+i] = letters[first>>(5*i)&31], letters[second>>(5*i)&31]
		}
		if !bytes.Contains(body, id[:]) {
			return string(id[:])
		}
	}
}

// uncharge takes the job off its session's backlog.
func (j *job) uncharge() {
	s := j.session
	s.backlog -= j.cost
	j.cost = 0
	s.ease()
}

// completions are outcomes gathered under the lock and announced after it.
type completions []outcome

type outcome struct {
	done func(int)
	code int
}

func (cs *completions) add(j *job, code int) {
	if !j.over {
		j.over = true
		j.uncharge()
		*cs = append(*cs, outcome{j.done, code})
	}
}

func (cs *completions) run() {
	for _, o := range *cs {
		o.done(o.code)
	}
}

// transactions are a connection's SENDs that await a response. One timer serves all.
type transactions struct {
	pending pending
	timer   *time.Timer
	due     time.Time // when the timer fires; zero if it is not running
	// ended is the reader's room for what a response ends.
	ended [1]outcome
}

// begin opens a transaction for the rest of a job, and returns its frame.
func (c *conn) begin(j *job) *msrp.Frame {
	f := &j.frame
	f.ToPath, f.FromPath = j.session.outbound, j.session.inbound
	f.TID = newTID(f.Body[j.sent:])
	if j.divisible {
		span := msrp.Range{Start: j.span.Start + int64(j.sent), End: msrp.Unknown, Total: j.span.Total}
		if most := c.e.config.MaxChunk; most > 0 {
			span.End = span.Start + int64(min(most, len(f.Body)-j.sent)) - 1
		}
		f.ByteRange = span.String()
	}
	if j.latest = &j.first; j.first.job != nil {
		j.latest = new(transaction)
	}
	j.latest.id, j.latest.job = f.TID, j
	c.pending.add(j.latest)
	j.open++
	return f
}

// sent starts the timer of a job's latest transaction.
func (c *conn) sent(j *job, now time.Time) {
	if j.latest.settled {
		return
	}
	deadline := now.Add(j.timeout)
	if !j.frame.WantsResponse(msrp.StatusOK) {
		// Silence is success: the job ends at its deadline, or at once if no error can come.
		if j.sent == len(j.frame.Body) {
			j.uncharge()
		}
		if !j.frame.WantsResponse(msrp.StatusBadRequest) || c.pending.len() > maxTransactions {
			deadline = now
		}
	}
	j.latest.deadline = deadline
	c.arm(deadline)
}

func (c *conn) arm(at time.Time) {
	if !c.due.IsZero() && !at.Before(c.due) {
		return
	}
	c.due = at
	if c.timer == nil {
		c.timer = time.AfterFunc(time.Until(at), c.expire)
	} else {
		c.timer.Reset(time.Until(at))
	}
}

func (c *conn) expire() {
	var ended completions
	c.e.mu.Lock()
	now := time.Now()
	c.due = time.Time{}
	open := c.pending.all()
	for id, t := range open {
		switch {
		case t.deadline.IsZero():
		case t.deadline.After(now):
			c.arm(t.deadline.Add(t.job.timeout / 32)) // a little late, so that one scan serves many
		case t.job.frame.WantsResponse(msrp.StatusOK):
			delete(open, id)
			t.settle(msrp.StatusTimeout, &ended)
		default:
			delete(open, id)
			t.settle(msrp.StatusOK, &ended)
		}
	}
	c.e.mu.Unlock()
	ended.run()
}

// onResponse ends the transaction that a response is for, and reports whether there is one.
func (c *conn) onResponse(tid []byte, code int) bool {
	c.e.mu.Lock()
	t := c.pending.take(tid)
	if t == nil {
		c.e.mu.Unlock()
		return false
	}
	j, ended := t.job, completions(c.ended[:0])
	t.settle(code, &ended)
	if len(j.frame.Body) >= longChunk {
		c.hasLongChunks = true
	}
	if !j.divisible { // it was written whole, so it has left its queue and had this transaction only
		*j = job{}
		spareJobs.Put(j)
	}
	c.e.mu.Unlock()
	ended.run()
	clear(ended)
	return true
}

// complete takes a response that has been parsed in full. The frame is the parser's own.
func (c *conn) complete(response *msrp.Frame) {
	isExpected := c.onResponse([]byte(response.TID), response.Code)
	if isExpected {
		return
	}
	var onStray func(*msrp.Frame)
	c.e.mu.Lock()
	isForAuth := c.authenticating(response)
	if !isForAuth {
		onStray = c.strayHandler(response)
	}
	c.e.mu.Unlock()
	if onStray != nil {
		onStray(new(*response))
	}
}

// strayHandler goes by From-Path: To-Path may be that of whoever first sent the SEND. The caller holds e.mu.
func (c *conn) strayHandler(response *msrp.Frame) func(*msrp.Frame) {
	if !c.e.takesStrays { // which spares a search of every session on the connection
		return nil
	}
	for s := range c.sessions {
		if s.onStray != nil && (len(c.sessions) == 1 || strings.EqualFold(msrp.FirstURI(s.outbound), msrp.FirstURI(response.FromPath))) {
			return s.onStray
		}
	}
	return nil
}

// settle ends a transaction that is no longer pending. The first error ends its job; success needs them all.
func (t *transaction) settle(code int, ended *completions) {
	t.settled = true
	j := t.job
	if j.open--; code != msrp.StatusOK || j.open == 0 && j.sent == len(j.frame.Body) {
		ended.add(j, code)
	}
}

// abandon ends the transactions of a closed session.
func (c *conn) abandon(s *Session, ended *completions) {
	open := c.pending.all()
	for id, t := range open {
		if t.job.session != s {
			continue
		}
		code := msrp.StatusNoSession
		if !t.job.frame.WantsResponse(msrp.StatusOK) {
			code = msrp.StatusOK
		}
		delete(open, id)
		t.settle(code, ended)
	}
}
