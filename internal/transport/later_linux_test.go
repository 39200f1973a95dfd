package transport

import (
	"errors"
	"io"
	"testing"
	"time"
)

func TestALaterReadTellsWhenItsOctetsArrived(t *testing.T) {
	near, far := streamPair(t)
	c, b := conn{Conn: far}, make([]byte, 100)
	n, _, err := ReadLater(c, 0, b)
	if n != 0 || err != nil {
		t.Fatalf("a silent connection gave %d octets, and %v", n, err)
	}
	// The kernel begins to stamp a little after it is asked to, and a busy host may make a stamp too old to be used.
	const pause = 10 * time.Millisecond
	for attempt, stamped := 0, false; !stamped; attempt++ {
		before := time.Now()
		_, _ = near.Write([]byte("hello"))
		n, arrived, err := ReadLater(c, pause, b)
		if err != nil || attempt == 1000 || n > 0 && arrived.Before(before.Add(-time.Millisecond)) {
			t.Fatalf("attempt %d: %q arrived %s after the write began, with %v", attempt, b[:n], arrived.Sub(before), err)
		}
		stamped = string(b[:n]) == "hello" && arrived.Sub(before) < pause
	}
	_ = near.Close()
	for err == nil {
		_, _, err = ReadLater(c, 0, b)
	}
	if !errors.Is(err, io.EOF) {
		t.Error(err)
	}
}
