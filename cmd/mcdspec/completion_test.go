package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/suites"
)

// completions returns what a shell is offered for the last word of a line.
func completions(t *testing.T, line string) (offered []string) {
	_, stdout, _ := mcdspec(t, append([]string{cobra.ShellCompNoDescRequestCmd}, strings.Split(line, " ")...)...)
	offered = strings.Fields(stdout)
	return offered[:len(offered)-1] // the last is a directive
}

func TestCompletion(t *testing.T) {
	for line, want := range map[string]string{
		"run 6.3.1.":                          "6.3.1.2.1 6.3.1.2.2 6.3.1.3",
		"run 8":                               "8 8/session 8/connection",
		"explain 24.582/6.3.1.3/to":           "24.582/6.3.1.3/to-path",
		"explain 6.3 ":                        "",
		"list 6.1 rfc4975/10":                 "rfc4975/10.2 rfc4975/10.5 rfc4975/10.9",
		"selftest group-size.over.":           "group-size.over.one-chunk group-size.over.chunked group-size.over.no-total",
		"run interrupt@c":                     "interrupt@client-orig.file interrupt@cf-term.file",
		"run --fault controlling-to-pa":       "controlling-to-path",
		"serve client --variation anch":       "anchoring anchoring-active",
		"serve ":                              "client participating controlling",
		"serve client --broadcast ":           "mbms mbs",
		"init --role p":                       "participating",
		"check a.pcap --role c":               "client= controlling=",
		"check a.pcap --limit Max":            "MaxData1To1=",
		"list --format ":                      "text json",
		"gate results --require 6.3.1.3/refu": "6.3.1.3/refuse",
	} {
		if got := completions(t, line); !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("%q: %v", line, got)
		}
	}
}

func TestWhatIsCompletedIsASelector(t *testing.T) {
	for _, typed := range []string{"", "24", "11", "r", "off"} {
		offered := completions(t, "run "+typed)
		if _, err := suites.Select(offered...); err != nil || len(offered) == 0 {
			t.Errorf("%q: %d offered, %v", typed, len(offered), err)
		}
	}
}

func TestEveryHelpHasExamplesWhoseFlagsExist(t *testing.T) {
	for _, name := range append(completions(t, ""), "") {
		_, help, _ := mcdspec(t, append(strings.Fields(name), "--help")...)
		_, examples, _ := strings.Cut(help, "\nExamples:\n")
		examples, rest, _ := strings.Cut(examples, "\n\n")
		if name != "help" && !strings.Contains(examples, "mcdspec "+name) {
			t.Errorf("the help of %q has no example", name)
		}
		for line := range strings.Lines(examples) {
			_, own, _ := strings.Cut(line, "mcdspec "+name+" ")
			own, _, _ = strings.Cut(own, "mcdspec ") // a second command on the line
			for word := range strings.FieldsSeq(own) {
				if flag, _, _ := strings.Cut(word, "="); strings.HasPrefix(flag, "--") && !strings.Contains(rest, flag+" ") {
					t.Errorf("an example of %s has the unknown flag %s", name, flag)
				}
			}
		}
	}
}

func TestVersion(t *testing.T) {
	stampedVersion = "v1.2.3"
	defer func() { stampedVersion = "" }()
	for _, way := range []string{"version", "--version"} {
		if _, stdout, _ := mcdspec(t, way); stdout != "mcdspec v1.2.3\n" {
			t.Errorf("%s: %q", way, stdout)
		}
	}
}
