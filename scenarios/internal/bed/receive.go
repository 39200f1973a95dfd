package bed

import (
	"cmp"
	"slices"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
)

// received is what the role has sent on a leg. b.mu guards it.
type received struct {
	requests []*msrp.Frame
	// held has the SENDs that the scenario has left unanswered.
	held     []arrival
	chunks   msrp.Assembler
	messages []*Received
	// taken counts the messages that the scenario has looked at.
	taken        int
	latestToPath string
	// messagesAfterRelease counts those that came when the dialog was over.
	messagesAfterRelease int
}

// arrival is a request, the connection that it came on, and the message that it completes, if any.
type arrival struct {
	frame     *msrp.Frame
	on        *connection
	completes *msrp.Message
}

// onRequest records a request only after answering it, so that a scenario which
// has seen it cannot overtake the response.
func (l *Leg) onRequest(c *connection, f *msrp.Frame) {
	b, a := l.peer.b, arrival{frame: f, on: c}
	how := read(b, func() behaviour { return l.behaviour })
	if how.take != nil {
		how.take(f, func(octets []byte) { l.peer.send(c, octets) })
		b.update(func() { l.connection, l.bound = cmp.Or(l.connection, c), true })
		return
	}
	code := msrp.StatusOK
	b.update(func() {
		if f.Method != msrp.Send {
			return
		}
		a.completes, _ = l.chunks.Add(f)
		if l.behaviour.answer != nil {
			code = l.behaviour.answer(f)
		}
		if code == 0 {
			l.record(a)
			l.held = append(l.held, a)
		}
	})
	if code != 0 {
		l.respond(a, code)
		b.update(func() { l.record(a) })
	}
}

// record keeps a request. The caller holds b.mu.
func (l *Leg) record(a arrival) {
	if isKeepAlive := l.bound && a.frame.Method == msrp.Send && a.frame.Size == 0; !isKeepAlive {
		l.peer.b.progress++
	}
	if l.connection == nil || l.mayChangeConnection && !a.on.dialed {
		l.connection, l.bound = a.on, true
	}
	l.followSessionConnection(a.on)
	l.used[a.on], l.latestToPath = true, a.frame.ToPath
	l.requests = append(l.requests, a.frame)
	if a.completes != nil {
		l.keep(a.completes)
	}
}

// respond answers a request on the connection that it came on, and sends the success REPORT that it asks for.
func (l *Leg) respond(a arrival, code int) {
	var octets []byte
	own := read(l.peer.b, func() string { return l.Own.Path })
	if a.frame.WantsResponse(code) {
		response := a.frame.Response(code, msrp.FirstURI(own))
		octets = response.Append(octets)
	}
	if a.completes != nil && code == msrp.StatusOK && a.frame.WantsSuccessReport() {
		report := msrp.NewReport(a.completes.ID, msrp.Whole(int64(len(a.completes.Body))), code)
		report.ToPath, report.FromPath = a.frame.FromPath, own
		octets = report.Append(octets)
	}
	l.peer.send(a.on, octets)
}

// keep decodes a message, and joins signalling and data that came in a SEND each. The caller holds b.mu.
func (l *Leg) keep(m *msrp.Message) {
	b := l.peer.b
	if b.files && len(m.Body) == 0 && multipart.MediaType(m.ContentType) != mcdata.TypeFile {
		return
	}
	got := b.decode(m)
	if got.Signalling != nil {
		l.noteLateDelivery(got.Signalling.Message)
	}
	if n := len(l.messages); n > 0 && !l.messages[n-1].whole && got.Signalling == nil {
		last := l.messages[n-1]
		last.Data, last.parts, last.whole = got.Data, append(last.parts, got.parts...), true
		got = last
	} else {
		l.messages = append(l.messages, got)
	}
	if content, arrived, readable := got.data(); readable && !l.isLeftOver {
		arrived.toPath = l.latestToPath
		b.history.noteArrival(l.party(), contentKey(content), arrived)
	}
	if l.isReleased() {
		l.messagesAfterRelease++
	}
}

// decode reads an MSRP message as a file or as short data, whichever the scenario is about. The caller holds b.mu.
func (b *Bed) decode(m *msrp.Message) *Received {
	if b.files {
		return &Received{File: m.Body, whole: true, isFile: true}
	}
	got := b.open(m)
	got.whole = got.Signalling == nil || got.Data != nil || multipart.Is(m.ContentType)
	return got
}

// Chunks returns the SENDs with content that have come so far.
func (l *Leg) Chunks() []*msrp.Frame { return read(l.peer.b, l.content) }

func (l *Leg) content() (chunks []*msrp.Frame) {
	for _, f := range l.requests {
		if f.Method == msrp.Send && f.Size > 0 {
			chunks = append(chunks, f)
		}
	}
	return chunks
}

// ChunkThat waits for a SEND with content that matches. It is nil if the message ends without one, or none comes.
func (l *Leg) ChunkThat(match func(*msrp.Frame) bool) (found *msrp.Frame) {
	l.peer.b.allow(func() bool {
		chunks := l.content()
		if i := slices.IndexFunc(chunks, match); i >= 0 {
			found = chunks[i]
		}
		return found != nil || l.hasWholeMessage()
	})
	return found
}

// Held waits for a SEND that the tester has left unanswered, and returns it.
func (l *Leg) Held() *msrp.Frame {
	l.awaitSetUp()
	l.peer.b.require("a SEND from the role", func() bool { return len(l.held) > 0 })
	return read(l.peer.b, func() *msrp.Frame { return l.held[0].frame })
}

// Answer gives the held SENDs, and all later ones, a status.
func (l *Leg) Answer(code int) {
	var held []arrival
	l.peer.b.update(func() { held, l.held, l.behaviour.answer = l.held, nil, func(*msrp.Frame) int { return code } })
	for _, a := range held {
		l.respond(a, code)
	}
}

// AnswerFirstOfTwo waits until two SENDs are held. It gives the first a status, and the second and all later ones 200.
func (l *Leg) AnswerFirstOfTwo(code int) {
	l.respond(l.takeFirstOfTwo(), code)
	l.Answer(msrp.StatusOK)
}

// AnswerFirstOfTwoLast is AnswerFirstOfTwo with the responses in the other order.
func (l *Leg) AnswerFirstOfTwoLast(code int) {
	first := l.takeFirstOfTwo()
	l.Answer(msrp.StatusOK)
	l.respond(first, code)
}

// RefuseChunkBeforeLast gives a status to the first of two held chunks, and 200 to the second.
func (l *Leg) RefuseChunkBeforeLast(code int) {
	l.awaitSetUp()
	l.peer.b.require("a SEND from the role", func() bool { return len(l.held) > 0 || l.hasWholeMessage() })
	if read(l.peer.b, func() bool { return len(l.held) == 0 }) {
		l.peer.b.SkipLegal("the client sends the message in one chunk, or does not state its size")
	}
	l.AnswerFirstOfTwo(code)
}

func (l *Leg) takeFirstOfTwo() arrival {
	b := l.peer.b
	l.Held()
	if !b.allow(func() bool { return len(l.held) > 1 }) {
		l.Answer(msrp.StatusOK)
		b.SkipLegal("the role sends no further SEND until the first has its response")
	}
	return read(b, func() arrival {
		first := l.held[0]
		l.held = l.held[1:]
		return first
	})
}

// hasWholeMessage reports whether one has come that the scenario has not looked at. The caller holds b.mu.
func (l *Leg) hasWholeMessage() bool { return l.taken < len(l.messages) && l.messages[l.taken].whole }

// next waits for the next whole message on the leg. It is nil if none comes.
func (l *Leg) next() (m *Received) {
	b := l.peer.b
	if !l.awaitInvitation() { // a server that stores messages invites nobody for one that it has lost
		return nil
	}
	l.AwaitBound()
	b.await(func() bool { return l.hasWholeMessage() || l.isClosed() })
	b.update(func() {
		if l.hasWholeMessage() {
			m = l.messages[l.taken]
			l.taken++
		}
	})
	b.noteSilence(m == nil)
	return m
}
