package flow

import (
	"cmp"
	"container/heap"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/mcdspec/mcdspec/internal/recent"
)

const (
	// Past these, the oldest are settled early, on the evidence so far.
	maxTasks = 100_000
	maxCalls = 100_000

	// maxFinished is how many legs and messages of finished calls are kept for the whole
	// time. Past it, a call of which nothing more can come is concluded after minQuiet.
	maxFinished = 4096
	minQuiet    = time.Second
)

// task is a message, a relayed request or a finished call that waits for more evidence.
// It is settled once the patience has passed, and forgotten after twice that time.
type task struct {
	at      time.Duration
	message *Message
	relayed *Relayed
	call    *Call
	// number orders the tasks of one call.
	number  uint64
	settled bool
}

func (t *task) cancelled() bool { return t.message == nil && t.relayed == nil && t.call == nil }

// activeUntil is the time from which the task's wait counts.
func (t *task) activeUntil() time.Duration {
	switch {
	case t.message != nil:
		return t.message.activeUntil()
	case t.call != nil && t.call.Legs[0].ByMessage: // which is over at once, and must outlast its messages
		return t.call.lastProgress
	}
	return t.at
}

// agenda holds the tasks in order of time.
type agenda struct {
	waiting, settled Queue[*task]
	// postponed has the waiting messages of which more chunks have come.
	postponed taskHeap
	// waitingCount and settledCount leave out the tasks that are cancelled.
	waitingCount, settledCount int
	numbered                   uint64

	// finished has the calls that are over, and finishedSize counts their legs and messages.
	finished     Queue[finishedCall]
	finishedSize int
	// swept is when the unanswered requests were last looked at.
	swept time.Duration
}

type finishedCall struct {
	*task
	size int
}

func (a *agenda) add(t *task) *task {
	a.numbered++
	t.number = a.numbered
	a.waiting.Push(t)
	a.waitingCount++
	return t
}

// cancel takes a task off the agenda, which then holds no memory of its call.
func (a *agenda) cancel(t *task) {
	switch {
	case t == nil || t.cancelled():
		return
	case t.settled:
		a.settledCount--
	default:
		a.waitingCount--
	}
	t.message, t.relayed, t.call = nil, nil, nil
}

// earliest returns the waiting task that is due first, or nil.
func (a *agenda) earliest() *task {
	switch {
	case len(a.postponed) > 0 && (a.waiting.Len() == 0 || a.postponed[0].at <= a.waiting.First().at):
		return a.postponed[0]
	case a.waiting.Len() > 0:
		return a.waiting.First()
	}
	return nil
}

// take removes the task that earliest has returned.
func (a *agenda) take(t *task) {
	if len(a.postponed) > 0 && a.postponed[0] == t {
		heap.Pop(&a.postponed)
	} else {
		a.waiting.Pop()
	}
}

// tick moves the clock, and settles what has become old enough.
func (f *Follower) tick(now time.Duration) {
	a := &f.agenda
	f.Began, f.Now = cmp.Or(f.Began, now), max(f.Now, now)
	sweepEvery := f.Deadline() / 4
	if f.Now-a.swept >= sweepEvery {
		a.swept = f.Now
		for c := range f.conns {
			c.expireRequests(f.Now - f.Deadline())
		}
	}
	// A message waits for one sweep more than the patience, so that its requests have expired.
	f.settleBefore(f.Now - f.Deadline() - sweepEvery)
	f.forgetBefore(f.Now - f.Remembered())
	f.concludeCompleteCalls(f.Now)
	f.On.Tick.Emit(f.Now)
}

func (f *Follower) settleBefore(limit time.Duration) {
	a := &f.agenda
	for t := a.earliest(); t != nil; t = a.earliest() {
		crowded := a.waitingCount > maxTasks
		if t.at >= limit && !crowded && !t.cancelled() {
			return
		}
		a.take(t)
		if t.message != nil && t.activeUntil() <= t.at {
			f.waitForStoredMessage(t.message.From.Leg.Call)
		}
		if t.activeUntil() > t.at && !crowded {
			t.at = t.activeUntil()
			heap.Push(&a.postponed, t)
			continue
		}
		f.settle(t)
	}
}

func (f *Follower) settle(t *task) {
	if t.cancelled() {
		return
	}
	a := &f.agenda
	t.settled = true
	a.settled.Push(t)
	a.waitingCount--
	a.settledCount++
	switch {
	case t.message != nil:
		f.settleMessage(t.message)
	case t.relayed != nil:
		f.settleRelayed(t.relayed)
	}
}

func (f *Follower) forgetBefore(limit time.Duration) {
	a := &f.agenda
	for a.settled.Len() > 0 && (a.settled.First().at < limit || a.settledCount > maxTasks) {
		t := a.settled.Pop()
		message, relayed, call := t.message, t.relayed, t.call
		a.cancel(t)
		switch {
		case message != nil:
			f.On.Forgotten.Emit(message)
			f.forget(message)
		case relayed != nil:
			f.relays.forget(relayed)
		case call != nil && call.open == 0 && !call.Legs[0].awaitsCommunication():
			f.conclude(call)
		}
	}
}

// callIsOver puts a call on the agenda when its last leg has ended.
func (f *Follower) callIsOver(c *Call) {
	a := &f.agenda
	a.cancel(c.task)
	c.task = a.add(&task{at: f.Now, call: c})
	size := len(c.Legs) + c.messageCount
	if c.Legs[0].IsTunnel() { // the digests of a leg's packets count as one message
		size += len(c.Legs)
	}
	a.finished.Push(finishedCall{c.task, size})
	a.finishedSize += size
}

// concludeCompleteCalls bounds the memory of a busy capture, in which most calls end cleanly.
func (f *Follower) concludeCompleteCalls(now time.Duration) {
	a := &f.agenda
	for a.finished.Len() > 0 {
		oldest := a.finished.First()
		crowded := (a.finishedSize > maxFinished || f.Live) && now-oldest.at > minQuiet
		if !crowded && !oldest.cancelled() {
			return
		}
		a.finished.Pop()
		a.finishedSize -= oldest.size
		if c := oldest.call; c != nil && c.isComplete() {
			f.concludeEarly(c)
		}
	}
}

func (f *Follower) concludeEarly(c *Call) {
	messages := c.rememberedMessages()
	for _, m := range messages {
		if !m.task.settled {
			f.settleMessage(m)
		}
	}
	for _, m := range messages {
		f.agenda.cancel(m.task)
		f.On.Forgotten.Emit(m)
	}
	f.conclude(c)
}

// finish settles everything that is left. Every stream has been closed. New calls may follow.
func (f *Follower) finish() {
	a := &f.agenda
	for t := a.earliest(); t != nil; t = a.earliest() {
		a.take(t)
		f.settle(t)
	}
	for a.settled.Len() > 0 {
		t := a.settled.Pop()
		if t.message != nil {
			f.On.Forgotten.Emit(t.message)
		}
	}
	for _, c := range f.callsByAge() {
		f.conclude(c)
	}
	f.On.Finished.Emit(struct{}{})
	f.testerEnds = recent.Map[[2]netip.AddrPort, bool]{}
	f.agenda, f.relays, f.groups = agenda{swept: a.swept}, newRelays(), groups{}
	f.Bearers = Bearers{media: f.Bearers.media, control: f.Bearers.control}
}

func (f *Follower) callsByAge() []*Call {
	return slices.SortedFunc(maps.Keys(f.calls), func(a, b *Call) int {
		return cmp.Or(cmp.Compare(a.began.Time, b.began.Time), cmp.Compare(a.began.Frame, b.began.Frame), cmp.Compare(a.Number, b.Number))
	})
}

// conclude announces the end of a call, and lets the call go.
func (f *Follower) conclude(c *Call) {
	if _, open := f.calls[c]; !open {
		return
	}
	delete(f.calls, c)
	f.agenda.cancel(c.task)
	f.stopWaitingForStoredMessage(c)
	f.settleCall(c)
	if c.Uncertain {
		f.Counts.UncertainCalls++
	}
	for _, l := range c.Legs {
		f.noteSilentTester(l.Caller)
		f.noteSilentTester(l.Callee)
		f.announceConnectionOver(l)
		f.On.LegOver.Emit(l)
	}
	f.On.Concluded.Emit(c)
	for key, s := range c.byIdentity {
		f.forgetFirstSeen(key, s)
	}
	for _, l := range c.Legs {
		f.forgetLeg(l)
	}
}

type taskHeap []*task

func (h taskHeap) Len() int      { return len(h) }
func (h taskHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *taskHeap) Push(t any)   { *h = append(*h, t.(*task)) }

func (h taskHeap) Less(i, j int) bool {
	return cmp.Or(cmp.Compare(h[i].at, h[j].at), cmp.Compare(h[i].number, h[j].number)) < 0
}

func (h *taskHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
