package transport

import (
	"crypto/tls"
	"net"
	"time"
)

// Gatherer is a socket that can be read at intervals, so that each read takes more.
type Gatherer interface {
	// GatherEvery has a read wait for the start of the next period, if the reads before it have emptied the socket and
	// taken little. The periods of all sockets start together, so the process wakes once for them all. Zero ends that.
	// Only the goroutine that reads may call it.
	GatherEvery(period time.Duration)
}

// GathererOf returns the socket below a connection and its TLS. It is nil unless the host allows gathering, and
// the system is Linux. It is also nil for a connection that is wrapped, as by a tap or a fault.
func GathererOf(c Conn) Gatherer {
	own, _ := c.(conn)
	if !own.host.Gathers {
		return nil
	}
	g, _ := own.belowTLS().(Gatherer)
	return g
}

func (c conn) belowTLS() net.Conn {
	if secured, is := c.Conn.(*tls.Conn); is {
		return secured.NetConn()
	}
	return c.Conn
}

// Gather pauses a connection's reader, so that its next read takes what has come meanwhile.
// Where it can be, the kernel is told not to wake the process for each segment in that time.
func Gather(c Conn, pause time.Duration) {
	if own, is := c.(conn); is {
		if s, can := own.belowTLS().(interface{ hush() }); can {
			s.hush()
		}
	}
	time.Sleep(pause)
}
