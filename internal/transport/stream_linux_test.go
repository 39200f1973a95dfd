package transport

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"syscall"
	"testing"
	"time"
)

func streamPair(t *testing.T) (near, far *stream) {
	t.Helper()
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = l.Close() }()
	dialed, err := net.DialTCP("tcp", nil, l.Addr().(*net.TCPAddr))
	if err != nil {
		t.Fatal(err)
	}
	accepted, err := l.AcceptTCP()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = dialed.Close(), accepted.Close() })
	return newStream(dialed).(*stream), newStream(accepted).(*stream)
}

func TestAStreamCarriesMoreThanItsBuffersHold(t *testing.T) {
	near, far := streamPair(t)
	sent, written := make([]byte, 16<<20), make(chan error)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() {
		_, err := near.Write(sent)
		written <- errors.Join(err, near.Close())
	}()
	got, err := io.ReadAll(far)
	if err = errors.Join(err, <-written); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("%d octets of %d, %v", len(got), len(sent), err)
	}
}

func TestAStreamFailsAsPackageNetDoes(t *testing.T) {
	near, far := streamPair(t)
	is := func(want error, op string) func(int, error) {
		return func(n int, err error) {
			t.Helper()
			if failure, _ := errors.AsType[*net.OpError](err); n != 0 || !errors.Is(err, want) || failure == nil || failure.Op != op {
				t.Errorf("%d, %v; not %v in %s", n, err, want, op)
			}
		}
	}
	b := make([]byte, 1)
	_ = far.SetReadDeadline(time.Now().Add(time.Millisecond))
	is(os.ErrDeadlineExceeded, "read")(far.Read(b))
	_, _, _ = far.SetReadDeadline(time.Time{}), near.SetLinger(0), near.Close()
	is(syscall.ECONNRESET, "read")(far.Read(b))
	is(syscall.EPIPE, "write")(far.Write(b))
	is(net.ErrClosed, "write")(near.Write(b))
}

func TestAHushedStreamWakesForOneOctetOnceItWaits(t *testing.T) {
	near, far := streamPair(t)
	mark := func() (octets int) {
		_ = far.raw.Control(func(fd uintptr) { octets, _ = syscall.GetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVLOWAT) })
		return octets
	}
	if far.hush(); mark() != hushMark {
		t.Fatalf("the mark is %d", mark())
	}
	timer := time.AfterFunc(10*time.Millisecond, func() { _, _ = near.Write([]byte{1}) })
	defer timer.Stop()
	_ = far.SetReadDeadline(time.Now().Add(time.Minute))
	if n, err := far.Read(make([]byte, 8)); n != 1 || err != nil {
		t.Errorf("%d, %v", n, err)
	}
}
