package flow

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/recent"
	"github.com/mcdspec/mcdspec/internal/wire/siphead"
)

// No SIP MESSAGE says who is in a group. This file works out who should have had a copy of a group's
// message: the members that the user has declared, and those who have the messages before and after it.

// Member is an affiliated member of a group, by its MCData ID and its SIP public identity.
type Member struct{ ID, Public string }

// Absentee is a member for whom the capture has no copy of a group's message.
type Absentee struct {
	User string
	// Declared says that Options.Members has the user.
	Declared bool
	// Before and After are messages of the group that the user has had or sent. They are set together, or not at all.
	Before, After Stamp
	// SameConnection says that those two went to the user on one TCP connection, of which the capture lacks nothing.
	SameConnection bool
	// MayHaveLeft says that a REGISTER or a PUBLISH of the user may have ended the affiliation.
	MayHaveLeft bool
}

// groups is what the capture has shown of each group.
type groups struct {
	byID recent.Map[uint64, *groupTraffic]
	// registrations has the latest REGISTER or PUBLISH of each user.
	registrations recent.Map[uint64, Stamp]
}

// groupTraffic numbers the messages of a group from 1, as the controlling function sends them on.
type groupTraffic struct {
	messages int
	members  map[uint64]participation
	// gaps has the latest cases in which a member has missed some messages, and has then had another.
	gaps []gap
}

// participation is a message that a member has had or sent.
type participation struct {
	number int
	at     Stamp
	// end has sent the member's copy. It is nil for UDP, and for the sender.
	end *End
	// to stands for the URI in the To header field of that copy.
	to uint64
}

type gap struct {
	user          string
	before, after participation
}

// noteRegistration takes a REGISTER or a PUBLISH.
func (f *Follower) noteRegistration(m *SIPMessage) {
	for _, user := range []string{m.From.URI(), m.To.URI(), m.info.RequestURI, m.info.CallingUser} {
		if user != "" {
			f.groups.registrations.Put(f.userKey(user), m.At)
		}
	}
}

// noteCopyForMember takes a request that has been tied to its parent. end has sent it, or is nil for UDP.
func (f *Follower) noteCopyForMember(l *Leg, end *End) {
	original := l.Parent
	if !original.fansOutTo(l) || l.Short.Guessed || l.Short.Concealed || l.Invitee() == "" || original.Group() == "" {
		return
	}
	key := f.userKey(original.Group())
	g := f.groups.byID.Get(key)
	if g == nil {
		g = &groupTraffic{members: map[uint64]participation{}}
	}
	if original.Short.numberInGroup == 0 {
		g.messages++
		original.Short.numberInGroup = g.messages
		f.groups.byID.Put(key, g)
		if sender := senderAsMember(l); sender != "" {
			g.add(f.userKey(sender), sender, participation{number: g.messages, at: original.Began})
		}
	}
	g.add(f.userKey(l.Invitee()), l.Invitee(), participation{original.Short.numberInGroup, l.Began, end, f.userKey(l.to)})
}

// senderAsMember returns the sender of a copy in the form in which the copy names its recipient, or "".
func senderAsMember(sent *Leg) string {
	original := sent.Parent
	switch {
	case !sent.requestsGroup:
		return cmp.Or(sent.Info.CallingUser, original.Info.CallingUser, original.Short.Content.About.Sender)
	case original.Short.namesCaller: // a participating function has sent it, perhaps under its own SIP identity
		return ""
	}
	return original.Asserted
}

func (g *groupTraffic) add(key uint64, user string, now participation) {
	before, isKnown := g.members[key]
	if now.number < before.number || !isKnown && len(g.members) >= maxLegs {
		return
	}
	g.members[key] = now
	if !isKnown || now.number <= before.number+1 {
		return
	}
	if len(g.gaps) >= 2*MaxCandidates {
		g.gaps = slices.Delete(g.gaps, 0, MaxCandidates)
	}
	g.gaps = append(g.gaps, gap{strings.Clone(user), before, now})
}

// Absentees returns the members for whom a controlling function is not seen to send on the message of a leg.
// It returns none unless the capture has a copy for some other member, and shows who the sender is.
func (f *Follower) Absentees(l *Leg) (found []Absentee) {
	g, number := f.groups.byID.Get(f.userKey(l.Group())), l.Short.numberInGroup
	if g == nil || number == 0 {
		return nil
	}
	var declared []Member
	if f.Members != nil {
		declared = f.Members(l.Group())
	}
	if len(declared) == 0 && len(g.gaps) == 0 {
		return nil
	}
	served, knowsSender := f.servedUsers(l, declared)
	if !knowsSender {
		return nil
	}
	placeOf := map[uint64]int{}
	for _, gap := range g.gaps {
		key := f.userKey(gap.user)
		if gap.before.number < number && number < gap.after.number && !served[key] {
			placeOf[key], found = len(found), append(found, f.absenteeOf(gap))
		}
	}
	for _, member := range declared {
		id, public := f.userKey(member.ID), f.userKey(member.Public)
		place, isFound := placeOf[id]
		if !isFound {
			place, isFound = placeOf[public]
		}
		switch {
		case isFound:
			found[place].Declared = true
		case !served[id] && !served[public]:
			hasRegistered := f.groups.registrations.Has(id) || f.groups.registrations.Has(public)
			found = append(found, Absentee{User: member.ID, Declared: true, MayHaveLeft: hasRegistered})
		}
	}
	return found
}

// servedUsers returns every name of the sender of a group's message, and of those who have a copy.
func (f *Follower) servedUsers(l *Leg, declared []Member) (served map[uint64]bool, knowsSender bool) {
	served = make(map[uint64]bool, 2*len(l.Children))
	for _, sent := range l.Children {
		sender := senderAsMember(sent)
		knowsSender = knowsSender || sender != ""
		served[f.userKey(sent.Invitee())], served[f.userKey(sent.to)], served[f.userKey(sender)] = true, true, true
	}
	asserted := f.userKey(l.Asserted)
	served[asserted] = true
	isSender := func(m Member) bool { return f.userKey(m.ID) == asserted || f.userKey(m.Public) == asserted }
	if i := slices.IndexFunc(declared, isSender); i >= 0 {
		served[f.userKey(declared[i].ID)], knowsSender = true, true
	}
	return served, knowsSender
}

func (f *Follower) absenteeOf(g gap) Absentee {
	end := g.before.end
	a := Absentee{User: g.user, Before: g.before.at, After: g.after.at, SameConnection: end != nil && end == g.after.end && !g.before.at.Before(end.resumedSIP)}
	for _, key := range []uint64{f.userKey(g.user), g.before.to, g.after.to} {
		a.MayHaveLeft = a.MayHaveLeft || g.before.at.Before(f.groups.registrations.Get(key))
	}
	return a
}

// userKey stands for the URI of a user or a group, whatever its letter case and its parameters.
func (f *Follower) userKey(uri string) uint64 { return f.uriKey(siphead.WithoutParameters(uri)) }

// IsSameUser reports whether two URIs differ at most in their letter case and their parameters.
func IsSameUser(a, b string) bool {
	return strings.EqualFold(siphead.WithoutParameters(a), siphead.WithoutParameters(b))
}
