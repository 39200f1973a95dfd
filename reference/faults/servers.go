package faults

import (
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/sut"
)

// Clauses by what they govern: standalone SDS, the SDS session, and a file.
const (
	pfFromClient = "6.2.1.4.3 6.2.2.4.3 7.2.4.3"
	pfToClient   = "6.2.1.5.3 6.2.2.5.3 7.2.5.3"
	cfForwards   = "6.3.1.3 6.3.2.3 7.3.3"
	forwards     = pfFromClient + " " + pfToClient + " " + cfForwards
)

func users(edit func(*sut.User)) tamper {
	return tamper{setup: func(s *sut.Setup) { editAll(s.Provision.Users, edit) }}
}

func groups(edit func(*sut.Group)) tamper {
	return tamper{setup: func(s *sut.Setup) { editAll(s.Provision.Groups, edit) }}
}

func members(edit func(*sut.Member)) tamper {
	return groups(func(g *sut.Group) { editAll(g.Members, edit) })
}

func editAll[V any](m map[string]V, edit func(*V)) {
	for key, value := range m {
		edit(&value)
		m[key] = value
	}
}

func servers(l *list) {
	sizeLimits(l)

	l.add("drops-messages", "forwards no message", steps("forward", forwards)+"rfc4976/6.4.1/forward", tamper{out: swallow(hasContent)})
	l.add("corrupts-messages", "changes an octet of the data that it forwards", steps("forward", "6.2.1.4.3 6.2.2.4.3 6.2.1.5.3 6.2.2.5.3 6.3.1.3 6.3.2.3"), data(func(d *mcdata.Data) {
		if first := d.Payloads[0].Data; len(first) > 0 {
			first[0] ^= 0x20
		}
	}))
	l.add("to-path", "addresses messages to a session that the SDP does not name",
		steps("to-path", forwards+" 6.1.1.2.4 6.1.2.4 6.1.2.5.3 7.1.2.1")+"rfc4976/6.4.1/paths",
		tamper{out: change(hasContent, func(f *msrp.Frame) { f.ToPath = otherSession(f.ToPath) })})
	l.add("from-path", "forwards messages from a URI that is not in its SDP", steps("from-path", forwards),
		tamper{out: change(hasContent, func(f *msrp.Frame) { f.FromPath = otherSession(f.FromPath) })})
	l.add("no-200", "does not answer a SEND that has content", steps("respond", pfToClient+" "+cfForwards)+steps("forward-ok", pfFromClient)+"rfc4975/7.2/respond",
		tamper{out: func(l *link, f *msrp.Frame) bool { return f.Code != msrp.StatusOK || !l.answersContent(f) }})
	l.add("swallows-errors", "takes the next hop's errors for 200", steps("forward-error", pfFromClient+" "+pfToClient)+"rfc4976/6.4.3/report-error 5.1.1/collocated", tamper{in: errorsAsOK})
	l.add("connection-per-chunk", "opens a new connection for each later chunk", steps("connection", pfFromClient), tamper{out: func(l *link, f *msrp.Frame) bool {
		if !isLaterChunk(f) || l.redial == nil {
			return true
		}
		if c, err := l.redial(); err == nil {
			c.(*link).toPeer(f.Append(nil))
			_ = c.(*link).reader.Close() // the role never reads this one
		}
		l.pretendAccepted(f)
		return false
	}})
	l.add("drops-reports", "passes no REPORT on", "rfc4976/6.4.2/forward", tamper{in: func(_ *link, f *msrp.Frame) bool { return !isReport(f) }})
	l.add("failure-report-range", "says in each failure REPORT that the first octet has failed", "rfc4975/7.1.4/range",
		tamper{out: change(func(f *msrp.Frame) bool { return isReport(f) && f.ReportCode() != msrp.StatusOK }, func(f *msrp.Frame) { f.ByteRange = "1-1/*" })})
	l.add("never-times-out", "keeps waiting for the next hop", "rfc4976/6.4.1/timeout", noTimer)
}

func sizeLimits(l *list) {
	const service, request, group = "6.1.2.4/service-size 6.3.1.3/service-size", "6.1.2.4/request-size 6.3.1.3/request-size", "6.1.2.4/group-size 6.3.1.3/group-size"
	l.add("ignores-service-size", "does not apply max-data-size-sds-bytes", service, tamper{setup: func(s *sut.Setup) { s.Provision.MaxDataSizeSDS = 0 }})
	l.add("service-size-off-by-one", "refuses a message of exactly max-data-size-sds-bytes", service, tamper{setup: func(s *sut.Setup) { s.Provision.MaxDataSizeSDS-- }})
	l.add("ignores-user-size", "does not apply MaxData1To1", "6.1.2.4/user-size 6.2.1.4.3/user-size 5.1.1/collocated", users(func(u *sut.User) { u.MaxData1To1 = 0 }))
	l.add("ignores-request-size", "does not apply mcdata-max-data-in-single-request", request, members(func(m *sut.Member) { m.MaxSingleRequest = 0 }))
	l.add("ignores-group-size", "does not apply mcdata-on-network-max-data-size-for-SDS", group, groups(func(g *sut.Group) { g.MaxSDS = 0 }))
	l.add("refuses-with-413", "refuses a message over a limit with 413", "6.2.1.4.3/refuse 6.3.1.3/refuse", tamper{out: recode(msrp.StatusForbidden, msrp.StatusStop)})
}
