package scenarios

import (
	"context"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

func withoutCEMA(s *sut.Style) { s.NoCEMA = true }

var _ = clause("RFC 4975 section 8: SDP", func() {
	description := exercises("rfc4975/8.1/media-line", "rfc4975/8.1/address", "rfc4975/8.2/path", "rfc4975/8.2/unguessable", "rfc4975/8.6/accept-types")
	at(everyPosition, "description", "describes its MSRP session properly", description, func(ctx context.Context) {
		bed.Call(ctx, ByHand, Preferring(withoutCEMA))
	})

	standalone := []Position{OPFToClient, CFOriginating, TPFToControlling, TerminatingClient, TerminatingClient.ForFile()}
	at(standalone, "direction", "answers sendonly with recvonly", exercises("rfc4975/8.9/direction"), func(ctx context.Context) {
		bed.Call(ctx, ByHand)
	})

	at([]Position{OPFToClient.ForFile(), CFOriginating.ForFile()}, "direction", "answers sendonly with recvonly", exercises("rfc4975/8.9/direction"), func(ctx context.Context) {
		bed.Call(ctx, ByHand)
	})

	inSession := []Position{OPFToClient.InSession(), CFOriginating.InSession(), TerminatingClient.InSession()}
	at(inSession, "direction", "answers sendrecv with a direction that suits it", exercises("rfc4975/8.9/direction").unlessDeclared(catalog.Standalone), func(ctx context.Context) {
		bed.Call(ctx, ByHand)
	})

	at(everyPosition, "unique-uri", "gives each session a URI of its own", covers("rfc4975/8.2/unique"), func(ctx context.Context) {
		first := bed.Call(ctx, Anchoring, Holding(Content))

		expect(first.Again(ByHand).Near.Theirs.Path).NotTo(Be("a=path:", first.Near.Theirs.Path))
	})

	behindRelay := Describing(func(m *sdp.Media) { m.Path += " msrp://client.invalid:2855/" + msrp.NewID() + ";tcp" })
	clientsInSession := []Position{OriginatingClient.InSession(), TerminatingClient.InSession()}
	reportsBehindRelay := func(ctx context.Context) {
		call := bed.Call(ctx, behindRelay)
		send := call.Near.Frame(Text("Road closed"))
		send.SuccessReport = "yes"

		given(call.Near.Write(send)).To(BeConfirmed())
	}
	at(append(clientsInSession, Each(CFOriginating)...), "report-path", "addresses a REPORT to the whole path", exercises("rfc4975/8.2/to-path"), reportsBehindRelay)

	for _, position := range Each(OriginatingClient) {
		sends := position.Pick("6.1.1.2.1", "6.1.2.4", "7.1.2.1") + "/send"
		scenario("accept-any-type", "sends to a peer that accepts every media type", position, covers(sends), func(ctx context.Context) {
			expect(emitted(ctx, Text("Road closed"), Describing(func(m *sdp.Media) { m.AcceptTypes = "*" })).Near).To(CarryAMessage())
		})
	}

	at(Offerers, "several-uris", "addresses the whole of a path with a relay in it", covers("rfc4975/8.3/several-uris"), func(ctx context.Context) {
		call := emitted(ctx, Text("Road closed"), behindRelay)

		expect(call.Near).To(CarryAMessage())
		got, _ := msrp.ParsePath(call.Near.Chunks()[0].ToPath)
		want, _ := msrp.ParsePath(call.Near.Own.Path)
		expect(got).To(Be("To-Path:", want))
	})
})
