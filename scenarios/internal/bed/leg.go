package bed

import (
	"context"
	"slices"

	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// Leg is the tester's end of one hop to the role under test. A leg that the role
// is to offer exists before its INVITE has come, and each method waits for what it needs.
type Leg struct {
	peer *peer
	// call is nil for a pre-established session, in a replay, and for an INVITE that no call expected.
	call *Call
	// repeats is the call for which such an INVITE tries its user again, if any.
	repeats *Call
	// isLeftOver says that it is for a call of an earlier scenario.
	isLeftOver bool
	// User is whom the tester speaks for on this leg.
	User string
	// offered says that the INVITE is the tester's.
	offered bool
	moves   sipua.Moves
	// bare says that the leg is plain MSRP at a fixed URI, which needs neither SIP nor binding.
	bare bool

	// The rest is guarded by b.mu. A scenario may read the exported fields once the leg is set up.

	// Own and Theirs are the tester's and the role's SDP.
	Own, Theirs sdp.Media
	// Request is the leg's INVITE, from either side.
	Request sipua.Request
	// Active says that the tester is to open the connection.
	Active    bool
	behaviour behaviour
	uri       msrp.URI
	// session is set for a communication in a pre-established session.
	session *Leg
	// tunnel is set for a leg of IP connectivity, which has no MSRP.
	tunnel *tunnelSocket

	// invited says that the role has sent the leg's INVITE.
	invited bool
	dialog  *sipua.Dialog
	// refusal is why the INVITE failed, and unreachable why the tester could not connect.
	refusal, unreachable error
	connection           *connection
	// connectionsBefore is how many connections the peer had before it described the leg.
	connectionsBefore int
	// bound says that a request of the role's has come. binding is the tester's own first request.
	bound   bool
	binding *Sent
	// mayChangeConnection says that a path has moved, after which the role may open a new connection.
	mayChangeConnection bool
	hungUp              bool                 // by the role
	used                map[*connection]bool // by the role's requests

	received
	sent
}

// behaviour is how the tester differs on a leg from a peer that accepts everything.
type behaviour struct {
	setup  string
	secure bool
	// middlebox puts a decoy in the path, and the real address in the c= and m= lines.
	middlebox bool
	edit      func(*sdp.Media)
	keyMgmt   string
	// byHand leaves connecting and binding to the scenario.
	byHand bool
	// share has the tester use a connection that it already has.
	share bool
	// refuse, if set, gives the refusal for an INVITE. Nil from it accepts that INVITE, and status 0 ignores it.
	refuse func() *sipua.Refusal
	// delay, if set, runs before an INVITE is accepted.
	delay func()
	// connectsLate has the tester let a moment pass before it opens the connection.
	connectsLate bool
	// leaves has the tester release the leg as soon as it is set up.
	leaves bool
	// answer returns the status for a SEND, or 0 to hold it unanswered.
	answer func(*msrp.Frame) int
	// take, if set, has every request in the leg's stead, and the means to reply on its connection.
	take func(f *msrp.Frame, reply func([]byte))

	// tunnel, if set, is the socket of a leg for IP connectivity.
	tunnel *transport.Binding
	// otherSource has the tester send datagrams from another port than it receives at.
	otherSource bool
	// takeDatagram, if set, has every datagram in the leg's stead. It runs under b.mu.
	takeDatagram func([]byte)
}

func (p *peer) newLeg(c *Call, user string, how behaviour) *Leg {
	l := &Leg{peer: p, call: c, User: user, behaviour: how, used: map[*connection]bool{}}
	l.moves.OnOffer(l.takeMove)
	return l
}

// The conditions below run under b.mu.

// isSetUp reports whether the leg's dialog has been established.
func (l *Leg) isSetUp() bool { return l.dialog != nil }

// isSettled reports whether the INVITE has its outcome.
func (l *Leg) isSettled() bool { return l.dialog != nil || l.refusal != nil }

// isBound reports whether messages can flow.
func (l *Leg) isBound() bool {
	return l.bare || l.isSetUp() && (l.bound || l.binding != nil && l.binding.outcome() == msrp.StatusOK)
}

// isReleased reports whether either side has ended the dialog.
func (l *Leg) isReleased() bool { return l.isSetUp() && l.dialog.Context().Err() != nil }

// isClosed reports whether the role has closed the connection.
func (l *Leg) isClosed() bool { return l.connection != nil && l.connection.closed }

// isConnectedTo reports whether the role has opened a connection to the address in the tester's SDP.
func (l *Leg) isConnectedTo() bool {
	return slices.ContainsFunc(l.peer.connections[l.connectionsBefore:], func(c *connection) bool { return !c.dialed && int(c.at.Port()) == l.Own.Port })
}

// awaitSetUp waits until the leg's dialog is established, which the scenario depends on.
func (l *Leg) awaitSetUp() {
	b := l.peer.b
	if l.bare {
		return
	}
	if !l.awaitInvitation() {
		l.call.skipIfWaitingForAMember()
		b.StopAt(Signalling, l.call.whyNotInvited(l))
	}
	if !b.await(l.isSettled) {
		l.call.skipIfWaitingForAMember()
		b.StopAt(Signalling, "the INVITE had no final response, or the response had no ACK, "+b.inTime())
	}
	if refusal := read(b, func() error { return l.refusal }); refusal != nil {
		l.call.skipIfRefusalIsLegal(l, refusal)
		b.StopAt(Signalling, refusal.Error())
	}
}

// MustBePassive ends a scenario about the end that opens the connection, if the role has left that to the tester.
func (l *Leg) MustBePassive() {
	l.awaitSetUp()
	if l.Active {
		l.peer.b.NeverArises("the role chose to be passive")
	}
}

// AwaitBound waits until messages can flow, which the scenario depends on.
func (l *Leg) AwaitBound() {
	b := l.peer.b
	l.awaitSetUp()
	l.awaitConnection(func() bool { return l.isBound() || l.whyNotBound() != "" })
	if read(b, l.isBound) {
		return
	}
	b.noteSilence(true)
	if why := read(b, l.whyNotBound); why != "" {
		b.StopAt(Connection, why)
	}
	if read(b, func() bool { return l.Active }) {
		b.StopAt(Connection, "no response to the tester's binding SEND "+b.inTime())
	}
	b.StopAt(Connection, "the role should connect to "+l.uri.Authority()+" and send a SEND, and none came "+b.inTime())
}

// whyNotBound returns what rules out that the leg is ever bound, if anything does. The caller holds b.mu.
func (l *Leg) whyNotBound() string {
	switch {
	case l.unreachable != nil:
		return "the tester has no connection to the role"
	case l.binding == nil:
		return ""
	case l.binding.outcome() > msrp.StatusOK:
		return "the tester's binding SEND got " + statusText(l.binding.outcome())
	case l.binding.outcome() == 0 && l.binding.lost():
		return "the role closed the connection without a response to the binding SEND"
	}
	return ""
}

// HangUp lets the role answer what it has been sent, then sends BYE and waits
// for the response. The connection stays open.
func (l *Leg) HangUp() {
	b := l.peer.b
	l.awaitSetUp()
	if read(b, l.endsUnanswered) { // or else the BYE could overtake it
		l.writeOn(l.current(), nil, []msrp.Frame{msrp.EmptySend()})
	}
	b.allow(func() bool { return !l.awaitsResponses() })
	ctx, cancel := context.WithTimeout(b.ctx, b.config.Patience)
	defer cancel()
	l.dialog.Bye(ctx, "")
}

// Leave is HangUp for a recipient, who does so as soon as the role invites it.
func (l *Leg) Leave() {
	invited := read(l.peer.b, func() bool {
		l.behaviour.leaves = !l.invited
		return l.invited
	})
	if invited {
		l.HangUp()
	}
}

// HasEnded reports whether the leg has been released, or its connection closed.
func (l *Leg) HasEnded() bool {
	return read(l.peer.b, func() bool { return l.isReleased() || l.isClosed() })
}

// Disconnect closes the connection without a word.
func (l *Leg) Disconnect() { _ = l.current().socket.Close() }

func (l *Leg) current() *connection {
	return read(l.peer.b, func() *connection { return l.connection })
}

// Connections returns how many connections the role has sent this leg's requests on.
func (l *Leg) Connections() int { return read(l.peer.b, func() int { return len(l.used) }) }
