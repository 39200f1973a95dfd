package verdict

import (
	"cmp"
	"fmt"
	"time"

	"github.com/mcdspec/mcdspec/pcap/internal/flow"
	"github.com/mcdspec/mcdspec/reports"
)

const (
	// grace is how long a party must have had before a release, for what it left undone to count against it.
	grace = 250 * time.Millisecond
	// maxSilentFailures bounds the failures that can be taken back for one end.
	maxSilentFailures = 100_000
)

// Gapped is the reason for a doubt about a connection that the capture does not hold whole.
const Gapped = "octets of this connection are missing from the capture"

// TailLost is the reason for a doubt about a connection that should have been closed, and is only silent.
const TailLost = "nothing more comes from either end, so the capture may have lost the rest of the connection"

// Absence is what the capture shows about something that a party has not done.
type Absence struct {
	Proven bool
	// Why describes the proof, or the evidence that is missing.
	Why string
	// silent is the end whose silence is the proof, if nothing has come from it since.
	silent *flow.End
	// wait is set if the proof is only that time has passed.
	wait *wait
}

// Proven returns an absence of which the capture holds proof.
func Proven(how string) Absence { return Absence{Proven: true, Why: how} }

// Unproven returns an absence that the capture does not prove.
func Unproven(why string) Absence { return Absence{Why: why} }

// Omission is a way on which a server was not seen to pass a message on.
type Omission struct {
	Message *flow.Message
	// Towards is nil if the capture does not show where it was to go.
	Towards *flow.Party
	// User is the recipient, where there is no leg to that user.
	User string
	Absence
}

// Grace returns how long a party must have had for something before a release.
func (b *Book) Grace() time.Duration { return min(cmp.Or(b.Flow.Grace, grace), b.Flow.Patience) }

// PatienceHasPassed reports whether the capture goes on for the whole patience after a frame.
func (b *Book) PatienceHasPassed(since flow.Stamp) bool {
	return b.Flow.Now-since.Time >= b.Flow.Patience
}

// Overdue says whether a party had the time to send something on its leg after a
// frame, and whether the capture would show it if it had.
func (b *Book) Overdue(p *flow.Party, since flow.Stamp) Absence {
	e, l := p.End, p.Leg
	switch {
	case e == nil:
		return Unproven("the capture does not hold this leg's connection in clear text")
	case e.Gapped:
		return Unproven(Gapped)
	case since.Before(l.Moved) && l.Moved.Time-since.Time < b.Flow.Patience, l.AwaitsConnection && !since.Before(l.Moved):
		return Unproven("the session was moved to another path or connection at that time")
	case !l.Over.Set() && b.isStillWorking(p):
		return Unproven("the recording ends while the node is still sending")
	case !l.Over.Set() && b.PatienceHasPassed(since):
		waited := (b.Flow.Now - since.Time).Round(time.Millisecond)
		return b.Silence(l, e, since, fmt.Sprintf("none in %s", waited))
	case !b.HasAllOf(p) && l.Over.Set() && b.PatienceHasPassed(l.Over):
		return Unproven(TailLost)
	case !b.HasAllOf(p):
		return Unproven("the capture ends too soon to tell")
	case l.Over.Time-since.Time >= b.Grace():
		waited := (l.Over.Time - since.Time).Round(time.Millisecond)
		return Absence{Proven: true, Why: fmt.Sprintf("none before the session ended %s later", waited), silent: silentSince(e, l.Over.Time)}
	}
	return Unproven("the session ended too soon to tell")
}

// isStillWorking reports whether the recording of a scenario ends soon after a node has last sent on any leg of its call.
func (b *Book) isStillWorking(p *flow.Party) bool {
	if !b.Flow.Excerpt {
		return false
	}
	latest := p.End.At.Time
	for side := range p.OtherSides() {
		if side.End != nil {
			latest = max(latest, side.End.At.Time)
		}
	}
	return b.Flow.Now-latest < b.Flow.Patience/2
}

// silentSince returns an end unless it has been heard after a time, or has closed.
func silentSince(e *flow.End, t time.Duration) *flow.End {
	if e.FIN.Set() || e.At.Time > t {
		return nil
	}
	return e
}

// HasAllOf reports whether the capture holds all that a party sent on a leg that is over.
func (b *Book) HasAllOf(p *flow.Party) bool {
	e, l := p.End, p.Leg
	switch {
	case e == nil || e.Gapped || !l.Over.Set():
		return false
	case e.FIN.Set():
		return true
	case !b.PatienceHasPassed(l.Over):
		return false
	}
	staysOpen := l.Shared || l.Session != nil
	return staysOpen || b.losesNothing(e.Conn) || e.Conn.LastHeard() >= l.Over.Time
}

func (b *Book) losesNothing(c *flow.Conn) bool { return b.Flow.Excerpt || c.Tapped }

// Missed records an absence as a failure if it is proven, and as a doubt if it is not.
func (b *Book) Missed(c *Check, p *flow.Party, at flow.Stamp, expected string, a Absence) {
	if !a.Proven {
		c.Doubt(p, at, expected, a.Why)
		return
	}
	index := c.enter(p, Problem{Verdict: reports.Fail, At: at, Expected: expected, Actual: a.Why})
	if x := &tallyOf(p).entries[index]; x.count == 1 {
		x.wait = a.wait
	}
	e := a.silent
	if e == nil || e.Conn.Closed {
		return
	}
	s := b.silences[e]
	if s == nil || s.since != e.At {
		s = &silence{since: e.At}
		b.silences[e] = s
	}
	if len(s.failures) < maxSilentFailures {
		s.failures = append(s.failures, silentFailure{tallyOf(p), index})
	}
}

// silence has the failures that stand only if the next octets of an end are in the capture.
type silence struct {
	// since is the latest frame of the end at the time.
	since    flow.Stamp
	failures []silentFailure
}

type silentFailure struct {
	tally *tally
	index int
}

// takeBackFailures is for an end whose next octets are missing from the capture: it was not silent after all.
func (b *Book) takeBackFailures(e *flow.End) {
	s := b.silences[e]
	delete(b.silences, e)
	if s == nil || s.since != e.At || e.FIN.Set() {
		return
	}
	for _, failure := range s.failures {
		x := &failure.tally.entries[failure.index]
		if x.count > 1 { // one of several like cases
			x.count--
		} else {
			x.Verdict, x.Actual = reports.Inconclusive, Gapped
		}
	}
}

func (b *Book) forgetSilences(c *flow.Conn) {
	delete(b.silences, &c.Ends[0])
	delete(b.silences, &c.Ends[1])
}

// MissingResponse is why a chunk of a message has no response.
type MissingResponse struct {
	// At is the chunk.
	At flow.Stamp
	Absence
}

// NoteMissingResponse keeps the first missing response of a message, or the first that is proven.
func NoteMissingResponse(m *flow.Message, at flow.Stamp, a Absence) {
	if old := MissingResponseOf(m); old == nil || a.Proven && !old.Proven {
		m.Tally = &MissingResponse{at, a}
	}
}

// MissingResponseOf returns nil if no chunk of a message was left without its response.
func MissingResponseOf(m *flow.Message) *MissingResponse {
	missing, _ := m.Tally.(*MissingResponse)
	return missing
}
