package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/reports/load"
)

// docs/performance.md gives the method and the figures of these.

const (
	benchBody = 300
	// benchData is the user's data that makes an MSRP body of benchBody octets.
	benchData = "68"
)

// benchServer is a program under load, with any children.
type benchServer struct {
	pid  int
	stop func()
}

func startBenchServer(b *testing.B, ready string, argv ...string) benchServer {
	if _, err := exec.LookPath(argv[0]); err != nil && os.Getenv("CI") == "" {
		b.Skip(err)
	}
	ctx, cancel := context.WithCancel(b.Context())
	cmd := process(ctx, argv...)
	log, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		cancel()
		b.Fatal(err)
	}
	s := benchServer{cmd.Process.Pid, func() {
		cancel()
		_ = cmd.Wait()
	}}
	b.Cleanup(s.stop)
	for lines := bufio.NewScanner(log); lines.Scan(); {
		if strings.Contains(lines.Text(), ready) {
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return s
		}
	}
	b.Fatalf("%v ended early", argv)
	return s
}

// procField returns a number from a file of the process in /proc: the one some words after a label, or else after the start.
func procField(pid any, file, label string, after int) float64 {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%v/%s", pid, file))
	words := strings.Fields(string(text))
	at := max(slices.Index(words, label), 0) + after
	if at >= len(words) {
		return 0
	}
	n, _ := strconv.ParseFloat(words[at], 64)
	return n
}

// cpuSeconds are user and system together, in Linux's ticks of a hundredth.
func (s benchServer) cpuSeconds() (sum float64) {
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", s.pid))
	for _, pid := range append(strings.Fields(string(children)), strconv.Itoa(s.pid)) {
		sum += (procField(pid, "stat", "", 13) + procField(pid, "stat", "", 14)) / 100
	}
	return sum
}

func kilobytes(pid int, which string) float64 { return procField(pid, "status", which+":", 1) * 1.024 }

// benchSUT writes a SUT file with one role, and users for it if it is ours.
func benchSUT(b *testing.B, role, keys string, users int) string {
	var text strings.Builder
	fmt.Fprintf(&text, "version: 1\nproduct: {name: bench}\nfeatures: [sds-session, standalone-sds, signalling-sds]\nservice: {max-payload-size-sds-cplane-bytes: 1000}\ntiming: {slack: 60s}\nroles:\n  %s: {%s}\nusers:\n", role, keys)
	for i := range users {
		fmt.Fprintf(&text, "- id: sip:u%d@mcdata.example\n", i)
	}
	path := filepath.Join(b.TempDir(), "sut.yaml")
	if err := os.WriteFile(path, []byte(text.String()), 0o600); err != nil {
		b.Fatal(err)
	}
	return path
}

func benchKamailio(b *testing.B, config, role, session string, workers int) (benchServer, string) {
	b.Setenv("RELAY_PASSWORD", "bench")
	port := freePort()
	s := startBenchServer(b, "now listening", "kamailio", "-f", filepath.Join(examples, "kamailio", config), "-DD", "-E", "-Y", b.TempDir(), "-m", "256",
		"-l", "tcp:127.0.0.1:"+port, "-A", `USE_PATH="localhost:`+port+`"`, "-A", "LEAN", "-A", "WORKERS="+strconv.Itoa(workers))
	return s, benchSUT(b, role, fmt.Sprintf(`adapter: msrp, uri: "msrp://127.0.0.1:%s%s;tcp", username: bench, password: bench`, port, session), 2)
}

func benchRole(b *testing.B, role string, users int) (benchServer, string) {
	keys := `psi: "sip:server@mcdata.example"`
	switch role {
	case "client":
		keys = `user: "sip:u0@mcdata.example"`
	case "collocated":
		role, keys = "controlling", keys+", collocated: true"
	}
	file := benchSUT(b, role, sipKeys(keys), users)
	return startBenchServer(b, "listening", self, "serve", role, "--sut", file), file
}

// benchLoad runs the generator as a process, and demands that nothing is lost. watch, if set, runs beside it.
func benchLoad(b *testing.B, watch func(ctx context.Context, pid int), args ...string) *load.Report {
	var out, errs strings.Builder
	cmd := process(b.Context(), append([]string{self, "load", "--format", "json", "--sample", "0", "--timeout", "60s"}, args...)...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	if err := cmd.Start(); err != nil {
		b.Fatal(err)
	}
	ctx, cancel := context.WithCancel(b.Context())
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		if watch != nil {
			watch(ctx, cmd.Process.Pid)
		}
	}()
	exit := cmd.Wait()
	cancel()
	<-watched
	r, err := load.Read([]byte(out.String()))
	if err != nil {
		b.Fatalf("%v: %v: %s", args, exit, &errs)
	}
	// A busy host may leave the delays in doubt, which are not what is measured here.
	if code := cmd.ProcessState.ExitCode(); code != exitPassed && code != exitInconclusive || r.Totals.Delivered != r.Totals.Expected || r.Totals.Sent != r.Totals.Offered {
		b.Fatalf("%v: %v: %v, %v", args, exit, r.Reasons, r.Errors)
	}
	return r
}

// perCPUSecond offers a rate on four sessions. It returns the messages for each CPU second of the server, and of the generator.
func perCPUSecond(b *testing.B, s benchServer, file string, rate int) (server, generator float64) {
	before := s.cpuSeconds()
	r := benchLoad(b, nil, "--size", benchData, "--sut", file, "--rate", strconv.Itoa(rate), "--duration", "5s", "--clients", "8", "--sessions", "4")
	if r.Totals.Octets != benchBody*r.Totals.Sent {
		b.Fatalf("the bodies have %d octets", r.Totals.Octets/r.Totals.Sent)
	}
	return float64(r.Totals.Delivered) / (s.cpuSeconds() - before), float64(r.Totals.Delivered) / r.Generator.CPUSeconds
}

var benchWorkers, benchRates = []int{1, 2, 4}, []int{10_000, 40_000, 60_000}

// leastRatio is the aim at a rate: the relay's messages for each CPU second, as a multiple of Kamailio's.
var leastRatio = map[int]float64{10_000: 2, 60_000: 4}

// BenchmarkRelayAgainstKamailio gives both the same offered rate. A message passes the participating function twice.
func BenchmarkRelayAgainstKamailio(b *testing.B) {
	for _, rate := range benchRates {
		b.Run(fmt.Sprintf("rate=%d", rate), func(b *testing.B) {
			var theirs, best float64
			for _, workers := range benchWorkers {
				s, file := benchKamailio(b, "relay.cfg", "participating", "", workers)
				if n, _ := perCPUSecond(b, s, file, rate); n > theirs {
					theirs, best = n, float64(workers)
				}
				s.stop()
			}
			s, file := benchRole(b, "participating", 8)
			ours, _ := perCPUSecond(b, s, file, rate)
			b.ReportMetric(2*ours, "relayed/cpu-s")
			b.ReportMetric(theirs, "kamailio/cpu-s")
			b.ReportMetric(best, "kamailio-workers")
			b.ReportMetric(2*ours/theirs, "x-kamailio")
			b.ReportMetric(2*ours/bareTCP(b), "of-bare-tcp")
			if 2*ours/theirs < leastRatio[rate] {
				b.Errorf("%.0f relayed for each CPU second is %.2f times Kamailio's %.0f, where the least is %.0f times", 2*ours, 2*ours/theirs, theirs, leastRatio[rate])
			}
		})
	}
}

func BenchmarkGeneratorAgainstKamailio(b *testing.B) {
	for _, rate := range benchRates {
		b.Run(fmt.Sprintf("rate=%d", rate), func(b *testing.B) {
			var ours, theirs, best float64
			for _, workers := range benchWorkers {
				s, file := benchKamailio(b, "responder.cfg", "client", "/inbox", workers)
				if n, generator := perCPUSecond(b, s, file, rate); n > theirs {
					ours, theirs, best = generator, n, float64(workers)
				}
				s.stop()
			}
			b.ReportMetric(ours, "generated/cpu-s")
			b.ReportMetric(theirs, "kamailio/cpu-s")
			b.ReportMetric(best, "kamailio-workers")
			b.ReportMetric(theirs/ours, "of-kamailio-cpu")
			b.ReportMetric(ours/bareTCP(b), "of-bare-tcp")
		})
	}
}

func ownCPUSeconds() float64 {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

// bareTCP returns messages for each CPU second of both ends, which move the octets of a
// SEND one way and of its 200 the other, 32 to a write, and look at none of them.
func bareTCP(b *testing.B) float64 {
	const send, response, batch, batches = 560, 160, 32, 30_000
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	go func() {
		c, err := listener.Accept()
		for buffer := make([]byte, batch*send); err == nil; {
			if _, err = io.ReadFull(c, buffer); err == nil {
				_, err = c.Write(buffer[:batch*response])
			} else {
				_ = c.Close()
			}
		}
	}()
	c, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		b.Fatal(err)
	}
	defer func() { _ = c.Close() }()
	cpu, began, buffer := ownCPUSeconds(), time.Now(), make([]byte, batch*send)
	for i := 0; i < batches && err == nil; i++ {
		if _, err = c.Write(buffer); err == nil {
			_, err = io.ReadFull(c, buffer[:batch*response])
		}
	}
	if err != nil {
		b.Fatal(err)
	}
	perCPU := batch * batches / (ownCPUSeconds() - cpu)
	b.ReportMetric(batch*batches/time.Since(began).Seconds(), "bare-tcp/s")
	b.ReportMetric(perCPU, "bare-tcp/cpu-s")
	return perCPU
}

// reportSessionSize fails the benchmark unless a session takes less than the aim.
func reportSessionSize(b *testing.B, kB float64, unit string) {
	const aim = 32
	b.ReportMetric(kB, unit)
	if kB >= aim {
		b.Errorf("%.1f %s, where the aim is under %d", kB, unit, aim)
	}
}

// BenchmarkSessions holds 100,000 sessions, or as many as SESSIONS says, among 2,000 clients, and sends on them. Each role is a
// process in turn, and is charged with all that its peak adds to its start. Beside the collocated server the generator is alone in its process.
func BenchmarkSessions(b *testing.B) {
	sessions, err := strconv.Atoi(cmp.Or(os.Getenv("SESSIONS"), "100000"))
	if err != nil {
		b.Fatal(err)
	}
	for _, role := range []string{"collocated", "participating", "controlling", "client"} {
		b.Run(role, func(b *testing.B) {
			s, file := benchRole(b, role, 2000)
			before, generator := kilobytes(s.pid, "VmRSS"), 0.0
			r := benchLoad(b, func(ctx context.Context, pid int) {
				for ticker := time.NewTicker(100 * time.Millisecond); ctx.Err() == nil; <-ticker.C {
					generator = max(generator, kilobytes(pid, "VmHWM"))
				}
			}, "--size", benchData, "--sut", file, "--sessions", strconv.Itoa(sessions), "--rate", "2000", "--duration", "20s")
			if r.Totals.Sessions != int64(sessions) || r.Totals.Errors > 0 {
				b.Fatalf("%d sessions: %v", r.Totals.Sessions, r.Errors)
			}
			reportSessionSize(b, (kilobytes(s.pid, "VmHWM")-before)/float64(sessions), "kB/session")
			if role == "collocated" {
				reportSessionSize(b, generator/float64(sessions), "generator-kB/session")
			}
			b.ReportMetric(float64(r.Totals.Connections), "connections")
			b.ReportMetric(float64(r.Totals.Lost), "lost")
		})
	}
}

// BenchmarkGroup has the same deliveries a second at each size, so a linear cost is a constant one for each.
// It is the cost of all: the generator and both reference servers.
func BenchmarkGroup(b *testing.B) {
	const deliveries = 20_000
	var first float64
	for _, members := range []int{250, 500, 1000} {
		r := benchLoad(b, nil, "--size", benchData, "--group-size", strconv.Itoa(members), "--rate", strconv.Itoa(deliveries/members), "--duration", "5s")
		each := 1e6 * r.Generator.CPUSeconds / float64(r.Totals.Delivered)
		if b.ReportMetric(each, fmt.Sprintf("cpu-µs/delivery@%d", members)); first == 0 {
			first = each
		}
		b.ReportMetric(each/first, "x-cost-at-250")
	}
}

// BenchmarkSoak compares the resident memory of the generator and the reference servers in the
// last quarter of a run with that in the second. The first is left for them to reach their size.
func BenchmarkSoak(b *testing.B) {
	length, err := time.ParseDuration(os.Getenv("SOAK"))
	if err != nil {
		b.Skip("set SOAK=10m")
	}
	var samples []float64
	r := benchLoad(b, func(ctx context.Context, pid int) {
		for ticker := time.NewTicker(length / 200); ctx.Err() == nil; <-ticker.C {
			samples = append(samples, kilobytes(pid, "VmRSS")/1000)
		}
	}, "--profile", filepath.Join(examples, "load", "soak.yaml"), "--duration", length.String())
	median := func(part []float64) float64 { return slices.Sorted(slices.Values(part))[len(part)/2] }
	early, late := median(samples[50:100]), median(samples[150:200])
	b.ReportMetric(float64(r.Totals.Delivered), "delivered")
	b.ReportMetric(early, "MB-early")
	b.ReportMetric(late, "MB-late")
	b.ReportMetric(late/early, "x-early")
}
