package scenarios

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

var senders = Both(OriginatingClient)

var _ = clause("6.1.1.2.2 Client builds the signalling payload", func() {
	layout := exercises("6.1.1.2.2/message", "6.1.1.2.2/media-type")
	at(senders, "signalling", "builds a well-formed signalling payload", layout, func(ctx context.Context) {
		emitted(ctx, Text("Road closed")).Near.NextSDS()
	})

	at(senders, "date-and-sender", "states the time and its own ID", covers("6.1.1.2.2/date-time", "6.1.1.2.2/sender-id"), func(ctx context.Context) {
		call := emitted(ctx, Text("Road closed"))
		s := call.Near.NextSDS().Signalling

		verify("6.1.1.2.2/date-time", func() { expect(s.Time).To(beNow()) })
		verify("6.1.1.2.2/sender-id", func() { expect(s.Sender).To(Be("Sender MCData user ID", call.User.ID)) })
	})

	for _, request := range []mcdata.Request{mcdata.RequestNone, mcdata.RequestDelivery, mcdata.RequestRead, mcdata.RequestDeliveryAndRead} {
		at(senders, "request."+slug(request), "requests the disposition "+request.String(), covers("6.1.1.2.2/disposition"), func(ctx context.Context) {
			m := Text("Road closed")
			m.Request = request

			got := emitted(ctx, m).Near.NextSDS().Signalling.Request

			if got == mcdata.RequestNone && request != got {
				bed.SkipLegal("the client left the request out, which is legal")
			}
			expect(got).To(Be("disposition request", request))
		})
	}

	for _, position := range senders {
		scenario("fresh-ids", "gives each conversation and message a new ID", position, covers("6.1.1.2.2/conversation-id", "6.1.1.2.2/message-id"), func(ctx context.Context) {
			m := sut.SDS{Payloads: Text("Road closed").Payloads}
			call := emitted(ctx, m)
			first := call.Near.NextSDS().Signalling
			if position.IsSession() {
				call.UserSends(m)
			} else {
				call.Near.HangUp() // a pre-established session has one communication at a time
				call = call.Again(Sending(m))
			}
			second := call.Near.NextSDS().Signalling

			verify("6.1.1.2.2/message-id", func() { expect(second.Message).NotTo(Be("Message ID", first.Message)) })
			verify("6.1.1.2.2/conversation-id", func() {
				if position.IsSession() { // a session may be one conversation
					second = call.Again(Sending(m)).Near.NextSDS().Signalling
				}
				expect(second.Conversation).NotTo(Be("Conversation ID", first.Conversation))
			})
		})
	}

	at(senders, "same-conversation", "keeps the ID of a conversation that it continues", covers("6.1.1.2.2/conversation-id"), func(ctx context.Context) {
		call, m := emitted(ctx, sut.SDS{Payloads: Text("Road closed").Payloads}), Text("Open again")
		call.User.MustBeAutomated()
		m.Conversation = call.Near.NextSDS().Signalling.Conversation

		expect(call.Again(Sending(m)).Near.NextSDS().Signalling.Conversation).To(Be("Conversation ID", m.Conversation))
	})

	at(senders, "reply-id", "names the message that it replies to", covers("6.1.1.2.2/reply-id"), func(ctx context.Context) {
		m := Text("Understood")
		m.InReplyTo = uuid.NullUUID{UUID: uuid.New(), Valid: true}

		expect(emitted(ctx, m).Near.NextSDS().Signalling.InReplyTo.UUID).To(Be("InReplyTo message ID", m.InReplyTo.UUID))
	})

	at(senders, "application-id", "names the application that a message is for", covers("6.1.1.2.2/application-id"), func(ctx context.Context) {
		m := forApplication(bed.KnownApplication())

		expect(emitted(ctx, m).Near.NextSDS().Signalling.Application).To(Be("Application ID", m.Application))
	})
})

// beNow allows for a clock that is set by hand, but not for a wrong time zone.
func beNow() Matcher {
	now := time.Now().UTC()
	return Fit("a time within five minutes of "+now.Format(time.DateTime), func(t time.Time) bool { return t.Sub(now).Abs() <= 5*time.Minute })
}

// beAnotherTimeThan allows for a clock that is set back meanwhile.
func beAnotherTimeThan(earlier time.Time) Matcher {
	return Fit("another time than "+earlier.UTC().Format(time.DateTime)+", as a second has passed", func(t time.Time) bool { return !t.Equal(earlier) })
}

func slug(name fmt.Stringer) string {
	return strings.ToLower(strings.ReplaceAll(name.String(), " ", "-"))
}

func forApplication(id uint8) sut.SDS {
	m := Text("unit=12;state=available")
	m.Application = mcdata.App(id)
	return m
}
