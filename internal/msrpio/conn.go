package msrpio

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// A connection reads into a small buffer until its traffic fills that, so that
// many quiet sessions cost little.
const (
	smallRead = 2 << 10
	largeRead = 64 << 10
)

var errFingerprint = errors.New("the peer's certificate does not match the fingerprint in its SDP")

// conn is one TCP or TLS connection and the sessions on it.
type conn struct {
	e      *Endpoint
	target target // only tls is set if the connection was accepted
	ctx    context.Context
	cancel context.CancelCauseFunc

	socket      transport.Conn // nil until connected
	certificate []byte
	sessions    map[*Session]struct{}
	expiry      *time.Timer
	closing     bool
	// refused is the latest chunk that got an error before its end.
	refused string
	// known is the reader's: the session of the latest request, which the next is likely to be for too.
	known *Session
	// knownAt is how many connections that session had left by then.
	knownAt int32
	// gathers is the reader's too. It says that the socket is read once in each gatherPeriod.
	gathers bool

	gathering
	writer
	transactions
}

// newConn registers a connection. The caller holds e.mu.
func (e *Endpoint) newConn(to target) *conn {
	c := &conn{e: e, target: to, sessions: map[*Session]struct{}{}}
	c.ctx, c.cancel = context.WithCancelCause(e.ctx)
	e.conns[c] = struct{}{}
	return c
}

func (c *conn) dial() {
	ctx, cancel := context.WithTimeout(c.ctx, patience)
	socket, err := c.e.config.Host.Dial(ctx, transport.MSRP, c.target.address, c.dialingTLS())
	cancel()
	if err != nil {
		c.teardown(err)
		return
	}
	c.run(socket)
}

// dialingTLS returns nil for plain TCP.
func (c *conn) dialingTLS() *tls.Config {
	if !c.target.tls {
		return nil
	}
	secure := transport.PeerTLS(c.e.config.Certificate)
	secure.ServerName = c.target.host // with CEMA, the address that is dialed is another
	if c.target.fingerprint == "" {
		secure.InsecureSkipVerify, secure.RootCAs = false, c.e.config.Trust
	}
	if c.e.tlsSessions != nil {
		secure.SessionTicketsDisabled, secure.MaxVersion, secure.ClientSessionCache = false, tls.VersionTLS12, sessionsWith{c.e.tlsSessions, c.target.address}
	}
	return secure
}

func (c *conn) run(socket transport.Conn) {
	stop := context.AfterFunc(c.ctx, func() { _ = socket.Close() })
	certificate, err := socket.Handshake(c.ctx)
	if err == nil && c.target.tls && c.target.fingerprint != "" && !sdp.MatchesFingerprint(c.target.fingerprint, certificate) {
		err = errFingerprint
	}
	if err == nil {
		c.e.mu.Lock()
		c.socket, c.certificate = socket, certificate
		c.wake()
		c.e.mu.Unlock()
		err = c.read()
	}
	stop()
	_ = socket.Close()
	c.teardown(err)
}

func (c *conn) read() error {
	frames := &reader{c: c, Collector: msrp.Collector{MaxBody: msrp.MaxMessage, OnFrame: c.dispatch, OnGarbage: c.cancel}}
	parser := msrp.Parser{TakeResponse: frames.takeResponse}
	gatherer := transport.GathererOf(c.socket)
	defer c.setGathers(gatherer, false)
	for buffer := make([]byte, smallRead); ; {
		n, err := c.socket.Read(buffer)
		parser.Feed(buffer[:n], frames)
		if err != nil {
			return fmt.Errorf("the MSRP connection ended: %w", err)
		}
		if n == len(buffer) && n < largeRead {
			buffer = make([]byte, 2*n)
		}
		if gatherer != nil {
			c.gatherIfBusy(gatherer)
		}
		c.awaitWriter()
	}
}

// teardown fails whatever still depends on the connection.
func (c *conn) teardown(cause error) {
	c.cancel(cause)
	c.e.mu.Lock()
	c.withdraw()
	delete(c.e.conns, c)
	c.stopTimers()
	sessions := make([]*Session, 0, len(c.sessions))
	for s := range c.sessions {
		sessions = append(sessions, s)
	}
	c.e.mu.Unlock()
	for _, s := range sessions {
		if !s.reconnect() && !s.outlives(c) {
			s.Fail(context.Cause(c.ctx))
		}
	}
}

func (c *conn) stopTimers() {
	for _, t := range []*time.Timer{c.expiry, c.timer} {
		if t != nil {
			t.Stop()
		}
	}
}

func (c *conn) dispatch(f *msrp.Frame) {
	if f.IsResponse() {
		c.complete(f)
		return
	}
	s, code := c.admit(f)
	switch {
	case code == msrp.StatusOK && (f.Method == msrp.Send || f.Method == msrp.Report):
		s.onRequest(f)
		if c.knows(s) {
			return
		}
		c.e.mu.Lock()
		if s.conn == c {
			c.known, c.knownAt = s, s.moves.Load()
		}
		if !s.active { // only now, so that the response to the binding SEND goes first
			s.markBound()
		}
		c.e.mu.Unlock()
	case code == msrp.StatusOK:
		s.Respond(f, msrp.StatusUnknownMethod)
	case code != 0:
		c.e.mu.Lock()
		c.respond(f, code, msrp.FirstURI(f.ToPath))
		c.e.mu.Unlock()
	}
}

// knows reports whether a session is that of the latest request, and is still on the connection.
func (c *conn) knows(s *Session) bool { return c.known == s && c.knownAt == s.moves.Load() }

// admit finds the session of a request and binds it if need be (RFC 4975
// section 5.4). Code 0 means that the request is dropped.
func (c *conn) admit(f *msrp.Frame) (*Session, int) {
	if s := c.known; s != nil && c.knows(s) && f.ToPath == s.inbound && f.FromPath != "" && !s.closed.Load() && c.ctx.Err() == nil {
		return s, msrp.StatusOK
	}
	e := c.e
	e.mu.Lock()
	s := e.lookup(f.ToPath)
	known := s != nil && s.conn == c
	e.mu.Unlock()
	switch {
	case f.ToPath == "" || f.FromPath == "" || c.ctx.Err() != nil:
		return nil, 0
	case s == nil:
		return nil, msrp.StatusNoSession
	case !known && s.awaitFlag(c.ctx, &s.negotiated) != nil: // an active answerer can outrun its own answer
		return nil, msrp.StatusNoSession
	case !samePath(f.ToPath, s.inbound), !known && s.secure != c.target.tls:
		return nil, msrp.StatusNoSession
	case known:
		return s, msrp.StatusOK
	}
	var ended completions
	defer ended.run()
	e.mu.Lock()
	if s.persistent && !s.active && s.conn != c { // the end of its last connection may not have been read yet
		s.unbind(&ended)
	}
	code := msrp.StatusOK
	switch {
	case s.closed.Load() || c.closing:
		code = msrp.StatusNoSession
	case s.conn != nil || s.active:
		code = msrp.StatusBoundElsewhere
	case c.certificate != nil && !c.isRelay() && s.peerFingerprint != "" && !sdp.MatchesFingerprint(s.peerFingerprint, c.certificate):
		code = 0
	default:
		c.attach(s)
	}
	alone := len(c.sessions) == 0
	e.mu.Unlock()
	if code == 0 {
		s.Fail(errFingerprint)
		if alone {
			c.cancel(errFingerprint)
		}
	}
	return s, code
}

func samePath(a, b string) bool {
	if a == b {
		return true
	}
	pathA, _ := msrp.ParsePath(a)
	pathB, _ := msrp.ParsePath(b)
	return slices.Equal(pathA, pathB)
}

// The methods below are called with e.mu held.

func (c *conn) attach(s *Session) {
	s.conn = c
	c.sessions[s] = struct{}{}
	delete(c.e.idle, c)
	c.e.settled()
}

// detach removes a closed session. An accepted connection is kept a moment
// while a session is unbound, because the peer may be about to reuse it.
func (c *conn) detach(s *Session, ended *completions) {
	delete(c.sessions, s)
	c.abandon(s, ended)
	switch {
	case len(c.sessions) > 0 || c.closing || c.isRelay():
	case c.target.address == "" && c.e.unbound > 0:
		c.e.idle[c] = struct{}{}
		c.expireIn(linger)
	default:
		c.finish()
	}
}

// finish closes the connection once its last responses are written.
func (c *conn) finish() {
	c.withdraw()
	c.expireIn(linger)
	if c.socket == nil {
		c.cancel(ErrClosed)
	}
	c.wake()
}

// withdraw keeps new sessions off the connection.
func (c *conn) withdraw() {
	c.closing = true
	delete(c.e.idle, c)
	if c.e.dialed[c.target] == c {
		delete(c.e.dialed, c.target)
	}
}

// expireIn closes the connection after a time, unless it has a session by then.
func (c *conn) expireIn(d time.Duration) {
	if c.expiry != nil {
		c.expiry.Stop()
	}
	c.expiry = time.AfterFunc(d, func() {
		c.e.mu.Lock()
		defer c.e.mu.Unlock()
		if len(c.sessions) == 0 {
			c.withdraw()
			c.cancel(ErrClosed)
		}
	})
}
