package scenarios

import (
	"context"
	"slices"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

var _ = clause("RFC 4976: relays", func() {
	positions := append(Each(OPFToClient, TPFToControlling), BareRelay)

	at(positions, "stacked-paths", "moves its URI from To-Path to From-Path", exercises("rfc4976/6.4.1/paths", "rfc4976/6.4.1/forward"), func(ctx context.Context) {
		call, m := bed.Call(ctx, Relaying), Text("Road closed")

		call.Near.Send(m)

		given(call).To(Deliver(m))
	})

	at(positions, "next-hop-timeout", "tells the sender when the next hop does not answer", covers("rfc4976/6.4.1/timeout"), func(ctx context.Context) {
		call := bed.Call(ctx, HoldingBeyond(Content), shortTimer)
		call.AwaitTimer()

		expect(call.Near.Send(Text("Road closed"))).To(FailWith(408))
	})

	reports := covers("rfc4976/6.4.2/forward").and("rfc4975/7.1.2/form", "rfc4975/7.1/non-send-body")
	at(positions, "forward-report", "passes a REPORT on towards the sender", reports, func(ctx context.Context) {
		call, m := bed.Call(ctx, Relaying), Text("Road closed")
		send := call.Near.Frame(m)
		send.SuccessReport = "yes"
		sent := call.Near.Write(send)
		given(call).To(Deliver(m))

		expect(sent).To(BeConfirmed())
	})

	at(positions, "forward-report.failure", "passes a failure REPORT on towards the sender", covers("rfc4976/6.4.2/forward"), func(ctx context.Context) {
		call, m := bed.Call(ctx, Relaying), Text("Road closed")
		sent := call.Near.Write(call.Near.Frame(m))
		given(call).To(Deliver(m))
		given(sent).To(BeAccepted())

		call.Beyond()[0].ReportOn(call.Beyond()[0].Chunks()[0], 415)

		expect(sent).To(FailWith(415))
	})

	at(Each(TPFToControlling), "failure-report.range", "says in a failure REPORT which octets have failed", covers("rfc4975/7.1.4/range"), func(ctx context.Context) {
		sent, refused := refusedBeyond(ctx, isMiddleChunk)

		given(sent).To(FailWith(415))
		expect(sent).To(ReportTheFailureOf(refused))
	})

	auth := exercises("rfc4976/5.1/challenge", "rfc4976/6.3/success", "rfc4976/4.2/use-path", "rfc4976/9.1/authentication-info")
	scenario("auth", "challenges an AUTH, and then hands out a path", BareRelay, auth, func(ctx context.Context) {
		bed.Call(ctx)
	})

	scenario("random-uri", "hands out URIs that cannot be guessed from one another", BareRelay, covers("rfc4976/6.3/random-uri"), func(ctx context.Context) {
		first := bed.Call(ctx)

		uris := []string{first.UsePath, first.Again().UsePath, first.Again().UsePath}

		// Two random characters may be alike by chance, but hardly three.
		expect(uris).To(Fit("URIs that vary in 11 characters or more, as 64 random bits would", func(uris []string) bool {
			varying := 0
			for i := range len(uris[0]) {
				if slices.ContainsFunc(uris, func(uri string) bool { return i >= len(uri) || uri[i] != uris[0][i] }) {
					varying++
				}
			}
			return varying >= 11
		}))
	})

	scenario("invalid-uri", "forwards nothing for a URI that it did not hand out", BareRelay, covers("rfc4976/6.3/invalid-uri"), func(ctx context.Context) {
		call, m := bed.Call(ctx), Text("By the right path")
		path, _ := msrp.ParsePath(call.Near.Theirs.Path)
		path[0].Session = msrp.NewID()
		forged := call.Near.Frame(Text("By a forged path"))
		forged.ToPath = path.String()

		// On a connection of its own, which the relay may drop.
		call.Near.WriteElsewhere(forged).Status()
		call.Near.Send(m)

		expect(call).To(Deliver(m))
	})

	scenario("auth-connection", "sends to a client on the connection of its AUTH", BareRelay, covers("rfc4976/6.3/same-connection"), func(ctx context.Context) {
		call, m := bed.Call(ctx), Text("Road closed")

		call.Near.Send(m)

		given(call).To(Deliver(m))
		expect(call.Outward[0]).To(UseTheConnectionOfItsAuth())
	})

	scenario("relay-forward", "forwards a chunked message unchanged", BareRelay, covers("rfc4976/6.4.1/forward").about(Message), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(threeChunks))

		call.Near.Send(m)

		expect(call).To(Deliver(m))
	})

	scenario("relay-error", "reports the next hop's error", BareRelay, covers("rfc4976/6.4.3/report-error"), func(ctx context.Context) {
		call := bed.Call(ctx, HoldingBeyond(Content))
		sent := call.Near.Send(Text("Road closed"))

		call.Outward[0].Held()
		call.Outward[0].Answer(415)

		expect(sent).To(FailWith(415))
	})

	scenario("relay-sds", "carries the reference roles' short data", BareRelay, covers("rfc4976/6.4.1/forward"), func(ctx context.Context) {
		n, m := bed.NetworkBehindRelay(ctx), OfSize(threeChunks)

		// In a session: the BYE of a standalone SDS would race the last chunk through the relay.
		n.OpenSession()
		n.Sender.Sends(m)

		n.Sender.Reports(sut.Sent)
		expect(n.Others[0]).To(See(m))
	})
})
