package scenarios

import (
	"context"

	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
)

var _ = clause("8 Release", func() {
	at(everyPosition, "release", "closes the connection when its peer releases", covers("8/connection"), func(ctx context.Context) {
		call := bed.Call(ctx, Holding(Content))

		call.HangUpNearSide()

		expect(call.Near).To(BeClosed())
	})

	at([]Position{OriginatingClient.InSession(), TerminatingClient.InSession()}, "release-by-user", "closes the connection when its user leaves", covers("8/connection"), func(ctx context.Context) {
		call := bed.Call(ctx)

		call.UserLeaves()

		given(call.Near).To(BeReleased())
		expect(call.Near).To(BeClosed())
	})

	at(Each(OPFToClient, CFOriginating, TPFToControlling), "release-onward", "closes the connections of the legs that it releases", covers("8/connection"), func(ctx context.Context) {
		call := bed.Call(ctx)
		call.Outward[0].AwaitBound()
		for _, other := range call.Outward[1:] { // a group's session would go on among them
			other.HangUp()
		}

		call.Near.HangUp()

		given(call.Outward[0]).To(BeReleased())
		expect(call.Outward[0]).To(BeClosed())
	})

	at(Answerers, "release.shared", "closes a connection when the last of its sessions is released", covers("8/connection"), func(ctx context.Context) {
		first := bed.Call(ctx, TesterActive)
		second := first.Again(SharingConnection)

		first.Near.HangUp()
		second.Near.HangUp()

		expect(second.Near).To(BeClosed())
	})

	at(Answerers, "release-session", "takes no more messages for a released session", covers("8/session"), func(ctx context.Context) {
		// Another session keeps the connection open.
		call := bed.Call(ctx, TesterActive)
		call.Again(SharingConnection)

		call.Near.HangUp()

		if call.Near.Send(Text("Road closed")).Status() == 200 { // its media plane may hear of the BYE later
			bed.AllowTime()
		}
		expect(call.Near.Send(Text("Road closed"))).To(NotBeAccepted())
	})
})
