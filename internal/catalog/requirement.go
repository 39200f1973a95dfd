// Package catalog lists every normative statement that mcdspec knows, each as a
// requirement with a stable ID. It is the denominator of all coverage.
package catalog

import (
	"slices"
	"strings"
)

// Role is a functional entity of TS 24.582 clause 5.
type Role string

// The roles.
const (
	Client        Role = "client"
	Participating Role = "participating"
	Controlling   Role = "controlling"
)

// Roles returns the roles in the order that a message meets them.
func Roles() []Role { return []Role{Client, Participating, Controlling} }

// Name returns the role as the specification calls it.
func (r Role) Name() string {
	switch r {
	case "":
		return "MSRP node"
	case Client:
		return "client"
	}
	return string(r) + " function"
}

// Side is the half of a communication in which a role acts. For the controlling
// function it is the half that a leg faces.
type Side string

// The sides.
const (
	Originating Side = "originating"
	Terminating Side = "terminating"
)

// Level is the strength of a requirement.
type Level string

// The levels. An RFC's MUST is Shall.
const (
	Shall  Level = "shall"
	Should Level = "should"
)

// Features is a set of things that a product may support.
type Features uint16

// The features.
const (
	Standalone Features = 1 << iota
	Session
	FD
	IPConnectivity
	PreEstablished
	MBMS
	MBS
	Security
	CEMA
	RelayAuth
	TLS
	IPv6
	Collocated
	OffNetwork
	// SignallingSDS is standalone short data in a SIP MESSAGE.
	SignallingSDS

	SDS       = Standalone | Session
	Broadcast = MBMS | MBS
)

// Names returns the name of each feature in the set.
func (f Features) Names() []string {
	var names []string
	for i, name := range []string{
		"standalone-sds", "sds-session", "fd", "ip-connectivity", "pre-established", "mbms", "mbs", "security", "cema", "relay-auth",
		"tls", "ipv6", "collocated", "off-network", "signalling-sds",
	} {
		if f&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// FeatureNamed returns the feature with a name, or zero.
func FeatureNamed(name string) Features {
	if i := slices.Index((^Features(0)).Names(), name); i >= 0 {
		return 1 << i
	}
	return 0
}

// Scope is the circumstance in which a role was observed. Any member may be unknown.
type Scope struct {
	Role     Role
	Side     Side
	Features Features
}

// Requirement is one normative statement.
type Requirement struct {
	// ID is document, clause and a slug that never changes.
	ID       string
	Document string
	Clause   string
	// Topic says what the clause is about, and Step where in it the statement is.
	Topic, Step string
	Text        string
	Level       Level
	Roles       []Role
	// Side is empty when the statement holds on both.
	Side Side
	// Features holds those under any one of which the statement applies.
	Features Features
	// Within, if set, is a feature that it needs as well.
	Within Features
	// Release is the first 3GPP release that has the statement.
	Release int
	// Mirrored says that the statement was later copied into earlier releases, so
	// that a product of those may or may not have it.
	Mirrored bool
	// NeedsCapture says that the statement is about a header which the socket tap makes up.
	NeedsCapture bool
	// InSIPHeader says that the statement is about SIP header fields, which the exec adapter writes in a product's place.
	InSIPHeader bool
	// Untestable is the reason why no tester can observe the statement, if so.
	Untestable string
	// Doubt says why a breach of a "shall" only warns, if so: what the check rests on is not certain.
	Doubt string
	// Release14 says what only warns for a product of that release, and why, if anything does.
	Release14 string
	// Targets are the requirements from which a pointer takes its verdict.
	// None of them is a pointer itself.
	Targets []*Requirement
	// Witnesses show that a pointer's own condition arose, where the rules of an RFC
	// may have been met by some other frame. It passes only if one of them was judged.
	Witnesses []*Requirement

	key    string // the ID in lower case
	refers []string
	// notInFirstEdition says that the first edition of Release 14 lacks the whole statement.
	notInFirstEdition bool
}

// Testable reports whether a tester can observe the statement.
func (r *Requirement) Testable() bool { return r.Untestable == "" }

// MayOnlyWarn reports whether a breach need not fail: the statement is a recommendation or has a
// Doubt, or it refers to others of which one is so.
func (r *Requirement) MayOnlyWarn() bool {
	return r.Level == Should || r.Doubt != "" || slices.ContainsFunc(r.Targets, (*Requirement).MayOnlyWarn)
}

// IsPointer reports whether the statement only says to follow others.
func (r *Requirement) IsPointer() bool { return len(r.refers) > 0 }

// Spans reports whether what was seen in a scope is evidence for pointer r. A
// client that breaks RFC 4975 in a session has not broken the standalone clause.
func (r *Requirement) Spans(s Scope) bool {
	return slices.Contains(r.Roles, s.Role) && (r.Side == "" || r.Side == s.Side) && r.AppliesTo(s.Features)
}

// AppliesTo reports whether the statement holds where there are some features.
func (r *Requirement) AppliesTo(f Features) bool { return r.Features&f != 0 && r.Within&^f == 0 }

// under reports whether a lower-case prefix of the ID ends where a part of it does.
func (r *Requirement) under(prefix string) bool {
	rest, ok := strings.CutPrefix(r.key, prefix)
	return ok && (rest == "" || rest[0] == '/' || rest[0] == '.' && strings.Contains(prefix, "/"))
}
