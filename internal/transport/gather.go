package transport

import (
	"crypto/tls"
	"time"
)

// MayGather reports whether a connection's host allows Gather. A connection that is wrapped, as by a tap or a fault, never does.
func MayGather(c Conn) bool {
	own, is := c.(conn)
	return is && own.host.Gathers
}

// Gather pauses a connection's reader, so that its next read takes what has come meanwhile.
// Where it can be, the kernel is told not to wake the process for each segment in that time.
func Gather(c Conn, pause time.Duration) {
	if own, is := c.(conn); is {
		socket := own.Conn
		if secured, is := socket.(*tls.Conn); is {
			socket = secured.NetConn()
		}
		if s, can := socket.(interface{ hush() }); can {
			s.hush()
		}
	}
	time.Sleep(pause)
}
