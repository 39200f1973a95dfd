package scenarios

import (
	"context"

	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
)

var _ = clause("6.2.1.4.3, 6.2.2.4.3 and 7.2.4.3 Originating participating function relays", func() {
	sizeCheck(OPFToClient, "6.2.1.4.3", userLimit)

	scenario("user-size.group", "does not hold a group message to MaxData1To1", OPFToClient, covers("6.2.1.4.3/user-size"), func(ctx context.Context) {
		call := bed.Call(ctx, BoundBy(UserLimit), InGroup)
		m := call.OverLimit()

		expect(call.Near.Send(m)).To(NotBeRefusedWith(403))
		given(call).To(Deliver(m))
	})

	for _, position := range Each(OPFToClient) {
		clause := position.Pick("6.2.1.4.3", "6.2.2.4.3", "7.2.4.3")
		forwarding(position, clause, "relay", Relaying)
		forwarding(position, clause, "anchor", Anchoring)
		errorForwarding(position, clause)
		forwardingInFull(position, clause)

		scenario("forward-ok", "passes on the controlling function's 200", position, covers(clause+"/forward-ok").about(Message), func(ctx context.Context) {
			call := bed.Call(ctx, HoldingBeyond(Content))
			sent := call.Near.Send(Text("Road closed"))

			call.Outward[0].Held()
			call.Outward[0].Answer(200)

			expect(sent).To(BeAccepted())
		})

		scenario("one-connection", "keeps to its connection with the controlling function", position, covers(clause+"/connection"), func(ctx context.Context) {
			call, m := carrying(ctx, OfSize(threeChunks))

			call.Near.Send(m)

			given(call).To(Deliver(m))
			expect(call.Outward[0].Connections()).To(Be("connections used for the session:", 1))
		})
	}

	// In a session the invited client sends too, and its function then has this part.
	forwarding(TPFToClient.InSession(), "6.2.2.4.3", "reply")
	errorForwarding(TPFToClient.InSession(), "6.2.2.4.3")
})
