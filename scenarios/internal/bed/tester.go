package bed

import (
	"context"
	"crypto/tls"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/sut"
)

// maxReceived bounds what the testers of one bed read. A role that sends more is cut off.
const maxReceived = 8 << 20

// tester stands in for whatever is on one side of the role under test.
type tester struct {
	b           *Bed
	host        transport.Host
	certificate tls.Certificate
	ua          *sipua.UA
	contact     sut.Contact
	listeners   map[bool]netip.AddrPort // by whether they take TLS

	// Guarded by b.mu.
	onInvite      func(*sipua.Invite)
	legs          []*Leg
	wires         []*wire
	notifications []mcdata.Notification // those that came by SIP MESSAGE
	reports       []mbms.Report
	// onAnnouncement reports whether the scenario has use for one.
	onAnnouncement func(sipua.Request) bool
	// taken counts the octets of MSRP that have been read. Reading pauses at intake, unless that is zero.
	taken, intake int
}

// wire is one of the tester's MSRP connections.
type wire struct {
	conn transport.Conn
	// at is the listener that took it, or else the address dialed.
	at     netip.AddrPort
	dialed bool
	write  sync.Mutex

	// Guarded by b.mu.
	frames    []*msrp.Frame // all that have come, in order
	responses map[string]*msrp.Frame
	closed    bool
}

func (b *Bed) newTester(identity string) *tester {
	t := &tester{b: b, listeners: map[bool]netip.AddrPort{}}
	t.host, t.certificate, _ = b.newHost(false)
	var err error
	t.ua, err = sipua.Listen(sipua.Config{
		Host: t.host, Identity: identity, Transport: b.config.Style.SIPTransport(), OnMessage: t.onMessage,
		OnInvite: func(in *sipua.Invite) {
			if handle := read(b, func() func(*sipua.Invite) { return t.onInvite }); handle != nil {
				handle(in)
			} else {
				in.Reject(&sipua.Refusal{Status: 486})
			}
		},
	})
	b.must(err)
	b.closers = append(b.closers, func() error {
		t.ua.Close()
		return nil
	})
	t.ua.Serve()
	t.contact = sut.Contact{URI: identity, Addr: t.ua.Addr()}
	t.listenAnew()
	return t
}

// listenAnew gives the legs that follow other ports, and so other connections.
func (t *tester) listenAnew() {
	for _, secure := range []bool{false, true} {
		at, err := t.listen(secure)
		t.b.must(err)
		t.listeners[secure] = at
	}
}

func (t *tester) tlsConfig(secure bool) *tls.Config {
	if secure {
		return transport.PeerTLS(t.certificate)
	}
	return nil
}

func (t *tester) listen(secure bool) (netip.AddrPort, error) {
	l, err := t.host.Listen(transport.MSRP, 0, t.tlsConfig(secure))
	if err != nil {
		return netip.AddrPort{}, err
	}
	at := transport.AddrPort(l.Addr())
	context.AfterFunc(t.ua.Context(), func() { _ = l.Close() })
	t.ua.Go(func() { transport.Serve(l, func(c transport.Conn) { t.serve(&wire{conn: c, at: at}) }) })
	return at, nil
}

func (t *tester) dial(to msrp.URI) (*wire, error) {
	ctx, cancel := context.WithTimeout(t.ua.Context(), t.b.config.Patience)
	defer cancel()
	c, err := t.host.Dial(ctx, transport.MSRP, to.Authority(), t.tlsConfig(to.TLS))
	if err != nil {
		return nil, err
	}
	w := &wire{conn: c, at: transport.AddrPort(c.RemoteAddr()), dialed: true}
	t.serve(w)
	return w, nil
}

func (t *tester) serve(w *wire) {
	w.responses = map[string]*msrp.Frame{}
	t.b.update(func() { t.wires = append(t.wires, w) })
	if !t.ua.Go(func() { t.read(w) }) {
		_ = w.conn.Close()
	}
}

// read never closes first after a release, so that it can see whether the role does.
func (t *tester) read(w *wire) {
	defer context.AfterFunc(t.ua.Context(), func() { _ = w.conn.Close() })()
	var parser msrp.Parser
	frames := &msrp.Collector{MaxBody: maxReceived, OnFrame: func(f *msrp.Frame) { t.onFrame(w, f) }, OnGarbage: func(error) {}}
	for buffer, flooded := make([]byte, 16<<10), false; !flooded && t.when(func() bool { return t.intake == 0 || t.taken < t.intake }); {
		n, err := w.conn.Read(buffer)
		parser.Feed(buffer[:n], frames)
		t.b.update(func() {
			t.taken, t.b.received = t.taken+n, t.b.received+int64(n)
			flooded = t.b.received > maxReceived
		})
		if err != nil {
			break
		}
	}
	_ = w.conn.Close()
	t.b.update(func() { w.closed = true })
}

func (t *tester) onFrame(w *wire, f *msrp.Frame) {
	var l *Leg
	t.b.update(func() {
		if w.frames = append(w.frames, f); f.IsResponse() {
			w.responses[f.TID] = f
		} else {
			l = t.legFor(w, f)
		}
	})
	if l != nil {
		l.onRequest(w, f)
	}
}

// when waits, away from the scenario's own goroutine, for a condition or the end of the bed.
func (t *tester) when(condition func() bool) bool { return t.b.until(t.ua.Context(), condition) }

// legFor goes by To-Path. A wrong one is for the judge to find, so the latest
// leg that could be meant takes the request instead.
func (t *tester) legFor(w *wire, f *msrp.Frame) (likely *Leg) {
	to, _ := msrp.ParsePath(f.ToPath)
	for _, l := range slices.Backward(t.legs) {
		if l.uri.Session == to.First().Session {
			return l
		}
		if likely == nil && (l.wire == w || l.wire == nil && !w.dialed) {
			likely = l
		}
	}
	return likely
}

// send ignores a failure: what the role then does not do is the evidence.
func (t *tester) send(w *wire, b []byte) {
	if w == nil {
		return
	}
	w.write.Lock()
	defer w.write.Unlock()
	_ = w.conn.SetWriteDeadline(time.Now().Add(t.b.config.Patience))
	_, _ = w.conn.Write(b)
}

func (t *tester) onMessage(request sipua.Request) error {
	if request.Usage.Family != "" {
		t.onUsage(request)
		return nil
	}
	n, _, err := mcdata.ParseNotification(request.Signalling)
	if err != nil {
		return errors.Join(&sipua.Refusal{Status: 400}, err)
	}
	if n.Disposition != mcdata.FileAccepted && n.Disposition != mcdata.FileDeferred { // those are no matter of the media plane
		t.b.update(func() { t.notifications = append(t.notifications, n) })
	}
	return nil
}

// accepted counts the connections that roles have opened to the tester. The caller holds b.mu.
func (t *tester) accepted() int {
	n := 0
	for _, w := range t.wires {
		if !w.dialed {
			n++
		}
	}
	return n
}
