package flow

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/siphead"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
	"github.com/mcdspec/mcdspec/pcap/internal/tcp"
)

type protocol uint8

const (
	undecided protocol = iota
	isMSRP
	isSIP
	isTLS
	isOther
)

// Conn is a TCP connection.
type Conn struct {
	// Ends[0] has opened the connection, if Opened is set.
	Ends   [2]End
	Opened Stamp
	// Accepted says that the capture has the SYN-ACK.
	Accepted bool
	// InsideTLS says that the octets were, or were to be, encrypted.
	InsideTLS bool
	// Tapped says that it was recorded at a socket, which hears nothing once it is closed.
	Tapped bool
	// Indirect says that the capture is a copy, or from behind a load balancer, and so does not show whether TLS was used.
	Indirect bool
	// Closed says that nothing more will be read of it.
	Closed bool
	// Legs has those that use the connection and are not concluded.
	Legs []*Leg

	f        *Follower
	stream   *stream
	protocol protocol
	// used says that any leg has been bound to it.
	used bool
	// lastBye is that of the concluded leg that lasted longest, if hasConcluded says that there is one.
	hasConcluded bool
	lastBye      Stamp
	// unsignalled finds the sessions that no SDP accounts for, by the session IDs of ends 0 and 1.
	unsignalled map[[2]string]*Leg
}

// End is one end of a connection, and what it sends.
type End struct {
	Conn *Conn
	Peer *End
	Addr netip.AddrPort
	// At is the frame of its latest octets.
	At         Stamp
	FIN, Reset Stamp
	// Gapped says that the capture lacks some of what it sent.
	Gapped bool
	// Relays says that it has sent a request on behalf of another node.
	Relays bool
	// RequestsUnknown says that it may have sent requests which are not remembered.
	RequestsUnknown bool

	tester bool
	// held is octets that wait for more: the opening of the stream, or the start of a SIP message.
	held []byte
	// sipSize is that of the SIP message in held, if it is known.
	sipSize int
	// lostSIP says that the start of the next SIP message must first be found.
	lostSIP bool
	// resumedSIP is the latest frame in which that start was found again.
	resumedSIP Stamp
	// reader is nil between two frames, and once the end has closed.
	reader  *frameReader
	route   Route
	pending pendingRequests
}

// HasEnded reports whether either end has closed or reset the connection.
func (c *Conn) HasEnded() bool {
	a, b := &c.Ends[0], &c.Ends[1]
	return a.FIN.Set() || a.Reset.Set() || b.FIN.Set() || b.Reset.Set()
}

// LastHeard returns the time of the latest data, FIN or RST from either end.
func (c *Conn) LastHeard() time.Duration {
	a, b := &c.Ends[0], &c.Ends[1]
	return max(a.At.Time, a.FIN.Time, a.Reset.Time, b.At.Time, b.FIN.Time, b.Reset.Time)
}

// endedCleanly reports whether the capture has all of a connection, and no request on it awaits a response.
func (c *Conn) endedCleanly() bool {
	for i := range c.Ends {
		if e := &c.Ends[i]; !e.FIN.Set() || e.Gapped || e.pending.len() > 0 {
			return false
		}
	}
	return true
}

// IsMSRP reports whether the connection carries MSRP.
func (c *Conn) IsMSRP() bool { return c.protocol == isMSRP }

// LastSender returns the party that has most lately sent from an end, or nil.
func (e *End) LastSender() *Party {
	switch {
	case e.route.party != nil:
		return e.route.party
	case e.Peer.route.party != nil:
		return e.Peer.route.party.Peer
	}
	return nil
}

// IsUnreadTLS reports whether a connection to an address was encrypted, and could not be read.
func (f *Follower) IsUnreadTLS(a netip.AddrPort) bool { return f.encrypted.Get(a) }

func newConn(f *Follower, info tcp.Connection) *Conn {
	c := &Conn{f: f, Opened: info.Opened}
	for i := range c.Ends {
		e := &c.Ends[i]
		e.Conn, e.Peer, e.Addr = c, &c.Ends[1-i], info.Addr[i]
	}
	return c
}

// open notes the leg that a new connection must be for, if its addresses leave only one.
func (c *Conn) open() {
	if !c.Opened.Set() {
		return
	}
	if p := c.Ends[0].partyByAddress(); p != nil && p == p.Leg.Active() {
		p.Leg.Expected = c
	}
}

// data takes octets from a side, with the head of MSRP that they start with, if they seem to.
func (c *Conn) data(side int, b []byte, head *msrp.Head, at Stamp, marks capture.Marks) {
	e := &c.Ends[side]
	e.At, e.tester = at, e.tester || marks&capture.FromTester != 0
	c.InsideTLS, c.Tapped = c.InsideTLS || marks&capture.InsideTLS != 0, marks&capture.Tapped != 0
	c.Indirect = c.Indirect || marks&capture.Indirect != 0
	if c.protocol == undecided {
		given := len(b)
		b = e.decideProtocol(b)
		if len(b) != given {
			head = nil
		}
	}
	switch {
	case c.protocol == isSIP:
		e.feedSIP(b)
	case c.protocol == isMSRP, c.protocol == undecided && e.Gapped:
		e.feedMSRP(b, head)
	}
}

// decideProtocol goes by the start of the stream, and returns the octets to parse.
// In the middle of a stream, the first whole MSRP frame decides it instead.
func (e *End) decideProtocol(b []byte) []byte {
	const maxOpening = 1024
	c, f := e.Conn, e.Conn.f
	if e.held != nil {
		b = append(e.held, b...) // b takes the buffer over
		e.held = nil
	}
	text := bytes.TrimLeft(b, "\r\n")
	switch {
	case startsTLSRecord(text) && (!e.Gapped || c.isNegotiated()):
		c.protocol = isTLS
		f.Noted["TCP connections are encrypted with TLS, and were not judged"]++
		if c.isNegotiated() {
			f.Counts.Encrypted++
			f.encrypted.Put(e.Addr, true)
			f.encrypted.Put(e.Peer.Addr, true)
		}
	case siphead.Starts(text):
		c.protocol = isSIP
	case e.Gapped:
	case bytes.HasPrefix(text, []byte("MSRP ")):
		c.protocol = isMSRP
	case len(b) < maxOpening && bytes.IndexByte(text, '\n') < 0:
		e.held = bytes.Clone(b)
		return nil
	case c.Opened.Set() && f.legs.listening[c.Ends[1].Addr] > 0:
		c.protocol = isMSRP // by its SDP, whatever it holds
	default:
		c.protocol = isOther
	}
	return b
}

// startsTLSRecord goes by the content type and the version.
func startsTLSRecord(b []byte) bool {
	return len(b) >= 3 && b[0] >= 0x14 && b[0] <= 0x17 && b[1] == 3 && b[2] <= 4
}

// isNegotiated reports whether an SDP names either end.
func (c *Conn) isNegotiated() bool {
	listening := c.f.legs.listening
	return listening[c.Ends[0].Addr] > 0 || listening[c.Ends[1].Addr] > 0
}

// feedSIP cuts a stream into messages by their Content-Length.
func (e *End) feedSIP(b []byte) {
	if e.lostSIP && !siphead.Starts(bytes.TrimLeft(b, "\r\n")) {
		return
	}
	if e.lostSIP {
		e.lostSIP, e.resumedSIP = false, e.At
	}
	if len(e.held) > 0 {
		searched := max(0, len(e.held)-3)
		e.held = append(e.held, b...)
		headGoesOn := e.sipSize == 0 && len(e.held) < siphead.MaxHead && !siphead.HasEmptyLine(e.held[searched:])
		if headGoesOn || e.sipSize > len(e.held) {
			return
		}
		b = e.held
	}
	for {
		b = bytes.TrimLeft(b, "\r\n")
		size, err := siphead.Size(b)
		switch {
		case err != nil:
			e.Conn.f.Noted[unreadableSIP]++
			e.Gapped, e.lostSIP, e.held = true, true, nil
			return
		case len(b) == 0:
			e.held = nil
			return
		case size == 0 || size > len(b):
			e.held, e.sipSize = append(e.held[:0], b...), size
			return
		}
		var m SIPMessage
		m.read(b[:size])
		m.At, m.Src, m.Dst, m.end, m.tester = e.At, e.Addr, e.Peer.Addr, e, e.tester
		e.Conn.f.onSIP(&m)
		b = b[size:]
	}
}

// isNeeded reports whether SIP has set a session up on the connection, which may then be idle for any time.
func (c *Conn) isNeeded() bool {
	for _, l := range c.Legs {
		if l.Signalled && !l.Over.Set() {
			return true
		}
	}
	return false
}

func (c *Conn) gap(side int) {
	e := &c.Ends[side]
	e.Gapped, e.lostSIP, e.held, e.reader = true, true, nil, nil
	c.f.On.Gap.Emit(e)
}

// end takes a FIN or a RST.
func (c *Conn) end(side int, at Stamp, reset bool) {
	e := &c.Ends[side]
	if reset {
		e.Reset = at
	} else {
		e.FIN = at
		e.stopReading()
	}
	for _, l := range c.Legs {
		moved := l.AwaitsConnection || l.Session != nil && l.Session.AwaitsConnection
		if !moved {
			c.f.endLeg(l, l.partyAt(e), at)
		}
	}
}

func (c *Conn) close() {
	f := c.f
	for i := range c.Ends {
		c.Ends[i].stopReading()
		c.Ends[i].held = nil
	}
	c.expireRequests(f.Now + 1)
	delete(f.conns, c)
	f.relays.forgetConn(c)
	if c.protocol == isOther || c.protocol == undecided && c.Ends[0].At.Set() {
		f.Noted["TCP connections hold neither SIP nor MSRP"]++
	}
	c.Closed = true
	f.On.Closed.Emit(c)
	c.Ends[0].route, c.Ends[1].route = Route{}, Route{}
}

func (c *Conn) addLeg(l *Leg) {
	l.Conn, l.placeOnConn = c, len(c.Legs)
	c.Legs = append(c.Legs, l)
}

func (c *Conn) removeLeg(l *Leg) {
	last := len(c.Legs) - 1
	moved := c.Legs[last]
	c.Legs[l.placeOnConn], moved.placeOnConn = moved, l.placeOnConn
	c.Legs[last] = nil
	c.Legs = c.Legs[:last]
}

// forgetLeg takes a concluded leg off its connection.
func (c *Conn) forgetLeg(l *Leg) {
	c.removeLeg(l)
	if !l.Signalled {
		delete(c.unsignalled, [2]string(l.keys.unsignalled))
	}
	if l.Session == nil && (!c.hasConcluded || outlasts(l.Bye, c.lastBye)) {
		c.lastBye, c.hasConcluded = l.Bye, true
	}
	if len(c.Legs) == 0 && c.endedCleanly() && !c.Closed { // TCP keeps it for some seconds more, for its retransmissions
		c.close()
		c.stream.conn = nil
	}
}

// IsLastOnConnection reports whether a leg that has had its BYE was the last session on its connection.
func (l *Leg) IsLastOnConnection() bool {
	c := l.Conn
	if c.hasConcluded && outlasts(c.lastBye, l.Bye) {
		return false
	}
	for i := len(c.Legs) - 1; i >= 0; i-- { // the latest is the likeliest to outlast it
		if other := c.Legs[i]; other != l && other.Session == nil && outlasts(other.Bye, l.Bye) {
			return false
		}
	}
	return true
}

// outlasts reports whether a leg has its BYE after another's, or has none.
func outlasts(bye, other Stamp) bool { return !bye.Set() || other.Before(bye) }

// Predates reports whether the connection is older than a leg, and so was opened for another session.
func (c *Conn) Predates(l *Leg) bool { return c.Opened.Before(l.Began) }
