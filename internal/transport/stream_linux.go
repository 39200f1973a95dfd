package transport

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// hushMark is above what a pause gathers, and too low to make the kernel grow the socket's buffer.
const hushMark = 24 << 10

// stream reads and writes a TCP socket without telling the scheduler. The calls never block, but a write
// on loopback takes long enough for the runtime to wake another thread, which costs more than the write.
type stream struct {
	*net.TCPConn
	raw syscall.RawConn
	// hushed says that the low-water mark is up. It is the reader's.
	hushed bool
	// period is that of GatherEvery, and pauses says that the next read is to wait for it.
	period time.Duration
	pauses bool
	// taken counts the octets since the socket was last empty.
	taken int
}

// largestGathered is the most octets after which a reader pauses. More are already cheap to read,
// and may be all that the TCP window holds, so that a pause would slow the peer down.
const largestGathered = 16 << 10

// firstPeriod is when the periods of GatherEvery begin.
var firstPeriod = time.Now()

func (s *stream) GatherEvery(period time.Duration) { s.period = period }

// noteRead takes the octets that a read has given, and the room that it had.
func (s *stream) noteRead(n, room int) {
	isEmpty := n < room
	s.taken = min(s.taken+n, largestGathered)
	s.pauses = isEmpty && s.taken < largestGathered
	if isEmpty {
		s.taken = 0
	}
}

func newStream(c *net.TCPConn) net.Conn {
	raw, err := c.SyscallConn()
	if err != nil {
		return c
	}
	return &stream{TCPConn: c, raw: raw}
}

func transfer(call, fd uintptr, b []byte) (int, syscall.Errno) {
	for {
		n, _, errno := syscall.RawSyscall(call, fd, uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
		switch errno {
		case 0:
			return int(n), 0
		case syscall.EINTR:
		default:
			return 0, errno
		}
	}
}

func (s *stream) Read(b []byte) (n int, err error) {
	if len(b) == 0 {
		return 0, nil
	}
	if s.period > 0 && s.pauses {
		s.hush()
		time.Sleep(s.period - time.Since(firstPeriod)%s.period)
	}
	var errno syscall.Errno
	err = s.raw.Read(func(fd uintptr) bool {
		if n, errno = transfer(syscall.SYS_READ, fd, b); errno == syscall.EAGAIN && s.hushed {
			s.hushed, _ = false, setLowWater(fd, 1)
			n, errno = transfer(syscall.SYS_READ, fd, b)
		}
		return errno != syscall.EAGAIN
	})
	s.noteRead(n, len(b))
	if err = s.failure("read", err, errno); err == nil && n == 0 {
		err = io.EOF
	}
	return n, err
}

// hush has the kernel wake nobody for a segment, until a read has to wait for one.
func (s *stream) hush() {
	if !s.hushed {
		_ = s.raw.Control(func(fd uintptr) { s.hushed = setLowWater(fd, hushMark) == nil })
	}
}

// setLowWater does not tell the scheduler either. That would wake the runtime's monitor thread, which then polls for some milliseconds.
func setLowWater(fd uintptr, octets int32) error {
	_, _, errno := syscall.RawSyscall6(unix.SYS_SETSOCKOPT, fd, syscall.SOL_SOCKET, syscall.SO_RCVLOWAT, uintptr(unsafe.Pointer(&octets)), unsafe.Sizeof(octets), 0)
	if errno != 0 {
		return errno
	}
	return nil
}

func (s *stream) Write(b []byte) (n int, err error) {
	var errno syscall.Errno
	err = s.raw.Write(func(fd uintptr) bool {
		for errno = 0; errno == 0 && n < len(b); {
			var written int
			written, errno = transfer(syscall.SYS_WRITE, fd, b[n:])
			n += written
		}
		return errno != syscall.EAGAIN
	})
	return n, s.failure("write", err, errno)
}

// failure returns the error that package net would.
func (s *stream) failure(op string, waiting error, errno syscall.Errno) error {
	cause := errors.Unwrap(waiting)
	switch {
	case waiting == nil && errno == 0:
		return nil
	case waiting == nil:
		cause = os.NewSyscallError(op, errno)
	case cause == nil:
		return waiting
	}
	return &net.OpError{Op: op, Net: "tcp", Source: s.LocalAddr(), Addr: s.RemoteAddr(), Err: cause}
}
