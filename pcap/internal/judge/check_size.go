package judge

import (
	"cmp"
	"fmt"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// The size limits, by the names of their elements in TS 24.484 and TS 24.481.
const (
	LimitService = "max-data-size-sds-bytes"
	LimitUser    = "MaxData1To1"
	LimitGroup   = "mcdata-on-network-max-data-size-for-SDS"
	LimitRequest = "mcdata-max-data-in-single-request"
)

// limit is a size limit, and the rules for applying it and for the refusal.
type limit struct {
	name         string
	rule, refuse rule
}

var (
	serviceLimit = limit{LimitService, ruleServiceSize, ruleRefuse}
	userLimit    = limit{LimitUser, ruleUserSize, ruleRefuseUser}
	groupLimits  = []limit{{LimitRequest, ruleRequestSize, ruleRefuse}, {LimitGroup, ruleGroupSize, ruleRefuse}}
)

// fit is how a message stands to a limit. TS 24.582 does not say what the size
// of a message is, so between the two readings nothing is demanded.
type fit uint8

const (
	limitUnknown fit = iota
	within           // even the whole body is
	disputed
	over // even the payload data alone is
)

func (j *Judge) measure(m *message, l limit) (fit, int) {
	octets, known := 0, false
	if j.Limit != nil {
		octets, known = j.Limit(l.name, cmp.Or(m.from.leg.user(), m.from.leg.asserted), m.from.leg.group())
	}
	switch {
	case !known:
		return limitUnknown, 0
	case int(m.content.dataSize) > octets:
		return over, octets
	case m.size <= int64(octets) && (m.complete || m.stated):
		return within, octets
	}
	return disputed, octets
}

func describeSize(m *message, l limit, octets int) string {
	return fmt.Sprintf("%d octets of data in a body of %d, where %s is %d", m.content.dataSize, m.size, l.name, octets)
}

// checkClientLimits is clause 6.1.2.4.
func (j *Judge) checkClientLimits(m *message) {
	limits := []limit{serviceLimit, userLimit}
	if m.from.leg.info.Type.IsGroup() {
		limits = groupLimits
	}
	for _, l := range limits {
		f, octets := j.measure(m, l)
		if m.from.holds(l.rule, f == within); f == over {
			m.from.fail(l.rule, m.last, "no message over the limit", "%s", describeSize(m, l, octets))
		}
	}
}

// limitsAt returns the limits that a server applies to what it receives.
func (j *Judge) limitsAt(p *party) []limit {
	switch kind := p.leg.info.Type; {
	case !kind.IsStandalone() || !j.is(p, opfOuter|cfOrig), kind.IsGroup() && j.is(p, opfOuter):
		return nil
	case kind.IsGroup():
		return groupLimits
	case j.is(p, opfOuter):
		return []limit{userLimit}
	case j.collocated(p):
		return []limit{serviceLimit, userLimit}
	}
	return []limit{serviceLimit}
}

// checkServerLimits is the first steps of clauses 6.2.1.4.3 and 6.3.1.3. It
// reports whether the message may be one that is not to go further.
func (j *Judge) checkServerLimits(m *message, forwarded *message) (stops bool) {
	p := m.from.peer
	limits := j.limitsAt(p)
	// A participating function's 403 may be the controlling function's, passed on.
	ownRefusal := m.response.code == msrp.StatusForbidden && (forwarded == nil || !forwarded.refused())
	allWithin, unknown := true, ""
	for _, l := range limits {
		f, octets := j.measure(m, l)
		allWithin, stops = allWithin && f == within, stops || f == over || f == disputed
		switch {
		case f == limitUnknown:
			unknown = l.name
		case f == over:
			j.checkRefusal(m, l, octets, forwarded)
		case f == within:
			p.holds(l.rule, m.accepted())
		case ownRefusal && m.size > int64(octets): // legal on one reading, and the right code
			p.pass(l.refuse)
		}
	}
	switch l := limits; {
	case !ownRefusal || stops || len(l) == 0 || m.paths.to.problem != nil:
	case !allWithin:
		p.doubt(l[0].rule, m.response.at, "a 403 only for a message over a limit", "the value of "+unknown+" is not given")
	case j.is(p, opfOuter) && !j.sawOnward(p):
		p.doubt(l[0].rule, m.response.at, "a 403 only for a message over a limit", "it may come from a leg that is not in the capture")
	default:
		_, octets := j.measure(m, l[0])
		p.fail(l[0].rule, m.response.at, "acceptance of "+describeSize(m, l[0], octets), "403")
	}
	return stops
}

func (j *Judge) checkRefusal(m *message, l limit, octets int, forwarded *message) {
	p, expected := m.from.peer, "403 for "+describeSize(m, l, octets)
	if l == userLimit && j.collocated(p) {
		expected += ", from a server that is the participating function too"
	}
	switch {
	case forwarded != nil && forwarded.complete && (!m.refused() || forwarded.refused()):
		p.fail(l.rule, forwarded.last, expected, "the message is forwarded")
	case m.accepted():
		p.fail(l.rule, m.response.at, expected, "200")
	case !m.refused() || m.paths.to.problem != nil:
		p.doubt(l.rule, m.last, expected, "the capture does not show the outcome of the check")
	case m.response.code != msrp.StatusForbidden:
		p.pass(l.rule)
		p.fail(l.refuse, m.response.at, expected, "%d", m.response.code)
	case forwarded != nil && forwarded.complete:
		p.pass(l.rule)
		p.fail(l.refuse, forwarded.last, "nothing more after the 403 in "+j.frame(m.response.at), "the message is forwarded")
	default:
		p.pass(l.rule)
		p.pass(l.refuse)
	}
}

// sawOnward reports whether the capture holds all that a server sent on its other legs.
func (j *Judge) sawOnward(p *party) bool {
	legs := p.hop()
	for _, l := range legs {
		if !j.finished(p.on(l)) {
			return false
		}
	}
	return len(legs) > 0 && !p.leg.call.uncertain
}
