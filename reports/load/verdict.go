package load

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcdspec/mcdspec/reports"
)

// The generator is the bottleneck past either of these, or if it skipped a message.
const (
	maxLag  = 50 * time.Millisecond
	maxBusy = 0.9
)

// lagFactor is how many times its lag a generator that is short of time may add to a latency: its
// writers, its readers and any reference roles in its process wait their turns too.
const lagFactor = 10

// Threshold is a limit that a run is held to.
type Threshold struct {
	// Name is loss, errors, or a latency and a percentile, such as delivery:p99.
	Name    string          `json:"name"`
	Limit   string          `json:"limit"`
	Actual  string          `json:"actual"`
	Verdict reports.Verdict `json:"verdict"`
}

// limit is a parsed Threshold: a percentage, or else a latency at a percentile.
type limit struct {
	of      string
	percent float64
	latency time.Duration
}

// ParseThreshold checks a threshold as a user writes it, and returns its usual form.
func ParseThreshold(name, value string) (Threshold, error) {
	l, err := parseLimit(name, value)
	switch number := strconv.FormatFloat(l.percent, 'f', -1, 64); {
	case l.latency == 0:
		return Threshold{Name: l.of, Limit: number + "%"}, err
	case l.percent == 100:
		return Threshold{Name: l.of + ":max", Limit: l.latency.String()}, err
	default:
		return Threshold{Name: l.of + ":p" + number, Limit: l.latency.String()}, err
	}
}

func parseLimit(name, value string) (l limit, err error) {
	name, value = strings.ToLower(strings.TrimSpace(name)), strings.ToLower(strings.Join(strings.Fields(value), ""))
	if name == "loss" || name == "errors" {
		number, marked := strings.CutSuffix(value, "%")
		percent, err := strconv.ParseFloat(number, 64)
		if err == nil && percent >= 0 && percent <= 100 && (marked || percent == 0) {
			return limit{of: name, percent: percent}, nil
		}
		return l, fmt.Errorf("%q is not a percentage with its sign, such as 0.1%%", value)
	}
	of, percentile, both := strings.Cut(name, ":")
	if !both {
		of, percentile = "delivery", name
	}
	if l.of = of; new(Latencies).named(of) == nil {
		return l, fmt.Errorf("%q is not one of setup, response, delivery, disposition", of)
	}
	l.percent, err = strconv.ParseFloat(strings.TrimPrefix(strings.Replace(percentile, "max", "100", 1), "p"), 64)
	if valid := err == nil && l.percent > 0 && l.percent <= 100; !valid {
		return l, fmt.Errorf("%q is not a percentile, such as p99, p99.9 or max", percentile)
	}
	if l.latency, err = time.ParseDuration(value); err != nil || l.latency <= 0 {
		return l, fmt.Errorf("%q is not a time above zero with a unit, such as 50ms", value)
	}
	return l, nil
}

// Conclude works out the rates, the thresholds and the verdict from the counts.
func (r *Report) Conclude() {
	t := r.Totals
	if r.Rate = (Rate{}); r.Seconds > 0 {
		r.Rate = Rate{float64(t.Offered) / r.Seconds, float64(t.Sent) / r.Seconds, float64(t.Completed) / max(r.Seconds, r.Finished)}
	}
	r.judgeGenerator()
	r.Verdict, r.Reasons = reports.Pass, nil
	for i := range r.Thresholds {
		th := &r.Thresholds[i]
		switch th.Actual, th.Verdict = r.measure(*th); th.Verdict {
		case reports.Fail:
			r.object(th.Verdict, "%s is %s, over the limit of %s", th.Name, th.Actual, th.Limit)
		case reports.Inconclusive:
			r.object(th.Verdict, "%s is %s", th.Name, th.Actual)
		}
	}
	if t.Doubled+t.Corrupt+t.Misrouted > 0 {
		r.object(reports.Fail, "%d deliveries were doubled, %d corrupt and %d misrouted", t.Doubled, t.Corrupt, t.Misrouted)
	}
	if failed := r.Wire.failed(); len(failed) > 0 {
		r.object(reports.Fail, "the sample fails %s", strings.Join(failed, ", "))
	}
	switch {
	case r.Interrupted:
		r.object(reports.Inconclusive, "the run was interrupted")
	case t.Skipped > 0:
		r.object(reports.Inconclusive, "the generator could not offer the whole load")
	case t.Sent == 0:
		r.object(reports.Inconclusive, "nothing was sent")
	case r.Search != nil && r.Search.Rate == 0 && r.Verdict == reports.Pass:
		r.object(reports.Fail, "no rate held")
	}
}

func (r *Report) object(v reports.Verdict, format string, args ...any) {
	r.Verdict, r.Reasons = reports.Worst(r.Verdict, v), append(r.Reasons, fmt.Sprintf(format, args...))
}

func (r *Report) judgeGenerator() {
	g := &r.Generator
	switch lag := g.Lag.Percentile(99); {
	case r.Totals.Skipped > 0:
		g.Reason = fmt.Sprintf("it fell so far behind that it skipped %d messages", r.Totals.Skipped)
	case g.Busy >= maxBusy:
		g.Reason = fmt.Sprintf("its process used %.0f%% of its cores", 100*g.Busy)
	case lag > maxLag:
		g.Reason = fmt.Sprintf("it sent one message in a hundred %s late or more", brief(lag))
	default:
		g.Reason = ""
	}
	g.Bottleneck = g.Reason != ""
}

// measure does not fail a latency that the generator may itself have caused.
func (r *Report) measure(t Threshold) (actual string, v reports.Verdict) {
	l, _ := parseLimit(t.Name, t.Limit) // it has been checked
	if l.latency == 0 {
		part, whole := r.Totals.Lost, r.Totals.Expected
		if l.of == "errors" {
			part, whole = r.Totals.Errors, r.Totals.Offered
		}
		percent := 100 * float64(part) / float64(cmp.Or(whole, part, 1))
		if actual = fmt.Sprintf("%.3g%% (%d of %d)", percent, part, whole); percent > l.percent {
			return actual, reports.Fail
		}
		return actual, reports.Pass
	}
	h, g := r.Latency.named(l.of), r.Generator
	switch latency := h.Percentile(l.percent); {
	case h.Count() == 0:
		return "not measured", reports.Inconclusive
	case latency <= l.latency:
		return brief(latency), reports.Pass
	case g.Bottleneck && (g.Busy >= maxBusy || latency-lagFactor*g.Lag.Percentile(max(l.percent, 99)) <= l.latency):
		return brief(latency) + ", which may be the generator's doing", reports.Inconclusive
	default:
		return brief(latency), reports.Fail
	}
}

func (w *Wire) failed() (ids []string) {
	if w == nil {
		return nil
	}
	for _, f := range w.Findings {
		if f.Severity == reports.Fail {
			ids = append(ids, f.Requirement)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// brief writes a latency to the three digits that are known of it.
func brief(d time.Duration) string {
	switch ms := milliseconds(d); {
	case ms >= 1000:
		return fmt.Sprintf("%.2f s", ms/1000)
	case ms >= 100:
		return fmt.Sprintf("%.0f ms", ms)
	default:
		return fmt.Sprintf("%.3g ms", ms)
	}
}
