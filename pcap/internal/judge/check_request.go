package judge

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/reports"
)

const (
	maxNonSendBody = 10240
	// minTID is the fewest characters that can hold 64 random bits.
	minTID = 11
)

func (j *Judge) onRequest(e *end, f *msrp.Frame) {
	r := e.route(f.ToPath, f.FromPath)
	p, at, had := r.party, e.at, len(r.party.problems)
	e.relays = e.relays || len(r.from) > 1
	if !p.firstFrame.Set() {
		p.firstFrame = at
	}
	if !p.firstRequest.Set() && f.Method != msrp.Auth {
		p.firstRequest, p.firstMethod, p.firstSize = at, strings.Clone(f.Method), f.Size
	}
	checkSyntax(p, ruleRequestSyntax, f, r, at)
	checkContentType(p, f, at)
	// The examples of RFC 4975 have eight characters, so this is only a warning.
	if !p.holds(ruleTIDSize, len(f.TID) >= minTID) {
		p.warn(ruleTIDSize, at, "11 characters or more", "a transaction ID of %d", len(f.TID))
	}
	if f.Method != msrp.Send && !p.holds(ruleNonSendBody, f.Size <= maxNonSendBody) {
		p.fail(ruleNonSendBody, at, "10240 octets at most", "a %s with %d", f.Method, f.Size)
	}
	paths := j.checkPaths(p, r, f.Method == msrp.Send && f.Size > 0, at)
	var m *message
	switch f.Method {
	case msrp.Send:
		m = j.onSend(p, f, r, at)
		j.noteGiven(p, f, at)
	case msrp.Report:
		onReport(p, f, at)
	}
	if m != nil {
		m.paths.add(paths)
	} else {
		paths.to.record(p, ruleToPath)
		paths.from.record(p, ruleFromPath)
	}
	j.open(e, request{from: p, at: at, message: m, relayed: j.trackRelay(p, f, r, at)}, f)
	p.concern(had, m)
}

// checkSyntax judges what is common to requests and responses.
func checkSyntax(p *party, syntax rule, f *msrp.Frame, r *route, at stamp) {
	clean, typeLast := true, true
	for _, d := range f.Deviations {
		if d.Kind == msrp.ContentTypeNotLast {
			if typeLast {
				p.fail(ruleContentTypeLast, at, "Content-Type last", "octet %d: %s", d.Offset+1, d.Text)
			}
			typeLast = false
		} else if clean {
			clean = false
			p.fail(syntax, at, "a frame that follows the grammar", "octet %d: %s", d.Offset+1, d.Text)
		}
	}
	p.holds(syntax, clean)
	p.holds(ruleContentTypeLast, typeLast && f.ContentType != "")
	if syntax != ruleRequestSyntax { // a response's URIs are copies
		return
	}
	portless := func(u msrp.URI) bool { return u.Port == 0 && uriAddr(u).Addr().IsValid() }
	switch {
	case p.peer.broke(rulePath): // its To-Path is what it was given
	case r.malformed != nil:
		p.fail(ruleURI, at, "well-formed URIs", "%v", r.malformed)
	case portless(r.to.First()) || portless(r.from.First()):
		p.fail(ruleURI, at, "a port with a numeric host", "To-Path: %s, From-Path: %s", r.toText, r.fromText)
	case r.to != nil && r.from != nil:
		p.pass(ruleURI)
	}
}

func checkContentType(p *party, f *msrp.Frame, at stamp) {
	switch typed := f.ContentType != ""; {
	case f.HasBody && !typed:
		p.fail(ruleContentType, at, "Content-Type on a request with a body", "none, and %d octets", f.Size)
	case typed && !f.HasBody:
		p.fail(ruleContentType, at, "no Content-Type without a body", "Content-Type: %s", f.ContentType)
	default:
		p.pass(ruleContentType)
	}
	accepted, t := p.peer.media.AcceptTypes, multipart.MediaType(f.ContentType)
	// TS 24.282 has neither of these two types in accept-types, so they cannot be held to it.
	if f.Method != msrp.Send || f.Size == 0 || t == "" || accepted == "" || !p.leg.negotiated() ||
		strings.HasPrefix(t, "multipart/") || t == mcdata.TypeFile {
		return
	}
	if !p.holds(ruleAcceptedType, accepts(accepted, t)) {
		p.fail(ruleAcceptedType, at, "one of "+accepted, "Content-Type: %s", f.ContentType)
	}
}

func accepts(list, mediaType string) bool {
	for entry := range strings.FieldsSeq(list) {
		entry = multipart.MediaType(entry)
		if prefix, wild := strings.CutSuffix(entry, "*"); entry == mediaType || wild && strings.HasPrefix(mediaType, prefix) {
			return true
		}
	}
	return false
}

// pathResult is the outcome of holding one header against the SDP. Which rule
// that falls under depends on what the message turns out to be.
type pathResult struct {
	checked bool
	// farOnly says that the nearest hop was right.
	farOnly bool
	problem *problem
}

type pathResults struct{ to, from pathResult }

func (a *pathResults) add(b pathResults) {
	if a.to.problem == nil {
		a.to = b.to
	}
	if a.from.problem == nil {
		a.from = b.from
	}
}

func (r pathResult) record(p *party, under rule) {
	switch {
	case r.problem == nil:
		p.holds(under, r.checked)
	case r.farOnly && slices.ContainsFunc(p.hop(), func(l *leg) bool { return p.on(l).peer.wrongPaths }):
	default:
		x := *r.problem
		x.rule = under
		p.note(x)
	}
}

// checkPaths holds a request's paths against its own leg's SDP, so that a relay
// and a function that anchors each leg are judged alike.
func (j *Judge) checkPaths(p *party, r *route, content bool, at stamp) (results pathResults) {
	if !p.leg.negotiated() || r.to == nil || r.from == nil {
		return results
	}
	if r.asAgreed = r.asAgreed || slices.Equal(r.to, p.peer.path) && slices.Equal(r.from, p.path); r.asAgreed {
		return pathResults{pathResult{checked: true}, pathResult{checked: true}}
	}
	results.to = j.comparePath("To-Path", r.to, r.toText, p.peer, at)
	results.from.checked = true
	if content || len(r.from) > 1 || r.from[0] != p.path[0] { // a relay's own requests bear its URI alone
		results.from = j.comparePath("From-Path", r.from, r.fromText, p, at)
	}
	p.wrongPaths = p.wrongPaths || results.to.problem != nil || results.from.problem != nil
	return results
}

func (j *Judge) comparePath(header string, got msrp.Path, text string, owner *party, at stamp) pathResult {
	if slices.Equal(got, owner.path) {
		return pathResult{checked: true}
	}
	kind := "offer"
	if owner == owner.leg.answerer() {
		kind = "answer"
	}
	x := &problem{
		verdict: reports.Fail, at: at, basis: owner.described, actual: header + ": " + text,
		expected: fmt.Sprintf("%s: %s  (SDP %s, %s)", header, owner.media.Path, kind, j.frame(owner.described)),
	}
	onlyAddress := func(a, b msrp.URI) bool {
		return a.Session == b.Session && a.TLS == b.TLS && a.Transport == b.Transport
	}
	if slices.EqualFunc(got, owner.path, onlyAddress) {
		x.verdict = reports.Warn
		x.actual += ", which differs only in an address that a middlebox may have changed"
	}
	return pathResult{true, got[0] == owner.path[0], x}
}

// onSend judges a chunk, and returns its message unless it only binds or keeps alive.
func (j *Judge) onSend(p *party, f *msrp.Frame, r *route, at stamp) *message {
	if !p.holds(ruleMessageID, f.MessageID != "") {
		p.fail(ruleMessageID, at, "Message-ID", "none")
	}
	m := p.sending[f.MessageID]
	span, parsed := f.Range()
	earlier := m
	if m != nil && m.comesRound(span) {
		m = nil
	}
	valid := checkRange(p, f, span, parsed, m != nil, at)
	if m == nil && f.Size == 0 && f.Flag == msrp.FlagLast && span.Start <= 1 && (!f.HasBody || at == p.firstRequest) {
		return nil
	}
	if m == nil {
		m = j.newMessage(p, f, earlier, len(r.to) > 1, at)
	} else if !p.holds(ruleSameReports, m.asks == reportsAsked(f)) {
		m.asksVary = true
		p.fail(ruleSameReports, at, "the reports asked for in "+j.frame(m.first), "Success-Report: %q, Failure-Report: %q", f.SuccessReport, f.FailureReport)
	}
	if m.pathless = m.pathless || f.ToPath == "" || f.FromPath == ""; valid {
		checkChunking(p, f, span, m, at)
	}
	j.addChunk(m, f, span, valid, at)
	return m
}

// checkRange reports whether the chunk can be placed in its message.
func checkRange(p *party, f *msrp.Frame, span msrp.Range, parsed, continues bool, at stamp) bool {
	last := span.Start + f.Size - 1
	switch {
	case f.ByteRange == "" && continues:
		p.fail(ruleByteRange, at, "Byte-Range on every chunk after the first", "none")
		return false
	case f.ByteRange == "":
		return true
	case !parsed || !span.Fits(f.Size):
		p.fail(ruleByteRange, at, fmt.Sprintf("a range that holds the body's %d octets within its total", f.Size), "Byte-Range: %s", f.ByteRange)
		return false
	case span.End != msrp.Unknown && span.End != last && f.Flag != msrp.FlagAbort:
		p.fail(ruleByteRange, at, fmt.Sprintf("range end %d or *, for a body of %d octets", last, f.Size), "Byte-Range: %s", f.ByteRange)
		return true
	}
	p.pass(ruleByteRange)
	if f.Size > msrp.MaxUninterruptible && !p.holds(ruleInterruptible, span.End == msrp.Unknown) {
		p.fail(ruleInterruptible, at, fmt.Sprintf("range end * on a chunk of %d octets", f.Size), "Byte-Range: %s", f.ByteRange)
	}
	ends := last == span.Total
	if span.Total != msrp.Unknown && f.Flag != msrp.FlagAbort && !p.holds(ruleEndLine, ends == (f.Flag == msrp.FlagLast)) {
		p.fail(ruleEndLine, at, fmt.Sprintf("$ only on the chunk that holds octet %d", span.Total), "%c after octet %d", f.Flag, last)
	}
	return true
}

func checkChunking(p *party, f *msrp.Frame, span msrp.Range, m *message, at stamp) {
	if f.Flag == msrp.FlagAbort || f.Flag == msrp.FlagLast && span.Start == 1 {
		return
	}
	// A message may also start mid-way after a failed session, or after a long silence.
	if !p.end.gapped && m.chunks > 0 && !p.holds(ruleChunkOrder, span.Start >= m.lastStart) {
		p.fail(ruleChunkOrder, at, fmt.Sprintf("a chunk after the one from octet %d", m.lastStart), "Byte-Range: %s", f.ByteRange)
	}
	if f.Flag == msrp.FlagMore && !p.holds(ruleChunkSize, f.Size >= msrp.MaxUninterruptible) {
		p.fail(ruleChunkSize, at, "2048 octets or more in a chunk that is not the last", "%d", f.Size)
	}
}

func onReport(p *party, f *msrp.Frame, at stamp) {
	if !p.holds(ruleReportForm, f.Status != "" && f.MessageID != "" && f.SuccessReport+f.FailureReport == "") {
		p.fail(ruleReportForm, at, "Status and Message-ID, without Success-Report or Failure-Report",
			"Status: %q, Message-ID: %q, Success-Report: %q, Failure-Report: %q", f.Status, f.MessageID, f.SuccessReport, f.FailureReport)
	}
	m, code := p.peer.sending[f.MessageID], f.ReportCode()
	switch span, _ := f.Range(); {
	case m == nil || code == 0:
	case code != msrp.StatusOK:
		if m.asks.failure == failureNo && !m.asksVary {
			p.fail(ruleFailureReportNo, at, "no failure REPORT", "Status: %s", f.Status)
		}
		if m.reported.code == 0 {
			m.more().reported = outcome{code, at}
		}
	case !m.asks.success && !m.asksVary:
		m.more().unrequested = true
		p.fail(ruleUnrequestedReport, at, "no success REPORT, as the SEND asked for none", "Status: %s", f.Status)
	case span.End == msrp.Unknown:
		m.more().confirmed.Add(span.Start, max(span.Total, m.size))
		m.more().confirmedAt = at
	case len(m.confirmed) < maxSpans:
		m.more().confirmed.Add(span.Start, span.End)
		m.more().confirmedAt = at
	}
}
