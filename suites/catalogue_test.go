package suites

import (
	"slices"
	"testing"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/reference/faults"
	"github.com/mcdspec/mcdspec/scenarios"
)

// That each is judged in a run is held by TestReferencePassesAndItsCaptureAgrees, and that each fault is caught by selftest.
func TestEveryTestableRequirementHasAScenarioAndAFaultForEachRole(t *testing.T) {
	for _, r := range catalog.All() {
		if played := len(selection(t, r.ID).scenarios) > 0; played != r.Testable() {
			t.Errorf("%s: testable %t, has a scenario %t", r.ID, r.Testable(), played)
		}
		for _, role := range r.Roles {
			if broken := slices.ContainsFunc(faultsOf()[r], func(f *faults.Fault) bool { return f.Role == role }); broken != r.Testable() {
				t.Errorf("%s: testable %t, has a fault of the %s %t", r.ID, r.Testable(), role.Name(), broken)
			}
		}
	}
}

func TestUnderFivePercentAreUntestable(t *testing.T) {
	untestable := slices.DeleteFunc(slices.Clone(catalog.All()), (*catalog.Requirement).Testable)
	if len(untestable)*20 >= len(catalog.All()) {
		t.Errorf("%d of %d are untestable", len(untestable), len(catalog.All()))
	}
}

func TestFaultsHaveNamesOfTheirOwn(t *testing.T) {
	for _, f := range faults.All() {
		if faults.Lookup(f.Name) != f {
			t.Errorf("two faults are named %s", f.Name)
		}
	}
}

func TestOfficialPurposesNameScenariosOfAClient(t *testing.T) {
	for _, c := range catalog.OfficialCases() {
		for i, p := range c.Purposes {
			if len(p.Scenarios) == 0 {
				t.Errorf("%s, purpose %d, has no scenario", c.Number, i+1)
			}
			for _, id := range p.Scenarios {
				if !slices.ContainsFunc(scenarios.All(), func(s *scenarios.Scenario) bool {
					return s.ID == id && (s.Scope.Role == catalog.Client || s.Scope.Role == "")
				}) {
					t.Errorf("%s, purpose %d: a client has no scenario %s", c.Number, i+1, id)
				}
			}
		}
	}
}
