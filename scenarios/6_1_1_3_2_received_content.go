package scenarios

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

var _ = clause("6.1.1.3.2 Client handles a received SDS", func() {
	positions := append(Both(TerminatingClient), OriginatingClient.InSession())

	at(positions, "decode-signalling", "decodes a signalling payload with every optional element", covers("6.1.1.3.2/decode-signalling"), func(ctx context.Context) {
		call, m := bed.Call(ctx), Text("Road closed")
		call.User.MustBeAutomated()
		body := call.Near.Body(m)
		body.Signalling.Request = mcdata.RequestRead
		body.Signalling.Location, body.Signalling.Metadata = []byte{1, 2, 3, 4}, []byte("incident=4")

		call.Near.Write(Whole(call.Near.Pack(body)))

		shown := call.User.Next(sut.Rendered)
		expect(shown).To(Happen(sut.Rendered))
		expect(shown.Message.ID).To(Be("Message ID", m.ID))
		expect(shown.Sender).To(Be("sender", call.Near.User))
	})

	payloads := covers("6.1.1.3.2/payload-count", "6.1.1.3.2/decode-payload", "6.1.1.3.2/render")
	at(positions, "render", "shows every payload", payloads, func(ctx context.Context) {
		call, m := bed.Call(ctx, InGroup), everyContent()

		call.Give(m)

		shown := call.User.Next(sut.Rendered)
		if shown == nil {
			verify("6.1.1.3.2/render", func() { expect(shown).To(Happen(sut.Rendered)) })
			return
		}
		got := shown.Message.Payloads
		verify("6.1.1.3.2/payload-count", func() { expect(len(got)).To(Be("payloads:", len(m.Payloads))) })
		verify("6.1.1.3.2/decode-payload", func() { expect(each(got, contentType)).To(Be("content types", each(m.Payloads, contentType))) })
		verify("6.1.1.3.2/render", func() { expect(each(got, quotedData)).To(Be("data", each(m.Payloads, quotedData))) })
	})

	at(positions, "render.location", "shows a LOCATION payload", covers("6.1.1.3.2/decode-payload").atRelease14(), func(ctx context.Context) {
		call, m := bed.Call(ctx), With(location())

		mayLack("a LOCATION payload", func() {
			call.Give(m)

			expect(call).To(Deliver(m))
		})
	})

	at(positions, "render-text", "shows a text", covers("6.1.1.3.2/render").about(Message), func(ctx context.Context) {
		call, m := bed.Call(ctx), Text("Road closed at the bridge")

		call.Give(m)

		expect(call).To(Deliver(m))
	})

	at(positions, "receive-separate-bodies", "joins signalling and data that come in a SEND each", covers("6.1.1.3.2/decode-payload"), func(ctx context.Context) {
		call, m := bed.Call(ctx), everyContent()

		call.Near.SendSeparately(m)

		expect(call).To(Deliver(m))
	})

	threads := covers("6.1.1.3.2/new-conversation", "6.1.1.3.2/existing-conversation", "6.1.1.3.2/reply")
	at(positions, "conversations", "threads messages into conversations", threads, func(ctx context.Context) {
		call := bed.Call(ctx)
		call.User.MustBeAutomated()
		first, other, second, reply := Text("Smoke seen"), Text("Shift change"), Text("Second floor"), Text("Correction: third")
		second.Conversation, reply.Conversation = first.Conversation, first.Conversation
		reply.InReplyTo = uuid.NullUUID{UUID: first.ID, Valid: true}
		show := func(m sut.SDS) sut.Event {
			call.Give(m)
			return call.User.Shown()
		}

		verify("6.1.1.3.2/new-conversation", func() {
			expect(show(first).NewConversation).To(Be("a new conversation:", true))
			expect(show(other).NewConversation).To(Be("a new conversation:", true))
		})
		verify("6.1.1.3.2/existing-conversation", func() {
			shown := show(second)
			expect(shown.NewConversation).To(Be("a new conversation:", false))
			expect(shown.Message.Conversation).To(Be("conversation", first.Conversation))
		})
		verify("6.1.1.3.2/reply", func() { expect(show(reply).Message.InReplyTo.UUID).To(Be("a reply to", first.ID)) })
	})

	at(positions, "for-user", "gives the user a message without an Application ID", covers("6.1.1.3.2/for-user").about(Message), func(ctx context.Context) {
		call := bed.Call(ctx)

		call.Give(Text("Road closed"))

		expect(call.User.Next(sut.Rendered, sut.ToApplication)).To(Happen(sut.Rendered))
	})

	at(positions, "for-application", "gives a known application its message", covers("6.1.1.3.2/known-application"), func(ctx context.Context) {
		call, m := bed.Call(ctx), forApplication(bed.KnownApplication())

		call.Give(m)

		handed := call.User.Next(sut.ToApplication)
		expect(handed).To(Happen(sut.ToApplication))
		expect(handed.Message.Application).To(Be("application", m.Application))
		expect(handed.Message.Payloads).To(HavePayloads(m.Payloads))
	})

	at(positions, "not-for-user", "keeps an application's message from the user", covers("6.1.1.3.2/not-for-user"), func(ctx context.Context) {
		call := bed.Call(ctx)

		call.Give(forApplication(bed.KnownApplication()))

		expect(call).To(EndWithout(sut.Rendered))
	})

	at(positions, "unknown-application", "discards a message for an unknown application", covers("6.1.1.3.2/unknown-application"), func(ctx context.Context) {
		call := bed.Call(ctx)

		given(call.Near.Send(forApplication(bed.UnknownApplication()))).To(BeAnswered())

		expect(call).To(DeliverNothing())
	})

	dispositions(TerminatingClient, "6.1.1.3.2/disposition")
})

// asking returns a message that asks for a disposition.
func asking(request mcdata.Request) sut.SDS {
	m := Text("Report to sector 2")
	m.Request = request
	return m
}

// slowerThanTwoMessages keeps the timer of one message running until a second has come.
var slowerThanTwoMessages = Preferring(func(s *sut.Style) { s.ReadTimer = 15 * time.Millisecond })

// expectDeliveryOfEach waits until the client has confirmed the delivery of some messages, in any order.
func expectDeliveryOfEach(next func() *mcdata.Notification, messages ...sut.SDS) {
	for unconfirmed := messages; len(unconfirmed) > 0; {
		n := next()
		if n == nil && len(unconfirmed) == len(messages) { // the timer is configurable
			bed.SkipLegal("the client's timer did not run out in time")
		}
		expect(n).To(Notify(mcdata.Delivered, mcdata.DeliveredAndRead, mcdata.Read))
		if n.Disposition != mcdata.Read {
			unconfirmed = slices.DeleteFunc(slices.Clone(unconfirmed), func(m sut.SDS) bool { return m.ID == n.Message })
		}
	}
}

// dispositions declares when each notification is due (TS 24.282 clause 9.2.1.3).
func dispositions(position Position, id string) {
	scenario("notify-delivery", "notifies a delivery", position, covers(id), func(ctx context.Context) {
		call, m := bed.Call(ctx, InGroup), asking(mcdata.RequestDelivery)

		call.Give(m)

		n := call.NextNotification()
		expect(n).To(Notify(mcdata.Delivered))
		expect(n.Message).To(Be("Message ID", m.ID))
	})

	scenario("notify-read", "notifies a reading, and nothing unasked", position, covers(id), func(ctx context.Context) {
		call, plain, m := bed.Call(ctx), asking(mcdata.RequestNone), asking(mcdata.RequestRead)

		for _, message := range []sut.SDS{plain, m} {
			call.Give(message)
			call.User.ReadsTheMessage()
		}

		n := call.NextNotification()
		expect(n).To(Notify(mcdata.Read))
		expect(n.Message).To(Be("Message ID", m.ID))
	})

	scenario("notify-late-read", "notifies delivery and a late reading one after the other", position, covers(id), func(ctx context.Context) {
		call := bed.Call(ctx, Preferring(func(s *sut.Style) { s.ReadTimer = 10 * time.Millisecond }))

		call.Give(asking(mcdata.RequestDeliveryAndRead))
		early := call.NextNotification()
		call.User.ReadsTheMessage()
		late := call.NextNotification()

		if early == nil && late != nil { // the timer is configurable
			bed.SkipLegal("the client's timer TDU1 did not run out in time")
		}
		expect(early).To(Notify(mcdata.Delivered))
		expect(late).To(Notify(mcdata.Read))
	})

	scenario("notify-late-read.two", "runs a timer for each of two messages that are not read", position, covers(id), func(ctx context.Context) {
		call := furtherTry(ctx, slowerThanTwoMessages)
		first, second := asking(mcdata.RequestDeliveryAndRead), asking(mcdata.RequestDeliveryAndRead)

		call.Give(first)
		call.Give(second)

		expectDeliveryOfEach(call.NextNotification, first, second)
	})

	scenario("notify-prompt-read", "notifies delivery and a prompt reading", position, covers(id), func(ctx context.Context) {
		call := bed.Call(ctx, WithSlowReader)

		call.Give(asking(mcdata.RequestDeliveryAndRead))
		call.User.ReadsTheMessage()

		n := call.NextNotification()
		expect(n).To(Notify(mcdata.DeliveredAndRead, mcdata.Delivered))
		if n.Disposition == mcdata.Delivered { // the timer ran out first
			expect(call.NextNotification()).To(Notify(mcdata.Read))
		}
	})
}
