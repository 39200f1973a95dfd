package sipua

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/transport"
)

const (
	// writeTimeout bounds a write. Its deadline is moved at most once in deadlineStep, as that costs a timer.
	writeTimeout = 30 * time.Second
	deadlineStep = time.Second
)

// flow is one port of the UA, with the connections that belong to it. A P-CSCF knows a user
// by the address and port that registered, so each user who registers may need one.
type flow struct {
	ua   *UA
	addr netip.AddrPort
	// host and hostPort are addr as each Via and each Contact has it.
	host, hostPort string
	listener       transport.Listener
	// packets is nil for a user's flow that has no use for UDP.
	packets net.PacketConn
	// owner is the public identity of that user.
	owner string

	// Guarded by ua.mu, and keyed by the peer's address. A channel is closed when its dial has ended.
	streams map[netip.AddrPort]*stream
	dialing map[netip.AddrPort]chan struct{}
}

// link is a way from a flow to one peer. No message is split between writes.
type link interface {
	send(sip.Message) error
	flow() *flow
	transport() Transport
	local() netip.AddrPort
	remote() netip.AddrPort
	// open is false once a connection has ended.
	open() bool
}

var encodingBuffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// write records a message before it goes, so that no reply can come before it.
func write(l link, m sip.Message, to func([]byte) (int, error)) error {
	b := encodingBuffers.Get().(*bytes.Buffer)
	defer encodingBuffers.Put(b)
	b.Reset()
	m.StringWrite(b)
	l.flow().ua.record(true, l, m, b.Bytes())
	_, err := to(b.Bytes())
	return err
}

type datagrams struct {
	from *flow
	peer netip.AddrPort
}

func (d datagrams) flow() *flow            { return d.from }
func (d datagrams) transport() Transport   { return UDP }
func (d datagrams) local() netip.AddrPort  { return d.from.addr }
func (d datagrams) remote() netip.AddrPort { return d.peer }
func (d datagrams) open() bool             { return true }

func (d datagrams) send(m sip.Message) error { return write(d, m, d.write) }

func (d datagrams) write(b []byte) (int, error) {
	return d.from.packets.WriteTo(b, net.UDPAddrFromAddrPort(d.peer))
}

type stream struct {
	from   *flow
	socket transport.Conn
	peer   netip.AddrPort
	dialed bool
	// ended is done once the connection is closed.
	ended context.Context
	end   context.CancelFunc
	// serving counts the requests from it that are being served. heard says that a message has come since the last look.
	serving atomic.Int32
	heard   atomic.Bool
	outbox  outbox
	// deadlineAt is when the deadline for writes was last set, as the time since opened.
	opened     time.Time
	deadlineAt atomic.Int64
}

func (s *stream) flow() *flow            { return s.from }
func (s *stream) local() netip.AddrPort  { return transport.AddrPort(s.socket.LocalAddr()) }
func (s *stream) remote() netip.AddrPort { return s.peer }
func (s *stream) open() bool             { return s.ended.Err() == nil }

func (s *stream) transport() Transport {
	if s.from.ua.config.Transport == TLS {
		return TLS
	}
	return TCP
}

func (s *stream) send(m sip.Message) error {
	if !s.open() {
		return net.ErrClosed
	}
	return write(s, m, s.write)
}

func (s *stream) write(b []byte) (int, error) {
	age, setAt := time.Since(s.opened), time.Duration(s.deadlineAt.Load())
	if setAt == 0 || age-setAt > deadlineStep {
		_ = s.socket.SetWriteDeadline(s.opened.Add(age + writeTimeout))
		s.deadlineAt.Store(int64(age))
	}
	n, err := s.socket.Write(b)
	if err != nil { // a part of a message may have gone
		s.end()
	}
	return n, err
}

func (ua *UA) tls() *tls.Config {
	if ua.config.Transport == TLS {
		return ua.config.TLS
	}
	return nil
}

// listen opens a flow. For port 0 it finds one that is free for both TCP and UDP.
func (ua *UA) listen(port uint16, owner string) (f *flow, err error) {
	f = &flow{ua: ua, owner: owner, streams: map[netip.AddrPort]*stream{}, dialing: map[netip.AddrPort]chan struct{}{}}
	for range 20 {
		f.listener, err = ua.config.Host.Listen(transport.SIP, port, ua.tls())
		if err != nil {
			return nil, err
		}
		f.addr = transport.AddrPort(f.listener.Addr())
		f.host, f.hostPort = f.addr.Addr().String(), f.addr.String()
		if owner != "" && ua.config.Transport != UDP {
			return f, nil
		}
		f.packets, err = ua.config.Host.ListenPacket(f.addr.Port())
		if err == nil {
			return f, nil
		}
		_ = f.listener.Close()
	}
	return nil, err
}

func (f *flow) serve() {
	if f.packets != nil {
		f.ua.Go(f.readPackets)
	}
	f.ua.Go(func() { transport.Serve(f.listener, func(c transport.Conn) { f.newStream(c, false) }) })
}

func (f *flow) close() {
	_ = f.listener.Close()
	if f.packets != nil {
		_ = f.packets.Close()
	}
}

func (f *flow) readPackets() {
	for buffer := make([]byte, maxMessage); ; {
		n, from, err := f.packets.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // some systems report an earlier send's ICMP error here
			continue
		}
		message := bytes.TrimLeft(buffer[:n], "\r\n")
		if len(message) > 0 { // and is no keep-alive
			f.ua.receive(message, datagrams{f, transport.AddrPort(from)}, time.Now())
		}
	}
}

func (f *flow) newStream(socket transport.Conn, dialed bool) *stream {
	ua := f.ua
	s := &stream{from: f, socket: socket, peer: transport.AddrPort(socket.RemoteAddr()), dialed: dialed, opened: time.Now()}
	s.ended, s.end = context.WithCancel(ua.ctx)
	s.heard.Store(true)
	ua.mu.Lock()
	room := dialed || len(f.streams) < maxStreams
	if room {
		f.streams[s.peer] = s
	}
	ua.mu.Unlock()
	started := room && ua.Go(s.read)
	if !started {
		s.end()
		_ = socket.Close()
	}
	return s
}

// linkTo returns a link to an address. Over TCP or TLS that is an open connection, or a new one.
func (f *flow) linkTo(ctx context.Context, to netip.AddrPort, over Transport) (link, error) {
	ua := f.ua
	if over == UDP && f.packets != nil {
		return datagrams{f, to}, nil
	}
	ua.mu.Lock()
	for f.dialing[to] != nil { // a second connection would be another port to a P-CSCF
		dialed := f.dialing[to]
		ua.mu.Unlock()
		select {
		case <-dialed:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		ua.mu.Lock()
	}
	if s := f.streams[to]; s != nil && s.open() {
		ua.mu.Unlock()
		return s, nil
	}
	f.dialing[to] = make(chan struct{})
	ua.mu.Unlock()
	defer func() {
		ua.mu.Lock()
		defer ua.mu.Unlock()
		close(f.dialing[to])
		delete(f.dialing, to)
	}()
	ctx, cancel := context.WithTimeout(ctx, transactionTime)
	defer cancel()
	defer context.AfterFunc(ua.ctx, cancel)()
	socket, err := ua.config.Host.Dial(ctx, transport.SIP, to.String(), ua.tls())
	if err != nil {
		return nil, err
	}
	return f.newStream(socket, true), nil
}

// HangUp closes the connections that the UA opened, for a peer that is about to restart.
func (ua *UA) HangUp() {
	ua.mu.Lock()
	defer ua.mu.Unlock()
	for _, f := range ua.flows {
		for _, s := range f.streams {
			if s.dialed {
				s.end()
			}
		}
	}
}

// closeIdleStreams closes the connections of others that belong to nobody, once no message has come
// for between one and two times Config.IdleTimeout. A keep-alive or a part of a message is no message.
func (ua *UA) closeIdleStreams() {
	ticker := time.NewTicker(ua.config.IdleTimeout)
	defer ticker.Stop()
	for {
		select {
		case <-ua.ctx.Done():
			return
		case <-ticker.C:
		}
		ua.mu.Lock()
		used := ua.linksInUse()
		for _, s := range ua.main.streams {
			heard := s.heard.Swap(false)
			if !heard && !s.dialed && !used[s] && s.serving.Load() == 0 {
				s.end()
			}
		}
		ua.mu.Unlock()
	}
}

// linksInUse returns the links of the dialogs, registrations and open transactions. The caller holds ua.mu.
func (ua *UA) linksInUse() map[link]bool {
	used := map[link]bool{}
	for _, d := range ua.dialogs {
		used[d.origin.link] = true
	}
	for _, tx := range ua.clients {
		used[tx.over] = true
	}
	for _, s := range ua.subscribers {
		for _, b := range s.bindings {
			used[b.origin.link] = true
		}
	}
	return used
}
