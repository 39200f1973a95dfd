package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
)

// Go lets the heap double between collections. That wastes time while it is small, as at a busy relay, and memory
// once it is large, as with many sessions. So its growth is kept between these, unless that is less than half.
const leastGrowth, mostGrowth = 32 << 20, 96 << 20

// A heap of more than twice this grows by this much, or by a quarter: a server that holds 100,000 sessions has gigabytes.
const largeGrowth = 192 << 20

// smallestHeap is the runtime's own, for each 100 percent.
const smallestHeap = 4 << 20

// The judge keeps little, but all of it is pointers, and so each collection costs much for
// what it frees. A small heap may therefore grow by one and a half times its size, up to this.
const captureGrowth = 72 << 20

// readsCapture says that the process is such a judge.
var readsCapture atomic.Bool

// collectorPercent returns the value of GOGC. The runtime applies it to the live heap and the global variables together.
func collectorPercent(live, globals uint64, forCapture bool) int {
	live = max(live, smallestHeap)
	wanted, base := live, live
	if forCapture {
		wanted, base = max(live, min(live+live/2, captureGrowth)), live+globals
	}
	growth := max(min(max(wanted, leastGrowth), mostGrowth), live/2)
	return int(100 * min(growth, max(largeGrowth, live/4)) / base)
}

// paceCollectorForCapture changes to the pace of a judge. That starts with a collection, while the heap is still small.
func paceCollectorForCapture() {
	if !readsCapture.Swap(true) {
		runtime.GC()
	}
}

// paceCollector sets the pace now and after each collection, unless the user has.
func paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	sizes := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/globals:bytes"}}
	metrics.Read(sizes)
	debug.SetGCPercent(collectorPercent(sizes[0].Value.Uint64(), sizes[1].Value.Uint64(), readsCapture.Load()))
	runtime.AddCleanup(new(*int), func(struct{}) { paceCollector() }, struct{}{})
}
