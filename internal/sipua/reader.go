package sipua

import (
	"context"
	"time"

	"github.com/mcdspec/mcdspec/internal/transport"
)

const (
	// A connection's read buffer is small until its traffic fills it, so that many quiet ones cost little.
	smallBuffer = 4 << 10
	largeBuffer = 64 << 10
	// readPause is the time between the reads of a busy connection that brings only the 2xx responses to
	// templates. Nothing has to be sent in reply to those, and to wake up for each costs more than all else.
	readPause = time.Millisecond
	// promptFor is how long a connection is read without pauses after any other message.
	promptFor = 20 * time.Millisecond
)

// streamReader is the state of the goroutine that reads a connection.
type streamReader struct {
	*stream
	frames framer
	buffer []byte
	// filled says that the latest read filled the buffer, and arrived is when its octets came.
	filled  bool
	arrived time.Time
	// promptUntil is the end of promptFor.
	promptUntil time.Time
}

func (s *stream) read() {
	ua := s.from.ua
	stop := context.AfterFunc(s.ended, func() { _ = s.socket.Close() })
	r := &streamReader{stream: s, buffer: make([]byte, smallBuffer)}
	for {
		octets, readErr := r.next()
		err := r.frames.feed(octets, r.onMessage, r.onPing)
		if err != nil {
			ua.refuseMalformed(r.frames.pending, s, err)
		}
		if err != nil || readErr != nil {
			break
		}
	}
	stop()
	s.end()
	_ = s.socket.Close()
	ua.mu.Lock()
	defer ua.mu.Unlock()
	if s.from.streams[s.peer] == s {
		delete(s.from.streams, s.peer)
	}
}

// next returns the octets of one read, which are good until the next.
func (r *streamReader) next() (octets []byte, err error) {
	if r.filled && len(r.buffer) < largeBuffer {
		r.buffer = make([]byte, 2*len(r.buffer))
	}
	var n int
	if !r.filled && r.arrived.After(r.promptUntil) && r.outbox.isBusy(r.arrived) {
		n, r.arrived, err = transport.ReadLater(r.socket, readPause, r.buffer)
	} else {
		n, err = r.socket.Read(r.buffer)
		r.arrived = time.Now()
	}
	r.filled = n == len(r.buffer)
	return r.buffer[:n], err
}

func (r *streamReader) onMessage(b []byte) {
	r.heard.Store(true)
	isAcceptance := r.from.ua.receive(b, r.stream, r.arrived)
	if !isAcceptance {
		r.promptUntil = r.arrived.Add(promptFor)
	}
}

func (r *streamReader) onPing() { _, _ = r.write(pong) }
