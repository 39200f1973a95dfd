package load

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/reports"
)

// runWith has 200 deliveries of one latency, and whatever a change makes of that.
func runWith(latency time.Duration, change func(*Report)) *Report {
	r := reportOf(nil, slices.Repeat([]time.Duration{latency}, 200)...)
	r.Setup = &Setup{Addresses: []string{"192.0.2.1"}, Roles: []Role{{Role: catalog.Participating, Reference: true}, {Role: catalog.Controlling, Reached: "by sip at 192.0.2.9:5060"}}}
	if change != nil {
		change(r)
	}
	r.Conclude()
	return r
}

func TestAGateHoldsARunToItsBaseline(t *testing.T) {
	const usual = 100 * time.Millisecond
	searched := func(rate float64, atLeast bool) func(*Report) {
		return func(r *Report) { r.Search = &Search{Rate: rate, AtLeast: atLeast} }
	}
	outage := func(seconds float64) func(*Report) {
		return func(r *Report) { r.Outages = []Outage{{Recovered: seconds}} }
	}
	setUp := func(sessions int, latency time.Duration) func(*Report) {
		return func(r *Report) {
			for range sessions {
				r.Latency.Setup.Record(latency)
			}
		}
	}
	for name, c := range map[string]struct {
		baseline, run *Report
		want          reports.Verdict
		reason        string
	}{
		"within the tolerance":  {runWith(usual, nil), runWith(109*time.Millisecond, nil), reports.Pass, ""},
		"slower":                {runWith(usual, nil), runWith(112*time.Millisecond, nil), reports.Fail, "delivery p50 went from 100 ms to 112 ms"},
		"faster":                {runWith(usual, nil), runWith(time.Millisecond, nil), reports.Pass, ""},
		"slower by a tick":      {runWith(time.Millisecond, nil), runWith(2*time.Millisecond, nil), reports.Pass, ""},
		"on a busy generator":   {runWith(usual, nil), runWith(2*usual, func(r *Report) { r.Generator.Busy = 1 }), reports.Inconclusive, "generator's doing"},
		"a few slower set-ups":  {runWith(usual, setUp(10, usual)), runWith(usual, setUp(10, 2*usual)), reports.Pass, ""},
		"many slower set-ups":   {runWith(usual, setUp(100, usual)), runWith(usual, setUp(100, 2*usual)), reports.Fail, "setup p50 went from 100 ms to 200 ms"},
		"a first loss":          {runWith(usual, nil), runWith(usual, func(r *Report) { r.Totals.Lost = 1 }), reports.Fail, "loss went from 0% to 0.5%"},
		"a lower rate":          {runWith(usual, nil), runWith(usual, func(r *Report) { r.Finished = 1.25 }), reports.Fail, "achieved rate went from 200/s to 160/s"},
		"a longer recovery":     {runWith(usual, outage(3)), runWith(usual, outage(5)), reports.Fail, "time in outages"},
		"a lower knee":          {runWith(usual, searched(1000, false)), runWith(usual, searched(850, false)), reports.Fail, "1000/s to 850/s"},
		"a knee not reached":    {runWith(usual, searched(1000, false)), runWith(usual, searched(850, true)), reports.Inconclusive, "1000/s to 850/s"},
		"failed, as before":     {runWith(usual, func(r *Report) { r.Totals.Doubled = 1 }), runWith(usual, func(r *Report) { r.Totals.Doubled = 1 }), reports.Fail, "did not pass"},
		"unfinished, and alone": {nil, runWith(usual, func(r *Report) { r.Partial = true }), reports.Inconclusive, "results so far"},
	} {
		got, err := Gate(c.baseline, c.run, DefaultTolerance)
		if err != nil || got.Result != c.want || !strings.Contains(strings.Join(got.Reasons, "; "), c.reason) {
			t.Errorf("%s: %v %+v", name, err, got)
		}
	}
	for want, change := range map[string]func(*Report){
		"other traffic": func(r *Report) { r.Profile.Digest = "other" }, "inconclusive": func(r *Report) { r.Interrupted = true },
	} {
		_, err := Gate(runWith(usual, change), runWith(usual, nil), DefaultTolerance)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, not %s", err, want)
		}
	}
}

func TestADifferenceNamesWhatChangedInTheSetUp(t *testing.T) {
	var text strings.Builder
	c := Compare(runWith(time.Second, nil), runWith(time.Millisecond, func(r *Report) { r.Setup.TLS = true }), 0)
	_ = c.WriteText(&text)
	if c.Result != reports.Pass || !strings.Contains(text.String(), "was TLS off, media protection off, and is TLS on") || strings.Count(text.String(), "better") != 2 {
		t.Error(text.String())
	}
}

func TestThePageStandsAlone(t *testing.T) {
	var page strings.Builder
	err := runWith(time.Millisecond, func(r *Report) {
		r.Flows[0].Mix = Mix{Service: "fd", Share: 1, GroupSize: 5, Sizes: "10-20"}
		r.Outages = []Outage{{Began: 0.25, Resumed: 0.5, Recovered: 0.75, Lost: 7}}
		r.Search = &Search{Rate: 200, Trials: []Trial{{Rate: 400, P99: 90}, {Rate: 200, P99: 2, Held: true}}}
	}).WriteHTML(&page)
	for _, want := range []string{
		"192.0.2.1", "the product, by sip at 192.0.2.9:5060", "The reference played the participating function", "fd, groups of 5, 10-20 octets", "TLS off",
		`<line class="knee" x1="502"`, "the knee: 200/s", `<rect x="283" width="438"`, "<td>0.25 s</td><td>0.25 s</td><td>0.50 s</td><td>0</td><td>7</td>", string(reports.Stylesheet()),
	} {
		if err != nil || !strings.Contains(page.String(), want) {
			t.Errorf("%v: it lacks %.100s", err, want)
		}
	}
}

func TestTheOutagesOfShardsAreJoinedWhereTheyOverlap(t *testing.T) {
	got := mergeOutages([]Outage{{Began: 9, Recovered: 10}, {Began: 1, Resumed: 2, Recovered: 3, Lost: 1}, {Began: 1.1, Resumed: 2.5, Recovered: 2.6, Lost: 2}})
	if !slices.Equal(got, []Outage{{Began: 1, Resumed: 2.5, Recovered: 3, Lost: 3}, {Began: 9, Recovered: 10}}) {
		t.Errorf("%+v", got)
	}
}
