package scenarios

import (
	"context"
	"fmt"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

// What the plaintext holds, how a file is cut up and how a signature is coded are known
// from one implementation. So a role that does not take the tester's only warns, unless it takes none of
// the known forms and has no form of its own. Refusing a spoilt message counts only once it has taken a sound one.

func protectedAt(position Position) Position {
	return position.For(position.Features | catalog.Security)
}

var _ = clause("10.2 Key derivation", func() {
	for _, position := range Both(OriginatingClient, OPFToControlling, CFTerminating) {
		scenario("protected.cipher-key", "protects its signalling with the derived key", protectedAt(position), bestInSession(position, "10.2/derive", "10.2/use"), func(ctx context.Context) {
			call := emitted(ctx, Text("Road closed"), InGroup)
			key, control := call.Near.ControlKey(), call.Near.NextMessage().Control()
			given(control).NotTo(HaveAnUnknownForm())
			given(control).To(BeUnder("the key of this hop", key))

			expect(control).To(Decrypt(key))
		})
	}
})

var _ = clause("10.3.2 Client protects and verifies", func() {
	for kind, target := range []Option{OneToOne, InGroup} {
		for _, position := range Both(OriginatingClient) {
			clientProtects(protectedAt(position), targetKinds[kind], []string{"10.1/private-key", "10.1/group-key"}[kind], target)
		}
		for _, position := range Both(TerminatingClient) {
			clientShows(protectedAt(position), targetKinds[kind], target)
		}
	}
	for _, position := range Both(TerminatingClient) {
		clientOpens(protectedAt(position))
	}
	clientFiles()
	clientFollowsKeys(protectedAt(TerminatingClient.InSession()))

	scenario("protected.notifies", "protects a notification with its CSK", protectedAt(TerminatingClient.InSession()), covers("10.3.2/protect-control", "10.1/client-server-key", "10.2/derive"), func(ctx context.Context) {
		call, m := bed.Call(ctx), Text("Road closed")
		m.Request = mcdata.RequestDelivery
		key := call.Near.ControlKey()

		call.Near.Send(m)

		isSealed(call.Near.NextMessage().Control(), key, "its CSK", "10.3.2/protect-control", "10.1/client-server-key")
	})

	for _, position := range Both(OriginatingClient) {
		scenario("protected.sign", "signs its data with its own key", protectedAt(position), bestInSession(position, "10.3.2/sign"), func(ctx context.Context) {
			call := emitted(ctx, Text("Road closed"), InGroup, Signed)

			suspect(call.Near.NextMessage().Media()).To(bed.BeSignedBy(call.User.ID))
		})
	}
})

// bestInSession is covers for a scenario that needs a standalone SDS only where the product has no SDS session.
func bestInSession(position Position, ids ...string) citations {
	if position.IsSession() {
		return covers(ids...)
	}
	return covers(ids...).unlessDeclared(catalog.Session)
}

// forNextMessage returns the call in which the tester can send another message: this one, or a new one for a standalone SDS.
func forNextMessage(position Position, call *Call) *Call {
	if position.IsSession() {
		return call
	}
	call.Near.HangUp()
	return call.Again()
}

func clientShows(position Position, name string, target Option) {
	scenario("protected.receive."+name, "opens a message in several chunks", position, bestInSession(position, "10.3.2/open-media", "10.3.2/open-control"), func(ctx context.Context) {
		call := bed.Call(ctx, target)
		call.MediaKey()
		call.Near.ControlKey()

		for i, form := range append([]protect.Forms{bed.Forms()}, knownForms...) { // of which one will do
			m := OfSize(threeChunks + i)
			bed.UseForms(form)
			call.Near.Send(m)
			if matches(call, Deliver(m)) {
				return
			}
			call = forNextMessage(position, call)
		}

		own := call.UsersOwnMessage(Text("Testing"))
		suspect(own.Control()).NotTo(HaveAnUnknownForm())
		suspect(own.Media()).NotTo(HaveAnUnknownForm())
		expect(false).To(Be("a protected message shown to the user, in any of the known forms:", true))
	})
}

// isSealed verifies one body of a message that a role has sent.
func isSealed(body []byte, key *protect.Key, name, protects, right string) {
	verify(protects, func() {
		suspect(body).NotTo(HaveAnUnknownForm())
		expect(body).To(BeProtected())
	})
	verify(right, func() { expect(body).To(BeUnder(name, key)) })
	verify("10.2/derive", func() { expect(body).To(Decrypt(key)) })
}

func clientProtects(position Position, name, mediaKey string, target Option) {
	scenario("protected.media."+name, "protects its data with the key of the communication", position, covers("10.3.2/protect-media", mediaKey, "10.2/derive", "10.3.1/media"), func(ctx context.Context) {
		m := OfSize(threeChunks)
		call := emitted(ctx, m, target)
		key, got := call.MediaKey(), call.Near.NextMessage()

		isSealed(got.Media(), key, "the communication's key", "10.3.2/protect-media", mediaKey)
		verify("10.3.1/media", func() { suspect(got).To(HoldData(m)) })
		if position.IsSession() { // for the wire checks to compare the IVs
			call.UserSends(Text("Road open"))
			call.Near.NextMessage()
		}
	})

	scenario("protected.control."+name, "protects its signalling with its CSK", position, covers("10.3.2/protect-control", "10.1/client-server-key", "10.2/derive").and("10.3.1/media-control"), func(ctx context.Context) {
		call := emitted(ctx, Text("Road closed"), target)
		key := call.Near.ControlKey()

		isSealed(call.Near.NextMessage().Control(), key, "its CSK", "10.3.2/protect-control", "10.1/client-server-key")
		if position.IsSession() {
			call.UserSends(Text("Road open"))
			call.Near.NextMessage()
		}
	})
}

// flipping changes an octet of the ciphertext's tag, or of the signature, in one body.
func flipping(mediaType string, fromEnd int) func(*Sealing) {
	return func(s *Sealing) {
		s.Change = func(p *multipart.Part) {
			if p.Type == mediaType {
				p.Body[len(p.Body)-fromEnd] ^= 1
			}
		}
	}
}

// forged returns another key under the ID of the right one.
func forged(k *protect.Key) *protect.Key {
	return &protect.Key{ID: k.ID, Secret: protect.NewKey(0).Secret}
}

// refuses declares that a spoilt message does not get through where a sound one has.
func refuses(position Position, slug, text, id string, spoil func(*Call, *Sealing), options ...Option) {
	scenario("protected.refuses."+slug, "lets no message through "+text, position, bestInSession(position, id), func(ctx context.Context) {
		call, sound := bed.Call(ctx, options...), Text("Road closed")
		spoil(call, new(call.Near.Sealing())) // which finds a missing key before anything is sent
		call.Near.Send(sound)
		suspect(call).To(Deliver(sound))
		call = forNextMessage(position, call)
		spoilt := call.Near.Sealing()
		spoil(call, &spoilt)

		sent, _ := call.Near.SendSealed(Text("Forged"), spoilt)
		sent.Status()

		expect(call).To(DeliverNothing())
	})
}

func spoiltControl(position Position, id string, options ...Option) {
	refuses(position, "changed-control", "whose signalling has a changed octet", id, func(c *Call, s *Sealing) {
		c.Near.ControlKey()
		flipping(mcdata.TypeSignalling, 1)(s)
	}, options...)
	refuses(position, "control-key", "whose signalling is under another key", id, func(c *Call, s *Sealing) { s.Control = forged(c.Near.ControlKey()) }, options...)
	refuses(position, "clear-control", "whose signalling is in clear, where a key is agreed", id, func(c *Call, s *Sealing) {
		c.Near.ControlKey()
		s.Control = nil
	}, options...)
}

// knownForms are the forms of protected data beside the usual one.
var knownForms = []protect.Forms{{Data: protect.PerPayload}, {Data: protect.PerPayloadBare}, {Data: protect.Whole, IEI: new(uint8(0))}}

func clientOpens(position Position) {
	spoiltControl(position, "10.3.2/open-control", InGroup)
	refuses(position, "changed-media", "whose data has a changed octet", "10.3.2/open-media", func(c *Call, s *Sealing) {
		c.MediaKey()
		s.Signer = ""
		flipping(mcdata.TypePayload, 1)(s)
	}, InGroup)
	refuses(position, "media-key", "whose data is under another key", "10.3.2/open-media", func(c *Call, s *Sealing) { s.Media = forged(c.MediaKey()) }, InGroup)
	refuses(position, "changed-signature", "whose signature has a changed octet", "10.3.2/verify", func(_ *Call, s *Sealing) { flipping(mcdata.TypePayload, 70)(s) }, InGroup, Signed)
	refuses(position, "other-signer", "that another user has signed", "10.3.2/verify", func(c *Call, s *Sealing) { s.Signer = c.User.ID }, InGroup, Signed)

	refuses(position, "clear-media", "whose data is in clear, where a key is agreed", "10.3.2/open-media", func(c *Call, s *Sealing) {
		c.MediaKey()
		s.Media, s.Signer = nil, ""
	}, InGroup)

	for _, f := range knownForms {
		scenario("protected.form."+string(f.Data), "opens data in another of its known forms", position, bestInSession(position, "10.3.2/open-media"), func(ctx context.Context) {
			call, m := bed.Call(ctx, InGroup, InForm(f)), With(append(Text("Road closed").Payloads, OfSize(100).Payloads...)...)
			call.MediaKey()

			call.Near.Send(m)

			suspect(call).To(Deliver(m))
		})
	}
}

// clientFollowsKeys declares that a client takes the key and the signer from the message at hand, and not from an earlier one.
func clientFollowsKeys(position Position) {
	scenario("protected.second-call", "opens the data of a second call from the same user, under its new key", position, covers("10.3.2/open-media"), func(ctx context.Context) {
		call, first, second := bed.Call(ctx, OneToOne), Text("Road closed"), Text("Road open")
		call.MediaKey()
		call.Near.Send(first)
		suspect(call).To(Deliver(first))
		call.Near.HangUp()
		call = call.Again()

		call.Near.Send(second)

		expect(call).To(Deliver(second))
	})

	scenario("protected.second-group", "opens the data of a second group, under that group's key", position, covers("10.3.2/open-media"), func(ctx context.Context) {
		call, first, second := bed.Call(ctx, InGroup), Text("Road closed"), Text("Road open")
		call.MediaKey()
		call.Near.Send(first)
		suspect(call).To(Deliver(first))
		call = call.AgainInAnotherGroup()
		call.MediaKey()

		call.Near.Send(second)

		expect(call).To(Deliver(second))
	})

	inEitherCall := []Position{position, protectedAt(OriginatingClient.InSession())}
	at(inEitherCall, "protected.media.second-group", "protects the data for a second group with that group's key", covers("10.3.2/protect-media", "10.1/group-key"), func(ctx context.Context) {
		call := bed.Call(ctx, InGroup)
		call.UsersOwnMessage(Text("Road closed"))
		call = call.AgainInAnotherGroup()
		key := call.MediaKey()

		got := call.UsersOwnMessage(everyContent())

		isSealed(got.Media(), key, "the GMK of that group", "10.3.2/protect-media", "10.1/group-key")
		verify("10.3.2/protect-media", func() { expect(got.Media()).To(HaveNoPayloadInClear(everyContent())) })
	})

	scenario("protected.notified", "opens a notification, and shows none that has a changed octet", position, covers("10.3.2/open-control"), func(ctx context.Context) {
		call := bed.Call(ctx, InGroup)
		call.User.MustBeAutomated()
		call.Near.ControlKey()
		about := call.UsersOwnMessage(asking(mcdata.RequestDeliveryAndRead)).Signalling
		given(about).To(Fit("signalling that can be opened", func(s *mcdata.Signalling) bool { return s != nil }))
		call.Near.Write(Whole(call.Near.Notification(mcdata.Delivered, about)))
		suspect(call.User.Next(sut.Notified)).To(Happen(sut.Notified))
		spoilt := call.Near.Notification(mcdata.Read, about)
		spoilt.Body[len(spoilt.Body)-1] ^= 1

		call.Near.Write(Whole(spoilt)).Status()

		expect(call).To(EndWithout(sut.Notified))
	})

	scenario("protected.other-member", "verifies the signature of a member who did not start the session", position, covers("10.3.2/verify"), func(ctx context.Context) {
		call, first, second := bed.Call(ctx, InGroupOfThree, Signed), Text("Road closed"), Text("Road open")
		call.Near.Send(first)
		suspect(call).To(Deliver(first))
		call.SpeakForAnotherMember()

		call.Near.Send(second)

		expect(call).To(Deliver(second))
	})
}

func clientFiles() {
	const twoParts = protect.MaxPlain + 1000
	scenario("protected.send", "protects a file with the group's key", protectedAt(OriginatingClient.ForFile()), covers("10.3.2/protect-media", "10.1/group-key", "10.2/derive", "10.3.1/media"), func(ctx context.Context) {
		m := OfSize(twoParts)
		call := emitted(ctx, m, InGroup)
		key, got := call.MediaKey(), call.Near.NextMessage()

		verify("10.3.2/protect-media", func() {
			expect(got).NotTo(HoldData(m))
			suspect(got.Media()).To(BeProtected())
		})
		verify("10.3.1/media", func() { suspect(got.Media()).To(HoldFile(key, m)) })
		isSealed(got.Media(), key, "the GMK", "10.3.2/protect-media", "10.1/group-key")
	})

	position := protectedAt(TerminatingClient.ForFile())
	scenario("protected.receive", "opens a file, and keeps none that has a changed octet", position, covers("10.3.2/open-media"), func(ctx context.Context) {
		role, m := bed.Start(ctx, InGroup), OfSize(twoParts)
		sealed, spoilt := bed.SealedFile(m, role.GroupKey()), bed.SealedFile(m, role.GroupKey())
		spoilt.Payloads[0].Data[twoParts] ^= 1

		call := role.Again(Carrying(sealed))
		call.Near.Send(sealed)
		suspect(call).To(Deliver(m))
		call.Near.HangUp()

		call = role.Again(Carrying(spoilt))
		call.Near.Send(spoilt).Status()
		expect(call).To(DeliverNothing())
	})
}

var _ = clause("10 The protected path", func() {
	for kind, target := range []Option{OneToOne, InGroup} {
		for _, functions := range []int{kind + 1, 0} {
			id := fmt.Sprint("end-to-end.protected.", targetKinds[kind], map[int]string{0: ".collocated"}[functions])
			scenario(id, "carries a signed message and its notifications, protected on every hop", EndToEnd, exercises("10.1/client-server-key", "10.3.4/media-untouched"), func(ctx context.Context) {
				n, m := bed.Network(ctx, functions, target, Secured, Signed), OfSize(threeChunks)
				m.Request = mcdata.RequestDelivery
				n.OpenSession()

				n.Sender.Sends(m)

				allGet(n.Sender, n.Others, m)
			})
		}
	}
	scenario("end-to-end.protected.file", "carries a protected file", EndToEnd, exercises("10.3.2/protect-media"), func(ctx context.Context) {
		n, m := bed.Network(ctx, 2, Secured, WithFiles), OfSize(3*protect.MaxPlain)

		n.SendFile(m)

		allGet(n.Sender, n.Others, m)
	})
})
