package scenarios

import (
	"context"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

const (
	choosingPlane    = "24.282/9.2.1.1/"
	sendingMessage   = "24.282/9.2.2.2.1/"
	receivingMessage = "24.282/9.2.2.2.2/"
	following        = "24.282/9.2.1.3/"
	transmission     = "24.282/11.1/"
)

var _ = clause("TS 24.282 9.2.2.2.1 Client sends an SDS in a SIP MESSAGE", func() {
	position := OriginatingClient.ByMessage()

	for kind, target := range []Option{OneToOne, InGroup} {
		sends := covers(choosingPlane+"signalling-plane", sendingMessage+"content").
			and(sendingMessage+"target", sendingMessage+"bodies", "24.282/15.1/signalling", "24.282/15.1.4/data", "24.282/15.1.4/payload-count")
		scenario("message.send."+targetKinds[kind], "sends a short message in a SIP MESSAGE", position, sends.about(Message), func(ctx context.Context) {
			x := bed.Exchange(ctx, target)
			m := x.Short("Road closed")
			m.Request = mcdata.RequestDelivery

			x.UserSends(m)

			got := x.FromClient()
			verify(choosingPlane+"signalling-plane", func() { expect(got).To(BeSentByMessage(x)) })
			given(got).To(BeAnSDS())
			verify(sendingMessage+"content", func() { expect(got).To(HoldUsersMessage(m)) })
		})
	}

	scenario("message.service", "names the service in the header fields", position, exercises("24.282/6.2.4.1/service"), func(ctx context.Context) {
		bed.NeedOwnSIP()
		x := bed.Exchange(ctx)

		x.UsersMessage(x.Short("Road closed"))
	})

	scenario("message.send.reply", "keeps the conversation, the reply, the application and several payloads", position, covers(sendingMessage+"content"), func(ctx context.Context) {
		x := bed.Exchange(ctx)
		x.User.MustBeAutomated()
		first := x.UsersMessage(x.Short("Road closed")).Signalling
		m := With(mcdata.Payload{Content: mcdata.Text, Data: []byte("A")}, mcdata.Payload{Content: mcdata.Binary, Data: []byte{0}})
		m.Conversation, m.InReplyTo = first.Conversation, uuid.NullUUID{UUID: first.Message, Valid: true}
		m.Application, m.Request = mcdata.App(bed.KnownApplication()), mcdata.RequestRead

		got := x.UsersMessage(m)

		expect(got).To(HoldUsersMessage(m))
		expect(got.Signalling.Conversation).To(Be("Conversation ID", first.Conversation))
		expect(got.Signalling.Message).To(Fit("a new Message ID", func(id uuid.UUID) bool { return id != first.Message }))
	})

	scenario("message.plane.within", "sends the largest such message in a SIP MESSAGE", position, covers(choosingPlane+"signalling-plane"), func(ctx context.Context) {
		x := bed.Exchange(ctx)

		x.UserSends(x.LargestByMessage())

		expect(x.FromClient()).To(BeSentByMessage(x))
	})

	scenario("message.plane.over", "leaves a larger message to the media plane", position, covers(choosingPlane+"media-plane"), func(ctx context.Context) {
		x := bed.Exchange(ctx)

		x.UserSends(x.TooLargeForMessage())

		expect(x).To(AvoidMessage())
	})

	for kind, slug := range []string{"user-permission", "group-permission"} {
		scenario("message."+slug, "sends nothing for a user who may not transmit", position, covers(transmission+slug), func(ctx context.Context) {
			x := bed.Exchange(ctx, []Option{OneToOne, InGroup}[kind], Forbidden)

			x.UserSends(x.Short("Road closed"))

			expect(x).To(SendNothing())
		})
	}

	for _, l := range messageLimits {
		scenario("message."+l.slug, "sends nothing that is over "+l.name, position, covers(transmission+l.slug), func(ctx context.Context) {
			x := bed.Exchange(ctx, BoundBy(l.name))
			x.UsersMessage(x.LargestByMessage())

			x.UserSends(x.OverLimit())

			expect(x).To(SendNothing())
		})
	}
})

var _ = clause("TS 24.282 9.2.2.2.2 Client receives an SDS in a SIP MESSAGE", func() {
	position := TerminatingClient.ByMessage()

	scenario("message.respond", "answers the request with 200", position, covers(receivingMessage+"respond").about(Signalling), func(ctx context.Context) {
		x := bed.Exchange(ctx)

		expect(x.Send(x.Short("Road closed"))).To(BeAnsweredWith(200))
	})

	for kind, target := range []Option{OneToOne, InGroup} {
		scenario("message.render."+targetKinds[kind], "shows the message", position, covers("24.282/9.2.1.2/render").about(Message), func(ctx context.Context) {
			x := bed.Exchange(ctx, target)
			m := x.Short("Road closed")

			x.Give(m)

			expect(x.User).To(See(m))
		})

		delivered := covers(following+"delivered", "24.282/12.2.1.1/ids", "24.282/12.2.1.1/target").and("24.282/15.1/signalling")
		scenario("message.delivered."+targetKinds[kind], "notifies a delivery to the sender", position, delivered, func(ctx context.Context) {
			x, m := askingByMessage(ctx, mcdata.RequestDelivery, target)

			n := x.NextNotification()

			verify(following+"delivered", func() { expect(n.Disposition()).To(Notify(mcdata.Delivered)) })
			verify("24.282/12.2.1.1/ids", func() { expect(n).To(BeAbout(m)) })
			verify("24.282/12.2.1.1/target", func() {
				expect(n.Info.Recipient).To(Be("the entry of the resource list", x.Parties().Caller))
				expect(n.Info.CallingGroup).To(Be("mcdata-calling-group-id", x.Parties().Group))
			})
		})
	}

	scenario("message.delivered.application", "repeats the Application ID, and only that message's", position, covers("24.282/12.2.1.1/application-id"), func(ctx context.Context) {
		x := bed.Exchange(ctx)
		x.User.MustBeAutomated()
		for _, application := range []mcdata.Application{mcdata.App(bed.KnownApplication()), {}} {
			m := x.Short("Road closed")
			m.Request, m.Application = mcdata.RequestDelivery, application

			x.Give(m)

			n := x.NextNotification().Disposition()
			given(n).To(Notify(mcdata.Delivered))
			suspect(n.Application).To(Be("Application ID", application))
		}
	})

	scenario("message.read", "notifies a reading, and names the group", position, covers(following+"read", "24.282/12.2.1.1/target"), func(ctx context.Context) {
		x, _ := askingByMessage(ctx, mcdata.RequestRead, InGroup)

		x.User.ReadsTheMessage()

		n := x.NextNotification()
		verify(following+"read", func() { expect(n.Disposition()).To(Notify(mcdata.Read)) })
		verify("24.282/12.2.1.1/target", func() { expect(n.Info.CallingGroup).To(Be("mcdata-calling-group-id", x.Parties().Group)) })
	})

	scenario("message.delivered-and-read", "notifies both at once while TDU1 runs", position, covers(following+"delivered-and-read"), func(ctx context.Context) {
		x, _ := askingByMessage(ctx, mcdata.RequestDeliveryAndRead, WithSlowReader)

		x.User.ReadsTheMessage()

		n := x.NextNotification().Disposition()
		if n != nil && n.Disposition == mcdata.Delivered { // a product's timer may be any, and a person is slower than it
			bed.NeverArises("timer TDU1 expires before the message can be opened")
		}
		expect(n).To(Notify(mcdata.DeliveredAndRead))
	})

	scenario("message.delivered-and-read.timer", "stops TDU1 when it has notified both", position, covers(following+"delivered-and-read"), func(ctx context.Context) {
		const timer = 100 * time.Millisecond
		x, _ := askingByMessage(ctx, mcdata.RequestDeliveryAndRead, Preferring(func(s *sut.Style) { s.ReadTimer = timer }))
		x.User.MustBeAutomated()
		x.User.ReadsTheMessage()
		n := x.NextNotification().Disposition()
		if n != nil && n.Disposition == mcdata.Delivered {
			bed.NeverArises("timer TDU1 expires before the message can be opened")
		}

		bed.Pause(timer + timer/2) // the delivery model judges what comes meanwhile
		x.Linger()

		expect(n).To(Notify(mcdata.DeliveredAndRead))
	})

	scenario("message.read.earlier", "notifies the reading of a message that is not the latest", position, covers("24.282/12.2.1.1/ids"), func(ctx context.Context) {
		x, first := askingByMessage(ctx, mcdata.RequestRead)

		x.User.ReadsTheMessageAfter(func() { x.Give(x.Short("Bridge open")) })

		n := x.NextNotification()
		given(n.Disposition()).To(Notify(mcdata.Read))
		expect(n).To(BeAbout(first))
	})

	scenario("message.read.other-sender", "notifies a reading to the sender of that message, and not of the latest", position, covers("24.282/12.2.1.1/target"), func(ctx context.Context) {
		x, _ := askingByMessage(ctx, mcdata.RequestRead, InGroupOfThree)
		x.User.MustBeAutomated()

		x.User.ReadsTheMessageAfter(func() { x.FromAnotherMember().Give(x.Short("Bridge open")) })

		n := x.NextNotification()
		given(n.Disposition()).To(Notify(mcdata.Read))
		expect(n.Info.Recipient).To(Be("the entry of the resource list", x.Parties().Caller))
	})

	scenario("message.delivered-then-read.two", "runs TDU1 for each of two messages that are not read", position, covers(following+"delivered-then-read"), func(ctx context.Context) {
		x, first := askingByMessage(ctx, mcdata.RequestDeliveryAndRead, slowerThanTwoMessages)
		second := x.Short("Bridge open")
		second.Request = first.Request

		x.Give(second)

		expectDeliveryOfEach(func() *mcdata.Notification { return x.NextNotification().Disposition() }, first, second)
	})

	scenario("message.delivered-then-read", "notifies each in turn once TDU1 has expired", position, covers(following+"delivered-then-read"), func(ctx context.Context) {
		x, _ := askingByMessage(ctx, mcdata.RequestDeliveryAndRead, Preferring(func(s *sut.Style) { s.ReadTimer = time.Millisecond }))

		first := x.NextNotification().Disposition()
		if first != nil && first.Disposition == mcdata.DeliveredAndRead {
			bed.NeverArises("the client displays a message as soon as it has it")
		}
		x.User.ReadsTheMessage()

		if first == nil {
			given(x.NextNotification().Disposition()).NotTo(Notify(mcdata.DeliveredAndRead))
		}
		expect(first).To(Notify(mcdata.Delivered))
		expect(x.NextNotification().Disposition()).To(Notify(mcdata.Read))
	})
})

// askingByMessage gives a client a message with a disposition request.
func askingByMessage(ctx context.Context, request mcdata.Request, options ...Option) (*Exchange, sut.SDS) {
	x := bed.Exchange(ctx, options...)
	m := x.Short("Road closed")
	m.Request = request
	x.Give(m)
	return x, m
}

var _ = clause("TS 24.282 12.2.1.2 Client receives a notification in a SIP MESSAGE", func() {
	position := OriginatingClient.ByMessage()
	sent := func(x *Exchange) (sut.SDS, *mcdata.Signalling) {
		x.User.MustBeAutomated()
		m := x.Short("Road closed")
		m.Request = mcdata.RequestDelivery
		s := x.UsersMessage(m).Signalling
		m.Conversation, m.ID = s.Conversation, s.Message
		return m, s
	}

	for kind, target := range []Option{OneToOne, InGroup} {
		scenario("message.notified."+targetKinds[kind], "passes a notification to the user", position, covers("24.282/12.2.1.2/receive"), func(ctx context.Context) {
			x := bed.Exchange(ctx, target)
			m, about := sent(x)

			response := x.Notify(m, mcdata.Delivered, x.Members()[0])

			expect(response).To(Succeed2xx())
			expect(x.User).To(BeTold(mcdata.Delivered, about))
		})
	}

	scenario("message.notified.aggregated", "passes on each notification of one request", position, covers("24.282/12.2.1.2/aggregated"), func(ctx context.Context) {
		x := bed.Exchange(ctx, InGroupOfThree)
		m, about := sent(x)

		response := x.Notify(m, mcdata.Delivered, x.Members()[:2]...)

		suspect(response).To(Succeed2xx())
		suspect(x.User).To(BeTold(mcdata.Delivered, about))
		suspect(x.User).To(BeTold(mcdata.Delivered, about))
	})
})
