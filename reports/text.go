package reports

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/safetext"
)

// WriteText writes the report for a terminal: a line per clause that has a
// verdict, then the findings, then the totals. With every set, it lists each
// requirement instead of each clause.
func (r *Report) WriteText(w io.Writer, every bool) error {
	var b strings.Builder
	if p := r.Product; p != nil {
		fmt.Fprintf(&b, "%s, Release %d\n", safetext.Line(strings.TrimSpace(p.Name+" "+p.Version)), p.Release)
	}
	for _, n := range r.Nodes {
		how := "given"
		if n.Inferred {
			how = "inferred"
		}
		fmt.Fprintf(&b, "%s is judged as %s (%s)\n", n.Address, n.Role.Name(), how)
	}
	paragraph(&b)
	for _, clause := range r.clauses() {
		writeClause(&b, clause, every)
	}
	for _, f := range r.Findings {
		paragraph(&b)
		b.WriteString(f.text())
	}
	if r.Replay != nil {
		paragraph(&b)
		b.WriteString(r.Replay.text(every))
	}
	paragraph(&b)
	for _, note := range r.Notes {
		fmt.Fprintf(&b, "note: %s\n", safetext.Line(note))
	}
	r.writeTotals(&b)
	_, err := io.WriteString(w, b.String())
	return err
}

func paragraph(b *strings.Builder) {
	if b.Len() > 0 && !strings.HasSuffix(b.String(), "\n\n") {
		b.WriteByte('\n')
	}
}

// clauses groups the requirements, which are in document order, by clause.
func (r *Report) clauses() [][]Requirement {
	var clauses [][]Requirement
	start := 0
	for i, req := range r.Requirements {
		if i+1 == len(r.Requirements) || r.Requirements[i+1].Clause != req.Clause || r.Requirements[i+1].Document != req.Document {
			clauses, start = append(clauses, r.Requirements[start:i+1]), i+1
		}
	}
	return clauses
}

func writeClause(b *strings.Builder, clause []Requirement, every bool) {
	clause = slices.DeleteFunc(slices.Clone(clause), func(req Requirement) bool { return req.Verdict == NotApplicable })
	worst, passed := NotRun, 0
	for _, req := range clause {
		if worst = heavier(worst, req.Verdict); req.Verdict == Pass {
			passed++
		}
		if every && req.Verdict != NotRun {
			fmt.Fprintf(b, "%-12s  %-42s  %s\n", label(req.Verdict), req.ID, req.Text)
		}
	}
	if every || worst == NotRun {
		return
	}
	first, topic := clause[0], ""
	if entry := catalog.Lookup(first.ID); entry != nil {
		topic = entry.Topic
	}
	fmt.Fprintf(b, "%-12s  %-9s %-9s  %2d/%-2d  %s\n", label(worst), first.Document, first.Clause, passed, len(clause), topic)
}

func label(v Verdict) string {
	if v == Pass {
		return string(v)
	}
	return strings.ToUpper(string(v))
}

func (f Finding) text() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s  %s  %s", label(f.Severity), f.Requirement, f.Role.Name())
	if f.Address != "" {
		fmt.Fprintf(&b, " (%s)", f.Address)
	}
	b.WriteByte('\n')
	if entry := catalog.Lookup(f.Requirement); entry != nil {
		fmt.Fprintf(&b, "  %s\n", entry.Text)
	}
	repeats := ""
	if f.Count > 1 {
		repeats = fmt.Sprintf("%d cases like this", f.Count)
	}
	for _, line := range [][2]string{{"expected", f.Expected}, {"actual", f.Actual}, {"message", f.Message}, {"peer", f.Peer}, {"repeats", repeats}, {"rerun", f.Rerun}} {
		if line[1] != "" {
			fmt.Fprintf(&b, "  %-8s  %s\n", line[0], safetext.Line(line[1]))
		}
	}
	return b.String()
}

func (r *Report) writeTotals(b *strings.Builder) {
	if len(r.Scenarios) > 0 {
		fmt.Fprintf(b, "%d scenarios, ", len(r.Scenarios))
	}
	fmt.Fprintf(b, "%d packets, %d SIP messages, %d MSRP messages", r.Stats.Packets, r.Stats.SIPMessages, r.Stats.MSRPMessages)
	if r.Stats.ControlMessages > 0 {
		fmt.Fprintf(b, ", %d MBMS or MBS control messages", r.Stats.ControlMessages)
	}
	fmt.Fprintln(b)
	fmt.Fprintf(b, "requirements: %d pass, %d fail", r.Count(Pass), r.Count(Fail))
	for _, v := range []Verdict{Warn, Inconclusive, Error, NotApplicable, NotRun} {
		if n := r.Count(v); n > 0 {
			fmt.Fprintf(b, ", %d %s", n, v)
		}
	}
	b.WriteByte('\n')
}
