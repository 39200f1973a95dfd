package scenarios

import (
	"cmp"
	"context"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

var _ = clause("TS 24.282 12.2.2 and 12.2.3 Servers pass a notification on", func() {
	for _, position := range messageServers {
		for kind, target := range []Option{OneToOne, InGroup} {
			scenario("message.notification."+targetKinds[kind], "passes each notification on", position, covers(position.NotificationRequirement()), func(ctx context.Context) {
				x := bed.Exchange(ctx, target)
				m := x.Short("Road closed")
				m.Request, m.Application = mcdata.RequestDeliveryAndRead, mcdata.App(0)
				x.Give(m)
				given(x).To(PassOn(m))

				for _, disposition := range []mcdata.Disposition{mcdata.Delivered, mcdata.Read} {
					for _, member := range x.Members() {
						expect(x.Notify(m, disposition, member)).To(Succeed2xx())
					}
					for range x.Members() {
						n := x.NextNotification()
						expect(n.Disposition()).To(Notify(disposition))
						expect(n).To(BeAbout(m))
						expect(n.For()).To(Be("the recipient", x.Parties().Caller))
					}
				}
			})
		}

		scenario("message.notification.two-senders", "passes each notification to the sender of its own message", position, covers(position.NotificationRequirement()), func(ctx context.Context) {
			x := bed.Exchange(ctx)
			exchanges, messages := []*Exchange{x, x.FromAnotherUser()}, []sut.SDS{x.Short("Road closed"), x.Short("Bridge open")}
			for i, from := range exchanges {
				messages[i].Request = mcdata.RequestDeliveryAndRead
				from.Give(messages[i])
				given(from).To(PassOn(messages[i]))
			}

			for i, from := range exchanges {
				notifier := from.Members()[0]
				expect(from.Notify(messages[i], mcdata.DeliveredAndRead, notifier)).To(Succeed2xx())
				n := from.NextNotification()
				expect(n.Disposition()).To(Notify(mcdata.DeliveredAndRead))
				expect(n).To(BeAbout(messages[i]))
				expect(n.For()).To(Be("the recipient", from.Parties().Caller))
				suspect(cmp.Or(n.Info.CallingUser, n.Notification.Sender)).To(Be("the user who notifies", notifier))
			}
		})
	}

	opf, tpf := OPFToClient.ByMessage(), TPFToControlling.ByMessage()
	scenario("message.notification.receive-only", "passes on that of a user who may not transmit data", tpf, covers(tpf.NotificationRequirement()), func(ctx context.Context) {
		x := bed.Exchange(ctx, OneToOne).ToUserWhoMayNotTransmit()
		m := x.Short("Road closed")
		m.Request = mcdata.RequestDelivery
		x.Give(m)
		given(x).To(PassOn(m))

		// Clause 11.1 names no notification, but the text of 12.2.2 was not available.
		suspect(x.Notify(m, mcdata.Delivered, x.Members()[0])).To(Succeed2xx())

		expect(x.NextNotification().Disposition()).To(Notify(mcdata.Delivered))
	})

	const refusing = "24.282/12.2.3/refuse"
	scenario("message.notification.no-recipient", "refuses one that names nobody", CFOriginating.ByMessage(), covers(refusing), func(ctx context.Context) {
		x := bed.Exchange(ctx)
		x.NeedResponsesToNotifications()
		m := x.Short("Road closed")
		m.Request = mcdata.RequestDelivery
		x.Give(m)
		given(x).To(PassOn(m))
		request := x.NotificationRequest(m, mcdata.Delivered, x.Members()[0])
		request.Info.Recipient = ""

		suspect(x.Write(request)).To(BeForbiddenWith("145"))
	})

	scenario("message.notification.unknown", "refuses one about a message that it has not had", CFOriginating.ByMessage(), covers(refusing), func(ctx context.Context) {
		x := bed.Exchange(ctx)
		x.NeedResponsesToNotifications()
		m := x.Short("Road closed")
		m.Request = mcdata.RequestDelivery
		x.Give(m)
		given(x).To(PassOn(m))
		m.Conversation, m.ID = uuid.New(), uuid.New()
		request := x.NotificationRequest(m, mcdata.Delivered, x.Members()[0])
		request.Info.Recipient = x.ToUserWhoMayNotTransmit().Parties().Callee // who has sent none on the media plane either

		suspect(x.Write(request)).To(BeForbiddenWith("216"))
	})

	scenario("message.notification.aggregated", "passes on each notification of one request", opf, covers(opf.NotificationRequirement()), func(ctx context.Context) {
		x := bed.Exchange(ctx, InGroupOfThree)
		m := x.Short("Road closed")
		m.Request = mcdata.RequestDelivery
		x.Give(m)
		given(x).To(PassOn(m))

		response := x.Notify(m, mcdata.Delivered, x.Members()[:2]...)

		if status, _ := response.Await(); status/100 != 2 {
			bed.SkipLegal("the function does not take this form of aggregation, which is known from one implementation")
		}
		expect(x.NextNotification().Disposition()).To(Notify(mcdata.Delivered))
		suspect(x.NextNotification().Disposition()).To(Notify(mcdata.Delivered))
	})
})
