package judge

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
)

// A pre-established session is a leg that is judged for its set-up and its
// connection. Each communication in it is a further leg, its guest, which takes
// the session's frames while it lasts and is part of a call like any other.

func (j *Judge) hostOf(callID string) *leg {
	for _, l := range slices.Backward(j.signalled.byCallID.latest(callID)) {
		if l.info.PreEstablished && !l.over.Set() && l.answerer().described.Set() {
			return l
		}
	}
	return nil
}

// onRefer takes a client's request to start or leave a communication, or its response.
func (j *Judge) onRefer(m *sipMessage) {
	id, e := m.id.kept(), m.envelope
	if !m.isRequest() {
		for _, g := range j.signalled.byCallID.latest(id.callID) {
			j.refusedBy(g, m)
		}
		return
	}
	parsed, _ := sip.ParseMessage(m.raw)
	r, isRequest := parsed.(*sip.Request)
	if !isRequest || r == nil || r.CallID() == nil || r.From() == nil || r.To() == nil {
		j.Noted[unreadableSIP]++
		return
	}
	refer, err := sipua.DecodeRefer(r)
	switch host := j.hostOf(refer.CallID); {
	case host == nil || err != nil:
	case refer.Leave != "":
		j.dismiss(host, host.offerer(), e)
	case len(j.signalled.byCallID[id.callID]) == 0 || id.callID == refer.CallID && (host.guest == nil || host.guest.over.Set() && !slices.Contains(host.guest.index.invites, id)): // not seen before
		if g := j.admit(host, refer.Request.Info, false, id, e); g != nil {
			j.signalled.byCallID.add(id.callID, g, g)
			j.signalled.byServer.add(e.node(host.answerer().sipAddr), j.leadOf(g), g)
		}
	}
}

// onState takes a re-INVITE by which a server starts or ends a communication, or its response.
func (j *Judge) onState(m *sipMessage) {
	host, e := j.hostOf(m.id.callID), m.envelope
	if host == nil {
		return
	}
	info := m.info
	if !m.isRequest() {
		j.refusedBy(host.guest, m)
		return
	}
	if info.State == "" || m.Sequence <= host.index.announced { // seen before
		return
	}
	switch host.index.announced = m.Sequence; {
	case info.State == mcdata.EstablishRequest:
		j.admit(host, info, true, m.id.kept(), e)
	case host.guest != nil && info.State == mcdata.EstablishFail:
		j.decline(host.guest, e)
	case info.State == mcdata.TerminateRequest:
		j.dismiss(host, host.answerer(), e)
	}
}

func (j *Judge) refusedBy(g *leg, response *sipMessage) {
	if g != nil && g.host != nil && response.Status >= 300 && slices.Contains(g.index.invites, response.id) {
		j.decline(g, response.envelope)
	}
}

func (j *Judge) decline(g *leg, e envelope) {
	if !g.over.Set() {
		g.declined = true
		j.endLeg(g, g.answerer(), e.at)
	}
}

func (j *Judge) dismiss(host *leg, by *party, e envelope) {
	if g := host.guest; g != nil && !g.over.Set() {
		g.bye, g.byeBy = e.at, g.twin(by)
		j.endLeg(g, g.byeBy, e.at)
	}
}

// admit starts a communication, which the server offers if it is terminating.
func (j *Judge) admit(host *leg, info mcdata.Info, terminating bool, id transactionID, e envelope) *leg {
	if !info.Type.IsSDS() {
		return nil
	}
	if old := host.guest; old != nil && !old.over.Set() { // its end is not in the capture, or the two have crossed
		old.call.uncertain = true
		j.endLeg(old, old.offerer(), e.at)
	}
	info.PreEstablished = false
	g := &leg{
		signalled: true, info: info, features: featuresOf(info, host.offerer().media) | catalog.PreEstablished, asserted: host.asserted,
		terminating: terminating, renegotiated: host.renegotiated, host: host, index: indexEntries{invites: []transactionID{id}},
	}
	var parent *leg
	certain := true
	if terminating {
		parent, certain = j.parentOf(g, e.node(host.answerer().sipAddr))
	}
	j.adopt(g, parent, e.at)
	g.call.uncertain, host.guest = g.call.uncertain || !certain, g
	host.each(func(from *party) {
		p := g.twin(from)
		p.sipAddr, p.focus, p.described, p.media, p.path, p.tester = from.sipAddr, from.focus, from.described, from.media, from.path, from.tester
	})
	g.attach()
	return g
}

// twin returns the party of a guest that a party of its host is. Nil stays nil.
func (l *leg) twin(p *party) *party {
	switch {
	case p == nil:
		return nil
	case (p == l.host.offerer()) != l.terminating:
		return l.offerer()
	}
	return l.answerer()
}

// attach gives a guest its host's connection, once there is one.
func (l *leg) attach() {
	if host := l.host; l.conn == nil && host.conn != nil {
		l.conn, l.bound, l.shared = host.conn, l.call.began, true
		host.each(func(p *party) { l.twin(p).end, l.twin(p).tester = p.end, p.tester })
		l.conn.live[l] = struct{}{}
	}
}
