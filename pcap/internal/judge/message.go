package judge

import (
	"bytes"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
)

// maxSpans bounds the holes that one message may have.
const maxSpans = 1024

// message is one MSRP message on one leg. A busy capture has very many at a time, so it is kept small.
type message struct {
	from        *party
	id          string
	first, last stamp
	paths       pathResults
	size        int64 // as far as it is known
	content     content
	// response is the first error, or else the latest 200.
	response outcome
	// awaited counts the chunks that are still owed a response.
	chunks, awaited int32

	asks     asked
	asksVary bool
	// onward says that To-Path has further hops, so the receiver is a relay.
	onward            bool
	stated            bool // a chunk has given the total
	ended             bool // the chunk with $ has come
	complete, aborted bool
	// pathless says that a chunk lacks To-Path or From-Path, so that nothing can be owed for it.
	pathless bool
	// copied says that the message is known as the copy of another.
	copied bool
	// tooLarge says that its body was not put together.
	tooLarge bool

	*sequel        // to be written through more
	story   *story // nil unless there is a watcher
}

// sequel is what a message in one chunk with one response does not have.
type sequel struct {
	// earlier is the message that had the same Message-ID before.
	earlier   *message
	lastStart int64
	have      msrp.Spans
	// silence is why a chunk has no response, once that is settled.
	silence  *lapse
	silentAt stamp
	// reported is the first failure REPORT.
	reported    outcome
	confirmed   msrp.Spans
	confirmedAt stamp
	unrequested bool
}

var noSequel = &sequel{lastStart: 1}

func (m *message) more() *sequel {
	if m.sequel == noSequel {
		m.sequel = new(*noSequel)
	}
	return m.sequel
}

type outcome struct {
	code int
	at   stamp
}

// failureReport is a value of Failure-Report.
type failureReport uint8

const (
	failureYes failureReport = iota
	failureNo
	failurePartial
	failureOther
)

type asked struct {
	success bool
	failure failureReport
}

func reportsAsked(f *msrp.Frame) asked {
	a := asked{f.WantsSuccessReport(), failureOther}
	switch strings.ToLower(f.FailureReport) {
	case "", "yes":
		a.failure = failureYes
	case "no":
		a.failure = failureNo
	case "partial":
		a.failure = failurePartial
	}
	return a
}

func (j *Judge) newMessage(p *party, f *msrp.Frame, earlier *message, onward bool, at stamp) *message {
	m := &message{from: p, id: strings.Clone(f.MessageID), first: at, last: at, asks: reportsAsked(f), onward: onward, sequel: noSequel}
	if j.watch != nil {
		if m.story, p.end.upcoming = p.end.upcoming, nil; m.story == nil || m.story.view.ID != m.id {
			m.story = &story{}
		}
	}
	if p.sending == nil {
		p.sending = map[string]*message{}
	}
	if p.sending[m.id] = m; earlier != nil {
		m.more().earlier = earlier
	}
	push(&j.agenda, item{at: m.activeUntil(), message: m})
	return m
}

// comesRound reports whether a chunk with the ID of m starts another message.
func (m *message) comesRound(span msrp.Range) bool {
	return (m.complete || m.aborted) && span.Start <= 1
}

// name returns the MCData Message ID, or else the MSRP one. A nil message has none.
func (m *message) name(c *call) string {
	switch {
	case m == nil:
		return ""
	case m.content.about.message != uuid.Nil:
		return m.content.about.message.String()
	case c.subject != uuid.Nil:
		return c.subject.String()
	}
	return safetext.Clip(m.id, maxText)
}

// activeUntil is when the message last moved. A file may still be on its way long after it has left.
func (m *message) activeUntil() time.Duration { return max(m.last.Time, m.from.leg.call.lastChunk) }

// index lets a message whose content is known be found by that.
func (m *message) index() {
	c, key := m.from.leg.call, m.content.identity
	if c.messages == nil {
		c.messages = multimap[uint64, *message]{}
	}
	all := c.messages[key]
	if m.confirm(all); all == nil {
		all = make([]*message, 0, min(len(c.legs), 4))
	}
	c.messages[key] = append(all, m)
}

func (m *message) forget() {
	p := m.from
	if p.sending[m.id] == m {
		delete(p.sending, m.id)
		p.chunks.Drop(m.id)
		delete(p.digests, m.id)
	}
	if m.earlier != nil {
		m.more().earlier = nil
	}
	if m.content.known {
		p.leg.call.messages.remove(m.content.identity, m)
	}
}

func (j *Judge) addChunk(m *message, f *msrp.Frame, span msrp.Range, placed bool, at stamp) {
	p := m.from
	if m.last = at; m.lastStart != span.Start {
		m.more().lastStart = span.Start
	}
	m.chunks++
	if f.WantsResponse(msrp.StatusOK) {
		m.awaited++
	}
	if m.aborted = m.aborted || f.Flag == msrp.FlagAbort; m.aborted || !placed || m.complete || len(m.have) > maxSpans {
		p.chunks.Drop(m.id)
		delete(p.digests, m.id)
		return
	}
	last := span.Start + f.Size - 1
	alone := span.Start == 1 && f.Flag == msrp.FlagLast && m.chunks == 1
	if !alone {
		m.more().have.Add(span.Start, last)
	}
	if f.Flag == msrp.FlagLast {
		m.size, m.ended = last, true
	} else if !m.ended {
		m.size, m.stated = max(m.size, last, span.Total), m.stated || span.Total != msrp.Unknown
	}
	if m.complete = alone || m.ended && m.have.Covers(m.size); m.complete && !alone {
		m.more().have = nil
	}
	if p.leg.isFile() {
		j.addFileChunk(m, f, at)
		return
	}
	// Without signalling, a body is held to MCData only for an address that was given a role.
	if !p.leg.isSDS() && (p.leg.signalled || !isShortData(f.ContentType) || j.givenRole(p) == "") {
		if j.watch != nil {
			j.glance(m, f)
		}
		if m.complete && !p.leg.signalled && isShortData(f.ContentType) {
			j.Noted["messages have an MCData media type but no SIP in the capture; --role has their bodies judged"]++
		}
		return
	}
	var whole *msrp.Message
	var err error
	if alone && f.HasBody && f.Size == int64(len(f.Body)) {
		whole = &msrp.Message{ID: m.id, ContentType: f.ContentType, Body: f.Body}
	} else {
		whole, err = j.assemble(m, f)
	}
	switch {
	case whole != nil:
		m.content = j.checkBody(p, whole, at)
		if m.index(); j.watch != nil {
			j.trail(m, m.content.about)
		}
		if c := p.leg.call; c.subject == uuid.Nil && p.leg.info.Type.IsOneWay() {
			c.subject = m.content.about.message
		}
	case err != nil && !m.tooLarge:
		m.tooLarge = true
		p.doubt(ruleData, at, "a body to judge", "more is unfinished than the 16 MiB or 64 messages that are reassembled")
	}
}

// assemble takes a chunk, and returns the message if that completes it.
func (j *Judge) assemble(m *message, f *msrp.Frame) (*msrp.Message, error) {
	chunk := *f
	if !m.complete {
		chunk.Body = bytes.Clone(f.Body)
	}
	whole, err := m.from.chunks.Add(&chunk)
	if whole != nil && m.chunks > 1 && j.watchesFrames() {
		j.watch.whole = &msrp.Message{ID: m.id, ContentType: whole.ContentType, Body: bytes.Clone(whole.Body)}
	}
	return whole, err
}

func isShortData(contentType string) bool {
	t := multipart.MediaType(contentType)
	return t == multipart.Mixed || t == mcdata.TypeSignalling || t == mcdata.TypePayload
}

func (m *message) answer(code int, at stamp, awaited bool) {
	if awaited {
		m.awaited--
	}
	if !m.refused() {
		m.response = outcome{code, at}
	}
}

func (m *message) unanswered(at stamp, why lapse) {
	if m.silence == nil || why.proven && !m.silence.proven {
		s := m.more()
		s.silence, s.silentAt = &why, at
	}
}

func (m *message) refused() bool { return m.response.code != 0 && m.response.code != msrp.StatusOK }

// accepted reports whether every chunk so far has its 200.
func (m *message) accepted() bool { return m.response.code == msrp.StatusOK && m.awaited == 0 }

// settleMessage makes the checks that need to know what became of a message.
func (j *Judge) settleMessage(m *message) {
	sender, receiver, c := m.from, m.from.peer, m.from.leg.call
	j.reconsider(c)
	c.current = m
	defer func() { c.current = nil }()
	j.recordPaths(m)
	j.checkSuccessReport(m)
	if !sender.leg.isRelayed() {
		return
	}
	j.checkKeys(m)
	if j.is(sender, clients) {
		j.checkSending(m)
	}
	if j.is(receiver, pfs|cfs) {
		j.checkHandling(m)
	}
}

// recordPaths files a message's paths under the clause for its sender and content.
func (j *Judge) recordPaths(m *message) {
	p := m.from
	to, from := ruleToPath, ruleFromPath
	switch {
	case !p.leg.isRelayed():
	case j.is(p, clients) && m.content.notification && p.leg.info.Type.IsSession():
		to = ruleNotificationToPath
	case j.is(p, clients) && !m.complete && p.leg.info.Type.IsSession(): // it may have been either
	case j.is(p, clients):
		to = ruleContentToPath
	case j.is(p, pfs|cfs):
		to, from = ruleForwardedToPath, ruleForwardedFromPath
	}
	m.paths.to.record(p, to)
	m.paths.from.record(p, from)
	if len(p.path) > 1 && j.is(p, pfs) {
		m.paths.to.record(p, ruleStackedPaths)
		m.paths.from.record(p, ruleStackedPaths)
	}
}

func (j *Judge) checkSuccessReport(m *message) {
	p := m.from.peer
	switch {
	case m.onward || m.asksVary || !m.complete || m.refused() || m.reported.code != 0 || m.paths.to.problem != nil:
	case j.is(p, elsewhere) && p.leg.features != 0: // it may be a participating function
	case !m.asks.success:
		p.holds(ruleUnrequestedReport, !m.unrequested && m.accepted() && j.finished(p))
	case m.confirmed.Covers(m.size):
		p.pass(ruleSuccessReport)
	default:
		// A report has no deadline, so a sender that left first may not have waited for it.
		silence := j.overdue(p, m.last)
		if silence.proven && p.leg.overBy == m.from && p.leg.over.Time-m.last.Time < j.Patience {
			silence = lapse{why: "the sender ended the session, perhaps before a report was due"}
		}
		p.missed(ruleSuccessReport, m.last, "success REPORTs for the whole of this message", silence)
	}
}
