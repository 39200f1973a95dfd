package traffic

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/mcdspec/mcdspec/reports"
	"github.com/mcdspec/mcdspec/reports/load"
)

const (
	maxTrials = 24
	// precision is how close the rate that holds must come to one that does not.
	precision = 1.05
	// keptPace is the least share of the offered rate that a trial must achieve. Below it
	// a queue is growing, which a short trial would otherwise pass. A steady delay does not count.
	keptPace = 0.95
)

// Search finds the highest rate that holds the thresholds. It doubles or halves the
// plan's, and then closes in. Each trial has roles of its own. The result is the best
// trial's, or the last one's if none held.
func (p *Plan) Search(ctx context.Context, options Options, onTrial func(load.Trial)) (*Result, error) {
	return search(ctx, p.arrivals.peak(), p.arrivals.peak()/p.arrivals.messages(), onTrial, func(rate float64) (*Result, error) {
		return p.at(rate).Run(ctx, options)
	})
}

// search tries no rate under least, at which there is one message.
func search(ctx context.Context, rate, least float64, onTrial func(load.Trial), try func(float64) (*Result, error)) (*Result, error) {
	var best, last *Result
	var ended string
	s, failed := &load.Search{AtLeast: true}, math.Inf(1)
	for len(s.Trials) < maxTrials && rate >= least && rate > s.Rate && failed > s.Rate*precision && ctx.Err() == nil {
		result, err := try(rate)
		if err != nil && last == nil {
			return nil, err
		}
		if errors.Is(err, errHost) { // which is no fault of the product's
			result, err = &Result{Report: &load.Report{Reasons: []string{err.Error()}, Generator: load.Generator{Bottleneck: true}}}, nil
		} else if err == nil {
			last = result
		}
		if err != nil {
			ended = fmt.Sprintf("The search ended early, as the trial at %g/s could not begin: %v", rate, err)
			break
		}
		if result.Interrupted {
			break
		}
		trial := load.Trial{Rate: rate, Achieved: result.Rate.Achieved, P99: float64(result.Latency.Delivery.Percentile(99).Microseconds()) / 1000}
		trial.Reason = strings.Join(result.Reasons, "; ")
		if result.Verdict == reports.Pass && (result.Finished-result.usual.Seconds())*keptPace > result.Seconds {
			trial.Reason = "deliveries fell behind the offered rate"
		}
		if trial.Held = trial.Reason == ""; trial.Held {
			best, s.Rate = result, rate
		} else {
			failed, s.AtLeast = rate, result.Generator.Bottleneck
		}
		s.Trials = append(s.Trials, trial)
		onTrial(trial)
		if rate = min(2*s.Rate, maxRate); !math.IsInf(failed, 1) {
			rate = (s.Rate + failed) / 2
		}
		if rate >= 100 {
			rate = math.Round(rate)
		}
	}
	if last == nil {
		return nil, errInterrupted
	}
	result := cmp.Or(best, last)
	if result.Search, result.Interrupted = s, ctx.Err() != nil || ended != ""; ended != "" {
		result.Notes = append(result.Notes, ended)
	}
	result.Conclude()
	return result, nil
}
