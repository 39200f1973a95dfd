// Package workers runs functions on goroutines that are used again. A new goroutine starts with a
// small stack, and the runtime copies that stack several times while one SIP request is handled.
package workers

import "sync"

// maxIdle bounds the goroutines that wait for a further function.
const maxIdle = 64

// Pool is a sync.WaitGroup whose goroutines are used again. The zero value is ready.
type Pool struct {
	running sync.WaitGroup

	mu sync.Mutex
	// idle has the channel of each goroutine that waits. The last is used first, as its stack is most likely in the cache.
	idle   []chan func()
	closed bool
}

// Go runs f on a goroutine, and never waits for one. It reports false, and runs nothing, once the pool is closed.
func (p *Pool) Go(f func()) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.idle) - 1
	switch {
	case p.closed:
		return false
	case last < 0:
		p.running.Add(1)
		next := make(chan func(), 1)
		next <- f
		go p.work(next)
	default:
		p.idle[last] <- f
		p.idle = p.idle[:last]
	}
	return true
}

func (p *Pool) work(next chan func()) {
	defer p.running.Done()
	for f := range next {
		f()
		kept := p.keep(next)
		if !kept {
			return
		}
	}
}

// keep lists a goroutine as idle, unless it is not needed.
func (p *Pool) keep(next chan func()) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || len(p.idle) == maxIdle {
		return false
	}
	p.idle = append(p.idle, next)
	return true
}

// Close has the pool take no further function, and ends its idle goroutines.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, next := range p.idle {
		close(next)
	}
	p.idle, p.closed = nil, true
}

// Wait returns when every function has returned. Close must come first.
func (p *Pool) Wait() { p.running.Wait() }
