package scenarios

import (
	"context"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

// Clause 12 only says to follow 6.1 and 6.2, so these are scenarios of those
// clauses with the client's leg in a pre-established session.

var _ = clause("12.1 Client in a pre-established session", func() {
	sender, receiver := OriginatingClient.PreEstablished(), TerminatingClient.PreEstablished()
	sendsStandalone(sender)
	transfers(sender, "6.1.1.2.1")
	reassembly(receiver, "6.1.1.3.1/reassemble")

	scenario("in-turn", "sends one message after another over the same connection", sender, covers("6.1.1.2.1/send"), func(ctx context.Context) {
		call := bed.Call(ctx)
		for _, m := range []sut.SDS{Text("Road open"), OfSize(threeChunks)} {
			given(call.Near).To(BeReleased())
			call.Ended()

			call = call.Again(Sending(m))

			expect(call.Near).To(Carry(m))
		}
	})

	scenario("in-turn", "takes one message after another over the same connection", receiver, covers("6.1.1.3.2/render").about(Message), func(ctx context.Context) {
		call := bed.Call(ctx)
		for _, m := range []sut.SDS{Text("Road closed"), Text("Road open"), OfSize(300)} {
			call.Give(m)

			expect(call).To(Deliver(m))
		}
	})

	for i, position := range []Position{OriginatingClient.InSession().PreEstablished(), TerminatingClient.InSession().PreEstablished()} {
		reassembly(position, []string{"6.1.2.2.1", "6.1.2.3.1"}[i]+"/reassemble")

		both := covers("6.1.2.4/send", "6.1.2.6/disposition").and("6.1.2.4/to-path", "6.1.2.5.3/to-path")
		scenario("converse", "sends messages and notifications in the session", position, both, func(ctx context.Context) {
			call, question, reply := bed.Call(ctx), Text("Anyone there?"), Text("On my way")
			question.Request = mcdata.RequestDelivery

			call.Give(question)
			verify("6.1.2.6/disposition", func() { expect(call.NextNotification()).To(Notify()) })

			call.UserSends(reply)
			verify("6.1.2.4/send", func() { expect(call.Near).To(CarryAMessage()) })
		})
	}

	releasesSession(sender)
})

var _ = clause("12.2 Participating function in a pre-established session", func() {
	sizeCheck(OPFToClient.PreEstablished(), "6.2.1.4.3", userLimit)

	for _, position := range Both(OPFToClient, TPFToControlling) {
		position, clause := position.PreEstablished(), position.Pick("6.2.1.4.3", "6.2.2.4.3")
		if position.Side == TPFToControlling.Side {
			clause = position.Pick("6.2.1.5.3", "6.2.2.5.3")
			acknowledging(position, clause)
		}
		forwarding(position, clause, "relay")
		errorForwarding(position, clause)

		scenario("in-turn", "forwards in one communication after another over the same connection", position, covers(clause+"/forward"), func(ctx context.Context) {
			call := bed.Start(ctx)
			for _, m := range []sut.SDS{Text("Road closed"), Text("Road open"), OfSize(threeChunks)} {
				call = call.Again()

				call.Near.Send(m)

				expect(call).To(Deliver(m))
				call.Near.HangUp()
				given(call.Outward[0]).To(BeReleased())
			}
		})

		scenario("after-refusal", "forwards in the next communication after one that was refused", position, covers(clause+"/forward"), func(ctx context.Context) {
			call, m := bed.Start(ctx).AgainAfterARefusal(), Text("Road closed")

			call.Near.Send(m)

			expect(call).To(Deliver(m))
		})
	}

	busy := TPFToControlling.InSession().PreEstablished()
	scenario("second-communication", "keeps a second communication apart from the one in the pre-established session", busy, covers("6.2.2.5.3/forward"), func(ctx context.Context) {
		first := bed.Call(ctx)
		second := first.Beside()

		for i, call := range []*Call{first, second} {
			m := OfSize(100 + i)
			call.Near.Send(m)
			expect(call).To(Deliver(m))
		}
	})

	// In a session the invited client sends too, and the inviting one receives.
	forwarding(TPFToClient.InSession().PreEstablished(), "6.2.2.4.3", "reply")
	forwarding(OPFToControlling.InSession().PreEstablished(), "6.2.2.5.3", "reply")

	releasesSession(OPFToClient.PreEstablished())
})

func releasesSession(position Position) {
	scenario("release", "closes the connection when the pre-established session is released", position, covers("8/connection"), func(ctx context.Context) {
		call := bed.Call(ctx, Holding(Content)) // some roles have a connection only during a communication
		session := call.Session()

		session.HangUp()

		expect(call.Near).To(BeClosed())
	})
}

var _ = clause("12 The path of short data in pre-established sessions", func() {
	collocated := exercises("12.1/procedures", "6.1.1.2.1/send", "6.3.1.3/forward")
	for _, n := range networks {
		cites := collocated
		if n.participating > 0 {
			cites = cites.and("12.2/procedures")
		}
		scenario("end-to-end.pre-established."+n.name, "carries several messages in turn, each way", EndToEnd, cites, func(ctx context.Context) {
			n := bed.Network(ctx, n.participating, n.style)
			alice, bob := n.Sender, n.Others[0]
			for _, user := range []*User{alice, bob} {
				user.Do(sut.Action{Kind: sut.PreEstablish, Communication: "pre-established"})
				user.Reports(sut.Opened)
			}
			for _, pair := range [][2]*User{{alice, bob}, {bob, alice}, {alice, bob}} {
				m := OfSize(threeChunks)

				Network{Sender: pair[0], Target: pair[1].ID}.SendStandalone(m)

				allGet(pair[0], pair[1:], m)
				allEnd(pair[:])
			}
		})
	}
})
