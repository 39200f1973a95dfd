package msrpio

import (
	"time"

	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// A system call costs more than the handling of a short message. A busy connection is therefore read only
// once in each gatherPeriod, if its host allows that. One read, and one write, then serve many frames.
const (
	gatherPeriod = 2 * time.Millisecond
	// A connection is busy for one busyWindow if the window before it had busyFrames frames. That is more than one in each
	// period, so a peer that waits for each response does not keep its connection busy.
	busyWindow = 16 * gatherPeriod
	busyFrames = 24
	// longChunk is the size from which a chunk is taken for part of a long message or a file.
	longChunk = msrp.MaxUninterruptible
)

// gathering decides whether a connection is busy. It is the reader's.
type gathering struct {
	busy bool
	// frames counts those since the start of the window, and hasLongChunks says that one of them was long.
	start         time.Duration
	frames        int
	hasLongChunks bool
}

// isBusy takes the time of a read. A connection with long chunks is never busy, as a pause would slow a file down.
func (g *gathering) isBusy(now time.Duration) bool {
	if elapsed := now - g.start; elapsed >= busyWindow {
		isFrequent := time.Duration(g.frames)*busyWindow >= busyFrames*elapsed
		*g = gathering{busy: isFrequent && !g.hasLongChunks, start: now}
	}
	return g.busy && !g.hasLongChunks
}

// gatherIfBusy follows each read.
func (c *conn) gatherIfBusy(socket transport.Gatherer) {
	c.setGathers(socket, c.isBusy(time.Since(c.e.started)))
}

func (c *conn) setGathers(socket transport.Gatherer, gathers bool) {
	switch {
	case gathers && !c.gathers:
		socket.GatherEvery(gatherPeriod)
		c.e.gatherers.Add(1)
	case c.gathers && !gathers:
		socket.GatherEvery(0)
		c.e.gatherers.Add(-1)
	}
	c.gathers = gathers
}
