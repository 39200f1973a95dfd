package scenarios

import (
	"context"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

// listening sets up two members on the bearer, and returns the chunks of a message for them.
func listening(ctx context.Context, options ...Option) (*Audience, []msrp.Frame) {
	m := OfSize(threeChunks)
	a := bed.Audience(ctx, append(options, Carrying(m))...)
	return a, msrp.Split(a.Calls[0].Near.Encode(m), msrp.MaxUninterruptible)
}

var _ = clause("6.5.3, 6.6, 7.4.3 and 7.5 Participating function on a bearer", func() {
	onBearers(TPFToClient, func(position Position, _ func(string) string) {
		connection(position, position.Pick("", "6.2.2.3", "7.2.3"))
	})
	onBearers(TPFToControlling, func(position Position, step func(string) string) {
		connection(position, position.Pick("", "6.2.2.2", "7.2.2"))
		mapping(position, step)
		broadcasting(position, step)
		switching(position)
	})
})

func mapping(position Position, step func(string) string) {
	scenario("bearer.map", "maps the group to an announced bearer, and repeats that", position, covers(step("3.2/map"), step("3.2/repeat-map")), func(ctx context.Context) {
		a := bed.Audience(ctx, Preferring(func(s *sut.Style) { s.MapTimer = 10 * time.Millisecond }))

		verify(step("3.2/map"), func() { expect(a).To(NameAnAnnouncedBearer()) })
		// How short the interval is to be is left to the product.
		verify(step("3.2/repeat-map"), func() { suspect(a.After(func() {}, mbms.Map)).To(ComeOnTheGeneralSubchannel("a further Map")) })
	})

	scenario("bearer.map.after-media", "goes on repeating the Map when the bearer carries media", position, covers(step("3.2/repeat-map")), func(ctx context.Context) {
		a, chunks := listening(ctx, Preferring(func(s *sut.Style) { s.MapTimer = 10 * time.Millisecond }))
		a.Give(0, chunks[0])
		given(a.Next()).To(Cross())

		a.After(func() {}, mbms.Map) // which may have been on its way

		suspect(a.After(func() {}, mbms.Map)).To(ComeOnTheGeneralSubchannel("a further Map"))
	})

	scenario("bearer.map.second-group", "repeats the Map of a second group too", position, covers(step("3.2/repeat-map")), func(ctx context.Context) {
		a := bed.Audience(ctx, Preferring(func(s *sut.Style) { s.MapTimer = 10 * time.Millisecond }))
		a.CallAnotherGroup()

		a.After(func() {}, mbms.Map) // which may have been on its way

		suspect(a.After(func() {}, mbms.Map)).To(ComeOnTheGeneralSubchannel("a further Map"))
	})

	scenario("bearer.unmap", "unmaps the group when the session ends", position, covers(step("3.2/unmap"), step("3.2/send-unmap")), func(ctx context.Context) {
		a := bed.Audience(ctx)
		m := a.Map()

		unmap := a.After(a.HangUp, mbms.Unmap)

		verify(step("3.2/send-unmap"), func() { expect(unmap).To(ComeOnTheGeneralSubchannel("an Unmap of the group")) })
		verify(step("3.2/unmap"), func() { expect(unmap).To(Undo(m)) })
	})

	scenario("bearer.unmap.second-group", "unmaps the subchannel of the group that has ended, while another is mapped", position, covers(step("3.2/unmap")), func(ctx context.Context) {
		a := bed.Audience(ctx)
		a.CallAnotherGroup()
		m := a.Map()

		unmap := a.After(a.HangUp, mbms.Unmap)

		given(unmap).To(ComeOnTheGeneralSubchannel("an Unmap of the group"))
		expect(unmap).To(Undo(m))
	})
}

func broadcasting(position Position, step func(string) string) {
	transmit, encapsulate := step("3.3/transmit"), step("3.3/encapsulate")
	carries := func(a *Audience, chunks []msrp.Frame) (onBearer *BearerSend) {
		for _, chunk := range chunks {
			_, sent := a.Give(0, chunk)
			onBearer = a.Next()
			verify(transmit, func() { expect(onBearer).To(Cross()) })
			verify(encapsulate, func() { expect(onBearer).To(Hold(sent)) })
			a.Answer(0, onBearer, msrp.StatusOK)
			a.Answer(1, onBearer, msrp.StatusOK)
		}
		return onBearer
	}

	scenario("bearer.send", "puts each SEND on the subchannel in RTP, unchanged", position, covers(transmit, encapsulate), func(ctx context.Context) {
		a, chunks := listening(ctx)
		carries(a, chunks)
	})

	scenario("bearer.send.second-group", "puts the SENDs of each of two groups on that group's subchannel", position, covers(transmit, encapsulate), func(ctx context.Context) {
		a, chunks := listening(ctx)
		returnToFirstGroup := a.CallAnotherGroup()
		carries(a, msrp.Split(a.Calls[0].Near.Encode(OfSize(threeChunks)), msrp.MaxUninterruptible)[:1])

		a.After(a.HangUp, mbms.Unmap)
		returnToFirstGroup()

		carries(a, chunks[:1])
	})

	scenario("bearer.srtp", "protects the packets and the control messages", position, covers(transmit, encapsulate).and(familyClause(position)+"1.2/encryption"), func(ctx context.Context) {
		a, chunks := listening(ctx, Protected)
		if onBearer := carries(a, chunks); !onBearer.Protected && !a.Map().Protected {
			bed.SkipLegal("the function uses neither SRTP nor SRTCP")
		}
	})

	scenario("bearer.respond", "answers each copy with a 200 of its own", position, covers(step("3.3/respond")).about(Message), func(ctx context.Context) {
		a, chunks := listening(ctx)

		first, _ := a.Give(0, chunks[0])
		given(a.Next()).To(Cross())
		second, _ := a.Give(1, chunks[0])

		expect(first).To(BeAccepted())
		expect(second).To(BeAccepted())
	})

	scenario("bearer.duplicate", "discards the second member's copy of a SEND", position, covers(step("3.3/duplicate")), func(ctx context.Context) {
		a, chunks := listening(ctx)
		a.Give(0, chunks[0])
		given(a.Next()).To(Cross())

		a.Give(1, chunks[0])
		a.Give(1, chunks[1]) // which the function reads after the copy

		next := a.Next()
		given(next).To(Cross())
		expect(next).To(NotRepeat(chunks[0]))
	})

	scenario("bearer.duplicate.late", "discards a member's copy of a SEND that comes after a later one", position, covers(step("3.3/duplicate")), func(ctx context.Context) {
		a, chunks := listening(ctx)
		for _, chunk := range chunks[:2] {
			a.Give(0, chunk)
			given(a.Next()).To(Cross())
		}

		for _, chunk := range chunks {
			a.Give(1, chunk)
		}

		next := a.Next()
		given(next).To(Cross())
		expect(next).To(NotRepeat(chunks[0]))
		expect(next).To(NotRepeat(chunks[1]))
	})

	scenario("bearer.forward-error.second-member", "passes back one member's error after another's 200", position, covers(step("3.3/forward-error")), func(ctx context.Context) {
		a, chunks := listening(ctx)
		first, f := a.Give(0, chunks[0])
		onBearer := a.Next()
		given(onBearer).To(Hold(f))
		second, _ := a.Give(1, chunks[0])
		given(second).To(BeAccepted())

		a.Answer(0, onBearer, msrp.StatusOK)
		a.Calls[0].Outward[0].Probe()
		a.Answer(1, onBearer, msrp.StatusUnsupported)

		expect([]*Sent{first, second}).To(OneFailWith(msrp.StatusUnsupported)) // the clause does not say on which leg
	})

	scenario("bearer.forward-error", "passes back a member's error about a SEND on the bearer", position, covers(step("3.3/forward-error")), func(ctx context.Context) {
		a, chunks := listening(ctx)
		sent, f := a.Give(0, chunks[0])
		onBearer := a.Next()
		given(onBearer).To(Hold(f))

		a.Answer(0, onBearer, msrp.StatusUnsupported)

		expect(sent).To(FailWith(msrp.StatusUnsupported))
	})

	scenario("bearer.forward-error.earlier", "passes back a member's error about a SEND that is not the latest", position, covers(step("3.3/forward-error")), func(ctx context.Context) {
		a, chunks := listening(ctx)
		sent, f := a.Give(0, chunks[0])
		earlier := a.Next()
		given(earlier).To(Hold(f))
		_, f = a.Give(0, chunks[1])
		given(a.Next()).To(Hold(f))

		a.Answer(0, earlier, msrp.StatusUnsupported)

		expect(sent).To(FailWith(msrp.StatusUnsupported))
	})
}

// switching declares what is left to unicast. The form of a listening report is not confirmed, so that only warns.
func switching(position Position) {
	forward := covers(position.Pick("", "6.2.2.5.3", "7.2.5.3") + "/forward")
	scenario("bearer.switch", "serves a member who stops listening by unicast, in the middle of a message", position, forward, func(ctx context.Context) {
		a, chunks := listening(ctx)
		a.Give(0, chunks[0])
		a.Give(1, chunks[0])
		given(a.Next()).To(Cross())

		a.Listens(1, false)
		a.Give(0, chunks[1])
		a.Give(1, chunks[1])

		suspect(a.Calls[1].Outward[0]).To(StartAMessage())
	})

	if position.IsFile() {
		scenario("bearer.too-large", "sends by unicast a SEND that no datagram holds", position, forward, func(ctx context.Context) {
			m := OfSize(70_000)
			a := bed.Audience(ctx, Carrying(m))

			a.Give(0, a.Calls[0].Near.Frame(m))

			suspect(a.Calls[0]).To(Deliver(m)) // the specification does not say
		})
	}
}
