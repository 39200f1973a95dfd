package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/reports"
	"github.com/mcdspec/mcdspec/scenarios"
)

var examples, _ = filepath.Abs("../../examples")

// example copies one of our examples with other ports in it.
func example(t *testing.T, name string, replacements ...string) string {
	text, err := os.ReadFile(filepath.Join(examples, name))
	if err != nil {
		t.Fatal(err)
	}
	return save(t, filepath.Join(t.TempDir(), filepath.Base(name)), strings.NewReplacer(replacements...).Replace(string(text)))
}

func kamailio(t *testing.T, config, port string, defines ...string) {
	argv := []string{peer(t, "kamailio"), "-f", filepath.Join(examples, "kamailio", config), "-DD", "-E", "-Y", t.TempDir(), "-l", "tcp:127.0.0.1:" + port}
	for _, define := range defines {
		argv = append(argv, "-A", define)
	}
	daemon(t, "now listening", argv...)
}

func wantVerdicts(t *testing.T, report *reports.Report, failed, passed string) {
	t.Helper()
	if got := withVerdict(report, reports.Fail); !slices.Equal(slices.Sorted(slices.Values(got)), strings.Fields(failed)) {
		t.Errorf("these failed: %v\n%+v", got, report.Findings)
	}
	for _, id := range strings.Fields(passed) {
		if !slices.Contains(withVerdict(report, reports.Pass), id) {
			t.Errorf("%s did not pass", id)
		}
	}
}

func TestInteropKamailioAsARelay(t *testing.T) {
	const password = "open-sesame-1234"
	t.Setenv("RELAY_PASSWORD", password)
	port, out := freePort(), t.TempDir()
	kamailio(t, "relay.cfg", port, `USE_PATH="localhost:`+port+`"`)

	report := runProduct(t, exitFailed, example(t, "kamailio/relay.yaml", "2855", port), "--out", out)

	// examples/kamailio/README.md explains each.
	wantVerdicts(t, report,
		"rfc4975/7.1.1/any-chunk-size rfc4975/7.2/respond rfc4975/9/headers rfc4976/6.3/random-uri rfc4976/6.4.1/forward rfc4976/6.4.1/timeout rfc4976/6.4.3/report-error rfc4976/9.1/authentication-info",
		"rfc4976/5.1/challenge rfc4976/4.2/use-path rfc4976/6.3/invalid-uri rfc4975/7.2/transaction")
	if i := slices.IndexFunc(report.Scenarios, func(s reports.Scenario) bool { return s.ID == "relay-sds@relay" }); i < 0 || report.Scenarios[i].Reason != "" || report.Count(reports.Inconclusive) > 0 {
		t.Errorf("short data did not pass through: %+v", report.Scenarios)
	}
	wantNoSecret(t, out, password)

	t.Setenv("RELAY_PASSWORD", "wrong")
	if wrong := runProduct(t, exitInconclusive, example(t, "kamailio/relay.yaml", "2855", port), "relay-forward"); !strings.Contains(fmt.Sprint(wrong.Findings), "401") {
		t.Errorf("with a wrong password: %+v", wrong.Findings)
	}
}

func TestInteropKamailioAsAResponder(t *testing.T) {
	t.Parallel()
	port := freePort()
	kamailio(t, "responder.cfg", port)

	report := runProduct(t, exitFailed, example(t, "kamailio/responder.yaml", "2855", port))

	wantVerdicts(t, report, "rfc4975/7.1.3/success-report", "rfc4975/7.2/respond")
}

func TestInteropKamailioAsAProxyBetweenOurRoles(t *testing.T) {
	t.Parallel()
	proxy, server, harness := freePort(), freePort(), freePort()
	kamailio(t, "proxy.cfg", proxy, `SERVER="sip:127.0.0.1:`+server+`;transport=tcp"`, `HARNESS="sip:127.0.0.1:`+harness+`;transport=tcp"`)
	file := example(t, "kamailio/proxy.yaml", "5060", proxy, "5062", server, "5070", harness)
	serve(t, "controlling", "--sut", file)
	out := t.TempDir()

	report := runProduct(t, exitPassed, file, "6.3", "8", "--out", out, "--timeout", "20s")

	wantVerdicts(t, report, "", "24.582/6.3.1.3/forward 24.582/8/connection")
	log, _ := os.ReadFile(filepath.Join(out, report.Scenarios[len(report.Scenarios)-1].Log))
	if text := string(log); !strings.Contains(text, "to 127.0.0.1:"+proxy+": INVITE") || strings.Contains(text, "to 127.0.0.1:"+server) {
		t.Errorf("SIP went round the proxy:\n%s", log)
	}
}

func TestInteropSIPpCallsAServedRole(t *testing.T) {
	t.Parallel()
	sipp, server, bob := peer(t, "sipp"), "127.0.0.1:"+freePort(), "127.0.0.1:"+freePort()
	serve(t, "controlling", "--collocated", "--listen", server, "--next-hop", bob)
	stop := serve(t, "client", "--user", "sip:bob@mcdata.example", "--listen", bob, "--next-hop", server, "--log-format", "json")
	playOverUDPAndTCP(t, sipp, server, "sds-session.xml", "2")
	if log := stop(); strings.Count(log, `"kind":"opened","sender":"sip:alice@mcdata.example"`) != 4 || !strings.Contains(log, `"msg":"stopped"`) {
		t.Error(log)
	}
}

func playOverUDPAndTCP(t *testing.T, sipp, server, scenario, calls string) {
	t.Helper()
	for _, transport := range []string{"u1", "t1"} {
		cmd := process(t.Context(), sipp, server, "-sf", filepath.Join(examples, "sipp", scenario), "-t", transport, "-m", calls,
			"-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-p", freePort(), "-nostdin", "-timeout", "60s", "-timeout_error")
		cmd.Dir = t.TempDir()
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", transport, err, output)
		}
	}
}

func TestInteropSIPpSendsShortDataInASIPMessage(t *testing.T) {
	t.Parallel()
	const shown = `"kind":"rendered","sender":"sip:alice@mcdata.example","message":"22222222-2222-4222-8222-222222222222","payloads":1`
	sipp, server, bob := peer(t, "sipp"), "127.0.0.1:"+freePort(), "127.0.0.1:"+freePort()
	serve(t, "controlling", "--collocated", "--listen", server, "--next-hop", bob)
	rendered := make(chan struct{}, 10)
	see := func(line string) {
		if strings.Contains(line, shown) {
			rendered <- struct{}{}
		}
	}
	stop := watchedDaemon(t, "listening", see, self, "serve", "client", "--user", "sip:bob@mcdata.example", "--listen", bob, "--next-hop", server, "--log-format", "json")

	playOverUDPAndTCP(t, sipp, server, "sds-message.xml", "1")

	for range 2 {
		select {
		case <-rendered:
		case <-time.After(time.Minute):
			t.Fatal(stop())
		}
	}
}

func TestInteropThePythonClient(t *testing.T) {
	t.Parallel()
	unit := process(t.Context(), peer(t, "python3"), "-B", "-m", "unittest")
	unit.Dir = filepath.Join(examples, "python-client")
	if output, err := unit.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}

	// That no more chunks come in a session that stays open takes a whole wait to show, so those waits overlap.
	shards := [][]string{nil}
	for _, s := range scenarios.All() {
		if strings.HasSuffix(s.ID, ".session") && (strings.Contains(s.ID, "error-abort@") || strings.HasPrefix(s.ID, "stop@")) {
			shards = append(shards, []string{s.ID})
		} else {
			shards[0] = append(shards[0], s.ID)
		}
	}
	passed := make([][]string, len(shards))
	var runs sync.WaitGroup
	for i, shard := range shards {
		runs.Go(func() {
			t.Run(shard[0], func(t *testing.T) {
				file := filepath.Join(examples, "python-client", "sut.yaml")
				passed[i] = withVerdict(runProduct(t, exitPassed, file, append(shard, "--strict", "--timeout", "20s")...), reports.Pass)
			})
		})
	}
	runs.Wait()

	for _, r := range catalog.Select("6.1") {
		if !slices.Contains(slices.Concat(passed...), r.ID) {
			t.Errorf("%s did not pass", r.ID)
		}
	}
}
