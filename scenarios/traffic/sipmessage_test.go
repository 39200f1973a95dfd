package traffic

import (
	"slices"
	"strings"
	"testing"

	"github.com/mcdspec/mcdspec/reference"
	"github.com/mcdspec/mcdspec/reference/faults"
	"github.com/mcdspec/mcdspec/reports"
	"github.com/mcdspec/mcdspec/reports/load"
	"github.com/mcdspec/mcdspec/sut"
)

func TestShortDataBySIPMessageIsDeliveredAndConfirmed(t *testing.T) {
	const mix = `
clients: 8
timeout: 60s
arrivals: [{rate: 60, duration: 500ms}]
mix:
  - {service: signalling-sds, size: 1-20000, disposition: delivery}
  - {service: signalling-sds, group-size: 4, disposition: read}
  - {service: standalone-sds, disposition: delivery}
`
	aggregating := faults.Variations()[slices.IndexFunc(faults.Variations(), func(v *faults.Variation) bool { return v.Name == "aggregated-notifications" })]
	for name, c := range map[string]struct {
		more      string
		variation *faults.Variation
	}{"clear": {}, "protected": {more: "protection: true\n"}, "aggregated": {variation: aggregating}} {
		t.Run(name, func(t *testing.T) {
			r := play(t.Context(), t, mix+c.more, Options{Start: faults.Apply(reference.Start, nil, c.variation)})
			if !passes(r) || r.Totals.Completed != 30 || len(r.Wire.Findings) > 0 || !slices.Contains(r.Wire.Passed, "24.282/9.2.2.4.1/forward") {
				t.Fatal(textOf(r))
			}
			for i, f := range r.Flows {
				if got := f.Totals; got.Sent == 0 || got.Delivered != got.Sent*[]int64{1, 3, 1}[i] || got.Notified != got.Delivered {
					t.Errorf("%s: %+v", f.Name, got)
				}
			}
		})
	}
}

func TestWhatAServerDoesToASIPMessageIsCounted(t *testing.T) {
	const profile = "clients: 2\nsample: 0\ntimeout: 5s\narrivals: [{rate: 50, duration: 200ms}]\nmix: [{service: signalling-sds}]"
	withFault := func(name string) sut.Starter { return faults.Apply(reference.Start, faults.Lookup(name), nil) }
	withLimit := func(s sut.Setup) (sut.Instance, error) {
		s.Provision.MaxSignallingPayload = 1
		return reference.Start(s)
	}
	for name, c := range map[string]struct {
		start sut.Starter
		holds func(*load.Report) bool
	}{
		"dropped":   {withFault("controlling-message-dropped"), func(r *load.Report) bool { return r.Totals.Lost == 10 && r.Totals.Errors == 0 }},
		"corrupted": {withFault("controlling-message-corrupted"), func(r *load.Report) bool { return r.Totals.Corrupt == 10 && r.Totals.Lost == 0 }},
		"doubled":   {withFault("controlling-message-doubled"), func(r *load.Report) bool { return r.Totals.Doubled > 0 && r.Totals.Delivered == 10 }},
		"refused": {withLimit, func(r *load.Report) bool {
			return r.Totals.Refused == 10 && r.Totals.Lost == 0 && strings.Contains(textOf(r), "refused with SIP 403")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if r := play(t.Context(), t, profile, Options{Start: c.start}); r.Verdict == reports.Pass || !c.holds(r) {
				t.Error(textOf(r))
			}
		})
	}
}

func TestASIPMessageNeedsNoDescriptorAndNoPort(t *testing.T) {
	p := planOf(t, "arrivals: [{rate: 100000, duration: 10s}]\nmix: [{service: signalling-sds}]", sut.Reference(), Shard{Of: 1})
	got := p.needs()
	if got != (needs{files: 100, filesPerEnd: 2}) {
		t.Errorf("%+v", got)
	}
}
