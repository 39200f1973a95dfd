package scenarios

import (
	"context"

	"github.com/onsi/gomega/types"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/gre"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
)

// The positions of a tunnel. A server has one, since it does the same on both legs.
var (
	tunnelCaller    = OriginatingClient.For(catalog.IPConnectivity)
	tunnelCallee    = TerminatingClient.For(catalog.IPConnectivity)
	tunnelServers   = []Position{OPFToClient.For(catalog.IPConnectivity), TPFToControlling.For(catalog.IPConnectivity), CFOriginating.For(catalog.IPConnectivity)}
	tunnelPositions = append([]Position{tunnelCaller, tunnelCallee}, tunnelServers...)
)

// families are the IP versions outside a tunnel. Both are sent inside each.
var families = []struct {
	name  string
	outer Option
}{{"ipv4", OneToOne}, {"ipv6", OverIPv6}}

var inners = []Inner{{}, {IPv6: true}, {Size: 1200}}

func passes(from, to End) {
	for _, kind := range inners {
		expect(Send(from, kind)).To(Reach(to))
	}
}

var _ = clause("13.1 Client and its tunnel", func() {
	scenario("tunnel-initiate", "sets up IP connectivity when its user asks", tunnelCaller, covers("13.1.2/initiate").about(Signalling), func(ctx context.Context) {
		expect(bed.StartTunnel(ctx)).To(BeSetUp())
	})

	for i, position := range []Position{tunnelCaller, tunnelCallee} {
		clause := []string{"13.1.2", "13.1.3"}[i]
		ends := func(t *Tunnel) (application End, tester *Port) {
			if position.Offers {
				return t.Caller, t.Outward
			}
			return t.Callee, t.Inward
		}
		for _, family := range families {
			scenario("encapsulate."+family.name, "sends an application's packets to the peer's address and port", position, covers(clause+"/establish", clause+"/encapsulate").about(Message), func(ctx context.Context) {
				application, tester := ends(bed.Tunnel(ctx, family.outer))

				verify(clause+"/establish", func() {
					Send(application, Inner{})
					expect(tester).To(GetADatagram())
				})
				verify(clause+"/encapsulate", func() { passes(application, tester) })
			})

			scenario("decapsulate."+family.name, "hands the application the packets from the tunnel", position, covers(clause+"/decapsulate").about(Message), func(ctx context.Context) {
				application, tester := ends(bed.Tunnel(ctx, family.outer))

				passes(tester, application)
			})
		}

		scenario("decapsulate.options", "takes a GRE checksum, and ignores the reserved bits", position, covers(clause+"/decapsulate"), func(ctx context.Context) {
			application, tester := ends(bed.Tunnel(ctx))

			for _, tester.Header = range []uint16{gre.HasChecksum, gre.Reserved} {
				expect(Send(tester, Inner{})).To(Reach(application))
			}
		})

		scenario("decapsulate.after-empty", "goes on after an empty datagram, as a NAT on the way may need", position, covers(clause+"/decapsulate"), func(ctx context.Context) {
			application, tester := ends(bed.Tunnel(ctx))
			given(Send(tester, Inner{})).To(Reach(application))

			tester.SendOctets(nil)

			expect(Send(tester, Inner{})).To(Reach(application))
		})

		keepsTunnelsApart(position, covers(clause+"/encapsulate", clause+"/decapsulate"), func(step func(from, to func(*Tunnel) End)) {
			application := func(t *Tunnel) End { e, _ := ends(t); return e }
			tester := func(t *Tunnel) End { _, e := ends(t); return e }
			verify(clause+"/encapsulate", func() { step(application, tester) })
			verify(clause+"/decapsulate", func() { step(tester, application) })
		})
	}
})

// keepsTunnelsApart has two tunnels at once. ways takes a step for each direction.
func keepsTunnelsApart(position Position, cites citations, ways func(step func(from, to func(*Tunnel) End))) {
	scenario("two-tunnels", "keeps the packets of two tunnels apart", position, cites, func(ctx context.Context) {
		first := bed.Tunnel(ctx)
		second := first.Again()

		ways(func(from, to func(*Tunnel) End) {
			one, other := Send(from(first), Inner{}), Send(from(second), Inner{})

			expect(one).To(Reach(to(first)))
			expect(other).To(Reach(to(second)))
			expect(one).To(StayAwayFrom(to(second)))
			expect(other).To(StayAwayFrom(to(first)))
		})
	})
}

var _ = clause("13.2 and 13.3 Servers relay a tunnel", func() {
	for i, position := range tunnelServers {
		clause := []string{"13.2.1", "13.2.2", "13.3"}[i]

		scenario("tunnel-endpoints", "has an endpoint towards each neighbour", position, covers(clause+"/endpoints"), func(ctx context.Context) {
			expect(bed.Tunnel(ctx)).To(HaveEndpointsOfItsOwn())
		})

		for _, family := range families {
			scenario("tunnel-relay."+family.name, "relays datagrams both ways", position, covers(clause+"/relay").about(Message), func(ctx context.Context) {
				t := bed.Tunnel(ctx, family.outer)

				passes(t.Caller, t.Callee)
				passes(t.Callee, t.Caller)
			})
		}

		scenario("tunnel-relay.options", "relays datagrams with a GRE checksum, also after an empty one", position, covers(clause+"/relay"), func(ctx context.Context) {
			t := bed.Tunnel(ctx)
			given(Send(t.Caller, Inner{})).To(Reach(t.Callee))

			for _, tester := range []*Port{t.Inward, t.Outward} {
				tester.SendOctets(nil)
				tester.Header = gre.HasChecksum
			}

			expect(Send(t.Callee, Inner{})).To(Reach(t.Caller))
			expect(Send(t.Caller, Inner{})).To(Reach(t.Callee))
		})

		// A path need not have room for such a datagram, so its loss is no failure.
		scenario("tunnel-relay.full-size", "does not cut a datagram that holds a packet of 1500 octets", position, covers(clause+"/relay"), func(ctx context.Context) {
			t := bed.Tunnel(ctx)
			for _, way := range [][2]End{{t.Caller, t.Callee}, {t.Callee, t.Caller}} {
				long := Send(way[0], Inner{Total: 1500})

				given(Send(way[0], Inner{})).To(Reach(way[1]))

				expect(long).To(NotBeCutAt(way[1]))
			}
		})

		keepsTunnelsApart(position, covers(clause+"/relay"), func(step func(from, to func(*Tunnel) End)) {
			caller, callee := func(t *Tunnel) End { return t.Caller }, func(t *Tunnel) End { return t.Callee }
			step(caller, callee)
			step(callee, caller)
		})
	}
})

var _ = clause("13.4 to 13.6 Encapsulation and SDP", func() {
	bothWays := func(assert func(any) types.Assertion, t *Tunnel) {
		for _, kind := range inners {
			assert(Send(t.Caller, kind)).To(Reach(t.Callee))
			assert(Send(t.Callee, kind)).To(Reach(t.Caller))
		}
	}

	at(tunnelPositions, "tunnel-description", "describes its end of the tunnel properly", exercises("13.5.2.1/media-line", "13.6.2.3/syntax"), func(ctx context.Context) {
		bed.Tunnel(ctx)
	})

	at(tunnelPositions, "tunnel-header", "sends plain GRE between the ports of the SDP", exercises("13.4/header", "13.4/no-key", "13.4/ports", "13.6.2.2/source-port"), func(ctx context.Context) {
		bothWays(given, bed.Tunnel(ctx))
	})

	for _, family := range families {
		at(tunnelPositions, "udp-checksum."+family.name, "fills in the UDP checksum", covers("13.4/udp-checksum"), func(ctx context.Context) {
			expect(bed.Tunnel(ctx, family.outer)).To(FillInChecksums())
		})
	}

	at(tunnelPositions, "source-port", "sends to the port of the media line, whichever its peer sends from", covers("13.4/ports"), func(ctx context.Context) {
		t := bed.Tunnel(ctx, FromAnotherPort)
		t.Greet()

		bothWays(expect, t)
	})
})

var _ = clause("13 The path of a tunnel", func() {
	outOfPath := exercises("13.1.2/encapsulate", "13.1.3/encapsulate")
	carries := func(name string, cites citations, participating int, style Option) {
		scenario("end-to-end.ip."+name, "carries IP packets both ways", EndToEnd, cites, func(ctx context.Context) {
			n := bed.Network(ctx, participating, style)

			n.OpenTunnel()

			caller, callee := n.Sender.TunnelEnd(), n.Others[0].TunnelEnd()
			for _, kind := range inners {
				given(Send(caller, kind)).To(Reach(callee))
				given(Send(callee, kind)).To(Reach(caller))
			}
			n.Sender.Leaves()
			allEnd(n.Everyone())
		})
	}
	relayed := outOfPath.and("13.3/relay", "13.2.1/relay", "13.2.2/relay")
	carries("relayed", relayed, 2, InPath)
	carries("ipv6", relayed, 1, OverIPv6)
	carries("collocated", outOfPath.and("13.3/relay"), 0, InPath)
	carries("out-of-path", outOfPath, 2, OutOfPath)
})
