// Package sipmessage checks short data in a SIP MESSAGE: TS 24.282 clauses 6.2.4.1, 9.2.1, 9.2.2, 10.2.4, 11.1 and 12.2.
// The layouts of its bodies are checked with those of the media plane, in package sds.
package sipmessage

import (
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/pcap/internal/flow"
	"github.com/mcdspec/mcdspec/pcap/internal/verdict"
	"github.com/mcdspec/mcdspec/reports"
)

type checker struct {
	*verdict.Book
	limits Limits
}

// Subscribe has the checks applied. limits may be nil.
func Subscribe(book *verdict.Book, limits Limits) {
	book.Flow.On.Settled.Subscribe(checker{book, limits}.checkMessage)
}

func (c checker) checkMessage(x *flow.Forwarding) {
	m, l := x.Message, x.Message.From.Leg
	if !l.ByMessage {
		c.checkMediaPlane(m)
		return
	}
	if m.From.Is(flow.AnyRole) && m.From.Middlebox == flow.NoMiddlebox {
		checkService(l)
	}
	if m.From.Is(flow.OriginatingClient) {
		checkRequest(l)
	}
	if !m.Content.IsNotification && l.Info.Type.IsStandalone() {
		c.checkSizes(l)
	}
	c.checkServer(x)
}

var target = verdict.Define(verdict.Check{
	Name:         "sipmessage.target",
	Requirements: verdict.Cite(verdict.At(flow.Clients, "24.282/9.2.2.2.1/target")),
	Fields:       verdict.Fields("Part"),
})

var bodies = verdict.Define(verdict.Check{
	Name:         "sipmessage.bodies",
	Requirements: verdict.Cite(verdict.At(flow.Clients, "24.282/9.2.2.2.1/bodies")),
	Fields:       verdict.Fields("Content-Type"),
})

var notificationTarget = verdict.Define(verdict.Check{
	Name:         "sipmessage.notificationTarget",
	Requirements: verdict.Cite(verdict.At(flow.Clients, "24.282/12.2.1.1/target")),
	Fields:       verdict.Fields("Part"),
})

// checkRequest judges what a client's request has, apart from the content of its binary bodies.
func checkRequest(l *flow.Leg) {
	s, info := l.Short, l.Info
	switch {
	case s.Content.IsNotification:
		checkNames(notificationTarget, l, info.Recipient != "", "a resource list with one entry, the sender of the message")
	case s.Kind != mcdata.SDSSignalling && !info.Type.IsStandalone() && !s.Content.HasData, info.Type.IsFile():
	case info.Type == mcdata.GroupSDS:
		checkNames(target, l, info.RequestURI != "", "the group in mcdata-request-uri")
		checkBodies(l)
	case info.Type == mcdata.OneToOneSDS:
		checkNames(target, l, info.Recipient != "", "a resource list with one entry")
		checkBodies(l)
	case info.Type == "":
		checkNames(target, l, false, "mcdata-info with the request-type one-to-one-sds or group-sds")
		checkBodies(l)
	}
}

func checkNames(check *verdict.Check, l *flow.Leg, isThere bool, expected string) {
	switch {
	case l.Short.Concealed:
		check.Doubt(l.Caller, l.Began, expected, "the identities in the XML are encrypted")
	case isThere:
		check.Pass(l.Caller)
	default:
		check.Record(l.Caller, breachByClient(l, expected, "none"))
	}
}

func checkBodies(l *flow.Leg) {
	const expected = "a signalling body and a payload body"
	switch content := l.Short.Content; {
	case !content.HasSignalling:
		bodies.Record(l.Caller, breachByClient(l, expected, "no body of the type "+mcdata.TypeSignalling))
	case !content.HasData:
		bodies.Record(l.Caller, breachByClient(l, expected, "no body of the type "+mcdata.TypePayload))
	default:
		bodies.Pass(l.Caller)
	}
}

// breachByClient only warns of a request without any XML, as nothing in that shows that its sender is a client.
func breachByClient(l *flow.Leg, expected, actual string) verdict.Problem {
	x := verdict.Failure(l.Began, expected, "%s", actual)
	if !l.Short.HasXML && !l.Caller.Given {
		return x.As(reports.Warn)
	}
	return x
}
