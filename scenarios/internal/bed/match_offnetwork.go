package bed

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/sut"
)

// UserSends has the user send a message to the target.
func (a *OffNetworkLink) UserSends(m sut.SDS) {
	a.User.Do(sut.Action{Kind: sut.SendOffNetwork, Communication: uuid.NewString(), Target: a.Target, Message: m})
}

// UserSendsToPeer has the user send a message one-to-one, and returns the datagrams that come of it.
func (a *OffNetworkLink) UserSendsToPeer(m sut.SDS) Copies {
	a.User.Do(sut.Action{Kind: sut.SendOffNetwork, Communication: uuid.NewString(), Target: a.Peer, Message: m})
	return Copies{a, func(h heard) bool { return !h.multicast }, "a message to one user"}
}

// Send sends the client a message some times over.
func (a *OffNetworkLink) Send(m sut.SDS, times int) {
	a.b.update(func() { a.b.latest = m })
	message := mcdata.OffNetwork{Group: a.group, Data: mcdata.Data{Payloads: m.Payloads}, Signalling: &mcdata.Signalling{
		Time: time.Now(), Conversation: m.Conversation, Message: m.ID, Request: m.Request, Sender: a.Peer,
	}}
	if a.group == "" {
		message.Recipient = a.User.ID
	}
	a.Write(message, times)
}

// Write sends the client a datagram some times over.
func (a *OffNetworkLink) Write(m mcdata.OffNetwork, times int) {
	datagram, err := m.Marshal()
	for ; times > 0 && err == nil; times-- {
		err = a.socket.Send(datagram, a.to)
	}
	a.b.must(err)
}

// Copies is the datagrams of one kind that the client sends.
type Copies struct {
	a     *OffNetworkLink
	match func(heard) bool
	what  string
}

// Messages returns the copies of the client's messages.
func (a *OffNetworkLink) Messages() Copies {
	return Copies{a, func(h heard) bool { return h.Signalling != nil && h.multicast == (a.group != "") }, "the message"}
}

// CopiesOf returns those of one of the client's messages.
func (a *OffNetworkLink) CopiesOf(m mcdata.OffNetwork) Copies {
	return Copies{a, func(h heard) bool { return h.Signalling != nil && h.Signalling.Message == m.Signalling.Message }, "the message"}
}

// MessagesOtherThan returns the copies of the client's messages, but for one.
func (a *OffNetworkLink) MessagesOtherThan(m mcdata.OffNetwork) Copies {
	return Copies{a, func(h heard) bool { return h.Signalling != nil && h.Signalling.Message != m.Signalling.Message }, "another message"}
}

// Datagrams returns all that comes to the address of the target, whatever it holds.
func (a *OffNetworkLink) Datagrams() Copies {
	return Copies{a, func(h heard) bool { return h.multicast == (a.group != "") }, "any content"}
}

// Unreadable returns the datagrams that have a layout other than the one that is known.
func (a *OffNetworkLink) Unreadable() Copies {
	return Copies{a, func(h heard) bool { return h.Signalling == nil && h.Notification == nil }, "another layout"}
}

// Notifications returns the copies of the client's notifications with some dispositions, or with any.
func (a *OffNetworkLink) Notifications(of ...mcdata.Disposition) Copies {
	return Copies{a, func(h heard) bool {
		return h.Notification != nil && (of == nil || slices.Contains(of, h.Notification.Disposition))
	}, "the notification"}
}

// NotificationsAbout returns the copies of the client's notifications about one message.
func (a *OffNetworkLink) NotificationsAbout(m sut.SDS) Copies {
	return Copies{a, func(h heard) bool { return h.Notification != nil && h.Notification.Message == m.ID }, "the notification"}
}

// all is for a caller who holds b.mu.
func (c Copies) all() []heard {
	return slices.DeleteFunc(slices.Clone(c.a.heard), func(h heard) bool { return !c.match(h) })
}

// Count returns how many have come so far.
func (c Copies) Count() int { return len(read(c.a.b, c.all)) }

// First waits for the first copy. Both of its messages are nil if none comes.
func (c Copies) First() mcdata.OffNetwork {
	if !c.a.b.await(func() bool { return len(c.all()) > 0 }) {
		return mcdata.OffNetwork{}
	}
	return read(c.a.b, c.all)[0].OffNetwork
}

// Come matches Copies of which one comes.
func Come() Matcher {
	return match("a datagram at port 8809 of the right address", func(c Copies) (bool, string) {
		return c.a.b.await(func() bool { return len(c.all()) > 0 }), "none with " + c.what + " " + c.a.b.inTime()
	})
}

// Settled waits until the client has had the time to send every copy, and more, and returns how many came.
func (c Copies) Settled(r sut.Repetition) int {
	b := c.a.b
	b.awaitFor(b.config.Patience+time.Duration(r.Limit)*r.Interval, func() bool { return len(c.all()) >= r.Limit })
	// Only its timer can show that a client has stopped.
	b.awaitFor(4*r.Interval+b.config.Patience/200, func() bool { return len(c.all()) > r.Limit+1 })
	return c.Count()
}

// BeSpacedBy matches Copies that are repeated, and no faster than a timer allows.
// From a time before the first was sent, no delay on the way can fail them. With the zero
// time it counts from the first one's arrival, and no delay before that can pass them.
func BeSpacedBy(r sut.Repetition, since time.Time) Matcher {
	return match(fmt.Sprintf("a copy each %s", r.Interval), func(c Copies) (bool, string) {
		all := read(c.a.b, c.all)
		if len(all) < min(2, r.Limit) {
			return false, fmt.Sprintf("%d in all", len(all))
		}
		took := all[len(all)-1].at.Sub(cmp.Or(since, all[0].at))
		return took >= time.Duration(len(all)-1)*r.Interval*3/4, fmt.Sprintf("%d within %s", len(all), took.Round(time.Microsecond*100))
	})
}

// BeSilent matches an *OffNetworkLink in which the client sends no message, though it has had the time.
func BeSilent() Matcher {
	return match("no message sent", func(a *OffNetworkLink) (bool, string) {
		sent := func() bool { return len(a.Datagrams().all()) > 0 }
		a.User.watch(sut.Failed)
		a.b.await(func() bool { return sent() || a.User.find(sut.Failed) >= 0 })
		return !a.b.awaitFor(2*a.Timers.Message.Interval, sent), "the client sends it"
	})
}
