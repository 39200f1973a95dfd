package flow

import (
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
)

// A pre-established session is a leg of its own call, which stands for its set-up and its
// connection. Each communication in it is a further leg, which takes the session's frames while
// it lasts, and is part of a call like any other. A communication may bring a new connection.

// awaitsCommunication reports whether a leg is a pre-established session that has not been released.
func (l *Leg) awaitsCommunication() bool {
	return l.Info.PreEstablished && l.Callee.Described() && !l.Bye.Set() && !l.Declined
}

func preEstablishedAmong(legs []*Leg) *Leg {
	for _, l := range slices.Backward(legs) {
		if l.awaitsCommunication() {
			return l
		}
	}
	return nil
}

// onRefer takes a client's request to start or leave a communication, or its response.
func (f *Follower) onRefer(m *SIPMessage) {
	known := f.legs.byCallID.latest(m.CallID)
	if !m.isRequest() {
		for _, l := range known {
			f.onCommunicationResponse(l, m)
		}
		return
	}
	sessionID, _, _ := strings.Cut(m.TargetDialog, ";")
	sessionID = strings.TrimSpace(sessionID)
	session := preEstablishedAmong(f.legs.byCallID.latest(sessionID))
	if session == nil {
		return
	}
	if strings.Contains(strings.ToLower(m.ReferTo), "method=bye") {
		f.releaseCommunication(session, session.Caller, m.At)
		return
	}
	info, _, err := mcdata.ParseReferList(m.Parts)
	seen := len(known) > 0
	if m.CallID == sessionID { // the REFER is within the session's own dialog
		last := session.communication
		seen = last != nil && (!last.Over.Set() || last.Dialog.sequence == m.Sequence && !last.Terminating)
	}
	if err != nil || seen || !info.Type.IsSDS() {
		return
	}
	l := f.startCommunication(session, info, false, m)
	f.legs.byCallID.enter(l.Dialog.Hops[0].id.callID, l, &l.keys.callIDs)
	f.offerAsParent(l, m.nodeOf(session.Callee.SIP.Hop))
	if contact := session.Callee.SIP.Contact; session.Callee.SIP.Proxied && contact.IsValid() {
		f.offerAsParent(l, m.nodeOf(contact))
	}
}

// onCommunicationState takes a re-INVITE by which a server starts or ends a communication, or its response.
func (f *Follower) onCommunicationState(m *SIPMessage, legs []*Leg) {
	session := preEstablishedAmong(legs)
	switch {
	case session == nil:
		return
	case !m.isRequest():
		f.onCommunicationResponse(session.communication, m)
		return
	case m.info.State == "" || m.Sequence <= session.Dialog.announced: // it has been seen on another hop
		return
	}
	session.Dialog.announced = m.Sequence
	switch {
	case m.info.State == mcdata.EstablishRequest && m.info.Type.IsSDS():
		f.startCommunication(session, m.info, true, m)
	case m.info.State == mcdata.EstablishFail && session.communication != nil:
		f.declineCommunication(session.communication, m.At)
	case m.info.State == mcdata.TerminateRequest:
		f.releaseCommunication(session, session.Callee, m.At)
	}
}

func (f *Follower) onCommunicationResponse(l *Leg, m *SIPMessage) {
	if l != nil && l.Session != nil && m.Status >= 300 && l.Dialog.hopOf(m.id) >= 0 {
		f.declineCommunication(l, m.At)
	}
}

func (f *Follower) declineCommunication(l *Leg, at Stamp) {
	if !l.Over.Set() {
		l.Declined = true
		f.endLeg(l, l.Callee, at)
	}
}

func (f *Follower) releaseCommunication(session *Leg, by *Party, at Stamp) {
	l := session.communication
	if l != nil && !l.Bye.Set() && !l.Declined {
		l.Bye, l.ByeBy = at, l.counterpart(by)
		f.endLeg(l, l.ByeBy, at)
	}
}

// startCommunication adds the leg of a communication. The server is its caller if it is terminating.
func (f *Follower) startCommunication(session *Leg, info mcdata.Info, terminating bool, m *SIPMessage) *Leg {
	if old := session.communication; old != nil && !old.Over.Set() { // its end is not in the capture, or the two have crossed
		old.Call.Uncertain = true
		f.endLeg(old, old.Caller, m.At)
	}
	info.PreEstablished = false
	features, _ := featuresOf(info, nil)
	l := newLeg(m.At)
	l.Signalled, l.Info, l.Features, l.Asserted = true, info, features|catalog.PreEstablished, session.Asserted
	l.Terminating, l.Session = terminating, session
	if terminating && info.Type.IsGroup() {
		l.to = session.Asserted
		l.requestsGroup = info.RequestURI != "" && strings.EqualFold(info.RequestURI, info.CallingGroup)
	}
	l.Dialog = Dialog{Hops: []Hop{{Src: m.Src, Dst: m.Dst, id: m.id.clone()}}, sequence: m.Sequence}
	for _, from := range session.Parties() {
		p := l.counterpart(from)
		p.SIP, p.SDP, p.Tester = from.SIP, from.SDP, from.Tester
	}
	if server := session.Callee.SIP; terminating {
		f.link(l, origin{sender: m.nodeOf(server.Hop), contact: m.nodeOf(server.Contact)})
	} else {
		f.adopt(l, nil)
	}
	session.communication = l
	if session.Conn != nil && !session.Conn.HasEnded() {
		l.borrowConnection(l.Call.began)
	}
	return l
}

// counterpart returns the party of a communication that a party of its session is. Nil stays nil.
func (l *Leg) counterpart(p *Party) *Party {
	switch {
	case p == nil:
		return nil
	case p.IsCaller() != l.Terminating:
		return l.Caller
	}
	return l.Callee
}

// inSession returns the party of a pre-established session that a party of a communication is.
func (p *Party) inSession() *Party {
	if p.IsCaller() != p.Leg.Terminating {
		return p.Leg.Session.Caller
	}
	return p.Leg.Session.Callee
}

// borrowConnection gives a communication the connection of its session.
func (l *Leg) borrowConnection(bound Stamp) {
	session := l.Session
	if l.Conn != nil {
		l.Conn.removeLeg(l)
	}
	l.Bound, l.Shared = bound, true
	session.Conn.addLeg(l)
	for _, from := range session.Parties() {
		p := l.counterpart(from)
		p.End, p.Tester = from.End, from.Tester
	}
	l.markChanged()
}

// mayReconnect reports whether the frames of a leg that has a connection may go on over another.
func (l *Leg) mayReconnect() bool {
	if l.AwaitsConnection {
		return true
	}
	if !l.awaitsCommunication() {
		return false
	}
	next := l.communication
	return l.Conn.HasEnded() || next != nil && !next.Bye.Set() && !next.Declined && !next.hasAcceptedRequest()
}

// hasAcceptedRequest reports whether both ends of a communication have taken its connection for theirs.
// A request alone does not show that: it may go on the last connection while the peer is closing that one.
func (l *Leg) hasAcceptedRequest() bool {
	return l.Caller.Opening.accepted || l.Callee.Opening.accepted
}
