package scenarios

import (
	"context"
	"fmt"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

// Much of the layout and of the procedures is not confirmed. What rests on that
// is asserted by suspect, and warns.

// asOften is how often the tester sends each datagram, as a client would.
const asOften = 5

var _ = clause("TS 24.282 9.3 Off-network short data", func() {
	position := OffNetworkClient
	const sending = "24.282/9.3.2.2/"

	for kind, target := range []Option{OneToOne, InGroup} {
		name, transport := targetKinds[kind], []string{"24.282/9.3.1.1/", "24.282/9.3.1.2/"}[kind]

		sends := covers(transport+"destination", sending+"content").and(transport+"carrier", transport+"ttl", sending+"message", sending+"target")
		scenario("off-network.send."+name, "sends the user's message in a carrier", position, sends, func(ctx context.Context) {
			link, m := bed.OffNetworkLink(ctx, target), Text("Road closed")
			m.Request = mcdata.RequestRead

			link.UserSends(m)

			verify(transport+"destination", func() { expect(link.Datagrams()).To(Come()) })
			verify(sending+"content", func() {
				suspect(link.Messages()).To(Come())
				got := link.Messages().First()
				suspect(got.Data.Payloads).To(HavePayloads(m.Payloads))
				suspect(got.Signalling.Sender).To(Be("Sender MCData user ID", link.User.ID))
				suspect(got.Signalling.Request).To(Be("disposition request", m.Request))
			})
		})

		scenario("off-network.receive."+name, "shows a message that comes in a carrier", position, covers(transport+"receive"), func(ctx context.Context) {
			link, m := bed.OffNetworkLink(ctx, target), Text("Road closed")

			link.Send(m, asOften)

			suspect(link.User).To(See(m))
		})

		scenario("off-network.duplicates."+name, "shows a repeated message once", position, covers("24.282/9.3.2/duplicates"), func(ctx context.Context) {
			link, first, second := bed.OffNetworkLink(ctx, target), Text("Road closed"), Text("Road open")
			link.User.MustBeAutomated()

			link.Send(first, asOften)
			link.Send(second, 1)

			given(link.User).To(See(first))
			expect(link.User).To(See(second))
		})
	}

	scenario("off-network.duplicates.interleaved", "shows each of two messages once, though their copies alternate", position, covers("24.282/9.3.2/duplicates"), func(ctx context.Context) {
		link, first, second, last := bed.OffNetworkLink(ctx), Text("Road closed"), Text("Use the bridge"), Text("That is all")
		link.User.MustBeAutomated()

		for _, m := range []sut.SDS{first, second, first, second, last} {
			link.Send(m, 1)
		}

		given(link.User).To(See(first))
		given(link.User).To(See(second))
		expect(link.User).To(See(last))
	})

	scenario("off-network.receive.ipv6", "takes a carrier at its IPv6 address", position, covers("24.282/9.3.1.1/ipv6"), func(ctx context.Context) {
		link, m := bed.OffNetworkLink(ctx, OverIPv6), Text("Road closed")

		link.Send(m, asOften)

		suspect(link.User).To(See(m))
	})

	scenario("off-network.permission", "sends nothing to a group that allows no short data", position, covers(sending+"permission"), func(ctx context.Context) {
		link := bed.OffNetworkLink(ctx, InGroup, Forbidden)

		link.UserSends(Text("Road closed"))

		expect(link).To(BeSilent())
		given(link.UserSendsToPeer(Text("Road open"))).To(Come()) // or its silence shows nothing
	})

	scenario("off-network.repeat", "repeats a message up to its counter's limit", position, covers(sending+"repeat", sending+"limit"), func(ctx context.Context) {
		link, m := bed.OffNetworkLink(ctx), Text("Road closed")
		m.Request = mcdata.RequestDelivery
		began := time.Now()

		link.UserSends(m)
		given(link.Messages()).To(Come())
		link.Write(mcdata.OffNetwork{Notification: notificationOf(link, link.Messages().First())}, 1)

		count := link.Messages().Settled(link.Timers.Message)
		verify(sending+"repeat", func() { isSpaced(link.Messages(), link.Timers.Message, began) })
		verify(sending+"limit", func() { isLimit(count, link.Timers.Message) })
	})

	scenario("off-network.repeat.two", "repeats each of two messages that are under way at once", position, covers(sending+"limit"), func(ctx context.Context) {
		link, first := bed.OffNetworkLink(ctx), Text("Road closed")
		link.User.MustBeAutomated()

		link.UserSends(first)
		given(link.Messages()).To(Come())
		link.UserSends(Text("Use the bridge"))

		earlier := link.Messages().First()
		isLimit(link.CopiesOf(earlier).Settled(link.Timers.Message), link.Timers.Message)
		given(link.MessagesOtherThan(earlier)).To(Come())
		isLimit(link.MessagesOtherThan(earlier).Settled(link.Timers.Message), link.Timers.Message)
	})

	scenario("off-network.end-to-end", "carries a group message and its notifications", EndToEnd, exercises("24.282/9.3.1.2/destination"), func(ctx context.Context) {
		n, m := bed.OffNetworkGroup(ctx), Text("Road closed")
		m.Request = mcdata.RequestDelivery

		n.Sender.Do(sut.Action{Kind: sut.SendOffNetwork, Communication: "sds", Target: n.Target, Message: m})

		allGet(n.Sender, n.Others, m)
	})
})

func isSpaced(c Copies, r sut.Repetition, began time.Time) {
	expect(c).To(BeSpacedBy(r, began))
	given(c).To(BeSpacedBy(r, time.Time{}))
}

// notifies demands a disposition, unless the client's datagrams have a layout that is not known here.
func notifies(link *OffNetworkLink, n *mcdata.Notification, want mcdata.Disposition) {
	if n == nil && link.Unreadable().Count() > 0 {
		suspect(n).To(Notify(want))
	}
	expect(n).To(Notify(want))
}

// notifiesIfItCan is notifies for a client that may not have understood the request.
func notifiesIfItCan(n *mcdata.Notification, want mcdata.Disposition) {
	suspect(n).To(Notify())
	expect(n).To(Notify(want))
}

// isLimit holds a count to a counter's limit. Whether the first or the last copy counts is not confirmed.
func isLimit(count int, r sut.Repetition) {
	expect(count).To(Fit(fmt.Sprint(r.Limit, " copies in all"), func(n int) bool { return n >= r.Limit-1 && n <= r.Limit+1 }))
	suspect(count).To(Be("copies in all:", r.Limit))
}

func notificationOf(link *OffNetworkLink, m mcdata.OffNetwork) *mcdata.Notification {
	return &mcdata.Notification{Disposition: mcdata.Delivered, Time: time.Now(), Conversation: m.Signalling.Conversation, Message: m.Signalling.Message, Sender: link.Peer}
}

var _ = clause("TS 24.282 12.3 Off-network notifications", func() {
	position := OffNetworkClient
	const clause = "24.282/12.3/"
	asking := func(ctx context.Context, request mcdata.Request, options ...Option) (*OffNetworkLink, sut.SDS) {
		link, m := bed.OffNetworkLink(ctx, options...), Text("Road closed")
		m.Request = request
		link.Send(m, asOften)
		return link, m
	}

	for kind, target := range []Option{OneToOne, InGroup} {
		scenario("off-network.delivered."+targetKinds[kind], "notifies a delivery", position, covers(clause+"delivered", clause+"notification"), func(ctx context.Context) {
			link, m := asking(ctx, mcdata.RequestDelivery, target)

			n := link.Notifications().First().Notification

			verify(clause+"delivered", func() { notifiesIfItCan(n, mcdata.Delivered) })
			verify(clause+"notification", func() {
				suspect(n.Conversation).To(Be("Conversation ID", m.Conversation))
				suspect(n.Message).To(Be("Message ID", m.ID))
			})
		})
	}

	scenario("off-network.read", "notifies a reading", position, covers(clause+"read"), func(ctx context.Context) {
		link, m := asking(ctx, mcdata.RequestRead)
		link.User.Shown()

		link.User.Reads(m)

		notifies(link, link.Notifications().First().Notification, mcdata.Read)
	})

	scenario("off-network.read.two-senders", "notifies the sender of the message that is read, after a message from another user", position, covers(clause+"read"), func(ctx context.Context) {
		link, m := asking(ctx, mcdata.RequestRead, WithSecondSender)
		link.User.MustBeAutomated()
		link.User.Shown()
		link.Other.Send(Text("Use the bridge"), asOften)
		link.User.Shown()

		link.User.Reads(m)

		notifies(link, link.Notifications().First().Notification, mcdata.Read)
	})

	scenario("off-network.delivered-and-read", "notifies both at once while TFS3 runs", position, covers(clause+"delivered-and-read"), func(ctx context.Context) {
		link, m := bed.OffNetworkLink(ctx, WithSlowReader), Text("Road closed")
		m.Request = mcdata.RequestDeliveryAndRead
		began := time.Now()
		link.Send(m, asOften)
		link.User.Shown()

		link.User.Reads(m)

		inTime, n := time.Since(began) < link.Timers.Read/2, link.Notifications().First().Notification
		if !inTime && n != nil && n.Disposition == mcdata.Delivered {
			bed.Skip("the message could not be opened before TFS3 expired")
		}
		notifies(link, n, mcdata.DeliveredAndRead)
	})

	scenario("off-network.delivered-then-read", "notifies each in turn once TFS3 has expired", position, covers(clause+"delivered-then-read"), func(ctx context.Context) {
		link, m := asking(ctx, mcdata.RequestDeliveryAndRead)
		link.User.Shown()

		notifies(link, link.Notifications().First().Notification, mcdata.Delivered)
		link.User.Reads(m)
		notifies(link, link.Notifications(mcdata.Read).First().Notification, mcdata.Read)
	})

	scenario("off-network.delivered-then-read.two", "runs TFS3 for each of two messages that are not read", position, covers(clause+"delivered-then-read"), func(ctx context.Context) {
		link, first := asking(ctx, mcdata.RequestDeliveryAndRead)
		second := Text("Use the bridge")
		second.Request = first.Request

		link.Send(second, asOften)

		given(link.Notifications()).To(Come())
		notifies(link, link.NotificationsAbout(first).First().Notification, mcdata.Delivered)
		notifies(link, link.NotificationsAbout(second).First().Notification, mcdata.Delivered)
	})

	scenario("off-network.delivered.source-port", "sends a notification to port 8809, whichever port the message came from", position, covers("24.282/9.3.1.1/destination"), func(ctx context.Context) {
		link, first := asking(ctx, mcdata.RequestDelivery)
		if link.NotificationsAbout(first).First().Notification == nil {
			bed.SkipLegal("the client sends no notification that can be read")
		}
		second := Text("Use the bridge")
		second.Request = first.Request

		link.FromAnotherPort().Send(second, asOften)

		expect(link.NotificationsAbout(second)).To(Come())
	})

	scenario("off-network.repeat-notification", "repeats a notification up to its counter's limit", position, covers(clause+"repeat"), func(ctx context.Context) {
		link, m := bed.OffNetworkLink(ctx), Text("Road closed")
		m.Request = mcdata.RequestDelivery
		began := time.Now()

		link.Send(m, 1) // a client may notify for each copy
		given(link.Notifications()).To(Come())

		count := link.Notifications().Settled(link.Timers.Notification)
		isSpaced(link.Notifications(), link.Timers.Notification, began)
		isLimit(count, link.Timers.Notification)
	})

	scenario("off-network.notified", "passes a notification to the user", position, covers(clause+"receive"), func(ctx context.Context) {
		link, m := bed.OffNetworkLink(ctx), Text("Road closed")
		m.Request = mcdata.RequestDelivery
		link.UserSends(m)
		given(link.Messages()).To(Come())

		// In both forms, since a client need know only one.
		for _, form := range []bool{false, true} {
			link.Write(mcdata.OffNetwork{Notification: notificationOf(link, link.Messages().First()), SenderElement: form}, asOften)
		}

		suspect(link.User.Next(sut.Notified)).To(Happen(sut.Notified))
	})
})
