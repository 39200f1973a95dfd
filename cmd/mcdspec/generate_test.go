package main

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mcdspec/mcdspec/internal/synth"
	"github.com/mcdspec/mcdspec/reports"
)

// generated writes a capture of short calls, unless the flags say otherwise.
func generated(t *testing.T, name, flags string) (file string, summary synth.Summary) {
	t.Helper()
	file = filepath.Join(t.TempDir(), name)
	args := append([]string{"generate", "--format", "json", "--out", file}, strings.Fields("--messages 1-4 --file-size 1-5000 "+flags)...)
	if code, stdout, stderr := mcdspec(t, args...); code != exitPassed || json.Unmarshal([]byte(stdout), &summary) != nil {
		t.Fatalf("%v: exit %d: %s", args, code, stderr)
	}
	return file, summary
}

func TestCheckFindsWhatGenerateSaysInEachFormat(t *testing.T) {
	for name, magic := range map[string]string{"a.pcap": "\xd4\xc3", "a.PCAPNG": "\x0a\x0d", "a.pcap.gz": "\x1f\x8b", "a.pcapng.zst": "\x28\xb5"} {
		file, summary := generated(t, name, "--size 300kB --mix sds=3,fd --fault controlling-to-path=3 --fault client-no-sender-id=50%")
		written, _ := os.ReadFile(file)
		code, stdout, _ := mcdspec(t, "check", file, "--format", "json")
		report, found := decodeReport(t, stdout), map[string]int64{}
		for _, f := range report.Findings {
			if f.Severity == reports.Fail {
				found[f.Requirement] += f.Count
			}
		}
		if code != exitFailed || !bytes.HasPrefix(written, []byte(magic)) || report.Stats.Packets != summary.Stats.Packets || len(found) != len(summary.Faults) {
			t.Errorf("%s: exit %d, %x, %+v for %+v", name, code, written[:2], found, summary)
		}
		for _, in := range summary.Faults {
			if found[in.Requirement] != in.Count {
				t.Errorf("%s: %+v, and %d found", name, in, found[in.Requirement])
			}
		}
	}
}

func TestGenerateWritesTheSameToStandardOutput(t *testing.T) {
	file, _ := generated(t, "a.pcap", "--calls 5 --seed 9 --fault client-no-200")
	written, _ := os.ReadFile(file)
	_, stdout, stderr := mcdspec(t, strings.Fields("generate --out - --messages 1-4 --file-size 1-5000 --calls 5 --seed 9 --fault client-no-200")...)
	if stdout != string(written) || !strings.Contains(strings.Join(strings.Fields(stderr), " "), "client-no-200 1 rfc4975/7.2/respond") {
		t.Errorf("%d octets for %d; %s", len(stdout), len(written), stderr)
	}
}

func TestGenerateRefusesBadFlagsAndLeavesNoFile(t *testing.T) {
	t.Chdir(t.TempDir())
	for flags, want := range map[string]string{
		"--size lots":  "--size lots: it must be a number",
		"--size 0":     "above zero",
		"--size -5MB":  "above zero",
		"--calls 0":    "--calls must be above zero",
		"--calls -1":   "above zero",
		"--body 90-10": "lower end",
		"--chunk 100":  "--chunk must be from 2048",
		"--open 9000":  "more than 20000 users",
		"--mix sesion": "did you mean session",
		"--mix sds=0":  "a weight above zero",

		"--dispositions 5":                                    "such as 2.5%",
		"--fault controlling-topath":                          "did you mean controlling-to-path",
		"--fault client-no-200=0":                             "a count from 1",
		"--fault client-no-200=few":                           "neither a count",
		"--fault client-no-200=3 --calls 2":                   "3 faults in 2 calls",
		"--fault client-no-200=60%,client-data-first=60%":     "more than 100%",
		"--fault client-gre-key --mix sds":                    "[ip] in --mix",
		"--fault participating-to-path --topology collocated": "add relayed or anchored",
		"--out missing/a.pcap":                                "no such file",
		"--out .":                                             "is a directory",
	} {
		if code, stdout, stderr := mcdspec(t, strings.Fields("generate --out a.pcap "+flags)...); code != exitUsage || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%s: exit %d, %q", flags, code, stderr)
		}
	}
	if left, _ := os.ReadDir("."); len(left) > 0 {
		t.Errorf("%v was left behind", left)
	}
}

func TestInteropTsharkReadsAGeneratedCapture(t *testing.T) {
	t.Parallel()
	var documentation []netip.Prefix
	for text := range strings.FieldsSeq("192.0.2.0/24 198.51.100.0/24 203.0.113.0/24 233.252.0.0/24 2001:db8::/32 ff0e::db8:0:0/96") {
		documentation = append(documentation, netip.MustParsePrefix(text))
	}
	for name, flags := range map[string]string{"v4.pcap": "", "v6.pcapng": "--ipv6"} {
		file, summary := generated(t, name, "--calls 30 --body 1-3000 --dispositions 50% "+flags)
		args := []string{"-n", "-r", file, "-T", "fields"}
		for _, protocol := range []string{"ip", "tcp", "udp"} {
			args = append(args, "-o", protocol+".check_checksum:TRUE", "-e", protocol+".checksum.status")
		}
		for field := range strings.FieldsSeq("tcp.analysis.flags sip.Call-ID msrp.transaction.id rtcp.app.name _ws.col.Source _ws.col.Destination") {
			args = append(args, "-e", field)
		}
		output, err := exec.CommandContext(t.Context(), peer(t, "tshark"), args...).Output()
		if err != nil {
			t.Fatal(err)
		}
		var read synth.Stats
		for line := range strings.Lines(string(output)) {
			fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
			read.Packets++
			for i, count := range []*int64{&read.SIPMessages, &read.MSRPMessages, &read.ControlMessages} {
				*count += int64(min(len(fields[4+i]), 1))
			}
			const good = "1"
			sound := strings.ReplaceAll(strings.Join(fields[:3], ""), good, "") == "" && fields[3] == ""
			for _, text := range fields[7:] {
				address, _ := netip.ParseAddr(text)
				sound = sound && slices.ContainsFunc(documentation, func(p netip.Prefix) bool { return p.Contains(address) })
			}
			if !sound {
				t.Fatalf("%s, frame %d: %q", name, read.Packets, fields)
			}
		}
		if read != summary.Stats {
			t.Errorf("%s: tshark reads %+v of %+v", name, read, summary.Stats)
		}
	}
}
