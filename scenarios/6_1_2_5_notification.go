package scenarios

import (
	"bytes"
	"context"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

var _ = clause("6.1.2.5 Client sends a notification in a session", func() {
	position := TerminatingClient.InSession()

	// notified gives the client a message and returns its notification.
	notified := func(call *Call, m sut.SDS) *mcdata.Notification {
		call.Give(m)
		if m.Request != mcdata.RequestDelivery {
			call.User.ReadsTheMessage()
		}
		n := call.NextNotification()
		given(n).To(Notify())
		return n
	}

	cites := covers("6.1.2.5.1/send").and("6.1.2.5.2/message", "6.1.2.5.2/media-type", "6.1.2.5.3/to-path")
	at([]Position{position, OriginatingClient.InSession()}, "notification", "sends a well-formed notification in the session", cites, func(ctx context.Context) {
		call := bed.Call(ctx)

		call.Give(asking(mcdata.RequestDelivery))

		expect(call.Near).To(CarryAMessage())
	})

	elements := covers("6.1.2.5.2/delivered", "6.1.2.5.2/date-time", "6.1.2.5.2/conversation-id",
		"6.1.2.5.2/message-id", "6.1.2.5.2/no-application-id", "6.1.2.5.2/sender-id")
	scenario("delivered", "fills in a DELIVERED notification", position, elements, func(ctx context.Context) {
		call, m := bed.Call(ctx), asking(mcdata.RequestDelivery)

		body := call.Near.Body(m)
		body.Signalling.Time = time.Now().Add(-time.Hour) // as of a message that was stored
		call.Near.Write(Whole(call.Near.Pack(body)))
		n := call.NextNotification()
		given(n).To(Notify())

		verify("6.1.2.5.2/delivered", func() { expect(n).To(Notify(mcdata.Delivered)) })
		verify("6.1.2.5.2/date-time", func() { expect(n.Time).To(beNow()) })
		verify("6.1.2.5.2/conversation-id", func() { expect(n.Conversation).To(Be("Conversation ID", m.Conversation)) })
		verify("6.1.2.5.2/message-id", func() { expect(n.Message).To(Be("Message ID", m.ID)) })
		verify("6.1.2.5.2/no-application-id", func() { expect(n.Application).To(Be("Application ID", mcdata.Application{})) })
		verify("6.1.2.5.2/sender-id", func() { expect(n.Sender).To(Be("Sender MCData user ID", call.User.ID)) })
	})

	for _, request := range []mcdata.Request{mcdata.RequestRead, mcdata.RequestDeliveryAndRead} {
		scenario("date."+slug(request), "dates a notification of a reading by its own clock", position, covers("6.1.2.5.2/date-time"), func(ctx context.Context) {
			call := furtherTry(ctx, WithSlowReader)
			body := call.Near.Body(asking(request))
			body.Signalling.Time = time.Now().Add(-time.Hour)
			call.Near.Write(Whole(call.Near.Pack(body)))

			call.User.ReadsTheMessage()

			n := call.NextNotification()
			given(n).To(Notify())
			expect(n.Time).To(beNow())
		})
	}

	dates := covers("6.1.1.2.2/date-time", "6.1.2.5.2/date-time")
	scenario("date.later", "gives a later message and a later notification a later time", OriginatingClient.InSession(), dates, func(ctx context.Context) {
		call := furtherTry(ctx)
		stamps := func() (message, notification time.Time) {
			call.UserSends(Text("Road closed"))
			message = call.Near.NextSDS().Signalling.Time
			call.Give(asking(mcdata.RequestDelivery))
			n := call.NextNotification()
			given(n).To(Notify())
			return message, n.Time
		}
		firstMessage, firstNotification := stamps()

		bed.PauseUntilNextSecond()
		message, notification := stamps()

		verify("6.1.1.2.2/date-time", func() { expect(message).To(beAnotherTimeThan(firstMessage)) })
		verify("6.1.2.5.2/date-time", func() { expect(notification).To(beAnotherTimeThan(firstNotification)) })
	})

	scenario("read", "notifies a reading as READ, also after a later message", position, covers("6.1.2.5.2/read", "6.1.2.5.2/message-id"), func(ctx context.Context) {
		call, m := bed.Call(ctx), asking(mcdata.RequestRead)
		call.Give(m)

		call.User.ReadsTheMessageAfter(func() { call.Give(Text("Bridge open")) })

		n := call.NextNotification()
		given(n).To(Notify())
		verify("6.1.2.5.2/read", func() { expect(n).To(Notify(mcdata.Read)) })
		verify("6.1.2.5.2/message-id", func() { expect(n.Message).To(Be("Message ID", m.ID)) })
	})

	scenario("delivered-and-read", "notifies both at once as DELIVERED AND READ", position, covers("6.1.2.5.2/delivered-and-read"), func(ctx context.Context) {
		n := notified(bed.Call(ctx, WithSlowReader), asking(mcdata.RequestDeliveryAndRead))

		if n.Disposition == mcdata.Delivered {
			bed.SkipLegal("the client's timer ran out before the reading")
		}
		expect(n).To(Notify(mcdata.DeliveredAndRead))
	})

	scenario("undelivered", "notifies a message that it cannot store as UNDELIVERED", position, covers("6.1.2.5.2/undelivered"), func(ctx context.Context) {
		call := bed.Call(ctx)
		call.User.Do(sut.Action{Kind: sut.FillStorage})

		expect(notified(call, asking(mcdata.RequestDelivery))).To(Notify(mcdata.Undelivered))
	})

	scenario("notification-application-id", "repeats the Application ID", position, covers("6.1.2.5.2/application-id"), func(ctx context.Context) {
		m := forApplication(bed.KnownApplication())
		m.Request = mcdata.RequestDelivery

		expect(notified(bed.Call(ctx), m).Application).To(Be("Application ID", m.Application))
	})

	// A notification repeats the Extended application ID, so a long one makes it need chunks.
	longNotification := func() sut.SDS {
		m := forApplication(bed.KnownApplication())
		m.Request, m.ExtendedApp = mcdata.RequestDelivery, append([]byte{1}, bytes.Repeat([]byte("app."), 3500)...)
		return m
	}

	scenario("notification-chunks", "sends every chunk of a long notification", position, covers("6.1.2.5.1/further-chunks"), func(ctx context.Context) {
		call := bed.Call(ctx, InShortChunks)

		call.Give(longNotification())

		arrived := call.Near.AnyMessage()
		needChunks(call.Near)
		expect(arrived).To(Be("the whole notification:", true))
	})

	scenario("notification-error-abort", "sends no more of a notification after an error", position, covers("6.1.2.5.1/error-abort"), func(ctx context.Context) {
		call := bed.Call(ctx, InShortChunks, Holding(Content))

		call.Give(longNotification())

		expect(call.Near).To(SendNoMoreAfter(func() { call.Near.Answer(403) }))
	})

	scenario("notification-error-indicate", "tells the user that a notification failed", position, covers("6.1.2.5.1/error-indicate"), func(ctx context.Context) {
		call := bed.Call(ctx, Holding(Content))

		call.Give(asking(mcdata.RequestDelivery))
		call.Near.Held()
		call.Near.Answer(403)

		expect(call.User.Next(sut.Failed)).To(Happen(sut.Failed))
	})

	stopsOnError(OriginatingClient.InSession(), "error-abort", "6.1.2.5.1/error-abort", 403)
	reportsError(OriginatingClient.InSession(), "6.1.2.5.1/error-indicate")
})
