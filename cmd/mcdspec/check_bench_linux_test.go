package main

import (
	"bufio"
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/internal/synth"
)

func syntheticCapture(b *testing.B, size int64, mix map[synth.Kind]int) (string, synth.Summary) {
	path := filepath.Join(b.TempDir(), "bench.pcap")
	f, err := os.Create(path)
	if err != nil {
		b.Fatal(err)
	}
	w := bufio.NewWriter(f)
	summary, err := synth.Write(b.Context(), w, synth.Options{Size: size, Open: 100, Mix: mix, Dispositions: 0.2})
	if err := errors.Join(err, w.Flush(), f.Sync(), f.Close()); err != nil {
		b.Fatal(err)
	}
	return path, summary
}

type cost struct {
	seconds, cpuSeconds, megabytes float64
	stdout                         []byte
}

func costOf(b *testing.B, name string, args ...string) cost {
	cmd := exec.CommandContext(b.Context(), name, args...)
	cmd.Env = append(os.Environ(), "MCDSPEC_AS_MAIN=1")
	began := time.Now()
	stdout, err := cmd.Output()
	if err != nil {
		b.Fatalf("%s: %v", name, err)
	}
	state := cmd.ProcessState
	return cost{time.Since(began).Seconds(), (state.UserTime() + state.SystemTime()).Seconds(), float64(state.SysUsage().(*syscall.Rusage).Maxrss) / 1e3, stdout}
}

func costOfCheck(b *testing.B, path string) cost {
	c := costOf(b, os.Args[0], "check", path)
	if !bytes.Contains(c.stdout, []byte(" 0 fail")) {
		b.Fatalf("%.2000s", c.stdout)
	}
	return c
}

var sessionsOnly = map[synth.Kind]int{synth.Session: 1}

func BenchmarkCheckBesideTshark(b *testing.B) {
	for _, c := range []struct {
		name string
		mix  map[synth.Kind]int
	}{{"sessions", sessionsOnly}, {"standalone", map[synth.Kind]int{synth.SDS: 1}}, {"every-service", nil}} {
		b.Run(c.name, func(b *testing.B) {
			path, summary := syntheticCapture(b, 200e6, c.mix)
			for b.Loop() {
				ours, theirs := costOfCheck(b, path), costOf(b, "tshark", "-n", "-r", path, "-Y", "msrp", "-T", "fields", "-e", "msrp.transaction.id")
				if bytes.Count(theirs.stdout, []byte("\n")) == 0 {
					b.Fatal("tshark found no MSRP")
				}
				b.Logf("%d SIP and %d MSRP messages; check %.2f s, %.0f MB; tshark %.2f s, %.0f MB",
					summary.Stats.SIPMessages, summary.Stats.MSRPMessages, ours.seconds, ours.megabytes, theirs.seconds, theirs.megabytes)
				b.ReportMetric(theirs.seconds/ours.seconds, "x-speed")
				b.ReportMetric(theirs.cpuSeconds/ours.cpuSeconds, "x-speed-by-CPU")
				b.ReportMetric(ours.megabytes/theirs.megabytes, "x-memory")
			}
		})
	}
}

func BenchmarkCheckTenTimesAsMuch(b *testing.B) {
	small, _ := syntheticCapture(b, 200e6, sessionsOnly)
	large, _ := syntheticCapture(b, 2e9, sessionsOnly)
	for b.Loop() {
		one, ten := costOfCheck(b, small), costOfCheck(b, large)
		b.Logf("200 MB: %.2f s, %.0f MB; 2 GB: %.2f s, %.0f MB", one.seconds, one.megabytes, ten.seconds, ten.megabytes)
		b.ReportMetric(ten.seconds/one.seconds, "x-time")
		b.ReportMetric(ten.megabytes/one.megabytes, "x-memory")
	}
}
