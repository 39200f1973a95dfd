package reports

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/safetext"
)

// maxReplayedInText is how many calls the text tells of. The JSON has them all.
const maxReplayedInText = 10

// Replay compares a live system with the node in a capture whose place it took.
// It bears on no verdict: a difference may be for better or worse.
type Replay struct {
	// Captures are the files that were replayed.
	Captures []string     `json:"captures"`
	Live     catalog.Role `json:"live"`
	// Speed is 1 for the captured pace, and 0 for no pauses at all.
	Speed float64        `json:"speed"`
	Calls []ReplayedCall `json:"calls"`
}

// Likeness is how a replayed call compares with its capture.
type Likeness string

// A call that is Stopped could not be played to its end, and one that is Skipped was not begun.
// One that is Incomplete shows no difference, but some of it was not played or not compared.
const (
	Same       Likeness = "same"
	Differs    Likeness = "differs"
	Incomplete Likeness = "incomplete"
	Stopped    Likeness = "stopped"
	Skipped    Likeness = "skipped"
)

// ReplayedCall is one call, as one node in it saw it.
type ReplayedCall struct {
	// Call is its number in the capture, and Address that of the node there.
	Call    int      `json:"call"`
	Type    string   `json:"type,omitempty"`
	Address string   `json:"address,omitempty"`
	Outcome Likeness `json:"outcome"`
	// Reason says why it is incomplete, stopped or skipped.
	Reason string `json:"reason,omitempty"`
	// Identities maps each captured user and group to the one that took its place, where that is another.
	Identities map[string]string `json:"identities,omitempty"`
	// Differences has the earliest ones, in the order of the capture, and Count says how many there are.
	Differences []Difference `json:"differences,omitempty"`
	Count       int          `json:"count,omitempty"`
	Notes       []string     `json:"notes,omitempty"`
}

// Difference is one thing that the live system did otherwise.
type Difference struct {
	What     string `json:"what"`
	Captured string `json:"captured"`
	Live     string `json:"live"`
	// Frame is in Capture: the act, or else the last thing before it. LiveFrame is in the replay's own recording.
	Capture   string `json:"capture,omitempty"`
	Frame     int64  `json:"frame"`
	LiveFrame int64  `json:"live_frame,omitempty"`
}

// Count returns how many calls have an outcome.
func (r *Replay) Count(outcome Likeness) (n int) {
	for _, c := range r.Calls {
		if c.Outcome == outcome {
			n++
		}
	}
	return n
}

// headline sums the replay up.
func (r *Replay) headline() string {
	var counts []string
	for _, c := range []struct {
		outcome Likeness
		text    string
	}{{Same, "as captured"}, {Differs, "different"}, {Incomplete, "incomplete"}, {Stopped, "stopped early"}, {Skipped, "not replayed"}} {
		if n := r.Count(c.outcome); n > 0 {
			counts = append(counts, fmt.Sprint(n, " ", c.text))
		}
	}
	return fmt.Sprintf("calls at a live %s: %s", r.Live.Name(), strings.Join(counts, ", "))
}

// text has the first difference of each call, and with every set, all that are known.
func (r *Replay) text(every bool) string {
	var b strings.Builder
	line := func(name, value string) {
		if value != "" {
			fmt.Fprintf(&b, "  %-8s  %s\n", name, safetext.Line(value))
		}
	}
	told := slices.DeleteFunc(slices.Clone(r.Calls), func(c ReplayedCall) bool { return c.Outcome == Same && c.Notes == nil && !every })
	urgency := []Likeness{Differs, Stopped, Incomplete, Skipped, Same}
	slices.SortStableFunc(told, func(a, b ReplayedCall) int {
		return slices.Index(urgency, a.Outcome) - slices.Index(urgency, b.Outcome)
	})
	for i, c := range told {
		if i == maxReplayedInText && !every {
			fmt.Fprintf(&b, "%d more calls are not shown; --verbose shows them.\n", len(told)-i)
			break
		}
		fmt.Fprintf(&b, "%s  call %d  %s", strings.ToUpper(string(c.Outcome)), c.Call, safetext.Line(c.Type))
		if c.Address != "" {
			fmt.Fprintf(&b, ", in the place of %s", safetext.Line(c.Address))
		}
		b.WriteByte('\n')
		line("why", c.Reason)
		shown := c.Differences
		if !every {
			shown = shown[:min(1, len(shown))]
		}
		for j, d := range shown {
			if d.LiveFrame > 0 {
				d.Live += fmt.Sprintf("  (frame %d of the recording)", d.LiveFrame)
			}
			line([]string{"first", "then"}[min(j, 1)], d.What)
			line("captured", fmt.Sprintf("%s  (frame %d of %s)", d.Captured, d.Frame, d.Capture))
			line("live", d.Live)
		}
		if c.Count > len(shown) {
			line("later", fmt.Sprint(c.Count-len(shown), " more"))
		}
		for _, captured := range slices.Sorted(maps.Keys(c.Identities)) {
			line("mapped", captured+" to "+c.Identities[captured])
		}
		for _, note := range c.Notes {
			line("note", note)
		}
		b.WriteByte('\n')
	}
	return b.String() + r.headline() + "\n"
}
