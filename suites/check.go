package suites

import (
	"context"
	"maps"
	"slices"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/reports"
	"github.com/mcdspec/mcdspec/scenarios"
	"github.com/mcdspec/mcdspec/sut"
)

// Check judges captures for what a declaration makes applicable. It also returns
// an error for each capture that could not be read to its end.
func Check(ctx context.Context, inputs []pcap.Input, options pcap.Options, declaration *sut.Declaration) (*reports.Report, []error, error) {
	return Follow(ctx, inputs, options, declaration, func(reports.Observation) {})
}

// Follow is Check, and also tells of each observation as it is made.
func Follow(ctx context.Context, inputs []pcap.Input, options pcap.Options, declaration *sut.Declaration, tell func(reports.Observation)) (*reports.Report, []error, error) {
	var ledger reports.Ledger
	d := declared{declaration}
	if !d.isReference() {
		options = WithKeys(options, declaration)
	}
	summary, err := pcap.Check(ctx, inputs, options, func(o reports.Observation) {
		if (d.isReference() || o.Scope.Role != "") && d.admit(&o) {
			o.Verdict = ledger.Add(o)
			tell(o)
		}
	})
	if err != nil {
		return nil, nil, err
	}
	report := ledger.Report(nil)
	NameFaults(report)
	d.complete(report)
	report.Subject, report.Interrupted = "capture", ctx.Err() != nil
	report.Stats, report.Nodes, report.Notes = summary.Stats, summary.Nodes, append(summary.Notes, report.Notes...)
	report.Incident = summary.Incident
	return report, summary.Damage, nil
}

// WithKeys adds a product's keys to the options for a capture, and whether it may broadcast.
func WithKeys(options pcap.Options, d *sut.Declaration) pcap.Options {
	options.Broadcasts, options.Keys, options.Security = d.Features&catalog.Broadcast != 0, d.Broadcast.Keys, protect.Material{Keys: d.Keys, KMS: d.Security.KMS}
	return options
}

// Limits returns a product's limits for pcap.Options, wherever first has none.
func Limits(d *sut.Declaration, first func(name, user, group string) (int, bool)) func(name, user, group string) (int, bool) {
	return func(name, user, group string) (int, bool) {
		if octets, known := first(name, user, group); known {
			return octets, true
		}
		if name == pcap.LimitSignalling && d.External[catalog.Client].Provisioned { // each scenario gives such a client its own
			return 0, false
		}
		return scenarios.Limit(d.Provision, name, d.Provision.IDOf(user), group)
	}
}

// Members returns the members of a product's groups, for pcap.Options.
func Members(d *sut.Declaration) func(group string) []pcap.Member {
	byGroup := map[string][]pcap.Member{}
	for id, group := range d.Provision.Groups {
		key := sipua.IdentityKey(id)
		for _, user := range slices.Sorted(maps.Keys(group.Members)) {
			byGroup[key] = append(byGroup[key], pcap.Member{ID: user, Public: d.Provision.PublicOf(user)})
		}
	}
	return func(group string) []pcap.Member { return byGroup[sipua.IdentityKey(group)] }
}

// Gaps names what a product's provisioning lacks for every scenario of its roles to run.
func Gaps(d *sut.Declaration) []string { return scenarios.Gaps(d) }
