package main

import "testing"

func TestTheHeapGrowsWithinItsBoundsOrByAShare(t *testing.T) {
	for live, want := range map[uint64]int{0: 800, 4 << 20: 800, 16 << 20: 200, 64 << 20: 100, 128 << 20: 75, 256 << 20: 50, 512 << 20: 37, 8 << 30: 25} {
		if got := collectorPercent(live, 4<<20, false); got != want {
			t.Errorf("%d%% for %d octets, not %d%%", got, live, want)
		}
	}
	for live, want := range map[uint64]int{4 << 20: 400, 28 << 20: 131, 68 << 20: 100, 508 << 20: 37} {
		if got := collectorPercent(live, 4<<20, true); got != want {
			t.Errorf("for a capture, %d%% for %d octets, not %d%%", got, live, want)
		}
	}
}
