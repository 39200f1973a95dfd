package bed

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

func answered(expected string, ok func(code int) bool) Matcher {
	return matchField(statusField, expected, func(s *Sent) (bool, string) {
		code, actual := s.await()
		return ok(code), actual
	})
}

// BeAccepted matches a *Sent whose every request gets 200.
func BeAccepted() Matcher { return BeRefusedWith(msrp.StatusOK) }

// BeRefusedWith matches a *Sent that gets a status.
func BeRefusedWith(want int) Matcher {
	return answered(fmt.Sprint(want), func(code int) bool { return code == want })
}

// BeRefused matches a *Sent that gets any error.
func BeRefused() Matcher {
	return answered("an error response", func(code int) bool { return code != 0 && code != msrp.StatusOK })
}

// BeAnswered matches a *Sent that gets any response.
func BeAnswered() Matcher {
	return answered("a response", func(code int) bool { return code != 0 })
}

// NotBeAccepted matches a *Sent that gets anything but 200.
func NotBeAccepted() Matcher {
	return answered("an error, or the connection closed", func(code int) bool { return code != msrp.StatusOK })
}

// FailWith matches a *Sent whose sender learns of an error, by response or by REPORT.
func FailWith(want int) Matcher {
	return matchField(statusField, fmt.Sprint(want, " as the response or in a REPORT"), func(s *Sent) (bool, string) {
		b, code := s.leg.peer.b, 0
		b.await(func() bool {
			code = s.outcome()
			for _, report := range s.reports() {
				if report.ReportCode() != msrp.StatusOK {
					code = report.ReportCode()
				}
			}
			return code != 0 && code != msrp.StatusOK || s.lost()
		})
		if code == 0 || code == msrp.StatusOK {
			b.noteSilence(true)
			return false, "no error " + b.inTime()
		}
		return code == want, fmt.Sprint(code)
	})
}

// OneFailWith matches several *Sent, of which one gets an error by response or by REPORT.
func OneFailWith(want int) Matcher {
	return matchField(statusField, fmt.Sprint(want, " as a response or in a REPORT"), func(all []*Sent) (bool, string) {
		b, hasIt := all[0].leg.peer.b, func(s *Sent) bool { return slices.Contains(s.errors(), want) }
		return b.await(func() bool { return slices.ContainsFunc(all, hasIt) }), "none " + b.inTime()
	})
}

// ReportTheFailureOf matches a *Sent that gets a failure REPORT about some octets of a chunk. If the error comes as a response, there is none to judge.
func ReportTheFailureOf(chunk *msrp.Frame) Matcher {
	refused := chunk.Span()
	return matchField("Byte-Range", "a failure REPORT whose Byte-Range has octets of "+refused.String(), func(s *Sent) (bool, string) {
		b, ranges, isNamed := s.leg.peer.b, []string{}, false
		b.await(func() bool {
			ranges = nil
			for _, report := range s.reports() {
				span, _ := report.Range()
				isNamed = isNamed || report.ReportCode() != msrp.StatusOK && span.Start <= refused.End && (span.End == msrp.Unknown || span.End >= refused.Start)
				ranges = append(ranges, report.ByteRange)
			}
			return isNamed || s.outcome() > msrp.StatusOK
		})
		if !isNamed && read(b, s.outcome) > msrp.StatusOK {
			b.NeverArises("the function passes an error back as its response, and not in a REPORT")
		}
		return isNamed, fmt.Sprint("REPORTs for ", ranges)
	})
}

// HearOfTheAbort matches a *Leg on which a chunk ends in #, or that the role ends.
func HearOfTheAbort() Matcher {
	return eventually("a chunk that ends in #, as the sender's does", "none", func(l *Leg) bool {
		return l.hungUp || l.isClosed() || slices.ContainsFunc(l.requests, func(f *msrp.Frame) bool { return f.Flag == msrp.FlagAbort })
	})
}

// BeConfirmed matches a *Sent whose every octet a success REPORT covers.
func BeConfirmed() Matcher {
	return matchField("Byte-Range", "success REPORTs for the whole message", func(s *Sent) (bool, string) {
		whole, _ := s.frames[0].Range()
		var covered msrp.Spans
		ok := s.leg.peer.b.await(func() bool {
			for _, report := range s.reports() {
				if span, _ := report.Range(); report.ReportCode() == msrp.StatusOK {
					covered.Add(span.Start, span.End)
				}
			}
			return covered.Covers(whole.Total)
		})
		return ok, fmt.Sprintf("REPORTs for octets %v of %d", covered, whole.Total)
	})
}

func eventually(expected, otherwise string, condition func(*Leg) bool) Matcher {
	return match(expected, func(l *Leg) (bool, string) {
		b := l.peer.b
		l.awaitSetUp()
		return b.await(func() bool { return condition(l) }), otherwise + " " + b.inTime()
	})
}

// connects is eventually for something that a role does as it opens the connection.
func connects(expected string, condition func(*Leg) bool) Matcher {
	return match(expected, func(l *Leg) (bool, string) {
		l.MustBePassive()
		return l.awaitConnection(func() bool { return condition(l) }), "none " + l.peer.b.inTime()
	})
}

// BeConnectedTo matches a *Leg to whose address the role opens a connection.
func BeConnectedTo() Matcher {
	return connects("a connection to the address that the SDP exchange names", (*Leg).isConnectedTo)
}

// BeBound matches a *Leg on which the role sends a request.
func BeBound() Matcher {
	return connects("a SEND that binds the connection", func(l *Leg) bool { return l.bound })
}

// BeReleased matches a *Leg on which the role sends BYE.
func BeReleased() Matcher {
	return eventually("the release of the call", "none", func(l *Leg) bool { return l.hungUp })
}

// BeClosed matches a *Leg whose connection the role closes.
func BeClosed() Matcher {
	return eventually("the connection closed", "still open, and not closed", (*Leg).isClosed)
}

// StillBeUp matches a *Leg that the role has not released by the time it answers a probe.
func StillBeUp() Matcher {
	return match("the session still up", func(l *Leg) (bool, string) {
		l.Probe()
		return !read(l.peer.b, func() bool { return l.isReleased() || l.isClosed() }), "it has ended"
	})
}

// BeTornDownUnused matches a *Leg that the role ends without sending a request on it.
func BeTornDownUnused() Matcher {
	return match("the session ended before any request", func(l *Leg) (bool, string) {
		b := l.peer.b
		ended := l.awaitConnection(func() bool {
			return len(l.requests) > 0 || l.hungUp || slices.ContainsFunc(l.peer.connections, func(w *connection) bool { return w.closed })
		})
		if read(b, func() bool { return len(l.requests) > 0 }) {
			return false, "the role sends on the connection"
		}
		return ended, "it has not ended " + b.inTime()
	})
}

// HaveItsOffer matches a *Call whose INVITE to the role is accepted, or else rejected as unacceptable.
func HaveItsOffer(accepted bool) Matcher {
	expected := map[bool]string{true: "the offer accepted", false: "488, or an answer with port 0"}[accepted]
	return matchField("m=", expected, func(c *Call) (bool, string) {
		l := c.Inward
		if !c.b.await(func() bool { return l.dialog != nil || l.refusal != nil }) {
			return false, "no final response " + c.b.inTime()
		}
		var refusal *sipua.Refusal
		if errors.As(l.refusal, &refusal) || l.refusal != nil {
			return !accepted && refusal != nil && refusal.Status == 488, l.refusal.Error()
		}
		return accepted == (l.Theirs.Port != 0), fmt.Sprint("200, with port ", l.Theirs.Port)
	})
}

// SendNoMoreAfter runs a step while the role's message is part-way through, and
// matches a *Leg on which no more of it comes. The tester holds every chunk.
func SendNoMoreAfter(step func()) Matcher {
	return matchField("Byte-Range", "no more chunks", func(l *Leg) (bool, string) {
		b, first := l.peer.b, l.Held()
		more := func() (n int) {
			for _, f := range l.content() {
				if f.MessageID == first.MessageID && f.Flag != msrp.FlagAbort {
					n++
				}
			}
			return n
		}
		// A client may have many chunks in flight. They have all come once it falls silent.
		before := -1
		for n := read(b, more); n != before; n = read(b, more) {
			before = n
			l.Probe()
			b.awaitFor(b.config.Patience/100, func() bool { return more() > before }) // a response may overtake a chunk
		}
		if read(b, func() bool { return len(l.messages) > 0 }) {
			b.SkipLegal("the client had sent the whole message before it could be stopped")
		}
		step()
		goesOn := func() bool { return more() > 2*before || len(l.messages) > 0 }
		b.allow(func() bool { return goesOn() || l.isClosed() || l.session != nil && l.isReleased() })
		if l.session != nil {
			l.Probe()
		}
		after := read(b, more)
		if after > before && !read(b, goesOn) {
			b.Inconclusive("no more chunks", fmt.Sprintf("%d more and then none, which may have been on their way", after-before))
		}
		return after == before, fmt.Sprintf("%d more", after-before)
	})
}

// Connect matches a *Leg whose connection the tester can open.
func Connect() Matcher {
	return match("a connection accepted at the address in the role's SDP, with TLS if that says so", func(l *Leg) (bool, string) {
		err := l.Connect()
		if isOwnRule(err) {
			l.peer.b.StopAt(Connection, "the tester has no connection to the role")
		}
		l.peer.b.noteSilence(err != nil)
		return err == nil, fmt.Sprint(err)
	})
}

// NotBeRefusedWith matches a *Sent that does not get a status.
func NotBeRefusedWith(status int) Matcher {
	return answered(fmt.Sprint("no ", status), func(code int) bool { return code != status })
}
