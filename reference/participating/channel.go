package participating

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
)

// Nothing on a bearer holds a sender back, so the answers of its listeners do.
const (
	// window is how many octets a listener may have yet to answer.
	window = 96 << 10
	// answerWait is how long one is waited for. After that it is taken to answer
	// nothing, which it may, and silentWait sets the pace.
	answerWait = 2 * time.Second
	silentWait = 100 * time.Millisecond
	// remembered is how many SENDs are known as sent. It covers the most that one
	// member's copies can be behind another's.
	remembered = 8192
)

// channel is a group's subchannel (clauses 6.5.3.3 and 7.4.3.3).
type channel struct {
	bearer *bearer
	group  string
	number int

	// sending guards the stream, and is taken before bearer.mu.
	sending sync.Mutex
	stream  *mbms.Stream
	sealer  *protect.Sealer

	members []*member
	mapped  bool
	// sent counts the octets so far, and so orders the packets.
	sent    int64
	byChunk map[chunk]*packet
	byTID   map[string]*packet
	packets []*packet
}

// chunk is what the copies of a SEND share.
type chunk struct {
	messageID string
	span      msrp.Range
	flag      byte
}

// packet is a SEND that has crossed the subchannel, without its body.
type packet struct {
	chunk
	head *msrp.Frame
	// end is channel.sent just after it.
	end int64
}

// member is one client's part in a channel.
type member struct {
	relay   *relay
	channel *channel
	// call is the same for the members of one communication.
	user, call string

	announcing, declined, listening, silent bool
	// since and heard are values of channel.sent: when it began to listen, and after the latest packet that it answered.
	since, heard int64
}

// newChannel takes the lowest subchannel that is free. The caller holds b.mu.
func (b *bearer) newChannel(group string) *channel {
	c := &channel{bearer: b, group: group, stream: mbms.NewStream(), sealer: b.p.Broadcast.Keys.Media.Sealer(), byChunk: map[chunk]*packet{}, byTID: map[string]*packet{}}
	taken := map[int]bool{}
	for _, other := range b.channels {
		taken[other.number] = true
	}
	for taken[c.number] {
		c.number++
	}
	b.channels[group] = c
	return c
}

func (c *channel) message(kind mbms.Kind) mbms.Message {
	return mbms.Message{Kind: kind, Group: c.group, Bearers: []mbms.BearerID{c.bearer.ID}, Subchannel: c.bearer.Subchannel(c.number)}
}

func (m *member) isListening() bool {
	m.channel.bearer.mu.Lock()
	defer m.channel.bearer.mu.Unlock()
	return m.listening
}

// isExclusive reports whether the group has one communication here. Nothing in a
// SEND on the bearer tells a client which of several it is for. The caller holds bearer.mu.
func (c *channel) isExclusive() bool {
	users := map[string]bool{}
	for _, m := range c.members {
		if users[m.user] || m.call != c.members[0].call {
			return false
		}
		users[m.user] = true
	}
	return true
}

// qualifies reports whether a SEND may go on a bearer. Signalling and data in a
// SEND each must not overtake one another, and a notification is for few.
func qualifies(f *msrp.Frame) bool {
	kind := multipart.MediaType(f.ContentType)
	return !f.Cut && (kind == mcdata.TypeFile || multipart.Is(kind))
}

// broadcast reports whether the client gets a SEND from a bearer, now or already.
func (r *relay) broadcast(f *msrp.Frame) bool {
	return qualifies(f) && slices.ContainsFunc(r.members, func(m *member) bool { return m.broadcast(f) })
}

func (m *member) broadcast(f *msrp.Frame) bool {
	c, b, key := m.channel, m.channel.bearer, chunk{f.MessageID, f.Span(), f.Flag}
	if !m.isListening() {
		return false
	}
	c.sending.Lock()
	defer c.sending.Unlock()
	b.mu.Lock()
	if earlier := c.byChunk[key]; earlier != nil { // as for all members but one, so it must not look at the others
		defer b.mu.Unlock()
		return earlier.end > m.since
	}
	exclusive, members := c.isExclusive(), slices.Clone(c.members)
	b.mu.Unlock()
	payload := f.Append(nil)
	if !exclusive || len(payload) > mbms.MaxPayload {
		return false
	}
	c.catchUp(members, window-int64(len(payload)))
	datagram, err := c.stream.Next(payload).Marshal()
	if err == nil {
		datagram, err = c.sealer.RTP(datagram)
	}
	b.mu.Lock() // so that no answer comes before the packet is known
	defer b.mu.Unlock()
	if err == nil {
		err = b.socket.Send(datagram, b.Subchannel(c.number).Addr)
	}
	if b.p.Note(err); err == nil {
		c.remember(key, *f, len(payload))
	}
	return err == nil && m.listening
}

// remember notes a packet. The caller holds bearer.mu.
func (c *channel) remember(key chunk, head msrp.Frame, size int) {
	head.Body = nil
	c.sent += int64(size)
	p := &packet{key, &head, c.sent}
	c.byChunk[key], c.byTID[head.TID] = p, p
	if c.packets = append(c.packets, p); len(c.packets) > remembered {
		delete(c.byChunk, c.packets[0].chunk)
		delete(c.byTID, c.packets[0].head.TID)
		c.packets = c.packets[1:]
	}
}

// catchUp waits until no listener has more than some octets left to answer.
func (c *channel) catchUp(members []*member, most int64) {
	b := c.bearer
	behind := func(m *member) bool { return m.listening && c.sent-m.heard > most }
	for _, wait := range []time.Duration{silentWait, answerWait} {
		ctx, cancel := context.WithTimeout(b.p.Context(), wait)
		met := b.await(ctx, func() bool {
			return !slices.ContainsFunc(members, func(m *member) bool { return behind(m) && (wait == silentWait || !m.silent) })
		})
		if cancel(); met && wait == silentWait {
			return
		}
	}
	b.update(func() {
		for _, m := range members {
			if behind(m) {
				m.heard, m.silent = c.sent, true
			}
		}
	})
}

// onAnswer takes the client's response to a SEND from a bearer. An error goes back as a REPORT.
func (r *relay) onAnswer(response *msrp.Frame) {
	for _, m := range r.members {
		var p *packet
		m.channel.bearer.update(func() {
			if p = m.channel.byTID[response.TID]; p != nil {
				m.heard, m.silent = max(m.heard, p.end), false
			}
		})
		if p != nil {
			r.controlling.ReportFailure(p.head)(response.Code)
		}
	}
}

// linger gives the client time for what is on its way by a bearer.
func (r *relay) linger() {
	for _, m := range r.members {
		deafen := func() { m.channel.bearer.update(func() { m.listening = false }) }
		stop := context.AfterFunc(r.client.Context(), deafen)
		m.channel.catchUp([]*member{m}, 0)
		if stop() {
			deafen()
		}
	}
}

// leave takes the relay off its channels, and unmaps one that nobody is left on. Until
// then the client may still have the communication, so the group's next stays on unicast.
func (r *relay) leave() {
	for _, m := range r.members {
		c, b := m.channel, m.channel.bearer
		b.update(func() {
			if !slices.Contains(c.members, m) {
				return
			}
			m.listening, c.members = false, slices.DeleteFunc(c.members, func(other *member) bool { return other == m })
			if len(c.members) > 0 {
				return
			}
			if delete(b.channels, c.group); c.mapped {
				b.control(c.message(mbms.Unmap))
			}
		})
	}
}
