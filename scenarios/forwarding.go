package scenarios

import (
	"context"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
)

// forwarding declares what every server does with a message that it accepts,
// under the clause given.
func forwarding(position Position, clause, slug string, options ...Option) {
	cites := covers(clause+"/forward").and(clause+"/to-path", clause+"/from-path")
	for _, kind := range []struct {
		name    string
		size    int
		options []Option
	}{{"short", 300, options}, {"group-chunked", threeChunks, append(slices.Clip(options), InGroup)}} {
		scenario(slug+"."+kind.name, "forwards a message unchanged, with the next leg's paths", position, cites.about(Message), func(ctx context.Context) {
			call, m := carrying(ctx, OfSize(kind.size), kind.options...)

			call.Near.Send(m)

			expect(call).To(Deliver(m))
		})
	}
}

// acknowledging declares that a server answers without waiting for the recipient.
func acknowledging(position Position, clause string) {
	scenario("respond", "answers each chunk with a 200 of its own", position, covers(clause+"/respond").about(Message), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(threeChunks), HoldingBeyond(Content))

		expect(call.Near.Send(m)).To(BeAccepted())
	})
}

// errorForwarding declares that a participating function passes back the next hop's error.
func errorForwarding(position Position, clause string) {
	for _, status := range []int{403, 415} {
		scenario(fmt.Sprint("forward-error.", status), "passes an error back to the sender", position, covers(clause+"/forward-error", "rfc4976/6.4.3/report-error"), func(ctx context.Context) {
			call := bed.Call(ctx, HoldingBeyond(Content))
			sent, next := call.Near.Send(Text("Road closed")), call.Beyond()[0]

			next.Held()
			next.Answer(status)

			expect(sent).To(FailWith(status))
		})
	}
	for _, chunk := range chunkPlaces {
		scenario("forward-error."+chunk.name+"-chunk", "passes back an error for the "+chunk.name+" chunk alone", position, covers(clause+"/forward-error"), func(ctx context.Context) {
			sent, _ := refusedBeyond(ctx, chunk.is)

			expect(sent).To(FailWith(415))
		})
	}
	scenario("forward-error.partial", "passes an error back to a sender who asks to hear of errors only", position, covers(clause+"/forward-error"), func(ctx context.Context) {
		call := bed.Call(ctx, RefusingBeyond(415, Content))
		send := call.Near.Frame(Text("Road closed"))
		send.FailureReport = "partial"

		sent := call.Near.Write(send)

		given(call.Beyond()[0]).To(StartAMessage())
		expect(sent).To(FailWith(415))
	})
	if position.IsSession() {
		lateErrorForwarding(position, clause)
	}
}

// chunkPlaces are the places that a chunk can have in a message of several.
var chunkPlaces = []struct {
	name string
	is   func(*msrp.Frame) bool
}{
	{"first", func(f *msrp.Frame) bool { return f.Size > 0 && f.Flag == msrp.FlagMore && f.Span().Start == 1 }},
	{"middle", isMiddleChunk},
	{"last", func(f *msrp.Frame) bool { return f.Size > 0 && f.Flag == msrp.FlagLast && f.Span().Start > 1 }},
}

func isMiddleChunk(f *msrp.Frame) bool {
	return f.Size > 0 && f.Flag == msrp.FlagMore && f.Span().Start > 1
}

// refusedBeyond sends a message in three chunks, and has the next hop refuse one chunk with 415. It returns that one too.
func refusedBeyond(ctx context.Context, isRefused func(*msrp.Frame) bool) (*Sent, *msrp.Frame) {
	call, m := carrying(ctx, OfSize(threeChunks), RefusingBeyond(415, isRefused))

	sent := call.Near.Send(m)

	next := call.Beyond()[0]
	given(next).To(StartAMessage())
	refused := next.ChunkThat(isRefused)
	if refused == nil {
		bed.SkipLegal("the function passes the message on in fewer chunks")
	}
	return sent, refused
}

// forwardingInFull declares that a server passes on more than the data of a whole message.
func forwardingInFull(position Position, clause string) {
	for _, form := range []struct {
		slug   string
		octets int
	}{{"forward.abort", 100}, {"forward.abort.empty", 0}} {
		scenario(form.slug, "tells a recipient who has a part of a message that it is aborted", position, covers(clause+"/forward"), func(ctx context.Context) {
			call, m := carrying(ctx, OfSize(threeChunks))
			call.MustNotStore()
			whole, next := call.Near.Encode(m), call.Beyond()[0]
			given(call.Near.Write(cut(whole, 0, 2048))).To(BeAccepted())
			if next.ChunkThat(Content) == nil {
				bed.SkipLegal("the function passes nothing on before it has the whole message")
			}
			abort := cut(whole, 2048, 2048+form.octets)
			abort.Flag = msrp.FlagAbort

			call.Near.Write(abort)

			expect(next).To(HearOfTheAbort())
		})
	}
	if position.IsFile() {
		return
	}
	scenario("forward.every-element", "forwards a message with every optional element and content type", position, covers(clause+"/forward"), func(ctx context.Context) {
		call, m := bed.Call(ctx), everyContent()
		m.InReplyTo, m.Application, m.Request = uuid.NullUUID{UUID: uuid.New(), Valid: true}, mcdata.App(bed.UnknownApplication()), mcdata.RequestDeliveryAndRead
		body := call.Near.Body(m)
		withLaterElements(body.Signalling)

		call.Near.Write(Whole(call.Near.Pack(body)))

		expect(call).To(Deliver(m)) // and the wire check compares the signalling
	})
}

// lateErrorForwarding declares that an error is passed back for the message that it is about, though a later one has gone on.
func lateErrorForwarding(position Position, clause string) {
	for _, order := range []struct {
		slug, text string
		answer     func(*Leg, int)
	}{
		{"earlier", "passes an error back for a message that is not its latest", (*Leg).AnswerFirstOfTwo},
		{"overtaken", "passes an error back for a message whose response comes after that of the next", (*Leg).AnswerFirstOfTwoLast},
	} {
		scenario("forward-error."+order.slug, order.text, position, covers(clause+"/forward-error"), func(ctx context.Context) {
			call := bed.Call(ctx, HoldingBeyond(Content))
			first, second := call.Near.Send(Text("Road closed")), call.Near.Send(Text("Use the bridge"))

			order.answer(call.Beyond()[0], 415)

			expect(first).To(FailWith(415))
			expect(second).To(BeAccepted())
		})
	}
}

// sizeCheck declares the scenarios of a server's size limit.
func sizeCheck(position Position, clause string, l limit) {
	size, refuse := clause+"/"+l.slug, clause+"/refuse"

	scenario(l.slug+".at-limit", "lets through a message at "+l.name, position, covers(size), func(ctx context.Context) {
		call := bed.Call(ctx, BoundBy(l.name))
		m := call.AtLimit()

		expect(call.Near.Send(m)).To(NotBeRefusedWith(403))
		given(call).To(Deliver(m))
	})

	for _, form := range []struct {
		name string
		cut  func(msrp.Message) []msrp.Frame
	}{
		{"one-chunk", func(m msrp.Message) []msrp.Frame { return []msrp.Frame{Whole(m)} }},
		{"chunked", func(m msrp.Message) []msrp.Frame { return msrp.Split(m, 2048) }},
		{"no-total", withoutTotal},
	} {
		scenario(l.slug+".over."+form.name, "refuses a message over "+l.name, position, covers(size, refuse), func(ctx context.Context) {
			call := bed.Call(ctx, BoundBy(l.name))

			sent := call.Near.Write(form.cut(call.Near.Encode(call.OverLimit()))...)

			verify(size, func() { expect(sent).To(BeRefused()) })
			verify(refuse, func() {
				expect(sent).To(BeRefusedWith(403))
				expect(call).To(DeliverNothing())
			})
		})
	}
}

// withoutTotal cuts a message into chunks that do not say how long it is.
func withoutTotal(m msrp.Message) []msrp.Frame {
	chunks := msrp.Split(m, 2048)
	for i := range chunks {
		span, _ := chunks[i].Range()
		chunks[i].ByteRange = msrp.Range{Start: span.Start, End: msrp.Unknown, Total: msrp.Unknown}.String()
	}
	return chunks
}
