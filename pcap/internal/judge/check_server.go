package judge

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/reports"
)

// checkHandling judges what a participating or controlling function did with a
// message that it received.
func (j *Judge) checkHandling(m *message) {
	p := m.from.peer
	legs := p.hop()
	copies := m.copies(legs, j.found)
	j.found = copies
	var forwarded *message // any one, and a whole one if there is
	for _, c := range copies {
		if c != nil && m.story != nil && m.mayBeAnother(c) {
			m.stopped(c.from.peer, lapse{why: "that leg has other content, which may be another message's"})
		} else {
			m.passedOn(c)
		}
		if c != nil && (forwarded == nil || !forwarded.complete) {
			forwarded = c
		}
	}
	stops := j.checkServerLimits(m, forwarded)
	j.checkAcknowledgement(m, forwarded)
	if j.isStoring(p) {
		j.checkStored(m, forwarded)
		return
	}
	if forwarded != nil && j.is(p, pfs) {
		j.checkOutcome(m, forwarded)
	}
	// How a notification finds its way through a group is not laid down.
	optional := m.content.notification && p.leg.info.Type.IsGroup() && j.is(p, cfs)
	backwards := p.leg.info.Type.IsOneWay() && p == p.leg.offerer()
	if !m.complete || backwards {
		return
	}
	owed := !stops && (!m.pathless || m.accepted()) && !optional && !m.refused() && m.reported.code == 0 && m.paths.to.problem == nil && !p.leg.over.Before(m.last)
	if owed && len(legs) == 0 {
		p.doubt(ruleForward, m.last, "this message on the next leg", "that leg is not in the capture")
	}
	for i, l := range legs {
		if c := copies[i]; c != nil && c.complete {
			j.checkCopy(ruleForward, m, c)
			checkUntouched(m, c)
		} else if owed {
			j.checkOmission(m, c, p.on(l))
		}
	}
}

// copies finds what a server sent of a message on its other legs: by MCData
// identity, or failing that by Message-ID, which a relay keeps. Transaction IDs
// and chunk boundaries may differ on each hop. It reuses found, for one or nil on each leg.
func (m *message) copies(legs []*leg, found []*message) []*message {
	if found = append(found[:0], make([]*message, len(legs))...); len(legs) == 0 {
		return found
	}
	for i, l := range legs {
		l.slot = i
	}
	p := m.from.peer
	server := p.leg
	if p == p.leg.offerer() {
		server = p.leg.parent
	}
	var candidates []*message
	if m.content.known {
		candidates = p.leg.call.messages[m.content.identity]
	}
	if len(candidates) > 4*len(p.leg.call.legs) { // a reused identity: look only near this message
		at := max(0, slices.Index(candidates, m))
		candidates = candidates[at:min(len(candidates), at+maxCandidates+4*len(p.leg.call.legs))]
	}
	for _, c := range candidates {
		l := c.from.leg
		sentByServer := l == server && c.from == l.answerer() || l.parent == server && c.from == l.offerer()
		if !sentByServer || l == p.leg || copyOfAnother(c, m) {
			continue
		}
		if old := found[l.slot]; old == nil || better(m, c, old) {
			found[l.slot] = c
		}
	}
	for i, l := range legs {
		if found[i] == nil {
			found[i] = p.on(l).namesake(m)
		}
		if found[i] == nil && l.info.Type.IsOneWay() {
			found[i] = p.on(l).unfinished(m.first)
		}
		if c := found[i]; c != nil {
			c.copied = true
		}
	}
	return found
}

// namesake returns the first message that a party sent under the Message-ID of another, and not before that.
func (p *party) namesake(m *message) (first *message) {
	n := 0
	for c := p.sending[m.id]; c != nil && !c.last.Before(m.first); c = c.earlier {
		if n++; n > maxCandidates { // the ID tells nothing
			return nil
		}
		if !copyOfAnother(c, m) && !m.hasRival(c) {
			first = c
		}
	}
	return first
}

// hasRival reports whether the sender of m has sent another message with the identity of c.
func (m *message) hasRival(c *message) bool {
	return c.content.known && c.content.identity != m.content.identity &&
		slices.ContainsFunc(m.from.leg.call.messages.latest(c.content.identity), func(x *message) bool { return x.from == m.from })
}

// copyOfAnother reports whether c is already accounted for. Only data that comes
// alone has no identity of its own, and can be sent twice without being a duplicate.
func copyOfAnother(c, m *message) bool {
	return c.copied && !m.content.hasSignalling
}

// unfinished returns a message that a party began after a frame and did not
// complete, or its one file. Under a new Message-ID only its leg can show what it is a copy of.
func (p *party) unfinished(since stamp) (first *message) {
	for _, c := range p.sending {
		if (!c.complete || p.leg.isFile() && !c.copied) && !c.first.Before(since) && (first == nil || c.first.Before(first.first)) {
			first = c
		}
	}
	return first
}

// better chooses between two messages that have the identity of m.
func better(m, c, old *message) bool {
	if same, oldSame := m.content.sameAs(c.content), m.content.sameAs(old.content); same != oldSame {
		return same
	}
	return old.last.Before(m.first) || old.id != m.id && c.id == m.id
}

func (j *Judge) checkCopy(r rule, m, c *message) {
	p := m.from.peer
	switch {
	case !m.content.known || !c.content.known:
		p.doubt(r, c.last, "the content of "+j.frame(m.last), "one of the two bodies could not be read")
	case m.content.sameAs(c.content) && missingPart(m, c) != "":
		if out := c.from; j.finished(out) && !out.isWaiting() {
			p.fail(r, c.last, "both bodies of "+j.frame(m.last), "the %s body is not forwarded", missingPart(m, c))
		} else {
			p.doubt(r, c.last, "both bodies of "+j.frame(m.last), "one, and the other may yet follow in a SEND of its own")
		}
	case m.content.sameAs(c.content):
		p.pass(r)
	case m.mayBeAnother(c):
		p.doubt(r, c.last, "the content of "+j.frame(m.last), "other content, which may be another message's")
	default:
		part := "signalling"
		if m.content.data != c.content.data {
			part = "data"
		}
		if p.leg.isFile() {
			part = "file"
		}
		p.note(problem{
			rule: r, verdict: reports.Fail, at: c.last, basis: m.last,
			expected: "the content of " + j.frame(m.last), actual: "the " + part + " body differs",
		})
	}
}

// mayBeAnother reports whether what differs from m may as well not be its copy at all.
func (m *message) mayBeAnother(c *message) bool {
	return !m.content.sameAs(c.content) && (m.from.leg.call.uncertain || m.content.identity != c.content.identity && c.from.end.gapped)
}

// missingPart names the body of m that is neither in its copy nor in another SEND on that leg.
func missingPart(m, c *message) string {
	lacksData, lacksSignalling := m.content.hasData && !c.content.hasData, m.content.hasSignalling && !c.content.hasSignalling
	if !lacksData && !lacksSignalling {
		return ""
	}
	for _, other := range c.from.sending {
		if o := other.content; m.content.sameAs(o) && (lacksData && o.hasData || lacksSignalling && o.hasSignalling) {
			return ""
		}
	}
	if lacksData {
		return "data"
	}
	return "signalling"
}

// checkOmission judges a leg on which the server's party out did not send the
// message, or only began to.
func (j *Judge) checkOmission(m, begun *message, out *party) {
	p, l := m.from.peer, out.leg
	// The controlling function owes a message only to those connected when it came.
	if l.over.Before(m.last) || j.is(p, cfs) && l.conn != nil && !l.bound.Before(m.last) || l.conn == nil && !l.answerer().described.Before(m.last) {
		m.stopped(out.peer, lapse{why: "that leg was not connected at the time"})
		return
	}
	bypass := j.mayBypass(l) && !j.is(out.peer, pfs|cfs)
	if bypass && j.air.aired.Get(m.id) {
		m.stopped(out.peer, lapse{why: "it went by a bearer, on which nothing is acknowledged"})
		return
	}
	since := m.last
	if since.Before(l.bound) {
		since = l.bound
	}
	if begun != nil && since.Before(begun.last) {
		since = begun.last
	}
	silence := j.overdue(out, since)
	switch {
	case (m.from.sealed || out.sealed) && len(out.sending) > 0:
		silence = lapse{why: "the signalling is protected, so a message on that leg may be this one"}
	case bypass:
		silence = lapse{why: "it may have gone by a bearer, which the capture does not show in clear text"}
	case p.leg.call.uncertain:
		silence = lapse{why: "the legs of several calls cannot be told apart"}
	case out.isWaiting():
		silence = lapse{why: "that recipient had refused or not answered a request"}
	case !silence.proven && l.overBy == out && j.finished(out) && m.accepted() && !l.call.firstOver.Before(m.response.at):
		silence = lapse{proven: true, why: "none before the server released that leg"}
	}
	m.stopped(out.peer, silence)
	p.missed(ruleForward, m.last, "this message on the leg to "+out.peer.address(), silence)
}

// isWaiting reports whether a party's peer has refused a request of its, or owes it a response.
func (p *party) isWaiting() bool {
	if p.end == nil || p.peer.troubled.Set() {
		return p.end != nil
	}
	n := 0
	for _, r := range p.end.pending {
		if n++; r.from == p && r.wantsResponse() || n > maxCandidates {
			return true
		}
	}
	return false
}

// checkAcknowledgement judges a server that is to answer with a 200 of its own.
func (j *Judge) checkAcknowledgement(m, forwarded *message) {
	p := m.from.peer
	sizeCheck := m.response.code == msrp.StatusForbidden && len(j.limitsAt(p)) > 0
	if m.refused() && !sizeCheck && m.paths.to.problem == nil && !m.from.hasFailed() && !p.leg.over.Before(m.response.at) {
		p.doubt(ruleAcknowledge, m.response.at, "200 to this SEND", fmt.Sprint(m.response.code, ", for which the capture shows no cause"))
	}
	if p.holds(ruleAcknowledge, m.accepted()) || m.silence == nil || m.refused() {
		return
	}
	silence := *m.silence
	// In a session a response may cross the release. The sender of a standalone SDS waits for it.
	delivered := forwarded != nil && forwarded.complete && forwarded.accepted() && forwarded.response.at.Before(p.leg.over)
	if !silence.proven && delivered && p.leg.info.Type.IsOneWay() && j.finished(p) && !m.from.hasFailed() {
		silence = lapse{proven: true, why: "none, though the next hop had answered the forwarded message"}
	}
	p.missed(ruleAcknowledge, m.silentAt, "200 to this SEND", silence)
}

// checkOutcome judges how a participating function passes on what the next hop
// said about the copy c of a message.
func (j *Judge) checkOutcome(m, c *message) {
	p, next := m.from.peer, c.response
	towardsControlling := j.is(p, pfOuter)
	// The next hop's release can overtake its response.
	released := c.from.leg.overBy == c.from.peer && c.from.leg.over.Before(cmp.Or(m.reported.at, m.response.at))
	if len(p.path) > 1 && m.asks.success && c.confirmedAt.Set() && !p.holds(ruleRelayReport, m.confirmedAt.Set()) {
		p.missed(ruleRelayReport, c.confirmedAt, "this REPORT passed on", j.overdue(p, c.confirmedAt))
	}
	expected := func() string { return fmt.Sprintf("the %d of %s passed on", next.code, j.frame(next.at)) }
	switch {
	case m.asks.failure == failureNo || c.paths.to.problem != nil:
	case c.refused() && m.response.code == next.code:
		p.pass(ruleForwardError)
	case c.refused() && m.reported.code == next.code:
		if !p.holds(ruleForwardError, !towardsControlling) {
			p.warn(ruleForwardError, m.reported.at, expected()+" as the response", "a failure REPORT")
		}
	case c.refused() && (m.refused() || m.reported.code != 0):
		if c.complete && !c.from.end.peer.gapped && !released { // otherwise the function may have had an error of its own first
			p.fail(ruleForwardError, next.at, expected(), "%d", max(m.reported.code, m.response.code))
		}
	case c.refused():
		silence := j.overdue(p, next.at)
		if !silence.proven && towardsControlling && m.accepted() && j.finished(p) {
			silence = lapse{proven: true, why: "200, and no REPORT"}
		}
		p.missed(ruleForwardError, next.at, expected(), silence)
	case !c.accepted() || !c.complete || m.asks.failure != failureYes:
	case m.accepted():
		p.pass(ruleForwardOK)
	case m.refused() && m.response.code != msrp.StatusForbidden && next.at.Before(m.response.at) && !released:
		p.fail(ruleForwardOK, m.response.at, expected(), "%d", m.response.code)
	case !m.refused():
		p.missed(ruleForwardOK, next.at, expected(), j.overdue(p, next.at))
	}
}
