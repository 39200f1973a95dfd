package traffic

import (
	"runtime/metrics"
	"slices"

	"github.com/mcdspec/mcdspec/internal/threads"
)

const (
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

// saveThreads has the process use one thread whenever that is enough, until the result is called.
func (r *run) saveThreads() (restore func()) {
	if !r.SetsThreads || !r.plan.hasEvenWork() {
		return func() {}
	}
	return threads.FollowLoad()
}
