package traffic

import (
	"context"
	"crypto/tls"
	"errors"
	"strconv"
	"sync"
	"time"

	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

const (
	// maxQueued bounds the octets that wait for one connection, and maxAllQueued for all of them.
	maxQueued    = 32 << 20
	maxAllQueued = 256 << 20
	// A connection's buffers are small until its traffic fills them, so that many quiet ones cost little.
	smallBuffer = 2 << 10
	largeBuffer = 256 << 10
	// usualHead is room for all of a frame but its body.
	usualHead = 384
	// A connection is busy from busyFrames reads in a tick, while each then has as many frames and is not bulk.
	busyFrames      = 3
	largestGathered = 16 << 10
	// linger bounds the wait for a connection's last octets to be taken.
	linger = time.Second
)

var (
	errConnection  = errors.New("the MSRP connection ended")
	errFingerprint = errors.New("the certificate does not match the fingerprint in the SDP")
)

// smallBuffers has the first read buffers of connections that have ended. Most carry only one message.
var smallBuffers = sync.Pool{New: func() any { return new([smallBuffer]byte) }}

func status(code int) string { return strconv.Itoa(code) + " " + msrp.StatusText(code) }

// way is where a user connects. That user's held sessions with the same way share a connection.
type way struct {
	user        *user
	to          msrp.URI // without a session
	fingerprint string
	// doubts is that of the user's state when the connection was opened.
	doubts int32
}

// conn is an MSRP connection. Nothing that queues a frame ever waits for the peer.
type conn struct {
	t *terminal
	// way has no user if the connection was accepted.
	way way
	// ready is closed once socket or err is set.
	ready  chan struct{}
	socket transport.Conn
	err    error
	// legs is guarded by the terminal.
	legs map[*leg]struct{}

	mu              sync.Mutex
	out, spare      []byte
	writing, closed bool
	// waiting has the transactions that are not of a message.
	waiting map[string]chan *msrp.Frame

	// The rest is the reader's.
	body   []byte
	now    time.Time
	frames int
}

func (t *terminal) newConn(w way) *conn {
	return &conn{t: t, way: w, ready: make(chan struct{}), legs: map[*leg]struct{}{}}
}

func (c *conn) dial() {
	t := c.t
	ctx, cancel := context.WithTimeout(t.ctx, t.timeout)
	defer cancel()
	var secure *tls.Config
	if c.way.to.TLS {
		if secure = transport.PeerTLS(t.certificate); c.way.fingerprint == "" {
			secure.InsecureSkipVerify, secure.RootCAs, secure.ServerName = false, t.trust, c.way.to.Host
		}
	}
	c.socket, c.err = t.dialers[t.dialed.Add(1)%uint32(len(t.dialers))].Dial(ctx, transport.MSRP, c.way.to.Authority(), secure)
	if c.err == nil && secure != nil && c.way.fingerprint != "" {
		if presented, _ := c.socket.Handshake(ctx); !sdp.MatchesFingerprint(c.way.fingerprint, presented) {
			_, c.err = c.socket.Close(), errFingerprint
		}
	}
	if close(c.ready); c.err != nil {
		_ = t.causeOf(c.err) // a recipient's failure to connect is counted nowhere else
		t.drop(c, c.err)
		return
	}
	cancel()
	c.read()
}

// read takes a busy connection's frames once a tick. Waking for each would cost more than the peer spends on it.
func (c *conn) read() {
	defer c.t.countConnection()()
	stop := context.AfterFunc(c.t.ctx, c.abort)
	var parser msrp.Parser
	hurried, paused := 0, false
	small := smallBuffers.Get().(*[smallBuffer]byte)
	defer smallBuffers.Put(small)
	for buffer := small[:]; ; {
		n, err := c.socket.Read(buffer)
		before := c.now
		c.now, c.frames = time.Now(), 0
		if parser.Feed(buffer[:n], c); err != nil {
			break
		}
		if hurried++; c.now.Sub(before) > tick/busyFrames && (!paused || c.frames < busyFrames) {
			hurried = 0
		}
		if paused = hurried >= busyFrames && n < len(buffer) && n < largestGathered; paused {
			transport.Gather(c.socket, tick)
		}
		if n == len(buffer) && n < largeBuffer {
			buffer = make([]byte, 2*n)
		}
	}
	stop()
	c.abort()
	c.t.drop(c, errConnection)
}

// countConnection counts one in, and returns the function that counts it out.
func (r *run) countConnection() (closed func()) {
	open := r.connections.Add(1)
	for most := r.mostConnections.Load(); open > most && !r.mostConnections.CompareAndSwap(most, open); {
		most = r.mostConnections.Load()
	}
	return func() { r.connections.Add(-1) }
}

// Body implements msrp.Handler.
func (c *conn) Body(f *msrp.Frame, piece []byte) {
	if f.Size <= msrp.MaxMessage {
		c.body = append(c.body, piece...)
	}
}

// End implements msrp.Handler.
func (c *conn) End(f *msrp.Frame) {
	if f.Body, c.frames = c.body, c.frames+1; f.IsResponse() {
		c.onResponse(f)
	} else if l := c.t.legFor(c, f); l != nil {
		l.onRequest(c, f, arrival{now: c.now})
	} else {
		c.respond(f, msrp.StatusNoSession, msrp.FirstURI(f.ToPath))
	}
	if c.body = c.body[:0]; cap(c.body) > largeBuffer {
		c.body = nil
	}
}

// Garbage implements msrp.Handler.
func (c *conn) Garbage(error) { c.abort() }

func (c *conn) onResponse(f *msrp.Frame) {
	t := c.t
	if n, own := t.numberIn(f.TID); own {
		if m := t.ledger.answered(n, f.Code, c.now); m != nil && t.plan.isEndpoint() {
			t.ledger.arrived(m.draw, arrival{at: t.plan.device, intact: true, now: c.now})
		}
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if waiter := c.waiting[f.TID]; waiter != nil {
		waiter <- new(*f)
		delete(c.waiting, f.TID)
	}
}

// ask sends a leg's request that is no message, and waits for its response.
func (c *conn) ask(ctx context.Context, l *leg, f *msrp.Frame) (*msrp.Frame, error) {
	waiter := make(chan *msrp.Frame, 1)
	c.mu.Lock()
	if c.waiting == nil {
		c.waiting = map[string]chan *msrp.Frame{}
	}
	c.waiting[f.TID] = waiter
	c.mu.Unlock()
	c.queue(f)
	response, err := awaitOn(ctx, l, waiter)
	if err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiting, f.TID)
	}
	return response, err
}

func (c *conn) respond(request *msrp.Frame, code int, self string) {
	if request.WantsResponse(code) {
		response := request.Response(code, self)
		c.queue(&response)
	}
}

// isUp reports whether the connection has been made.
func (c *conn) isUp() bool {
	select {
	case <-c.ready:
		return c.err == nil
	default:
		return false
	}
}

// hasRoom reports whether a further message may be queued.
func (c *conn) hasRoom() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.out) < maxQueued && c.t.queued.Load() < maxAllQueued
}

// queue drops a frame if the connection has ended, or is so far behind that even responses find no room.
func (c *conn) queue(f *msrp.Frame) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := len(c.out)
	if c.closed || before > 2*maxQueued || c.t.queued.Load() > 2*maxAllQueued {
		return
	}
	if c.out == nil { // in one allocation
		c.out = make([]byte, 0, usualHead+len(f.Body))
	}
	c.out = f.Append(c.out)
	c.t.queued.Add(int64(len(c.out) - before))
	if !c.writing {
		c.writing = c.t.spawn(c.write)
	}
}

// write runs only while there is output. What is queued during one write goes in the next.
func (c *conn) write() {
	for batch := []byte(nil); ; {
		c.mu.Lock()
		if batch != nil && cap(batch) <= largeBuffer {
			c.spare = batch[:0]
		}
		if c.writing = len(c.out) > 0; !c.writing {
			if c.closed {
				defer c.abort()
			}
			c.mu.Unlock()
			return
		}
		batch, c.out, c.spare = c.out, c.spare, nil
		c.mu.Unlock()
		_, err := c.socket.Write(batch)
		if c.t.queued.Add(-int64(len(batch))); err != nil {
			c.abort()
		}
	}
}

// finish closes the connection once its last responses are written.
func (c *conn) finish() {
	c.t.spawn(func() {
		if <-c.ready; c.err != nil {
			return
		}
		c.mu.Lock()
		idle := !c.writing
		c.closed = true
		c.mu.Unlock()
		if idle {
			c.abort()
		} else {
			_ = c.socket.SetDeadline(time.Now().Add(linger))
		}
	})
}

func (c *conn) abort() {
	c.mu.Lock()
	c.t.queued.Add(-int64(len(c.out)))
	c.closed, c.out = true, nil
	c.mu.Unlock()
	_ = c.socket.Close()
}
