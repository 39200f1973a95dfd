// Package msrpio runs MSRP sessions over sockets: negotiation, binding, shared
// connections, transactions and their timers. What a message means is left to
// the role above it.
package msrpio

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/internal/workers"
)

// DefaultTimeout is the transaction timer of RFC 4975.
const DefaultTimeout = 30 * time.Second

const (
	// patience bounds set-up, an unbound connection and a write that makes no progress.
	patience = 30 * time.Second
	// linger bounds how long a connection outlives its last session.
	linger = time.Second
	// maxConnections bounds the connections that an endpoint holds.
	maxConnections = 500_000
)

// ErrClosed is the cause of a session that was ended on purpose.
var ErrClosed = errors.New("the MSRP session is closed")

// Config describes an Endpoint.
type Config struct {
	Host        transport.Host
	Certificate tls.Certificate
	// Trust verifies a server whose SDP has no fingerprint. Nil means the system's roots.
	Trust *x509.CertPool
	// Timeout is the transaction timer. Zero means DefaultTimeout.
	Timeout time.Duration
	// Streamed is a media type whose long chunks are handed on in pieces, as if they had been interrupted.
	Streamed string
	// MaxChunk, if not zero, is the most that goes in one chunk: msrp.MaxUninterruptible or less.
	// A SEND that is longer than that is cut.
	MaxChunk int
	// ResumeTLS has a connection resume an earlier TLS 1.2 session with the same peer, which needs no public-key operation.
	ResumeTLS bool
}

// Endpoint owns a TCP and a TLS listener, and the sessions behind them.
type Endpoint struct {
	config        Config
	plain, secure transport.Listener
	// plainURI and secureURI are those of the listeners, without a session. fingerprint is that of the certificate.
	plainURI, secureURI msrp.URI
	fingerprint         string
	// tlsSessions is set for Config.ResumeTLS.
	tlsSessions tls.ClientSessionCache
	ctx         context.Context
	cancel      context.CancelCauseFunc
	workers     workers.Pool
	started     time.Time
	// gatherers counts the connections that are read once in each gatherPeriod.
	gatherers atomic.Int32

	// mu guards the endpoint and all of its sessions, connections and jobs.
	// Callbacks never run under it.
	mu       sync.Mutex
	sessions map[string]*Session // by the text of their URI
	unbound  int                 // sessions without a connection
	conns    map[*conn]struct{}
	relay    *behind
	dialed   map[target]*conn
	idle     map[*conn]struct{} // accepted, and kept for an unbound session to use
	// takesStrays says that some session has asked for stray responses.
	takesStrays bool
}

// Listen starts an endpoint on free ports.
func Listen(config Config) (*Endpoint, error) {
	if config.Timeout == 0 {
		config.Timeout = DefaultTimeout
	}
	e := &Endpoint{
		config: config, started: time.Now(), sessions: map[string]*Session{},
		conns: map[*conn]struct{}{}, dialed: map[target]*conn{}, idle: map[*conn]struct{}{},
	}
	accepting := transport.PeerTLS(config.Certificate)
	if config.ResumeTLS {
		accepting.SessionTicketsDisabled, e.tlsSessions = false, tls.NewLRUClientSessionCache(0)
	}
	var err error
	if e.plain, err = config.Host.Listen(transport.MSRP, 0, nil); err != nil {
		return nil, err
	}
	if e.secure, err = config.Host.Listen(transport.MSRP, 0, accepting); err != nil {
		_ = e.plain.Close()
		return nil, err
	}
	e.plainURI, e.secureURI = uriOf(e.plain, false), uriOf(e.secure, true)
	if chain := config.Certificate.Certificate; len(chain) > 0 {
		e.fingerprint = sdp.Fingerprint(chain[0])
	}
	e.ctx, e.cancel = context.WithCancelCause(context.Background())
	e.workers.Go(func() { transport.Serve(e.plain, func(c transport.Conn) { e.accept(c, false) }) })
	e.workers.Go(func() { transport.Serve(e.secure, func(c transport.Conn) { e.accept(c, true) }) })
	return e, nil
}

func uriOf(l transport.Listener, secure bool) msrp.URI {
	at := transport.AddrPort(l.Addr())
	return msrp.URI{TLS: secure, Host: at.Addr().String(), Port: int(at.Port()), Transport: "tcp"}
}

// uri returns that of a listener, without a session.
func (e *Endpoint) uri(secure bool) msrp.URI {
	if secure {
		return e.secureURI
	}
	return e.plainURI
}

// Close ends every session and connection, and waits for their goroutines.
func (e *Endpoint) Close() {
	e.mu.Lock()
	e.cancel(ErrClosed)
	e.workers.Close()
	sessions := make([]*Session, 0, len(e.sessions))
	for _, s := range e.sessions {
		sessions = append(sessions, s)
	}
	e.mu.Unlock()
	_, _ = e.plain.Close(), e.secure.Close()
	for _, s := range sessions {
		s.Close()
	}
	e.workers.Wait()
}

func (e *Endpoint) accept(socket transport.Conn, secure bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ctx.Err() != nil || len(e.conns) >= maxConnections {
		_ = socket.Close()
		return
	}
	c := e.newConn(target{tls: secure})
	c.expireIn(patience)
	e.workers.Go(func() { c.run(socket) })
}

// lookup finds the session that a To-Path names. The caller holds e.mu.
func (e *Endpoint) lookup(toPath string) *Session {
	if s := e.sessions[msrp.FirstURI(toPath)]; s != nil {
		return s
	}
	path, _ := msrp.ParsePath(toPath)
	return e.sessions[path.First().String()]
}

// settled counts a session out of the unbound ones. With none left, nothing can
// claim an idle connection. The caller holds e.mu.
func (e *Endpoint) settled() {
	if e.unbound--; e.unbound > 0 {
		return
	}
	for c := range e.idle {
		c.finish()
	}
}

// sessionsWith is the TLS sessions with one address. crypto/tls would know a peer by its host alone.
type sessionsWith struct {
	tls.ClientSessionCache
	address string
}

func (s sessionsWith) Get(string) (*tls.ClientSessionState, bool) {
	return s.ClientSessionCache.Get(s.address)
}

func (s sessionsWith) Put(_ string, state *tls.ClientSessionState) {
	s.ClientSessionCache.Put(s.address, state)
}
