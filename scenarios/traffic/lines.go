package traffic

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
)

const (
	// parallelEnds is how many users' legs are set up or released at a time.
	parallelEnds = 128
	// tuneWait is how long listeners are waited for, with none tuning in.
	tuneWait = 3 * time.Second
	// settleWait is for a double that is just behind the last message, where no release can flush it out.
	settleWait = 100 * time.Millisecond
)

// eachHeld calls do for every held communication, several at a time, until ctx ends.
func (r *run) eachHeld(ctx context.Context, do func(*flow, *cell)) {
	var wg sync.WaitGroup
	defer wg.Wait()
	slots := make(chan struct{}, parallelEnds)
	for f, c := range r.plan.eachCell {
		if !f.isHeld() || ctx.Err() != nil {
			continue
		}
		taken := min(len(c.members), parallelEnds)
		for range taken {
			slots <- struct{}{}
		}
		wg.Go(func() {
			do(f, c)
			for range taken {
				<-slots
			}
		})
	}
}

// openLines sets up the sessions and tunnels before the clock starts. One that fails is a
// counted error. If none works for a whole timeout, the rest are not tried.
func (r *run) openLines(interrupt context.Context) error {
	ctx, giveUp := context.WithCancel(interrupt)
	defer giveUp()
	var mu sync.Mutex
	var first error
	var recipients, listeners int64
	progress := time.Now()
	r.eachHeld(ctx, func(f *flow, c *cell) {
		began := time.Now()
		l, err := r.openLine(ctx, f, c)
		mu.Lock()
		defer mu.Unlock()
		if err != nil {
			if r.ledger.broken(f, c, "a session could not be set up: "+causeOf(err)); first == nil {
				first = err
			}
			if time.Since(progress) >= r.timeout {
				giveUp()
			}
			return
		}
		r.ledger.established(f, time.Since(began), c != f.witness)
		r.lines[c], progress = l, time.Now()
		context.AfterFunc(l.ctx, func() {
			if !r.releasing.Load() {
				r.ledger.broken(f, c, causeSessionEnded)
			}
		})
		for i, u := range c.members {
			if i == c.senders[0] || u == r.plan.device {
				continue
			}
			if recipients++; f.isBroadcast() && r.terminals[u.recorded].tuner != nil {
				listeners++
			}
		}
	})
	if first != nil && len(r.lines) == 0 && interrupt.Err() == nil {
		return fmt.Errorf("no session could be set up: %w", first)
	}
	if r.plan.bare == "" && !r.await(interrupt, r.timeout, func() bool { return r.joined.Load() >= recipients }) {
		r.note(fmt.Sprintf("Only %d of %d recipients had joined their sessions when traffic began.", r.joined.Load(), recipients))
	}
	r.await(interrupt, tuneWait, func() bool { return r.listening.Load() >= listeners })
	return nil
}

func (r *run) openLine(ctx context.Context, f *flow, c *cell) (*line, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, r.timeout, errTimeout)
	defer cancel()
	switch t := r.terminals[c.members[c.senders[0]].recorded]; {
	case r.plan.bare != "":
		return t.openBare(ctx, f, c)
	case f.isTunnel():
		return t.openTunnel(ctx, f, c)
	default:
		return t.openSession(ctx, f, c)
	}
}

// releaseLines ends every communication in good order, for as long as the servers
// answer. Whatever they still hold comes out before that, and is counted.
func (r *run) releaseLines() {
	if r.releasing.Store(true); r.plan.bare == catalog.Participating && len(r.lines) > 0 {
		time.Sleep(settleWait)
	}
	ctx, giveUp := context.WithCancel(r.ctx)
	defer giveUp()
	r.eachHeld(ctx, func(_ *flow, c *cell) {
		began := time.Now()
		if l := r.lines[c]; l != nil {
			l.release()
		}
		if time.Since(began) >= byeWait {
			giveUp()
		}
	})
	r.await(ctx, 2*linger, func() bool { return r.present.Load() == 0 })
}
