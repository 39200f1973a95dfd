package judge

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// maxPending bounds the unanswered requests that are remembered per direction.
const maxPending = 100_000

// request is a request that may yet be answered.
type request struct {
	from    *party
	at      stamp
	message *message
	relayed *relayed

	method, toPath, fromPath string
	// failure is failureNo for a REPORT.
	failure failureReport
	// credentials says that an AUTH has an Authorization.
	credentials bool
	// next links those that have been answered, and may be used again.
	next *request
}

func (r *request) wantsResponse() bool { return r.failure != failureNo && r.failure != failurePartial }

// silenceRule is the rule that a request which declines a 200 is held to.
func (r *request) silenceRule() rule {
	switch {
	case r.method == msrp.Report:
		return ruleReportUnanswered
	case r.failure == failureNo:
		return ruleFailureReportNo
	}
	return ruleFailureReportPartial
}

func (j *Judge) open(e *end, sent request, f *msrp.Frame) {
	r := j.answered
	if r == nil {
		r = new(request)
	}
	j.answered, *r = r.next, sent
	r.method, r.toPath, r.fromPath, r.failure = f.Method, f.ToPath, f.FromPath, reportsAsked(f).failure
	r.credentials = f.Method == msrp.Auth && f.Header("Authorization") != ""
	if f.Method == msrp.Report {
		r.failure = failureNo
	}
	if e.pending == nil {
		e.pending = map[string]*request{}
	}
	if len(e.pending) >= maxPending {
		e.expire(j.now + 1)
	}
	switch old := e.pending[f.TID]; {
	case old == nil:
		r.from.pass(ruleTID)
	case old.wantsResponse() && !e.peer.gapped:
		r.from.fail(ruleTID, r.at, "an ID that no open transaction has", "%s, as in %s", f.TID, j.frame(old.at))
		fallthrough
	default:
		e.forgot = true // two responses may come
	}
	e.pending[f.TID] = r
}

func (j *Judge) onResponse(e *end, f *msrp.Frame) {
	r, at := e.peer.pending[f.TID], e.at
	if r == nil && f.TID == e.peer.unfinished && e.peer.early == nil { // a long chunk may be refused before its end
		e.peer.early = new(*f)
		return
	}
	if r == nil {
		route := e.route(f.ToPath, f.FromPath)
		checkSyntax(route.party, ruleStreamSyntax, f, route, at)
		fromBearer := j.mayBypass(route.party.leg) && len(route.party.hop()) == 0
		if !e.peer.gapped && !e.peer.forgot && e.conn.opened.Set() && !fromBearer {
			route.party.fail(ruleResponseTransaction, at, "the ID of an open transaction", "%s", f.TID)
		}
		return
	}
	delete(e.peer.pending, f.TID)
	p := r.from.peer
	defer p.concern(len(p.problems), r.message)
	p.tester = p.tester || e.tester
	p.firstFrame = cmp.Or(p.firstFrame, at)
	checkSyntax(p, ruleStreamSyntax, f, nil, at)
	if !p.holds(ruleResponseTransaction, f.Flag == msrp.FlagLast && !f.HasBody) {
		p.fail(ruleResponseTransaction, at, "no body, and the flag $", "%d octets, and the flag %c", f.Size, f.Flag)
	}
	checkResponsePaths(p, f, r, at)
	if r.method == msrp.Auth && !strings.Contains(r.toPath, " ") { // one for a further relay is only passed on
		checkAuth(p, f, r, at)
	}
	switch {
	case r.wantsResponse():
		p.pass(ruleRespond)
	case r.failure == failureNo || f.Code == msrp.StatusOK:
		p.fail(r.silenceRule(), at, "no such response to the request in "+j.frame(r.at), "%d %s", f.Code, f.Comment)
	}
	if !p.answeredUpTo.Set() || p.answeredUpTo.Before(r.at) {
		p.answeredUpTo = r.at
	}
	if r.at == r.from.firstRequest && r.message == nil {
		r.from.bindAnswered = at
	}
	if f.Code != msrp.StatusOK && r.method == msrp.Send {
		p.troubled = cmp.Or(p.troubled, at)
	}
	if r.message != nil {
		r.message.answer(f.Code, at, r.wantsResponse())
	}
	if r.relayed != nil {
		r.relayed.code = f.Code
	}
	*r, j.answered = request{next: j.answered}, r
}

func checkResponsePaths(p *party, f *msrp.Frame, r *request, at stamp) {
	previous, self := msrp.FirstURI(r.fromPath), msrp.FirstURI(r.toPath)
	if r.method != msrp.Send {
		previous = r.fromPath
	}
	if f.ToPath == previous && f.FromPath == self {
		p.pass(ruleResponsePaths)
		return
	}
	to, toErr := msrp.ParsePath(f.ToPath)
	from, _ := msrp.ParsePath(f.FromPath)
	wantTo, wantErr := msrp.ParsePath(previous)
	wantFrom, _ := msrp.ParsePath(self)
	switch {
	case wantErr != nil || f.ToPath == "" || f.FromPath == "": // already a finding of its own
	case toErr != nil || to[0] != wantTo[0] && (r.from.path == nil || to[0] != r.from.path[0]):
		p.fail(ruleResponsePaths, at, "To-Path: "+previous, "To-Path: %s", f.ToPath)
	// A node that has no such session has no URI for it either.
	case from.First() != wantFrom.First() && from.First() != p.path.First() && f.Code != msrp.StatusNoSession:
		p.fail(ruleResponsePaths, at, "From-Path: "+self, "From-Path: %s", f.FromPath)
	case len(to) != len(wantTo):
		p.warn(ruleResponsePaths, at, "To-Path: "+previous, "To-Path: %s", f.ToPath)
	default:
		p.pass(ruleResponsePaths)
	}
}

// expire judges the requests sent before a time that still have no response.
func (c *conn) expire(before time.Duration) {
	c.ends[0].expire(before)
	c.ends[1].expire(before)
}

func (e *end) expire(before time.Duration) {
	var due []*request
	for tid, r := range e.pending {
		if r.at.Time < before {
			due, e.forgot = append(due, r), true
			delete(e.pending, tid)
		}
	}
	if len(e.pending) == 0 {
		e.pending = nil
	}
	slices.SortFunc(due, func(a, b *request) int { return cmp.Compare(a.at.Frame, b.at.Frame) })
	for _, r := range due {
		e.conn.j.unanswered(r)
	}
}

func (j *Judge) unanswered(r *request) {
	p := r.from.peer
	defer p.concern(len(p.problems), r.message)
	silence := j.overdue(p, r.at)
	overtaken := r.at.Before(p.answeredUpTo) && !p.end.gapped
	if !r.wantsResponse() {
		p.holds(r.silenceRule(), silence.proven || overtaken || j.finished(p))
		return
	}
	p.troubled = cmp.Or(p.troubled, r.at)
	if !silence.proven && overtaken && j.finished(p) {
		silence = lapse{proven: true, why: "none, though a later request was answered"}
	}
	switch m := r.message; {
	case p.leg.over.Before(r.at), r.toPath == "" || r.fromPath == "", r.from.broke(ruleStreamSyntax), r.from.broke(ruleTID):
	case m != nil && p.leg.isRelayed() && j.is(p, pfOuter): // its response is the next hop's to give
		m.unanswered(r.at, silence)
	case p.leg.isRelayed() && j.is(p, pfOuter) && slices.ContainsFunc(p.hop(), func(l *leg) bool { return p.on(l).isWaiting() }):
	default:
		if m != nil {
			m.unanswered(r.at, silence)
		}
		p.missed(ruleRespond, r.at, "a response to this "+r.method, silence)
	}
}
