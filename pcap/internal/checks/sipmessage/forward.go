package sipmessage

import (
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/pcap/internal/flow"
	"github.com/mcdspec/mcdspec/pcap/internal/verdict"
	"github.com/mcdspec/mcdspec/reports"
)

const statusAccepted, statusForbidden = 202, 403

// The checks of a server are held against its party that receives the request.

var forward = verdict.Define(verdict.Check{
	Name: "sipmessage.forward",
	Requirements: verdict.Cite(
		verdict.At(flow.OriginatingPFOuter, "24.282/9.2.2.3.1/forward"),
		verdict.At(flow.TerminatingPFInner, "24.282/9.2.2.3.2/forward"),
		verdict.At(flow.CFOriginating|flow.NoRole, "24.282/9.2.2.4.1/forward"),
	),
	Fields: verdict.Fields("Payload data", "SDS SIGNALLING PAYLOAD"),
})

var forwardFile = verdict.Define(verdict.Check{
	Name:         "sipmessage.forwardFile",
	Requirements: verdict.Cite(verdict.At(flow.Servers|flow.NoRole, "24.282/10.2.4/forward")),
	Fields:       verdict.Fields("FD SIGNALLING PAYLOAD"),
})

var forwardNotification = verdict.Define(verdict.Check{
	Name:         "sipmessage.forwardNotification",
	Requirements: verdict.Cite(verdict.At(flow.PFs, "24.282/12.2.2/forward"), verdict.At(flow.CFs|flow.NoRole, "24.282/12.2.3/forward")),
	Fields:       verdict.Fields("SDS NOTIFICATION", "FD NOTIFICATION"),
})

func forwardCheckFor(s *flow.ShortMessage) *verdict.Check {
	switch {
	case s.Content.IsNotification:
		return forwardNotification
	case s.Kind == mcdata.FDSignalling:
		return forwardFile
	case s.Kind == mcdata.SDSSignalling || s.Content.HasData:
		return forward
	}
	return nil
}

// checkServer judges what a server has sent of a request. That it has sent nothing, a capture cannot prove:
// a request over UDP leaves no trace when the tap loses it, and a recipient who is not there gets it later.
func (c checker) checkServer(x *flow.Forwarding) {
	l, server := x.Message.From.Leg, x.Message.To()
	check := forwardCheckFor(l.Short)
	if check == nil {
		return
	}
	if l.Short.Malformed && l.Parent == nil && !x.Message.From.Is(flow.Clients) {
		check.Doubt(l.Caller, l.Began, "well-formed bodies", "one is malformed, and the capture does not show whether this node was given it so")
	}
	switch {
	case server.Is(flow.Clients) || server.Middlebox != flow.NoMiddlebox:
	case len(x.Ways) == 0 && check != forwardNotification && x.Message.Accepted() && !l.Terminating:
		check.Doubt(server, l.Began, "this message on the next hop", "that is not in the capture")
	case server.Is(flow.Servers):
		c.checkCopies(check, x)
	}
}

func (c checker) checkCopies(check *verdict.Check, x *flow.Forwarding) {
	l := x.Message.From.Leg
	first := map[destination]*flow.Leg{}
	hasTrueCopy := slices.ContainsFunc(x.Ways, func(way flow.Way) bool { return !way.Out.Leg.Short.Guessed })
	misdirected := 0
	for _, way := range x.Ways {
		sent := way.Out.Leg
		if sent.Short.Guessed && hasTrueCopy { // it is another message with the same data
			continue
		}
		c.checkUnchanged(check, l, sent)
		isForAnother := checkRecipient(check, l, sent)
		if isForAnother {
			misdirected++
		}
		if check == forward {
			checkIdentities(l, sent)
		}
		to, isOneDevice := destinationOf(sent)
		if earlier := first[to]; isOneDevice && earlier != nil && earlier.Short.Accepted() {
			c.checkDoubled(check, l, earlier, sent)
		} else {
			first[to] = sent
		}
	}
	if hasTrueCopy && l.Short.Response.Code == statusForbidden && x.Ways[0].Out.Leg.Short.Accepted() {
		check.Warn(l.Callee, x.Ways[0].Out.Leg.Began, "nothing passed on of a request that is refused", "it goes on, unless the capture lacks a second attempt")
	}
	if check == forward && len(x.Ways) > 0 {
		checkAccepted(l)
	}
	if misdirected > 0 && misdirected == len(x.Ways) {
		why := verdict.Absence{Proven: !l.Callee.SIP.Proxied, Why: "it is sent to " + safetext.WithoutPasswords(x.Ways[0].Out.Leg.Target()) + " instead"}
		c.Omitted.Emit(verdict.Omission{Message: x.Message, User: l.Target(), Absence: why})
	}
	if x.Message.To().Is(flow.CFs) {
		for _, member := range c.Flow.Absentees(l) {
			c.checkAbsentee(check, l, member)
		}
	}
}

func (c checker) checkUnchanged(check *verdict.Check, l, sent *flow.Leg) {
	server, was, is := l.Callee, &l.Short.Content, &sent.Short.Content
	var actual string
	switch {
	case was.HasData && !is.HasData:
		actual = "the data body is not passed on"
	case was.HasSignalling && !is.HasSignalling:
		actual = "the signalling body is not passed on"
	case was.HasData && (was.Data != is.Data || was.DataSize != is.DataSize):
		actual = "the data body differs"
	case !was.SameAs(is):
		actual = "the signalling body differs"
	case was.About.Sender != "" && is.About.Sender != "" && !strings.EqualFold(was.About.Sender, is.About.Sender):
		check.Warn(server, sent.Began, "the Sender MCData user ID "+was.About.Sender, "%s", is.About.Sender) // it may correct the client's
		return
	default:
		check.Pass(server)
		return
	}
	x := verdict.Failure(sent.Began, "the content of "+c.Frame(l.Began), "%s", actual).BasedOn(l.Began)
	switch {
	case sent.Short.Guessed:
		x.Verdict, x.Actual = reports.Warn, actual+"; it has other IDs or another disposition, so it may be another message whose original the capture lacks"
	case server.SIP.Proxied:
		x.Verdict, x.Actual = reports.Warn, actual+"; the capture does not show what this server was given, so a node before it may be the cause"
	case l.Short.Malformed: // a server may have done what it could with that
		return
	}
	check.Record(server, x)
}

var accepted = verdict.Define(verdict.Check{
	Name:         "sipmessage.accepted",
	Requirements: verdict.Cite(verdict.At(flow.CFOriginating, "24.282/9.2.2.4.2/accept")),
	Fields:       verdict.Fields("Start line"),
})

func checkAccepted(l *flow.Leg) {
	switch response := l.Short.Response; {
	case response.Code == statusAccepted:
		accepted.Pass(l.Callee)
	case response.Code/100 == 2:
		accepted.Warn(l.Callee, response.At, "202", "%d", response.Code)
	}
}
