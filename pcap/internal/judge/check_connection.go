package judge

import (
	"cmp"
	"slices"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/reports"
)

// checkConnection judges how a leg's connection came about.
func (j *Judge) checkConnection(l *leg) {
	if !l.signalled {
		return
	}
	if !l.negotiated() {
		if l.conn != nil {
			j.Noted["MSRP sessions have SDP that is incomplete or changes, so their paths were not judged"]++
		}
		return
	}
	active := l.active()
	passive := active.peer
	encrypted := slices.ContainsFunc([]*party{active, passive}, func(p *party) bool {
		addresses := p.listenAddrs()
		return p.path[0].TLS && (j.encrypted.Get(addresses[0]) || j.encrypted.Get(addresses[1]))
	})
	checkTLS(l, encrypted)
	switch {
	case l.conn == nil && encrypted:
		l.each(func(p *party) { p.doubt(ruleConnect, p.described, "MSRP to judge", "this leg is encrypted") })
	case l.conn == nil && j.staysSilent(l.expected, passive.path[0].TLS):
		for _, r := range []rule{ruleFirstIsSend, ruleFirstIsEmpty} {
			active.fail(r, l.expected.opened, "a SEND as soon as this connection is open", "nothing")
		}
	case l.conn == nil:
		l.each(func(p *party) {
			p.doubt(ruleConnect, p.described, "MSRP to judge", "the capture has no MSRP for this leg")
		})
	default:
		j.checkOpening(l)
		j.checkBinding(l)
	}
}

// staysSilent reports whether the opener of a connection sent nothing, though it had the time.
func (j *Judge) staysSilent(c *conn, secure bool) bool {
	if c == nil || c.ends[0].at.Set() || c.ends[0].gapped {
		return false
	}
	opener, other := &c.ends[0], &c.ends[1]
	closed := cmp.Or(other.reset, opener.reset, other.fin, opener.fin)
	if opener.fin.Before(closed) {
		closed = opener.fin
	}
	if closed.Set() { // under TLS, it may rightly have refused the certificate
		return !secure && opener.fin.Set() && closed.Time-c.opened.Time >= j.Patience/8
	}
	// A connection that was never accepted has nothing to be sent on.
	return c.accepted && j.now-c.opened.Time >= j.Patience
}

func (l *leg) each(f func(*party)) {
	f(l.offerer())
	f(l.answerer())
}

func checkTLS(l *leg, encrypted bool) {
	active := l.active()
	agreed, used := active.peer.path[0].TLS, encrypted && l.conn == nil || l.conn != nil && l.conn.insideTLS
	switch {
	case !agreed && !used:
		l.each(func(p *party) {
			p.warn(ruleUsesTLS, l.answerer().described, "TCP/TLS/MSRP", "plain TCP, which the SDP exchange agreed")
		})
	case used:
		active.pass(ruleSchemeTLS)
		l.each(func(p *party) { p.pass(ruleUsesTLS) })
	case l.conn != nil:
		expected := "TLS to " + active.peer.path[0].String()
		active.fail(ruleSchemeTLS, l.bound, expected, "MSRP in clear text")
		active.fail(ruleUsesTLS, l.bound, expected, "MSRP in clear text")
	}
}

// checkOpening judges who opened the connection, and to where.
func (j *Judge) checkOpening(l *leg) {
	c, active := l.conn, l.active()
	passive := active.peer
	switch {
	case l.shared || c.belongsElsewhere(l): // an open connection may be used again, whoever opened it
		return
	case !c.opened.Set():
		l.each(func(p *party) { p.doubt(ruleOpener, l.bound, "the TCP handshake", "the capture starts after it") })
		return
	case passive.end != &c.ends[0]:
		l.each(func(p *party) { p.pass(ruleOpener) })
	case l.offerer().broke(ruleOfferSetup) || l.answerer().broke(ruleAnswerSetup) || l.answerer().broke(ruleSetup):
		return // the exchange does not say who is to open it
	default:
		passive.note(problem{
			rule: ruleOpener, verdict: reports.Fail, at: c.opened, basis: l.answerer().described,
			expected: "no connection from the passive party  (SDP answer, " + j.frame(l.answerer().described) + ")",
			actual:   "it connects to " + c.ends[1].addr.String(),
		})
		return
	}
	listens := uriAddr(passive.path[0])
	switch reached := c.ends[1].addr; {
	case passive.listensAt(reached) || !listens.IsValid() && listens.Port() == reached.Port():
		l.each(func(p *party) { p.pass(ruleConnect) })
	default:
		active.warn(ruleConnect, c.opened, "a connection to "+passive.path[0].Authority()+"  (SDP, "+j.frame(passive.described)+")",
			"one to %s, unless a middlebox changed either", reached)
		passive.warn(ruleAddress, passive.described, "the address at which the connection arrived, "+reached.String(),
			"%s, unless a middlebox changed either", passive.path[0].Authority())
	}
}

// checkBinding judges the first frames of a session.
func (j *Judge) checkBinding(l *leg) {
	active := l.active()
	passive := active.peer
	if active.end.gapped || passive.end.gapped {
		active.doubt(ruleFirstIsSend, l.bound, "the session's first frames", gapped)
		return
	}
	if passive.end == &l.conn.ends[0] && !l.shared { // they have swapped parts, which is checkOpening's concern
		return
	}
	if passive.firstRequest.Set() && !active.firstFrame.Before(passive.firstRequest) {
		passive.fail(ruleAwaitBind, passive.firstRequest, "nothing before the peer's first SEND", "a %s", passive.firstMethod)
	} else if active.firstRequest.Set() {
		passive.pass(ruleAwaitBind)
	}
	if !active.firstRequest.Set() {
		silence := j.overdue(active, l.bound)
		if !silence.proven && active.firstFrame.Set() { // it had the time to answer
			silence = lapse{proven: true, why: "a response first"}
		}
		active.missed(ruleFirstIsSend, l.bound, "a SEND first", silence)
		active.missed(ruleFirstIsEmpty, l.bound, "an empty SEND first", silence)
		return
	}
	isSend := active.firstMethod == msrp.Send
	if !active.holds(ruleFirstIsSend, isSend) {
		active.fail(ruleFirstIsSend, active.firstRequest, "a SEND first", "a %s", active.firstMethod)
	}
	if !active.holds(ruleFirstIsEmpty, isSend && active.firstSize == 0) {
		active.fail(ruleFirstIsEmpty, active.firstRequest, "an empty SEND first", "a %s with %d octets of body", active.firstMethod, active.firstSize)
	}
}

// checkRelease is clause 8: the connection goes with the last session on it.
func (j *Judge) checkRelease(l *leg) {
	c := l.conn
	// A connection whose first frame came after the BYE never was the session's.
	if c == nil || !l.bye.Set() || l.bye.Before(l.bound) || c.concluded && outlasts(c.lastBye, l.bye) {
		return
	}
	for other := range c.live {
		if other != l && other.host == nil && outlasts(other.bye, l.bye) {
			return
		}
	}
	l.each(func(p *party) {
		closed := cmp.Or(p.end.fin, p.end.reset)
		const expected = "the connection closed after this BYE"
		switch {
		case closed.Set() && closed.Time-l.bye.Time < j.Patience:
			p.pass(ruleClose)
		case p.end.peer.reset.Set() && !closed.Set(): // nothing was left to close
		case c.tapped && p.end.peer.fin.Set() && !closed.Set(): // nobody was left to see it
		case p.end.gapped || !c.opened.Set():
			p.doubt(ruleClose, l.bye, expected, "the capture lacks part of this connection, which other sessions may use")
		case j.now-l.bye.Time < j.Patience:
			p.doubt(ruleClose, l.bye, expected, "the capture ends too soon to tell")
		case !c.tapped && !j.Excerpt && !closed.Set() && !p.end.peer.fin.Set() && !l.bye.Before(p.end.at) && !l.bye.Before(p.end.peer.at):
			p.doubt(ruleClose, l.bye, expected, "nothing more comes from either end, so the capture may have lost the rest of the connection")
		default:
			p.fail(ruleClose, l.bye, expected, "still open %s later", j.Patience)
		}
	})
}
