package flow

import (
	"cmp"
	"slices"
	"time"

	"github.com/google/uuid"
)

// maxLegs bounds one call. A further leg starts a call of its own.
const maxLegs = 20_000

// Call is a communication: a tree of legs, which are joined at the servers.
type Call struct {
	// Number counts calls from 1, in the order of their first frames. A SIP MESSAGE
	// with a notification about a message on the media plane has the number of that message's call.
	Number int
	// Legs has each parent before its children.
	Legs []*Leg
	// Subject is the MCData Message ID of a standalone SDS or a file.
	Subject uuid.UUID
	// WantsCompletion says that the sender of a file asks for FILE DOWNLOAD COMPLETED.
	WantsCompletion bool
	// Uncertain says that a leg could as well belong to another call.
	Uncertain bool
	// FirstOver is when the first leg ended.
	FirstOver Stamp
	// Current is the message that the event which is being announced is about, if any.
	Current *Message
	// View belongs to the trace.
	View any

	began Stamp
	// open counts the legs that are not over.
	open int
	task *task
	// lastProgress is when any leg last had a chunk of a file or a slow response, or a recipient of a stored message was invited.
	lastProgress time.Duration
	storage      storage

	// byIdentity finds the messages by their content.
	byIdentity   map[uint64]*sameIdentity
	messageCount int

	// changed has the legs whose roles are to be settled again. mature says that the set-up has had its time.
	changed []*Leg
	mature  bool
	// linksChecked counts the legs whose link to their parent needs no further look.
	linksChecked int
}

// adopt puts a new leg in its parent's call, or in a call of its own.
func (f *Follower) adopt(l, parent *Leg) {
	f.legCount++
	l.number, l.Parent = f.legCount, parent
	if parent == nil {
		l.Call = f.newCall(l.Began, f.numberOfCall(l))
	} else {
		l.Call = parent.Call
		parent.addChild(l)
	}
	l.Call.Legs = append(l.Call.Legs, l)
	l.Call.open++
	l.markChanged()
}

// numberOfCall returns that of the call which a leg begins.
func (f *Follower) numberOfCall(l *Leg) int {
	if l.ByMessage && l.Short.Content.IsNotification {
		if number, isKnown := f.callNumbers.Lookup(l.Short.Content.About.Message); isKnown {
			return number
		}
	}
	f.callCount++
	return f.callCount
}

// expectNotification takes the Message ID of a message on the media plane.
func (f *Follower) expectNotification(c *Call, message uuid.UUID) {
	if message != uuid.Nil && !f.callNumbers.Has(message) {
		f.callNumbers.Put(message, c.Number)
	}
}

func (f *Follower) newCall(at Stamp, number int) *Call {
	if len(f.calls) >= maxCalls {
		for _, c := range f.callsByAge()[:maxCalls/4] {
			f.conclude(c)
			f.Noted["calls were judged before their end, because too many were open at once"]++
		}
	}
	c := &Call{began: at, Number: number}
	f.calls[c] = struct{}{}
	return c
}

// endLeg notes a sign that a leg is over. The earliest sign counts, and signs may be read out of order.
func (f *Follower) endLeg(l *Leg, by *Party, at Stamp) {
	c, wasOpen := l.Call, !l.Over.Set()
	if wasOpen || at.Before(l.Over) {
		l.Over, l.OverBy = at, by
	}
	if !l.Refused() && (!c.FirstOver.Set() || at.Before(c.FirstOver)) {
		c.FirstOver = at
	}
	if g := l.communication; g != nil && !g.Over.Set() {
		g.Bye, g.ByeBy = l.Bye, g.counterpart(l.ByeBy)
		f.endLeg(g, g.counterpart(by), at)
	}
	if !wasOpen {
		return
	}
	c.open--
	if c.open == 0 {
		f.callIsOver(c)
	}
}

// reopen takes back the end of a leg that goes on: its INVITE is tried again, or it gets a new connection.
func (l *Leg) reopen() {
	if !l.Over.Set() || l.Bye.Set() {
		return
	}
	if l.Call.FirstOver == l.Over {
		l.Call.FirstOver = Stamp{}
	}
	l.Over, l.OverBy, l.Declined = Stamp{}, nil, false
	l.Call.open++
}

// isComplete reports whether the capture shows a call from end to end, so that waiting can add nothing.
func (c *Call) isComplete() bool {
	if c.open > 0 || c.Uncertain {
		return false
	}
	for _, l := range c.Legs {
		if !l.isComplete() {
			return false
		}
	}
	return true
}

func (l *Leg) isComplete() bool {
	switch {
	case l.ByMessage:
		return l.Short.Accepted() && (len(l.Children) > 0 || l.Terminating)
	case !l.Bye.Set() || !l.mediaHasEnded():
		return false
	case len(l.Children) == 0 && !l.Callee.IsTerminating(): // a server may yet invite the recipients
		return false
	case l.Parent == nil:
		return true
	case l.IsTunnel():
		return l.Parent.Callee.Tunnel != nil && l.Parent.Callee.Tunnel.Relayed > 0
	case l.Info.Type.IsGroup() && l.Parent.Bound.Before(l.Began): // a server that has stored the message may invite further members
		return false
	}
	return l.crossed
}

// mediaHasEnded reports whether a released leg has had all of its media that could be judged.
func (l *Leg) mediaHasEnded() bool {
	if l.IsTunnel() { // no datagram after the BYE is judged
		return l.ByeAnswered.Set() && l.Bound.Set() && l.Caller.Tunnel != nil && l.Callee.Tunnel != nil
	}
	return l.Conn != nil && l.Conn.endedCleanly()
}

// rememberedMessages returns the messages that are not forgotten, in the order in which they began.
func (c *Call) rememberedMessages() []*Message {
	messages := make([]*Message, 0, c.messageCount)
	for _, l := range c.Legs {
		for p := range l.AllParties() {
			for _, m := range p.sent.Items() {
				if !m.forgotten {
					messages = append(messages, m)
				}
			}
		}
	}
	slices.SortFunc(messages, func(a, b *Message) int { return cmp.Compare(a.task.number, b.task.number) })
	return messages
}

// settleCall draws the conclusions about a call that need its set-up to have had its time.
func (f *Follower) settleCall(c *Call) {
	if !c.mature {
		c.mature = true
		for _, l := range c.Legs {
			l.markChanged()
		}
	}
	f.checkLinks(c)
	f.SettleRoles(c)
}
