package judge

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/recent"
	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
)

// Past these, sightings are handed over early, with what is known so far.
const maxWithheld, maxWithheldOctets = 50_000, 64 << 20

// watch holds back what a Watcher is to be told. Nothing in it bears on a verdict.
type watch struct {
	Watcher
	queue  []news
	octets int
	// whole is the message that the frame being read has completed, from several chunks.
	whole    *msrp.Message
	arrivals recent.Map[arrival, *message]
}

// news is a sighting, a fate or the end of a call.
type news struct {
	at       time.Duration
	sighting *Sighting
	from     *party
	message  *message
	fate     *Fate
	ended    *call
}

func (j *Judge) moment(at stamp) Moment {
	return Moment{time.Unix(0, int64(at.Time)).UTC(), at.Time - j.began, at.Frame, j.Files[at.File]}
}

func (j *Judge) withhold(n news) {
	w := j.watch
	at := len(w.queue)
	if n.at = j.now; n.sighting != nil {
		w.octets += n.sighting.weight()
		// What has waited behind a hole in TCP goes before the messages that came after it.
		for at > 0 && (w.queue[at-1].sighting == nil || w.queue[at-1].sighting.Elapsed > n.sighting.Elapsed) && w.queue[at-1].at > j.began+n.sighting.Elapsed {
			at--
		}
	}
	w.queue = slices.Insert(w.queue, at, n)
}

func (s *Sighting) weight() int {
	if s.Whole != nil {
		return len(s.Octets) + len(s.Whole.Body)
	}
	return len(s.Octets)
}

// tell hands over what came before a time, and whatever there is no room for.
func (j *Judge) tell(before time.Duration) {
	w := j.watch
	for len(w.queue) > 0 && (w.queue[0].at < before || len(w.queue) > maxWithheld || w.octets > maxWithheldOctets) {
		switch n := shift(&w.queue); {
		case n.sighting != nil:
			s := n.sighting
			if w.octets -= s.weight(); n.from != nil {
				s.From, s.To = j.viewOf(n.from), j.viewOf(n.from.peer)
			}
			if s.Keys = j.keyring; n.message != nil {
				s.Message = n.message.view()
			}
			w.Saw(s)
		case n.fate != nil:
			w.Fate(n.fate)
		default:
			w.Ended(j.viewOf(n.ended.legs[0].offerer()).Leg.Call)
		}
	}
}

func (j *Judge) watchesFrames() bool { return j.watch != nil && j.watch.Saw != nil }

func (j *Judge) sight(protocol Protocol, at stamp, src, dst netip.AddrPort, octets []byte) *Sighting {
	return &Sighting{Moment: j.moment(at), Protocol: protocol, Src: src, Dst: dst, Octets: octets, Size: int64(len(octets))}
}

// sawDatagram takes a datagram's payload, or what that decrypts to. The party and the frame may be nil.
func (j *Judge) sawDatagram(protocol Protocol, d *capture.Packet, payload []byte, from *party, f *msrp.Frame) {
	if j.watchesFrames() {
		s := j.sight(protocol, d.Stamp, d.Src, d.Dst, bytes.Clone(payload))
		s.Size, s.MSRP = s.Size+int64(d.Missing), f
		if m := j.air.mapped.Get(d.Dst); m != nil && protocol == BearerMedia {
			s.Group = m.group
		}
		j.withhold(news{sighting: s, from: from})
	}
}

func (j *Judge) sawSIP(m *sipMessage) {
	id, e := m.id, m.envelope
	var from *party
	best := -1
	for _, l := range j.signalled.byCallID.latest(id.callID) {
		p := l.answerer()
		if m.isRequest() == slices.ContainsFunc(l.index.invites, func(i transactionID) bool { return i.fromTag == id.fromTag }) {
			p = l.offerer()
		}
		score := 0
		for _, fits := range []bool{slices.Contains(l.index.invites, id), p.sipAddr.Addr() == e.src.Addr(), p.peer.sipAddr.Addr() == e.dst.Addr(), p.peer.sipAddr == e.dst} {
			if fits {
				score++
			}
		}
		if l.call.changes++; score >= best {
			from, best = p, score
		}
	}
	if j.watchesFrames() {
		j.withhold(news{sighting: j.sight(SIP, e.at, e.src, e.dst, bytes.Clone(m.raw)), from: from})
	}
}

// watchFrame judges a frame as End does, and notes whose it was.
func (e *end) watchFrame(f *msrp.Frame) {
	j := e.conn.j
	before, after := e.parser.Around()
	s := j.sight(MSRP, e.at, e.addr, e.peer.addr, slices.Concat([]byte(before), f.Body, []byte(after)))
	s.MSRP, s.BodyAt, s.Size = new(*f), len(before), int64(len(before)+len(after))+f.Size
	s.MSRP.Body = s.Octets[s.BodyAt:][:len(f.Body)]
	n := news{sighting: s}
	if r := e.peer.pending[f.TID]; r != nil && f.IsResponse() {
		n.from, n.message = r.from.peer, r.message
	}
	e.judgeFrame(f)
	switch p := e.recent.party; {
	case n.from != nil || p == nil:
	case f.Method == msrp.Send:
		n.from, n.message = p, p.sending[f.MessageID]
		if m := n.message; m != nil && m.complete && !m.story.sighted {
			m.story.sighted, s.Completes, s.Whole = true, true, j.watch.whole
		}
	default:
		n.from, n.message = p, p.peer.sending[f.MessageID]
	}
	j.watch.whole = nil
	j.withhold(n)
}

// watchPiece passes on a piece of a frame's body, if that is of a file.
func (e *end) watchPiece(f *msrp.Frame, piece []byte) {
	span, parsed := f.Range()
	if f.Method != msrp.Send || !parsed || span.Start < 1 {
		return
	}
	p, kind := e.route(f.ToPath, f.FromPath).party, multipart.MediaType(f.ContentType)
	if offered := p.leg.isFile() || p.leg.offerer().media.File.Selector != ""; kind == mcdata.TypeFile || offered && kind != mcdata.TypeSignalling {
		j := e.conn.j
		s := e.upcoming
		if m := p.sending[f.MessageID]; m != nil && !m.comesRound(span) {
			s = m.story
		} else if s == nil || s.view.ID != f.MessageID {
			s = &story{view: Message{ID: strings.Clone(f.MessageID)}}
			e.upcoming = s
		}
		j.watch.File(j.viewOf(p), &s.view, span.Start-1+f.Size-int64(len(piece)), piece)
	}
}

// viewOf returns a party as a watcher sees it, with its whole call brought up to date.
func (j *Judge) viewOf(p *party) *Party {
	c := p.leg.call
	if c.view == nil {
		c.view = &Call{Number: c.number}
	}
	if c.viewed != c.changes {
		c.viewed = c.changes
		for _, l := range c.legs {
			j.refresh(c.view, l)
		}
	}
	if c.view.Message == uuid.Nil {
		c.view.Message = c.subject
	}
	p.view.Leg.Gapped = p.end != nil && (p.end.gapped || p.end.peer.gapped)
	p.view.Tester = p.tester
	return p.view
}

func (j *Judge) refresh(c *Call, l *leg) {
	if l.offerer().view == nil {
		v := &Leg{Call: c, Signalled: l.signalled, Info: l.info, Features: l.features}
		if v.Info.AccessToken = ""; l.parent != nil {
			v.Parent = l.parent.offerer().view.Leg
		}
		for i := range l.parties {
			v.Parties[i] = &Party{Leg: v}
			l.parties[i].view = v.Parties[i]
		}
		c.Legs, c.Group = append(c.Legs, v), cmp.Or(c.Group, safetext.WithoutPasswords(l.group()))
		if l.parent == nil && !l.terminating {
			c.name(l.asserted)
		}
		if c.name(l.info.CallingUser, l.info.Recipient); l.terminating {
			c.name(l.info.RequestURI)
		}
	}
	l.each(func(p *party) {
		v := p.view
		v.Role, v.Address, v.SIP, v.Terminating, v.Media = j.roleOf(p), p.address(), p.sipAddr, p.isTerminating(), p.media
		if v.User = ""; v.Role == catalog.Client {
			if v.User = l.user(); p == l.offerer() {
				v.User = cmp.Or(v.User, l.asserted)
			}
			v.User = safetext.WithoutPasswords(v.User)
		}
	})
}

func (c *Call) name(users ...string) {
	for _, user := range users {
		if user = safetext.WithoutPasswords(user); user != "" && !slices.ContainsFunc(c.Users, func(known string) bool { return strings.EqualFold(known, user) }) {
			c.Users = append(c.Users, user)
		}
	}
}

// roleOf is a party's role as things stand. Unlike is, it does not fix that.
func (j *Judge) roleOf(p *party) catalog.Role {
	if p.place != 0 {
		return p.place.role()
	}
	if role := j.givenRole(p); role != "" {
		return role
	}
	return placeOf(p, j.inferRole(p)).role()
}

func (m *message) view() *Message {
	v, about := &m.story.view, m.story.about
	v.ID, v.Conversation, v.UUID, v.Disposition, v.Sender = m.id, about.conversation, about.message, about.disposition, about.sender
	if source := m.story.source; source != nil {
		v.Source = source.view()
	}
	if v.UUID == uuid.Nil && v.Source != nil {
		v.UUID = v.Source.UUID
	} else if v.UUID == uuid.Nil && m.from.leg.isFile() {
		v.UUID = m.from.leg.call.subject
	}
	return v
}
