package catalog

import (
	"cmp"
	"slices"
	"strings"
	"sync"
)

// mediaPlane is the first part of the ID of every TS 24.582 requirement.
const mediaPlane = "24.582"

type index struct {
	all  []*Requirement
	byID map[string]*Requirement
}

var load = sync.OnceValue(func() *index {
	x := &index{byID: map[string]*Requirement{}}
	for _, write := range []func(*index){
		overview, entities, sdsClient, sdsServers, bodies, sdsBroadcast, fileDistribution, releaseAndCoding, security,
		subchannelControl, preEstablished, ipConnectivity, sipMessages, offNetwork, fileSignalling, rfc4975, rfc4976, rfc5547, rfc6135, rfc6714,
	} {
		write(x)
	}
	for _, r := range x.all {
		x.byID[r.ID] = r
	}
	x.markDoubts()
	x.markRelease14()
	for _, r := range x.all {
		if x.resolve(r, r); r.IsPointer() {
			r.Witnesses = witnesses(r, x.all)
		}
	}
	return x
})

// All returns the requirements in the order of their documents.
func All() []*Requirement { return load().all }

// Lookup returns the requirement with an ID, or nil.
func Lookup(id string) *Requirement { return load().byID[id] }

// Cited returns the requirement that source code names by its ID, in which that
// of TS 24.582 may lack its first part. It panics for an unknown one.
func Cited(id string) *Requirement { return load().cited(id) }

func (x *index) cited(id string) *Requirement {
	r := cmp.Or(x.byID[id], x.byID[mediaPlane+"/"+id])
	if r == nil {
		panic("the unknown requirement " + id + " is cited")
	}
	return r
}

// Select returns the requirements that a selector names: by ID, by document
// ("rfc4975"), or by a clause that holds them ("6.3", "rfc4975/7.1"). A bare
// clause is one of TS 24.582.
func Select(selector string) []*Requirement { return load().selected(selector) }

func (x *index) selected(selector string) []*Requirement {
	selector = strings.ToLower(strings.TrimRight(selector, "/."))
	short := mediaPlane + "/" + selector
	var found []*Requirement
	for _, r := range x.all {
		if r.under(selector) || r.under(short) {
			found = append(found, r)
		}
	}
	return found
}

// resolve gives pointer the testable requirements for its roles that via leads to.
func (x *index) resolve(pointer, via *Requirement) {
	for _, selector := range via.refers {
		for _, r := range x.selected(selector) {
			shared := slices.ContainsFunc(r.Roles, func(role Role) bool { return slices.Contains(pointer.Roles, role) })
			switch {
			case !shared || !r.Testable():
			case r.IsPointer():
				x.resolve(pointer, r)
			case !slices.Contains(pointer.Targets, r):
				pointer.Targets = append(pointer.Targets, r)
			}
		}
	}
}

// witnesses returns a pointer's targets that are of its own document and for its roles
// alone, or else the rest of its clause.
func witnesses(pointer *Requirement, all []*Requirement) []*Requirement {
	own := slices.DeleteFunc(slices.Clone(pointer.Targets), func(r *Requirement) bool {
		return r.Document != pointer.Document || !slices.Equal(r.Roles, pointer.Roles)
	})
	if len(own) > 0 || pointer.Clause == "5.1.1" { // which has no procedure, and so no condition
		return own
	}
	return slices.DeleteFunc(slices.Clone(all), func(r *Requirement) bool {
		return r.Document != pointer.Document || r.Clause != pointer.Clause || r.IsPointer() || !r.Testable()
	})
}

// clause writes the requirements of one clause. Its methods that return a
// clause return a changed copy.
type clause struct {
	x        *index
	prefix   string
	template Requirement
	// slugStart and stepStart go before each slug and step.
	slugStart, stepStart string
}

func (x *index) ts(features Features, roles ...Role) clause {
	return clause{x: x, prefix: mediaPlane, template: Requirement{Document: "TS 24.582", Features: features, Roles: roles, Release: 14}}
}

// signalling writes requirements of TS 24.282.
func (x *index) signalling(features Features, roles ...Role) clause {
	return clause{x: x, prefix: "24.282", template: Requirement{Document: "TS 24.282", Features: features, Roles: roles, Release: 14}}
}

func (x *index) rfc(number string, roles ...Role) clause {
	return clause{x: x, prefix: "rfc" + number, template: Requirement{Document: "RFC " + number, Features: SDS | FD, Roles: roles, Release: 14}}
}

func (c clause) at(number, topic string) clause {
	c.template.Clause, c.template.Topic = number, topic
	return c
}

func (c clause) by(roles ...Role) clause  { c.template.Roles = roles; return c }
func (c clause) on(side Side) clause      { c.template.Side = side; return c }
func (c clause) with(f Features) clause   { c.template.Features = f; return c }
func (c clause) within(f Features) clause { c.template.Within = f; return c }
func (c clause) mirrored() clause         { c.template.Mirrored = true; return c }
func (c clause) captured() clause         { c.template.NeedsCapture = true; return c }
func (c clause) inSIPHeader() clause      { c.template.InSIPHeader = true; return c }
func (c clause) since(release int) clause {
	c.template.Release = max(c.template.Release, release)
	return c
}

func (c clause) add(level Level, slug, step, text string, refers []string) {
	r := c.template
	r.ID = c.prefix + "/" + r.Clause + "/" + c.slugStart + slug
	r.key = strings.ToLower(r.ID)
	r.Level, r.Step, r.Text, r.refers = level, strings.TrimSpace(c.stepStart+step), text, refers
	c.x.all = append(c.x.all, &r)
}

// shall adds a requirement. With selectors it is a pointer to what they name.
func (c clause) shall(slug, step, text string, refers ...string) {
	c.add(Shall, slug, step, text, refers)
}

// untestable adds a "shall" that no tester can observe, with the reason.
func (c clause) untestable(slug, text, reason string) {
	c.template.Untestable = reason
	c.shall(slug, "", text)
}

// should is shall for a recommendation. None of those is a numbered step.
func (c clause) should(slug, text string, refers ...string) { c.add(Should, slug, "", text, refers) }
