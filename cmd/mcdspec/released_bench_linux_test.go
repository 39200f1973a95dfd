package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/mcdspec/mcdspec/internal/synth"
)

// build compiles mcdspec from a source tree as a release is compiled, and returns the binary.
func build(b *testing.B, source string) string {
	binary := filepath.Join(b.TempDir(), "mcdspec")
	cmd := exec.CommandContext(b.Context(), "go", "build", "-trimpath", "-buildvcs=false", "-o", binary, "./cmd/mcdspec")
	cmd.Dir, cmd.Env = source, append(os.Environ(), "CGO_ENABLED=0")
	if output, err := cmd.CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, output)
	}
	return binary
}

func buildReleased(b *testing.B) string {
	source := b.TempDir()
	if output, err := exec.CommandContext(b.Context(), "../../packaging/released", source).CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, output)
	}
	return build(b, source)
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func BenchmarkBesideReleased(b *testing.B) {
	today, released := build(b, "../.."), buildReleased(b)
	for _, c := range []struct {
		name string
		mix  map[synth.Kind]int
		// mostCPU and mostMemory are the shares of the released binary's that today's may take.
		mostCPU, mostMemory float64
	}{
		{"standalone", only(synth.SDS), 2.0 / 3, 0.5}, {"sessions", only(synth.Session), 1, 1}, {"every-service", nil, 1, 1},
		{"groups", map[synth.Kind]int{synth.GroupSDS: 1, synth.GroupSession: 1}, 1, 1}, {"files", only(synth.File), 1, 1}, {"ip", only(synth.Tunnel), 1, 1},
	} {
		b.Run(c.name, func(b *testing.B) {
			path, _ := syntheticCapture(b, busyNetwork(200e6, c.mix))
			for b.Loop() {
				var cpu, memory []float64
				for range 7 { // in turns, so that a busy host slows both alike
					before, now := costOfCheck(b, released, path), costOfCheck(b, today, path)
					b.Logf("released: %.2f s of CPU, %.0f MB; today: %.2f s, %.0f MB", before.cpuSeconds, before.megabytes, now.cpuSeconds, now.megabytes)
					cpu, memory = append(cpu, now.cpuSeconds/before.cpuSeconds), append(memory, now.megabytes/before.megabytes)
				}
				b.ReportMetric(median(cpu), "x-CPU")
				b.ReportMetric(median(memory), "x-memory")
				if median(cpu) > c.mostCPU || median(memory) > c.mostMemory {
					b.Errorf("%.2f of the CPU and %.2f of the memory, where the most is %.2f and %.2f", median(cpu), median(memory), c.mostCPU, c.mostMemory)
				}
			}
		})
	}
}
