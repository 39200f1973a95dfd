package catalog

import (
	"slices"
	"strings"
)

// Claim is what a product says of one of its roles.
type Claim struct {
	Role     Role
	Release  int
	Features Features
	// Bare says that the role is plain MSRP. Collocated says that a controlling
	// function is the participating function too.
	Bare, Collocated bool
}

// Binds reports whether a requirement holds for a role that makes the claim.
func (c Claim) Binds(r *Requirement) bool {
	hasRole := slices.Contains(r.Roles, c.Role) || c.Collocated && collocatedDuty(r)
	switch {
	case !hasRole || r.Release > c.Release && !r.Mirrored:
		return false
	case c.Bare: // plain MSRP, whatever the product says of short data
		return strings.HasPrefix(r.ID, "rfc497") && r.Features&(c.Features|SDS) != 0 && !strings.HasPrefix(r.ID, "rfc4975/8.")
	}
	return r.AppliesTo(c.Features &^ RelayAuth)
}

// collocatedDuty reports whether a participating function's requirement can be
// seen of a server that is both functions. The rest lie inside it.
func collocatedDuty(r *Requirement) bool {
	return r.ID == "24.582/6.2.1.4.3/user-size" || r.ID == "24.582/6.2.1.4.3/refuse"
}
