package main

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/testkit"
	"github.com/mcdspec/mcdspec/reports"
)

const (
	noIPv6    = "features: [standalone-sds, sds-session, signalling-sds, fd, ip-connectivity, pre-established, off-network, mbms, mbs, security, tls, cema]"
	serverPSI = `psi: "sip:server@mcdata.example"`
)

// incarnation is one way to run a role. Behind sip it has one user and one style for a whole
// run, where a role in process is started anew for each scenario; so it takes a few runs to
// meet every condition.
type incarnation struct {
	user, keys, features string
	// protected gives a server keys of its own.
	protected        bool
	flags, selectors []string
}

var collocated = incarnation{keys: ", collocated: true", selectors: []string{"collocated", "message.collocated"}}

var collocatedDuties = []string{"24.582/6.2.1.4.3/user-size", "24.582/6.2.1.4.3/refuse", "24.282/9.2.2.3.1/collocated"}

var protected = incarnation{keys: ", authorise: true", protected: true, selectors: []string{"10", "message.protect"}}

var incarnations = map[string][]incarnation{
	"exec/client":        {{}},
	"exec/participating": {{}},
	"exec/controlling":   {{}, collocated},
	"sip/client": {
		{user: "alice"}, {user: "dave", selectors: []string{"6.1.2", "off-network.permission", "24.282/11.1"}}, {user: "erin", selectors: []string{"6.1.2.4", "6.1.2.1", "7.1.1", "24.282/11.1"}},
		{user: "alice", flags: []string{"--variation", "one-chunk"}, selectors: []string{"interrupt"}},
		{user: "alice", features: "features: [off-network, ipv6]", selectors: []string{"off-network.receive.ipv6"}},
	},
	"sip/participating": {{}, {flags: []string{"--variation", "anchoring-active"}, selectors: []string{"rfc6714"}}, protected},
	"sip/controlling":   {{}, collocated, {protected: true, selectors: protected.selectors}},
}

// serve returns a SUT file for a reference role in another process, which it starts if the adapter does not.
func (i incarnation) serve(t *testing.T, adapter string, role catalog.Role) string {
	t.Helper()
	args := append([]string{string(role)}, i.flags...)
	switch {
	case adapter == "exec":
		return sutFile(t, string(role), execKeys(args...)+i.keys)
	case role == catalog.Client:
		upper := fmt.Sprintf("command: [%q, serve, --exec, --sut, sut.yaml, %s]", self, strings.Join(args, ", "))
		return sutFile(t, "client", sipKeys(`user: "sip:`+i.user+`@mcdata.example", `+upper+i.keys), cmp.Or(i.features, noIPv6))
	}
	more := noIPv6
	if i.protected {
		more += "\n" + securityKeys()
	}
	file := sutFile(t, string(role), sipKeys(serverPSI+i.keys), more)
	serve(t, append(args, "--sut", file)...)
	return file
}

func TestAServedRoleGetsTheSameVerdictsAsInProcess(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	for _, adapter := range []string{"exec", "sip"} {
		for _, role := range catalog.Roles() {
			t.Run(adapter+"/"+string(role), func(t *testing.T) {
				t.Parallel()
				var passed []string
				for _, run := range incarnations[adapter+"/"+string(role)] {
					report := runProduct(t, exitPassed, run.serve(t, adapter, role), run.selectors...)
					if passed = append(passed, withVerdict(report, reports.Pass)...); len(report.Findings) > 0 {
						t.Errorf("%+v", report.Findings[0])
					}
				}
				for _, r := range catalog.All() { // in process, each passes for each of its roles; AUTH is for the msrp adapter
					want := r.Testable() && slices.Contains(r.Roles, role) || role == catalog.Controlling && slices.Contains(collocatedDuties, r.ID)
					// The exec protocol has no header fields, and no response to a notification.
					want = want && (adapter != "exec" || !r.InSIPHeader && r.ID != "24.282/12.2.3/refuse")
					if got := slices.Contains(passed, r.ID); want != got && r.Features != catalog.RelayAuth {
						t.Errorf("%s: passed in process: %t; served: %t", r.ID, want, got)
					}
				}
			})
		}
	}
}

func TestAFaultInAServedRoleFailsTheSameRequirement(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		role               catalog.Role
		fault, requirement string
	}{
		{catalog.Client, "client-to-path", "24.582/6.1.1.2.4/to-path"},
		{catalog.Participating, "participating-ignores-user-size", "24.582/6.2.1.4.3/user-size"},
		{catalog.Controlling, "controlling-to-path", "24.582/6.3.1.3/to-path"},
		{catalog.Client, "client-file-type", "24.582/7.1.2.1/content-type"},
		{catalog.Client, "client-bearer-no-unmap", "24.582/6.6/client-control-unmap"},
		{catalog.Participating, "participating-bearer-every-copy", "24.582/7.4.3.3/duplicate"},
		{catalog.Client, "client-off-network-ttl", "24.282/9.3.1.2/ttl"},
		{catalog.Participating, "participating-gre-key", "24.582/13.4/no-key"},
	} {
		for _, adapter := range []string{"exec", "sip"} {
			t.Run(adapter+"/"+c.fault, func(t *testing.T) {
				t.Parallel()
				_, stdout, _ := separately(t, "run", c.requirement, "--fault", c.fault, "--format", "json")
				want := withVerdict(decodeReport(t, stdout), reports.Fail)
				file := incarnation{user: "alice", flags: []string{"--fault", c.fault}}.serve(t, adapter, c.role)
				report := runProduct(t, exitFailed, file, c.requirement, "--timeout", "2s")
				if got := withVerdict(report, reports.Fail); !slices.Equal(got, want) || !slices.Contains(got, c.requirement) {
					t.Errorf("%v failed; in process, %v", got, want)
				}
			})
		}
	}
}

func TestAllThreeRolesAtOnce(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	file := sutFile(t, "client", execKeys("client"), "  participating: {"+execKeys("participating")+"}", "  controlling: {"+execKeys("controlling")+"}")
	report := runProduct(t, exitPassed, file, "end-to-end.session.group.relaying", "end-to-end.standalone.one-to-one.anchoring",
		"end-to-end.file.group.relaying", "end-to-end.pre-established.relaying", "end-to-end.ip.relayed")
	if len(report.Product.Roles) != 3 || len(report.Scenarios) != 5 || slices.ContainsFunc(report.Scenarios, func(s reports.Scenario) bool { return s.Verdict != reports.Pass }) {
		t.Errorf("%+v, %+v", report.Product, report.Scenarios)
	}
}

func TestReleaseAndFeaturesDecideWhatApplies(t *testing.T) {
	t.Parallel()
	const sender = "24.582/6.1.1.2.2/sender-id"
	for release, want := range map[string]struct {
		code         int
		mbms, sender reports.Verdict
	}{"14": {exitPassed, reports.NotApplicable, reports.Warn}, "19": {exitFailed, reports.Pass, reports.Fail}} {
		file := sutFile(t, "client", execKeys("client", "--fault", "client-no-sender-id"), "release: "+release, "features: [standalone-sds, fd, mbms]")
		for _, r := range runProduct(t, want.code, file, sender, "6.1.1.2.2/date-time", "6.1.2", "6.5", "7.4.2.2/map").Requirements {
			switch {
			case r.ID == sender && r.Verdict != want.sender,
				r.ID == "24.582/7.4.2.2/map" && r.Verdict != want.mbms,
				strings.HasPrefix(r.ID, "24.582/6.5.") && r.Verdict != reports.NotApplicable,
				strings.HasPrefix(r.ID, "24.582/6.1.2.4") && r.Verdict != reports.NotApplicable,
				strings.HasPrefix(r.ID, "24.582/6.3") && r.Verdict != reports.NotApplicable:
				t.Errorf("in Release %s, %s is %s", release, r.ID, r.Verdict)
			}
		}
	}
}

func TestTheFileOfInitWorksAsItStands(t *testing.T) {
	t.Parallel()
	for _, role := range catalog.Roles() {
		file := filepath.Join(t.TempDir(), "sut.yaml")
		separately(t, "init", file, "--role", string(role))
		if code, stdout, stderr := separately(t, "doctor", file); code != exitPassed || strings.Count(stdout, "\n") != strings.Count(stdout, "ok  ") || !strings.Contains(stdout, "group standalone SDS") {
			t.Errorf("%s: exit %d\n%s%s", role, code, stdout, stderr)
		}
		runProduct(t, exitPassed, file, "8/connection")
		if code, _, stderr := separately(t, "init", file); code != exitUsage || !strings.Contains(stderr, "exists") {
			t.Errorf("over a file: exit %d, %s", code, stderr)
		}
	}
}

func TestCheckJudgesOnlyTheDeclaredProduct(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	separately(t, "run", "6.3.1.3/group-size", "--fault", "controlling-ignores-group-size", "--out", out)
	for role, want := range map[string]reports.Verdict{"controlling": reports.Fail, "client": reports.NotApplicable} {
		_, stdout, _ := separately(t, "check", filepath.Join(out, captureName), "--sut", sutFile(t, role, execKeys(role)), "--format", "json")
		if !slices.Contains(withVerdict(decodeReport(t, stdout), want), "24.582/6.3.1.3/group-size") {
			t.Errorf("for a %s it is not %s", role, want)
		}
	}
}

func TestNothingPassesWithoutItsCondition(t *testing.T) {
	t.Parallel()
	// Nobody can make this client send, so all that it does is answer.
	file := sutFile(t, "client", sipKeys(`user: "sip:alice@mcdata.example"`), noIPv6)
	serve(t, "client", "--sut", file)
	for _, id := range withVerdict(runProduct(t, exitPassed, file, "6.1.2"), reports.Pass) {
		if strings.HasPrefix(id, "24.582/6.1.2.4/") {
			t.Errorf("%s passed", id)
		}
	}
	runProduct(t, exitInconclusive, file, "6.3")
}

func TestAClientThatNamesAnotherUserStaysItselfTowardsAProduct(t *testing.T) {
	t.Parallel()
	file := incarnations["sip/participating"][0].serve(t, "sip", catalog.Participating)
	report := runProduct(t, exitPassed, file, "message.calling-user.forged@opf-client.message")
	if len(report.Findings) > 0 || len(report.Scenarios) != 1 || report.Scenarios[0].Reason != "" {
		t.Errorf("%+v\n%+v", report.Findings, report.Scenarios)
	}
}
