package reports

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/userfile"
)

// baselineVersion is the version of the format of a baseline.
const baselineVersion = 1

// baseline is the verdicts of an earlier report, wherever they counted as judged.
type baseline struct {
	Kind    string `json:"kind"`
	Version int    `json:"version"`
	identity
	// Features are those that the product declared.
	Features []string                            `json:"features"`
	Verdicts map[string]map[catalog.Role]Verdict `json:"verdicts"`
}

func (r *Report) features() []string {
	if r.Product == nil {
		return []string{}
	}
	return append([]string{}, r.Product.Features...)
}

func (r *Report) baseline() *baseline {
	b := &baseline{"baseline", baselineVersion, r.identity(), r.features(), map[string]map[catalog.Role]Verdict{}}
	for _, s := range r.withOutside().standings() {
		for _, c := range s.owed("") {
			if c.judged() {
				b.Verdicts[s.ID] = join(b.Verdicts[s.ID], map[catalog.Role]Verdict{c.Role: c.Verdict}, heavier)
			}
		}
	}
	return b
}

var errEmptyBaseline = errors.New("it has no verdict for any role, so nothing could regress from it")

// WriteBaseline writes what a later report must not fall behind. It has a line
// for each requirement, and nothing that differs between two like runs.
func (r *Report) WriteBaseline(w io.Writer) error {
	b := r.baseline()
	if len(b.Verdicts) == 0 {
		return errEmptyBaseline
	}
	compact := func(v any) []byte {
		text, _ := json.Marshal(v) // strings, and maps of them
		return text
	}
	var lines []string
	for _, req := range r.Requirements {
		if byRole := b.Verdicts[req.ID]; byRole != nil {
			lines = append(lines, fmt.Sprintf("  %s: %s", compact(req.ID), compact(byRole)))
		}
	}
	_, err := fmt.Fprintf(w, "{\n \"kind\": %q,\n \"version\": %d,\n \"subject\": %q,\n \"product\": %s,\n \"features\": %s,\n \"verdicts\": {\n%s\n }\n}\n",
		b.Kind, b.Version, b.Subject, compact(b.Product), compact(b.Features), strings.Join(lines, ",\n"))
	return err
}

func readBaseline(path string) (*baseline, error) {
	text, _, err := userfile.ReadUpTo(path, maxReport)
	if err != nil {
		return nil, err
	}
	b, err := parseBaseline(text)
	if err == nil && len(b.Verdicts) == 0 {
		err = errEmptyBaseline
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return b, nil
}

// parseBaseline takes a whole report too.
func parseBaseline(text []byte) (*baseline, error) {
	var head struct {
		envelope
		Version int `json:"version"`
	}
	const notOne = "not a baseline, as %s; gate --write-baseline writes one"
	if !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return nil, fmt.Errorf(notOne, "it does not start with a JSON object")
	}
	switch err := decodeJSON(text, &head); {
	case err != nil:
		return nil, fmt.Errorf("damaged baseline: %w", err)
	case head.Schema != nil:
		r, err := parseReport(text)
		if err != nil {
			return nil, err
		}
		return r.baseline(), nil
	case !strings.EqualFold(head.Kind, "baseline"):
		return nil, fmt.Errorf(notOne, fmt.Sprintf("its kind is %.40q", head.Kind))
	case head.Version != baselineVersion:
		return nil, fmt.Errorf("format version %d is not known to this mcdspec, which reads version %d", head.Version, baselineVersion)
	}
	var b baseline
	if err := decodeJSON(text, &b); err != nil {
		return nil, fmt.Errorf("damaged baseline: %w", err)
	}
	return &b, b.normalise()
}

// normalise forgives letter case. Anything else that would not match is refused, as it would guard nothing.
func (b *baseline) normalise() error {
	if b.Features == nil {
		return errors.New("damaged baseline: it has no list of features")
	}
	for i, name := range b.Features {
		b.Features[i] = strings.ToLower(strings.TrimSpace(name))
	}
	written := b.Verdicts
	b.Subject, b.Verdicts = strings.ToLower(b.Subject), map[string]map[catalog.Role]Verdict{}
	for id, byRole := range written {
		if id = fullID(strings.TrimSpace(id)); len(byRole) == 0 {
			return fmt.Errorf("damaged baseline: %.100q has no verdict", id)
		}
		for role, v := range byRole {
			role, v = catalog.Role(strings.ToLower(string(role))), Verdict(strings.ToLower(string(v)))
			if !isRole(role) || v != Pass && v != Warn && v != Fail {
				return fmt.Errorf("damaged baseline: %.100q is %.40q for %.40q, and must be pass, warn or fail for a role", id, v, role)
			}
			b.Verdicts[id] = join(b.Verdicts[id], map[catalog.Role]Verdict{role: v}, heavier)
		}
	}
	return nil
}
