package traffic

import (
	"context"
	"slices"
	"sync/atomic"
	"time"
)

const (
	// tick is the shortest sleep of the pacer. What falls due within one goes out together.
	tick = time.Millisecond
	// sweepEvery is how often overdue messages are looked for.
	sweepEvery = 50 * time.Millisecond
	// maxRunnable is how many goroutines may wait for each core before no further call is begun.
	// They are counted once in callsPerCheck.
	maxRunnable   = 32
	callsPerCheck = 8
	// The generator is short of time if it uses this share of its cores for this long.
	strainedShare = 0.9
	strainedFor   = 250 * time.Millisecond
	// datagramLag is the lag in which a socket's buffer may fill up.
	datagramLag = 50 * time.Millisecond
)

// pacer is the state of the goroutine that offers the messages.
type pacer struct {
	*run
	// swept is the time of the last sweep. A lag over maxLag may cost a message.
	swept, maxLag time.Duration
	// cpu is the process's CPU time at measured.
	cpu, measured time.Duration
	runnable      runnableGoroutines
	// unchecked is how many more calls may begin before the goroutines are counted again.
	unchecked int
	// hasTunnels says that a server could die without any connection ending.
	hasTunnels bool
}

func newPacer(r *run) *pacer {
	p := &pacer{run: r, maxLag: r.timeout / 10, cpu: cpuTime()}
	p.hasTunnels = slices.ContainsFunc(r.plan.flows, func(f flow) bool { return f.isTunnel() })
	if p.hasTunnels || r.plan.broadcast != 0 {
		p.maxLag = min(p.maxLag, datagramLag)
	}
	return p
}

// pace is the open loop: it hands each message over when it is due, and never waits
// for the product. It returns how long traffic was offered.
func (p *pacer) pace(ctx context.Context) time.Duration {
	s, whole := newSchedule(p.plan.arrivals, *p.plan.profile.Seed, p.plan.shard), p.plan.arrivals.duration()
	var reached time.Duration
	n, due, more := s.pop()
	for ctx.Err() == nil {
		now := time.Since(p.epoch)
		if now-p.swept >= sweepEvery {
			p.sweep(now)
			p.churn.step(now)
		}
		switch {
		case more && due <= now:
			if p.offer(p.draw(n), due, now) {
				reached = due
				n, due, more = s.pop()
			} else {
				time.Sleep(tick)
			}
		case more:
			reached = now
			time.Sleep(min(max(due-now, tick), sweepEvery))
		case now < whole:
			reached = now
			time.Sleep(min(whole-now, sweepEvery))
		default:
			return whole
		}
	}
	return min(reached, whole-1)
}

// offer reports false for a call that must wait, because the generator's own cores have enough to do.
// More calls at a time would only make each one dearer, so the excess becomes lag, and then is skipped.
func (p *pacer) offer(d draw, due, now time.Duration) bool {
	lag := now - due
	if lag > p.maxLag {
		p.ledger.strain(now)
	}
	if !d.flow.isHeld() && lag <= p.timeout/2 && p.isSaturated() {
		return false
	}
	audience, offered := p.churn.audienceOf(d)
	if !offered {
		p.ledger.withhold(d, due)
		return true
	}
	m := p.ledger.offer(d, due, now)
	if m != nil {
		m.audience = audience
		p.dispatch(m)
	}
	return true
}

func (p *pacer) isSaturated() bool {
	if p.unchecked == 0 && p.runnable.count() <= maxRunnable*p.cores {
		p.unchecked = callsPerCheck
	}
	if p.unchecked == 0 {
		return true
	}
	p.unchecked--
	return false
}

func (r *run) dispatch(m *message) {
	if h := r.held[m.cell.index]; h != nil {
		if l := h.line.Load(); l != nil {
			l.send(m)
		} else {
			r.ledger.unsent(m, causeNoSession)
		}
		return
	}
	if m.from() == r.plan.device {
		r.sender.sendStandalone(m)
		return
	}
	room, needed, octets := r.roomFor(m)
	if room.Load() < needed || r.files.Load() < 0 {
		r.ledger.unsent(m, causeCalls)
		return
	}
	room.Add(-needed)
	r.files.Add(-octets)
	r.change(&r.present, 1)
	t := r.terminals[m.from().recorded]
	switch {
	case !m.flow.isByMessage():
		r.spawn(func() {
			defer r.endCall(m)
			t.call(m)
		})
	case r.plan.security != nil: // keys and signatures take too long for the pacer
		r.spawn(func() { t.sendByMessage(m) })
	default:
		t.sendByMessage(m)
	}
}

// roomFor returns the counter from which a message takes some room while its call or its SIP MESSAGE is under way, and its octets.
func (r *run) roomFor(m *message) (room *atomic.Int64, needed, octets int64) {
	members := int64(len(m.cell.members))
	if m.flow.isByMessage() { // it has no connection of its own
		return &r.requests, 1, int64(len(m.data))
	}
	return &r.ends, members, members * int64(len(m.data))
}

// endCall gives back what dispatch has taken for a message.
func (r *run) endCall(m *message) {
	room, needed, octets := r.roomFor(m)
	room.Add(needed)
	r.files.Add(octets)
	r.change(&r.present, -1)
}

// sweep gives up on what is overdue, and acts on what that shows. It returns how many messages are still under way.
func (p *pacer) sweep(now time.Duration) int {
	p.measureStrain(now)
	p.swept = now
	open := p.ledger.sweep(now - p.timeout)
	p.run.swept.Notify()
	for c, s := range p.ledger.takeSuspicions() {
		p.review(p.held[c.index], s)
	}
	isDown := p.ledger.isDown(now)
	if (isDown || p.hasTunnels) && p.keeping.Err() == nil {
		p.checkServers(isDown)
	}
	return open
}

// measureStrain notes a process that was paused since the last sweep, or has used up its cores.
func (p *pacer) measureStrain(now time.Duration) {
	if now-p.swept > 2*sweepEvery+p.maxLag {
		p.ledger.strain(now)
	}
	if now-p.measured < strainedFor {
		return
	}
	cpu := cpuTime()
	if p.shareOfCores(cpu-p.cpu, now-p.measured) >= strainedShare {
		p.ledger.strain(now)
	}
	p.cpu, p.measured = cpu, now
}

func (r *run) shareOfCores(cpu, during time.Duration) float64 {
	return cpu.Seconds() / during.Seconds() / float64(r.cores)
}

// drain waits until each message is complete or overdue.
func (p *pacer) drain() {
	for p.sweep(time.Since(p.epoch)) > 0 {
		select {
		case <-p.ledger.settled:
		case <-time.After(sweepEvery):
		}
	}
}
