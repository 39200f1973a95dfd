package suites

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/reference"
	"github.com/mcdspec/mcdspec/reference/faults"
	"github.com/mcdspec/mcdspec/reports"
	"github.com/mcdspec/mcdspec/scenarios/replay"
)

// Replay plays a plan at the product or the reference, and judges the live role by what is
// recorded. Ending ctx gives the report so far. An error comes with the report, as for Run.
func Replay(ctx context.Context, plan *replay.Plan, options Options, progress func(done, of int)) (*reports.Report, error) {
	r := newRun(options)
	if options.Capture != nil {
		r.writer, r.err = pcap.NewWriter(options.Capture)
	}
	var log []byte
	config := replay.Config{
		Start: faults.Apply(reference.Start, r.Fault, r.Variation), Patience: cmp.Or(r.Timeout, defaultPatience), Progress: progress,
		Report: func(e replay.Evidence) {
			for _, o := range e.Observations {
				if r.admit(&o) {
					r.ledger.Add(o)
				}
			}
			r.stats.Packets += e.Stats.Packets
			r.stats.SIPMessages += e.Stats.SIPMessages
			r.stats.MSRPMessages += e.Stats.MSRPMessages
			if log = append(log, e.Log...); r.writer != nil && r.err == nil {
				r.err = r.writer.Write(e.Recording)
			}
		},
	}
	if r.Variation != nil {
		config.Style = r.Variation.Style
	}
	if p := r.Product; p != nil {
		config.Start = p.Starter(config.Start)
	}
	result, err := plan.Play(ctx, config)

	report := r.ledger.Report(nil)
	NameFaults(report)
	report.Subject, report.Stats, report.Replay, report.Interrupted = "reference", r.stats, result, ctx.Err() != nil || err != nil
	r.complete(report)
	if r.Fault != nil {
		report.Fault = r.Fault.Name
	}
	if r.Variation != nil {
		report.Variation = r.Variation.Name
	}
	if len(log) > 0 && r.Log != nil {
		name, logErr := r.Log("replay", log)
		r.err, report.Notes = cmp.Or(r.err, logErr), append(report.Notes, fmt.Sprintf("What the product said, and its SIP, is in %s.", name))
	}
	return report, errors.Join(r.err, err)
}
