package transport

import (
	"cmp"
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

// These socket options let a tester without privileges see what a socket otherwise hides.
// They take what Sockets returns, before anything has wrapped it.

// Narrow has the connections that a listener accepts ask for small segments and a small window.
// A sender's kernel then takes about 100 kB ahead of the reader, and not megabytes as on loopback.
func Narrow(l Listener) error {
	return withDescriptor(l, func(fd int) error {
		return errors.Join(unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_MAXSEG, 1220), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 8<<10))
	})
}

// DemandChecksum has a socket drop the datagrams whose UDP checksum is zero, or else take them even
// over IPv6. The kernel drops those with a wrong one either way.
func DemandChecksum(s Socket, demanded bool) error {
	const checksumOffset, whole = 6, 1<<32 - 1 // a filter sees the UDP header
	var ifZero uint32
	if !demanded {
		ifZero = whole
	}
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: checksumOffset},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: 0, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: ifZero},
		{Code: unix.BPF_RET | unix.BPF_K, K: whole},
	}
	return withDescriptor(s, func(fd int) error {
		return errors.Join(unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_NO_CHECK6_RX, 1),
			unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}))
	})
}

func withDescriptor(socket any, use func(fd int) error) error {
	c, ok := socket.(syscall.Conn)
	if !ok {
		return errors.ErrUnsupported
	}
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	controlErr := raw.Control(func(fd uintptr) { err = use(int(fd)) })
	return cmp.Or(controlErr, err)
}
