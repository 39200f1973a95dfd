package main

import (
	"bytes"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/reports"
)

var everyLoss = flag.Bool("every-loss", false, "replay a capture without each of its frames in turn, at each role")

// inFrame returns a file in which one frame is changed, or left out.
func inFrame(t *testing.T, file string, number int64, change func(frame []byte) []byte) string {
	t.Helper()
	var n int64
	return edited(t, file, func(frame []byte) []byte {
		if n++; n != number {
			return frame
		}
		changed := change(slices.Clone(frame))
		if bytes.Equal(changed, frame) {
			t.Fatalf("frame %d is as it was", n)
		}
		return changed
	})
}

func replacing(was, is string) func([]byte) []byte {
	return func(frame []byte) []byte { return bytes.Replace(frame, []byte(was), []byte(is), 1) }
}

func leftOutFrame([]byte) []byte { return nil }

func TestWhatTheNodeAlteredIsADifference(t *testing.T) {
	t.Parallel()
	short, _ := generated(t, "a.pcap", "--calls 1 --mix sds --body 20 --topology collocated")
	long, _ := generated(t, "a.pcap", "--calls 1 --mix fd --file-size 100 --topology collocated")
	first := func(file string, is func(*pcap.Sighting) bool) *pcap.Sighting {
		all := sightings(t, file)
		return all[slices.IndexFunc(all, is)]
	}
	relayed := chunksOf(t, short, true)[0]
	conversation := relayed.Message.Conversation
	offer := first(long, func(s *pcap.Sighting) bool {
		return s.From.Role == catalog.Controlling && bytes.HasPrefix(s.Octets, []byte("INVITE"))
	})
	answer := first(short, func(s *pcap.Sighting) bool {
		return s.From.Role == catalog.Controlling && bytes.Contains(s.Octets, []byte("a=setup:passive"))
	})
	bind := first(short, func(s *pcap.Sighting) bool {
		return s.From.Role == catalog.Client && s.MSRP != nil && !s.MSRP.IsResponse() && s.MSRP.Size == 0
	})
	for _, c := range []struct{ what, file, role string }{
		{"the signalling of the message", inFrame(t, short, relayed.Frame, replacing(string(conversation[:4]), "\x01\x02\x03\x04")), "controlling"},
		{"the SDP for", inFrame(t, long, offer.Frame-1, replacing("size:100", "size:900")), "controlling"},
		{"the From-Path of the empty SEND", inFrame(t, short, bind.Frame, replacing(bind.MSRP.FromPath, bind.MSRP.FromPath[:len(bind.MSRP.FromPath)-6]+"__;tcp")), "client"},
		{"the requirement rfc6135/", inFrame(t, short, answer.Frame, replacing("a=setup:passive", "a=setup:actpass")), "controlling"},
	} {
		calls := replayed(t, exitPassed, c.file, "--live", c.role).Replay.Calls
		if !slices.ContainsFunc(calls, func(call reports.ReplayedCall) bool {
			return call.Outcome == reports.Differs && strings.HasPrefix(call.Differences[0].What, c.what)
		}) {
			t.Errorf("%s: %+v", c.what, calls)
		}
	}
}

func TestAFailureThatCannotBeJudgedAgainLeavesItsCallIncomplete(t *testing.T) {
	t.Parallel()
	file, _ := generated(t, "a.pcap", "--calls 1 --mix ip --topology collocated --fault client-no-udp-checksum")
	calls := replayed(t, exitPassed, file, "--live", "client").Replay.Calls
	if !slices.ContainsFunc(calls, func(c reports.ReplayedCall) bool {
		return c.Outcome == reports.Incomplete && strings.Contains(c.Reason, "13.4/udp-checksum")
	}) {
		t.Errorf("%+v", calls)
	}
}

func TestACallWhoseMessageIsLostIsNoPass(t *testing.T) {
	t.Parallel()
	whole, _ := generated(t, "a.pcap", "--calls 1 --mix sds --body 20 --topology collocated")
	file := inFrame(t, whole, chunksOf(t, whole, false)[0].Frame, leftOutFrame)
	if c := replayed(t, exitInconclusive, file, "--timeout", "2s").Replay.Calls[0]; c.Outcome != reports.Incomplete {
		t.Errorf("%+v", c)
	}
}

func TestWhatTheTapLostIsNotHeldAgainstTheLiveRole(t *testing.T) {
	t.Parallel()
	for _, mix := range []string{"sds", "session", "fd", "ip"} {
		whole, _ := generated(t, "a.pcap", "--calls 1 --messages 2 --body 2500 --file-size 3000 --topology collocated --dispositions 100% --mix "+mix)
		all := sightings(t, whole)
		for number := range all[len(all)-1].Frame {
			if number++; !*everyLoss && number%23 != 0 {
				continue
			}
			lost := all[slices.IndexFunc(all, func(s *pcap.Sighting) bool { return s.Frame >= number })]
			file := inFrame(t, whole, number, leftOutFrame)
			for _, role := range []catalog.Role{catalog.Controlling, catalog.Client} {
				if lost.Protocol == pcap.GRE && lost.From.Role == role {
					continue // nothing tells that from a datagram that the node dropped
				}
				t.Run(fmt.Sprint(mix, "/", number, "/", role), func(t *testing.T) {
					t.Parallel()
					code, stdout, _ := separately(t, "replay", file, "--speed", "max", "--timeout", "3s", "--live", string(role))
					if code != exitPassed && code != exitInconclusive || strings.Contains(stdout, "DIFFERS") {
						t.Errorf("exit %d without a frame of %.60q:\n%s", code, lost.Octets, stdout[max(0, strings.Index(stdout, "DIFFERS")):])
					}
				})
			}
		}
	}
}
