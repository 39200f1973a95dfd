package judge

import (
	"bytes"
	"errors"
	"net/netip"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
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

// conn is a TCP connection. If opened is set, ends[0] opened it.
type conn struct {
	j         *Judge
	ends      [2]end
	opened    stamp
	protocol  protocol
	accepted  bool
	insideTLS bool
	// tapped says that it was recorded at a socket, which hears nothing once it is closed.
	tapped bool
	used   bool
	// lastBye is that of the concluded leg that lasted longest, if concluded says that there is one.
	concluded bool
	lastBye   stamp
	// legs finds the sessions on the connection by the session IDs of ends 0 and 1.
	legs map[[2]string]*party
	// live counts the legs that have used the connection and are not concluded.
	live map[*leg]struct{}
}

// end is one end of a connection, and what it sends.
type end struct {
	conn   *conn
	peer   *end
	addr   netip.AddrPort
	tester bool
	// gapped says that the capture lacks some of what this end sent.
	gapped bool
	// relays says that it has sent a request on behalf of another node.
	relays bool
	// adrift says that the next SIP message must first be found.
	adrift bool
	// forgot says that some pending requests were given up, so that a response may come to one that is not there.
	forgot bool
	// claims stand or fall with what comes next.
	claims []claim
	fin    stamp
	reset  stamp

	at      stamp // of the octets being parsed
	opening []byte
	// sip is the start of a SIP message, of sipSize if that is known.
	sip     []byte
	sipSize int
	parser  *msrp.Parser // nil until it is needed, and once the connection is closed
	body    []byte
	// unfinished is the ID of the request whose body is being read, and early a response that it has had already.
	unfinished string
	early      *msrp.Frame
	// digest takes the body of the frame being read, if that is of a file, from offset on.
	digest *digest
	offset int64
	recent route
	// upcoming is the story of a file whose first chunk is being read.
	upcoming *story
	// pending holds this end's requests by transaction ID.
	pending map[string]*request
}

// open takes a new connection.
func (c *conn) open(info tcp.Connection) {
	c.opened = info.Opened
	for i := range c.ends {
		c.ends[i] = end{conn: c, peer: &c.ends[1-i], addr: info.Addr[i]}
	}
	if p := c.ends[0].byAddress(); p != nil && c.opened.Set() && p == p.leg.active() {
		p.leg.expected = c
	}
}

// data takes octets from a side, with the head of MSRP that they start with, if they seem to.
func (c *conn) data(side int, b []byte, head *msrp.Head, at stamp, marks capture.Marks) {
	e, given := &c.ends[side], len(b)
	e.at, e.claims, e.tester = at, nil, e.tester || marks&capture.FromTester != 0
	c.insideTLS, c.tapped = c.insideTLS || marks&capture.InsideTLS != 0, marks&capture.Tapped != 0
	if c.protocol == undecided {
		b = e.sniff(b)
	}
	switch {
	case c.protocol == isSIP:
		e.feedSIP(b)
	case c.protocol == isMSRP, c.protocol == undecided && e.gapped:
		if e.parser == nil {
			if e.parser = new(msrp.Parser); e.gapped {
				e.parser.Resync()
			}
		}
		if head != nil && len(b) == given {
			e.parser.FeedAfter(head, b, e)
		} else {
			e.parser.Feed(b, e)
		}
	}
}

// sniff decides the protocol from the start of the stream, and returns the
// octets to parse. Mid-stream, the first whole MSRP frame decides it instead.
func (e *end) sniff(b []byte) []byte {
	c := e.conn
	if !e.gapped {
		b = append(e.opening, b...) // b takes the buffer over
		e.opening = nil
	}
	text := bytes.TrimLeft(b, "\r\n")
	switch {
	case len(text) >= 3 && text[0] >= 0x14 && text[0] <= 0x17 && text[1] == 3 && text[2] <= 4 && (!e.gapped || c.isNegotiated()):
		c.protocol = isTLS
		c.j.Noted["TCP connections are encrypted with TLS, and were not judged"]++
		if c.isNegotiated() {
			c.j.encrypted.Put(e.addr, true)
			c.j.encrypted.Put(e.peer.addr, true)
		}
	case siphead.Starts(text):
		c.protocol = isSIP
	case e.gapped:
	case bytes.HasPrefix(text, []byte("MSRP ")):
		c.protocol = isMSRP
	case len(b) < 1024 && bytes.IndexByte(text, '\n') < 0:
		e.opening = b
		return nil
	case c.opened.Set() && c.j.signalled.listening[c.ends[1].addr] > 0:
		c.protocol = isMSRP // by its SDP, whatever it holds
	default:
		c.protocol = isOther
	}
	return b
}

// isNegotiated reports whether an SDP names either end.
func (c *conn) isNegotiated() bool {
	return c.j.signalled.listening[c.ends[0].addr]+c.j.signalled.listening[c.ends[1].addr] > 0
}

// feedSIP cuts a stream into messages by their Content-Length.
func (e *end) feedSIP(b []byte) {
	j := e.conn.j
	if e.adrift && !siphead.Starts(bytes.TrimLeft(b, "\r\n")) {
		return
	}
	if e.adrift = false; len(e.sip) > 0 {
		before := max(0, len(e.sip)-3)
		e.sip = append(e.sip, b...)
		if e.sipSize > len(e.sip) || e.sipSize == 0 && len(e.sip) < siphead.MaxHead && !bytes.Contains(e.sip[before:], []byte("\r\n\r\n")) {
			return
		}
		b = e.sip
	}
	for {
		b = bytes.TrimLeft(b, "\r\n")
		size, err := siphead.Size(b)
		switch {
		case err != nil:
			j.Noted[unreadableSIP]++
			e.gapped, e.adrift, e.sip = true, true, nil
			return
		case len(b) == 0:
			e.sip = nil
			return
		case size == 0 || size > len(b):
			e.sip, e.sipSize = append(e.sip[:0], b...), size
			return
		}
		var m sipMessage
		m.read(b[:size])
		j.onSIP(&m, envelope{e.at, e.addr, e.peer.addr, e.tester})
		b = b[size:]
	}
}

// isNeeded reports whether SIP has set a session up on it, which may be idle for as long as it likes.
func (c *conn) isNeeded() bool {
	for l := range c.live {
		if l.signalled && !l.over.Set() {
			return true
		}
	}
	return false
}

func (c *conn) gap(side int) {
	e := &c.ends[side]
	e.gapped, e.adrift, e.sip, e.opening, e.body, e.digest = true, true, nil, nil, nil, nil
	e.parser = nil
	e.retract()
}

func (c *conn) end(side int, at stamp, reset bool) {
	e := &c.ends[side]
	if reset {
		e.reset = at
	} else {
		e.fin, e.claims, e.parser, e.body = at, nil, nil, nil // nothing follows a FIN
	}
	for l := range c.live {
		c.j.endLeg(l, l.partyAt(e), at)
	}
}

func (c *conn) close() {
	c.expire(c.j.now + 1)
	delete(c.j.conns, c)
	c.j.relays.forgetConn(c)
	if c.protocol == isOther || c.protocol == undecided && c.ends[0].at.Set() {
		c.j.Noted["TCP connections hold neither SIP nor MSRP"]++
	}
	for i := range c.ends {
		e := &c.ends[i]
		if p := e.recent.party; c.protocol == isMSRP && e.gapped && (p != nil || e.peer.recent.party != nil) {
			if p == nil {
				p = e.peer.recent.party.peer
			}
			p.doubt(ruleStreamSyntax, p.leg.bound, "every frame of the connection", gapped)
		}
		e.parser, e.body, e.sip, e.recent = nil, nil, nil, route{party: e.recent.party}
	}
}

// Body implements msrp.Handler. Only short data is kept, so a file costs no memory.
func (e *end) Body(f *msrp.Frame, piece []byte) {
	if e.unfinished = f.TID; e.conn.j.files > 0 {
		e.digestPiece(f, piece)
	}
	j := e.conn.j
	if j.watch != nil && j.watch.File != nil {
		e.watchPiece(f, piece)
	}
	if f.Size <= msrp.MaxMessage && (j.watchesFrames() || multipart.MediaType(f.ContentType) != mcdata.TypeFile) {
		e.body = append(e.body, piece...)
	}
}

// End implements msrp.Handler.
func (e *end) End(f *msrp.Frame) {
	c := e.conn
	c.protocol, e.digest = isMSRP, nil
	c.j.Stats.MSRPMessages++
	if f.Body = e.body; f.Size != int64(len(f.Body)) {
		f.Body = nil
	}
	if c.j.watchesFrames() {
		e.watchFrame(f)
	} else {
		e.judgeFrame(f)
	}
	if early := e.early; early != nil && early.TID == f.TID {
		e.unfinished = ""
		c.j.onResponse(e.peer, early)
	}
	e.unfinished, e.early = "", nil
	if e.body = e.body[:0]; cap(e.body) > 64<<10 {
		e.body = nil
	}
}

func (e *end) judgeFrame(f *msrp.Frame) {
	if f.IsResponse() {
		e.conn.j.onResponse(e, f)
	} else {
		e.conn.j.onRequest(e, f)
	}
}

// Garbage implements msrp.Handler.
func (e *end) Garbage(err error) {
	p := e.recent.party
	if p == nil {
		p = e.route("", "").party
	}
	if e.body = nil; errors.As(err, new(msrp.HeadTooLongError)) {
		e.gapped = true // a frame that may be legal has gone unread
		p.doubt(ruleStreamSyntax, e.at, "an MSRP frame", err.Error())
		return
	}
	p.fail(ruleStreamSyntax, e.at, "an MSRP start line", "%v", err)
	e.forgot = true // what was meant as a request may yet be answered
}
