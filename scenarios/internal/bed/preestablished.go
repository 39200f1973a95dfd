package bed

import (
	"context"
	"crypto/rand"
	"slices"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/sut"
)

// A pre-established session is a leg that carries no message. Each communication in it is a
// further leg with the same MSRP URIs. A role may keep one connection for the whole session, or
// have a new one for each communication.

// preEstablish sets up the session between the client and its participating function, whichever of them the role is.
func (c *Call) preEstablish() {
	b := c.b
	if c.User != nil {
		c.session = c.awaitClientSession()
	} else {
		holder, user := c.caller, c.users.subject
		if b.position.Side == catalog.Terminating {
			holder, user = c.callee, c.users.peer
		}
		c.session = holder.newLeg(nil, user, behaviour{secure: c.plan.style.TLS})
		request := sipua.Request{Asserted: user, Session: rand.Text(), Info: mcdata.Info{PreEstablished: true}}
		b.must(c.session.offer(c.contact, request, sdp.FileAttributes{}))
	}
	s := c.session
	s.awaitSetUp()
	c.letSessionConnect()
	if c.User != nil {
		c.User.must(sut.Opened)
	}
}

// letSessionConnect waits for the session's own connection, if there is to be one before any communication.
func (c *Call) letSessionConnect() {
	b, s, learned := c.b, c.session, c.b.config.Learned
	if s.Active {
		b.allow(func() bool { return s.binding != nil || s.unreachable != nil })
		return
	}
	if !learned.connectsPerCommunication(b.position.Role) && !b.allow(s.isBound) {
		learned.setConnectsPerCommunication(b.position.Role)
	}
}

func (c *Call) awaitClientSession() *Leg {
	b := c.b
	c.User.Do(sut.Action{Kind: sut.PreEstablish, Communication: "pre-established"})
	if !b.await(func() bool { return len(c.callee.legs) > 0 }) {
		b.StopAt(Signalling, "no INVITE from the client "+b.inTime()+read(b, c.User.reportedFailure))
	}
	s := read(b, func() *Leg { return c.callee.legs[0] })
	if !s.Request.Info.PreEstablished {
		b.StopAt(Signalling, "the client's INVITE has no pre-established-session-ind")
	}
	return s
}

// sessionOf returns the pre-established session in which an INVITE starts a communication, or nil. The caller holds b.mu.
func (p *peer) sessionOf(in *sipua.Invite) *Leg {
	if !in.IsWithin() {
		return nil
	}
	for _, l := range slices.Backward(p.legs) {
		if l.Request.Info.PreEstablished && l.Request.Session == in.Session {
			return l
		}
	}
	return nil
}

// end returns the tester's end of a session, for a communication in it.
func (l *Leg) end() ownEnd {
	return read(l.peer.b, func() ownEnd { return ownEnd{media: l.Own, uri: l.uri} })
}

// offerWithinSession is offer for a communication in a session.
func (l *Leg) offerWithinSession(request sipua.Request) {
	l.peer.b.update(func() { request.Session, l.Theirs = l.session.Request.Session, l.session.Theirs })
	l.sendInvite(sut.Contact{}, request, l.session.end())
}

// bindWithinSession finds the connection for a communication. The one that the session has will do
// if the role still answers on it. Otherwise the active end of the session opens a new one.
func (l *Leg) bindWithinSession() {
	b, s := l.peer.b, l.session
	open := read(b, func() *connection {
		if l.bound || s.isClosed() {
			return nil
		}
		return s.connection
	})
	if open != nil && l.isAnsweredOn(open) {
		b.advance(func() {
			if l.connection == nil {
				l.connection, l.bound = open, true
			}
		})
		return
	}
	if read(b, func() bool { return s.Active && !l.bound }) {
		l.connectAndBind()
		b.update(func() { s.connection = l.connection })
	}
}

func (l *Leg) isAnsweredOn(c *connection) bool {
	b := l.peer.b
	probe := l.writeOn(c, nil, []msrp.Frame{msrp.EmptySend()})
	ctx, cancel := context.WithTimeout(l.peer.ua.Context(), b.config.Patience/2) // the rest is for a new connection
	defer cancel()
	b.until(ctx, func() bool { return probe.outcome() != 0 || probe.lost() || l.bound })
	return read(b, func() bool {
		probe.givenUp = true
		return probe.outcome() == msrp.StatusOK
	})
}

// followSessionConnection takes the connection of the role's latest request for that of the session. The caller holds b.mu.
func (l *Leg) followSessionConnection(c *connection) {
	session := l.session
	if l.Request.Info.PreEstablished {
		session = l
	}
	if session == nil {
		return
	}
	session.connection = c
	// The binding SEND of a communication may overtake the signalling that starts it.
	if latest := l.peer.bySession[l.uri.Session]; latest.session != nil && !latest.isReleased() {
		latest.connection, latest.bound = c, true
	}
}

func (c *Call) skipIfSessionIsUnused() {
	withClient := c.Near
	if c.User == nil && c.session.peer == c.caller {
		withClient = c.Inward
	} else if c.User == nil {
		withClient = c.Outward[0]
		if c.mayStore() && !read(c.b, c.hasInvited) {
			return // the function has yet to choose
		}
	}
	withClient.awaitSetUp()
	if withClient.session == nil {
		c.b.SkipLegal("the role sets up a session of its own, and leaves the pre-established one unused")
	}
}

// Beside sets up another call for the same user, while this one has the pre-established session. The role may refuse it.
func (c *Call) Beside() *Call {
	next := c.Next(func(p *plan) { p.mayRefuse = true })
	next.session = nil
	return next.Establish()
}

// Session returns the tester's end of the pre-established session.
func (c *Call) Session() *Leg { return c.session }

// Ended waits until the client's user knows that the call is over.
func (c *Call) Ended() {
	if c.User != nil {
		c.User.must(sut.Released)
	}
}
