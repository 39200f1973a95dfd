package scenarios

import (
	"context"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

// networks are the arrangements of servers that are tried end to end.
var networks = []struct {
	name          string
	participating int
	style         Option
}{
	{"relaying", 2, Relaying},
	{"anchoring", 3, Anchoring},
	{"one-function", 1, Preferring(func(s *sut.Style) { s.SIPOverUDP = true })},
	{"collocated", 0, Relaying},
	{"ipv6", 2, OverIPv6},
}

var _ = clause("5.1.1 The path of short data", func() {
	standalone := exercises("5.1.1/client-sends", "6.1.1.2.1/send", "6.3.1.3/forward")
	relayed := standalone.and("6.2.1.4.3/forward", "6.2.1.5.3/forward")
	session := exercises("5.1.1/client-sends", "6.1.2.4/send", "6.3.2.3/forward")
	relayedSession := session.and("6.2.2.4.3/forward", "6.2.2.5.3/forward")

	for _, network := range networks {
		standalone, session := standalone, session
		if network.participating > 0 {
			standalone, session = relayed, relayedSession
		}
		for kind, target := range []Option{OneToOne, InGroup} {
			name := targetKinds[kind] + "." + network.name
			start := func(ctx context.Context) (alice *User, others []*User, to string) {
				n := bed.Network(ctx, network.participating, network.style, target)
				return n.Sender, n.Others, n.Target
			}
			scenario("end-to-end.standalone."+name, "carries a standalone SDS and its notifications", EndToEnd, standalone, func(ctx context.Context) {
				alice, others, target := start(ctx)
				m := OfSize(threeChunks)
				m.Request = mcdata.RequestDelivery

				alice.Do(sut.Action{Kind: sut.SendStandalone, Communication: "sds", Target: target, Message: m})

				allGet(alice, others, m)
				allEnd(append(others, alice))
			})
			scenario("end-to-end.session."+name, "carries messages, replies and notifications in a session", EndToEnd, session, func(ctx context.Context) {
				alice, others, target := start(ctx)
				alice.Do(sut.Action{Kind: sut.OpenSession, Communication: "session", Target: target})
				sessions := map[*User]string{}
				for _, user := range append([]*User{alice}, others...) {
					sessions[user] = next(user, sut.Opened).Communication
				}
				question, reply := OfSize(threeChunks), Text("On my way")
				question.Request = mcdata.RequestDelivery

				alice.Do(sut.Action{Kind: sut.Send, Communication: sessions[alice], Message: question})
				allGet(alice, others, question)
				bob := others[0]
				bob.Do(sut.Action{Kind: sut.Send, Communication: sessions[bob], Message: reply})
				allGet(bob, append([]*User{alice}, others[1:]...), reply)

				for _, user := range others {
					user.Do(sut.Action{Kind: sut.Release, Communication: sessions[user]})
				}
				allEnd(append(others, alice))
			})
		}
	}

	collocated := covers("5.1.1/collocated")
	scenario("collocated.serves", "serves clients itself", CFOriginating, collocated, func(ctx context.Context) {
		call, m := bed.Call(ctx, Collocated), Text("Road closed")

		expect(call.Near.Send(m)).To(BeAccepted())
		expect(call).To(Deliver(m))
	})

	scenario("collocated.user-size", "makes the participating function's size check", CFOriginating, collocated.and("6.2.1.4.3/user-size", "6.2.1.4.3/refuse"), func(ctx context.Context) {
		call := bed.Call(ctx, Collocated, BoundBy(UserLimit))
		expect(call.Near.Send(call.AtLimit())).To(BeAccepted())

		call = call.Again()
		expect(call.Near.Send(call.OverLimit())).To(BeRefusedWith(403))
	})
})

// End to end, a step that fails blames nobody: the wire checks say whose fault it was.

func next(user *User, kind sut.EventKind) *sut.Event {
	event := user.Next(kind, sut.Failed)
	if event != nil && event.Kind == sut.Failed && strings.HasPrefix(event.Reason, "SIP ") {
		bed.Inconclusive(SetUp, event.Reason)
	}
	given(event).To(Happen(kind))
	return event
}

func allGet(sender *User, recipients []*User, m sut.SDS) {
	next(sender, sut.Sent)
	for _, user := range recipients {
		given(user).To(See(m))
		if m.Request != mcdata.RequestNone {
			next(sender, sut.Notified)
		}
	}
}

func allEnd(users []*User) {
	for _, user := range users {
		given(user.Next(sut.Released)).To(Happen(sut.Released))
	}
}
