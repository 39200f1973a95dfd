package scenarios

import (
	"context"

	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
)

var _ = clause("6.2.1.5.3, 6.2.2.5.3 and 7.2.5.3 Terminating participating function relays", func() {
	for _, position := range Each(TPFToControlling) {
		clause := position.Pick("6.2.1.5.3", "6.2.2.5.3", "7.2.5.3")
		acknowledging(position, clause)
		forwarding(position, clause, "relay", Relaying)
		forwarding(position, clause, "anchor", Anchoring)
		errorForwarding(position, clause)
		forwardingInFull(position, clause)
		if !position.IsSession() {
			forwardingAfterRelease(position, clause)
		}
	}

	// In a session the inviting client receives too, and its function then has this part.
	forwarding(OPFToControlling.InSession(), "6.2.2.5.3", "reply")
})

// forwardingAfterRelease is the usual end of a standalone SDS or a file: the sender releases as soon as it has its 200.
func forwardingAfterRelease(position Position, clause string) {
	scenario("relay.late-client", "forwards what it has accepted to a client that connects only after the sender's release", position, covers(clause+"/forward"), func(ctx context.Context) {
		m := Text("Road closed")
		call := bed.Start(ctx, Carrying(m), ConnectingLateBeyond).Invite()

		given(call.Near.Send(m)).To(BeAccepted())
		call.Near.HangUp()

		expect(call.Outward[0]).To(CarryBeforeItsRelease(m))
	})
}
