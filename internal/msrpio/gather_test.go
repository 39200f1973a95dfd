package msrpio

import (
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

func TestAConnectionIsBusyAfterAWindowOfManyShortFrames(t *testing.T) {
	var g gathering
	for _, read := range []struct {
		millisecond time.Duration
		frames      int
		long, busy  bool
	}{
		{31, 23, false, false}, {32, 1, false, true}, // 24 frames in the first window
		{63, 15, false, true}, {64, 1, false, false}, // one in each period, as from a peer that waits for each response
		{1000, 100, false, false}, // a burst after a silence
		{1032, 100, false, true},
		{1033, 1, true, false}, {1064, 100, false, false}, // a long chunk counts at once, and for the next window
		{1096, 100, false, true},
	} {
		g.frames += read.frames
		g.hasLongChunks = g.hasLongChunks || read.long
		if got := g.isBusy(read.millisecond * time.Millisecond); got != read.busy {
			t.Errorf("at %d ms, busy is %t", int(read.millisecond), got)
		}
	}
}

func TestABusyConnectionKeepsTheOrderAndWakesForALoneMessage(t *testing.T) {
	const messages = 20_000
	host := transport.Loopback(false)
	host.Gathers = true
	arrived := 0
	from, _ := pair(t, endpointOn(t, host, 0), endpointOn(t, host, 0), false, func(s *Session, f *msrp.Frame) {
		if f.Body[0] != byte(arrived) {
			t.Errorf("message %d is out of order", arrived)
		}
		arrived++
		accept(s, f)
	})
	codes := make(chan int, messages)
	for i := range messages {
		f := message(1)
		f.Body[0] = byte(i)
		err := from.Send(t.Context(), f, func(code int) { codes <- code })
		if err != nil {
			t.Fatal(err)
		}
	}
	for range messages {
		if code := <-codes; code != 200 {
			t.Fatalf("outcome %d", code)
		}
	}
	last := message(1)
	last.Body[0] = messages % 256
	if code := <-send(t, from, last); code != 200 {
		t.Errorf("the lone message got %d", code)
	}
}
