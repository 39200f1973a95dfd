package scenarios

import (
	"context"

	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
)

var _ = clause("6.1.2.1 to 6.1.2.3 Client sets up an SDS session", func() {
	originating, terminating := OriginatingClient.InSession(), TerminatingClient.InSession()

	scenario("session-permission", "starts no session for a user who may not transmit", originating, covers("6.1.2.1/permission"), func(ctx context.Context) {
		expect(bed.Start(ctx, Forbidden).Invite()).To(InviteNobody())
	})

	scenario("session-permission.group", "starts no session for a member who may not transmit", originating, covers("6.1.2.1/permission"), func(ctx context.Context) {
		expect(bed.Start(ctx, Forbidden, InGroup).Invite()).To(InviteNobody())
	})

	connection(originating, "6.1.2.2.1")
	reassembly(originating, "6.1.2.2.1/reassemble")

	connection(terminating, "6.1.2.3.1")
	reassembly(terminating, "6.1.2.3.1/reassemble")
})
