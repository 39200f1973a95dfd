package scenarios

import (
	"context"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
)

// The servers set up and forward for a file as they do for short data, so those
// scenarios are in the files of clauses 6.2 and 6.3.

var _ = clause("7.2.4.3, 7.2.5.3 and 7.3.3 Servers forward awkward files", func() {
	for i, position := range []Position{OPFToClient.ForFile(), TPFToControlling.ForFile(), CFOriginating.ForFile()} {
		forward := covers([]string{"7.2.4.3", "7.2.5.3", "7.3.3"}[i] + "/forward")
		for _, file := range testFiles {
			scenario("forward."+file.name, "forwards the file unchanged", position, forward, func(ctx context.Context) {
				call, m := carrying(ctx, file.make())

				call.Near.Send(m)

				expect(call).To(Deliver(m))
			})
		}

		scenario("forward.one-chunk", "forwards a file that comes in one long chunk", position, forward, func(ctx context.Context) {
			call, m := carrying(ctx, OfSize(600_000))

			if call.Near.Write(call.Near.Frame(m)).Status() == msrp.StatusStop {
				bed.SkipLegal("the function does not take a file of this size")
			}

			expect(call).To(Deliver(m))
		})

		scenario("forward.empty", "forwards an empty file", position, forward, func(ctx context.Context) {
			call, m := carrying(ctx, OfSize(0))

			call.Near.Send(m)

			emptyFile(matches(call, Deliver(m)))
		})
	}
})

var _ = clause("7.2.5.3 Terminating participating function stores a file", func() {
	position := TPFToControlling.ForFile()

	scenario("store", "keeps a file that its user defers, and delivers it later", position, covers("7.2.5.3/store"), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(threeChunks), Deferring)

		expect(call.Near.Send(m)).To(BeAccepted())
		call.Near.HangUp()

		expect(call.InvitedLater()).To(Carry(m))
	})

	scenario("store.out-of-order", "stores a file whose chunks come in any order", position, covers("7.2.5.3/store"), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(threeChunks), Deferring)
		chunks := msrp.Split(call.Near.Encode(m), 2048)

		expect(call.Near.Write(chunks[1], chunks[0], chunks[2])).To(BeAccepted())
		call.Near.HangUp()

		expect(call.InvitedLater()).To(Carry(m))
	})

	scenario("store.aborted", "does not deliver a file that its sender has given up", position, covers("7.2.5.3/store"), func(ctx context.Context) {
		first, aborted := carrying(ctx, OfSize(threeChunks), Deferring)
		chunks := msrp.Split(first.Near.Encode(aborted), 2048)[:2]
		chunks[1].Flag = msrp.FlagAbort
		given(first.Near.Write(chunks...)).To(BeAnswered())
		first.Near.HangUp()

		whole := OfSize(threeChunks + 1)
		second := first.Again(Carrying(whole))
		given(second.Near.Send(whole)).To(BeAccepted())
		second.Near.HangUp()

		given(second.InvitedLater()).To(Carry(whole)) // so the function has had its time for the earlier one
		if first.Offered() {
			expect(first.Invited()).To(CarryNoMessage())
		}
	})

	scenario("store.two", "keeps two files that one user defers apart", position, covers("7.2.5.3/store"), func(ctx context.Context) {
		first, one := carrying(ctx, OfSize(threeChunks), Deferring)
		other := OfSize(threeChunks + 1)
		second := first.Again(Carrying(other))
		chunks := msrp.Split(first.Near.Encode(one), 2048)

		given(first.Near.Write(chunks[:2]...)).To(BeAccepted())
		given(second.Near.Send(other)).To(BeAccepted())
		given(first.Near.Write(chunks[2:]...)).To(BeAccepted())
		first.Near.HangUp()
		second.Near.HangUp()

		expect(first.InvitedLater()).To(Carry(one))
		expect(second.InvitedLater()).To(Carry(other))
	})

	// What the signalling plane does on that indication is not confirmed.
	scenario("store-completed", "reports the download of a stored file as completed", position, covers("7.2.5.3/store-completed"), func(ctx context.Context) {
		call, m := carrying(ctx, askingForCompletion(), Deferring)
		chunks := msrp.Split(call.Near.Encode(m), 2048)

		given(call.Near.Write(chunks[:2]...)).To(BeAccepted())
		call.Near.Probe()
		expect(call.Notifications()).To(Be("notifications before the last chunk:", 0))
		given(call.Near.Write(chunks[2])).To(BeAccepted())
		call.Near.HangUp()

		suspect(call.NextNotification()).To(Notify(mcdata.FileCompleted))
		call.TakeLater()
	})

	for _, ending := range []struct {
		name string
		flag byte
	}{{"aborted", msrp.FlagAbort}, {"released", msrp.FlagMore}} {
		scenario("store-completed."+ending.name, "does not report the download of a part of a file as completed", position, covers("7.2.5.3/store-completed"), func(ctx context.Context) {
			call, m := carrying(ctx, askingForCompletion(), Deferring)
			chunks := msrp.Split(call.Near.Encode(m), 2048)[:2]
			chunks[1].Flag = ending.flag

			given(call.Near.Write(chunks...)).To(BeAnswered())
			call.Near.HangUp()

			expect(call.Completions()).To(Be("notifications that the download is completed:", 0))
		})
	}
})

var _ = clause("RFC 5547 and TS 24.282 10.2.5: offering a file", func() {
	offer := exercises("rfc5547/8.2.1/offer", "rfc5547/6/selector", "24.282/10.2.5/fd-signalling")
	describe := func(ctx context.Context) { bed.Call(ctx, ByHand) }
	for _, position := range everyPosition {
		switch {
		case !position.IsFile():
		case position.Offers:
			scenario("file-offer", "describes the file in its INVITE", position, offer, describe)
			if position.Role == catalog.Client {
				scenario("file-offer.again", "gives a second transfer of one file a new file-transfer-id", position, covers("rfc5547/8.2.1/offer"), offersAgain)
			}
			scenario("file-type", "sends a file with a media type that its peer accepts", position, exercises("rfc4975/8.6/content-type").unlessDeclared(catalog.SDS), func(ctx context.Context) {
				given(emitted(ctx, Text("Road closed")).Near).To(CarryAMessage())
			})
		default:
			scenario("file-answer", "repeats the description of the file", position, exercises("rfc5547/8.3.1/answer"), describe)
		}
	}
})

func offersAgain(ctx context.Context) {
	m := Text("Road closed")
	first := emitted(ctx, m)
	given(first.Near).To(CarryAMessage())
	id := first.Near.Theirs.File.TransferID

	second := first.Again(Sending(m), ByHand)

	suspect(second.Near.Theirs.File.TransferID).To(Fit("a new a=file-transfer-id", func(again string) bool { return again != id || id == "" }))
}

var _ = clause("7 The path of a file", func() {
	collocated := exercises("5.1.1/client-sends", "7.1.2.1/send", "7.3.3/forward")
	relayed := collocated.and("7.2.4.3/forward", "7.2.5.3/forward")
	for _, n := range networks {
		cites := relayed
		if n.participating == 0 {
			cites = collocated
		}
		for kind, target := range []Option{OneToOne, InGroup} {
			scenario("end-to-end.file."+targetKinds[kind]+"."+n.name, "carries a file and its completion reports", EndToEnd, cites, func(ctx context.Context) {
				n, m := bed.Network(ctx, n.participating, n.style, target, WithFiles), OfSize(70_000)
				m.Request = mcdata.RequestDelivery

				n.SendFile(m)

				allGet(n.Sender, n.Others, m)
				allEnd(n.Everyone())
			})
		}
	}
})
