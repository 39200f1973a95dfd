package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/reports/load"
)

// docs/performance.md gives the method and the figures of these.

func cpuSecondsOf(cmd *exec.Cmd) float64 {
	return (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds()
}

// holdTo reports a figure, and fails the benchmark if that is above its aim.
func holdTo(b *testing.B, figure float64, unit string, most float64) {
	b.Helper()
	b.ReportMetric(figure, unit)
	if figure > most {
		b.Errorf("%.2f %s, where the aim is at most %.2f", figure, unit, most)
	}
}

// awaitSIPpListening looks at the kernel's table of sockets, because SIPp gives no sign and cannot connect a second time.
func awaitSIPpListening(b *testing.B, port string) {
	number, _ := strconv.Atoi(port)
	listening := fmt.Sprintf(":%04X 00000000:0000 0A", number)
	ticker := time.NewTicker(10 * time.Millisecond)
	defer ticker.Stop()
	for range 3000 {
		table, _ := os.ReadFile("/proc/net/tcp")
		if strings.Contains(string(table), listening) {
			return
		}
		<-ticker.C
	}
	b.Fatalf("SIPp does not listen at port %s", port)
}

// sippPerCall returns the CPU milliseconds of both ends of SIPp's own call over TCP, which has no media.
func sippPerCall(b *testing.B, rate, calls int) float64 {
	if _, err := exec.LookPath("sipp"); err != nil && os.Getenv("CI") == "" {
		b.Skip(err)
	}
	port := freePort()
	sipp := func(more ...string) *exec.Cmd {
		cmd := process(b.Context(), append([]string{
			"sipp", "-t", "t1", "-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-m", strconv.Itoa(calls), "-nostdin", "-timeout", "120s", "-timeout_error",
		}, more...)...)
		cmd.Dir = b.TempDir()
		return cmd
	}
	callee := sipp("-sn", "uas", "-p", port)
	if err := callee.Start(); err != nil {
		b.Fatal(err)
	}
	awaitSIPpListening(b, port)
	caller := sipp("-sn", "uac", "-p", freePort(), "-r", strconv.Itoa(rate), "127.0.0.1:"+port)
	output, err := caller.CombinedOutput()
	_ = callee.Wait() // it ends after its calls
	if err != nil {
		b.Fatalf("%v: %s", err, output)
	}
	return 1000 * (cpuSecondsOf(caller) + cpuSecondsOf(callee)) / float64(calls)
}

func millisecondsPerCall(r *load.Report) float64 {
	return 1000 * r.Generator.CPUSeconds / float64(r.Totals.Completed)
}

// BenchmarkStandaloneAgainstSIPp has the generator play both users of each call, at a collocated server behind sip.
func BenchmarkStandaloneAgainstSIPp(b *testing.B) {
	const rate, seconds = 500, 10
	server, file := benchRole(b, "collocated", 20)
	before := server.cpuSeconds()
	ours := millisecondsPerCall(benchLoad(b, nil, "--sut", file, "--service", "standalone-sds", "--rate", strconv.Itoa(rate), "--duration", fmt.Sprint(seconds, "s")))
	b.ReportMetric(1000*(server.cpuSeconds()-before)/(rate*seconds), "server-ms/call")
	theirs := sippPerCall(b, rate, rate*seconds)
	b.ReportMetric(ours, "generator-ms/call")
	b.ReportMetric(theirs, "sipp-ms/call")
	b.Logf("the generator takes %.2f ms for a call, and SIPp %.2f ms", ours, theirs) // a benchmark that fails shows no metrics
	holdTo(b, ours/theirs, "x-sipp", 3)
}

// messageSeconds is how long each sends its SIP MESSAGEs.
const messageSeconds = 5

// generatorPerMessage returns the CPU microseconds of an SDS in a SIP MESSAGE, to the product of a SUT file.
func generatorPerMessage(b *testing.B, file string, rate int) float64 {
	output, _ := process(b.Context(), self, "load", "--sut", file, "--service", "signalling-sds", "--size", "11", "--rate", strconv.Itoa(rate),
		"--duration", fmt.Sprint(messageSeconds, "s"), "--timeout", "2s", "--sample", "0", "--format", "json").Output()
	r, err := load.Read(output)
	if err != nil || r.Totals.Sent != int64(rate*messageSeconds) || r.Totals.Errors > 0 {
		b.Fatalf("%v: %.2000s", err, output)
	}
	return 1e6 * r.Generator.CPUSeconds / float64(r.Totals.Sent)
}

// sippPerMessage is generatorPerMessage for SIPp.
func sippPerMessage(b *testing.B, at string, rate int) float64 {
	messages := rate * messageSeconds
	sipp := process(b.Context(), "sipp", at, "-sf", filepath.Join(examples, "sipp", "sds-message.xml"), "-t", "t1", "-i", "127.0.0.1", "-mi", "127.0.0.1",
		"-ci", "127.0.0.1", "-p", freePort(), "-r", strconv.Itoa(rate), "-m", strconv.Itoa(messages), "-nostdin", "-timeout", "120s", "-timeout_error")
	sipp.Dir = b.TempDir()
	output, err := sipp.CombinedOutput()
	if err != nil {
		b.Fatalf("%v: %s", err, output)
	}
	return 1e6 * cpuSecondsOf(sipp) / float64(messages)
}

// BenchmarkMessageAgainstSIPp has both send the same SDS in a SIP MESSAGE over TCP, to a Kamailio that answers 202 and passes nothing on.
func BenchmarkMessageAgainstSIPp(b *testing.B) {
	for _, rate := range []int{1000, 5000, 20_000} {
		b.Run(fmt.Sprintf("rate=%d", rate), func(b *testing.B) {
			at := "127.0.0.1:" + freePort()
			startBenchServer(b, "now listening", "kamailio", "-f", filepath.Join(examples, "kamailio", "responder.cfg"), "-DD", "-E", "-Y", b.TempDir(), "-l", "tcp:"+at)
			file := benchSUT(b, "controlling", fmt.Sprintf("adapter: sip, address: %q, harness-port: %s, collocated: true, %s", at, freePort(), serverPSI), 20)
			var ours, theirs []float64
			for range 3 { // in turns, so that a busy host slows both alike
				ours, theirs = append(ours, generatorPerMessage(b, file, rate)), append(theirs, sippPerMessage(b, at, rate))
			}
			b.ReportMetric(median(ours), "generator-µs/message")
			b.ReportMetric(median(theirs), "sipp-µs/message")
			b.Logf("the generator takes %.1f µs for a message, and SIPp %.1f µs", ours, theirs)
			holdTo(b, median(ours)/median(theirs), "x-sipp", 2.0/3)
		})
	}
}

// standaloneAmongReferences returns the report of five seconds, whatever its verdict.
func standaloneAmongReferences(b *testing.B, binary string, rate int) *load.Report {
	output, _ := process(b.Context(), binary, "load", "--service", "standalone-sds", "--rate", strconv.Itoa(rate), "--duration", "5s", "--sample", "0", "--format", "json").Output()
	r, err := load.Read(output)
	if err != nil {
		b.Fatal(err)
	}
	return r
}

// BenchmarkStandaloneBesideCommit compares the CPU time of the generator and both reference servers with that of commit 9ad00b4.
func BenchmarkStandaloneBesideCommit(b *testing.B) {
	today, released := build(b, "../.."), buildReleased(b)
	var ours, theirs []float64
	for range 3 { // in turns, so that a busy host slows both alike
		theirs = append(theirs, millisecondsPerCall(standaloneAmongReferences(b, released, 300)))
		ours = append(ours, millisecondsPerCall(standaloneAmongReferences(b, today, 300)))
	}
	b.ReportMetric(median(ours), "ms/call")
	b.ReportMetric(median(theirs), "released-ms/call")
	b.Logf("a call takes %.2f ms, and took %.2f ms", median(ours), median(theirs))
	holdTo(b, median(ours)/median(theirs), "x-CPU", 1.0/3)
}

// BenchmarkStandaloneOverload offers ever more. What is achieved should level off, and the reference must never be failed.
func BenchmarkStandaloneOverload(b *testing.B) {
	const leastOfMost = 2.0 / 3 // which leaves room for a shared host
	var most float64
	for _, rate := range []int{1000, 2000, 4000, 8000} {
		r := standaloneAmongReferences(b, self, rate)
		if r.Verdict == "fail" {
			b.Errorf("at %d a second: %v", rate, r.Reasons)
		}
		most = max(most, r.Rate.Achieved)
		b.ReportMetric(r.Rate.Achieved, fmt.Sprintf("achieved@%d", rate))
		b.ReportMetric(r.Rate.Achieved/most, "last-of-most")
		if r.Rate.Achieved < leastOfMost*most {
			b.Errorf("at %d a second %.0f were achieved, and at a lower rate %.0f", rate, r.Rate.Achieved, most)
		}
	}
}
