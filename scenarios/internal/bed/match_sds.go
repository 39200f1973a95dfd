package bed

import (
	"slices"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/sut"
)

// NextSDS returns the next message on the leg, which the scenario depends on.
func (l *Leg) NextSDS() *Received {
	m := l.next()
	if m != nil && m.Signalling == nil {
		// It may follow in a SEND of its own. The wire check can miss it only once the leg has ended.
		if !l.peer.b.await(func() bool { return l.hasWholeMessage() || l.isClosed() }) {
			l.HangUp()
			l.peer.b.allow(l.isClosed)
		}
	}
	if m == nil || m.Signalling == nil || m.Data == nil {
		l.peer.b.Inconclusive("a message that can be decoded", "none "+l.peer.b.inTime())
	}
	return m
}

// NextNotification returns the client's next notification: in the session, or
// by SIP MESSAGE after a standalone SDS or a file. It is nil if none comes.
func (c *Call) NextNotification() *mcdata.Notification {
	if c.b.position.IsSession() {
		if m := c.Near.next(); m != nil {
			return m.Notification
		}
		return nil
	}
	return c.NextSIPNotification()
}

// NextSIPNotification returns the next one that comes by SIP MESSAGE, or nil.
func (c *Call) NextSIPNotification() (n *mcdata.Notification) {
	c.b.await(func() bool {
		if t := c.callee; n == nil && len(t.notifications) > 0 {
			n, t.notifications = &t.notifications[0], t.notifications[1:]
		}
		return n != nil
	})
	return n
}

// Notify matches a *mcdata.Notification with one of some dispositions, or with any if none is given.
func Notify(want ...mcdata.Disposition) Matcher {
	expected := "a notification"
	if len(want) > 0 {
		expected = "the notification " + want[0].String()
	}
	return matchField("Notification type", expected, func(n *mcdata.Notification) (bool, string) {
		if n == nil {
			return false, "none in time that can be decoded"
		}
		return want == nil || slices.Contains(want, n.Disposition), n.Disposition.String()
	})
}

func (l *Leg) carries(want sut.SDS) (bool, string) {
	m := l.next()
	if m == nil {
		return false, l.noMessage()
	}
	return m.is(want)
}

func (l *Leg) noMessage() string {
	b := l.peer.b
	if l.call != nil && !read(b, func() bool { return l.invited || l.offered }) {
		return l.call.whyNotInvited(l)
	}
	return "no whole message on the leg of " + l.User + " " + b.inTime()
}

// Carry matches a *Leg on which the next message has the payloads of m.
func Carry(m sut.SDS) Matcher {
	return matchField(contentField, "the whole message, unchanged", func(l *Leg) (bool, string) { return l.carries(m) })
}

// CarryBeforeItsRelease is Carry for a leg that the role may release before it has a connection.
func CarryBeforeItsRelease(m sut.SDS) Matcher {
	return matchField(DeliveredField, "the whole message, which has had its 200", func(l *Leg) (bool, string) {
		l.awaitSetUp()
		l.peer.b.allow(func() bool { return l.isBound() || l.hungUp || l.whyNotBound() != "" })
		if read(l.peer.b, func() bool { return l.hungUp && l.connection == nil }) {
			return false, "the function releases the leg of " + l.User + " before that user has connected"
		}
		return l.carries(m)
	})
}

// Deliver matches a *Call in which a message sent at the position reaches the user,
// or every leg beyond a server.
func Deliver(m sut.SDS) Matcher {
	return matchField(DeliveredField, "the whole message delivered, unchanged", func(c *Call) (bool, string) {
		if c.User != nil {
			return c.User.sees(m)
		}
		for _, l := range c.Beyond() {
			if ok, actual := l.carries(m); !ok {
				return false, actual
			}
		}
		return true, ""
	})
}

func (u *User) sees(m sut.SDS) (bool, string) {
	if u.b.files {
		return u.getsFile(m)
	}
	m = u.lookFor(m)
	event := u.Next(sut.Rendered)
	if event == nil {
		return false, "nothing shown to " + u.ID + " " + u.b.inTime()
	}
	return comparePayloads(event.Message.Payloads, m.Payloads)
}

// See matches a *User who is shown a message next.
func See(m sut.SDS) Matcher {
	return match("the whole message shown, unchanged", func(u *User) (bool, string) { return u.sees(m) })
}

// Happen matches an *sut.Event that came, and is of a kind.
func Happen(kind sut.EventKind) Matcher {
	return match("the client to report "+string(kind), func(e *sut.Event) (bool, string) {
		if e == nil {
			return false, "nothing in time"
		}
		return e.Kind == kind, string(e.Kind) + " " + e.Reason
	})
}

// EndWithout hangs up, and matches a *Call in which the client has reported none
// of some events by the time it reports the release.
func EndWithout(kinds ...sut.EventKind) Matcher {
	return match("no "+string(kinds[0])+" event", func(c *Call) (bool, string) {
		c.Near.HangUp()
		u := c.User
		u.watch(kinds...)
		c.b.require("the client to report the release", func() bool {
			return u.find(kinds...) >= 0 || slices.ContainsFunc(u.unread, func(e sut.Event) bool {
				return e.Kind == sut.Released && e.Communication == c.name
			})
		})
		if read(c.b, func() int { return u.find(kinds...) }) < 0 {
			return true, ""
		}
		return false, "the client reports " + string(u.Next(kinds...).Kind)
	})
}

// DeliverNothing hangs up, and matches a *Call in which no further message has
// been delivered by the time the release has gone through.
func DeliverNothing() Matcher {
	return matchField(DeliveredField, "no message delivered", func(c *Call) (bool, string) {
		if c.User != nil {
			kinds := []sut.EventKind{sut.Rendered, sut.ToApplication}
			if c.b.files {
				kinds = []sut.EventKind{sut.FileReceived}
			}
			ok, _ := EndWithout(kinds...).Match(c)
			return ok, "the client delivers one"
		}
		if c.plan.group && c.b.position.IsSession() { // which goes on without the sender
			user, delivers := c.deliversBefore(Text("End"))
			return !delivers, "a whole one on the leg of " + user
		}
		c.Near.HangUp()
		if c.mayStore() && !c.b.position.IsBare() && !read(c.b, c.hasInvited) {
			if user, delivers := c.deliversLater(); delivers {
				return false, "a whole one on the leg of " + user
			}
		}
		for _, l := range c.Beyond() {
			isUnused := read(c.b, func() bool { return c.abandoned && !l.invited })
			if !isUnused && !l.endsWithoutMessage() {
				return false, "a whole one on the leg of " + l.User
			}
		}
		return true, ""
	})
}

// CarryNoMessage hangs up, and matches a *Leg on which no further message has
// come by the time the role closes it.
func CarryNoMessage() Matcher {
	return matchField(contentField, "no message sent", func(l *Leg) (bool, string) {
		l.HangUp()
		return l.endsWithoutMessage(), "the role sends one"
	})
}

func (l *Leg) endsWithoutMessage() bool {
	b, arrived := l.peer.b, func() bool { return len(l.messages) > l.taken }
	l.awaitSetUp()
	if l.session != nil { // the connection may stay
		b.require("the call released", l.isReleased)
		l.Probe()
	} else if !b.allow(func() bool { return arrived() || l.isClosed() }) {
		// The connection may be kept for others. After a BYE, a whole wait is proof enough.
		b.require("the call released", l.isReleased)
	}
	return !read(b, arrived)
}

// InviteNobody matches a *Call whose client reports a failure instead of sending an INVITE.
func InviteNobody() Matcher {
	return match("no INVITE", func(c *Call) (bool, string) {
		invited := c.hasInvited
		c.User.watch(sut.Failed)
		c.b.allow(func() bool { return invited() || c.User.find(sut.Failed) >= 0 })
		return !read(c.b, invited), "an INVITE"
	})
}

// AnyMessage waits for the next whole message, whatever it holds, and reports whether one came.
func (l *Leg) AnyMessage() bool { return l.next() != nil }

// CarryAMessage matches a *Leg on which a whole message comes, whatever it holds.
func CarryAMessage() Matcher {
	return match("a whole message", func(l *Leg) (bool, string) { return l.AnyMessage(), l.noMessage() })
}

// CarryAnotherMessage is CarryAMessage that leaves the message for the next step.
func CarryAnotherMessage() Matcher {
	return eventually("a whole message", "none", (*Leg).hasWholeMessage)
}

// StartAMessage matches a *Leg on which some content comes.
func StartAMessage() Matcher {
	return match("a SEND with content", func(l *Leg) (bool, string) {
		b := l.peer.b
		return l.awaitInvitation() && b.await(func() bool { return len(l.content()) > 0 }), "none " + b.inTime()
	})
}
