package scenarios

import (
	"context"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

const (
	originatingPF = "24.282/9.2.2.3.1/"
	cfSending     = "24.282/9.2.2.4.1/"
	cfReceiving   = "24.282/9.2.2.4.2/"
	// tooLargeWarning is the code for a message over max-payload-size-sds-cplane-bytes.
	tooLargeWarning = "203"
)

// messageLimits has each size limit of TS 24.282 clause 11.1, with the function that applies it and the code of its warning.
var messageLimits = []struct {
	slug, name, warning string
	server              Position
}{
	{"service-size", ServiceLimit, "218", CFOriginating},
	{"group-size", GroupLimit, "217", CFOriginating},
	{"user-size", UserLimit, "202", OPFToClient},
	{"request-size", RequestLimit, "208", CFOriginating},
}

var messageServers = []Position{OPFToClient.ByMessage(), TPFToControlling.ByMessage(), CFOriginating.ByMessage()}

// withLaterElements adds those of Release 18, for a function that is to know them. The wire check compares them.
func withLaterElements(s *mcdata.Signalling) {
	const releaseOfTheTable = 18
	if bed.Release() >= releaseOfTheTable {
		s.ExtendedApp, s.Location, s.Metadata = []byte("\x01app.example"), []byte("<location-info/>"), []byte("note")
	}
}

// withoutSender leaves out the Sender MCData user ID, which a SIP MESSAGE need not have.
func withoutSender(s *mcdata.Signalling) { s.Sender = "" }

// suspectAddedSender holds that element to the true sender, if the function has added it.
func suspectAddedSender(x *Exchange, got *ShortMessage) {
	if got.Signalling != nil && got.Signalling.Sender != "" {
		suspect(got.Signalling.Sender).To(Be("sender", x.Parties().Caller))
	}
}

// identitiesRequirement returns the one about the users and the group that a function names.
func identitiesRequirement(p Position) string {
	switch {
	case p.Role == catalog.Controlling:
		return cfSending + "identities"
	case p.Side == catalog.Terminating:
		return "24.282/9.2.2.3.2/identities"
	}
	return originatingPF + "calling-user"
}

var _ = clause("TS 24.282 9.2.2.3 and 9.2.2.4 Servers pass an SDS on in a SIP MESSAGE", func() {
	opf, cf := OPFToClient.ByMessage(), CFOriginating.ByMessage()

	for _, position := range messageServers {
		for kind, target := range []Option{OneToOne, InGroup} {
			scenario("message.forward."+targetKinds[kind], "passes the message on", position, covers(position.MainRequirement()).about(Message), func(ctx context.Context) {
				x := bed.Exchange(ctx, target)
				m := x.Short("Road closed")
				m.Request, m.Application = mcdata.RequestDeliveryAndRead, mcdata.App(0)

				x.Give(m)

				expect(x).To(PassOn(m))
			})
		}

		scenario("message.forward.status", "passes an enhanced status on, with every optional element, once", position, covers(position.MainRequirement()), func(ctx context.Context) {
			x := bed.Exchange(ctx, InGroup)
			m := With(mcdata.Payload{Content: mcdata.EnhancedStatus, Data: []byte{0, 1}})
			x.NeedRoomFor(m)

			response := x.Write(x.Request(m, withLaterElements))

			if status, _ := response.Await(); status/100 != 2 {
				bed.SkipLegal("the function refuses the enhanced status, which a group may not allow or know")
			}
			expect(x).To(PassOn(m))
			x.Linger()
		})

		scenario("message.forward.largest", "passes the largest such message on", position, covers(position.MainRequirement()), func(ctx context.Context) {
			x := bed.Exchange(ctx)
			m := x.LargestByMessage()
			x.Give(x.Short("Test"))
			x.PassedOn()

			expect(x.Send(m)).To(Succeed2xx())

			expect(x).To(PassOn(m))
		})

		scenario("message.service", "names the service in the header fields", position, exercises("24.282/9.2.2/service"), func(ctx context.Context) {
			bed.NeedOwnSIP()
			x := bed.Exchange(ctx)

			x.Give(x.Short("Road closed"))

			x.PassedOn()
		})

		scenario("message.file-request", "passes the URL of a file on", position, covers("24.282/10.2.4/forward"), func(ctx context.Context) {
			x := bed.Exchange(ctx)

			file, response := x.SendFileRequest()

			if status, _ := response.Await(); status/100 != 2 {
				bed.NeverArises("the function does not take an FD request whose file it cannot find, and mcdspec has no HTTP server")
			}
			got := x.For(x.Recipients()[0])
			expect(got).To(Fit("the FD request passed on", func(m *ShortMessage) bool { return m != nil }))
			expect(got.FileRequest().URL).To(Be("the URL", file.URL))
			expect(got.FileRequest().Message).To(Be("Message ID", file.Message))
		})
	}

	scenario("message.calling-user", "names the sender", opf, covers(originatingPF+"calling-user"), func(ctx context.Context) {
		x := bed.Exchange(ctx)

		x.Give(x.Short("Road closed"))

		suspect(x.PassedOn().Info.CallingUser).To(Be("mcdata-calling-user-id", x.Parties().Caller))
	})

	for _, position := range []Position{opf, cf} {
		id := identitiesRequirement(position)
		scenario("message.calling-user.forged", "does not let a client name another user as the sender", position, covers(id), func(ctx context.Context) {
			bed.NeedOwnSIP()
			x := bed.Exchange(ctx, Collocated)
			if !x.FacesClients() {
				bed.SkipLegal("the function is not collocated, so a participating function names the user")
			}
			request := x.Request(x.Short("Road closed"), withoutSender)
			request.Info.CallingUser = x.Parties().Callee

			response := x.Write(request)

			if status, _ := response.Await(); status/100 != 2 {
				bed.SkipLegal("the function refuses a request in which the client names another user")
			}
			got := x.PassedOn()
			suspect(got.Info.CallingUser).To(Be("mcdata-calling-user-id", x.Parties().Caller))
			suspectAddedSender(x, got)
		})
	}

	scenario("message.respond", "passes the controlling function's responses back", opf, covers(originatingPF+"respond"), func(ctx context.Context) {
		x := bed.Exchange(ctx, InGroup)
		suspect(x.Give(x.Short("Road closed"))).To(BeAnsweredWith(202))
		x.PassedOn()
		x.RefuseNext(&sipua.Refusal{Status: 403, Warning: "206 the group allows no short data"})

		suspect(x.Send(x.Short("Bridge open"))).To(BeForbiddenWith("206"))
	})

	scenario("message.forward.member-refuses", "serves the others when a member refuses the message", cf, covers(cfSending+"forward"), func(ctx context.Context) {
		x := bed.Exchange(ctx, InGroupOfThree)
		m := x.Short("Road closed")
		x.RefuseNext(&sipua.Refusal{Status: 480})

		x.Send(m)

		expect(x).To(PassOn(m))
	})

	scenario("message.accept", "answers with 202", cf, covers(cfReceiving+"accept"), func(ctx context.Context) {
		x := bed.Exchange(ctx)

		response := x.Give(x.Short("Road closed"))

		x.PassedOn()
		suspect(response).To(BeAnsweredWith(202))
	})

	for _, position := range []Position{cf, TPFToControlling.ByMessage()} {
		scenario("message.identities", "names the sender and the group", position, covers(identitiesRequirement(position)), func(ctx context.Context) {
			x := bed.Exchange(ctx, InGroup)

			x.Accepted(x.Write(x.Request(x.Short("Road closed"), withoutSender)))

			got := x.PassedOn()
			suspect(got.Info.CallingUser).To(Be("mcdata-calling-user-id", x.Parties().Caller))
			suspect(got.Info.CallingGroup).To(Be("mcdata-calling-group-id", x.Parties().Group))
			suspect(got.Info.Type).To(Be("request-type", mcdata.GroupSDS))
			suspectAddedSender(x, got)
		})
	}

	scenario("message.identities.after-group", "names no group in a one-to-one message after a group's", cf, covers(cfSending+"identities"), func(ctx context.Context) {
		x := bed.Exchange(ctx, InGroup)
		x.Give(x.Short("Road closed"))
		x.PassedOn()
		private := x.OneToOne()

		private.Give(private.Short("Call me"))

		info := private.PassedOn().Info
		suspect(info.CallingGroup).To(Be("mcdata-calling-group-id", ""))
		suspect(info.Type).To(Be("request-type", mcdata.OneToOneSDS))
	})
})

var _ = clause("TS 24.282 11.1 Servers refuse an SDS in a SIP MESSAGE", func() {
	opf, cf := OPFToClient.ByMessage(), CFOriginating.ByMessage()
	warningOf := func(p Position) string {
		if p.Role == catalog.Participating {
			return originatingPF + "warning"
		}
		return cfReceiving + "warning"
	}
	refusal := func(slug, text, id, warning string, position Position, play func(context.Context) (*Exchange, sut.SDS)) {
		scenario("message."+slug, text, position, covers(id, warningOf(position)), func(ctx context.Context) {
			x, m := play(ctx)

			response := x.Send(m)

			if id != originatingPF+"size" {
				skipIfRefusedAsTooLarge(x, m, response)
			}
			holds := expect
			if catalog.Cited(id).Doubt != "" {
				holds = suspect
			}
			verify(id, func() { holds(x).To(Withhold(m, response)) })
			verify(warningOf(position), func() { suspect(response).To(BeForbiddenWith(warning)) })
		})
	}
	short := func(options ...Option) func(context.Context) (*Exchange, sut.SDS) {
		return func(ctx context.Context) (*Exchange, sut.SDS) {
			x := bed.Exchange(ctx, options...)
			x.Probe() // after which a function might remember that user's permission
			return x, x.Short("Road closed")
		}
	}

	refusal("user-permission", "refuses a user who may not transmit", transmission+"user-permission", "200", opf, short(OneToOne, Forbidden))
	refusal("group-permission", "refuses a member who may not transmit", transmission+"group-permission", "201", cf, short(InGroup, Forbidden))
	refusal("member", "refuses a user who is no member", cfReceiving+"member", "116", cf, func(ctx context.Context) (*Exchange, sut.SDS) {
		x := bed.Exchange(ctx, InGroup).FromOutsideTheGroup()
		return x, x.Short("Road closed")
	})
	refusal("signalling-size", "refuses what is too large for the signalling plane", originatingPF+"size", tooLargeWarning, opf, func(ctx context.Context) (*Exchange, sut.SDS) {
		x := bed.Exchange(ctx)
		return x, x.TooLargeForMessage()
	})
	for _, l := range messageLimits {
		refusal(l.slug, "refuses a message over "+l.name, transmission+l.slug, l.warning, l.server.ByMessage(), func(ctx context.Context) (*Exchange, sut.SDS) {
			x := bed.Exchange(ctx, BoundBy(l.name))
			x.Give(x.Short("Test"))
			within := x.Send(x.LargestByMessage())
			if status, _ := within.Await(); status/100 != 2 { // which alone is no pass
				verify(transmission+l.slug, func() { expect(within).To(Succeed2xx()) })
			}
			return x, x.OverLimit()
		})
	}

	scenario("message.collocated.user-permission", "applies allow-transmit-data", cf, covers(originatingPF+"collocated"), func(ctx context.Context) {
		x := bed.Exchange(ctx, Collocated, OneToOne, Forbidden)
		m := x.Short("Road closed")

		expect(x).To(Withhold(m, x.Send(m)))
	})

	scenario("message.collocated.user-size", "applies MaxData1To1", cf, covers(originatingPF+"collocated"), func(ctx context.Context) {
		x := bed.Exchange(ctx, Collocated, BoundBy(UserLimit))
		m := x.OverLimit()

		response := x.Send(m)

		skipIfRefusedAsTooLarge(x, m, response)
		expect(x).To(Withhold(m, response))
	})

	scenario("message.collocated.signalling-size", "refuses what is too large for the signalling plane", cf, covers(originatingPF+"collocated"), func(ctx context.Context) {
		x := bed.Exchange(ctx, Collocated)
		m := x.TooLargeForMessage()

		suspect(x).To(Withhold(m, x.Send(m))) // as for 9.2.2.3.1/size
	})
})

// skipIfRefusedAsTooLarge ends a scenario about another limit, if its message did not get as far as that check.
func skipIfRefusedAsTooLarge(x *Exchange, m sut.SDS, response *Response) {
	const entityTooLarge, messageTooLarge = 413, 513
	status, warning := response.Await()
	if x.IsOverSignallingLimit(m) && (warning == tooLargeWarning || status == entityTooLarge || status == messageTooLarge) {
		bed.NeverArises("a message over this limit is refused as too large for a SIP MESSAGE first")
	}
}

var _ = clause("TS 24.282 9.2.2 An SDS in a SIP MESSAGE, end to end", func() {
	converse := func(n Network) {
		m := bed.Short("Road closed")
		m.Request = mcdata.RequestDelivery

		n.SendStandalone(m)

		allGet(n.Sender, n.Others, m)
	}
	steps := exercises(sendingMessage+"target", cfSending+"forward")
	for kind, target := range []Option{OneToOne, InGroup} {
		scenario("end-to-end.message."+targetKinds[kind], "carries a message and its notifications", EndToEnd, steps.and(originatingPF+"forward"), func(ctx context.Context) {
			converse(bed.Network(ctx, 1, ByMessage, target))
		})
	}
	scenario("end-to-end.message.collocated", "carries them through one server", EndToEnd, steps, func(ctx context.Context) {
		converse(bed.Network(ctx, 0, ByMessage, InGroup))
	})
})
