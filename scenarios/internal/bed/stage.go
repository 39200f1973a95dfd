package bed

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/sut"
)

// Stage is the bed of a replay: one role, and a tester on either side of it that
// says only what it is told to. Any number of calls may be open on it, each in a
// goroutine of its own, so nothing here but Bed.Stage ends the scenario.
type Stage struct {
	// Role is the live one.
	Role sut.Instance

	b              *Bed
	contact        sut.Contact
	caller, callee *tester
}

// Staging is what a stage is for.
type Staging struct {
	// User is that of a client.
	User       string
	Collocated bool
	// Octets is how much may be read and recorded, over what any scenario may.
	Octets int
	// Delay is the longest that the tester keeps the role waiting. The role is not held to account for that.
	Delay    time.Duration
	OnInvite func(*sipua.Invite)
	OnEvent  func(sut.Event)
}

// Stage starts the role of the bed's seat. OnInvite may be called before it returns.
func (b *Bed) Stage(ctx context.Context, s *Stage, how Staging) {
	p := b.plan(ctx, nil)
	if p.collocated = how.Collocated; b.seat.Role == catalog.Controlling {
		if e, external := b.config.Declaration.External[catalog.Controlling]; external {
			p.collocated = e.Collocated
		}
	}
	b.files, b.subjectUser, b.collocated, b.received = true, how.User, p.collocated, -int64(how.Octets)
	b.config.Patience += 2 * how.Delay
	b.tap.Allow(how.Octets)
	b.newFolder()
	s.b, s.caller, s.callee = b, b.newTester("sip:caller@tester.example"), b.newTester("sip:callee@tester.example")
	for _, role := range catalog.Roles() {
		b.place(role, s.callee.contact)
	}
	switch b.seat.Role {
	case catalog.Client:
		s.Role, s.contact = b.start(sut.Setup{Role: catalog.Client, Identity: how.User, Style: p.style, Emit: how.OnEvent})
		b.place(catalog.Client, s.contact, how.User)
	case catalog.Participating:
		s.Role, s.contact = b.start(sut.Setup{Role: catalog.Participating, Identity: participatingPSI, Style: p.style})
	default:
		s.Role, s.contact = b.startControlling(p)
	}
	b.update(func() { b.subject, s.callee.onInvite = s.contact, how.OnInvite })
}

// Update changes what waiters look at, under the bed's lock.
func (b *Bed) Update(change func()) { b.update(change) }

// Wait reports whether a condition comes true before ctx ends. It runs under the bed's lock.
func (b *Bed) Wait(ctx context.Context, condition func() bool) bool { return b.until(ctx, condition) }

// Overrun reports whether the role has sent more than there is room for.
func (s *Stage) Overrun() bool {
	return s.b.tap.Full() || read(s.b, func() bool { return s.b.received > maxReceived })
}

// Store puts a file where a client can send it from, until the bed is closed.
func (s *Stage) Store(content []byte) (path string, err error) {
	folder, err := os.MkdirTemp(s.b.folder, "")
	if err != nil {
		return "", err
	}
	path = filepath.Join(folder, "replayed.bin")
	return path, os.WriteFile(path, content, 0o600)
}

// Link is the tester's end of a leg on a stage, for MSRP or for a tunnel.
type Link struct {
	leg    *Leg
	socket transport.Socket
}

// Terms is how the tester takes part in a leg.
type Terms struct {
	Tunnel bool
	// Secure offers TLS, if the role has it.
	Secure bool
	// Active has the tester open the connection, where the choice is its own.
	Active bool
	// Hops is how many URIs its path has. All are at its own address.
	Hops int
	// Describe changes its SDP.
	Describe func(*sdp.Media)
	// OnRequest runs outside the bed's lock, and OnDatagram under it.
	OnRequest  func(f *msrp.Frame, reply func([]byte))
	OnDatagram func([]byte)
}

// Parties says who a call is between. Terminating is for an INVITE that comes from the controlling function.
type Parties struct {
	Type                  mcdata.RequestType
	Caller, Callee, Group string
	Terminating           bool
}

func (t Terms) manner() manner {
	m := manner{byHand: true, take: t.OnRequest}
	if t.Active {
		m.setup = sdp.Active
	}
	return m
}

func (t Terms) link(l *Leg) (k *Link, err error) {
	k = &Link{leg: l}
	if t.Tunnel {
		if k.socket, err = l.t.bind(sut.Style{}.Tunnel(), func(d transport.Datagram) { t.OnDatagram(d.Payload) }); err == nil {
			l.Own = sdp.Tunnel(k.socket.Addr())
		}
		return k, err
	}
	for further := l.uri; len(strings.Fields(l.Own.Path)) < t.Hops; l.Own.Path += " " + further.String() {
		further.Session = msrp.NewID()
	}
	t.Describe(&l.Own)
	return k, nil
}

// Invite offers the role a leg, and does not wait for its answer. known gets the
// link, under the lock, before the role can use it.
func (s *Stage) Invite(p Parties, signalling []byte, t Terms, known func(*Link)) error {
	request := sipua.Request{Asserted: p.Caller, Signalling: signalling, Info: mcdata.Info{Type: p.Type}}
	switch info := &request.Info; {
	case p.Terminating:
		request.Focus, request.Asserted = true, controllingPSI
		info.RequestURI, info.CallingUser, info.CallingGroup = p.Callee, p.Caller, p.Group
	case p.Group != "":
		info.RequestURI, info.ClientID = p.Group, uuid.New().URN()
	default:
		info.Recipient = p.Callee
	}
	if s.b.seat.Role == catalog.Controlling && !s.b.collocated {
		request.Info.CallingUser = p.Caller
	}
	l := s.caller.newLeg(p.Caller, t.Secure && s.b.config.Declaration.Features&catalog.TLS != 0, t.manner())
	l.offered = true
	k, err := t.link(l)
	if err == nil {
		s.b.update(func() { known(k) })
		l.offer(s.contact, request)
	}
	return err
}

// Accept answers the role's offer, and returns when that has its ACK. known is as for Invite.
func (s *Stage) Accept(in *sipua.Invite, t Terms, known func(*Link)) error {
	l := s.callee.answering(in, t.manner())
	k, err := t.link(l)
	if err != nil {
		in.Reject(err)
		return err
	}
	l.Theirs, l.Request = in.Offer, in.Request
	s.b.update(func() {
		s.callee.legs = append(s.callee.legs, l)
		known(k)
	})
	dialog, err := in.Accept(l.Own, !in.Focus && in.Info.CallingUser != "")
	l.established(dialog)
	return err
}

// State is how a link stands.
type State struct {
	Own, Theirs sdp.Media
	// Refusal is why the tester's INVITE failed.
	Refusal error
	// Active says that the tester is to open the connection.
	Established, Active, Connected bool
	// Over is for a leg that either side has released. HungUp and Closed are the role's doing.
	Over, HungUp, Closed bool
}

// State is for a caller who holds the bed's lock.
func (k *Link) State() State {
	l := k.leg
	return State{
		Own: l.Own, Theirs: l.Theirs, Refusal: l.refusal, Established: l.dialog != nil, Active: l.Active && k.socket == nil,
		Connected: l.wire != nil || k.socket != nil, Over: l.dialog != nil && l.dialog.Context().Err() != nil, HungUp: l.hungUp, Closed: l.isClosed(),
	}
}

// Response returns the one to a request of the tester's, or nil. The caller holds the bed's lock.
func (k *Link) Response(tid string) *msrp.Frame {
	if k.leg.wire == nil {
		return nil
	}
	return k.leg.wire.responses[tid]
}

// Connect opens the connection to the role's path, if the bed may send there.
func (k *Link) Connect() error { return k.leg.connect() }

// Send writes octets to the connection, or sends them as a datagram. What the role then does not do is the evidence.
func (k *Link) Send(octets []byte) {
	if k.socket != nil {
		_ = k.socket.Send(octets, k.leg.Theirs.Endpoint())
		return
	}
	k.leg.t.send(k.leg.current(), octets)
}

// HangUp sends BYE on a link that is established, and waits for the response.
func (k *Link) HangUp(ctx context.Context) { k.leg.dialog.Bye(ctx, "") }
