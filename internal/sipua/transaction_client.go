package sipua

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// The timers of RFC 3261 section 17.
const (
	t1              = 500 * time.Millisecond
	t2              = 4 * time.Second
	transactionTime = 64 * t1
	// cancelWait bounds the wait for a peer that may be gone to end a cancelled INVITE.
	cancelWait = 2 * time.Second
)

// clientTx is a client transaction. It is our own because sipgo's stops the reader of a
// socket for seconds when a refusal is repeated, and holds each INVITE long after its 2xx.
type clientTx struct {
	ua        *UA
	branch    string
	request   *sip.Request
	method    sip.RequestMethod
	over      link
	responses chan *sip.Response

	// Guarded by ua.mu. answered says that the final response has come, and answeredBy is its To tag.
	// ack acknowledges each copy of the refusal of an INVITE.
	answered   bool
	answeredBy string
	ack        *sip.Request
}

// maxProvisionals is how many provisional responses may wait to be looked at.
const maxProvisionals = 7

// setVia gives a request the Via of a new transaction on a link.
func (ua *UA) setVia(r *sip.Request, over link) string {
	at, branch := over.flow(), ua.newBranch()
	*r.Via() = sip.ViaHeader{
		ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: over.transport().inVia(), Host: at.host, Port: int(at.addr.Port()),
		Params: sip.HeaderParams{{K: "branch", V: branch}, {K: "rport"}},
	}
	return branch
}

// exchange runs a client transaction and returns its final response. After a 2xx to an INVITE,
// the caller ends the transaction once the dialog can acknowledge the copies of that.
func (ua *UA) exchange(ctx context.Context, r *sip.Request, over link, onProvisional func(*clientTx, *sip.Response)) (*sip.Response, *clientTx, error) {
	over = ua.bySize(ctx, r, over)
	tx := &clientTx{ua: ua, branch: ua.setVia(r, over), request: r, method: r.Method, over: over, responses: make(chan *sip.Response, maxProvisionals+1)}
	ua.mu.Lock()
	ua.clients[tx.branch] = tx
	ua.mu.Unlock()
	res, err := tx.run(ctx, onProvisional)
	switch {
	case err != nil || !r.IsInvite():
		tx.end()
	case !res.IsSuccess():
		tx.acknowledgeRefusal(res)
	}
	return res, tx, err
}

func (tx *clientTx) end() {
	tx.ua.mu.Lock()
	defer tx.ua.mu.Unlock()
	delete(tx.ua.clients, tx.branch)
}

func (tx *clientTx) run(ctx context.Context, onProvisional func(*clientTx, *sip.Response)) (*sip.Response, error) {
	invite, unreliable := tx.request.IsInvite(), tx.over.transport() == UDP
	err := tx.over.send(tx.request)
	if err != nil {
		return nil, err
	}
	limit := time.NewTimer(transactionTime)
	defer limit.Stop()
	var repeat <-chan time.Time
	if unreliable {
		repeat = time.After(t1)
	}
	repeated, interval := tx.request, t1
	cancelled, proceeding := ctx.Done(), false
	for {
		select {
		case res := <-tx.responses:
			if !res.IsProvisional() {
				return res, nil
			}
			if onProvisional != nil {
				onProvisional(tx, res)
			}
			if invite && repeated == tx.request {
				repeat = nil
			}
			if invite && ctx.Err() == nil {
				limit.Stop()
			}
			proceeding = true
		case <-repeat:
			_ = tx.over.send(repeated) // a failure is as a loss
			interval *= 2
			if !invite {
				interval = min(interval, t2)
			}
			repeat = time.After(interval)
		case <-limit.C:
			if ctx.Err() != nil {
				return nil, errors.New("no final response to a cancelled INVITE")
			}
			return nil, errNoFinalResponse(tx.method)
		case <-tx.ua.ctx.Done():
			return nil, tx.ua.ctx.Err()
		case <-cancelled:
			if !invite {
				return nil, context.Cause(ctx)
			}
			cancelled = nil // the INVITE still gets a final response, perhaps a 200
			limit.Reset(cancelWait)
		}
		// Over UDP a CANCEL could overtake its INVITE, so it waits for a response (RFC 3261 section 9.1).
		if cancelled == nil && ctx.Err() != nil && repeated == tx.request && (proceeding || !unreliable) {
			repeated, interval = tx.sameTransaction(sip.CANCEL, tx.request.To()), t1
			_ = tx.over.send(repeated)
			if unreliable {
				repeat = time.After(t1)
			}
		}
	}
}

func errNoFinalResponse(method sip.RequestMethod) error {
	return fmt.Errorf("no final response to %s within %s", method, transactionTime)
}

// sameTransaction builds the CANCEL of an INVITE, or the ACK of its refusal.
func (tx *clientTx) sameTransaction(method sip.RequestMethod, to *sip.ToHeader) *sip.Request {
	r := sip.NewRequest(method, tx.request.Recipient)
	for _, name := range []string{"Via", "Route", "Max-Forwards", "From", "Call-ID"} {
		sip.CopyHeaders(name, tx.request, r)
	}
	r.AppendHeader(to)
	r.AppendHeader(&sip.CSeqHeader{SeqNo: tx.request.CSeq().SeqNo, MethodName: method})
	r.SetBody(nil)
	return r
}

func (tx *clientTx) acknowledgeRefusal(res *sip.Response) {
	ack := tx.sameTransaction(sip.ACK, res.To())
	tx.ua.mu.Lock()
	tx.ack = ack
	tx.ua.mu.Unlock()
	_ = tx.over.send(ack)
	if tx.over.transport() == UDP {
		time.AfterFunc(transactionTime, tx.end)
	} else {
		tx.end()
	}
}

// receiveResponse never waits for the owner of the transaction.
func (ua *UA) receiveResponse(res *sip.Response, from link) {
	branch, _ := parameter(res.Via().Params, "branch")
	if !strings.HasPrefix(branch, ua.branchPrefix) {
		return
	}
	ua.noteLife(res)
	method, by := res.CSeq().MethodName, tag(res.To().Params)
	if method == sip.MESSAGE && !res.IsProvisional() {
		fromTemplate := ua.removeTemplateTx([]byte(branch))
		if fromTemplate != nil {
			fromTemplate.takeFinalResponse(res)
			return
		}
	}
	accepts := res.IsSuccess() && method == sip.INVITE
	var ack *sip.Request
	ua.mu.Lock()
	tx := ua.clients[branch]
	switch {
	case tx == nil || tx.method != method:
	case !tx.answered && !res.IsProvisional():
		tx.answered, tx.answeredBy, accepts = true, by, false
		tx.responses <- res
	case !tx.answered && len(tx.responses) < maxProvisionals:
		tx.responses <- res
	case accepts:
		accepts = by != tx.answeredBy // a copy of the first is about to be acknowledged
	case res.StatusCode >= 300:
		ack = tx.ack
	}
	room := len(ua.clients) < maxTransactions
	ua.mu.Unlock()
	if ack != nil {
		_ = tx.over.send(ack)
	}
	if accepts && room {
		ua.Go(func() { ua.acknowledgeAnother(res, from) })
	}
}
