package scenarios

import (
	"context"
	"slices"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

// connection declares the set-up scenarios of a position. The specification repeats
// these steps for every role, under the clause given.
func connection(position Position, clause string) {
	role, connect, bind := clause+"/connection-role", clause+"/connect", clause+"/bind"
	if position.Role == catalog.Controlling && !position.Offers {
		role = clause + "/passive"
	} else {
		cites := covers(role, connect, bind)
		if position.Role == catalog.Participating { // its clauses leave binding to RFC 4975
			bind = "rfc4975/5.4/bind"
			cites = covers(role, connect).and(bind)
		}
		if position.Offers && position.Features == catalog.Session {
			connectsToEachPort(position, connect)
		}
		if position.Offers && position.Features&catalog.Broadcast == 0 {
			connectsWithoutSetup(position, role)
		}
		scenario("active", "connects and binds when the SDP exchange makes it active", position, cites.about(Connection), func(ctx context.Context) {
			call := bed.Call(ctx, RoleActive, ByHand)
			call.Near.MustBePassive()
			verify(connect, func() { expect(call.Near).To(BeConnectedTo()) })
			verify(role, func() { expect(call.Near).To(BeConnectedTo()) })
			if position.Role == catalog.Participating {
				given(call.Near).To(BeBound())
			} else {
				verify(bind, func() { expect(call.Near).To(BeBound()) })
			}
		})
	}

	scenario("passive", "waits for the connection when the SDP exchange makes it passive", position, covers(role, connect).about(Connection), func(ctx context.Context) {
		call := bed.Call(ctx, TesterActive, ByHand)
		if !call.Near.Active {
			bed.NeverArises("the role chose to be active")
		}
		verify(connect, func() {
			expect(call.Near).To(Connect())
			expect(call.Near.Write(msrp.EmptySend())).To(BeAccepted())
		})
		verify(role, func() { expect(call.Connections()).To(Be("connections opened by the role:", 0)) })
	})
}

// emitted sets up a call in which the role sends a message on the position's leg.
func emitted(ctx context.Context, m sut.SDS, options ...Option) *Call {
	return bed.Call(ctx, append(options, Sending(m))...)
}

// furtherTry sets up the call of a scenario that is left out when a person operates the client.
func furtherTry(ctx context.Context, options ...Option) *Call {
	call := bed.Start(ctx, options...)
	call.User.SkipFurtherTryByHand()
	return call.Establish()
}

// carrying sets up a call in which the tester is to send a message, and returns both.
func carrying(ctx context.Context, m sut.SDS, options ...Option) (*Call, sut.SDS) {
	return bed.Call(ctx, append(slices.Clip(options), Carrying(m))...), m
}

// receivers are the positions at which a role takes messages in. A client that has
// started a session does so too.
var receivers = append(slices.Clone(Answerers), OriginatingClient.InSession())

// everyPosition is both ends of every leg.
var everyPosition = slices.Concat(Offerers, Answerers)

// threeChunks is the size of a message that needs three chunks of 2048 octets.
const threeChunks = 5000

var targetKinds = []string{"one-to-one", "group"}

func connectsToEachPort(position Position, connect string) {
	scenario("active.another-port", "connects anew for a session at another port of a host that it is connected to", position, covers(connect), func(ctx context.Context) {
		first := furtherTry(ctx, RoleActive)
		first.Near.MustBePassive()

		second := first.AgainAtAnotherPort(ByHand)

		expect(second.Near).To(BeConnectedTo())
	})
}

// connectsWithoutSetup is for an answerer that does not know RFC 6135, and so is always passive.
func connectsWithoutSetup(position Position, role string) {
	scenario("active.no-setup", "connects when the answer has no a=setup", position, covers(role), func(ctx context.Context) {
		call := bed.Call(ctx, RoleActive, ByHand, Describing(func(m *sdp.Media) { m.Setup = "" }))

		expect(call.Near).To(BeConnectedTo())
	})
}
