package transport

import (
	"io"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxStampAge is how long before its read a segment may seem to have arrived.
const maxStampAge = 100 * time.Millisecond

// timestampMessage is the control message that SO_TIMESTAMPNS adds to a read.
type timestampMessage struct {
	header syscall.Cmsghdr
	at     syscall.Timespec
}

func (s *stream) readLater(pause time.Duration, b []byte) (n int, arrived time.Time, err error) {
	if !s.hushed {
		_ = s.raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_TIMESTAMPNS, 1) })
		s.hush()
	}
	time.Sleep(pause)
	var stamp time.Time
	var errno syscall.Errno
	err = s.raw.Control(func(fd uintptr) { n, stamp, errno = receiveStamped(fd, b) })
	now := time.Now()
	switch {
	case errno == syscall.EAGAIN || errno == syscall.EINTR:
		return 0, now, nil
	case err != nil || errno != 0:
		return 0, now, s.failure("read", err, errno)
	case n == 0:
		return 0, now, io.EOF
	}
	// The stamp is on the wall clock, which may have been set meanwhile. One that cannot be right is not used.
	age := now.Sub(stamp)
	if age < 0 || age > maxStampAge {
		return n, now, nil
	}
	return n, now.Add(-age), nil
}

// receiveStamped does not wait. The time is zero if the kernel has noted none.
func receiveStamped(fd uintptr, b []byte) (int, time.Time, syscall.Errno) {
	var control timestampMessage
	vector := syscall.Iovec{Base: unsafe.SliceData(b)}
	vector.SetLen(len(b))
	header := syscall.Msghdr{Iov: &vector, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&control))}
	header.SetControllen(int(unsafe.Sizeof(control)))
	n, _, errno := syscall.RawSyscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&header)), 0)
	switch {
	case errno != 0:
		return 0, time.Time{}, errno
	case control.header.Level != syscall.SOL_SOCKET || control.header.Type != syscall.SCM_TIMESTAMPNS:
		return int(n), time.Time{}, 0
	}
	return int(n), time.Unix(control.at.Unix()), 0
}
