// Package tcp turns captured segments into byte streams. It delivers the two
// directions of a connection in causal order: a segment waits for the data that
// it acknowledges, so a response never comes before its request, and a gap is
// announced before anything that followed it.
package tcp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/mcdspec/mcdspec/pcap/internal/capture"
)

// Limits.
const (
	// MaxConnections bounds the connections followed at one time.
	MaxConnections = 200_000
	// maxHeld bounds the octets that wait behind a hole: on one connection, and on all.
	maxHeld, maxHeldInAll = 16 << 20, 256 << 20
	// holeWait is how long, in capture time, a hole may still be filled.
	holeWait = 10 * time.Second
	// afterlife is how long an ended connection still absorbs its retransmissions.
	afterlife = 10 * time.Second
)

// Stream receives one connection. Its sides are 0 and 1.
type Stream interface {
	Data(side int, b []byte, at capture.Stamp, marks capture.Marks)
	// Accepted is the SYN-ACK.
	Accepted()
	// Gap says that octets are missing here, or that the capture joined mid-stream.
	Gap(side int)
	// End is a FIN or a RST from a side.
	End(side int, at capture.Stamp, reset bool)
	// Close is the last call.
	Close()
}

// Connection describes a new stream.
type Connection struct {
	Addr [2]netip.AddrPort
	// Opened is the SYN, if it was seen. Side 0 is then the one that opened.
	Opened capture.Stamp
}

// Assembler follows the TCP connections of a capture.
type Assembler struct {
	open  func(Connection) Stream
	conns map[key]*conn
	// recent spares most segments the map. It is indexed by the two ports.
	recent  [1 << 12]*conn
	watched map[*conn]struct{} // those with a hole, or that have ended
	held    int
	swept   time.Duration
	// Evicted counts connections given up at MaxConnections.
	Evicted int
}

// NewAssembler returns an assembler that calls open for each connection.
func NewAssembler(open func(Connection) Stream) *Assembler {
	return &Assembler{open: open, conns: map[key]*conn{}, watched: map[*conn]struct{}{}}
}

// key is a pair of addresses in either order, in a form that hashes as plain memory.
type key struct {
	addr [2][16]byte
	port [2]uint16
}

func keyOf(a, b netip.AddrPort) key {
	if a.Port() > b.Port() || a.Port() == b.Port() && b.Addr().Less(a.Addr()) {
		a, b = b, a
	}
	return key{[2][16]byte{a.Addr().As16(), b.Addr().As16()}, [2]uint16{a.Port(), b.Port()}}
}

func (a *Assembler) slot(x, y netip.AddrPort) **conn {
	return &a.recent[int(x.Port()+y.Port())%len(a.recent)]
}

func (a *Assembler) find(p *capture.Packet) *conn {
	slot := a.slot(p.Src, p.Dst)
	if c := *slot; c == nil || (c.addr[0] != p.Src || c.addr[1] != p.Dst) && (c.addr[1] != p.Src || c.addr[0] != p.Dst) {
		*slot = a.conns[keyOf(p.Src, p.Dst)]
	}
	return *slot
}

// Add takes a segment.
func (a *Assembler) Add(p *capture.Packet) {
	c := a.find(p)
	if c != nil && p.SYN && c.isNew(p) {
		a.remove(c)
		c = nil
	}
	if c == nil {
		if !p.SYN && len(p.Payload)+p.Missing == 0 {
			return
		}
		c = a.newConn(p)
	}
	before := c.held
	c.add(p)
	if c.held > maxHeld || a.held > maxHeldInAll {
		c.force()
	}
	a.held += c.held - before
	if c.stalled() || c.ended() {
		if c.since == 0 {
			c.since = p.Time | 1
			a.watched[c] = struct{}{}
		}
	} else if c.since != 0 {
		c.since = 0
		delete(a.watched, c)
	}
}

func (a *Assembler) newConn(p *capture.Packet) *conn {
	if len(a.conns) >= MaxConnections {
		all := a.byAge()
		for _, c := range all[:len(all)/4] {
			a.remove(c)
			a.Evicted++
		}
	}
	info := Connection{Addr: [2]netip.AddrPort{p.Src, p.Dst}}
	if p.SYN {
		info.Opened = p.Stamp
		if p.ACK {
			info.Addr = [2]netip.AddrPort{p.Dst, p.Src}
		}
	}
	c := &conn{addr: info.Addr, stream: a.open(info)}
	a.conns[keyOf(p.Src, p.Dst)] = c
	return c
}

// Tick gives up on old holes and forgets ended connections.
func (a *Assembler) Tick(now time.Duration) {
	if now-a.swept < time.Second {
		return
	}
	a.swept = now
	var due []*conn
	for c := range a.watched {
		if c.ended() && now-c.last.Time > afterlife || !c.ended() && now-c.since > holeWait {
			due = append(due, c)
		}
	}
	slices.SortFunc(due, olderFirst)
	for _, c := range due {
		if c.ended() {
			a.remove(c)
			continue
		}
		a.held -= c.held
		c.force()
		if c.since = now | 1; !c.ended() {
			c.since = 0
			delete(a.watched, c)
		}
	}
}

// Flush delivers what is held and closes every stream.
func (a *Assembler) Flush() {
	for _, c := range a.byAge() {
		a.remove(c)
	}
}

func (a *Assembler) remove(c *conn) {
	a.held -= c.held
	c.force()
	c.stream.Close()
	delete(a.conns, keyOf(c.addr[0], c.addr[1]))
	*a.slot(c.addr[0], c.addr[1]) = nil
	delete(a.watched, c)
}

func (a *Assembler) byAge() []*conn {
	all := make([]*conn, 0, len(a.conns))
	for _, c := range a.conns {
		all = append(all, c)
	}
	slices.SortFunc(all, olderFirst)
	return all
}

func olderFirst(a, b *conn) int {
	return cmp.Or(cmp.Compare(a.last.Time, b.last.Time), cmp.Compare(a.last.Frame, b.last.Frame))
}
