package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Go lets the heap double between collections. That is wasteful of time while it is small, as at a
// busy relay, and of memory once it is large, as with many sessions. So it may grow by headroom, or else by half.
const (
	headroom = 32 << 20
	// The runtime's smallest heap is 4 MiB for each 100 percent.
	leastPercent, mostPercent = 50, 100 * headroom / (4 << 20)
)

func collectorPercent(live uint64) int {
	return int(min(max(100*headroom/max(live, 1), leastPercent), mostPercent))
}

// paceCollector sets the pace now and after each collection, unless the user has.
func paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(collectorPercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*int), func(struct{}) { paceCollector() }, struct{}{})
}
