package scenarios

import (
	"context"

	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
)

var _ = clause("6.3.1.3, 6.3.2.3 and 7.3.3 Controlling function distributes", func() {
	for _, limit := range []limit{serviceLimit, groupLimit, requestLimit} {
		sizeCheck(CFOriginating, "6.3.1.3", limit)
	}

	for _, position := range Each(CFOriginating) {
		clause := position.Pick("6.3.1.3", "6.3.2.3", "7.3.3")
		forward := covers(clause + "/forward")
		acknowledging(position, clause)
		forwarding(position, clause, "distribute")
		forwardingInFull(position, clause)

		for _, absence := range []struct {
			name   string
			status int
		}{{"declines", 480}, {"never-answers", 0}} {
			scenario("member-"+absence.name, "serves the others when a member's INVITE comes to nothing", position, forward, func(ctx context.Context) {
				call, m := bed.Call(ctx, WithoutOneMember(absence.status)), Text("Road closed")

				call.Near.Send(m)

				expect(call).To(Deliver(m))
			})
		}

		scenario("member-silent", "serves the others when a member answers no SEND", position, forward, func(ctx context.Context) {
			call, m := carrying(ctx, OfSize(threeChunks), InGroupOfThree, HoldingBeyond(Content))
			other := call.Outward[1]
			other.Answer(200)

			call.Near.Send(m)

			expect(other).To(Carry(m))
		})

		scenario("member-gone", "serves the others when a member has left", position, forward, func(ctx context.Context) {
			call, m := bed.Call(ctx, InGroupOfThree), Text("Road closed")
			call.Outward[0].Leave()

			call.Near.Send(m)

			expect(call.Outward[1]).To(Carry(m))
		})
	}

	// In a session any member may send.
	forwarding(CFTerminating.InSession(), "6.3.2.3", "reply")
})
