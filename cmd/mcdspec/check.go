package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/reports"
	"github.com/mcdspec/mcdspec/suites"
)

func init() { commands = append(commands, checkCommand) }

// checking is the flags of check.
type checking struct {
	in     input
	out    output
	given  given
	filter pcap.Filter
	follow bool
}

func checkCommand() *cobra.Command {
	var c checking
	cmd := &cobra.Command{
		Use:   "check CAPTURE...",
		Short: "Judge the MCData and MSRP traffic in captures",
		Long: `Judge the MCData and MSRP traffic in pcap or pcapng files, and say what became of
its messages. Several files are merged by time, and - is standard input. Roles are
inferred from the SIP in the capture.

A size limit is judged only if it is given. The names for --limit are:
  ` + strings.Join(limitNames, "\n  "),
		Example: `  mcdspec check incident.pcap --out results
  mcdspec check incident.pcap --user alice --from 14:03 --until 14:10
  mcdspec check incident.pcap --limit MaxData1To1=500 --role controlling=192.0.2.1
  tcpdump -U -w - | mcdspec check --follow -`,
		RunE: func(cmd *cobra.Command, files []string) error {
			switch {
			case len(files) == 0:
				return errors.New("check needs a capture file (see mcdspec check --help)")
			case c.follow && c.out.redact.wanted:
				return errors.New("--follow cannot redact what it prints; leave one of --follow and --redact out")
			}
			return c.check(cmd, files)
		},
	}
	c.in.register(cmd)
	c.out.register(cmd)
	c.out.redact.register(cmd)
	c.given.register(cmd, "judge only the product of a SUT `FILE`, by its release, features, limits and keys")
	registerFilter(cmd, &c.filter)
	cmd.Flags().BoolVar(&c.follow, "follow", false, "print each failure as soon as it is certain, as for a live capture")
	return cmd
}

func (c *checking) check(cmd *cobra.Command, files []string) error {
	paceCollectorForCapture()
	options, declaration, err := c.given.resolve()
	if err != nil {
		return err
	}
	inputs, closeInputs, err := c.in.open(cmd, files, &options.Reading)
	if err != nil {
		return err
	}
	defer closeInputs()
	out := &c.out
	if err := out.prepare(); err != nil {
		return err
	}
	witness := &witness{}
	if out.dir != "" || out.isJSON() { // the report may be kept
		if witness, err = newWitness(inputs, out.scratchDir()); err != nil {
			return fmt.Errorf("--out %s: %w", out.dir, err)
		}
		defer witness.close()
		inputs = witness.inputs
	}
	report, damaged, err := suites.Follow(cmd.Context(), inputs, c.judging(options), declaration, c.teller(cmd.OutOrStdout()))
	if err != nil {
		return err
	}
	report.Captures, report.CaptureSHA256 = files, witness.sums(cmd.Context())
	if out.dir != "" {
		c.addEvidence(cmd.Context(), report, witness.paths, options)
	}
	out.redact.open(cmd)
	for _, damage := range damaged {
		say(cmd.ErrOrStderr(), "mcdspec: %s", out.redact.sentence(damage.Error(), files...))
		report.Damaged = append(report.Damaged, damage.Error())
		report.Notes = append(report.Notes, fmt.Sprintf("%v; only what came before is judged.", damage))
	}
	c.addCommands(report, files)
	return out.finish(cmd, report, c.whyNothingWasJudged(report))
}

// judging adds what only the first reading of the captures needs.
func (c *checking) judging(options pcap.Options) pcap.Options {
	options.Incident, options.Live = true, c.follow
	if c.given.roles == nil && c.given.sutFile == "" {
		options.Role = nil // which saves asking for each address
	}
	if !c.filter.IsZero() {
		options.Filter = &c.filter
	}
	if c.follow {
		options.Progress = nil // it would be drawn over the findings
	}
	return options
}

func (c *checking) whyNothingWasJudged(report *reports.Report) string {
	switch {
	case !c.filter.IsZero():
		return "nothing was judged: no call matches the flags"
	case report.Incident != nil && report.Incident.Unjudged != nil:
		return "nothing was judged: the capture has only " + report.Incident.Unjudged[0]
	}
	return fmt.Sprintf("nothing was judged: no MSRP, no SDP for it, and no MCData datagram is in these %d packets", report.Stats.Packets)
}

// teller prints each failure for --follow, and the first warning about each requirement.
func (c *checking) teller(w io.Writer) func(reports.Observation) {
	warned := map[*catalog.Requirement]bool{}
	return func(o reports.Observation) {
		if !c.follow || o.Verdict != reports.Fail && (o.Verdict != reports.Warn || warned[o.Requirement]) {
			return
		}
		warned[o.Requirement] = warned[o.Requirement] || o.Verdict == reports.Warn
		// An output that fails is reported with the report, which goes the same way.
		if c.out.isJSON() {
			line, _ := json.Marshal(o.Finding())
			_, _ = fmt.Fprintf(w, "%s\n", safetext.JSON(line))
		} else {
			_ = o.Finding().WriteText(w)
		}
	}
}

// addCommands gives each finding the commands that show it again.
func (c *checking) addCommands(report *reports.Report, files []string) {
	reading, chosen := slices.Concat(files, c.in.words(), c.given.words()), filterWords(c.filter)
	rerun := safetext.Command(slices.Concat([]string{"mcdspec", "check"}, reading, chosen)...)
	decode := safetext.Command(slices.Concat([]string{"mcdspec", "decode"}, reading)...)
	commands := map[int]string{} // so that the findings of a call share one, which may name thousands of files
	for i := range report.Findings {
		f := &report.Findings[i]
		if f.Call == 0 {
			commands[0] = fmt.Sprintf("%s --from %s --until %[2]s", decode, f.Time)
		} else if commands[f.Call] == "" {
			commands[f.Call] = fmt.Sprintf("%s --ladder --call %d", decode, f.Call)
		}
		f.Rerun, f.Decode = rerun, commands[f.Call]
	}
	if chosen != nil {
		report.Notes = append(report.Notes, "Only this part of the traffic is reported: "+strings.Join(chosen, " "))
	}
}
