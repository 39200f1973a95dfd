package bed

import (
	"cmp"
	"context"
	"net/netip"

	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/sut"
)

// Leg is the tester's end of one hop to the role under test.
type Leg struct {
	t *tester
	// User is whom the tester speaks for on this leg.
	User string
	// Own and Theirs are the tester's and the role's SDP.
	Own, Theirs sdp.Media
	// Request is the leg's INVITE, from either side.
	Request sipua.Request
	// within says that the leg is a communication in a pre-established session.
	within bool
	// offered says that the INVITE is the tester's.
	offered bool
	// Active says that the tester is to open the connection.
	Active bool
	uri    msrp.URI
	manner manner

	// Guarded by b.mu.
	dialog   *sipua.Dialog
	refusal  error
	wire     *wire
	bound    bool
	binding  *Sent
	hungUp   bool           // by the role
	used     map[*wire]bool // by the role's requests
	requests []*msrp.Frame
	held     []*msrp.Frame
	chunks   msrp.Assembler
	messages []*Received
	taken    int
}

// manner is how the tester behaves on a leg.
type manner struct {
	setup  string
	secure bool
	// middlebox puts a decoy in the path, and the real address in the c= and m= lines.
	middlebox bool
	edit      func(*sdp.Media)
	keyMgmt   string
	byHand    bool
	share     bool
	// answer returns the status for a SEND, or 0 to hold it unanswered.
	answer func(*msrp.Frame) int
	// take, if set, has every request in the leg's stead, and the means to reply on its connection.
	take func(f *msrp.Frame, reply func([]byte))
}

func (t *tester) newLeg(user string, secure bool, m manner) *Leg {
	at := t.listeners[secure]
	l := &Leg{t: t, User: user, manner: m, used: map[*wire]bool{}}
	l.uri = msrp.URI{TLS: secure, Host: at.Addr().String(), Port: int(at.Port()), Session: msrp.NewID(), Transport: "tcp"}
	if m.middlebox {
		decoy, _ := t.listen(secure) // without one the port is 0, and the scenario inconclusive
		l.uri.Port = int(decoy.Port())
	}
	l.Own = sdp.At(msrp.Path{l.uri})
	l.Own.Port, l.Own.AcceptTypes = int(at.Port()), mcdata.TypeSignalling+" "+mcdata.TypePayload
	if t.b.files {
		l.Own.AcceptTypes = mcdata.TypeSignalling + " " + mcdata.TypeFile
	}
	if secure {
		l.Own.Fingerprint = sdp.Fingerprint(t.certificate.Certificate[0])
	}
	return l
}

func (l *Leg) edit() {
	if l.manner.edit != nil {
		l.manner.edit(&l.Own)
	}
}

// invite offers a leg to the role. The outcome is in the leg's dialog or refusal.
func (t *tester) invite(to sut.Contact, request sipua.Request, user string, m manner) *Leg {
	l := t.newLeg(user, m.secure, m)
	l.Own.Setup, l.Own.Direction = sdp.ActPass, sdp.SendRecv
	l.offered, l.Own.KeyMgmt = true, m.keyMgmt
	if m.setup != "" {
		l.Own.Setup = m.setup
	}
	if request.Info.Type.IsOneWay() {
		l.Own.Direction = sdp.SendOnly
	}
	if request.Info.Type.IsFile() {
		l.Own.File, request.Signalling = t.b.offerFile(user)
	}
	l.edit()
	return l.offer(to, request)
}

func (l *Leg) offer(to sut.Contact, request sipua.Request) *Leg {
	t := l.t
	request.URI, request.Offer = to.URI, l.Own
	t.b.update(func() { l.Request, t.legs = request, append(t.legs, l) })
	t.ua.Go(func() {
		dialog, answer, err := t.ua.Invite(t.ua.Context(), to.Addr, request)
		t.b.update(func() { l.Theirs, l.Active, l.refusal = answer, !l.within && sdp.OffererIsActive(answer), err })
		l.established(dialog)
	})
	return l
}

// accept answers the role's offer, which may be one within a session. known gets
// the leg before the role can use it.
func (t *tester) accept(in *sipua.Invite, m manner, callee string, session *Leg, known func(*Leg)) {
	var l *Leg
	if in.IsWithin() && session != nil {
		l = session.guest(in.Info.RequestURI, m)
	} else {
		l = t.answering(in, m)
	}
	if !in.Focus {
		l.User = callee
	}
	l.Theirs, l.Request = in.Offer, in.Request
	t.b.update(func() {
		t.legs = append(t.legs, l)
		known(l)
	})
	dialog, _ := in.Accept(l.Own, !in.Focus && in.Info.CallingUser != "")
	l.established(dialog)
}

func (t *tester) answering(in *sipua.Invite, m manner) *Leg {
	l := t.newLeg(in.Info.RequestURI, in.Offer.TLS(), m)
	l.Own.Direction, l.Own.Setup, l.Own.File = sdp.Reverse(in.Offer.Direction), sdp.Passive, in.Offer.File.Answer()
	if l.Active = in.Offer.Setup == sdp.Passive || in.Offer.Setup == sdp.ActPass && m.setup == sdp.Active; l.Active {
		l.Own.Setup = sdp.Active
	}
	l.edit()
	return l
}

func (l *Leg) established(dialog *sipua.Dialog) {
	if dialog == nil {
		return
	}
	context.AfterFunc(dialog.Context(), func() {
		l.t.b.update(func() { l.hungUp = context.Cause(dialog.Context()) == sipua.ErrReleasedByPeer }) //nolint:errorlint // never wrapped
	})
	l.t.b.update(func() { l.dialog = dialog })
	if l.Active && !l.manner.byHand && l.connect() == nil {
		bind := l.Write(msrp.EmptySend())
		l.t.b.update(func() { l.binding = bind })
	}
}

// connect opens the leg's connection, without binding it.
func (l *Leg) connect() error {
	w, err := l.connection(l.manner.share)
	l.t.b.update(func() { l.wire = w })
	return err
}

func (l *Leg) connection(share bool) (*wire, error) {
	path, err := msrp.ParsePath(l.Theirs.Path)
	if err != nil {
		return nil, err
	}
	at, _ := netip.ParseAddrPort(path[0].Authority())
	for _, w := range read(l.t.b, func() []*wire { return l.t.wires }) {
		if share && w.dialed && w.at == at {
			return w, nil
		}
	}
	return l.t.dial(path[0])
}

// isBound reports whether messages can flow. The caller holds b.mu.
func (l *Leg) isBound() bool {
	return l.dialog != nil && (l.bound || l.binding != nil && l.binding.outcome() == msrp.StatusOK)
}

// onRequest records a request only after answering it, so that a scenario which
// has seen it cannot overtake the response.
func (l *Leg) onRequest(w *wire, f *msrp.Frame) {
	if l.manner.take != nil {
		l.manner.take(f, func(b []byte) { l.t.send(w, b) })
		l.t.b.update(func() { l.wire, l.bound = cmp.Or(l.wire, w), true })
		return
	}
	code := msrp.StatusOK
	if answer := read(l.t.b, func() func(*msrp.Frame) int { return l.manner.answer }); answer != nil && f.Method == msrp.Send {
		code = answer(f)
	}
	if code != 0 {
		l.respond(w, f, code)
	}
	l.t.b.update(func() {
		if l.wire == nil {
			l.wire, l.bound = w, true
		}
		l.used[w] = true
		if l.requests = append(l.requests, f); code == 0 {
			l.held = append(l.held, f)
		}
		if f.Method == msrp.Send {
			l.assemble(f)
		}
	})
}

func (l *Leg) respond(w *wire, f *msrp.Frame, code int) {
	if f.WantsResponse(code) {
		response := f.Response(code, msrp.FirstURI(l.Own.Path))
		l.t.send(w, response.Append(nil))
	}
}

// assemble joins chunks, and then signalling and data that came in a SEND each.
func (l *Leg) assemble(f *msrp.Frame) {
	m, _ := l.chunks.Add(f)
	if m == nil {
		return
	}
	if l.t.b.files {
		if len(m.Body) > 0 || multipart.MediaType(m.ContentType) == mcdata.TypeFile {
			l.messages = append(l.messages, &Received{File: m.Body, whole: true})
		}
		return
	}
	got := l.t.b.open(m)
	if n := len(l.messages); n > 0 && !l.messages[n-1].whole && got.Signalling == nil {
		last := l.messages[n-1]
		last.Data, last.parts, last.whole = got.Data, append(last.parts, got.parts...), true
		return
	}
	got.whole = got.Signalling == nil || got.Data != nil || multipart.Is(m.ContentType)
	l.messages = append(l.messages, got)
}

// Chunks returns the SENDs with content that have come so far.
func (l *Leg) Chunks() []*msrp.Frame { return read(l.t.b, l.content) }

func (l *Leg) content() (chunks []*msrp.Frame) {
	for _, f := range l.requests {
		if f.Method == msrp.Send && f.Size > 0 {
			chunks = append(chunks, f)
		}
	}
	return chunks
}

// Held waits for a SEND that the tester has left unanswered, and returns it.
func (l *Leg) Held() *msrp.Frame {
	l.t.b.require("a SEND from the role", func() bool { return len(l.held) > 0 })
	return read(l.t.b, func() *msrp.Frame { return l.held[0] })
}

// Answer gives the held SENDs, and all later ones, a status.
func (l *Leg) Answer(code int) {
	var held []*msrp.Frame
	var w *wire
	l.t.b.update(func() { held, l.held, w, l.manner.answer = l.held, nil, l.wire, func(*msrp.Frame) int { return code } })
	for _, f := range held {
		l.respond(w, f, code)
	}
}

// HangUp sends BYE and waits for its response. The connection stays open.
func (l *Leg) HangUp() {
	b := l.t.b
	b.require("an established dialog", func() bool { return l.dialog != nil })
	ctx, cancel := context.WithTimeout(b.ctx, b.config.Patience)
	defer cancel()
	l.dialog.Bye(ctx, "")
}

// Disconnect closes the connection without a word.
func (l *Leg) Disconnect() { _ = l.current().conn.Close() }

func (l *Leg) current() *wire { return read(l.t.b, func() *wire { return l.wire }) }

// isClosed reports whether the role has closed the connection. The caller holds b.mu.
func (l *Leg) isClosed() bool { return l.wire != nil && l.wire.closed }

// Connections returns how many connections the role has sent this leg's requests on.
func (l *Leg) Connections() int { return read(l.t.b, func() int { return len(l.used) }) }
