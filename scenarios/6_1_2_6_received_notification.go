package scenarios

import (
	"context"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

var _ = clause("6.1.2.6 Client handles what it receives in a session", func() {
	positions := []Position{TerminatingClient.InSession(), OriginatingClient.InSession()}
	for _, position := range positions {
		dispositions(position, "6.1.2.6/disposition")
	}

	cites := covers("6.1.2.6/deliver-notification", "6.1.2.6/decode-notification")
	for _, disposition := range []mcdata.Disposition{mcdata.Undelivered, mcdata.Delivered, mcdata.Read, mcdata.DeliveredAndRead} {
		at(positions, "notified."+slug(disposition), "shows the user the notification "+disposition.String(), cites, func(ctx context.Context) {
			call := emitted(ctx, asking(mcdata.RequestDeliveryAndRead))
			call.User.MustBeAutomated()
			sent := call.Near.NextSDS().Signalling

			call.Near.Write(Whole(call.Near.Notification(disposition, sent)))

			shown := call.User.Next(sut.Notified)
			verify("6.1.2.6/deliver-notification", func() { expect(shown).To(Happen(sut.Notified)) })
			verify("6.1.2.6/decode-notification", func() {
				expect(shown.Disposition).To(Be("disposition", disposition))
				expect(shown.Message.ID).To(Be("Message ID", sent.Message))
				expect(shown.Sender).To(Be("sender", call.Near.User))
			})
		})
	}

	at(positions, "notified.chunks", "shows the user a notification that comes in chunks", covers("6.1.2.6/deliver-notification"), func(ctx context.Context) {
		call := emitted(ctx, asking(mcdata.RequestDelivery))
		call.User.MustBeAutomated()

		call.Near.Write(msrp.Split(call.Near.Notification(mcdata.Delivered, call.Near.NextSDS().Signalling), 20)...)

		expect(call.User.Next(sut.Notified)).To(Happen(sut.Notified))
	})
})
