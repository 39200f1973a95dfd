package suites

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/testkit"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/reference/faults"
	"github.com/mcdspec/mcdspec/reports"
	"github.com/mcdspec/mcdspec/scenarios"
)

func selection(t *testing.T, selectors ...string) *Selection {
	t.Helper()
	s, err := Select(selectors...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestReferencePassesAndItsCaptureAgrees(t *testing.T) {
	testkit.Slow(t)
	var inClear, underSRTP []string // of which a stranger can count no message
	for _, s := range scenarios.All() {
		if strings.HasPrefix(s.ID, "bearer.srtp") {
			underSRTP = append(underSRTP, s.ID)
		} else {
			inClear = append(inClear, s.ID)
		}
	}
	var capture bytes.Buffer
	report, err := Run(t.Context(), selection(t, inClear...), Options{Capture: &capture})
	rest, restErr := Run(t.Context(), selection(t, underSRTP...), Options{})
	if err != nil || restErr != nil {
		t.Fatal(err, restErr)
	}
	for _, f := range slices.Concat(report.Findings, rest.Findings) {
		t.Error(describe(f))
	}
	for i, r := range report.Requirements {
		for _, role := range r.Roles {
			if r.Testable && r.ByRole[role] != reports.Pass && rest.Requirements[i].ByRole[role] != reports.Pass {
				t.Errorf("%s is %q for the %s", r.ID, r.ByRole[role], role.Name())
			}
		}
	}

	// The same capture as a stranger would check it: in one piece, and with no roles given.
	var ledger reports.Ledger
	summary, err := pcap.Check(t.Context(), []pcap.Input{{Name: "run", Reader: &capture}}, pcap.Options{}, func(o reports.Observation) { ledger.Add(o) })
	if err != nil || summary.Damage != nil || summary.Stats != report.Stats {
		t.Errorf("%v, %v: %+v, but the run counted %+v", err, summary.Damage, summary.Stats, report.Stats)
	}
	for _, f := range ledger.Report(nil).Findings {
		if f.Severity != reports.Inconclusive {
			t.Errorf("%s, frames %v", describe(f), f.Frames)
		}
	}
}

// The whole selftest runs from the built binary; see the Makefile.
func TestSelftestOfOneRequirement(t *testing.T) {
	testkit.Slow(t)
	proofs := Selftest(t.Context(), selection(t, "24.582/6.3.1.3/refuse"), func(int, int, Proof) {})
	for _, name := range []string{"controlling-refuses-with-413", "chunk-size", "store-and-forward,chunk-size", "controlling-refuses-with-413 with store-and-forward"} {
		if !slices.ContainsFunc(proofs, func(p Proof) bool { return p.Name == name }) {
			t.Errorf("%s is not among the proofs", name)
		}
	}
	if len(proofs[0].OnWire) != 1 || proofs[1].Kind != "wire check" {
		t.Errorf("%+v", proofs[:2])
	}
	for _, p := range proofs {
		if len(p.Problems) > 0 {
			t.Errorf("%+v", p)
		}
	}
}

func TestAMissingChecksumShowsWithoutACapture(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs Linux")
	}
	for role, id := range map[catalog.Role]string{
		catalog.Client: "udp-checksum.ipv4@client-orig.ip", catalog.Participating: "udp-checksum.ipv4@tpf-cf.ip", catalog.Controlling: "udp-checksum.ipv4@cf-orig.ip",
	} {
		report, _ := Run(t.Context(), selection(t, id), Options{Fault: faults.Lookup(string(role) + "-no-udp-checksum"), Timeout: time.Second})
		if !report.Failed() || slices.ContainsFunc(report.Findings, func(f reports.Finding) bool { return f.Severity == reports.Fail && f.Role != role }) {
			t.Errorf("%s: %+v", role, report.Findings)
		}
	}
}

// Its silence after a message that is over a limit shows nothing, as it is silent after every message.
func TestAServerThatAcceptsAndDropsEverySIPMessagePassesNoLimit(t *testing.T) {
	for _, role := range []catalog.Role{catalog.Participating, catalog.Controlling} {
		options := Options{Fault: faults.Lookup(string(role) + "-message-dropped"), Timeout: 100 * time.Millisecond}
		report, _ := Run(t.Context(), selection(t, "24.282/11.1/user-permission", "24.282/11.1/group-permission"), options)
		judged := 0
		for _, r := range report.Requirements {
			if verdict := r.ByRole[role]; verdict != "" {
				judged++
				if verdict != reports.Inconclusive {
					t.Errorf("%s is %s for the %s", r.ID, verdict, role.Name())
				}
			}
		}
		if judged != 1 {
			t.Errorf("%d requirements have a verdict for the %s", judged, role.Name())
		}
	}
}

func TestSelftestNoticesAFaultThatBreaksNothing(t *testing.T) {
	claim := catalog.Lookup("24.582/6.3.1.3/refuse")
	harmless := &faults.Fault{Name: "harmless", Role: catalog.Controlling, Breaks: []*catalog.Requirement{claim}}
	if p := proveFault(t.Context(), harmless, nil, harmless.Breaks); len(p.Problems) != 1 || !strings.Contains(p.Problems[0], "is not broken") {
		t.Errorf("%+v", p)
	}
}

func TestAScenarioCannotHideADeadWireCheck(t *testing.T) {
	claim := catalog.Lookup("24.582/6.3.1.3/refuse")
	wire := unprovenWireChecks([]*catalog.Requirement{claim})
	wire["dead"] = pcap.WireCheck{Name: "dead", Source: "dead.go", Requirements: []*catalog.Requirement{claim}}
	if p := wire.prove(t.Context()); fmt.Sprint(p.Problems) != "[no fault makes dead in dead.go fail]" {
		t.Errorf("%+v", p)
	}
}

func TestBrokenPeerEndsItsScenarioAndTheRunGoesOn(t *testing.T) {
	for _, name := range []string{"client-hangs", "client-floods", "client-sends-garbage"} {
		s := selection(t, "send.one-to-one@client-orig.standalone", "responses@client-term.standalone", "respond@cf-orig.standalone")
		report, _ := Run(t.Context(), s, Options{Fault: faults.Lookup(name)})
		i := slices.IndexFunc(report.Scenarios, func(s reports.Scenario) bool { return strings.HasPrefix(s.ID, "respond@") })
		if !report.Failed() || len(report.Scenarios) != 3 || report.Scenarios[i].Verdict != reports.Pass {
			t.Errorf("%s: %+v", name, report.Scenarios)
		}
	}
}

func TestInterruptKeepsWhatWasJudged(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	report, _ := Run(ctx, selection(t), Options{Progress: func(done, _ int, _ reports.Scenario) {
		if done == 3 {
			cancel()
		}
	}})
	if !report.Interrupted || report.Conclusive() || len(report.Scenarios) != 3 || report.Count(reports.Pass) == 0 {
		t.Errorf("%d scenarios, interrupted %v", len(report.Scenarios), report.Interrupted)
	}
}

// Ginkgo has no documented way to be silent, so this pins the one that works.
func TestGinkgoIsSilent(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	stdout, stderr := os.Stdout, os.Stderr
	os.Stdout, os.Stderr = writer, writer
	_, _ = Run(t.Context(), selection(t, "group-size.over.chunked"), Options{Fault: faults.Lookup("controlling-refuses-with-413")})
	os.Stdout, os.Stderr = stdout, stderr
	_ = writer.Close()
	if noise, _ := io.ReadAll(reader); len(noise) > 0 {
		t.Errorf("%s", noise)
	}
}

func TestSelect(t *testing.T) {
	if _, err := Select("6.30"); err == nil || !strings.Contains(err.Error(), `"6.30"`) {
		t.Error(err)
	}
	if _, err := Select("6.3.1.3/topath"); err == nil || !strings.Contains(err.Error(), "6.3.1.3/to-path") {
		t.Error(err)
	}
	for _, s := range selection(t, "6.3").Scenarios() {
		if s.Scope.Role != catalog.Controlling && s.Scope.Role != "" {
			t.Errorf("6.3 selects %s", s.ID)
		}
	}
}
