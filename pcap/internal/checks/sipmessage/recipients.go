package sipmessage

import (
	"net/netip"
	"strings"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/siphead"
	"github.com/mcdspec/mcdspec/pcap/internal/flow"
	"github.com/mcdspec/mcdspec/pcap/internal/verdict"
	"github.com/mcdspec/mcdspec/reports"
)

// A server sends a request on to those whom it is for: to each of them, once, and to nobody else.

// destination tells the devices of a user apart, as each may get a copy.
type destination struct {
	user, to   string
	requestURI uint64
	address    netip.AddrPort
}

// destinationOf reports false for a request that names nothing but a group and the next server.
func destinationOf(sent *flow.Leg) (to destination, isOneDevice bool) {
	to = destination{strings.ToLower(sent.Invitee()), strings.ToLower(sent.To()), sent.Short.RequestURI, sent.Dialog.Hops[0].Dst}
	namesNoMember := sent.Info.Type.IsGroup() && sent.Target() == ""
	return to, !namesNoMember || sent.Callee.Is(flow.Clients) || sent.Parent.Caller.Is(flow.Clients) && !sent.Terminating
}

// checkRecipient reports whether a copy is for another user or group than its original.
func checkRecipient(check *verdict.Check, l, sent *flow.Leg) (isForAnother bool) {
	if l.Short.Concealed || sent.Short.Concealed || sent.Short.Guessed {
		return false
	}
	named, got := l.Target(), sent.Target()
	switch {
	case !l.Short.Content.IsNotification && areDifferent(l.Group(), sent.Group()):
		named, got = l.Group(), sent.Group()
	case named == "" && got != "" && l.Info.Type.IsGroup() && flow.IsSameUser(got, sent.Info.CallingUser):
		check.Warn(l.Callee, sent.Began, "the message for each other member", "the message is echoed to its sender")
		return false
	case !areDifferent(named, got):
		return false
	}
	x := verdict.Failure(sent.Began, "the message for "+named+" alone", "it is sent to %s", got).BasedOn(l.Began)
	// An identity in another domain may be the same user's public identity, and a server may route a notification by the message
	// that it is about. A group that is part of a regroup gets the identity of the temporary group.
	mayBeRight := !strings.EqualFold(domainOf(named), domainOf(got)) || l.Short.Content.IsNotification || named == l.Group()
	if mayBeRight || l.Callee.SIP.Proxied {
		x = x.As(reports.Warn)
	}
	check.Record(l.Callee, x)
	return !mayBeRight
}

// areDifferent reports whether two URIs are both known, and have different user parts.
func areDifferent(a, b string) bool {
	if a == "" || b == "" || flow.IsSameUser(a, b) {
		return false
	}
	return !strings.EqualFold(siphead.User(a), siphead.User(b))
}

func domainOf(uri string) string {
	uri = siphead.WithoutParameters(uri)
	return uri[strings.LastIndexByte(uri, '@')+1:]
}

// overtakenWithin is how long a copy may follow that of the group's next message.
const overtakenWithin = 2 * time.Second

// checkAbsentee judges a member of a group for whom the capture has no copy. The capture proves that none was sent only if
// the member is declared as affiliated, and has the messages before and after on a connection of which it lacks nothing.
func (c checker) checkAbsentee(check *verdict.Check, l *flow.Leg, member flow.Absentee) {
	expected, hasOthers := "this message for the member "+member.User+" too", member.Before.Set()
	var evidence string
	if hasOthers {
		evidence = "that member has the group's messages in " + c.Frame(member.Before) + " and " + c.Frame(member.After)
	} else {
		evidence = "the SUT file has that member as affiliated"
	}
	omission := verdict.Omission{Message: &l.Short.Message, User: member.User, Absence: verdict.Unproven(evidence)}
	hasHadTime := c.PatienceHasPassed(l.Began)
	switch {
	case member.MayHaveLeft && !member.Declared:
		return
	case member.MayHaveLeft:
		check.Doubt(l.Callee, l.Began, expected, "none is in the capture, and a REGISTER or PUBLISH may have changed that member's affiliation")
	case !hasHadTime && (!hasOthers || c.Flow.Now-member.After.Time < overtakenWithin):
		check.Doubt(l.Callee, l.Began, expected, "the capture ends too soon to tell")
	case hasHadTime && member.Declared && member.SameConnection && !l.Callee.SIP.Proxied:
		omission.Proven = true
		check.Fail(l.Callee, l.Began, expected, "none, though %s, on one connection", evidence)
	default:
		check.Warn(l.Callee, l.Began, expected, "none, though %s; the member may not have been affiliated then, or the capture may lack the request", evidence)
	}
	c.Omitted.Emit(omission)
}

// checkDoubled allows for a sender who has sent the message again, and for another delivery after UNDELIVERED.
func (c checker) checkDoubled(check *verdict.Check, l, earlier, sent *flow.Leg) {
	sameContent := earlier.Short.Content.Key == sent.Short.Content.Key && earlier.Info.CallingUser == sent.Info.CallingUser
	switch {
	case !sameContent || sent.Short.Concealed || sent.Began.Time-l.Began.Time > c.Flow.Patience:
	case c.Flow.WasSentAgain(l) || c.Flow.WasUndelivered(l):
	default:
		expected := "the message once, as in " + c.Frame(earlier.Began)
		check.Record(l.Callee, verdict.Failure(sent.Began, expected, "the message is doubled").BasedOn(earlier.Began))
	}
}
