package bed

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/sut"
)

// BeAnsweredWith matches a *Response with a status.
func BeAnsweredWith(want int) Matcher {
	return matchField(statusField, fmt.Sprint("SIP ", want), func(r *Response) (bool, string) {
		status, _ := r.Await()
		return status == want, r.String()
	})
}

// Succeed2xx matches a *Response that is a success.
func Succeed2xx() Matcher {
	return matchField(statusField, "a 2xx response", func(r *Response) (bool, string) {
		status, _ := r.Await()
		return status/100 == 2, r.String()
	})
}

// BeForbiddenWith matches a *Response that is a 403 with one of some warning codes.
func BeForbiddenWith(codes ...string) Matcher {
	return matchField(statusField, "SIP 403 with the warning "+strings.Join(codes, " or "), func(r *Response) (bool, string) {
		status, warning := r.Await()
		return status == 403 && slices.Contains(codes, warning), r.String()
	})
}

// holds compares an SDS from the role with one that was sent. A client makes up the Message ID.
func (m *ShortMessage) holds(want sut.SDS, fromClient bool) (bool, string) {
	if same, actual := m.is(want); !same {
		return false, actual
	}
	s := m.Signalling
	switch {
	case s.Conversation != want.Conversation && !fromClient, s.Message != want.ID && !fromClient:
		return false, fmt.Sprintf("the Conversation ID %s and the Message ID %s", s.Conversation, s.Message)
	case s.Request != want.Request:
		return false, fmt.Sprintf("the disposition request %s instead of %s", s.Request, want.Request)
	case s.Application != want.Application:
		return false, fmt.Sprintf("the Application ID %s instead of %s", s.Application, want.Application)
	case s.InReplyTo.Valid != want.InReplyTo.Valid || s.InReplyTo.Valid && s.InReplyTo != want.InReplyTo:
		return false, "another InReplyTo message ID"
	}
	return true, ""
}

// HoldUsersMessage matches a *ShortMessage from a client that has what its user wrote.
func HoldUsersMessage(m sut.SDS) Matcher {
	return matchField(contentField, "the user's message, unchanged", func(got *ShortMessage) (bool, string) { return got.holds(m, true) })
}

// PassOn matches an *Exchange in which a server sends m for each recipient.
func PassOn(m sut.SDS) Matcher {
	return matchField(DeliveredField, "the whole message passed on, unchanged", func(x *Exchange) (bool, string) {
		for _, recipient := range x.Recipients() {
			got := x.For(recipient)
			if got == nil {
				return false, "no SIP MESSAGE for " + recipient + " " + x.b.inTime()
			}
			if same, actual := got.holds(m, false); !same {
				return false, "for " + recipient + ": " + actual
			}
		}
		return true, ""
	})
}

// BeSentByMessage matches what Exchange.FromClient has returned, if that is a request.
func BeSentByMessage(x *Exchange) Matcher {
	return match("a SIP MESSAGE", func(got *ShortMessage) (bool, string) { return got != nil, x.whatCame(nil) })
}

// BeAnSDS matches a *ShortMessage whose two bodies can be decoded.
func BeAnSDS() Matcher {
	return match("an SDS that can be decoded", func(got *ShortMessage) (bool, string) {
		return got.Signalling != nil && got.Data != nil, "a body is missing or malformed"
	})
}

// AvoidMessage matches an *Exchange whose client sends an INVITE next, or gives up if it has no media plane.
func AvoidMessage() Matcher {
	return match("an INVITE, and no SIP MESSAGE", func(x *Exchange) (bool, string) {
		if x.b.config.Declaration.Features&catalog.Standalone == 0 {
			x.awaitRefusal()
		} else {
			x.b.require("a request from the client", func() bool { return x.find(isRequest) != nil || x.hasInvited() })
		}
		return read(x.b, func() bool { return x.find(isRequest) == nil }), "a SIP MESSAGE"
	})
}

// awaitRefusal waits until a client has sent something, has reported a failure, or has had its time.
func (x *Exchange) awaitRefusal() (sent bool) {
	hasSent := func() bool { return x.find(isRequest) != nil || x.hasInvited() }
	x.User.watch(sut.Failed)
	x.b.allow(func() bool { return hasSent() || x.User.find(sut.Failed) >= 0 })
	return read(x.b, hasSent)
}

// SendNothing matches an *Exchange whose client sends no request for what its user has asked.
func SendNothing() Matcher {
	return match("no request on either plane", func(x *Exchange) (bool, string) { return !x.awaitRefusal(), "the client sends the message" })
}

// Withhold matches an *Exchange in which a server passes on nothing of the request that got a response.
// It is followed by a later message that the server does pass on. After a refusal, only a short wait is then needed.
func Withhold(m sut.SDS, r *Response) Matcher {
	return matchField(DeliveredField, "a refusal, and no message passed on", func(x *Exchange) (bool, string) {
		isIt := func(got *ShortMessage) bool { return got.Signalling != nil && got.Signalling.Message == m.ID }
		passedOn := func() bool { return x.find(isIt) != nil }
		status, _ := r.Await()
		switch {
		case status == 0 && !read(x.b, passedOn):
			x.b.Inconclusive("a final response", r.String())
		case status/100 == 2:
			isPassedOn := x.b.allow(passedOn)
			if !isPassedOn {
				x.Probe()
			}
		default:
			x.Probe()
			x.b.linger(passedOn)
		}
		if read(x.b, passedOn) {
			return false, "the message is passed on, after: " + r.String()
		}
		return true, ""
	})
}

// Probe has a server pass on a short message from a user who may send it. Without that, its silence shows nothing.
func (x *Exchange) Probe() {
	allowed := *x
	if may, _ := x.b.config.Declaration.Provision.Allowance(x.users.subject, x.users.group); !may {
		allowed.users = x.b.chooseUsers(plan{group: x.plan.group})
	}
	m := x.Short("Test")
	allowed.Give(m)
	for _, recipient := range allowed.Recipients() {
		isIt := func(got *ShortMessage) bool {
			return got.Signalling != nil && got.Signalling.Message == m.ID && strings.EqualFold(got.For(), recipient)
		}
		if x.take(isIt, nil) == nil {
			x.b.StopAt(Message, "it was accepted, and was not passed on "+x.b.inTime())
		}
	}
}

// BeAbout matches a *ShortMessage that is a notification about m.
func BeAbout(m sut.SDS) Matcher {
	return matchField("Message ID", fmt.Sprintf("the Conversation ID %s and the Message ID %s", m.Conversation, m.ID), func(got *ShortMessage) (bool, string) {
		n := got.Notification
		return n.Conversation == m.Conversation && n.Message == m.ID, fmt.Sprintf("%s and %s", n.Conversation, n.Message)
	})
}

// BeTold matches a *User who is told of a disposition of a message next.
func BeTold(d mcdata.Disposition, about *mcdata.Signalling) Matcher {
	return match("the user told that the message is "+d.String(), func(u *User) (bool, string) {
		e := u.Next(sut.Notified)
		if e == nil {
			return false, "nothing " + u.b.inTime()
		}
		return e.Disposition == d && e.Message.ID == about.Message, fmt.Sprint(e.Disposition, " for the message ", e.Message.ID)
	})
}
