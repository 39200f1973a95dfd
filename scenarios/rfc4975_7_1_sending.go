package scenarios

import (
	"context"
	"slices"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

var _ = clause("RFC 4975 section 7.1: sending", func() {
	positions := append(slices.Clone(Offerers), TerminatingClient.InSession())
	clients := append(Each(OriginatingClient), TerminatingClient.InSession())

	// These rules do not depend on the length of a message, so a text that an operator can type shows them.
	form := exercises("rfc4975/6/uri", "rfc4975/7.1/transaction-id-size", "rfc4975/7.1/content-type-last")
	at(positions, "request-form", "sends a well-formed request", form, func(ctx context.Context) {
		given(emitted(ctx, Text("Road closed")).Near).To(CarryAMessage())
	})

	requests := exercises(
		"rfc4975/9/syntax", "rfc4975/7.1/transaction-id", "rfc4975/7.1/content-type",
		"rfc4975/7.1/end-line", "rfc4975/7.1.1/message-id", "rfc4975/7.1.1/byte-range", "rfc4975/7.1.1/report-headers",
	)
	at(positions, "requests", "sends well-formed chunks", requests, func(ctx context.Context) {
		given(emitted(ctx, OfSize(threeChunks), InShortChunks).Near).To(CarryAMessage())
	})

	inOneSession := []Position{OriginatingClient.InSession(), OriginatingClient.PreEstablished()}
	at(inOneSession, "message-ids", "gives its second message in an MSRP session another Message-ID", covers("rfc4975/7.1.1/message-id"), func(ctx context.Context) {
		call, next := emitted(ctx, Text("Road closed")), Text("Road open")
		given(call.Near).To(CarryAMessage())
		first := call.Near.Chunks()[0]
		if call.Session() == nil {
			call.UserSends(next)
		} else {
			given(call.Near).To(BeReleased())
			call.Ended()
			call = call.Again(Sending(next))
		}

		given(call.Near).To(CarryAMessage())

		chunks := call.Near.Chunks()
		expect(chunks[len(chunks)-1].MessageID).NotTo(Be("Message-ID", first.MessageID))
	})

	at(Offerers, "request-paths", "addresses its own requests by the SDP", exercises("rfc4975/8.2/to-path", "rfc4975/7.1/from-path"), func(ctx context.Context) {
		bed.Call(ctx)
	})

	at(clients, "chunking", "sends chunks in order, and no small ones", exercises("rfc4975/7.1.1/chunk-order", "rfc4975/7.1.1/chunk-size"), func(ctx context.Context) {
		given(emitted(ctx, OfSize(manyChunks), InShortChunks).Near).To(CarryAMessage())
	})

	at(positions, "long-chunk", "leaves the end of a long chunk open", exercises("rfc4975/7.1.1/interruptible"), func(ctx context.Context) {
		leg := emitted(ctx, OfSize(threeChunks), InOneChunk).Near

		given(leg).To(CarryAMessage())
		if !slices.ContainsFunc(leg.Chunks(), func(f *msrp.Frame) bool { return f.Size > msrp.MaxUninterruptible }) {
			bed.NeverArises("the role cuts a long message into chunks of 2048 octets at most")
		}
	})

	// No tester can see how much a sender's socket holds, so a chunk that does not give way only warns.
	for _, position := range []Position{OriginatingClient, OPFToControlling, CFTerminating, TPFToClient} {
		scenario("interrupt", "interrupts a long chunk to let a response go", position.ForFile(), covers("rfc4975/7.1.1/interrupt"), func(ctx context.Context) {
			suspect(bed.Start(ctx, Stalling)).To(InterruptALongChunk())
		})
	}

	at(clients, "timeout", "tells the user when a SEND gets no response", covers("rfc4975/7.1.1/timeout"), func(ctx context.Context) {
		call := emitted(ctx, Text("Road closed"), Holding(Content), shortTimer)

		call.Near.Held()
		call.AwaitTimer()

		expect(call.User.Next(sut.Failed, sut.Sent)).To(Happen(sut.Failed))
	})

	scenario("timeout.later-chunk", "tells the user when a chunk other than the first gets no response", OriginatingClient, covers("rfc4975/7.1.1/timeout"), func(ctx context.Context) {
		call := furtherTry(ctx, Sending(OfSize(threeChunks)), InShortChunks, Holding(isMiddleChunk), shortTimer)
		if call.Near.ChunkThat(isMiddleChunk) == nil {
			bed.SkipLegal("the client sends the message in fewer chunks")
		}

		call.AwaitTimer()

		expect(call.User.Next(sut.Failed, sut.Sent)).To(Happen(sut.Failed))
	})

	at(clients, "failure-report", "takes a failure REPORT as an error", covers("rfc4975/7.3.2/failure-report"), func(ctx context.Context) {
		call := emitted(ctx, Text("Road closed"), Holding(Content), InOneSend)

		call.Near.ReportOn(call.Near.Held(), 415)

		expect(call.User.Next(sut.Failed)).To(Happen(sut.Failed))
	})

	scenario("failure-report.earlier", "takes a failure REPORT about a message that is not its latest", OriginatingClient.InSession(), covers("rfc4975/7.3.2/failure-report"), func(ctx context.Context) {
		call := emitted(ctx, Text("Road closed"), InOneSend)
		call.Near.NextMessage()
		first := call.Near.Chunks()[0]
		call.UserSends(Text("Road closed"))
		call.Near.NextMessage()

		call.Near.ReportOn(first, 415)

		expect(call.User.Next(sut.Failed)).To(Happen(sut.Failed))
	})

	for _, position := range clients {
		stopsOnError(position, "stop", "rfc4975/10.5/stop", 413)
	}
})

// shortTimer spares a scenario the 30 seconds of RFC 4975.
var shortTimer = Preferring(func(s *sut.Style) { s.TransactionTimer = 30 * time.Millisecond })
