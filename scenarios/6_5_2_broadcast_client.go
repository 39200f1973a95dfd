package scenarios

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/onsi/gomega/types"

	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

// mapped sets up a call whose group is on the first subchannel, and in which the tester is to send a message.
func mapped(ctx context.Context, m sut.SDS, options ...Option) (*Bearer, sut.SDS) {
	return bed.Bearer(ctx, append(options, Carrying(m))...).Map(), m
}

// takes shows that the client is on the first subchannel, which the scenario depends on.
func takes(bearer *Bearer, m sut.SDS) {
	bearer.Broadcast(0, bearer.Chunks(m)...)
	given(bearer.Call).To(Deliver(m))
}

// passesOver asserts that a message which was just sent is not delivered. That shows
// nothing of a client that takes none, so after restore it must take one on the first subchannel.
func passesOver(assert func(any) types.Assertion, position Position, bearer *Bearer, m sut.SDS, restore func() *Bearer) {
	bearer.Allow()
	assert(bearer.User).To(HaveHadNothing())
	if restore != nil {
		restore()
	}
	if position.IsFile() { // of which a call has one
		takes(bearer, m)
		return
	}
	last := Text("That is all")
	bearer.Broadcast(0, bearer.Chunks(last)...)
	assert(len(bearer.User.ShownBefore(last))).To(Be("messages delivered:", 0))
}

var _ = clause("6.5.2, 6.6, 7.4.2 and 7.5 Client on a bearer", func() {
	onBearers(TerminatingClient, func(position Position, step func(string) string) {
		connection(position, position.Pick("", "6.1.2.3.1", "7.1.3.1"))
		followingMaps(position, step)
		takingMedia(position, step)
		listeningUntilBye(position, step)
		verifyingMedia(position, step)
	})
})

func followingMaps(position Position, step func(string) string) {
	scenario("bearer.map", "takes a message from the subchannel that a Map names", position,
		covers(step("2.2/monitor"), step("2.2/map"), step("2.3/monitor"), step("2.3/decapsulate")), func(ctx context.Context) {
			bearer, m := mapped(ctx, OfSize(threeChunks))

			bearer.Broadcast(0, bearer.Chunks(m)...)

			expect(bearer.Call).To(Deliver(m))
		})

	scenario("bearer.remap", "follows a Map to another subchannel", position, covers(step("2.2/map")), func(ctx context.Context) {
		bearer, m := mapped(ctx, Text("Road closed"))

		bearer.Tell(true, bearer.Message(mbms.Map, 1).Marshal())
		bearer.Broadcast(1, bearer.Chunks(m)...)

		expect(bearer.Call).To(Deliver(m))
	})

	scenario("bearer.other-group", "takes nothing from a subchannel that is mapped to another group", position, covers(step("2.2/map")), func(ctx context.Context) {
		bearer, m := mapped(ctx, Text("Not for this group"))
		other := bearer.Message(mbms.Map, 1)
		other.Group = "sip:strangers@tester.example"

		bearer.Signal(bearer.Seal(other.Marshal()))
		bearer.Allow()
		bearer.Broadcast(1, Foreign(bearer.Chunks(m))...)

		passesOver(expect, position, bearer, m, nil)
	})

	for _, form := range []string{"whole", "group-only"} {
		scenario("bearer.unmap."+form, "takes nothing from a subchannel after its Unmap", position, covers(step("2.2/unmap"), step("2.2/stop-monitoring")), func(ctx context.Context) {
			bearer, m := mapped(ctx, Text("Too late"))
			unmap := bearer.Message(mbms.Unmap, 0)
			if form == "group-only" {
				unmap.Bearers, unmap.Subchannel = nil, mbms.Subchannel{}
			}

			bearer.Tell(false, unmap.Marshal())
			bearer.Broadcast(0, bearer.Chunks(m)...)

			passesOver(expect, position, bearer, m, bearer.Map)
		})
	}

	scenario("bearer.back-to-unicast", "takes a message by unicast after an Unmap and a paging", position, covers(step("2.2/resume-unicast")), func(ctx context.Context) {
		bearer, m := mapped(ctx, OfSize(threeChunks))

		bearer.Signal(bearer.Seal(bearer.Message(mbms.Paging, 0).Marshal()))
		bearer.Unmap()
		bearer.Near.Send(m)

		expect(bearer.Call).To(Deliver(m))
	})
}

func takingMedia(position Position, step func(string) string) {
	scenario("bearer.rtp-options", "finds the SEND behind a CSRC and a header extension, and before padding", position, covers(step("2.3/decapsulate")), func(ctx context.Context) {
		bearer, m := mapped(ctx, Text("Road closed"))
		packet := bearer.Packet(0, bearer.Chunks(m)[0])
		packet.CSRC, packet.Marker, packet.Padding, packet.Header.PaddingSize = []uint32{7}, true, true, 4
		_ = packet.SetExtension(1, []byte("abc")) // which fits

		bearer.Emit(0, bearer.Protect(packet))

		expect(bearer.Call).To(Deliver(m))
	})

	scenario("bearer.foreign-path", "accepts another member's To-Path on the bearer", position, covers(step("2.3/any-to-path")), func(ctx context.Context) {
		bearer, m := mapped(ctx, OfSize(threeChunks))

		bearer.Broadcast(0, Foreign(bearer.Chunks(m))...)

		expect(bearer.Call).To(Deliver(m))
	})

	for way, name := range []string{"unicast-first", "bearer-first"} {
		scenario("bearer.merge."+name, "joins chunks that come by unicast and by the bearer in turn", position, covers(step("2.3/merge")), func(ctx context.Context) {
			bearer, m := mapped(ctx, OfSize(threeChunks))

			for i, chunk := range bearer.Chunks(m) {
				if i%2 == way {
					bearer.Near.Write(chunk).Status()
				} else {
					bearer.Broadcast(0, chunk)
					bearer.Allow()
				}
			}

			expect(bearer.Call).To(Deliver(m))
		})
	}

	scenario("bearer.merge.map-between", "keeps the chunks of a message when its Map is repeated", position, covers(step("2.3/merge")), func(ctx context.Context) {
		bearer, m := mapped(ctx, OfSize(threeChunks))
		chunks := bearer.Chunks(m)
		bearer.Broadcast(0, chunks[0])
		bearer.Allow()

		bearer.Signal(bearer.Seal(bearer.Message(mbms.Map, 0).Marshal()))
		bearer.Allow()
		bearer.Broadcast(0, chunks[1:]...)

		expect(bearer.Call).To(Deliver(m))
	})

	scenario("bearer.merge.unmap-between", "completes a message by unicast after an Unmap", position, covers(step("2.3/merge")), func(ctx context.Context) {
		bearer, m := mapped(ctx, OfSize(threeChunks))
		chunks := bearer.Chunks(m)
		bearer.Broadcast(0, chunks[0])
		bearer.Allow()

		bearer.Unmap()
		bearer.Near.Write(chunks[1:]...)

		expect(bearer.Call).To(Deliver(m))
	})

	scenario("bearer.rtp-wrap", "takes packets whose sequence number goes from 65535 to 0", position, covers(step("2.3/decapsulate")), func(ctx context.Context) {
		bearer, m := mapped(ctx, OfSize(threeChunks))

		for i, chunk := range bearer.Chunks(m) {
			packet := bearer.Packet(0, chunk)
			packet.SequenceNumber = math.MaxUint16 + uint16(i)
			bearer.Emit(0, bearer.Protect(packet))
		}

		expect(bearer.Call).To(Deliver(m))
	})

	scenario("bearer.second-call", "takes a message from the bearer in the group's next call", position, covers(step("2.3/monitor")), func(ctx context.Context) {
		bearer, first := mapped(ctx, Text("Road closed"))
		takes(bearer, first)
		bearer.Unmap()
		bearer.Near.HangUp()
		second := Text("Road open")

		bearer.CallAgain(Carrying(second))
		bearer.BroadcastAsNewSource(bearer.Chunks(second)...)

		expect(bearer.Call).To(Deliver(second))
	})

	scenario("bearer.notifies", "sends the notification that a message from the bearer asks for", position, covers(step("2.3/merge")), func(ctx context.Context) {
		bearer, m := mapped(ctx, asking(mcdata.RequestDelivery))

		takes(bearer, m)
		if position.IsFile() {
			bearer.Near.HangUp() // a client may report only then
		}

		expect(bearer.NextNotification()).To(Notify(mcdata.Delivered, mcdata.FileCompleted))
	})

	for seed := range uint64(2) {
		scenario(fmt.Sprint("bearer.impaired.", seed+1), "delivers nothing corrupt or twice from a bearer that repeats, reorders or loses packets", position, covers(step("2.3/merge")), func(ctx context.Context) {
			poor := transport.Impairment{Duplication: 40, Reordering: 30, Seed: seed + 1}
			if position.IsFile() {
				bearer, m := mapped(ctx, OfSize(4*threeChunks))
				bearer.BroadcastImpaired(poor, bearer.Chunks(m)...)
				expect(bearer.Call).To(Deliver(m))
				bearer.Allow()
				suspect(bearer.Call).To(DeliverNothing())
				return
			}
			bearer, last := mapped(ctx, Text("That is all"))
			bearer.User.MustBeAutomated()
			var sent []sut.SDS
			var chunks []msrp.Frame
			for i := range 16 {
				sent = append(sent, OfSize(100+i+i%2*threeChunks))
				chunks = append(chunks, bearer.Chunks(sent[i])...)
			}
			poor.Loss = 15

			bearer.BroadcastImpaired(poor, chunks...)
			bearer.Broadcast(0, bearer.Chunks(last)...)

			shown := bearer.User.ShownBefore(last)
			expect(shown).To(BeAmong(sent))
			suspect(shown).To(HaveNoDouble()) // the specification leaves duplicates to the server
		})
	}
}

// listeningUntilBye only warns, and leaves no pause before the BYE in which a client's own timeout could run out.
func listeningUntilBye(position Position, step func(string) string) {
	cites := covers(step("2.3/until-bye"))
	if position.IsFile() {
		scenario("bearer.until-bye", "does not complete a file with a chunk that comes after the BYE", position, cites, func(ctx context.Context) {
			bearer, m := mapped(ctx, OfSize(threeChunks))
			chunks, next := bearer.Chunks(m), Text("Road closed")
			last := len(chunks) - 1
			bearer.Broadcast(0, chunks[:last]...)
			bearer.Allow()

			bearer.HangUp()
			bearer.Broadcast(0, chunks[last])

			bearer.Allow()
			suspect(bearer.User).To(HaveHadNothing())
			bearer.CallAgain(Carrying(next)) // all that shows nothing of a client that takes no file from a bearer
			takes(bearer, next)
		})
		return
	}
	scenario("bearer.until-bye", "takes one message after another until the BYE, and none after it", position, cites, func(ctx context.Context) {
		bearer, first := mapped(ctx, Text("Road closed"))
		second, late := Text("That is all"), bearer.Chunks(Text("Too late"))
		bearer.Broadcast(0, slices.Concat(bearer.Chunks(first), bearer.Chunks(second))...)
		given(bearer.Call).To(Deliver(first))
		suspect(bearer.Call).To(Deliver(second))

		bearer.HangUp()
		bearer.Broadcast(0, late...)

		bearer.Allow()
		suspect(bearer.User).To(HaveHadNothing())
	})
}

// verifyingMedia declares the scenarios of SRTP. No source gives the CS-ID for MCData,
// so a client that takes nothing under a key is only warned.
func verifyingMedia(position Position, step func(string) string) {
	protected := func(ctx context.Context, m sut.SDS) (*Bearer, sut.SDS) {
		bearer, m := mapped(ctx, m, Protected)
		if bed.Keys().Media == nil {
			bed.Skip("it needs broadcast.media-key")
		}
		return bearer, m
	}

	scenario("bearer.srtp", "decrypts SRTP", position, covers(step("2.3/decapsulate")), func(ctx context.Context) {
		bearer, m := protected(ctx, OfSize(threeChunks))

		bearer.Broadcast(0, bearer.Chunks(m)...)

		suspect(bearer.Call).To(Deliver(m))
	})

	scenario("bearer.srtp.forged", "drops a packet whose header or tag was changed", position, covers(step("2.3/decapsulate")), func(ctx context.Context) {
		bearer, m := protected(ctx, Text("Forged"))
		send := bearer.Chunks(m)[0]
		timestamp, tag := bearer.Protect(bearer.Packet(0, send)), bearer.Protect(bearer.Packet(0, send))
		timestamp[7] ^= 1
		tag[12+len(send.Append(nil))] ^= 1

		bearer.Emit(0, timestamp)
		bearer.Emit(0, tag)

		passesOver(expect, position, bearer, m, nil)
	})

	scenario("bearer.srtp.in-clear", "drops RTP in clear where it has a key", position, covers(step("2.3/decapsulate")), func(ctx context.Context) {
		bearer, m := protected(ctx, Text("Forged"))
		inClear, _ := bearer.Packet(0, bearer.Chunks(m)[0]).Marshal()

		bearer.Emit(0, inClear)

		passesOver(suspect, position, bearer, m, nil) // the clause demands only that SRTP be verified
	})

	if position.IsFile() { // which has room for one message
		return
	}
	scenario("bearer.srtp.replayed", "drops a replayed packet, and a replayed or forged Unmap", position, covers(step("2.3/decapsulate")), func(ctx context.Context) {
		bearer, m := protected(ctx, Text("Once"))
		packet, last := bearer.Protect(bearer.Packet(0, bearer.Chunks(m)[0])), Text("That is all")
		bearer.Emit(0, packet)
		suspect(bearer.Call).To(Deliver(m))
		if unmap := bearer.Message(mbms.Unmap, 0).Marshal(); bed.Keys().Control != nil {
			recorded, forged := bearer.Seal(unmap), bearer.Seal(unmap)
			forged[len(unmap)] ^= 1
			bearer.Signal(recorded)
			bearer.Map()
			bearer.Signal(recorded)
			bearer.Signal(forged)
			bearer.Allow()
		}

		bearer.Emit(0, packet)
		bearer.Broadcast(0, bearer.Chunks(last)...)

		suspect(bearer.Call).To(Deliver(last)) // RFC 3711 only recommends protection from replay
	})
}
