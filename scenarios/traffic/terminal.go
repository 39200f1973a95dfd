package traffic

import (
	"cmp"
	"context"
	"crypto/tls"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/sut"
)

// terminal is the sockets of many clients. They share a SIP user agent, while each
// opens MSRP connections of its own. A run has a second one for the sample.
type terminal struct {
	*run
	host        transport.Host
	certificate tls.Certificate
	ua          *sipua.UA
	// direct, if set, is the user agent of a server's adapter, which then sends the requests in place of ua.
	direct *sipua.UA
	server sut.Access
	// dialers has host and the further source addresses, which take turns.
	dialers []transport.Host
	dialed  atomic.Uint32
	// listeners are for a peer that insists on connecting, by whether they take TLS.
	listeners map[bool]netip.AddrPort
	tuner     *tuner

	mu        sync.RWMutex
	legs      map[string]*leg // by their session IDs
	shared    map[way]*conn
	templates map[templateKey]*sipua.MessageTemplate
}

func (r *run) newTerminal(host transport.Host) (_ *terminal, err error) {
	t := &terminal{
		run: r, host: host, dialers: []transport.Host{host}, listeners: map[bool]netip.AddrPort{},
		legs: map[string]*leg{}, shared: map[way]*conn{}, templates: map[templateKey]*sipua.MessageTemplate{},
	}
	if t.certificate, err = r.newCertificate("clients", true); err != nil {
		return nil, err
	}
	for secure, config := range map[bool]*tls.Config{false: nil, true: transport.PeerTLS(t.certificate)} {
		l, err := host.Listen(transport.MSRP, 0, config)
		if err != nil {
			return nil, err
		}
		t.listeners[secure] = transport.AddrPort(l.Addr())
		context.AfterFunc(r.ctx, func() { _ = l.Close() })
		r.spawn(func() { transport.Serve(l, t.accept) })
	}
	t.ua, err = sipua.Listen(sipua.Config{Host: host, Identity: "sip:clients@mcdata.example", OnInvite: t.onInvite, OnMessage: t.onMessage, TakesOfferless: true})
	if err != nil {
		return nil, err
	}
	r.closers = append(r.closers, func() error {
		t.ua.Close()
		return nil
	})
	return t, nil
}

func (t *terminal) accept(socket transport.Conn) {
	c := t.newConn(way{})
	c.socket = socket
	if close(c.ready); !t.spawn(c.read) {
		_ = socket.Close()
	}
}

// connect gives a leg its connection, which may still be on its way. One that carries a single
// message has its own: the server may be closing another as that one's last session ends.
func (t *terminal) connect(l *leg, to msrp.URI, fingerprint string) *conn {
	to.Session = ""
	w, share := way{l.user, to, fingerprint, t.stateOf(l.user).doubts.Load()}, l.kind.IsSession() && t.plan.bare == ""
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.shared[w]
	if c == nil || !share {
		if c = t.newConn(w); !t.spawn(c.dial) {
			c.err = errConnection
			close(c.ready)
		}
	}
	if share {
		t.shared[w] = c
	}
	t.attach(l, c)
	return c
}

// attach ties a leg to a connection. The caller holds t.mu.
func (t *terminal) attach(l *leg, c *conn) {
	l.conn.Store(c)
	if c.legs[l] = struct{}{}; t.legs[l.uri.Session] == nil { // it has ended meanwhile
		t.detach(l)
	}
}

// detach closes a connection with its last leg, unless the peer opened it. The caller holds t.mu.
func (t *terminal) detach(l *leg) {
	c := l.conn.Load()
	if c == nil {
		return
	}
	if delete(c.legs, l); len(c.legs) == 0 && c.way.user != nil {
		if t.shared[c.way] == c {
			delete(t.shared, c.way)
		}
		c.finish()
	}
}

// drop ends the legs of a connection that has ended.
func (t *terminal) drop(c *conn, cause error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.shared[c.way] == c {
		delete(t.shared, c.way)
	}
	for l := range c.legs {
		l.end(cause)
	}
}

// legFor finds the leg that a request names, and binds it if it waits for that.
func (t *terminal) legFor(c *conn, f *msrp.Frame) *leg {
	uri := msrp.LastURI(f.ToPath)
	session, _, _ := strings.Cut(uri[strings.LastIndexByte(uri, '/')+1:], ";")
	t.mu.RLock()
	l := t.legs[session]
	t.mu.RUnlock()
	if l != nil && l.conn.Load() == nil && c.way.user == nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.attach(l, c)
		l.markBound()
	}
	return l
}

// addressee returns the terminal's user whom a request is for, or nil.
func (t *terminal) addressee(r sipua.Request) *user {
	u := t.plan.byID[r.Info.RequestURI]
	if u == nil {
		u = t.plan.byID[t.plan.provision.IDOf(cmp.Or(r.Info.RequestURI, r.URI))]
	}
	if u == t.plan.device {
		return nil
	}
	return u
}

var (
	errUnknownUser = &sipua.Refusal{Status: 404, Warning: "141 the user takes no part in this run"}
	errUserAway    = &sipua.Refusal{Status: 480, Warning: "the user is away"}
)

// sendsDirectly reports whether requests now go by the user agent of a server's adapter.
func (t *terminal) sendsDirectly() bool { return t.direct != nil && !t.recordsAllNow() }

// request addresses a user's request to that user's participating function, and says who sends it there.
func (t *terminal) request(u *user, r sipua.Request) (*sipua.UA, netip.AddrPort, sipua.Request) {
	if t.sendsDirectly() {
		r.Asserted = u.id
		home := t.server.Address(&r)
		r.URI = home.URI
		return t.direct, home.Addr, r
	}
	home, _ := t.locate(catalog.Participating, u.id)
	r.URI, r.From = home.URI, t.plan.provision.PublicOf(u.id)
	return t.ua, home.Addr, r
}
