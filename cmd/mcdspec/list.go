package main

import (
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/reference/faults"
	"github.com/mcdspec/mcdspec/reports"
	"github.com/mcdspec/mcdspec/suites"
)

// named is a fault, a variation or a scenario in a list.
type named struct {
	Name string `json:"name"`
	Text string `json:"text"`
}

func init() { commands = append(commands, listCommand) }

func listCommand() *cobra.Command {
	var form format
	var listFaults, listVariations, listScenarios bool
	cmd := &cobra.Command{
		Use:     "list [SELECTOR...]",
		Short:   "List the catalogue of requirements",
		Long:    "List requirements, or their faults or scenarios.\n\n" + selectorHelp,
		Example: "  mcdspec list 6.3\n  mcdspec list --format json\n  mcdspec list 6.3.1.3 --faults",
		RunE: func(cmd *cobra.Command, selectors []string) error {
			selection, err := suites.Select(selectors...)
			if err != nil {
				return err
			}
			w, report, items := cmd.OutOrStdout(), catalogue(selection.Requirements()), []named{}
			switch {
			case listFaults:
				for _, f := range faults.All() {
					if slices.ContainsFunc(report.Requirements, func(r reports.Requirement) bool { return slices.Contains(r.Faults, f.Name) }) {
						items = append(items, named{f.Name, f.Summary})
					}
				}
				return writeNamed(w, form, "faults", items)
			case listVariations:
				for _, v := range faults.Variations() {
					items = append(items, named{v.Name, v.Summary})
				}
				return writeNamed(w, form, "variations", items)
			case listScenarios:
				for _, s := range selection.Scenarios() {
					items = append(items, named{s.ID, s.Text})
				}
				return writeNamed(w, form, "scenarios", items)
			case form.isJSON():
				return report.WriteJSON(w)
			}
			for _, r := range report.Requirements {
				say(w, "%-42s %-13s %-6s %s", r.ID, r.Role, r.Level, r.Text)
			}
			return nil
		},
	}
	form.register(cmd)
	cmd.Flags().BoolVar(&listFaults, "faults", false, "list the values of run --fault")
	cmd.Flags().BoolVar(&listVariations, "variations", false, "list the values of run --variation")
	cmd.Flags().BoolVar(&listScenarios, "scenarios", false, "list scenarios")
	cmd.MarkFlagsMutuallyExclusive("faults", "variations", "scenarios")
	return cmd
}

// catalogue returns requirements in the envelope of a report, without verdicts.
func catalogue(requirements []*catalog.Requirement) *reports.Report {
	report := &reports.Report{Schema: reports.Schema, Tool: "mcdspec " + version(), Findings: []reports.Finding{}}
	for _, r := range requirements {
		report.Requirements = append(report.Requirements, reports.Describe(r))
	}
	suites.NameFaults(report)
	return report
}

func writeNamed(w io.Writer, form format, key string, items []named) error {
	if form.isJSON() {
		return writeJSON(w, map[string]any{"schema": reports.Schema, key: items})
	}
	width := 0
	for _, item := range items {
		width = max(width, len(item.Name))
	}
	for _, item := range items {
		say(w, "%-*s  %s", width, item.Name, item.Text)
	}
	return nil
}
