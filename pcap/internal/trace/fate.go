package trace

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/pcap/internal/flow"
	"github.com/mcdspec/mcdspec/pcap/internal/verdict"
)

// Outcome is how a message has fared.
type Outcome string

// The outcomes.
const (
	Delivered Outcome = "delivered"
	// Unknown is for a capture that does not show the end of the way.
	Unknown Outcome = "unknown"
	// Altered is for a message that was delivered with other content than it had.
	Altered Outcome = "altered"
	Aborted Outcome = "aborted"
	Refused Outcome = "refused"
	// Lost is for a message that was provably not passed on, or not answered.
	Lost Outcome = "lost"
)

var byGravity = []Outcome{Delivered, Unknown, Altered, Aborted, Refused, Lost}

// Outcomes returns them all, the gravest last.
func Outcomes() []Outcome { return byGravity }

// Fate is what became of a message, from the first hop that the capture has.
type Fate struct {
	Moment
	Message *Message
	Size    int64
	// Outcome is the gravest of Ends.
	Outcome Outcome
	// Hops has each hop before those that follow from it.
	Hops []Hop
	// Ends has one for each way that the message took or should have taken.
	Ends []End
	// Confirmations has the notifications about it, and Unconfirmed those that it has asked for in vain.
	Confirmations []Confirmation
	Unconfirmed   []Unconfirmed
	// SinceMessage is how long after its message a notification began. It is zero if the capture does not show that.
	SinceMessage time.Duration

	wanted []mcdata.Disposition
}

// Hop is a message on one leg.
type Hop struct {
	From, To *Party
	Message  *Message
	Frame    int64
	// After counts from the first chunk on the first hop to the last on this one.
	After time.Duration
	// Status is the first error, or else 200, and came Answered after the last chunk. It is zero without a response.
	Status   int
	Answered time.Duration
	// Reported is the code of a failure REPORT.
	Reported int
}

// End is where one way of a message ends.
type End struct {
	Outcome Outcome
	At      *Party
	After   time.Duration
	Why     string
	// Recipient is the user that the way leads to, if that is known.
	Recipient string
}

// tellFate has the watcher told what became of a message that is no copy.
func (t *tracer) tellFate(m *flow.Message) {
	if deliveryOf(m).source != nil {
		return
	}
	counts := t.Incident != nil && t.choosesAnyHop(m)
	if counts {
		t.Incident.addHops(m)
	}
	if counts && t.Fate == nil && t.isPlainlyDelivered(m) {
		t.Incident.count(Delivered, m.First.Time-t.flow.Began)
		return
	}
	f := &Fate{Moment: t.moment(m.First), Message: messageView(m), Size: m.Size, Outcome: Delivered}
	t.addHop(f, m, m.First.Time, "")
	for _, end := range f.Ends {
		if slices.Index(byGravity, end.Outcome) > slices.Index(byGravity, f.Outcome) {
			f.Outcome = end.Outcome
		}
	}
	if counts {
		t.Incident.count(f.Outcome, f.Elapsed)
	}
	if counts && f.Outcome != Delivered {
		t.Incident.addUndelivered(f)
	}
	if t.Fate != nil {
		f.wanted = wantedBy(m)
		t.noteConfirmation(f)
		t.hold(news{fate: f})
	}
}

func (t *tracer) choosesAnyHop(m *flow.Message) bool {
	return t.chooses(m) || slices.ContainsFunc(deliveryOf(m).copies, t.choosesAnyHop)
}

// isPlainlyDelivered is a quick test for the usual fate. A message that fails it may yet have been delivered.
func (t *tracer) isPlainlyDelivered(m *flow.Message) bool {
	d := deliveryOf(m)
	if d.omissions != nil || m.Refused() || m.FailureReport().Code != 0 {
		return false
	}
	for _, sent := range d.copies {
		if isAltered(m, sent) || !t.isPlainlyDelivered(sent) {
			return false
		}
	}
	if len(d.copies) > 0 {
		return true
	}
	outcome, _ := t.lastHop(m)
	return outcome == Delivered
}

// addHop adds the hop of m and those after it. altered says who has changed the content so far, if anyone.
// It reports whether any of these hops has had an error.
func (t *tracer) addHop(f *Fate, m *flow.Message, began time.Duration, altered string) (hadError bool) {
	d := deliveryOf(m)
	hop := Hop{
		From: t.partyView(m.From), To: t.partyView(m.To()), Message: messageView(m), Frame: m.Last.Frame, After: m.Last.Time - began,
		Status: m.Response.Code, Reported: m.FailureReport().Code,
	}
	if hop.Status != 0 {
		hop.Answered = max(0, m.Response.At.Time-m.Last.Time)
	}
	f.Hops = append(f.Hops, hop)
	for i, sent := range d.copies {
		changed, ends := altered, len(f.Ends)
		if changed == "" && isAltered(m, sent) {
			changed = fmt.Sprintf("%s changed its content, in %s", sent.From.Address(), t.flow.FrameName(sent.Last))
		}
		failed := t.addHop(f, sent, began, changed)
		if sent.Refused() && isTriedAgain(sent, d.copies[i+1:]) {
			f.Ends, failed = f.Ends[:ends], false
		}
		hadError = failed || hadError
	}
	for _, o := range d.omissions {
		end := End{Outcome: Unknown, At: hop.To, After: hop.After, Why: "not seen going on"}
		o.Absence = o.Reviewed()
		if o.Proven {
			end.Outcome, end.Why = Lost, "not passed on"
		}
		if o.Towards != nil {
			end.Why += " to " + o.Towards.Address()
			end.Recipient = recipientAt(o.Towards)
		} else if o.User != "" {
			end.Recipient = safetext.WithoutPasswords(o.User)
			end.Why += " to " + end.Recipient
		}
		end.Why += ": " + o.Why
		f.Ends = append(f.Ends, end)
	}
	refused := m.Refused() || hop.Reported != 0
	ownError := refused && !hadError // otherwise it is a later hop's, passed back
	if len(d.copies)+len(d.omissions) == 0 || ownError {
		outcome, why := t.lastHop(m)
		if outcome == Delivered && altered != "" {
			outcome, why = Altered, altered
		}
		f.Ends = append(f.Ends, End{outcome, hop.To, hop.After, why, recipientAt(m.To())})
	}
	return hadError || refused
}

// isAltered allows for a server that sends the parts of a message in a SEND each.
func isAltered(m, sent *flow.Message) bool {
	lostPart := m.Content.HasData != sent.Content.HasData || m.Content.HasSignalling != sent.Content.HasSignalling
	return !m.Content.SameAs(&sent.Content) || lostPart && m.From.Leg.ByMessage
}

// isTriedAgain reports whether a later SIP MESSAGE is for the same recipient. That one's end is then the message's.
func isTriedAgain(sent *flow.Message, later []*flow.Message) bool {
	l := sent.From.Leg
	return l.ByMessage && slices.ContainsFunc(later, func(other *flow.Message) bool {
		again := other.From.Leg
		return again.Invitee() == l.Invitee() && (l.Invitee() != "" || again.To() == l.To()) && sent.Response.At.Before(again.Began)
	})
}

// lastHop says how a message ended of which nothing went further.
func (t *tracer) lastHop(m *flow.Message) (Outcome, string) {
	to, report, missing := m.To(), m.FailureReport(), verdict.MissingResponseOf(m)
	isServer := m.Onward || (to.Leg.Features != 0 || m.IsMCData) && !to.Is(flow.Clients)
	switch {
	case m.Refused() && to.Leg.ByMessage && to.Leg.Short.AnsweredBy < len(to.Leg.Dialog.Hops)-1:
		return Refused, fmt.Sprintf("SIP %d from a proxy, in %s; the capture has no response from the node itself", m.Response.Code, t.flow.FrameName(m.Response.At))
	case m.Refused() && to.Leg.ByMessage:
		return Refused, fmt.Sprintf("SIP %d, in %s", m.Response.Code, t.flow.FrameName(m.Response.At))
	case m.Refused():
		return Refused, fmt.Sprintf("%d %s, in %s", m.Response.Code, msrp.StatusText(m.Response.Code), t.flow.FrameName(m.Response.At))
	case report.Code != 0:
		return Refused, fmt.Sprintf("a REPORT with %d, in %s", report.Code, t.flow.FrameName(report.At))
	case m.Aborted:
		return Aborted, "its sender gave it up, in " + t.flow.FrameName(m.Last)
	case !m.Complete:
		return Unknown, "the capture does not have all its chunks"
	case m.ConfirmedAt().Set() && m.Confirmed() && !isServer:
		return Delivered, ""
	case missing != nil && missing.Reviewed().Proven:
		return Lost, "no response: " + missing.Why
	case missing != nil:
		return Unknown, "no response: " + missing.Reviewed().Why
	case !m.Accepted() && to.Leg.ByMessage:
		return Unknown, "no response is in the capture"
	case !m.Accepted():
		return Unknown, "it asked for no response, or none is in the capture"
	case to.Middlebox != flow.NoMiddlebox:
		return Unknown, "accepted by an SBC, and not seen going on"
	case isServer && !m.Onward && to.Is(flow.NoRole):
		return Unknown, "accepted by a node whose role the capture does not show; --role tells it"
	case isServer:
		return Unknown, "accepted, and the capture shows no further hop"
	}
	return Delivered, ""
}
