package judge

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// Outcome is how a message has fared.
type Outcome string

// The outcomes.
const (
	Delivered Outcome = "delivered"
	// Unknown is for a capture that does not show the end of the way.
	Unknown Outcome = "unknown"
	// Altered is for a message that was delivered with other content than it had.
	Altered Outcome = "altered"
	Aborted Outcome = "aborted"
	Refused Outcome = "refused"
	// Lost is for a message that was provably not passed on, or not answered.
	Lost Outcome = "lost"
)

var byGravity = []Outcome{Delivered, Unknown, Altered, Aborted, Refused, Lost}

// Outcomes returns them all, the gravest last.
func Outcomes() []Outcome { return byGravity }

// Fate is what became of a message, from the first hop that the capture has.
type Fate struct {
	Moment
	Message *Message
	Size    int64
	// Outcome is the gravest of Ends.
	Outcome Outcome
	// Hops has each hop before those that follow from it.
	Hops []Hop
	// Ends has one for each way that the message took or should have taken.
	Ends []End
}

// Hop is a message on one leg.
type Hop struct {
	From, To *Party
	Message  *Message
	Frame    int64
	// After counts from the first chunk on the first hop to the last on this one.
	After time.Duration
	// Status is the first error, or else 200, and came Answered after the last chunk. It is zero without a response.
	Status   int
	Answered time.Duration
	// Reported is the code of a failure REPORT.
	Reported int
}

// End is where one way of a message ends.
type End struct {
	Outcome Outcome
	At      *Party
	After   time.Duration
	Why     string
}

// story is what a watcher needs of a message beyond what the checks do.
type story struct {
	view              Message
	source            *message
	copies            []*message
	gaps              []gap
	about             identity
	sighted, isMCData bool
}

// gap is a leg on which a message did not go on.
type gap struct {
	towards *party
	lapse
}

// passedOn notes that c is a server's copy of m.
func (m *message) passedOn(c *message) {
	if m.story == nil || c == nil || c.story.source != nil {
		return
	}
	for earlier := m; earlier != nil; earlier = earlier.story.source {
		if earlier == c { // it has gone round
			return
		}
	}
	c.story.source, m.story.copies = m, append(m.story.copies, c)
}

// stopped notes that m did not go on towards a party, which is nil if that is not known.
func (m *message) stopped(towards *party, why lapse) {
	if m != nil && m.story != nil {
		m.story.gaps = append(m.story.gaps, gap{towards, why})
	}
}

// recount tells the watcher the fate of a message that is no copy.
func (j *Judge) recount(m *message) {
	if m.story == nil || j.watch.Fate == nil || m.story.source != nil {
		return
	}
	f := &Fate{Moment: j.moment(m.first), Message: m.view(), Size: m.size, Outcome: Delivered}
	j.follow(f, m, m.first.Time, "")
	for _, end := range f.Ends {
		if slices.Index(byGravity, end.Outcome) > slices.Index(byGravity, f.Outcome) {
			f.Outcome = end.Outcome
		}
	}
	j.withhold(news{fate: f})
}

// follow adds the hop of m and those after it. altered says who has changed the content so far, if any.
// It reports whether any of them has had an error.
func (j *Judge) follow(f *Fate, m *message, began time.Duration, altered string) (erred bool) {
	hop := Hop{
		From: j.viewOf(m.from), To: j.viewOf(m.from.peer), Message: m.view(), Frame: m.last.Frame, After: m.last.Time - began,
		Status: m.response.code, Reported: m.reported.code,
	}
	if hop.Status != 0 {
		hop.Answered = max(0, m.response.at.Time-m.last.Time)
	}
	f.Hops = append(f.Hops, hop)
	for _, c := range m.story.copies {
		changed := altered
		if changed == "" && !m.content.sameAs(c.content) {
			changed = fmt.Sprintf("%s changed its content, in %s", c.from.address(), j.frame(c.last))
		}
		erred = j.follow(f, c, began, changed) || erred
	}
	for _, g := range m.story.gaps {
		end := End{Unknown, hop.To, hop.After, "not seen going on"}
		if g.proven {
			end.Outcome, end.Why = Lost, "not passed on"
		}
		if g.towards != nil {
			end.Why += " to " + g.towards.address()
		}
		end.Why += ": " + g.why
		f.Ends = append(f.Ends, end)
	}
	refused := m.refused() || m.reported.code != 0
	if len(m.story.copies)+len(m.story.gaps) == 0 || refused && !erred { // otherwise the error is a later hop's, passed back
		outcome, why := j.lastHop(m)
		if outcome == Delivered && altered != "" {
			outcome, why = Altered, altered
		}
		f.Ends = append(f.Ends, End{outcome, hop.To, hop.After, why})
	}
	return erred || refused
}

// lastHop says how a message ended of which nothing went further.
func (j *Judge) lastHop(m *message) (Outcome, string) {
	to := m.from.peer
	isServer := m.onward || (to.leg.features != 0 || m.story.isMCData) && !j.is(to, clients)
	switch {
	case m.refused():
		return Refused, fmt.Sprintf("%d %s, in %s", m.response.code, msrp.StatusText(m.response.code), j.frame(m.response.at))
	case m.reported.code != 0:
		return Refused, fmt.Sprintf("a REPORT with %d, in %s", m.reported.code, j.frame(m.reported.at))
	case m.aborted:
		return Aborted, "its sender gave it up, in " + j.frame(m.last)
	case m.confirmedAt.Set() && m.confirmed.Covers(m.size) && m.complete && !isServer:
		return Delivered, ""
	case !m.complete:
		return Unknown, "the capture does not have all its chunks"
	case m.silence != nil && m.silence.proven:
		return Lost, "no response: " + m.silence.why
	case m.silence != nil:
		return Unknown, "no response: " + m.silence.why
	case !m.accepted():
		return Unknown, "it asked for no response, or none is in the capture"
	case isServer && !m.onward && j.is(to, elsewhere):
		return Unknown, "accepted by a node whose role the capture does not show; --role tells it"
	case isServer:
		return Unknown, "accepted, and the capture shows no further hop"
	}
	return Delivered, ""
}
