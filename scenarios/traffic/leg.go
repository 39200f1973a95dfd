package traffic

import (
	"bytes"
	"cmp"
	"context"
	"sync"
	"sync/atomic"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
)

// fileChunk is the most of a file in one SEND.
const fileChunk = 60 << 10

// leg is one user's end of a communication over MSRP.
type leg struct {
	party
	// file is what the INVITE of a file said of it.
	file mcdata.FileSignalling

	uri  msrp.URI
	self string
	// peer is the To-Path of our requests. It is set before negotiated is closed.
	peer              string
	negotiated, bound chan struct{}
	markBound         func()
	conn              atomic.Pointer[conn]
	// ctx ends with the leg.
	ctx    context.Context
	cancel context.CancelCauseFunc
	ended  atomic.Bool
	// afterEnd is taken by whoever runs it.
	afterEnd atomic.Pointer[func()]

	// receiving guards chunks: SENDs come from the connection, and from a bearer.
	receiving sync.Mutex
	chunks    unfinished
	// The rest is the sender's: the latest message, and what it can lend the next.
	body []byte
	last struct {
		shape
		idAt, dataAt int
		span         msrp.Range
		byteRange    string
	}
}

func (t *terminal) newLeg(u *user, kind mcdata.RequestType, group string, secure bool) *leg {
	at := t.listeners[secure]
	l := &leg{
		party: t.newParty(u, kind, group), negotiated: make(chan struct{}), bound: make(chan struct{}),
		uri: msrp.URI{TLS: secure, Host: at.Addr().String(), Port: int(at.Port()), Session: msrp.NewID(), Transport: "tcp"},
	}
	l.self, l.markBound = l.uri.String(), sync.OnceFunc(func() { close(l.bound) })
	l.ctx, l.cancel = context.WithCancelCause(t.ctx)
	return l
}

// list lets requests find the leg, from now until it ends.
func (l *leg) list() {
	t := l.t
	t.mu.Lock()
	defer t.mu.Unlock()
	if l.ctx.Err() == nil {
		t.legs[l.uri.Session] = l
	}
}

// end may be called with any lock held, and more than once. The first cause counts.
func (l *leg) end(cause error) {
	l.cancel(cause)
	endedBefore := l.ended.Swap(true)
	if !endedBefore {
		l.t.spawn(l.unlist)
	}
}

func (l *leg) unlist() {
	t := l.t
	t.mu.Lock()
	delete(t.legs, l.uri.Session)
	t.detach(l)
	t.mu.Unlock()
	l.runAfterEnd()
}

// onEnd has f run once end has been called. It does what context.AfterFunc would, without a new goroutine.
func (l *leg) onEnd(f func()) {
	l.afterEnd.Store(&f)
	if l.ended.Load() {
		l.t.spawn(l.runAfterEnd)
	}
}

func (l *leg) runAfterEnd() {
	f := l.afterEnd.Swap(nil)
	if f != nil {
		(*f)()
	}
}

// send queues a message, whatever has become of those before it. Only one goroutine sends on a leg.
func (l *leg) send(m *message) {
	c := l.conn.Load()
	switch {
	case l.ctx.Err() != nil:
		l.t.ledger.unsent(m, causeNoSession)
	case !c.hasRoom():
		l.t.ledger.unsent(m, causeBacklog)
	default:
		if err := l.compose(m); err != nil {
			l.t.ledger.unsent(m, "not sent: "+err.Error())
			return
		}
		l.transmit(m, l.t.multipart, l.body, msrp.MaxUninterruptible)
	}
}

// compose encodes a message into l.body. One in clear is the last one's with two
// changes, as long as the time in its signalling and the size of its data are the same.
func (l *leg) compose(m *message) error {
	id, last := idOf(l.t.tag, m.n), &l.last
	shape := shape{l.t.epoch.Add(m.due).Unix(), len(m.data)}
	if last.shape == shape {
		copy(l.body[last.idAt:], id[:])
		copy(l.body[last.dataAt:], m.data)
		return nil
	}
	signalling, data, err := l.bodies(m)
	if l.body = l.t.appendBody(l.body[:0], signalling, data); err == nil && l.keys.security == nil {
		last.shape, last.idAt, last.dataAt = shape, bytes.Index(l.body, id[:]), bytes.LastIndex(l.body, []byte("\r\n--"))-len(m.data)
	}
	return err
}

type shape struct {
	second int64
	size   int
}

func (l *leg) transmit(m *message, contentType string, body []byte, step int) {
	if !l.t.ledger.sending(m, (len(body)+step-1)/step, len(body)) {
		return
	}
	f := msrp.Frame{Method: msrp.Send, ToPath: l.peer, FromPath: l.self, ContentType: contentType, HasBody: true, Flag: msrp.FlagMore}
	for at := 0; at < len(body); at += step {
		f.Body = body[at:min(at+step, len(body))]
		span := msrp.Range{Start: int64(at + 1), End: int64(at + len(f.Body)), Total: int64(len(body))}
		if span.End == span.Total {
			f.Flag = msrp.FlagLast
		}
		if len(f.Body) > msrp.MaxUninterruptible {
			span.End = msrp.Unknown
		}
		f.MessageID, f.TID = l.t.transaction(m.n, at/step)
		if span != l.last.span {
			l.last.span, l.last.byteRange = span, span.String()
		}
		f.ByteRange = l.last.byteRange
		l.conn.Load().queue(&f)
	}
}

// onRequest takes a request that is to be answered on c. Its body is good only for the call.
func (l *leg) onRequest(c *conn, f *msrp.Frame, a arrival) {
	t := l.t
	if f.Method != msrp.Send {
		if n, own := t.numberIn(f.MessageID); own && f.Method == msrp.Report && f.ReportCode() > msrp.StatusOK {
			t.ledger.reported(n, f.ReportCode())
		}
		c.respond(f, msrp.StatusUnknownMethod, l.self)
		return
	}
	if span, _ := f.Range(); f.Flag != msrp.FlagLast || span.Start != 1 { // the assembler keeps it
		f.Body = bytes.Clone(f.Body)
	}
	l.receiving.Lock()
	m, err := l.chunks.add(f, a.now, t.timeout)
	l.receiving.Unlock()
	if c.respond(f, msrp.StatusOf(err), l.self); m == nil || len(m.Body) == 0 {
		return
	}
	if f.WantsSuccessReport() {
		l.post(msrp.NewReport(f.MessageID, msrp.Whole(int64(len(m.Body))), msrp.StatusOK))
	}
	// What comes on another user's connection has reached that user, whatever its path says.
	if a.at, a.group = cmp.Or(c.way.user, l.user), l.group; l.kind.IsFile() {
		l.onFile(m, a)
	} else {
		l.onSDS(m, a)
	}
}

// post sends a request of ours whose response is of no interest.
func (l *leg) post(f msrp.Frame) {
	select {
	case <-l.negotiated:
		if c := l.conn.Load(); c != nil && c.isUp() {
			f.ToPath, f.FromPath = l.peer, l.self
			c.queue(&f)
		}
	default:
	}
}

func (l *leg) onSDS(m *msrp.Message, a arrival) {
	body, err := l.keys.open(m.ContentType, m.Body)
	if d, isNew := l.onShortData(body, err, m.ID, a); isNew {
		l.notify(d)
	}
}

func (l *leg) onFile(m *msrp.Message, a arrival) {
	t, content := l.t, m.Body
	n, from := t.identify(l.file.Message)
	if from != ours {
		t.ledger.stray(n, from, a.now)
		return
	}
	var err error
	if key := l.keys.media; key != nil {
		var plain bytes.Buffer
		err = protect.Material{Keys: []*protect.Key{key}}.Keyring().OpenFile(&plain, bytes.NewReader(content))
		content = plain.Bytes()
	}
	d := t.draw(n)
	if a.intact = err == nil && bytes.Equal(content, d.data); t.arrived(d, a) && a.intact {
		l.notify(d)
	}
}

// notify answers a disposition request at once, as a user who reads everything as it comes.
// One that cannot be sent is counted where it fails to arrive.
func (l *leg) notify(d draw) {
	switch {
	case d.flow.request == mcdata.RequestNone:
	case !l.kind.IsSession():
		l.notifyByMessage(d)
	default:
		if encoded, err := l.notification(d, true); err == nil {
			l.post(msrp.Chunk(msrp.Message{ID: msrp.NewID(), ContentType: mcdata.TypeSignalling, Body: encoded}, 0, int64(len(encoded))))
		}
	}
}

func acceptTypes(kind mcdata.RequestType) string {
	if kind.IsFile() {
		return mcdata.TypeSignalling + " " + mcdata.TypeFile
	}
	return mcdata.TypeSignalling + " " + mcdata.TypePayload + " " + multipart.Mixed
}
