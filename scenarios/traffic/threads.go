package traffic

import (
	"context"
	"runtime"
	"runtime/metrics"
	"slices"
	"time"
)

// With several threads, Go wakes a second one for nearly every event, which then finds nothing to do.
// In a light run that is a large part of the CPU time. Such a run therefore uses one thread for as long as that is enough.

const (
	// useEvery is how often the use of the threads is measured.
	useEvery = 50 * time.Millisecond
	// One thread is enough once the process has used less than lightUse of a core for lightFor.
	lightUse = 0.6
	lightFor = 200 * time.Millisecond
	// It is no longer enough after one measurement above heavyUse, or with more than maxWaiting goroutines that wait for it.
	heavyUse   = 0.7
	maxWaiting = 16
	// These bound a plan for one thread: the members whom a message reaches, and the users and cells, which the collector has to visit.
	maxMembersOnOneThread = 8
	maxHeldOnOneThread    = 5000
	// maxPeakOnOneThread bounds the highest rate of such a plan, as a multiple of its mean rate.
	maxPeakOnOneThread = 2
)

// runnableGoroutines counts those that wait for a thread. The zero value is ready.
type runnableGoroutines [1]metrics.Sample

func (g *runnableGoroutines) count() int {
	g[0].Name = "/sched/goroutines/runnable:goroutines"
	metrics.Read(g[:])
	if g[0].Value.Kind() != metrics.KindUint64 {
		return 0
	}
	return int(g[0].Value.Uint64())
}

// hasEvenWork reports whether the work of a plan comes in small and even pieces. Otherwise
// one thread would add to the latencies before a measurement could show that it is too little.
func (p *Plan) hasEvenWork() bool {
	isLarge := func(f flow) bool { return f.members > maxMembersOnOneThread || f.kind.IsFile() }
	switch {
	case p.security != nil, p.profile.TLS, slices.ContainsFunc(p.flows, isLarge):
		return false
	case len(p.users)+p.cells > maxHeldOnOneThread:
		return false
	}
	return p.arrivals.peak()*p.arrivals.seconds() <= maxPeakOnOneThread*p.arrivals.messages()
}

// threadChoice decides from the measurements whether one thread is enough.
type threadChoice struct {
	single bool
	// elapsed and cpu are the sums since the latest decision.
	elapsed, cpu time.Duration
}

// measured takes the CPU time of a stretch of time, and the goroutines that wait at its end.
func (c *threadChoice) measured(elapsed, cpu time.Duration, waiting int) {
	c.elapsed, c.cpu = c.elapsed+elapsed, c.cpu+cpu
	use := c.cpu.Seconds() / c.elapsed.Seconds()
	switch {
	case waiting > maxWaiting:
		*c = threadChoice{single: false}
	case c.single:
		*c = threadChoice{single: use <= heavyUse}
	case c.elapsed >= lightFor:
		*c = threadChoice{single: use < lightUse}
	}
}

// saveThreads has the process use one thread whenever that is enough, until the result is called.
func (r *run) saveThreads() (restore func()) {
	canMeasure := cpuTime() > 0
	if !r.SetsThreads || r.cores == 1 || !canMeasure || !r.plan.hasEvenWork() {
		return func() {}
	}
	ctx, stop := context.WithCancel(r.ctx)
	restored := make(chan struct{})
	go func() { // not the pacer, because a change waits for the garbage collector
		defer close(restored)
		defer runtime.GOMAXPROCS(r.cores)
		r.chooseThreads(ctx)
	}()
	return func() {
		stop()
		<-restored
	}
}

func (r *run) chooseThreads(ctx context.Context) {
	ticker := time.NewTicker(useEvery)
	defer ticker.Stop()
	var choice threadChoice
	var waiting runnableGoroutines
	for before, cpuBefore := time.Now(), cpuTime(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now, cpu, wasSingle := time.Now(), cpuTime(), choice.single
		choice.measured(now.Sub(before), cpu-cpuBefore, waiting.count())
		before, cpuBefore = now, cpu
		switch {
		case choice.single && !wasSingle:
			runtime.GOMAXPROCS(1)
		case wasSingle && !choice.single:
			runtime.GOMAXPROCS(r.cores)
		}
	}
}
