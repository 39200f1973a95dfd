package load

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/reports"
)

const (
	// DefaultTolerance is by how many percent a figure may be worse than before.
	DefaultTolerance = 10
	// A latency may also grow by two of the generator's ticks, and the time in outages by one pause between its attempts.
	latencySlack = 2 * time.Millisecond
	outageSlack  = time.Second
	// leastForP99 is the fewest values whose 99th percentile is more than their maximum.
	leastForP99 = 100
	// leastSetups is the fewest set-ups that are compared. A few sessions are all set up in one moment, and show only the state of the host then.
	leastSetups = 100
)

// Change is what has become of a figure.
type Change string

// The changes. Doubtful is worse in a way that the generator may have caused.
const (
	Same     Change = "same"
	Better   Change = "better"
	Worse    Change = "worse"
	Doubtful Change = "doubtful"
)

// Figure is one measure of two runs.
type Figure struct {
	Name string `json:"name"`
	// Unit is /s, %, ms or s, or empty for a count.
	Unit   string  `json:"unit"`
	Old    float64 `json:"old"`
	New    float64 `json:"new"`
	Change Change  `json:"change"`
}

// Comparison holds one load report to another, or with no figures to its own thresholds.
type Comparison struct {
	Schema int    `json:"schema"`
	Kind   string `json:"kind"`
	// Old and New name the runs.
	Old       string  `json:"old,omitempty"`
	New       string  `json:"new"`
	Tolerance float64 `json:"tolerance_percent"`
	// Differences has what differs in the set-up.
	Differences []string `json:"differences,omitempty"`
	Figures     []Figure `json:"figures"`
	// Result is pass, fail or inconclusive. Reasons explain the last two.
	Result  reports.Verdict `json:"result"`
	Reasons []string        `json:"reasons,omitempty"`
}

// ParseTolerance reads a percentage, with or without its sign.
func ParseTolerance(text string) (float64, error) {
	percent, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(strings.TrimSpace(text), "%")), 64)
	valid := err == nil && percent >= 0 && percent <= 1000
	if !valid {
		return 0, fmt.Errorf("%q is not a percentage from 0 to 1000, such as 10%%", text)
	}
	return percent, nil
}

func newComparison(r *Report, tolerance float64) *Comparison {
	return &Comparison{Schema: Schema, Kind: "load-comparison", New: r.heading(), Tolerance: tolerance, Figures: []Figure{}, Result: reports.Pass}
}

// Compare says which figures have changed by more than a tolerance, in percent.
func Compare(before, after *Report, tolerance float64) *Comparison {
	c := newComparison(after, tolerance)
	c.compare(before, after)
	if before.Verdict == reports.Pass && after.Verdict != reports.Pass {
		c.object(after.Verdict, "the run no longer passes: "+strings.Join(after.Reasons, "; "))
	}
	return c
}

// Gate demands that a run has passed, and is within a tolerance of a baseline, which may be nil.
func Gate(baseline, r *Report, tolerance float64) (*Comparison, error) {
	c := newComparison(r, tolerance)
	if r.Verdict != reports.Pass {
		c.object(r.Verdict, "the run did not pass: "+strings.Join(r.Reasons, "; "))
	}
	switch {
	case baseline == nil:
		return c, nil
	case baseline.Verdict == reports.Inconclusive:
		return nil, errors.New("the baseline is inconclusive, so its figures prove nothing: " + strings.Join(baseline.Reasons, "; "))
	case !sameTraffic(baseline, r):
		return nil, errors.New("the baseline is of other traffic: the profile, the flags or the seed differ (see mcdspec diff)")
	}
	c.compare(baseline, r)
	return c, nil
}

func sameTraffic(a, b *Report) bool {
	return a.Profile.Digest == b.Profile.Digest && (a.Search == nil) == (b.Search == nil)
}

func (c *Comparison) object(v reports.Verdict, reason string) {
	c.Result, c.Reasons = reports.Worst(c.Result, v), append(c.Reasons, reason)
}

func (c *Comparison) compare(before, after *Report) {
	c.Old, c.Differences = before.heading(), differences(before, after)
	g := after.Generator
	if before.Search != nil && after.Search != nil {
		c.add(Figure{Name: "highest rate that held", Unit: "/s", Old: before.Search.Rate, New: after.Search.Rate}, 0, after.Search.AtLeast)
	} else {
		c.add(Figure{Name: "achieved rate", Unit: "/s", Old: before.Rate.Achieved, New: after.Rate.Achieved}, 0, g.Bottleneck)
	}
	for _, name := range []string{"loss", "errors"} {
		c.add(Figure{Name: name, Unit: "%", Old: percentOf(before.share(name)), New: percentOf(after.share(name))}, 0, g.Behind)
	}
	c.add(Figure{Name: "doubled, corrupt or misrouted", Old: float64(before.Totals.wrong()), New: float64(after.Totals.wrong())}, 0, false)
	if before.Setup != nil && len(before.Outages)+len(after.Outages) > 0 { // an older report did not look for any
		c.add(Figure{Name: "time in outages", Unit: "s", Old: before.outageSeconds(), New: after.outageSeconds()}, outageSlack.Seconds(), g.Behind)
	}
	if before.Search != nil || after.Search != nil { // their latencies are those of different rates
		return
	}
	for name, h := range after.Latency.All {
		earlier, leastForMedian := before.Latency.named(name), int64(1)
		if name == "setup" {
			leastForMedian = leastSetups
		}
		for percentile, least := range []int64{50: leastForMedian, 99: leastForP99} {
			if least > 0 && min(earlier.Count(), h.Count()) >= least {
				f := Figure{Name: fmt.Sprintf("%s p%d", name, percentile), Unit: "ms"}
				f.Old, f.New = milliseconds(earlier.Percentile(float64(percentile))), milliseconds(h.Percentile(float64(percentile)))
				c.add(f, milliseconds(latencySlack), g.Bottleneck)
			}
		}
	}
}

// add judges a figure. More is worse, but for a rate. A change within slack is none.
func (c *Comparison) add(f Figure, slack float64, doubtful bool) {
	worseBy, allowed := f.New-f.Old, max(f.Old*c.Tolerance/100, slack)
	if f.Unit == "/s" {
		worseBy = -worseBy
	}
	reason := fmt.Sprintf("%s went from %s to %s", f.Name, f.format(f.Old), f.format(f.New))
	switch {
	case worseBy > allowed && doubtful:
		f.Change = Doubtful
		c.object(reports.Inconclusive, reason+excuse)
	case worseBy > allowed:
		f.Change = Worse
		c.object(reports.Fail, reason)
	case -worseBy > allowed || f.New == 0 && worseBy < -slack:
		f.Change = Better
	default:
		f.Change = Same
	}
	c.Figures = append(c.Figures, f)
}

func (f Figure) format(value float64) string {
	switch f.Unit {
	case "":
		return fmt.Sprintf("%.0f", value)
	case "/s":
		return perSecond(value)
	case "%":
		return fmt.Sprintf("%.3g%%", value)
	case "ms":
		return brief(time.Duration(value * float64(time.Millisecond)))
	}
	return fmt.Sprintf("%.2f %s", value, f.Unit)
}

func differences(before, after *Report) (all []string) {
	if !sameTraffic(before, after) {
		all = append(all, "The profile, the flags or the seed differ, so the figures may not be comparable.")
	}
	earlier := before.setupTable().Rows
	for _, row := range after.setupTable().Rows {
		at := slices.IndexFunc(earlier, func(other []string) bool { return other[0] == row[0] })
		if at >= 0 && earlier[at][1] != row[1] {
			all = append(all, fmt.Sprintf("%s: was %s, and is %s", row[0], earlier[at][1], row[1]))
		}
	}
	return all
}

func (c *Comparison) table() table {
	t := table{"Figures", []string{"figure", "old", "new", fmt.Sprintf("change, with a tolerance of %g%%", c.Tolerance)}, nil}
	for _, f := range c.Figures {
		t.Rows = append(t.Rows, []string{f.Name, f.format(f.Old), f.format(f.New), string(f.Change)})
	}
	return t
}

// WriteText writes the comparison for a terminal.
func (c *Comparison) WriteText(w io.Writer) error {
	var b strings.Builder
	if c.Old == "" {
		b.WriteString(safetext.Line(c.New) + "\n")
	} else {
		b.WriteString("old: " + safetext.Line(c.Old) + "\nnew: " + safetext.Line(c.New) + "\n\n")
		c.table().write(&b)
	}
	for _, line := range c.Differences {
		b.WriteString(safetext.Line(line) + "\n")
	}
	_, err := io.WriteString(w, b.String()+lastLine(c.Result, c.Reasons))
	return err
}

// WriteMarkdown writes the text in a code block, where nothing of a product's can become markup.
func (c *Comparison) WriteMarkdown(w io.Writer) error {
	var text, page strings.Builder
	_ = c.WriteText(&text) // into memory
	fmt.Fprintf(&page, "## mcdspec load gate: %s\n\n", cmp.Or(c.Result, reports.Inconclusive))
	for line := range strings.Lines(text.String()) {
		page.WriteString("    " + line)
	}
	_, err := io.WriteString(w, page.String())
	return err
}
