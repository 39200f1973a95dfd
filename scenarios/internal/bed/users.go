package bed

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/sut"
)

// The size limits.
const (
	ServiceLimit = pcap.LimitService
	UserLimit    = pcap.LimitUser
	GroupLimit   = pcap.LimitGroup
	RequestLimit = pcap.LimitRequest
)

// maxTestedLimit is the largest limit that a scenario sends a message over.
const maxTestedLimit = 2 << 20

// roomy is a limit under which a message of several chunks fits.
const roomy = 5000 + bodyMargin

// callUsers is who takes part in a call. Scenarios name no user: they say what they
// need, and get it from whatever the system under test is provisioned with.
type callUsers struct {
	// subject is the user of the client under test, or else the sender.
	subject, peer string
	group         string
	// others are the members of the group apart from the subject.
	others []string
	// room is the tightest limit on the subject's messages, and limit the value of the plan's.
	room, limit int
}

// secondMember returns a member of the group who is neither the subject nor its peer.
func (u callUsers) secondMember() string {
	return u.others[slices.IndexFunc(u.others, func(user string) bool { return user != u.peer })]
}

// limit also takes a user's public identity, which is all that a product's own SIP may show.
func (b *Bed) limit(name, user, group string) (int, bool) {
	p := b.provision()
	p.MaxSignallingPayload = cmp.Or(b.ownSignallingLimit(), p.MaxSignallingPayload)
	return ProvisionedLimit(p, name, p.IDOf(user), group)
}

// ProvisionedLimit returns a size limit by the name of its element, if the provisioning has it.
func ProvisionedLimit(p sut.Provision, name, user, group string) (int, bool) {
	octets := map[string]int{
		ServiceLimit: p.MaxDataSizeSDS, UserLimit: p.Users[user].MaxData1To1, pcap.LimitSignalling: p.MaxSignallingPayload,
		GroupLimit: p.Groups[group].MaxSDS, RequestLimit: p.Groups[group].Members[user].MaxSingleRequest,
	}[name]
	return octets, octets > 0
}

// fittingUsers returns every choice of users that suits a plan.
func (b *Bed) fittingUsers(p plan) (fitting []callUsers) {
	provision := b.config.Declaration.Provision
	users, groups := slices.Sorted(maps.Keys(provision.Users)), []string{""}
	if p.group {
		groups = slices.Sorted(maps.Keys(provision.Groups))
	}
	subjects := users
	if only := b.config.Declaration.External[catalog.Client].User; only != "" && (b.position.Role == catalog.Client || b.position == EndToEnd) {
		subjects = []string{only}
	}
	for _, user := range subjects {
		for _, group := range groups {
			if c, fits := b.try(p, user, group, users); fits {
				fitting = append(fitting, c)
			}
		}
	}
	return fitting
}

// chooseUsers picks the users with the most room.
func (b *Bed) chooseUsers(p plan) callUsers {
	fitting := b.fittingUsers(p)
	if fitting == nil {
		if only := b.config.Declaration.External[catalog.Client].User; only != "" {
			b.Skip("it needs " + p.needs() + ", and with " + only + " as the client's user there is none")
		}
		b.Skip("it needs " + p.needs() + ", and the provisioning has none")
	}
	if p.limit != "" { // the smallest message, and the least doubt about which limit it meets
		return slices.MinFunc(fitting, func(x, y callUsers) int { return cmp.Compare(x.limit, y.limit) })
	}
	// Zero, no limit, wraps round to the most room.
	return slices.MaxFunc(fitting, func(x, y callUsers) int { return cmp.Compare(uint(x.room-1), uint(y.room-1)) })
}

// nthUsers is chooseUsers for one of several calls in a script. It goes round the callers and callees,
// and for a group call those of the largest group.
func (b *Bed) nthUsers(p plan, n int, fits func(callUsers) bool) (users callUsers, found bool) {
	provision := b.config.Declaration.Provision
	var choices []callUsers
	for _, c := range b.fittingUsers(p) {
		if b.position.Role == catalog.Client && c.subject != b.subjectUser {
			continue
		}
		for _, peer := range slices.Sorted(maps.Keys(provision.Users)) {
			// The one who is called may reply, and a client that is called has the peer for its caller.
			if allowed, _ := provision.Allowance(peer, c.group); allowed && peer != c.subject {
				c.peer = peer
				choices = append(choices, c)
			}
		}
	}
	choices = slices.DeleteFunc(choices, func(c callUsers) bool { return !fits(c) })
	if len(choices) == 0 {
		return users, false
	}
	largest := slices.MaxFunc(choices, func(x, y callUsers) int { return cmp.Compare(len(x.others), len(y.others)) })
	choices = slices.DeleteFunc(choices, func(c callUsers) bool { return len(c.others) < len(largest.others) })
	const stride = 5 // so that calls in a row mostly differ in their caller too
	if len(choices)%stride == 0 {
		return choices[n%len(choices)], true
	}
	return choices[n*stride%len(choices)], true
}

func (b *Bed) try(p plan, user, group string, users []string) (c callUsers, fits bool) {
	provision := b.config.Declaration.Provision
	allowed, room := provision.Allowance(user, group)
	c = callUsers{subject: user, group: group, room: room}
	_, member := provision.Groups[group].Members[user]
	for _, other := range users {
		if _, in := provision.Groups[group].Members[other]; in && other != user {
			c.others = append(c.others, other)
		}
		if may, _ := provision.Allowance(other, group); may && other != user && c.peer == "" {
			c.peer = other
		}
	}
	if allowed == p.forbidden || c.peer == "" || p.group && (!member || len(c.others) < p.members) {
		return c, false
	}
	if p.limit == "" {
		return c, true
	}
	c.limit, _ = b.limit(p.limit, user, group)
	// The limit must be the tightest of those that this role applies.
	alone := b.position.Role == catalog.Participating || b.position.Role == catalog.Controlling && !p.group && !p.collocated
	return c, c.limit > 0 && c.limit <= maxTestedLimit && (alone || c.limit == room)
}

func (p plan) needs() string {
	who := "two users who may transmit"
	switch {
	case p.forbidden:
		who = "a user who may not transmit"
	case p.limit != "":
		who = fmt.Sprintf("a user whose smallest size limit is %s, of %d octets at most", p.limit, maxTestedLimit)
	}
	if p.group {
		who += fmt.Sprintf(" in a group of %d or more", max(p.members, 1)+1)
	}
	return who
}

// needRoom skips a scenario that is not about limits if its message would meet one.
func (b *Bed) needRoom(m sut.SDS) {
	size := 0
	for _, p := range m.Payloads {
		size += len(p.Data)
	}
	if b.room > 0 && size > 0 && size+bodyMargin > b.room {
		b.Skip(fmt.Sprintf("it needs a limit of %d octets or more, and the one in force is %d", size+bodyMargin, b.room))
	}
}

// KnownApplication returns an Application ID that clients know.
func (b *Bed) KnownApplication() uint8 {
	known := b.config.Declaration.Provision.Applications
	if len(known) == 0 {
		b.Skip("it needs an application, and the provisioning has none")
	}
	return known[0]
}

// UnknownApplication returns one that they do not.
func (b *Bed) UnknownApplication() uint8 {
	for id := uint8(200); id != 199; id++ {
		if !slices.Contains(b.config.Declaration.Provision.Applications, id) {
			return id
		}
	}
	b.Skip("every Application ID is known")
	return 0
}

// ProvisioningGaps names the users and groups that scenarios need, and a product's provisioning lacks.
func ProvisioningGaps(d *sut.Declaration) (gaps []string) {
	needs := map[Position][][]Option{
		OriginatingClient: {{}, {InGroup}, {Forbidden}, {Forbidden, InGroup}, {BoundBy(ServiceLimit)}, {BoundBy(UserLimit)}, {BoundBy(GroupLimit)}, {BoundBy(RequestLimit)}},
		OPFToClient:       {{}, {InGroup}, {BoundBy(UserLimit)}},
		CFOriginating:     {{}, {InGroupOfThree}, {BoundBy(ServiceLimit)}, {BoundBy(GroupLimit)}, {BoundBy(RequestLimit)}},
	}
	for _, position := range []Position{OriginatingClient, OPFToClient, CFOriginating} {
		e, external := d.External[position.Role]
		if !external || e.Bare {
			continue
		}
		b := &Bed{config: Settings{Declaration: d}, position: position}
		for _, options := range needs[position] {
			p := plan{collocated: e.Collocated}
			for _, option := range options {
				option(&p)
			}
			gap, fitting := p.needs(), b.fittingUsers(p)
			if len(fitting) > 0 && !p.forbidden && p.limit == "" {
				gap = fmt.Sprintf("users whose limits are all %d octets or more", roomy)
				fitting = slices.DeleteFunc(fitting, func(c callUsers) bool { return c.room > 0 && c.room < roomy })
			}
			if len(fitting) == 0 && !slices.Contains(gaps, gap) {
				gaps = append(gaps, gap)
			}
		}
	}
	return gaps
}
