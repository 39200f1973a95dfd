package sipua

import (
	"errors"
	"net"
	"sync"
	"time"
)

const (
	// maxQueued bounds the octets that wait for one connection, and maxSpare the buffer that it keeps between writes.
	maxQueued = 32 << 20
	maxSpare  = 256 << 10
	// A connection is busy while its requests are at most busyGap apart.
	busyGap = 3 * readPause
)

var errBacklog = errors.New("the peer does not read what was sent to it")

// batch is some requests from templates that go in one write.
type batch struct {
	octets       []byte
	transactions []*templateTx
}

// outbox has the requests from templates that wait for a connection, so that their sender never does.
type outbox struct {
	mu            sync.Mutex
	queued, spare batch
	writing       bool
	// latest and previous are when the last two requests were queued.
	latest, previous time.Time
}

// enqueue has a request written soon. If that write fails, so does the transaction.
func (s *stream) enqueue(tx *templateTx) error {
	o := &s.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.queued.octets) > maxQueued {
		return errBacklog
	}
	if !o.writing {
		o.writing = s.from.ua.Go(s.writeQueued)
	}
	if !o.writing {
		return net.ErrClosed
	}
	o.latest, o.previous = tx.started, o.latest
	o.queued.octets, o.queued.transactions = tx.appendRequest(o.queued.octets), append(o.queued.transactions, tx)
	return nil
}

func (o *outbox) isBusy(now time.Time) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return now.Sub(o.latest) <= busyGap && o.latest.Sub(o.previous) <= busyGap
}

// writeQueued runs only while there is output. What is queued during one write goes in the next.
func (s *stream) writeQueued() {
	for b := s.outbox.exchange(batch{}); len(b.octets) > 0; b = s.outbox.exchange(b) {
		_, err := s.write(b.octets)
		if err == nil {
			continue
		}
		for _, tx := range b.transactions {
			tx.fail(err)
		}
	}
}

// exchange takes back a batch that has been written, and returns the next. If that is empty, the writer must end.
func (o *outbox) exchange(written batch) (next batch) {
	clear(written.transactions)
	o.mu.Lock()
	defer o.mu.Unlock()
	if written.octets != nil && cap(written.octets) <= maxSpare {
		o.spare = batch{written.octets[:0], written.transactions[:0]}
	}
	o.writing = len(o.queued.octets) > 0
	if o.writing {
		next, o.queued, o.spare = o.queued, o.spare, batch{}
	}
	return next
}
