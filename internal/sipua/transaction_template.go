package sipua

import (
	"bytes"
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
)

// templateTimerStep is how often the transactions of templates are looked at, while there are any.
// A retransmission or a timeout is late by up to this much.
const templateTimerStep = 50 * time.Millisecond

// templateTx is the client transaction of a MESSAGE from a template (RFC 3261 section 17.1.2).
// Whoever removes it from its table must end it.
type templateTx struct {
	template *MessageTemplate
	encoded  *encodedTemplate
	ids      identifiers
	bodies   Bodies
	done     func(Outcome)
	deadline time.Time
	started  time.Time

	// Guarded by the table. Over UDP the request is sent again when it is repeatAfter old.
	repeatAfter, interval time.Duration
}

// templateTable has the open transactions of all templates of a UA, and their one timer.
type templateTable struct {
	// used says that there has been a transaction. Until then a response need not be looked at twice.
	used atomic.Bool

	mu   sync.Mutex
	open map[randomBranch]*templateTx
	// timer is nil while it does not run.
	timer  *time.Timer
	closed bool
}

// add reports false once the table is closed.
func (t *templateTable) add(tx *templateTx) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return false
	}
	if t.open == nil {
		t.open = map[randomBranch]*templateTx{}
		t.used.Store(true)
	}
	t.open[tx.ids.branch()] = tx
	if t.timer == nil {
		ua := tx.template.ua
		t.timer = time.AfterFunc(templateTimerStep, func() { ua.Go(t.onTimer) })
	}
	return true
}

// remove returns nil if the transaction has ended already.
func (t *templateTable) remove(branch randomBranch) *templateTx {
	t.mu.Lock()
	defer t.mu.Unlock()
	tx := t.open[branch]
	delete(t.open, branch)
	return tx
}

func (t *templateTable) onTimer() {
	expired, repeated := t.takeDue(time.Now())
	for _, tx := range expired {
		tx.end(tx.timeoutError())
	}
	for _, tx := range repeated {
		_ = tx.sendDatagram() // a failure is as a loss
	}
}

// takeDue removes the transactions whose time is over, and finds those that are to be sent again.
func (t *templateTable) takeDue(now time.Time) (expired, repeated []*templateTx) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for branch, tx := range t.open {
		age := now.Sub(tx.started)
		switch {
		case age >= transactionTime || now.After(tx.deadline):
			delete(t.open, branch)
			expired = append(expired, tx)
		case tx.repeatAfter > 0 && age >= tx.repeatAfter:
			tx.interval = min(2*tx.interval, t2)
			tx.repeatAfter = age + tx.interval
			repeated = append(repeated, tx)
		}
	}
	if len(t.open) == 0 {
		t.timer = nil
	} else {
		t.timer.Reset(templateTimerStep)
	}
	return expired, repeated
}

// close ends every transaction with an error.
func (t *templateTable) close(cause error) {
	t.mu.Lock()
	open := t.open
	t.open, t.closed = nil, true
	if t.timer != nil {
		t.timer.Stop()
	}
	t.mu.Unlock()
	for _, tx := range open {
		tx.end(cause)
	}
}

func (tx *templateTx) end(err error) { tx.done(Outcome{err, time.Now()}) }

func (tx *templateTx) timeoutError() error {
	if tx.deadline.Sub(tx.started) < transactionTime {
		return context.DeadlineExceeded
	}
	return errNoFinalResponse(sip.MESSAGE)
}

// start sends the request.
func (tx *templateTx) start(encoded *encodedTemplate) {
	ua := tx.template.ua
	tx.encoded, tx.started = encoded, time.Now()
	fillRandom(tx.ids[:])
	connection, reliable := encoded.way.link.(*stream)
	if !reliable {
		tx.repeatAfter, tx.interval = t1, t1
	}
	added := ua.templates.add(tx)
	var err error
	switch {
	case !added:
		tx.end(context.Canceled)
	case reliable:
		err = connection.enqueue(tx)
	default:
		err = tx.sendDatagram()
	}
	if err != nil {
		tx.fail(err)
	}
}

func (tx *templateTx) appendRequest(b []byte) []byte {
	return tx.encoded.appendMessage(b, &tx.ids, tx.bodies)
}

func (tx *templateTx) sendDatagram() error {
	b := encodingBuffers.Get().(*bytes.Buffer)
	defer encodingBuffers.Put(b)
	b.Reset()
	b.Write(tx.appendRequest(b.AvailableBuffer())) // which keeps the room for the next time
	_, err := tx.encoded.way.link.(datagrams).write(b.Bytes())
	return err
}

// fail ends a transaction whose request could not be sent, unless it has ended already.
func (tx *templateTx) fail(err error) {
	removed := tx.template.ua.templates.remove(tx.ids.branch())
	if removed != nil {
		tx.end(err)
	}
}

// continueApart runs the steps that have to wait on a goroutine. They must end it.
func (tx *templateTx) continueApart(steps func(context.Context)) {
	started := tx.template.ua.Go(func() {
		ctx, cancel := context.WithDeadline(tx.template.ctx, tx.deadline)
		defer cancel()
		steps(ctx)
	})
	if !started {
		tx.end(context.Canceled)
	}
}

// conclude gives the outcome of steps that ran apart.
func (tx *templateTx) conclude(ctx context.Context, err error) {
	if err != nil {
		err = cmp.Or(ctx.Err(), err)
	}
	tx.end(err)
}

// takeFinalResponse leaves a refusal to the code for any request, which knows whether to try again.
func (tx *templateTx) takeFinalResponse(res *sip.Response) {
	if res.IsSuccess() {
		tx.end(nil)
		return
	}
	tx.continueApart(func(ctx context.Context) {
		sent, err := sip.ParseMessage(tx.appendRequest(nil))
		if err != nil { // it is larger than SIP allows
			tx.end(refusalOf(res))
			return
		}
		w := tx.encoded.way
		first := finished{response: res, tx: &clientTx{request: sent.(*sip.Request), over: w.link}}
		_, err = tx.template.ua.pursueInitial(ctx, first, w, nil)
		tx.conclude(ctx, err)
	})
}

// removeTemplateTx returns the open transaction that a final response to a MESSAGE ends, or nil.
func (ua *UA) removeTemplateTx(branch []byte) *templateTx {
	random, own := bytes.CutPrefix(branch, []byte(ua.branchPrefix))
	if !own || len(random) != branchLength {
		return nil
	}
	return ua.templates.remove(randomBranch(random))
}
