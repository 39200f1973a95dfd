package scenarios

import (
	"context"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

var _ = clause("RFC 4975 sections 7.3 and 9: receiving", func() {
	carriers := append(slices.Clone(receivers), BareRelay)

	at(append(slices.Clone(receivers), BareEndpoint), "unknown-session", "refuses a message for a session that it does not have", covers("rfc4975/7.3/unknown-session"), func(ctx context.Context) {
		call := bed.Call(ctx)
		path, _ := msrp.ParsePath(call.Near.Theirs.Path)
		send := call.Near.Frame(Text("Road closed"))
		send.ToPath = strings.Replace(call.Near.Theirs.Path, "/"+path.First().Session, "/"+msrp.NewID(), 1)

		expect(call.Near.Write(send)).To(BeRefusedWith(481))
		if call.Observable() {
			expect(call).To(DeliverNothing())
		}
	})

	at(carriers, "out-of-order", "takes chunks in any order", covers("rfc4975/7.3.1/out-of-order"), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(threeChunks))
		chunks := msrp.Split(call.Near.Encode(m), 2048)

		sent := call.Near.Write(chunks[2], chunks[0], chunks[1])

		expect(call).To(Deliver(m))
		expect(sent).To(BeAccepted())
	})

	interleaving := []Position{OriginatingClient.InSession(), TerminatingClient.InSession()}
	at(interleaving, "interleaved", "keeps the chunks of two messages apart", covers("rfc4975/7.3.1/out-of-order"), func(ctx context.Context) {
		call, long, short := bed.Call(ctx), OfSize(threeChunks), Text("Road closed")
		chunks := msrp.Split(call.Near.Encode(long), 2048)

		call.Near.Write(chunks[0], call.Near.Frame(short))
		expect(call).To(Deliver(short))

		call.Near.Write(chunks[1:]...)
		expect(call).To(Deliver(long))
	})

	at(receivers, "overlap", "prefers the later of two chunks that overlap", covers("rfc4975/7.3.1/overlap"), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(threeChunks))
		whole := call.Near.Encode(m)
		first := cut(whole, 0, 3000)
		first.Body = slices.Concat(first.Body[:2500], make([]byte, 500))

		call.Near.Write(first, cut(whole, 2500, len(whole.Body)))

		expect(call).To(Deliver(m))
	})

	at(receivers, "abort", "delivers nothing of an aborted message", covers("rfc4975/7.3.1/abort"), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(threeChunks))
		chunks := withoutTotal(call.Near.Encode(m))
		chunks[2].Flag = msrp.FlagAbort

		given(call.Near.Write(chunks...)).To(BeAnswered())

		expect(call).To(DeliverNothing())
	})

	at(carriers, "chunk-sizes", "takes chunks of no, one and many octets", covers("rfc4975/7.1.1/any-chunk-size"), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(manyChunks))
		whole := call.Near.Encode(m)

		sent := call.Near.Write(cut(whole, 0, 1), cut(whole, 1, 1), cut(whole, 1, len(whole.Body)))

		expect(call).To(Deliver(m))
		expect(sent).To(BeAccepted())
	})

	at(carriers, "empty-last-chunk", "takes a last chunk of no octets as the end of the message", covers("rfc4975/7.1.1/any-chunk-size"), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(threeChunks))
		whole := call.Near.Encode(m)
		chunks := withoutTotal(whole)
		chunks[len(chunks)-1].Flag = msrp.FlagMore // as from a sender that learns only then that its data has ended

		call.Near.Write(append(chunks, cut(whole, len(whole.Body), len(whole.Body)))...)

		expect(call).To(Deliver(m))
	})

	// No limit applies to what a client receives in a session.
	scenario("megabyte-chunk", "takes a chunk of a megabyte", TerminatingClient.InSession(), covers("rfc4975/7.1.1/any-chunk-size"), func(ctx context.Context) {
		call := bed.Call(ctx)
		call.User.MustBeAutomated()
		if call.Near.Send(OfSize(1<<20)).Status() != msrp.StatusOK || call.User.Next(sut.Rendered) == nil {
			bed.SkipLegal("the client does not take a message of this size even in small chunks")
		}
		m := OfSize(1 << 20)

		call.Near.Write(call.Near.Frame(m))

		expect(call).To(Deliver(m))
	})

	scenario("megabyte-chunk", "takes a chunk of a megabyte", TerminatingClient.ForFile(), covers("rfc4975/7.1.1/any-chunk-size"), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(1<<20))

		if call.Near.Write(call.Near.Frame(m)).Status() == msrp.StatusStop {
			bed.SkipLegal("the client does not take a file of this size")
		}

		expect(call).To(Deliver(m))
	})

	// A plain relay has no SDP, and so no media types of its own.
	at(receivers, "unsupported-type", "refuses a media type that it does not support", covers("rfc4975/7.3.1/unsupported-type"), func(ctx context.Context) {
		const unknownType = "application/x-not-a-known-type"
		call := bed.Call(ctx, RefusingBeyond(415, func(f *msrp.Frame) bool { return f.ContentType == unknownType }))
		if accepted := strings.Fields(call.Near.Theirs.AcceptTypes); len(call.Beyond()) > 0 && (slices.Contains(accepted, "*") || slices.Contains(accepted, "application/*")) {
			bed.NeverArises("the function's SDP accepts every media type")
		}

		sent := call.Near.Write(Whole(msrp.Message{ID: msrp.NewID(), ContentType: unknownType, Body: []byte("?")}))

		if len(call.Beyond()) == 0 {
			expect(sent).To(BeRefusedWith(415))
		} else { // a server may leave it to the recipient
			expect(sent).To(FailWith(415))
		}
	})

	at(carriers, "framing", "finds frames in any cut of the stream, whatever they hold", covers("rfc4975/9/framing"), func(ctx context.Context) {
		tid := msrp.NewID()
		nearMisses := "\x00\xff\r\n\r\n-------" + tid + "zz$\r\n-------" + tid[1:] + "$\r\nMSRP " + tid + " 200 OK\r\n"
		call, m := carrying(ctx, With(mcdata.Payload{Content: mcdata.Binary, Data: []byte(nearMisses)}))
		send := call.Near.Frame(m)
		send.TID = tid

		// One and a half frames in the first write, and the last end-line in pieces.
		call.Near.WriteAs(func(b []byte) [][]byte {
			half, n := len(b)/2, len(b)
			return [][]byte{b[:half], b[half : n-27], b[n-27 : n-20], b[n-20 : n-3], b[n-3 : n-1], b[n-1:]}
		}, msrp.EmptySend(), send)

		expect(call).To(Deliver(m))
	})

	at(carriers, "headers", "takes header names in any case, and fields that it does not know", covers("rfc4975/9/headers"), func(ctx context.Context) {
		call, m := bed.Call(ctx), Text("Road closed")
		send := call.Near.Frame(m)
		send.Extra = []msrp.Header{{Name: "X-Trace", Value: "4; hop=2"}, {Name: "Content-Disposition", Value: "inline"}}
		recased := strings.NewReplacer("To-Path:", "to-path:", "From-Path:", "FROM-PATH:", "Message-ID:", "message-id:", "Byte-Range:", "byte-RANGE:")

		call.Near.WriteAs(func(b []byte) [][]byte { return [][]byte{[]byte(recased.Replace(string(b)))} }, send)

		expect(call).To(Deliver(m))
	})
})

// cut returns the chunk of a message between two offsets, as if it might be interrupted.
func cut(m msrp.Message, from, to int) msrp.Frame {
	f := Whole(m)
	f.Body, f.ByteRange = m.Body[from:to], msrp.Range{Start: int64(from + 1), End: msrp.Unknown, Total: int64(len(m.Body))}.String()
	if to < len(m.Body) {
		f.Flag = msrp.FlagMore
	}
	return f
}
