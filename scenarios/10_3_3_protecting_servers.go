package scenarios

import (
	"context"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

func keyOfEachMember(position Position, protects, by string) {
	scenario("protected.two-members", "protects the signalling for each member of a group with that member's key", position, covers(protects, by), func(ctx context.Context) {
		first := bed.Call(ctx, InGroupOfThree)
		first.Near.ControlKey()
		for _, call := range []*Call{first.AgainForAnotherMember(), first} {
			member := call.Beyond()[0]
			key := member.ControlKey()

			call.Near.Send(Text("Road closed"))

			given(member).To(StartAMessage())
			isSealed(member.NextMessage().Control(), key, "the key of that member", protects, by)
		}
	})
}

var _ = clause("10.3.3 and 10.3.4 Servers re-protect", func() {
	for _, s := range []struct {
		position                                  Position
		clause, opens, protects, protectsBack, by string
	}{
		{OPFToClient, "10.3.3/", "open-from-client", "protect-to-controlling", "protect-to-client", "10.1/server-key"},
		{TPFToControlling, "10.3.3/", "open-from-controlling", "protect-to-client", "protect-to-controlling", "10.1/client-server-key"},
		{CFOriginating, "10.3.4/", "open", "protect", "protect", "10.1/server-key"},
	} {
		opens, protects, untouched := s.clause+s.opens, s.clause+s.protects, s.clause+"media-untouched"
		for _, position := range Both(s.position) {
			position = protectedAt(position)
			scenario("protected.forward", "protects the signalling anew for each next hop", position, covers(opens, protects, s.by, "10.2/derive").and("10.3.1/media-control"), func(ctx context.Context) {
				call := bed.Call(ctx, InGroup)
				call.Near.ControlKey()
				for _, m := range []sut.SDS{OfSize(threeChunks), Text("Road open")} {
					call.Near.Send(m)
					for _, next := range call.Beyond() {
						key := next.ControlKey()
						var got *Received
						verify(opens, func() {
							suspect(next).To(StartAMessage())
							got = next.NextMessage()
						})
						isSealed(got.Control(), key, "the key of the next hop", protects, s.by)
						verify(opens, func() { suspect(got).To(Identify(m)) })
					}
					if !position.IsSession() {
						break
					}
				}
			})

			scenario("protected.media", "forwards protected data as it came", position, covers(untouched), func(ctx context.Context) {
				call := bed.Call(ctx, InGroup)
				call.MediaKey()

				_, sent := call.Near.SendSealed(OfSize(threeChunks), call.Near.Sealing())

				for _, next := range call.Beyond() {
					expect(next.NextMessage().Media()).To(Equal("the protected data as it came", sent.Media()))
				}
			})
		}
		if s.position == TPFToControlling {
			keyOfEachMember(protectedAt(s.position.InSession()), protects, s.by)
		}
		protectsInAnyFraming(protectedAt(s.position.InSession()), protects, s.by)
		scenario("protected.notification", "protects a notification anew on its way back", protectedAt(s.position.InSession()), covers(s.clause+s.protectsBack), func(ctx context.Context) {
			call, m := bed.Call(ctx, InGroup), Text("Road closed")
			key, recipient := call.Near.ControlKey(), call.Beyond()[0]
			call.Near.Send(m)
			suspect(recipient).To(StartAMessage())

			recipient.Write(Whole(recipient.Notification(mcdata.Delivered, &mcdata.Signalling{Conversation: m.Conversation, Message: m.ID})))

			expect(call.Near).To(StartAMessage())
			control := call.Near.NextMessage().Control()
			suspect(control).NotTo(HaveAnUnknownForm())
			expect(control).To(BeUnder("the key of the next hop", key))
		})
		scenario("protected.media", "forwards a protected file as it came", protectedAt(s.position.ForFile()), covers(untouched), func(ctx context.Context) {
			role := bed.Start(ctx, InGroup)
			sealed := bed.SealedFile(OfSize(threeChunks), role.GroupKey())
			call := role.Again(Carrying(sealed))

			call.Near.Send(sealed)

			for _, next := range call.Beyond() {
				expect(next.NextMessage().Media()).To(Equal("the protected file as it came", sealed.Payloads[0].Data))
			}
		})
		for _, position := range Both(s.position) {
			spoiltControl(protectedAt(position), opens)
		}

		if s.position.Role == catalog.Participating {
			for i, mix := range []Option{WithoutCSK, WithoutSPK} {
				id := map[bool]string{true: protects, false: opens}[(i == 0) == (s.position == OPFToClient)]
				scenario("protected.mixed."+[]string{"no-csk", "no-spk"}[i], "joins a leg in clear to a protected one", protectedAt(s.position.InSession()), covers(id), func(ctx context.Context) {
					call, m := bed.Call(ctx, mix), OfSize(threeChunks)
					next := call.Beyond()[0]
					if id == opens {
						call.Near.ControlKey()
					}

					call.Near.Send(m)

					suspect(next).To(StartAMessage())
					if got := next.NextMessage(); id == protects {
						suspect(got.Control()).NotTo(HaveAnUnknownForm())
						expect(got.Control()).To(BeUnder("the key of the next hop", next.ControlKey()))
					} else {
						expect(got.Control()).NotTo(BeProtected())
						suspect(got).To(Identify(m))
					}
				})
			}
		}
	}

	for _, l := range []struct {
		position  Position
		name, ids string
	}{{OPFToClient, UserLimit, "6.2.1.4.3/user-size"}, {CFOriginating, GroupLimit, "6.3.1.3/group-size"}} {
		scenario("protected.over-limit", "lets through no protected data over "+l.name, protectedAt(l.position), covers(l.ids), func(ctx context.Context) {
			call, sound := bed.Call(ctx, BoundBy(l.name)), Text("Road closed")
			call.Near.Send(sound)
			given(call).To(Deliver(sound))
			given(call).To(DeliverNothing()) // which ends that call
			call = call.Again()
			m := call.OverLimit()
			m.Payloads = append(m.Payloads, OfSize(4*protect.Overhead).Payloads...) // whether or not the protection counts

			call.Near.Send(m).Status()

			expect(call).To(DeliverNothing())
		})
	}
})

// protectsInAnyFraming holds a server to a message that it has passed on in its usual framing.
func protectsInAnyFraming(position Position, protects, by string) {
	for _, framing := range []struct {
		name string
		send func(*Leg, sut.SDS) *Sent
	}{
		{"separate", (*Leg).SendSeparately},
		{"short-chunks", func(l *Leg, m sut.SDS) *Sent { return l.Write(msrp.Split(l.Encode(m), 100)...) }},
		{"no-total", func(l *Leg, m sut.SDS) *Sent { return l.Write(withoutTotal(l.Encode(m))...) }},
	} {
		scenario("protected.forward."+framing.name, "protects the signalling anew, however the message is cut", position, covers(protects, by), func(ctx context.Context) {
			call, usual, m := bed.Call(ctx), Text("Road closed"), OfSize(2100)
			next := call.Beyond()[0]
			key := next.ControlKey()
			call.Near.Send(usual)
			suspect(call).To(Deliver(usual))

			framing.send(call.Near, m)

			verify(protects, func() { expect(next).To(CarryAnotherMessage()) })
			got := next.NextMessage()
			isSealed(got.Control(), key, "the key of the next hop", protects, by)
			verify(protects, func() { expect(got).To(HoldData(m)) })
		})
	}
}
