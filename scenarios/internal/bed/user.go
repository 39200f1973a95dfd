package bed

import (
	"errors"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/sut"
)

// maxEvents bounds what is kept of a client that will not stop talking.
const maxEvents = 50_000

// User is the person at a client.
type User struct {
	ID      string
	b       *Bed
	client  sut.Instance
	contact sut.Contact
	// communication is the session or the tunnel that the user is in, end to end.
	communication string
	// next is the message that a person is to send as soon as the session that is being started is up.
	next *sut.SDS
	// unread holds the events that no step has taken yet. Guarded by b.mu.
	unread []sut.Event
}

func (b *Bed) startClient(setup sut.Setup) *User {
	u := &User{ID: setup.Identity, b: b}
	setup.Role = catalog.Client
	if setup.Emit == nil {
		setup.Emit = u.onEvent
	}
	u.client, u.contact = b.start(setup)
	b.update(func() { b.byHand = b.byHand || !u.isAutomated() })
	b.setRoute(catalog.Client, u.contact, u.ID)
	return u
}

func (u *User) onEvent(e sut.Event) {
	u.b.update(func() {
		if len(u.unread) >= maxEvents {
			return
		}
		e.Message.Payloads = u.b.withoutAddition(e.Message.Payloads)
		u.unread = append(u.unread, e)
		u.noteEvent(e)
		if e.Kind != sut.PacketReceived && e.Kind != sut.Listening {
			u.b.progress++
		}
	})
}

// Starts has the user start a communication with a user or a group, and returns its name.
// A standalone SDS or a file is m.
func (u *User) Starts(kind mcdata.RequestType, target string, m sut.SDS) string {
	a := sut.Action{Communication: uuid.NewString(), Target: target}
	switch {
	case kind.IsFile():
		a.Kind, a.File, a.Message = sut.SendFile, u.b.writeFile(m), sut.SDS{Request: m.Request}
	case kind.IsStandalone():
		a.Kind, a.Message = sut.SendStandalone, u.forMediaPlane(m)
	case kind.IsSession():
		a.Kind, a.Next = sut.OpenSession, u.next
	default:
		a.Kind = sut.OpenTunnel
	}
	u.Do(a)
	return a.Communication
}

// Sends has the user send a message in the session that Network.OpenSession has opened.
func (u *User) Sends(m sut.SDS) {
	u.Do(sut.Action{Kind: sut.Send, Communication: u.communication, Message: m})
}

// Leaves has the user release that session, or the tunnel.
func (u *User) Leaves() { u.Do(sut.Action{Kind: sut.Release, Communication: u.communication}) }

// LeavesUnlessReleased is Leaves for a session that the server may be releasing at the same moment.
func (u *User) LeavesUnlessReleased() {
	_ = u.client.Do(u.b.ctx, sut.Action{Kind: sut.Release, Communication: u.communication}) // which fails if the server came first
}

// IsOwedNotifications reports whether an end-to-end scenario can wait for them. Outside a session they go by
// SIP MESSAGE. When a product's server passes those on, if at all, is a matter of signalling-sds alone.
func (u *User) IsOwedNotifications() bool {
	external := u.b.config.Declaration.External
	_, hasParticipating := external[catalog.Participating]
	_, hasControlling := external[catalog.Controlling]
	return u.communication != "" || u.b.byMessage || !hasParticipating && !hasControlling
}

// TunnelEnd returns the end of the tunnel that Network.OpenTunnel has opened.
func (u *User) TunnelEnd() End { return u.Application(u.communication) }

// Reports waits for an event that an end-to-end scenario depends on. A step that fails there
// blames nobody: the wire checks say whose fault it was.
func (u *User) Reports(kind sut.EventKind) sut.Event {
	expected := "the client to report " + string(kind)
	event := u.Next(kind, sut.Failed)
	switch {
	case event == nil:
		u.b.Inconclusive(expected, "nothing "+u.b.inTime())
	case event.Kind == sut.Failed && strings.HasPrefix(event.Reason, sipRefusal):
		u.b.StopAt(Signalling, event.Reason)
	case event.Kind != kind:
		u.b.Inconclusive(expected, string(event.Kind)+" "+event.Reason)
	}
	return *event
}

// sipRefusal starts the reason of a failure event for a call that was refused, by the exec protocol.
const sipRefusal = "SIP "

// Do performs an action.
func (u *User) Do(a sut.Action) {
	if a.Kind.HasMessage() {
		u.b.needRoom(a.Message)
		u.b.update(func() { u.b.latest = a.Message })
	}
	u.check(u.client.Do(u.b.ctx, a), "the client to take the action "+string(a.Kind))
}

func (u *User) check(err error, expected string) {
	switch {
	case errors.Is(err, sut.ErrUnsupported):
		u.b.Skip(err.Error())
	case err != nil:
		u.b.Inconclusive(expected, err.Error())
	}
}

// watch has a client that does not report by itself looked at. If it returns
// true, whatever has happened is among the events.
func (u *User) watch(kinds ...sut.EventKind) bool {
	watched, ok := u.client.(sut.Watched)
	if !ok || read(u.b, func() int { return u.find(kinds...) }) >= 0 {
		return false
	}
	asked, err := watched.Watch(u.b.ctx, kinds, read(u.b, func() sut.SDS { return u.b.latest }))
	u.check(err, "the client to be watched")
	return asked
}

// MustBeAutomated skips a scenario that needs more than a person can read off a screen.
func (u *User) MustBeAutomated() {
	if !u.isAutomated() {
		u.b.Skip("it needs an upper tester that reports by the exec protocol")
	}
}

// SkipFurtherTryByHand ends a scenario that tries a rule in one more way, if a person operates the client. The
// other scenarios of the rule then decide, so that more scenarios cost a person neither steps nor coverage.
func (u *User) SkipFurtherTryByHand() {
	if u != nil && !u.isAutomated() {
		u.b.SkipLegal("it tries a rule in one more way, which is left out when a person operates the client")
	}
}

func (u *User) isAutomated() bool {
	watched, ok := u.client.(sut.Watched)
	return !ok || watched.Automated()
}

// reportedFailure returns what the client has said went wrong, to follow a sentence. The caller holds b.mu.
func (u *User) reportedFailure() string {
	if i := u.find(sut.Failed); i >= 0 {
		return "; the client reports: " + u.unread[i].Reason
	}
	return ""
}

// Reads opens a received message.
func (u *User) Reads(m sut.SDS) { u.Do(sut.Action{Kind: sut.Read, Message: m}) }

// find returns the index of the first unread event of some kinds. The caller holds b.mu.
func (u *User) find(kinds ...sut.EventKind) int {
	return slices.IndexFunc(u.unread, func(e sut.Event) bool { return slices.Contains(kinds, e.Kind) })
}

// Next waits for an event of one of some kinds, and takes it. It is nil if none comes.
func (u *User) Next(kinds ...sut.EventKind) (event *sut.Event) {
	asked := u.watch(kinds...)
	u.b.await(func() bool {
		if i := u.find(kinds...); i >= 0 && event == nil {
			event = new(u.unread[i])
			u.unread = slices.Delete(u.unread, i, i+1)
		}
		return event != nil || asked
	})
	u.b.noteSilence(event == nil)
	return event
}

// forget drops the unread events of a kind, so that the next one is about what follows.
func (u *User) forget(kind sut.EventKind) {
	u.b.update(func() { u.unread = slices.DeleteFunc(u.unread, func(e sut.Event) bool { return e.Kind == kind }) })
}

func (u *User) must(kind sut.EventKind) sut.Event {
	event := u.Next(kind)
	if event == nil {
		u.b.Inconclusive("the client to report "+string(kind), "that did not happen "+u.b.inTime())
	}
	return *event
}

// Shown waits for a message to be rendered, which the scenario depends on.
func (u *User) Shown() sut.Event { return u.must(sut.Rendered) }
