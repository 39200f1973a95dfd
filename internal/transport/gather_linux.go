package transport

import (
	"syscall"
	"time"
)

// gatherMark is above what a pause gathers, and too low to make the kernel grow the socket's buffer.
const gatherMark = 24 << 10

// Gather pauses a connection's reader, so that its next read takes what has come meanwhile.
// The kernel is told not to wake the process for each segment in that time.
func Gather(c Conn, pause time.Duration) {
	mark := func(octets int) {
		if plain, is := c.(conn); is {
			if raw, err := plain.tcp.SyscallConn(); err == nil {
				_ = raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVLOWAT, octets) })
			}
		}
	}
	mark(gatherMark)
	time.Sleep(pause)
	mark(1)
}
