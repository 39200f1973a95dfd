package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcdspec/mcdspec/reports"
)

func TestAScenariosOwnFindingHasItsLadderAndTheRolesMessage(t *testing.T) {
	t.Parallel()
	_, stdout, _ := separately(t, "run", "date-and-sender", "--fault", "client-local-time", "--out", t.TempDir(), "--format", "json")
	f := decodeReport(t, stdout).Findings[0]
	if f.Evidence == nil || f.Evidence.Message == nil || !strings.Contains(fmt.Sprint(f.Evidence.Message.Fields), "Date and time") {
		t.Fatalf("%+v", f)
	}
	// No one frame is to blame, and those of the next scenario do not belong.
	if ladder := f.Evidence.Ladder; ladder[0].Label != "INVITE" || slices.ContainsFunc(ladder, func(r reports.Rung) bool { return r.Offending || r.Frame > f.Frames[1] }) {
		t.Errorf("%+v", ladder)
	}
}
