package main

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestARunIsExplainedFromItsCapture(t *testing.T) {
	run, out := t.TempDir(), t.TempDir()
	_, stdout, _ := mcdspec(t, "run", "24.582/6.3.1.3/to-path", "--fault", "controlling-to-path", "--out", run, "--format", "json")
	if f := decodeReport(t, stdout).Findings[0]; f.Evidence == nil || len(f.Evidence.Ladder) < 2 {
		t.Errorf("no evidence for %+v", f)
	}
	capture := filepath.Join(run, captureName)
	for want, args := range map[string][]string{
		"0 SDS SIGNALLING PAYLOAD": {capture},
		"0 Messages: ":             {capture, "--fates"},
		"0 -->|":                   {capture, "--ladder"},
		"3 no message matches":     {capture, "--user", "nobody"},
		"2 it must be like 90s":    {capture, "--from", "noon"},
		"2 --extract":              {capture, "--extract", capture},
		"2 needs a capture":        {},
		"2 not a pcap":             {filepath.Join(run, "report.json")},
	} {
		code, stdout, stderr := mcdspec(t, append([]string{"decode"}, args...)...)
		if fmt.Sprint(code) != want[:1] || !strings.Contains(stdout+stderr, want[2:]) {
			t.Errorf("%v: exit %d, %.300s%s", args, code, stdout, stderr)
		}
	}

	// Standard input cannot be read twice.
	octets, _ := os.ReadFile(capture)
	var report bytes.Buffer
	execute(t.Context(), []string{"check", "-", "--out", out, "--format", "json"}, bytes.NewReader(octets), &report, io.Discard)
	r := decodeReport(t, report.String())
	hidden, _ := filepath.Glob(filepath.Join(out, ".*"))
	if r.Findings[0].Evidence == nil || r.CaptureSHA256["-"] != fmt.Sprintf("%x", sha256.Sum256(octets)) || hidden != nil {
		t.Errorf("%+v, hashes %v, left behind %v", r.Findings[0], r.CaptureSHA256, hidden)
	}
}
