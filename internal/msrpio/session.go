package msrpio

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// MaxBacklog bounds the octets that a session has queued or awaiting a response.
const MaxBacklog = 8 << 20

// ErrBacklog is the error of TrySend when the peer has fallen MaxBacklog behind.
var ErrBacklog = errors.New("the peer is not keeping up")

// Session is one MSRP session. A server may hold hundreds of thousands, so it keeps only what it needs.
type Session struct {
	e         *Endpoint
	self      string // its own URI
	secure    bool
	onRequest func(*msrp.Frame)
	ctx       context.Context
	cancel    context.CancelCauseFunc
	setup     *time.Timer

	agreement

	afterEnd func()
	onStray  func(*msrp.Frame)
	conn     *conn
	bound    bool
	borrows  bool        // its first try at binding is on a connection that was already there
	closed   atomic.Bool // set under the lock
	// persistent says that the session outlives its connection, and moves counts the connections that it has left.
	persistent bool
	moves      atomic.Int32
	queue      fifo[*job]
	waiting    bool // in conn.ready
	backlog    int
	eased      chan struct{} // closed when the backlog shrinks or the session is negotiated or bound, if anyone waits for that
}

// NewSession makes a session. onRequest gets each SEND and REPORT for it, on the
// goroutine that reads the connection: while it runs, the peer is held back.
func (e *Endpoint) NewSession(secure bool, onRequest func(*msrp.Frame)) *Session {
	uri := e.uri(secure)
	uri.Session = msrp.NewID()
	s := &Session{e: e, self: uri.String(), secure: secure, onRequest: onRequest}
	s.ctx, s.cancel = context.WithCancelCause(context.Background()) // Endpoint.Close ends each session
	e.mu.Lock()
	e.sessions[s.self] = s
	e.unbound++
	s.startSetupTimer()
	e.mu.Unlock()
	if e.ctx.Err() != nil {
		s.Close()
	}
	return s
}

// OnStrayResponse has handle get the peer's responses to SENDs that reached it by another way.
func (s *Session) OnStrayResponse(handle func(*msrp.Frame)) {
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	s.onStray, s.e.takesStrays = handle, true
}

// Context ends with the session. Its cause says why.
func (s *Session) Context() context.Context { return s.ctx }

// AfterEnd runs f on a goroutine of its own once the session has ended. It may be called once.
// It does what context.AfterFunc would, which takes more memory than the session itself.
func (s *Session) AfterEnd(f func()) {
	s.e.mu.Lock()
	s.afterEnd = f
	s.e.mu.Unlock()
	if s.ctx.Err() != nil {
		s.runAfterEnd()
	}
}

func (s *Session) runAfterEnd() {
	s.e.mu.Lock()
	f := s.afterEnd
	s.afterEnd = nil
	s.e.mu.Unlock()
	if f == nil {
		return
	}
	started := s.e.workers.Go(f)
	if !started { // the endpoint is closed
		go f()
	}
}

// Close ends the session, and its connection if no other session uses that.
func (s *Session) Close() { s.Fail(ErrClosed) }

// Fail is Close with a cause.
func (s *Session) Fail(cause error) {
	e := s.e
	e.mu.Lock()
	if s.closed.Load() {
		e.mu.Unlock()
		return
	}
	s.closed.Store(true)
	s.stopSetup()
	delete(e.sessions, s.self)
	var ended completions
	s.dropQueue(&ended)
	if s.conn == nil {
		e.settled()
	} else {
		s.conn.detach(s, &ended)
	}
	e.mu.Unlock()
	// Senders hear of their requests before anyone hears of the session.
	ended.run()
	s.cancel(cause)
	s.runAfterEnd()
}

// Send queues a SEND, waiting while the backlog is full. The session supplies
// the paths and the transaction ID, and holds the request until it is bound.
// Unless there is an error, done gets the outcome once: the status code, 408
// for no response in time, or 481 if the session ends first.
func (s *Session) Send(ctx context.Context, f msrp.Frame, done func(code int)) error {
	for {
		eased, err := s.enqueue(&f, done)
		if !errors.Is(err, ErrBacklog) {
			return err
		}
		if err := s.await(ctx, eased); err != nil {
			return err
		}
	}
}

// TrySend is Send that does not wait.
func (s *Session) TrySend(f msrp.Frame, done func(code int)) error {
	_, err := s.enqueue(&f, done)
	return err
}

func (s *Session) enqueue(f *msrp.Frame, done func(int)) (<-chan struct{}, error) {
	j := newJob(s, f, done)
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	if s.closed.Load() {
		return nil, ErrClosed
	}
	if s.backlog > 0 && s.backlog+j.cost > MaxBacklog {
		return s.whenEased(), ErrBacklog
	}
	s.backlog += j.cost
	s.queue.push(j)
	s.schedule()
	return nil, nil
}

// Drain waits until every queued SEND has its outcome.
func (s *Session) Drain(ctx context.Context) error { return s.AwaitBacklog(ctx, 0, 0) }

// AwaitBacklog waits until no more than some octets are queued or unanswered. With
// a stall other than zero, it gives ErrBacklog if they do not lessen for that long.
func (s *Session) AwaitBacklog(ctx context.Context, most int, stall time.Duration) error {
	for {
		s.e.mu.Lock()
		if s.backlog <= most {
			s.e.mu.Unlock()
			return nil
		}
		eased := s.whenEased()
		s.e.mu.Unlock()
		step, cancel := ctx, func() {}
		if stall > 0 {
			step, cancel = context.WithTimeoutCause(ctx, stall, ErrBacklog)
		}
		err := s.await(step, eased)
		if cancel(); err != nil {
			return err
		}
	}
}

// AwaitBound waits until the session's connection is bound.
func (s *Session) AwaitBound(ctx context.Context) error { return s.awaitFlag(ctx, &s.bound) }

// awaitFlag waits until one of the session's flags is set.
func (s *Session) awaitFlag(ctx context.Context, flag *bool) error {
	for {
		s.e.mu.Lock()
		if *flag {
			s.e.mu.Unlock()
			return nil
		}
		changed := s.whenEased()
		s.e.mu.Unlock()
		if err := s.await(ctx, changed); err != nil {
			return err
		}
	}
}

func (s *Session) whenEased() <-chan struct{} {
	if s.eased == nil {
		s.eased = make(chan struct{})
	}
	return s.eased
}

func (s *Session) ease() {
	if s.eased != nil {
		close(s.eased)
		s.eased = nil
	}
}

func (s *Session) await(ctx context.Context, event <-chan struct{}) error {
	select {
	case <-event:
		return nil
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// schedule puts the session in line for its connection. The caller holds e.mu.
func (s *Session) schedule() {
	if s.bound && !s.waiting && s.queue.len() > 0 {
		s.waiting = true
		s.conn.ready.push(s)
		s.conn.wake()
	}
}

// Respond answers a request, unless the request declines that response.
func (s *Session) Respond(request *msrp.Frame, code int) {
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	if !s.closed.Load() && s.conn != nil {
		s.conn.respond(request, code, s.self)
	}
}

// Report sends a REPORT ahead of any queued SEND. The session supplies its paths.
func (s *Session) Report(f msrp.Frame) {
	f.TID = msrp.NewTID(f.Body)
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	if !s.closed.Load() && s.conn != nil {
		f.ToPath, f.FromPath = s.outbound, s.inbound
		s.conn.writeControl(&f)
	}
}

// Connect opens the connection and binds it, if negotiation made this end the
// active one. It does not wait.
func (s *Session) Connect() {
	if s.active {
		s.connect(true)
	}
}

// reconnect gives a second chance to a session that took a connection which the peer was
// just closing, as its own last session there had ended. It reports whether this is such a one.
func (s *Session) reconnect() bool {
	e := s.e
	e.mu.Lock()
	c, retries := s.conn, s.borrows && !s.bound && !s.closed.Load() && e.ctx.Err() == nil
	if retries {
		delete(c.sessions, s)
		if e.dialed[c.target] == c {
			delete(e.dialed, c.target)
		}
		if len(c.sessions) == 0 && c.ctx.Err() == nil {
			c.finish()
		}
		s.conn, s.borrows = nil, false
		e.unbound++
	}
	e.mu.Unlock()
	if retries {
		s.connect(false)
	}
	return retries
}

func (s *Session) connect(first bool) {
	bind := newJob(s, new(msrp.EmptySend()), func(code int) {
		if code == msrp.StatusNoSession && s.reconnect() {
			return
		}
		if code != msrp.StatusOK {
			s.bindingFailed(code)
			return
		}
		s.e.mu.Lock()
		defer s.e.mu.Unlock()
		s.markBound()
	})
	bind.cost, bind.timeout = 0, patience
	e := s.e
	e.mu.Lock()
	defer e.mu.Unlock()
	if s.closed.Load() || e.ctx.Err() != nil || s.conn != nil {
		return
	}
	to := s.target()
	c := e.dialed[to]
	if s.borrows = c != nil && first; c == nil {
		c = e.newConn(to)
		e.dialed[to] = c
		e.workers.Go(c.dial)
	}
	c.attach(s)
	c.writeControl(c.begin(bind))
	c.sent(bind, time.Now())
}

// bindingFailed ends the session, unless it is a persistent one that no communication waits for.
// Its peer may take a connection only during a communication.
func (s *Session) bindingFailed(code int) {
	s.e.mu.Lock()
	idle := s.persistent && s.setup == nil
	s.e.mu.Unlock()
	if idle {
		s.Disconnect()
		return
	}
	s.Fail(fmt.Errorf("the binding SEND got %d", code))
}

// markBound lets queued SENDs go. The caller holds e.mu.
func (s *Session) markBound() {
	if !s.closed.Load() && !s.bound && s.conn != nil {
		s.bound = true
		s.stopSetup()
		s.schedule()
		s.ease()
	}
}

func (s *Session) stopSetup() {
	if s.setup != nil {
		s.setup.Stop()
		s.setup = nil
	}
}
