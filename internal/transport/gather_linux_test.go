package transport

import (
	"crypto/tls"
	"testing"
	"time"
)

func TestOnlyAnUnwrappedConnectionOfAHostThatGathersHasAGatherer(t *testing.T) {
	socket, host := &stream{}, Sockets{Gathers: true}
	plain := conn{Conn: socket, host: host}
	for name, c := range map[string]struct {
		conn Conn
		want Gatherer
	}{
		"plain":        {plain, socket},
		"TLS":          {conn{Conn: tls.Server(socket, nil), host: host}, socket},
		"another host": {conn{Conn: socket}, nil},
		"wrapped":      {struct{ Conn }{plain}, nil},
	} {
		if got := GathererOf(c.conn); got != c.want {
			t.Errorf("%s: %v", name, got)
		}
	}
}

func TestAStreamPausesOnlyOnceItIsEmptyAndHasGivenLittle(t *testing.T) {
	var s stream
	for i, read := range []struct {
		n, room int
		pauses  bool
	}{
		{100, 2048, true},
		{2048, 2048, false}, {100, 2048, true},
		{16384, 65536, false}, {16383, 65536, true},
		{10000, 10000, false}, {7000, 10000, false}, {1, 10000, true},
	} {
		s.noteRead(read.n, read.room)
		if s.pauses != read.pauses {
			t.Errorf("after read %d, it pauses: %t", i+1, s.pauses)
		}
	}
}

func TestAStreamThatGathersStillGivesEachOctet(t *testing.T) {
	near, far := streamPair(t)
	far.GatherEvery(time.Millisecond)
	for _, octet := range []byte{7, 8, 9} {
		_, _ = near.Write([]byte{octet})
		b := make([]byte, 8)
		n, err := far.Read(b)
		if n != 1 || b[0] != octet || err != nil {
			t.Fatalf("%v, %v; not %d", b[:n], err, octet)
		}
	}
}
