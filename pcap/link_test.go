package pcap

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/internal/synth"
	"github.com/mcdspec/mcdspec/reports"
)

func TestLostSIPJoinsNoCallsToAFailure(t *testing.T) {
	for seed := range uint64(6) {
		var file bytes.Buffer
		if _, err := synth.Write(t.Context(), &file, synth.Options{Seed: seed + 1, Calls: 80, Messages: synth.Range{Min: 1, Max: 4}, FileSize: synth.Range{Min: 1, Max: 3000}}); err != nil {
			t.Fatal(err)
		}
		d := rand.New(rand.NewPCG(seed, 0))
		kept := slices.DeleteFunc(packetsOf(t, file.Bytes()), func(p packet) bool { return (p.flags == 0 || seed%3 == 2) && d.IntN(7) == 0 })
		if r, _ := judgeFile(t, ethernet(kept), nil); r.Failed() {
			t.Errorf("seed %d: %s", seed, firstFailure(r))
		}
		if fates := decoded(t, kept, Options{}, Decoding{Fates: true}); strings.Contains(fates, "LOST") || strings.Contains(fates, "ALTERED") {
			t.Errorf("seed %d: %s", seed, fates[strings.LastIndex(fates, "Messages"):])
		}
	}
}

func TestALinkThatAMessageHasCrossedHoldsBesideAStray(t *testing.T) {
	for crossed, want := range map[bool]string{true: "6.3.1.3/forward controlling", false: ""} {
		c := newChain()
		lost := c.hop("192.0.2.11", "192.0.2.1")
		lost.accept()
		if crossed {
			c.deliver(strings.Replace(sds(9), "\x11\x02\x51", "\x11\x03\x51", 1), 200, 200, 200, 200)
		}
		c.deliver(sds(10), 200, 200)
		c.now += time.Second
		if r, _ := judgeFile(t, ethernet(c.release()), nil); having(r, reports.Fail) != want {
			t.Errorf("crossed %t: %s", crossed, having(r, reports.Fail))
		}
	}
}

func TestAnAddressWithSeveralUsersIsNotTakenForAClient(t *testing.T) {
	for second, want := range map[string]string{"sip:b@x": "Messages: 2 delivered", "sip:c@x": "Messages: 2 unknown"} {
		var s script
		for _, user := range []string{"sip:b@x", second} {
			h := s.hop("192.0.2.1", "192.0.2.3").invite(true, strings.Replace(invited, "sip:b@x", user, 1))
			h.accept()
			h.bind()
			h.respond(h.send(sds(10)), 200)
		}
		holds(t, decoded(t, s.packets, Options{}, Decoding{Fates: true}), want)
	}
}

func TestTheBranchOfAForkThatAnswersIsTheClient(t *testing.T) {
	var s script
	h := s.hop("192.0.2.1", "192.0.2.20").invite(true, invited)
	invite := s.packets[0].madeUp
	via := func(p madeUp, from, to, branch string) {
		p.src, p.dst, p.payload = at(from, 5060), at(to, 5060), bytes.Replace(p.payload, []byte("z9hG4bK1"), []byte(branch), 1)
		s.add(p)
	}
	h.sip(1, "SIP/2.0 486 Busy Here", "1 INVITE", "", "", "")
	h.accept()
	busy, accepted := s.packets[1].madeUp, s.packets[2].madeUp
	s.packets = nil
	via(invite, "192.0.2.1", "192.0.2.5", "first")
	via(invite, "192.0.2.5", "192.0.2.20", "one")
	via(invite, "192.0.2.5", "192.0.2.30", "other")
	via(busy, "192.0.2.30", "192.0.2.5", "other")
	via(accepted, "192.0.2.20", "192.0.2.5", "one")
	via(accepted, "192.0.2.5", "192.0.2.1", "first")
	h.bind()
	h.respond(h.send(sds(10)), 200)
	holds(t, decoded(t, s.packets, Options{}, Decoding{Fates: true}), "delivered to client 192.0.2.20")
}

func TestAMessageIDThatIsUsedAgain(t *testing.T) {
	c := newChain()
	for i, codes := range [][]int{{200, 200, 200, 200}, {200, 200}, {200, 200, 200, 200}} { // bodies of one length have one Message-ID
		c.deliver(strings.Replace(sds(10), "\x11\x02\x51", "\x11"+string(rune('a'+i))+"\x51", 1), codes...)
	}
	c.now += time.Second
	holds(t, decoded(t, c.release(), Options{}, Decoding{Fates: true}), "LOST  SDS "+sdsID[:34]+"62", "Messages: 2 delivered, 1 lost")
}
