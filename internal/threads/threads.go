// Package threads has a lightly loaded process run its goroutines on one thread. With several, Go wakes
// a second thread for nearly every event, which then finds nothing to do. That can be a third of the CPU time.
package threads

import (
	"os"
	"runtime"
	"runtime/metrics"
	"time"
)

const (
	// measureEvery is how often the load is measured.
	measureEvery = 50 * time.Millisecond
	// One thread is enough once the process has used less than lightUse of a core for lightFor.
	lightUse = 0.6
	lightFor = 200 * time.Millisecond
	// It is no longer enough after one measurement above heavyUse, or with more than maxWaiting goroutines that wait for it.
	heavyUse   = 0.7
	maxWaiting = 64
)

// choice decides from the measurements whether one thread is enough.
type choice struct {
	single bool
	// elapsed and cpu are the sums since the latest decision.
	elapsed, cpu time.Duration
}

// measured takes the CPU time of a stretch of time, and the goroutines that wait at its end.
func (c *choice) measured(elapsed, cpu time.Duration, waiting uint64) {
	c.elapsed, c.cpu = c.elapsed+elapsed, c.cpu+cpu
	use := c.cpu.Seconds() / c.elapsed.Seconds()
	switch {
	case waiting > maxWaiting:
		*c = choice{single: false}
	case c.single:
		*c = choice{single: use <= heavyUse}
	case c.elapsed >= lightFor:
		*c = choice{single: use < lightUse}
	}
}

// FollowLoad has the process use one thread whenever that is enough, until stop is called.
// It does nothing if the user has set GOMAXPROCS, or where the CPU time cannot be measured.
func FollowLoad() (stop func()) {
	if os.Getenv("GOMAXPROCS") != "" || cpuTime() == 0 {
		return func() {}
	}
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		defer runtime.SetDefaultGOMAXPROCS()
		follow(stopping)
	}()
	return func() {
		close(stopping)
		<-stopped
	}
}

func follow(stopping <-chan struct{}) {
	ticker := time.NewTicker(measureEvery)
	defer ticker.Stop()
	var c choice
	waiting := []metrics.Sample{{Name: "/sched/goroutines/runnable:goroutines"}}
	for before, cpuBefore := time.Now(), cpuTime(); ; {
		select {
		case <-stopping:
			return
		case <-ticker.C:
		}
		metrics.Read(waiting)
		now, cpu, wasSingle := time.Now(), cpuTime(), c.single
		c.measured(now.Sub(before), cpu-cpuBefore, waiting[0].Value.Uint64())
		before, cpuBefore = now, cpu
		switch {
		case c.single && !wasSingle:
			runtime.GOMAXPROCS(1)
		case wasSingle && !c.single:
			runtime.SetDefaultGOMAXPROCS()
		}
	}
}
