package reports

import (
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/mcdspec/mcdspec/internal/catalog"
)

// trimmed keeps the requirements that these tests are about, as JSON is slow under the race detector.
func trimmed(r *Report) *Report {
	r.Requirements = []Requirement{*r.entry(toPath), *r.entry(everywhere)}
	return r
}

func TestADamagedReportIsRefusedByName(t *testing.T) {
	sound := written(t, trimmed(with(failure)).WriteJSON)
	edited := func(edit func(*Report)) string {
		r := trimmed(with(failure))
		edit(r)
		return written(t, r.WriteJSON)
	}
	for want, text := range map[string]string{
		"not a report; name":           "<testsuites/>",
		"no schema number":             "{}",
		"unexpected end of JSON":       sound[:len(sound)/2],
		"after top-level value":        sound + sound,
		"exceeded max depth":           `{"x":` + strings.Repeat("[", 100_000),
		"its schema is 2":              `{"schema": 2, "requirements": "of another shape"}`,
		`its kind is "load"`:           `{"schema": 1, "kind": "load"}`,
		"no verdicts":                  `{"schema": 1, "requirements": [{"id": "x"}]}`,
		"line 3: tool cannot be":       strings.Replace(sound, `"mcdspec test"`, "1", 1),
		`has the verdict "fine"`:       edited(func(r *Report) { r.entry(toPath).Verdict = "fine" }),
		`is pass, but "fail" for`:      edited(func(r *Report) { r.entry(toPath).Verdict = Pass }),
		"has no such case":             edited(func(r *Report) { r.entry(everywhere).Cases = nil }),
		"is pass, but finding 1":       edited(func(r *Report) { *r.entry(toPath) = *with().entry(toPath) }),
		"not among the requirements":   edited(func(r *Report) { r.entry(toPath).ID = "other" }),
		"is there twice":               edited(func(r *Report) { r.Requirements = append(r.Requirements, r.Requirements[0]) }),
		"scenario 1 has no ID":         edited(func(r *Report) { r.Scenarios[0] = Scenario{} }),
		`has the verdict "<b>"`:        edited(func(r *Report) { r.Scenarios[0].Verdict = "<b>" }),
		`has the skip "legal"`:         edited(func(r *Report) { r.Scenarios[0].Skip = SkipLegal }),
		"is error, but no requirement": edited(func(r *Report) { r.Scenarios[0].Verdict = Error }),
		"is fail, but no requirement":  edited(func(r *Report) { *r = *trimmed(with()); r.Selectors, r.Scenarios[0].Verdict = []string{"6"}, Fail }),
		"not among the scenarios":      edited(func(r *Report) { r.Scenarios = nil }),
		"has a verdict within it too":  edited(func(r *Report) { r.setAside(*r.entry(toPath)) }),
		"no list of findings":          edited(func(r *Report) { r.Findings = nil }),
		"and yet names a product":      edited(func(r *Report) { r.Product = acme(catalog.Client) }),
		"of a product, and names none": edited(func(r *Report) { r.Subject = ofProduct }),
	} {
		_, err := Read(file(t, "r.json", text))
		wantError(t, err, "r.json: ")
		wantError(t, err, want)
	}
}

func TestTheCatalogueIsTheDenominator(t *testing.T) {
	r := with()
	whole := decide(t, r, Policy{}).Coverage[0]
	r.entry(toPath).ID = "24.582/99/from-a-later-catalogue"
	r, err := reread(t, r)
	if err != nil {
		t.Fatal(err)
	}
	d := wantViolations(t, r, Policy{MinCoverage: []string{"100"}}, "coverage overall")
	if got, notes := d.Coverage[0], strings.Join(d.Notes, " "); got.Applicable != whole.Applicable || got.Judged != whole.Judged-1 || !strings.Contains(notes, toPath.ID) || !strings.Contains(notes, "/99/") {
		t.Errorf("%+v, %s", got, notes)
	}
}

func TestWhatDoesNotBelongTogetherIsNotMerged(t *testing.T) {
	for want, change := range map[string]func(*Report){
		"hold the same report":      func(r *Report) { r.Strict = true },
		`is a run of "Other"`:       func(r *Report) { r.Product.Name = "Other" },
		`is of version "2"`:         func(r *Report) { r.Product.Version = "2" },
		"is of Release 17":          func(r *Report) { r.Product.Release = 17 },
		"plain MSRP in only one":    func(r *Report) { r.Product.Bare = r.Product.Roles },
		"a run of the reference":    func(r *Report) { r.Subject, r.Product = ofReference, nil },
		`is a capture of "Acme"`:    func(r *Report) { r.Subject = ofCapture },
		`is a replay of "Acme"`:     func(r *Report) { r.Replay = &Replay{} },
		"is a run with client-hang": func(r *Report) { r.Fault = "client-hangs" },
	} {
		other := played{product: acme(catalog.Client)}.report()
		change(other)
		_, err := reread(t, trimmed(played{product: acme(catalog.Client)}.report()), trimmed(other))
		wantError(t, err, want)
	}
	merged, _ := reread(t, with(), with(failure))
	_, err := reread(t, merged, with())
	wantError(t, err, "hold the same report")
}

func TestMerging(t *testing.T) {
	half := func(played, omitted string) *Report {
		r := with()
		r.Scenarios = append(r.Scenarios, Scenario{ID: played, Verdict: Pass})
		r.entry(toPath).Scenarios, r.entry(toPath).Omitted = map[catalog.Role][]string{catalog.Controlling: {played}}, map[catalog.Role][]string{catalog.Controlling: {omitted}}
		return r
	}
	inDoubt := func(scenario string, more ...Observation) *Report {
		o := seen(toPath, catalog.Controlling, Inconclusive)
		first := o
		first.Scenario, o.Scenario = "plain@controlling", scenario // the two make one finding
		r := with(append(more, first, o)...)
		r.Scenarios = append(r.Scenarios, Scenario{ID: scenario, Verdict: Inconclusive})
		return r
	}
	doubt := func() *Report { return inDoubt("plain@controlling") }
	having := func(s Scenario) *Report { r := with(); r.Scenarios = append(r.Scenarios, s); return r }
	declaring := func(r *Report, features ...string) *Report {
		r.Subject, r.Product = ofProduct, acme(catalog.Controlling)
		r.Product.Features = append([]string{"standalone-sds", "sds-session"}, features...)
		r.Configuration = []Setting{{"slack", "5s"}}
		return r
	}
	undeclared := func() *Report {
		return declaring(having(Scenario{ID: "v6", Verdict: NotRun, Reason: "x", Skip: SkipUndeclared}))
	}
	captured := func(r *Report) *Report { r.Subject, r.Scenarios = ofCapture, nil; return r }
	all := Policy{Require: []string{toPath.ID}}
	for _, c := range []struct {
		a, b *Report
		kind string
	}{
		{half("a", "b"), half("b", "a"), ""},
		{half("a", "b"), half("c", "b"), "required"},
		{with(), with(seen(toPath, catalog.Controlling, Fail)), "fail"},
		{doubt(), with(), ""},
		{inDoubt("plain@controlling", seen(toPath, catalog.Controlling, Warn)), with(), ""},
		{inDoubt("v6"), with(), "required"},
		{inDoubt("v6"), having(Scenario{ID: "v6", Verdict: NotRun, Reason: "x", Skip: SkipLegal}), "required"},
		{inDoubt("v6"), having(Scenario{ID: "v6", Verdict: Pass}), ""},
		{declaring(half("a", "v6")), undeclared(), ""},
		{declaring(half("a", "v6"), "ipv6"), undeclared(), "required"},
		{doubt(), half("a", "b"), "required"},
		{captured(doubt()), captured(with()), "required"},
	} {
		for _, order := range [][]*Report{{trimmed(c.a), trimmed(c.b)}, {c.b, c.a}} {
			merged, err := reread(t, order...)
			if err == nil { // what is merged is a sound report too
				merged, err = reread(t, trimmed(merged))
			}
			if err != nil {
				t.Fatal(err)
			}
			want := ""
			if c.kind != "" {
				want = c.kind + " " + toPath.ID + " controlling"
			}
			wantViolations(t, merged, all, want)
		}
	}
}

func TestAFailureOutsideTheSelectionStands(t *testing.T) {
	selective := func(v Verdict) *Report {
		var l Ledger
		l.Add(seen(toPath, catalog.Controlling, v))
		l.Add(seen(permission, catalog.Client, Pass))
		r := l.Report(map[*catalog.Requirement]bool{permission: true})
		r.Subject, r.Selectors = ofReference, []string{permission.ID}
		return r
	}
	want, r := "fail "+toPath.ID+" controlling", selective(Fail)
	wantViolations(t, r, Policy{}, want)
	wantViolations(t, r, known(t, "requirement: "+toPath.ID+", reason: x"), "")
	wantViolations(t, selective(Warn), Policy{Strict: true}, "warn "+toPath.ID+" controlling")
	if r.Failed() {
		t.Error("the run's own result has changed")
	}
	for range 2 {
		merged, err := reread(t, trimmed(with()), trimmed(r))
		if err == nil {
			merged, err = reread(t, trimmed(merged))
		}
		if err != nil || !merged.Failed() || strings.Contains(strings.Join(merged.Notes, ""), outsideNote) {
			t.Fatal("the merge does not fail", err)
		}
		wantViolations(t, merged, Policy{}, want)
		r.Outside, want = nil, "fail "+toPath.ID // the first release has only the note
	}
}

func TestMergedRolesKeepTheirOwnCaptures(t *testing.T) {
	server, client := played{product: acme(catalog.Controlling), more: []Observation{failure}}.report(), played{product: acme(catalog.Client)}.report()
	for i, r := range []*Report{client, server} {
		r.Captures, r.CaptureSHA256 = []string{"c.pcapng"}, map[string]string{"c.pcapng": []string{"client's", "server's"}[i]}
	}
	server.Findings[0].Capture = "c.pcapng"
	m, err := reread(t, server, client)
	if err != nil {
		t.Fatal(err)
	}
	if m.CaptureSHA256[m.Findings[0].Capture] != "server's" || m.CaptureSHA256[m.Scenarios[1].Capture] != "client's" || len(m.Sources) != 2 {
		t.Errorf("%v, %+v", m.CaptureSHA256, m.Scenarios)
	}
	if rows := decide(t, m, Policy{}).Coverage; rows[0].Judged != rows[0].Applicable || rows[1].Outcome != conformant || rows[2].Outcome != notConformant {
		t.Errorf("%+v", rows)
	}
}

func TestAReportOfTheFirstReleaseOpensWhole(t *testing.T) {
	text := firstRelease(t)
	r, err := Read(file(t, "old.json", text))
	if err != nil {
		t.Fatal(err)
	}
	if r.Count(Pass) != strings.Count(text, "\n   \"verdict\": \"pass\",\n   \"by_role\"") || len(r.Scenarios) != strings.Count(text, `"first_frame"`) || r.Product.Bare != nil {
		t.Errorf("%d passes, %d scenarios, %+v", r.Count(Pass), len(r.Scenarios), r.Product)
	}
	wantViolations(t, r, Policy{Require: []string{toPath.ID}}, "")
	// This passed too, but on the way to something else.
	d := wantViolations(t, r, Policy{Require: []string{setupCheck.ID}}, "required "+setupCheck.ID+" controlling")
	if r.entry(setupCheck).Verdict != Pass || !slices.ContainsFunc(d.Notes, func(note string) bool { return strings.HasPrefix(note, "An earlier mcdspec") }) {
		t.Errorf("%s, %v", r.entry(setupCheck).Verdict, d.Notes)
	}
	if !strings.Contains(written(t, r.WriteHTML), "No hash was recorded") {
		t.Error("the page does not say what it lacks")
	}
}

func TestAPlainMSRPRoleIsRecognisedWhereTheReportDoesNotSay(t *testing.T) {
	product := acme(catalog.Client, catalog.Controlling)
	product.Bare = []catalog.Role{catalog.Client}
	r := played{product: product}.report()
	product.Bare = nil
	r, err := reread(t, r)
	if err != nil {
		t.Fatal(err)
	}
	wantViolations(t, r, Policy{MinCoverage: []string{"100"}}, "")
}

func FuzzRead(f *testing.F) {
	small := trimmed(with(failure))
	f.Add(written(f, small.WriteJSON))
	small.Subject, small.Product, small.Replay = ofProduct, acme(catalog.Controlling), &Replay{}
	f.Add(written(f, small.WriteJSON))
	f.Add(written(f, small.WriteBaseline))
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = parseBaseline([]byte(text))
		r, err := parseReport([]byte(text))
		if err != nil {
			return
		}
		other, _ := parseReport([]byte(text))
		other.Tool += "+"
		if merged, err := merge([]saved{{"a", r}, {"b", other}}); err == nil {
			r = merged
		}
		shown := written(t, func(w io.Writer) error { return r.WriteText(w, true) }) + written(t, decide(t, r, Policy{}).WriteMarkdown)
		if strings.Contains(shown, "\x1b") || strings.Count(written(t, r.WriteHTML), "<script") != 2 {
			t.Error("text has become something else")
		}
	})
}
