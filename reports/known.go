package reports

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/userfile"
)

// knownVersion is the version of the format of a known-failures file.
const knownVersion = 1

// knownFailure is a failure that has been accepted for now.
type knownFailure struct {
	Requirement string `key:"requirement!"`
	// Role is empty for every role.
	Role   string `key:"role" one-of:"client participating controlling"`
	Reason string `key:"reason!"`
}

func (k knownFailure) covers(id string, role catalog.Role) bool {
	return k.Requirement == id && (k.Role == "" || k.Role == string(role))
}

func readKnownFailures(path string, of identity) ([]knownFailure, error) {
	text, _, err := userfile.ReadText(path)
	if err != nil {
		return nil, err
	}
	var file struct {
		Version  int            `key:"version!"`
		Product  string         `key:"product"`
		Failures []knownFailure `key:"failures"`
	}
	d := userfile.NewDecoder(path)
	d.IfEmpty = "; the least is version: 1"
	if err := d.Versioned(text, &file, &file.Version, knownVersion); err != nil {
		return nil, err
	}
	if file.Product != "" && file.Product != of.Product {
		d.Mistake("product", "these are the failures of %q, but the report is %s", file.Product, of)
	}
	for i := range file.Failures {
		k, key := &file.Failures[i], fmt.Sprintf("failures[%d]", i)
		k.Requirement = fullID(k.Requirement)
		switch {
		case k.Requirement == "" || k.Reason == "":
			d.Mistake(key, "it needs a requirement and a reason")
		case catalog.Lookup(k.Requirement) == nil && len(catalog.Select(k.Requirement)) > 0:
			d.Mistake(key+".requirement", "%s is a whole clause; name each requirement that fails", k.Requirement)
		case slices.ContainsFunc(file.Failures[:i], func(e knownFailure) bool { return e.Requirement == k.Requirement && e.Role == k.Role }):
			d.Mistake(key, "%s is listed twice", k.Requirement)
		}
		k.Reason = strings.Join(strings.Fields(k.Reason), " ")
	}
	return file.Failures, d.Err()
}

// fullID returns the ID that a user wrote in any letter case, and perhaps without its 24.582.
func fullID(written string) string {
	if entry := cmp.Or(catalog.Lookup(written), catalog.Lookup("24.582/"+written)); entry != nil {
		return entry.ID
	}
	for _, entry := range catalog.Select(written) {
		if strings.EqualFold(entry.ID, written) || strings.EqualFold(entry.ID, "24.582/"+written) {
			return entry.ID
		}
	}
	return written
}
