package bed

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/reports"
)

// Audience is the tester as two members of a group who listen to the bearer of the
// participating function under test, and as the controlling function that calls them.
type Audience struct {
	Calls []*Call

	b *Bed
	// role is the call from which those of the members are made.
	role           *Call
	users          []string
	peer           *peer
	family         mbms.Family
	group          string
	control, media *protect.Opener

	// joining guards joined.
	joining sync.Mutex
	joined  map[netip.AddrPort]bool

	// Guarded by b.mu.
	announced map[string][]mbms.Announced
	tuned     map[string]bool
	trouble   error
	heard     []Control
	onBearer  []*BearerSend
	taken     int
	// unreadable is why the latest datagram could not be opened.
	unreadable error
}

// Control is a control message that the audience has heard.
type Control struct {
	mbms.Packet
	General, Protected bool
}

// BearerSend is a SEND that it has heard. Frame is nil if the packet held none.
type BearerSend struct {
	*msrp.Frame
	Protected bool
}

// Audience starts the function and calls both members, who listen as soon as they can.
func (b *Bed) Audience(ctx context.Context, options ...Option) *Audience {
	c := b.Start(ctx, append(slices.Clip(options), InGroupOfThree)...)
	a := &Audience{
		b: b, peer: c.callee, family: b.broadcast.Bearers[0].Family, group: c.users.group, control: b.Keys().Control.Opener(), media: b.Keys().Media.Opener(),
		announced: map[string][]mbms.Announced{}, joined: map[netip.AddrPort]bool{}, tuned: map[string]bool{},
	}
	users := c.users.others[:2]
	b.update(func() {
		a.peer.onAnnouncement = func(r sipua.Request) bool {
			user := r.Info.RequestURI
			wanted := r.Usage.Family == a.family && slices.Contains(users, user)
			if wanted && len(a.announced[user]) < maxEvents {
				a.announced[user] = append(a.announced[user], r.Usage.Announced...)
			}
			return wanted
		}
	})
	a.role, a.users = c, users
	a.callMembers()
	return a
}

// callMembers sets up a session of the group, with a call for each member, and waits until they listen.
func (a *Audience) callMembers() {
	b := a.b
	since := read(b, func() int {
		a.Calls, a.tuned = nil, map[string]bool{}
		return len(a.heard)
	})
	for _, user := range a.users {
		next := a.role.Next()
		next.users.peer = user
		a.peer.ua.Go(func() { a.tune(user, next, since) })
		next.Establish()
		b.update(func() { a.Calls = append(a.Calls, next) })
	}
	b.allow(func() bool { return len(a.tuned) == len(a.users) || a.trouble != nil })
	if stop := read(b, func() Stop { return a.whyNotTuned(len(a.users)) }); stop.Skip != "" {
		b.skip(stop.Skip, stop.Actual)
	}
	if err := read(b, func() error { return a.trouble }); err != nil {
		b.Inconclusive("the members on the bearer (this concerns SIP or this host, and not the media plane)", err.Error())
	}
}

// CallAnotherGroup sets up a session of a second group with the same members, and leaves the first one up.
// The other methods are then about the second, until the function that it returns is called.
func (a *Audience) CallAnotherGroup() (returnToFirst func()) {
	firstGroup, firstCalls := a.group, a.Calls
	for _, c := range a.b.fittingUsers(a.role.plan) {
		if c.group != a.group && !slices.ContainsFunc(a.users, func(user string) bool { return !slices.Contains(c.others, user) }) {
			a.b.update(func() { a.group, a.role.users = c.group, c })
			a.callMembers()
			return func() { a.b.update(func() { a.group, a.Calls = firstGroup, firstCalls }) }
		}
	}
	a.b.Skip("it needs two groups that have three members in common, and the provisioning has none")
	return nil
}

func (a *Audience) whyNotTuned(users int) Stop {
	switch {
	case len(a.tuned) == users || a.trouble != nil:
		return Stop{}
	case len(a.announced) < users:
		return Stop{Skip: reports.SkipLegal, Actual: "the function announced no bearer to the members, and need not use one"}
	case a.unreadable != nil:
		return Stop{Skip: reports.SkipOmitted, Actual: "the function's control messages cannot be read with broadcast.control-key: " + a.unreadable.Error()}
	}
	return Stop{Skip: reports.SkipLegal, Actual: "no usable Map for the group came " + a.b.inTime() + ", and the function need not use the bearer"}
}

// general returns the bearer that has a user's general purpose subchannel. The caller holds b.mu, as for find.
func (a *Audience) general(user string) *mbms.Announced {
	if i := slices.IndexFunc(a.announced[user], func(x mbms.Announced) bool { return x.General.IsValid() }); i >= 0 {
		return new(a.announced[user][i])
	}
	return nil
}

// find returns the usable messages of a kind about the group, from an index of heard on.
func (a *Audience) find(kind mbms.Kind, from int) []Control {
	return slices.DeleteFunc(slices.Clone(a.heard[from:]), func(c Control) bool {
		return !c.Usable || c.Family != a.family || c.Kind != kind || !strings.EqualFold(c.Group, a.group)
	})
}

// tune does for a user what a client does of its own accord. It takes no Map from before an index of heard.
func (a *Audience) tune(user string, c *Call, since int) {
	var general *mbms.Announced
	var maps []Control
	if !a.peer.when(func() bool { general = a.general(user); return general != nil }) {
		return
	}
	err := a.join(general.General, true)
	if err == nil {
		err = a.peer.report(user, a.family, mbms.Report{Listening: true, Bearers: []mbms.BearerID{general.ID}})
	}
	if err == nil && !a.peer.when(func() bool { maps = a.find(mbms.Map, since); return len(maps) > 0 && c.hasInvited() }) {
		return
	}
	if err == nil {
		if err = a.join(maps[len(maps)-1].Subchannel.Addr, false); err == nil {
			err = a.peer.report(user, a.family, mbms.Report{Listening: true, Session: a.group, Bearers: maps[len(maps)-1].Bearers[:1]})
		}
	}
	a.b.update(func() { a.tuned[user], a.trouble = true, errors.Join(a.trouble, err) })
}

func (a *Audience) join(at netip.AddrPort, general bool) error {
	a.joining.Lock()
	defer a.joining.Unlock()
	binding, err := transport.BearerBinding(a.b.broadcast.Interface, at.Addr())
	if err == nil && !a.joined[at] {
		a.joined[at] = true
		_, err = a.peer.bind(binding.Joined(at), func(d transport.Datagram) { a.hear(d.Payload, at, general) })
	}
	return err
}

// hear runs under b.mu.
func (a *Audience) hear(datagram []byte, at netip.AddrPort, general bool) {
	if mbms.IsControl(datagram) {
		for _, part := range a.control.RTCP(datagram) {
			packets := mbms.Parse(part.Plain)
			if errors.Is(part.Err, protect.ErrForged) || packets == nil && part.Err != nil && mbms.ResemblesSRTCP(part.Plain) {
				a.unreadable = part.Err
			}
			for _, p := range packets {
				a.heard = append(a.heard, Control{p, general, part.Err == nil})
			}
		}
		return
	}
	plain, keyErr := a.media.RTP(datagram)
	if keyErr == nil {
		datagram = plain
	}
	switch packet, f, err := mbms.Decapsulate(datagram); {
	case errors.Is(keyErr, protect.ErrReplayed), packet == nil, !slices.ContainsFunc(a.find(mbms.Map, 0), func(c Control) bool { return c.Subchannel.Addr == at }):
	case keyErr != nil && errors.Is(err, mbms.ErrTrailer):
		a.unreadable = err
	case err != nil && keyErr != nil && !strings.HasPrefix(string(packet.Payload), "MSRP "):
		a.unreadable = keyErr
	default:
		a.onBearer = append(a.onBearer, &BearerSend{f, keyErr == nil})
	}
}

// Listens has the nth member report whether it is on the group's subchannel.
func (a *Audience) Listens(n int, listening bool) {
	report := mbms.Report{Listening: listening, Session: a.group, Bearers: a.Map().Bearers[:1]}
	if err := a.peer.report(a.Calls[n].users.peer, a.family, report); err != nil {
		a.b.Inconclusive("a listening report accepted", err.Error())
	}
}

// Map returns the latest Map for the group.
func (a *Audience) Map() Control {
	maps := read(a.b, func() []Control { return a.find(mbms.Map, 0) })
	return maps[len(maps)-1]
}

// After takes a step, and waits for a message of a kind about the group. It is nil if none comes.
func (a *Audience) After(step func(), kind mbms.Kind) *Control {
	from := read(a.b, func() int { return len(a.heard) })
	step()
	var found []Control
	if !a.b.await(func() bool {
		found = a.find(kind, from)
		return slices.ContainsFunc(found, func(c Control) bool { return c.General })
	}) && len(found) == 0 {
		return nil
	}
	return &found[max(0, slices.IndexFunc(found, func(c Control) bool { return c.General }))]
}

// HangUp ends the call of each member, from the side of the controlling function.
func (a *Audience) HangUp() {
	for _, c := range a.Calls {
		if !c.Near.HasEnded() {
			c.Near.HangUp()
		}
	}
}

// Give sends the nth member's copy of a SEND, which has its own paths and transaction ID.
func (a *Audience) Give(n int, f msrp.Frame) (*Sent, msrp.Frame) {
	leg := a.Calls[n].Near
	f.TID, f.ToPath, f.FromPath = msrp.NewTID(f.Body), leg.Theirs.Path, leg.Own.Path
	return leg.Write(f), f
}

// Next waits for the next SEND on the subchannel. It is nil if none comes. If the
// function uses unicast instead, as it may, the scenario is not run.
func (a *Audience) Next() (next *BearerSend) {
	a.b.await(func() bool { return len(a.onBearer) > a.taken || a.unicast() || a.unreadable != nil })
	var unicast bool
	var unreadable error
	a.b.update(func() {
		if unicast, unreadable = a.unicast(), a.unreadable; len(a.onBearer) > a.taken {
			next = a.onBearer[a.taken]
			a.taken++
		}
	})
	switch {
	case next == nil && unicast:
		a.b.SkipLegal("the function chose unicast for members who listen")
	case next == nil && unreadable != nil:
		a.b.Inconclusive("RTP, or SRTP under broadcast.media-key", "a packet that cannot be read: "+unreadable.Error())
	}
	return next
}

// unicast reports whether a member who listens has had content on its leg. The caller holds b.mu.
func (a *Audience) unicast() bool {
	return slices.ContainsFunc(a.Calls, func(c *Call) bool { return len(c.Outward[0].content()) > 0 })
}

// Answer has the nth member respond, on its own leg, to a SEND from the bearer.
func (a *Audience) Answer(n int, sent *BearerSend, code int) {
	leg, f := a.Calls[n].Outward[0], *sent.Frame
	f.FromPath = leg.Theirs.Path
	leg.respond(arrival{frame: &f, on: leg.current()}, code)
}
