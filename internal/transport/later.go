package transport

import "time"

// ReadLater is Gather, and then a read of what has come meanwhile, which may be nothing. It also returns when the
// last of those octets reached the host, so that a latency which ends at that time does not include the pause.
// Only plain TCP on Linux can tell that time. On any other connection this is Read, without a pause.
func ReadLater(c Conn, pause time.Duration, b []byte) (n int, arrived time.Time, err error) {
	own, _ := c.(conn)
	socket, tellsArrival := own.Conn.(interface {
		readLater(time.Duration, []byte) (int, time.Time, error)
	})
	if tellsArrival {
		return socket.readLater(pause, b)
	}
	n, err = c.Read(b)
	return n, time.Now(), err
}
