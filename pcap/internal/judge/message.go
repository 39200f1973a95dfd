package judge

import (
	"bytes"
	"hash/maphash"
	"slices"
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

// message is one MSRP message on one leg.
type message struct {
	from        *party
	id          string
	first, last stamp
	asks        asked
	asksVary    bool
	// onward says that To-Path has further hops, so the receiver is a relay.
	onward bool
	paths  pathResults

	chunks            int
	lastStart         int64
	have              msrp.Spans
	size              int64 // as far as it is known
	stated            bool  // a chunk has given the total
	ended             bool  // the chunk with $ has come
	complete, aborted bool
	content           content
	keys              [2]uint64
	// copied says that the message is known as the copy of another.
	copied bool

	// awaited counts the chunks that are still owed a response.
	awaited int
	// response is the first error, or else the latest 200.
	response outcome
	// silence is why a chunk has no response, once that is settled.
	silence  *lapse
	silentAt stamp
	// reported is the first failure REPORT.
	reported    outcome
	confirmed   msrp.Spans
	confirmedAt stamp
	unrequested bool

	story *story // nil unless there is a watcher
}

type outcome struct {
	code int
	at   stamp
}

type asked struct {
	success bool
	failure string
}

func reportsAsked(f *msrp.Frame) asked {
	a := asked{f.WantsSuccessReport(), strings.ToLower(f.FailureReport)}
	if a.failure == "yes" {
		a.failure = ""
	}
	return a
}

func (j *Judge) newMessage(p *party, f *msrp.Frame, onward bool, at stamp) *message {
	m := &message{from: p, id: strings.Clone(f.MessageID), first: at, last: at, asks: reportsAsked(f), onward: onward}
	if j.watch != nil {
		m.story = &story{}
	}
	if p.sending == nil {
		p.sending = map[string]*message{}
	}
	p.sending[m.id] = m
	if p.leg.isRelayed() {
		m.index(0, maphash.String(j.seed, m.id))
	}
	j.agenda = append(j.agenda, item{at: m.activeUntil(), message: m})
	return m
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

func (m *message) index(slot int, key uint64) {
	c := m.from.leg.call
	if c.messages == nil {
		c.messages = map[uint64][]*message{}
	}
	m.keys[slot] = key
	c.messages[key] = append(c.messages[key], m)
}

func (m *message) forget() {
	p := m.from
	if p.sending[m.id] == m {
		delete(p.sending, m.id)
		p.chunks.Drop(m.id)
		delete(p.digests, m.id)
	}
	index := p.leg.call.messages
	for _, key := range m.keys {
		if all := index[key]; len(all) == 1 {
			delete(index, key)
		} else if i := slices.Index(all, m); i >= 0 {
			all[i], all[0] = all[0], nil
			index[key] = all[1:]
		}
	}
}

func (j *Judge) addChunk(m *message, f *msrp.Frame, span msrp.Range, placed bool, at stamp) {
	p := m.from
	m.last, m.lastStart = at, span.Start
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
	m.have.Add(span.Start, last)
	if f.Flag == msrp.FlagLast {
		m.size, m.ended = last, true
	} else if !m.ended {
		m.size, m.stated = max(m.size, last, span.Total), m.stated || span.Total != msrp.Unknown
	}
	if m.complete = m.ended && m.have.Covers(m.size); m.complete {
		m.have = nil
	}
	if p.leg.isFile() {
		j.addFileChunk(m, f, at)
		return
	}
	// Without signalling, a body is held to MCData only for an address that was given a role.
	if !p.leg.isSDS() && (p.leg.signalled || !isShortData(f.ContentType) || j.givenRole(p) == "") {
		if j.watchesFrames() {
			_, _ = j.assemble(m, f) // after an error the watcher has the chunks alone
		}
		if m.complete && !p.leg.signalled && isShortData(f.ContentType) {
			j.Noted["messages have an MCData media type but no SIP in the capture; --role has their bodies judged"]++
		}
		return
	}
	switch whole, err := j.assemble(m, f); {
	case whole != nil:
		m.content = j.checkBody(p, whole, at)
		m.index(1, m.content.identity)
		if c := p.leg.call; c.subject == uuid.Nil && p.leg.info.Type.IsOneWay() {
			c.subject = m.content.about.message
		}
	case err != nil && !m.content.tooLarge:
		m.content.tooLarge = true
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
		m.silence, m.silentAt = &why, at
	}
}

func (m *message) refused() bool { return m.response.code != 0 && m.response.code != msrp.StatusOK }

// accepted reports whether every chunk so far has its 200.
func (m *message) accepted() bool { return m.response.code == msrp.StatusOK && m.awaited == 0 }

// settleMessage makes the checks that need to know what became of a message.
func (j *Judge) settleMessage(m *message) {
	sender, receiver, c := m.from, m.from.peer, m.from.leg.call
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
			silence = lapse{false, "the sender ended the session, perhaps before a report was due"}
		}
		p.missed(ruleSuccessReport, m.last, "success REPORTs for the whole of this message", silence)
	}
}
