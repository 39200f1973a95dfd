package client

import (
	"slices"

	"github.com/mcdspec/mcdspec/internal/recent"
	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
)

// maxUnfinished is how many messages from a bearer may lack a chunk before the
// oldest is given up. It leaves room for those that come by unicast.
const maxUnfinished = msrp.MaxOpenMessages / 2

// merger is what a communication needs to take chunks from a bearer that loses,
// repeats and reorders them. It is guarded by communication.receiving.
type merger struct {
	// used says that a SEND has come from a bearer.
	used bool
	// run is the unbroken run of packets in which the latest came.
	run *byte
	// finished and unfinished hold Message-IDs.
	finished   recent.Map[string, struct{}]
	unfinished []string
}

// repeats reports whether a SEND is part of a message that is already whole.
func (m *merger) repeats(f *msrp.Frame) bool {
	return m.used && m.finished.Has(f.MessageID)
}

func (m *merger) finish(id string) {
	m.finished.Put(id, struct{}{})
	m.unfinished = slices.DeleteFunc(m.unfinished, func(other string) bool { return other == id })
}

// receiver returns the handler of a mapped subchannel (clauses 6.5.2.3 and 7.4.2.3).
func (t *tuner) receiver(x *tie) func([]byte) {
	opener := t.Broadcast.Keys.Media.Opener()
	var latest uint16
	run := new(byte)
	return func(datagram []byte) {
		var err error
		if opener != nil {
			if datagram, err = opener.RTP(datagram); err != nil {
				return
			}
		}
		packet, f, err := mbms.Decapsulate(datagram)
		if err != nil || !f.HasBody && f.Flag != msrp.FlagAbort {
			return
		}
		if packet.SequenceNumber-latest > 1 {
			run = new(byte)
		}
		latest = packet.SequenceNumber
		if c := t.taker(x, f); c != nil {
			c.onBroadcast(f, run)
		}
	}
}

// taker returns the group's oldest communication of the SEND's kind. Its paths name none.
func (t *tuner) taker(x *tie, f *msrp.Frame) *communication {
	t.tuning.Lock()
	defer t.tuning.Unlock()
	isFile := multipart.MediaType(f.ContentType) == mcdata.TypeFile
	for _, c := range t.open {
		if t.ties[x.group] == x && c.group == x.group && c.leg.Context().Err() == nil && (c.kind.IsFile() == isFile || !f.HasBody) {
			return c
		}
	}
	return nil
}

// onBroadcast handles a SEND as if it had come on the leg, where it is answered.
func (c *communication) onBroadcast(f *msrp.Frame, run *byte) {
	c.mu.Lock()
	own := c.sent.Has(f.MessageID)
	c.mu.Unlock()
	f.FromPath = c.leg.PeerPath()

	c.receiving.Lock()
	defer c.receiving.Unlock()
	if c.merge.run != run { // the data that comes next may be another message's
		c.merge.run, c.signalling = run, nil
	}
	if c.merge.used = true; own {
		c.merge.finish(f.MessageID)
	}
	if m := &c.merge; !m.repeats(f) && !slices.Contains(m.unfinished, f.MessageID) {
		if m.unfinished = append(m.unfinished, f.MessageID); len(m.unfinished) > maxUnfinished {
			c.chunks.Drop(m.unfinished[0])
			m.unfinished = m.unfinished[1:]
		}
	}
	c.onSend(f)
}
