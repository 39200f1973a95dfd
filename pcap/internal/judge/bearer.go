package judge

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/recent"
	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
)

// air is what the capture shows of MBMS and MBS.
type air struct {
	// used says that a group's media may have gone by a bearer.
	used           bool
	media, control *protect.Opener
	// general has the announced general purpose subchannels, and announcements the latest bearers.
	general       recent.Map[netip.AddrPort, mbms.Family]
	announcements []announcement
	// mapped has the latest Map to each address, and groups those of each group, by its ID in lower case.
	mapped recent.Map[netip.AddrPort, *mapping]
	groups recent.Map[string, []*mapping]
	// given has the SENDs of group legs by transaction ID, and chunks by what their copies share.
	given  recent.Map[string, *givenSend]
	chunks recent.Map[chunkKey, *chunkState]
	// aired has the Message-IDs that a bearer has carried.
	aired recent.Map[string, bool]
}

type announcement struct {
	id    mbms.BearerID
	lines []mbms.Line
	at    stamp
}

type mapping struct {
	family mbms.Family
	group  string
	id     mbms.BearerID
	addr   netip.AddrPort
	at     stamp
	over   bool
}

// givenSend is a SEND on a group's leg, which a server may put on a bearer.
type givenSend struct {
	group string
	head  [6]string
	size  int64
	// body is zero for a file, which is not kept.
	body uint64
	at   stamp
}

type chunkKey struct {
	group, messageID string
	start, end       int64
}

type chunkState struct {
	// copies counts the legs that have brought the chunk.
	copies int
	// sent has its packets on the subchannel.
	sent []*airing
}

type airing struct {
	sender   sender
	under    *mapping
	ssrc     uint32
	sequence uint16
	at       stamp
}

func featureOf(f mbms.Family) catalog.Features { return catalog.FeatureNamed(string(f)) }

// mayBypass reports whether a leg's SENDs may have reached its client by a bearer.
func (j *Judge) mayBypass(l *leg) bool { return (j.air.used || j.Broadcasts) && l.group() != "" }

// familyOf returns the broadcast feature under which a leg's group was mapped, if any.
func (j *Judge) familyOf(l *leg) catalog.Features {
	if all := j.air.groups.Get(strings.ToLower(l.group())); len(all) > 0 {
		return featureOf(all[len(all)-1].family)
	}
	return 0
}

// onUsage takes a SIP MESSAGE, which may announce bearers or report on them.
func (j *Judge) onUsage(parts []multipart.Part, at stamp) {
	u, _ := mbms.ParseUsage(parts)
	a := &j.air
	// A scenario is recorded whole, so there an announcement alone hides nothing.
	a.used = a.used || u.Report != nil && u.Report.Listening || u.Announced != nil && !j.Excerpt
	for _, bearer := range u.Announced {
		if bearer.General.IsValid() {
			a.general.Put(bearer.General, u.Family)
		}
		if lines := mbms.Lines(u.SDP); lines != nil {
			a.announcements = slices.DeleteFunc(a.announcements, func(old announcement) bool { return old.id.Same(bearer.ID) })
			a.announcements = append(a.announcements[max(0, len(a.announcements)-maxCandidates):], announcement{bearer.ID, lines, at})
		}
	}
}

// follow notes a usable Map or Unmap.
func (a *air) follow(m mbms.Message, at stamp) {
	group := strings.ToLower(m.Group)
	all := a.groups.Get(group)
	named := func(x *mapping) bool {
		return !x.over && x.family == m.Family && (m.Bearers == nil || x.addr == m.Subchannel.Addr && x.id.Same(m.Bearers[0]))
	}
	switch i := slices.IndexFunc(all, named); {
	case m.Kind == mbms.Map && i >= 0:
		a.groups.Put(group, all)
		a.mapped.Put(all[i].addr, all[i])
	case m.Kind == mbms.Map:
		x := &mapping{family: m.Family, group: group, id: m.Bearers[0], addr: m.Subchannel.Addr, at: at}
		all = slices.DeleteFunc(all, func(old *mapping) bool { return old.over })
		a.groups.Put(group, append(all[max(0, len(all)-maxCandidates):], x))
		a.mapped.Put(x.addr, x)
	case m.Kind == mbms.Unmap:
		for _, x := range all {
			x.over = x.over || named(x)
		}
	}
}

var headNames = [...]string{"To-Path", "From-Path", "Message-ID", "Byte-Range", "Content-Type", "the continuation flag"}

func headOf(f *msrp.Frame) (head [6]string) {
	for i, value := range [...]string{f.ToPath, f.FromPath, f.MessageID, f.ByteRange, f.ContentType, string(f.Flag)} {
		head[i] = strings.Clone(value)
	}
	return head
}

func (a *air) chunk(group string, f *msrp.Frame) *chunkState {
	span := f.Span()
	key := chunkKey{group, strings.Clone(f.MessageID), span.Start, span.End}
	if a.chunks.Get(key) == nil {
		a.chunks.Put(key, &chunkState{})
	}
	return a.chunks.Get(key)
}

// noteGiven keeps what a SEND from the controlling function was like, while bearers are in use.
func (j *Judge) noteGiven(p *party, f *msrp.Frame, at stamp) {
	l := p.leg
	if !j.air.used || l.group() == "" || f.Size == 0 || f.Size > mbms.MaxPayload {
		return
	}
	// A relay keeps the transaction ID, so only the leg that faces the controlling function counts.
	if towardsClient := l.terminating == (p == l.offerer()); !towardsClient || len(p.peer.hop()) == 0 {
		return
	}
	g := &givenSend{group: strings.ToLower(l.group()), head: headOf(f), size: f.Size, at: at}
	if f.Body != nil {
		g.body = maphash.Bytes(j.seed, f.Body) | 1
	}
	j.air.given.Put(strings.Clone(f.TID), g)
	c := j.air.chunk(g.group, f)
	if c.copies++; len(c.sent) > 0 && c.copies > len(c.sent) {
		j.observe(c.sent[0].sender, c.sent[0].sender.step("3.3/duplicate"), passed)
	}
}
