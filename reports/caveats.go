package reports

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// title names what a report is about.
func (r *Report) title() string {
	switch p := r.Product; {
	case p != nil:
		return strings.TrimSpace(p.Name + " " + p.Version)
	case r.Subject == ofCapture:
		return "Capture " + strings.Join(first(r.Captures, 3), ", ")
	}
	return "mcdspec reference roles"
}

// caveats are what a reader must know before taking a report's verdicts for a product's.
func (r *Report) caveats() (all []string) {
	add := func(applies bool, format string, args ...any) {
		if applies {
			all = append(all, fmt.Sprintf(format, args...))
		}
	}
	add(r.Subject == ofReference, "This tests mcdspec's own reference roles. It says nothing about any product.")
	add(r.Subject == ofCapture, "This judges captured traffic. A requirement is judged only where that traffic happened to show it.")
	if r.Product != nil {
		for _, role := range r.Product.Served {
			add(true, "The %s was played by mcdspec serve, which is the reference and no product.", role.Name())
		}
	}
	add(r.Fault != "", "The fault %s was put in on purpose.", r.Fault)
	add(r.Variation != "", "The reference roles ran with the variation %s.", r.Variation)
	add(len(r.Selectors) > 0, "Only a part was selected: %s.", strings.Join(first(r.Selectors, 12), " "))
	add(r.Interrupted, "The work was interrupted before its end.")
	add(r.lacksScenarioLists(), "An earlier mcdspec wrote this report. It did not record the configuration, or which scenarios stand behind a pass.")
	return all
}

// lacksScenarioLists recognises a run by a release that did not write them.
func (r *Report) lacksScenarioLists() bool {
	return r.playsScenarios() && len(r.Scenarios) > 0 &&
		!slices.ContainsFunc(r.Requirements, func(req Requirement) bool { return len(req.Scenarios)+len(req.Omitted) > 0 })
}

// first shortens a list to n items and a count of the rest.
func first(items []string, n int) []string {
	if len(items) <= n+1 {
		return items
	}
	return append(items[:n:n], fmt.Sprintf("and %d more", len(items)-n))
}

// identity is what the verdicts of a report or a baseline are about, whatever the version.
type identity struct {
	Subject string `json:"subject"`
	Product string `json:"product,omitempty"`
}

func (r *Report) identity() identity {
	return identity{r.Subject, cmp.Or(r.Product, &Product{}).Name}
}

func (i identity) String() string {
	switch {
	case i.Subject == ofReference:
		return "a run of the reference roles"
	case i.Subject == ofProduct:
		return fmt.Sprintf("a run of %q", i.Product)
	case i.Product == "":
		return "a " + i.Subject + " without a SUT file"
	}
	return fmt.Sprintf("a %s of %q", i.Subject, i.Product)
}
