package judge

import (
	"net/netip"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
)

// Where no SIP joins two legs, a message is followed by its identity: what a node sends is a
// copy of the same that it has just received. That serves the watcher alone. A verdict would
// need to know the node's role and its other legs, which only SIP shows.

// arrival is a message at a node.
type arrival struct {
	identity
	// id, the MSRP Message-ID, and size are for a message without an identity.
	id   string
	size int64
	node netip.AddrPort
}

// glance reads the identity of a message whose body is not judged.
func (j *Judge) glance(m *message, f *msrp.Frame) {
	isFile := multipart.MediaType(f.ContentType) == mcdata.TypeFile
	if m.story.isMCData = m.story.isMCData || isFile; isFile {
		if m.complete {
			j.trail(m, identity{})
		}
		return
	}
	whole, _ := j.assemble(m, f) // after an error the watcher has the chunks alone
	if whole == nil {
		return
	}
	var about identity
	parts, _ := multipart.Parse(whole.ContentType, whole.Body)
	for _, part := range parts {
		kind := kindOf(part)
		if m.story.isMCData = m.story.isMCData || kind != 0; kind == 0 || kind == mcdata.DataPayload {
			continue
		}
		b, _ := j.inClear(kind, part.Body)
		if s, _, err := mcdata.ParseSignalling(b); err == nil {
			about = identity{s.Conversation, s.Message, 0, s.Sender}
		} else if n, _, err := mcdata.ParseNotification(b); err == nil {
			about = identity{n.Conversation, n.Message, n.Disposition, n.Sender}
		}
	}
	if m.story.isMCData {
		j.trail(m, about)
	}
}

// trail takes a message of MCData that has become whole.
func (j *Judge) trail(m *message, about identity) {
	p, key := m.from, arrival{identity: about}
	if m.story.about, m.story.isMCData = about, true; about == (identity{}) {
		key.id, key.size = m.id, m.size
	}
	// Nodes on one host differ by where they listen.
	node := func(e *end, path msrp.Path) netip.AddrPort {
		if e.addr.Addr().IsLoopback() || e.addr.Addr() == e.peer.addr.Addr() {
			return uriAddr(path.First())
		}
		return netip.AddrPortFrom(e.addr.Addr(), 0)
	}
	key.node = node(p.end, p.end.recent.from)
	if source := j.watch.arrivals.Get(key); source != nil && m.first.Time-source.last.Time < j.Patience && source.from.end.conn != p.end.conn &&
		(!p.leg.signalled || !source.from.leg.signalled) {
		source.passedOn(m)
	}
	key.node = node(p.end.peer, p.end.recent.to)
	j.watch.arrivals.Put(key, m)
}
