package bed

import (
	"context"
	"time"

	"github.com/mcdspec/mcdspec/internal/wait"
)

// longestWait bounds a wait that keeps seeing progress, as a multiple of the patience.
const longestWait = 60

// update changes what has been seen, and wakes whoever waits for that.
func (b *Bed) update(change func()) {
	b.mu.Lock()
	change()
	b.mu.Unlock()
	b.changed.Notify()
}

// advance is update for a change that is progress: the role has its whole patience again.
// What a role may repeat without end, such as a keep-alive or a Map, is not progress.
func (b *Bed) advance(change func()) {
	b.update(func() {
		b.progress++
		change()
	})
}

// read returns something that has been seen.
func read[T any](b *Bed, get func() T) T { return wait.Locked(&b.mu, get)() }

// await reports whether a condition comes true before the role has shown no progress
// for the length of the patience. The condition runs under the lock.
func (b *Bed) await(condition func() bool) bool {
	met := b.allow(condition)
	b.noteSilence(!met)
	return met
}

// allow is await for something that the role need not do, so that its absence is no sign of trouble.
func (b *Bed) allow(condition func() bool) bool {
	quiet := b.config.Patience + b.extra
	progress := wait.Locked(&b.mu, func() int64 { return b.progress })
	return b.waitWithin(wait.Limits{Quiet: quiet, Overall: longestWait * quiet, Progress: progress}, condition)
}

// lingerTime is how long a product is watched for something that it must not do, where no later step would show that.
const lingerTime = time.Second

// linger gives a product that time. The reference does nothing late.
func (b *Bed) linger(until func() bool) {
	if len(b.config.Declaration.External) > 0 {
		b.awaitFor(min(lingerTime, b.config.Patience), until)
	}
}

// Pause lets time pass, for a scenario about a peer that is slow or a timer that is to have stopped.
func (b *Bed) Pause(d time.Duration) { b.awaitFor(d, func() bool { return false }) }

// PauseUntilNextSecond lets the role's clock reach its next whole second. Only the reference is known to have the tester's clock.
func (b *Bed) PauseUntilNextSecond() {
	const margin = 10 * time.Millisecond
	if len(b.config.Declaration.External) > 0 {
		b.Pause(time.Second + 10*margin)
	} else {
		b.Pause(time.Until(time.Now().Truncate(time.Second).Add(time.Second + margin)))
	}
}

// awaitFor is allow for a fixed time.
func (b *Bed) awaitFor(d time.Duration, condition func() bool) bool {
	return b.waitWithin(wait.Limits{Overall: max(d, time.Nanosecond)}, condition)
}

func (b *Bed) waitWithin(limits wait.Limits, condition func() bool) bool {
	outcome := b.changed.Within(b.ctx, limits, wait.Locked(&b.mu, condition))
	if outcome == wait.Cancelled {
		b.Skip("the run was interrupted")
	}
	if outcome != wait.Met {
		b.pauses.noteTimeout()
	}
	return outcome == wait.Met
}

// until reports whether a condition comes true before ctx ends. Any goroutine may call it.
func (b *Bed) until(ctx context.Context, condition func() bool) bool {
	return b.changed.Until(ctx, wait.Locked(&b.mu, condition))
}

// noteSilence records whether the latest wait ended without what it waited for.
func (b *Bed) noteSilence(silent bool) { b.silent, b.everSilent = silent, b.everSilent || silent }

// AllowTime gives a role its whole time for a step that shows no sign of being done.
func (b *Bed) AllowTime() { b.allow(func() bool { return false }) }

func (b *Bed) inTime() string { return "within " + (b.config.Patience + b.extra).String() }

// require ends the scenario as inconclusive unless a step before what it tests succeeds.
func (b *Bed) require(expected string, condition func() bool) {
	if !b.await(condition) {
		b.Inconclusive(expected, "that did not happen "+b.inTime())
	}
}
