package flow

import (
	"cmp"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// maxPending bounds the unanswered requests that are remembered for one end.
const maxPending = 100_000

// Request is an MSRP request that may yet be answered.
type Request struct {
	From *Party
	At   Stamp
	// Message is the one that it is a chunk of, or nil.
	Message *Message

	Method, ToPath, FromPath string
	// Failure is what Failure-Report asks for. It is FailureNo for a REPORT.
	Failure FailureReport
	// HasCredentials says that an AUTH has an Authorization.
	HasCredentials bool

	id      string
	relayed *Relayed
}

// WantsResponse reports whether the request is owed a 200.
func (r *Request) WantsResponse() bool { return r.Failure != FailureNo && r.Failure != FailurePartial }

// WaitingSince returns the request, or else the latest response of a receiver that is still working through earlier ones.
func (r *Request) WaitingSince() Stamp {
	receiver := r.From.Peer
	if r.At.Before(receiver.LastResponse) && !r.At.Before(receiver.AnsweredUpTo) {
		return receiver.LastResponse
	}
	return r.At
}

// pendingRequests holds the requests of an end by transaction ID. Mostly there is one at a time, which needs no map.
type pendingRequests struct {
	one  *Request
	more map[string]*Request
}

func (x *pendingRequests) len() int {
	if x.one != nil {
		return len(x.more) + 1
	}
	return len(x.more)
}

func (x *pendingRequests) find(id string) *Request {
	if x.one != nil && x.one.id == id {
		return x.one
	}
	return x.more[id]
}

func (x *pendingRequests) add(r *Request) {
	switch {
	case x.one == nil:
		x.one = r
	case x.more == nil:
		x.more = map[string]*Request{r.id: r}
	default:
		x.more[r.id] = r
	}
}

func (x *pendingRequests) remove(r *Request) {
	if x.one == r {
		x.one = nil
	} else {
		delete(x.more, r.id)
	}
}

func (x *pendingRequests) all() iter.Seq[*Request] {
	return func(yield func(*Request) bool) {
		if x.one != nil && !yield(x.one) {
			return
		}
		for _, r := range x.more {
			if !yield(r) {
				return
			}
		}
	}
}

func (f *Follower) onRequest(frame *Frame) {
	e := frame.End
	frame.Route = e.routeOf(frame.ToPath, frame.FromPath)
	frame.From = frame.Route.party
	p := frame.From
	e.Relays = e.Relays || len(frame.Route.From) > 1
	p.noteOpening(frame)
	frame.Paths = f.comparePaths(frame)
	request := Request{
		From: p, At: frame.At, Method: frame.Method, ToPath: frame.ToPath, FromPath: frame.FromPath, id: frame.TID, Failure: ReportsAsked(frame.Frame).Failure,
	}
	switch frame.Method {
	case msrp.Send:
		f.onSend(frame)
		request.Message = frame.Message
	case msrp.Report:
		onReport(frame)
		request.Failure = FailureNo
	case msrp.Auth:
		request.HasCredentials = frame.Header("Authorization") != ""
	}
	request.relayed = f.followRelay(frame)
	f.remember(frame, request)

	c := p.Leg.Call
	c.Current = request.Message
	f.On.Request.Emit(frame)
	if request.Message != nil {
		f.readChunk(frame)
	}
	c.Current = nil
}

// noteOpening notes the first frame and the first request of a party on its connection.
func (p *Party) noteOpening(frame *Frame) {
	o := &p.Opening
	o.FirstFrame = cmp.Or(o.FirstFrame, frame.At)
	if !o.FirstRequest.Set() && !frame.IsResponse() && frame.Method != msrp.Auth {
		o.FirstRequest, o.Method, o.Size = frame.At, msrp.Send, frame.Size
		if frame.Method != msrp.Send {
			o.Method = strings.Clone(frame.Method)
		}
	}
	if p.Leg.Session != nil { // the first frames of a communication may be those that bind its session's connection
		p.inSession().noteOpening(frame)
	}
}

// remember keeps a request until its response.
func (f *Follower) remember(frame *Frame, request Request) {
	e := frame.End
	if e.pending.len() >= maxPending {
		e.expireRequests(f.Now + 1)
	}
	frame.Request = e.pending.find(frame.TID)
	if open := frame.Request; open != nil {
		e.pending.remove(open)
		e.RequestsUnknown = true // two responses may come
		frame.From.Garbled = frame.From.Garbled || open.WantsResponse() && !e.Peer.Gapped
	}
	r := takeFree(&f.freeRequests)
	*r = request
	e.pending.add(r)
}

func (f *Follower) onResponse(frame *Frame) {
	e := frame.End
	r := e.Peer.pending.find(frame.TID)
	if r == nil {
		f.onResponseWithoutRequest(frame)
		return
	}
	e.Peer.pending.remove(r)
	p := r.From.Peer
	frame.From, frame.Request, frame.Message = p, r, r.Message
	p.Tester, p.Garbled = p.Tester || e.tester, p.Garbled || hasBadSyntax(frame.Frame)
	p.noteOpening(frame)
	p.Opening.accepted = p.Opening.accepted || frame.Code == msrp.StatusOK
	if !p.AnsweredUpTo.Set() || p.AnsweredUpTo.Before(r.At) {
		p.AnsweredUpTo = r.At
	}
	p.LastResponse = frame.At
	if lagging := frame.At.Time-r.At.Time > f.Patience/4; lagging { // the call's messages are still on their way
		p.Leg.Call.lastProgress = frame.At.Time
	}
	if r.At == r.From.Opening.FirstRequest && r.Message == nil {
		r.From.Opening.Answered = frame.At
	}
	p.Troubled = p.Troubled || frame.Code != msrp.StatusOK && r.Method == msrp.Send
	if r.Message != nil {
		r.Message.noteResponse(frame.Code, frame.At, r.WantsResponse())
	}
	if r.relayed != nil {
		r.relayed.Code = frame.Code
	}
	c := p.Leg.Call
	c.Current = r.Message
	f.On.Response.Emit(frame)
	c.Current, frame.Request, *r = nil, nil, Request{}
	f.freeRequests = append(f.freeRequests, r)
}

func (f *Follower) onResponseWithoutRequest(frame *Frame) {
	e := frame.End
	if peer := e.Peer.reader; peer != nil && frame.TID == peer.unfinished && peer.early == nil {
		// A long chunk may be refused before its end. The response is taken once the chunk has ended.
		peer.early, frame.From = new(*frame.Frame), e.LastSender()
		return
	}
	frame.Route = e.routeOf(frame.ToPath, frame.FromPath)
	frame.From = frame.Route.party
	frame.From.Garbled = frame.From.Garbled || hasBadSyntax(frame.Frame)
	f.On.Response.Emit(frame)
}

func hasBadSyntax(wire *msrp.Frame) bool {
	return slices.ContainsFunc(wire.Deviations, func(d msrp.Deviation) bool { return d.Kind != msrp.ContentTypeNotLast })
}

// expireRequests gives up the requests that were sent before a time, and still have no response.
func (c *Conn) expireRequests(before time.Duration) {
	c.Ends[0].expireRequests(before)
	c.Ends[1].expireRequests(before)
}

func (e *End) expireRequests(before time.Duration) {
	var due []*Request
	for r := range e.pending.all() {
		if r.WaitingSince().Time < before {
			due = append(due, r)
		}
	}
	for _, r := range due {
		e.pending.remove(r)
		e.RequestsUnknown = true
	}
	if len(e.pending.more) == 0 {
		e.pending.more = nil
	}
	slices.SortFunc(due, func(a, b *Request) int { return cmp.Or(cmp.Compare(a.At.Frame, b.At.Frame), cmp.Compare(a.id, b.id)) })
	f := e.Conn.f
	for _, r := range due {
		p, c := r.From.Peer, r.From.Leg.Call
		p.Troubled = p.Troubled || r.WantsResponse()
		f.SettleRoles(c)
		c.Current = r.Message
		f.On.Unanswered.Emit(r)
		c.Current = nil
	}
}
