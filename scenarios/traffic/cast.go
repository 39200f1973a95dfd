package traffic

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/sut"
)

// witnesses is how many users are made up for the sample, beside the clients.
const witnesses = 3

// user is an MCData user.
type user struct {
	id string
	// recorded says that the user's traffic is in the sample.
	recorded bool
}

// cell is two users or a group, among whom a flow's messages go.
type cell struct {
	members []*user
	group   string
	// senders are places in members. A held communication has one, who also opens it.
	senders      []int
	conversation uuid.UUID
	// places is set for a group.
	places map[*user]int
}

// placeOf returns where a user is among the members, or -1.
func (c *cell) placeOf(u *user) int {
	if c.places == nil {
		return slices.Index(c.members, u)
	}
	if at, member := c.places[u]; member {
		return at
	}
	return -1
}

// eachCell yields every cell with its flow, the recorded ones too.
func (p *Plan) eachCell(yield func(*flow, *cell) bool) {
	for i := range p.flows {
		f := &p.flows[i]
		for _, c := range f.cells {
			if !yield(f, c) {
				return
			}
		}
		if f.witness != nil && !yield(f, f.witness) {
			return
		}
	}
}

func (p *Plan) enlist(id string) *user {
	u := p.byID[id]
	if u == nil {
		u = &user{id: id}
		p.byID[id], p.users = u, append(p.users, u)
	}
	return u
}

// own returns how many of some things, dealt out in turn, fall to the shard.
func (p *Plan) own(all int) int { return (all + p.shard.Of - 1 - p.shard.Index) / p.shard.Of }

// cast gives each flow its cells. No user is in two shards, so each can account for its own messages.
func (p *Plan) cast() {
	if p.fixed {
		p.castProvisioned()
	} else {
		p.castMadeUp()
	}
	sampled := slices.ContainsFunc(p.flows, func(f flow) bool { return f.witness != nil })
	if p.recordAll = *p.profile.Sample > 0 && !sampled; p.recordAll {
		p.notes = append(p.notes, "No users could be spared for the sample, so it is all traffic from the start, up to 16 MiB.")
		for _, u := range p.users {
			u.recorded = true
		}
	}
}

func (p *Plan) castMadeUp() {
	p.provision = sut.Provision{Users: map[string]sut.User{}, Groups: map[string]sut.Group{}}
	add := func(format string, args ...any) *user {
		u := p.enlist(fmt.Sprintf("sip:"+format+"@mcdata.example", args...))
		p.provision.Users[u.id] = sut.User{AllowTransmit: true}
		return u
	}
	largest := slices.MaxFunc(p.flows, func(a, b flow) int { return cmp.Compare(a.members, b.members) }).members
	if _, external := p.system.External[catalog.Client]; external {
		p.device, largest = add("device"), largest-1
	}
	clients := cmp.Or(p.profile.Clients, max(defaultClients, largest*p.shard.Of))
	if clients/p.shard.Of < largest {
		p.profile.mistake("clients", "%d are too few: the mix needs %d", clients, largest*p.shard.Of)
		return
	}
	var pool, recorded []*user
	for i := p.shard.Index; i < clients; i += p.shard.Of {
		pool = append(pool, add("u%d", i))
	}
	for i := 0; i < witnesses && *p.profile.Sample > 0 && (p.device == nil || p.bare != ""); i++ {
		recorded = append(recorded, add("w%d", p.shard.Index*witnesses+i))
		recorded[i].recorded = true
	}
	for i := range p.flows {
		f := &p.flows[i]
		for n := range p.cellsOf(f, len(pool)) {
			f.cells = append(f.cells, p.madeUpCell(f, pool, n, fmt.Sprintf("g%d-%d-%d", i, p.shard.Index, n)))
		}
		if recorded != nil {
			f.witness = p.madeUpCell(f, recorded, 0, fmt.Sprintf("g%d-%d-w", i, p.shard.Index))
		}
	}
}

// played returns how many members of a flow's cell the generator plays.
func (p *Plan) played(f *flow) int {
	if p.device != nil {
		return f.members - 1
	}
	return f.members
}

func (p *Plan) cellsOf(f *flow, users int) int {
	if f.sessions == 0 {
		return (users + p.played(f) - 1) / p.played(f)
	}
	if f.sessions < p.shard.Of {
		p.profile.mistake(f.key+".sessions", "%d are too few for %d shards", f.sessions, p.shard.Of)
	}
	return p.own(f.sessions)
}

// madeUpCell takes users in turn. Each time round it starts one further on, so that others meet.
func (p *Plan) madeUpCell(f *flow, pool []*user, n int, name string) *cell {
	var members []*user
	size := min(p.played(f), len(pool))
	for i := range size {
		members = append(members, pool[(n*size+n*size/len(pool)+i)%len(pool)])
	}
	if p.device != nil {
		members = append(members, p.device)
	}
	if !f.kind.IsGroup() {
		return p.newCell(f, members, "")
	}
	id, group := "sip:"+name+"@mcdata.example", sut.Group{Members: map[string]sut.Member{}}
	for _, u := range members {
		group.Members[u.id] = sut.Member{AllowTransmit: true}
	}
	p.provision.Groups[id] = group
	return p.newCell(f, members, id)
}

// maySend reports whether the generator can send each of a flow's messages as a user.
func (p *Plan) maySend(f *flow, u *user, group string) bool {
	allowed, limit := p.provision.Allowance(u.id, group)
	// Whatever the product counts as the size, the whole body must be within its limit.
	const overhead = 600
	return allowed && u != p.device && (limit == 0 || !f.kind.IsSDS() || f.largest().most+overhead <= limit)
}

// newCell returns nil if none of the members may send.
func (p *Plan) newCell(f *flow, members []*user, group string) *cell {
	c := &cell{members: members, group: group}
	for i, u := range members {
		if p.maySend(f, u, group) && (!f.isHeld() || c.senders == nil) {
			c.senders = append(c.senders, i)
		}
	}
	if c.senders == nil {
		return nil
	}
	if group != "" {
		c.places = make(map[*user]int, len(members))
		for i, u := range members {
			c.places[u] = i
		}
	}
	c.conversation = uuid.NewSHA1(uuid.NameSpaceURL, binary.BigEndian.AppendUint32([]byte(f.key+group+members[0].id), uint32(len(f.cells))))
	return c
}

// castProvisioned makes do with the users and groups of the SUT file.
func (p *Plan) castProvisioned() {
	p.provision = p.system.Provision
	if id := p.system.External[catalog.Client].User; id != "" {
		p.device = p.enlist(id)
	} else if _, external := p.system.External[catalog.Client]; external {
		p.device = p.enlist(slices.Max(slices.Collect(maps.Keys(p.provision.Users))))
	}
	if have := len(p.provision.Users); p.profile.Clients > have {
		p.profile.mistake("clients", "%d are more than the %d users of the SUT file; provision more in the product, and list them there", p.profile.Clients, have)
		return
	}
	groups, loose := p.deal()
	var pool []*user
	for _, id := range groups {
		for _, member := range slices.Sorted(maps.Keys(p.provision.Groups[id].Members)) {
			p.enlist(member)
		}
	}
	loose = p.spareWitnesses(loose)
	for _, u := range p.users {
		if u != p.device && !u.recorded {
			pool = append(pool, u)
		}
	}
	for _, id := range loose {
		if p.profile.Clients == 0 || len(pool) < p.own(p.profile.Clients) {
			pool = append(pool, p.enlist(id))
		}
	}
	for i := range p.flows {
		f := &p.flows[i]
		if f.kind.IsGroup() {
			p.castGroups(f, groups)
		} else {
			p.castPairs(f, pool)
		}
	}
}

// deal returns the shard's groups of a size that the mix has, and its users who are in
// none of those. Groups with a member in common go to one shard.
func (p *Plan) deal() (groups, loose []string) {
	leader := map[string]string{}
	find := func(id string) string {
		for leader[id] != id {
			leader[id], id = leader[leader[id]], leader[id]
		}
		return id
	}
	var used []string
	for _, id := range slices.Sorted(maps.Keys(p.provision.Groups)) {
		members := p.provision.Groups[id].Members
		if !slices.ContainsFunc(p.flows, func(f flow) bool { return f.kind.IsGroup() && f.members == len(members) }) {
			continue
		}
		used, leader[id] = append(used, id), id
		for member := range members {
			leader[member] = cmp.Or(leader[member], member)
			leader[find(member)] = id
		}
	}
	turns := map[string]int{}
	for _, id := range used {
		if _, dealt := turns[find(id)]; !dealt {
			turns[find(id)] = len(turns)
		}
		if turns[find(id)]%p.shard.Of == p.shard.Index {
			groups = append(groups, id)
		}
	}
	turn := 0
	for _, id := range slices.Sorted(maps.Keys(p.provision.Users)) {
		if leader[id] != "" || p.byID[id] != nil {
			continue
		}
		if turn%p.shard.Of == p.shard.Index {
			loose = append(loose, id)
		}
		turn++
	}
	return groups, loose
}

// spareWitnesses takes the last two users for the sample, if the rest can do without them.
func (p *Plan) spareWitnesses(loose []string) []string {
	if *p.profile.Sample == 0 || p.device != nil || len(loose) < 2 || len(loose)+len(p.users) < max(4, 2+p.own(p.profile.Clients)) {
		return loose
	}
	rest, pair := loose[:len(loose)-2], []*user{{loose[len(loose)-2], true}, {loose[len(loose)-1], true}}
	for i := range p.flows {
		if f := &p.flows[i]; !f.kind.IsGroup() {
			if f.witness = p.newCell(f, pair, ""); f.witness != nil {
				p.byID[pair[0].id], p.byID[pair[1].id] = pair[0], pair[1]
			}
		}
	}
	if p.byID[pair[0].id] == nil {
		return loose
	}
	p.users = append(p.users, pair...)
	return rest
}

func (p *Plan) castPairs(f *flow, pool []*user) {
	if len(pool) < p.played(f) {
		p.profile.mistake("clients", "shard %d/%d has %d of the SUT file's users, which is too few", p.shard.Index, p.shard.Of, len(pool))
		return
	}
	wanted := p.cellsOf(f, len(pool))
	for n := 0; len(f.cells) < wanted && (n < wanted || f.sessions > 0 && (f.cells != nil || n < len(pool))); n++ {
		if c := p.madeUpCell(f, pool, n, ""); c != nil {
			f.cells = append(f.cells, c)
		}
	}
	if f.cells == nil {
		p.profile.mistake(f.largest().key, "none of the SUT file's users may send %d octets with their headers", f.largest().most)
	}
}

func (p *Plan) castGroups(f *flow, groups []string) {
	fitting := 0
	for _, id := range groups {
		var members []*user
		for _, member := range slices.Sorted(maps.Keys(p.provision.Groups[id].Members)) {
			members = append(members, p.byID[member])
		}
		if len(members) != f.members || f.sessions > 0 && len(f.cells) == p.own(f.sessions) {
			continue
		}
		fitting++
		if c := p.newCell(f, members, id); c != nil {
			f.cells = append(f.cells, c)
		}
	}
	switch {
	case fitting == 0:
		var sizes []int
		for _, g := range p.provision.Groups {
			sizes = append(sizes, len(g.Members))
		}
		slices.Sort(sizes)
		p.profile.mistake(f.key+".group-size", "the SUT file has no group of %d for shard %d/%d; its groups have the sizes %v", f.members, p.shard.Index, p.shard.Of, slices.Compact(sizes))
	case f.cells == nil:
		p.profile.mistake(f.largest().key, "no member of a group of %d may send %d octets with their headers", f.members, f.largest().most)
	case len(f.cells) < p.own(f.sessions):
		p.profile.mistake(f.key+".sessions", "each needs a group of %d, and the SUT file has %d for shard %d/%d", f.members, len(f.cells), p.shard.Index, p.shard.Of)
	}
}
