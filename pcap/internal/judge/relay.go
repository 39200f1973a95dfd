package judge

import (
	"net/netip"
	"slices"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// relays follows requests through RFC 4976 relays where no SDP describes the
// hops. The paths themselves say where each request should go.
type relays struct {
	requests map[relayKey][]*relayed
	// neighbours finds the connection on which a relay last heard from a URI.
	neighbours map[neighbourKey]*party
	byConn     map[*conn][]neighbourKey
}

// relayKey is the same for a request on every hop.
type relayKey struct {
	method, messageID string
	start             int64 // of a REPORT's range
	origin            msrp.URI
}

type neighbourKey struct {
	relay netip.Addr
	uri   msrp.URI
}

// relayed is a REPORT, or the first chunk of a message, on one hop.
type relayed struct {
	key      relayKey
	sender   *party
	at       stamp
	to, from msrp.Path
	// next is the party at the next hop's connection, if that was open at the time.
	next *party
	code int
}

func newRelays() relays {
	return relays{map[relayKey][]*relayed{}, map[neighbourKey]*party{}, map[*conn][]neighbourKey{}}
}

func (j *Judge) trackRelay(p *party, f *msrp.Frame, r *route, at stamp) *relayed {
	if p.leg.isRelayed() || r.malformed != nil || r.to == nil || r.from == nil {
		return nil
	}
	x, relay := &j.relays, p.end.peer.addr.Addr()
	if key, c := (neighbourKey{relay, r.from[0]}), p.end.conn; (len(r.to) > 1 || f.Method == msrp.Auth) && x.neighbours[key] != p {
		x.neighbours[key], x.byConn[c] = p, append(x.byConn[c], key)
	}
	span, _ := f.Range()
	key := relayKey{f.Method, f.MessageID, span.Start, r.from[len(r.from)-1]}
	direct := len(r.to)+len(r.from) == 2 && x.requests[key] == nil
	if direct || f.Method != msrp.Report && (f.Method != msrp.Send || span.Start != 1 || f.Size == 0) {
		return nil
	}
	h := &relayed{key: key, sender: p, at: at, to: r.to, from: r.from}
	x.requests[h.key] = append(x.requests[h.key], h)
	if rest := h.beyond(); len(rest) > 0 {
		h.next = x.neighbours[neighbourKey{relay, rest[0]}]
	}
	push(&j.agenda, item{at: at.Time, relayed: h})
	return h
}

// beyond returns the path after the relay, which may have several URIs in it.
func (h *relayed) beyond() msrp.Path {
	rest := h.to[1:]
	for len(rest) > 1 && rest[0].Host == h.to[0].Host && rest[0].Port == h.to[0].Port {
		rest = rest[1:]
	}
	return rest
}

func (x *relays) forget(h *relayed) {
	if all := x.requests[h.key]; len(all) > 1 {
		x.requests[h.key] = all[1:]
	} else {
		delete(x.requests, h.key)
	}
}

func (x *relays) forgetConn(c *conn) {
	for _, key := range x.byConn[c] {
		if p := x.neighbours[key]; p != nil && p.end.conn == c {
			delete(x.neighbours, key)
		}
	}
	delete(x.byConn, c)
}

// onward finds the request as the relay sent it on.
func (x *relays) onward(h *relayed) *relayed {
	relay, all := h.sender.end.peer, x.requests[h.key]
	at := max(0, slices.Index(all, h))
	for _, c := range all[max(0, at-8):min(len(all), at+maxCandidates)] {
		e := c.sender.end
		// A relay that opens the next connection does so from another port.
		fromRelay := e.addr == relay.addr || e.addr.Addr() == relay.addr.Addr() && relay.addr.Addr() != h.sender.end.addr.Addr()
		if c != h && e != h.sender.end && (fromRelay && len(c.from) >= len(h.from) || len(c.from) > len(h.from) && slices.Contains(h.to, c.from[0])) {
			return c
		}
	}
	return nil
}

func (j *Judge) settleRelayed(h *relayed) {
	rest, relay := h.beyond(), h.sender.peer
	if len(rest) == 0 {
		return
	}
	r, expected := ruleRelaySend, "this "+h.key.method+" passed on to "+rest[0].String()
	if h.key.method == msrp.Report {
		r = ruleRelayReport
	}
	m := h.sender.sending[h.key.messageID]
	excused := r == ruleRelaySend && (h.code != 0 && h.code != msrp.StatusOK || m != nil && m.reported.code != 0)
	if r != ruleRelaySend {
		m = nil
	}
	switch c := j.relays.onward(h); {
	case c != nil:
		if m != nil {
			m.passedOn(c.sender.sending[c.key.messageID])
		}
		checkStacking(relay, h, c)
		if back := c.sender.end.conn == h.sender.end.conn; back && h.next != nil && h.next.end.conn != c.sender.end.conn {
			relay.fail(r, c.at, expected, "it goes back on the connection that it came by")
		} else {
			relay.pass(r)
		}
	case excused:
	case h.next == nil:
		relay.doubt(r, h.at, expected, "the connection to that hop is not in the capture")
	case !j.finished(relay) && (relay.end.gapped || j.now-h.at.Time < j.Patience):
		relay.doubt(r, h.at, expected, "the capture does not show whether the relay reported a failure")
	default:
		silence := j.overdue(h.next.peer, h.at)
		m.stopped(h.next, silence)
		relay.missed(r, h.at, expected+", or a failure REPORT", silence)
	}
}

// checkStacking holds that the URIs taken off To-Path are on From-Path, last first.
func checkStacking(relay *party, h, c *relayed) {
	moved := min(max(len(c.from)-len(h.from), 1), len(h.to)-1)
	want := slices.Clone(h.to[:moved])
	slices.Reverse(want)
	want = append(want, h.from...)
	if !relay.holds(ruleStackedPaths, slices.Equal(c.to, h.to[moved:]) && slices.Equal(c.from, want)) {
		relay.fail(ruleStackedPaths, c.at, "To-Path: "+h.to[moved:].String()+", From-Path: "+want.String(),
			"To-Path: %s, From-Path: %s", c.to, c.from)
	}
}
