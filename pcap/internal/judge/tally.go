package judge

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/reports"
)

const (
	// maxProblems is how many like problems a party keeps apart. More are only counted.
	maxProblems = 5
	// maxText bounds a finding's text, most of which may be the peer's.
	maxText = 600
)

// problem is a case that did not pass.
type problem struct {
	rule             rule
	verdict          reports.Verdict
	at               stamp // the offending frame
	basis            stamp // the frame that says what was expected, if any
	expected, actual string
	count            int64
	// about is the message that it concerns, if any.
	about *message
}

func (p *party) pass(r rule) {
	if p.passed[r]++; p.passed[r] == 0 {
		p.carry(r)
	}
}

func (p *party) carry(r rule) {
	if p.carried == nil {
		p.carried = new([ruleCount]uint32)
	}
	p.carried[r]++
}

// holds counts a pass if ok, and returns ok. The caller describes a failure.
func (p *party) holds(r rule, ok bool) bool {
	if ok {
		p.pass(r)
	}
	return ok
}

func (p *party) fail(r rule, at stamp, expected, actual string, args ...any) {
	p.note(problem{rule: r, verdict: reports.Fail, at: at, expected: expected, actual: fmt.Sprintf(actual, args...)})
}

func (p *party) warn(r rule, at stamp, expected, actual string, args ...any) {
	p.note(problem{rule: r, verdict: reports.Warn, at: at, expected: expected, actual: fmt.Sprintf(actual, args...)})
}

// doubt records that the evidence for a case is not enough.
func (p *party) doubt(r rule, at stamp, expected, reason string) {
	p.note(problem{rule: r, verdict: reports.Inconclusive, at: at, expected: expected, actual: reason})
}

// note returns the place of the problem, or of the like one that counts it.
func (p *party) note(x problem) int {
	like, last := 0, 0
	for i, old := range p.problems {
		if old.rule == x.rule && old.verdict == x.verdict {
			like, last = like+1, i
		}
	}
	if like == maxProblems || like > 0 && p.problems[last].actual == x.actual {
		p.problems[last].count++
		return last
	}
	x.count, x.about = 1, p.leg.call.current
	x.expected, x.actual = safetext.Clip(x.expected, maxText), safetext.Clip(x.actual, maxText)
	p.problems = append(p.problems, x)
	return len(p.problems) - 1
}

// concern ties the problems that a party has had since it had some number to a message.
func (p *party) concern(since int, m *message) {
	for i := since; i < len(p.problems); i++ {
		p.problems[i].about = m
	}
}

func (p *party) broke(r rule) bool {
	return slices.ContainsFunc(p.problems, func(x problem) bool { return x.rule == r && x.verdict != reports.Inconclusive })
}

func (p *party) hasFailed() bool {
	return slices.ContainsFunc(p.problems, func(x problem) bool { return x.verdict == reports.Fail })
}

// report cites the requirements for a party's tallies.
func (j *Judge) report(p *party) {
	j.is(p, anyone)
	if p.tester {
		return
	}
	scope := scopeOf(p)
	if scope.Features |= j.familyOf(p.leg); scope.Role != "" && len(j.nodes) < maxNodes {
		j.nodes[reports.Node{Address: p.address(), Role: scope.Role, Inferred: !p.given}] = struct{}{}
	}
	stands := standing{p.place, p.leg.features, scope}
	sums := j.passes[stands]
	if sums == nil {
		sums = new([ruleCount]int64)
		j.passes[stands] = sums
	}
	for r, n := range &p.passed {
		if sums[r] += int64(n); p.carried != nil {
			sums[r] += int64(p.carried[r]) << 8
		}
	}
	for _, x := range p.problems {
		if !j.attributable(p, &x) || x.verdict == reports.Inconclusive && j.Excerpt && x.rule != ruleUDPChecksum {
			continue
		}
		o := reports.Observation{Scope: scope, Verdict: x.verdict}
		if j.describeProblem(&o, p.address(), x); p.leg.features != catalog.OffNetwork {
			o.Peer, o.Message = p.peer.address(), x.about.name(p.leg.call)
		}
		j.cite(stands, x.rule, o)
	}
}

func (j *Judge) describeProblem(o *reports.Observation, address string, x problem) {
	o.Count, o.Address, o.Capture = x.count, address, j.Files[x.at.File]
	o.Expected, o.Actual, o.Frames = safetext.WithoutPasswords(x.expected), safetext.WithoutPasswords(x.actual)+"  ("+j.frame(x.at)+")", []int64{x.at.Frame}
	if x.basis.Set() && x.basis.File == x.at.File && x.basis.Frame != x.at.Frame {
		o.Frames = append(o.Frames, x.basis.Frame)
	}
}

// standing is all that decides which requirements a party's rules are.
type standing struct {
	place    place
	features catalog.Features
	scope    catalog.Scope
}

func (j *Judge) reportPasses() {
	for stands, sums := range j.passes {
		for r, n := range sums {
			if n > 0 {
				j.cite(stands, rule(r), reports.Observation{Scope: stands.scope, Verdict: reports.Pass, Count: n})
			}
		}
	}
	clear(j.passes)
}

func (j *Judge) cite(p standing, r rule, o reports.Observation) {
	for _, c := range citations[r] {
		if c.applies(p) {
			o.Requirement = c.requirement
			j.Record(o)
		}
	}
}

// attributable reports whether a problem is the party's own. A server is not
// blamed for passing on what it was given, and is in doubt if that was not seen.
func (j *Judge) attributable(p *party, x *problem) bool {
	forwards := j.is(p, pfs|cfs) || j.is(p, elsewhere) && (p.leg.features != 0 || p.end != nil && p.end.relays)
	if !x.rule.inheritable() || !forwards {
		return true
	}
	seen := false
	for _, l := range p.hop() {
		source := p.on(l).peer
		if source.broke(x.rule) {
			return false
		}
		seen = seen || x.at == p.described // its own SDP, and so the INVITE before it
		seen = seen || source.end != nil && !source.end.gapped || source.tunnel != nil && source.tunnel.sent > 0
	}
	if !seen || p.leg.call.uncertain {
		x.verdict = reports.Inconclusive
		x.actual += "; this node forwards, and the capture does not show that the fault is its own"
	}
	return true
}

// lapse is what the capture shows about something that a party has not done.
type lapse struct {
	proven bool
	// why describes the proof, or what keeps it from being one.
	why string
	// quiet is the end whose silence is the proof, if nothing has come from it since.
	quiet *end
}

// claim is a failure that rests on silence alone.
type claim struct {
	against *party
	problem int
}

// retract takes back the claims on an end whose next octets are missing from the capture.
func (e *end) retract() {
	for _, c := range e.claims {
		x := &c.against.problems[c.problem]
		if x.count > 1 { // one of several like cases
			x.count--
		} else {
			x.verdict, x.actual = reports.Inconclusive, gapped
		}
	}
	e.claims = nil
}

const gapped = "octets of this connection are missing from the capture"

// overdue says whether a party had the time to send something on a leg after a
// frame, and whether the capture would show it if it had.
func (j *Judge) overdue(p *party, since stamp) lapse {
	e, over := p.end, p.leg.over
	switch {
	case e == nil:
		return lapse{why: "the capture does not hold this leg's connection in clear text"}
	case e.gapped:
		return lapse{why: gapped}
	case !over.Set() && j.now-since.Time >= j.Patience:
		return lapse{true, fmt.Sprintf("none in %s", (j.now - since.Time).Round(1e6)), e.silentSince(since.Time + j.Patience)}
	case !over.Set() || !j.finished(p):
		return lapse{why: "the capture ends too soon to tell"}
	case over.Time-since.Time >= min(grace, j.Patience):
		return lapse{true, fmt.Sprintf("none before the session ended %s later", (over.Time - since.Time).Round(1e6)), e.silentSince(over.Time)}
	}
	return lapse{why: "the session ended too soon to tell"}
}

// silentSince returns an end unless it has been heard after a time, or has closed.
func (e *end) silentSince(t time.Duration) *end {
	if e.fin.Set() || e.at.Time > t {
		return nil
	}
	return e
}

// finished reports whether the capture holds all that a party sent on a leg that is over.
func (j *Judge) finished(p *party) bool {
	return p.end != nil && !p.end.gapped && p.leg.over.Set() && (p.end.fin.Set() || j.now-p.leg.over.Time >= j.Patience)
}

// missed records a lapse as a failure if it is proven, and as a doubt if not.
func (p *party) missed(r rule, at stamp, expected string, l lapse) {
	if !l.proven {
		p.doubt(r, at, expected, l.why)
		return
	}
	i := p.note(problem{rule: r, verdict: reports.Fail, at: at, expected: expected, actual: l.why})
	if e := l.quiet; e != nil && len(e.claims) < maxPending {
		e.claims = append(e.claims, claim{p, i})
	}
}
