package scenarios

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/onsi/ginkgo/v2"
	"github.com/onsi/gomega"
	"github.com/onsi/gomega/types"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/reports"
	testbed "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

// Config is the settings of a run.
type Config struct {
	// Context ends the run early.
	Context     context.Context
	Declaration *sut.Declaration
	Start       sut.Starter
	// Style is the roles' style wherever a scenario has no preference.
	Style sut.Style
	// Live is nil unless an interface is captured.
	Live *pcap.Live
	// Patience returns how long the roles of a scenario have for each step.
	Patience func(*Scenario) time.Duration
	// Wanted is asked just before a scenario whether it is still to run.
	Wanted func(*Scenario) bool
	// Frames returns how many frames the run has recorded so far.
	Frames func() int64
	Report func(Result)
}

// Result is the evidence from one scenario.
type Result struct {
	Scenario     *Scenario
	Duration     time.Duration
	Observations []reports.Observation
	Recording    pcap.Recording
	Stats        reports.Stats
	// Skipped says why the scenario's condition did not arise, if it did not.
	Skipped string
	Skip    reports.Skip
	// Unreachable says why no scenario can run, and NotSetUp why this one's call failed in SIP.
	Unreachable, NotSetUp string
	// Log is what the roles had to say.
	Log []byte
	// Fanout says that a bearer did without multicast.
	Fanout bool
}

// Ginkgo runs one spec at a time, so a scenario finds its bed and its progress here.
var (
	bed     *testbed.Bed
	current *progress
)

// progress is how far a scenario has come.
type progress struct {
	// step is the requirement being verified, and done those that have been.
	step *catalog.Requirement
	done []*catalog.Requirement
	stop *testbed.Stop
}

func (p *progress) halt(stop testbed.Stop) {
	p.stop = &stop
	if stop.Verdict == reports.NotRun {
		ginkgo.Skip(stop.Actual)
	}
	ginkgo.Fail(fmt.Sprintf("%s\nexpected  %s\nactual    %s", stop.Verdict, stop.Expected, stop.Actual))
}

func assertion(verdict reports.Verdict, actual any) types.Assertion {
	return gomega.NewGomega(func(message string, _ ...int) {
		stop := testbed.Stop{Verdict: verdict}
		stop.Expected, stop.Actual = testbed.SplitFailure(message)
		current.halt(stop)
	}).Expect(actual)
}

// expect asserts what the scenario covers: all of it, or within verify one requirement.
func expect(actual any) types.Assertion { return assertion(reports.Fail, actual) }

// suspect is expect for a fact that is not confirmed, which only warns.
func suspect(actual any) types.Assertion { return assertion(reports.Warn, actual) }

// given asserts something on the way to the scenario's point. If that fails the
// scenario is inconclusive, and blames nobody.
func given(actual any) types.Assertion { return assertion(reports.Inconclusive, actual) }

// verify makes the expectations in step those of one requirement.
func verify(id string, step func()) {
	current.step = catalog.Cited(id)
	step()
	current.done, current.step = append(current.done, current.step), nil
}

func play(spec ginkgo.SpecContext, s *Scenario, config Config) {
	if config.Context.Err() != nil || !config.Wanted(s) {
		ginkgo.Skip("not wanted")
	}
	ctx, cancel := context.WithCancel(spec)
	defer cancel()
	defer context.AfterFunc(config.Context, cancel)()
	p, began, finished := &progress{}, time.Now(), false
	b := testbed.New(testbed.Settings{Declaration: config.Declaration, Start: config.Start, Style: config.Style, Live: config.Live, Patience: config.Patience(s), Stop: p.halt}, s.seat)
	bed, current = b, p
	// Deferred, because Ginkgo ends a spec early by a panic.
	defer func() {
		cause := recover()
		if !finished && p.stop == nil {
			p.stop = &testbed.Stop{Verdict: reports.Error, Expected: "a scenario that runs to its end", Actual: fmt.Sprint("panic: ", cause)}
		}
		if ctx.Err() != nil && !finished {
			p.stop = &testbed.Stop{Verdict: reports.NotRun, Actual: "the run was interrupted"}
		}
		result := conclude(s, p, b, config.Frames())
		result.Duration = time.Since(began)
		config.Report(result)
		if cause != nil {
			panic(cause)
		}
		if err := wireFindings(result); err != nil {
			ginkgo.Fail(err.Error())
		}
	}()
	s.body(ctx)
	finished = true
}

func wireFindings(r Result) (err error) {
	for _, o := range r.Observations {
		if o.Verdict != reports.Pass {
			err = errors.Join(err, fmt.Errorf("%s %s: expected %s; actual %s", o.Verdict, o.Requirement.ID, o.Expected, o.Actual))
		}
	}
	return err
}

// conclude joins what the scenario asserted with what the judge saw.
func conclude(s *Scenario, p *progress, b *testbed.Bed, framesBefore int64) Result {
	evidence, err := b.Close(framesBefore)
	if err != nil {
		p.stop = &testbed.Stop{Verdict: reports.Error, Expected: "a recording that can be read back", Actual: err.Error()}
	}
	var crash *sut.Crash
	if evidence.Ending != nil && !errors.As(evidence.Ending, &crash) { // what a broken adapter shows is no evidence
		p.stop = &testbed.Stop{Verdict: reports.Error, Expected: "an adapter that keeps to its protocol", Actual: evidence.Ending.Error()}
		evidence.Observations = nil
	}
	// What the recording cannot show of a header, the scenarios about it find out for themselves.
	evidence.Observations = slices.DeleteFunc(evidence.Observations, reports.Observation.AwaitsCapture)
	result := Result{Log: evidence.Log, Scenario: s, Observations: evidence.Observations, Recording: evidence.Recording, Stats: evidence.Stats, Fanout: evidence.Fanout}
	stop := cmp.Or(p.stop, &testbed.Stop{Verdict: reports.Pass})
	switch {
	case stop.Expected == testbed.Unreachable:
		return Result{Scenario: s, Unreachable: stop.Actual, Log: evidence.Log}
	case crash != nil && (stop.Verdict == reports.Pass || stop.Verdict == reports.NotRun):
		stop = &testbed.Stop{Verdict: reports.Inconclusive, Expected: "a product that keeps running", Actual: crash.Reason}
	case crash != nil:
		stop.Actual += "; " + crash.Reason
	case stop.Verdict == reports.NotRun:
		result.Skipped, result.Skip = stop.Actual, cmp.Or(stop.Skip, reports.SkipOmitted)
	case stop.Expected == testbed.SetUp:
		result.NotSetUp = stop.Actual
	}
	if stop.Verdict == reports.Fail && b.Assumed() != "" {
		stop.Expected += ", " + b.Assumed()
	}
	for _, r := range slices.Concat(s.Covers, s.Exercises) {
		asserted := slices.Contains(s.Covers, r)
		o := reports.Observation{Requirement: r, Scope: s.Scope, Verdict: stop.Verdict, Expected: stop.Expected, Actual: stop.Actual}
		switch {
		case slices.Contains(p.done, r) && stop.Verdict != reports.Error && p.step != r:
			o.Verdict = reports.Pass
		case stop.Verdict == reports.NotRun, stop.Verdict == reports.Pass && !asserted:
			continue
		case (stop.Verdict == reports.Fail || stop.Verdict == reports.Warn) && (!asserted || p.step != nil && p.step != r):
			o.Verdict = reports.Inconclusive
		}
		if o.Verdict == reports.Inconclusive {
			o.Actual += ", so the scenario stopped before its point"
		}
		if n := int64(len(result.Recording)); n > 0 {
			o.Frames = []int64{framesBefore + 1, framesBefore + n}
		}
		result.Observations = append(result.Observations, o)
	}
	for i := range result.Observations {
		result.Observations[i].Scenario = s.ID
	}
	return result
}
