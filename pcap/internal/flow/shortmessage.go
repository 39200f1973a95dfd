package flow

import (
	"bytes"
	"cmp"
	"hash/maphash"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
)

// Short data may go in a SIP MESSAGE (TS 24.282 clause 9.2.2), and so do the URL of a file and many notifications.
// Each MESSAGE between two user agents is a leg with one message and no media. One with several notifications is a leg for each.

// ShortMessage is what a leg ByMessage has in place of media.
type ShortMessage struct {
	Message
	// Kind is that of its signalling body, or zero if there is none of a kind that is read.
	Kind mcdata.MessageType
	// Malformed says that a body does not have its layout.
	Malformed bool
	// HasXML says that the request has mcdata-info or a resource list. Concealed says that identities in those are encrypted.
	HasXML, Concealed bool
	// Guessed says that it is tied to its parent by its data alone, as the two have different IDs. A notification has another disposition.
	Guessed bool
	// AnsweredBy is the farthest hop on which a final response is seen.
	AnsweredBy int
	// RequestURI is a digest.
	RequestURI uint64
	Services   NamedServices
	// numberInGroup is its place among the messages of its group, or zero if no copy for a member is seen.
	numberInGroup int
	// namesCaller says that mcdata-info has an mcdata-calling-user-id, whether or not that can be read.
	namesCaller bool
	// bodies is a digest of all the bodies of the request.
	bodies uint64
}

// onShortMessage takes a MESSAGE request.
func (f *Follower) onShortMessage(m *SIPMessage) {
	info, groups := m.info, shortMessageParts(m.Parts)
	if len(groups[0]) == 0 && !info.Type.IsStandalone() {
		return
	}
	if len(groups[0]) == 1 && groups[0][0].Type == mcdata.TypeSignalling && mcdata.IsNotification(groups[0][0].Body) {
		info.Type = "" // which a notification may have, and does not need
	}
	bodies := f.digestOfBodies(m.Parts, info)
	var before *Leg // the same request, before a proxy has changed a body
	isKnown := false
	for _, l := range f.legs.byCallID.latest(m.CallID) {
		switch {
		case !l.ByMessage || !l.isSameRequest(m):
		case l.Short.bodies == bodies || m.Sequence > l.Dialog.sequence || l.Dialog.hopOf(m.id) >= 0:
			f.onSameMessage(l, m)
			isKnown = true
		case l.Info == info && len(groups) == 1:
			before = l
		}
	}
	if isKnown {
		return
	}
	for _, parts := range groups {
		l := f.newMessageLeg(m, info, parts)
		l.Short.bodies = bodies
		f.linkShortMessage(l, m, before)
		f.announceShortMessage(l, m)
	}
}

// shortMessageParts returns the MCData bodies of each message in a request. There is at least one, which may have none.
func shortMessageParts(parts []multipart.Part) (groups [][]multipart.Part) {
	var payloads []multipart.Part
	for _, part := range parts {
		switch part.Type {
		case mcdata.TypeSignalling:
			groups = append(groups, []multipart.Part{part})
		case mcdata.TypePayload:
			payloads = append(payloads, part)
		}
	}
	if groups == nil {
		return [][]multipart.Part{payloads}
	}
	groups[0] = append(groups[0], payloads...)
	return groups
}

func (f *Follower) digestOfBodies(parts []multipart.Part, info mcdata.Info) uint64 {
	sum := maphash.Comparable(f.Seed, info)
	for _, part := range parts {
		if part.Type == mcdata.TypeSignalling || part.Type == mcdata.TypePayload {
			sum += f.Digest(part.Body)
		}
	}
	return sum
}

func (f *Follower) newMessageLeg(m *SIPMessage, info mcdata.Info, parts []multipart.Part) *Leg {
	l := newLeg(m.At)
	l.Signalled, l.ByMessage, l.Features, l.Info = true, true, catalog.SignallingSDS, info
	l.Asserted, l.to, l.Dialog.sequence = strings.Clone(cmp.Or(m.Asserted.URI(), m.From.URI())), strings.Clone(m.To.URI()), m.Sequence
	l.fromKey, l.toKey = f.uriKey(m.From.URI()), f.uriKey(m.To.URI())
	l.Caller.SIP, l.Caller.Tester = SIPAddresses{Hop: m.sentBy(), Proxied: m.Vias > 1}, m.tester
	if l.Caller.SIP.Proxied {
		l.Caller.SIP.Contact = m.OriginVia.Address()
	}
	l.Short = &ShortMessage{Message: Message{From: l.Caller, ID: strings.Clone(m.CallID), First: m.At, Last: m.At, Chunks: 1, Complete: true, IsMCData: true, rare: noRareParts}}
	startLine, _, _ := bytes.Cut(m.Raw, []byte("\n"))
	l.Short.RequestURI, l.Short.Services = f.Digest(startLine), m.services
	l.readDirection(m.Parts)
	f.readShortMessage(l, parts)
	return l
}

// readDirection works out whether a request is on its way from the controlling function.
func (l *Leg) readDirection(parts []multipart.Part) {
	s, info := l.Short, &l.Info
	xml, hasInfo := multipart.Find(parts, mcdata.TypeInfo)
	list, hasList := multipart.Find(parts, mcdata.TypeResourceLists)
	xml, list = mcdata.InUTF8(xml), mcdata.InUTF8(list)
	has := func(element string) bool { return bytes.Contains(xml, []byte(element)) }
	s.HasXML, s.namesCaller = hasInfo || hasList, has("mcdata-calling-user-id")
	s.Concealed = has("EncryptedData") || bytes.Contains(list, []byte(`"cid:`))
	toItsOwnUser := info.RequestURI != "" && strings.EqualFold(l.to, info.RequestURI)
	switch {
	case info.Type.IsGroup():
		// Some servers leave the group in mcdata-request-uri, and address the member by SIP alone.
		l.Terminating = has("mcdata-calling-group-id") || toItsOwnUser && s.namesCaller
		l.requestsGroup = l.Terminating && info.CallingGroup != "" && strings.EqualFold(info.RequestURI, info.CallingGroup)
	case hasList:
		l.Terminating = toItsOwnUser && s.namesCaller
	default:
		l.Terminating = has("mcdata-request-uri") || has("mcdata-calling-group-id")
	}
}

// readShortMessage leaves the bodies in f.body.
func (f *Follower) readShortMessage(l *Leg, parts []multipart.Part) {
	s, body := l.Short, &f.body
	*body = Body{Message: &s.Message, At: s.First, Parts: body.Parts[:0], mimeParts: body.mimeParts[:0]}
	for _, part := range parts {
		body.Parts = append(body.Parts, Part{Part: part})
		p := &body.Parts[len(body.Parts)-1]
		p.decodeBase64()
		p.Kind = kindInMessage(p.Part, l.Info.Type)
		f.readMessageOfKind(p)
		s.Size, s.Malformed = s.Size+int64(len(p.Body)), s.Malformed || p.Err != nil
		if part.Type == mcdata.TypeSignalling {
			body.Octets, s.Kind = p.Body, p.Kind
		}
	}
	s.Content = f.contentOf(body)
	if s.Kind != 0 && body.Parts[0].IsSound() {
		s.Content.Signalling = f.digestOfMeaning(&body.Parts[0])
	}
}

// kindInMessage is kindOf for a SIP MESSAGE, whose signalling body may be any message of TS 24.282 clause 15.
func kindInMessage(part multipart.Part, request mcdata.RequestType) mcdata.MessageType {
	kind, _ := mcdata.Classify(part.Body)
	switch {
	case part.Type == mcdata.TypePayload:
		return mcdata.DataPayload
	case kind == mcdata.SDSNotification || kind == mcdata.FDNotification:
		return kind
	case request.IsStandalone():
		return mcdata.SDSSignalling
	case kind == mcdata.SDSSignalling || kind == mcdata.FDSignalling:
		return kind
	}
	return 0
}

// digestOfMeaning leaves out what a server may add or write anew: the sender's ID, Mandatory download, a file's metadata, and the time of a notification.
func (f *Follower) digestOfMeaning(p *Part) uint64 {
	s := p.Signalling
	s.Sender = ""
	elements, _ := s.Marshal() // what was decoded fits again
	return f.Digest(append(append(elements, byte(p.Identity.Disposition)), p.URL...))
}

func (f *Follower) announceShortMessage(l *Leg, m *SIPMessage) {
	c, message := l.Call, &l.Short.Message
	m.Carries = cmp.Or(m.Carries, message)
	c.Subject = cmp.Or(c.Subject, message.Content.About.Message)
	if about := message.Content.About; about.Disposition == mcdata.Undelivered {
		f.undelivered.Put(about.Message, true)
	}
	f.enterMessage(message)
	f.addIdentity(message)
	c.Current = message
	f.On.Body.Emit(&f.body)
	c.Current = nil
	f.endLeg(l, l.Caller, m.At)
}

// isSameRequest reports whether a request is a retransmission, a proxy's copy, or the next attempt after a challenge.
func (l *Leg) isSameRequest(m *SIPMessage) bool {
	d, status := &l.Dialog, l.Short.Response.Code
	challenged := status == 401 || status == 407
	samePath := d.hopOf(m.id) >= 0 || m.Vias > 1
	return d.isCallerTag(m.id.fromTag) && (m.Sequence == d.sequence && samePath || m.Sequence > d.sequence && challenged)
}

func (f *Follower) onSameMessage(l *Leg, m *SIPMessage) {
	d := &l.Dialog
	m.Carries = cmp.Or(m.Carries, &l.Short.Message)
	if m.Sequence > d.sequence {
		d.Hops, d.sequence, l.Short.Response = nil, m.Sequence, Status{}
	}
	if d.hopOf(m.id) < 0 && len(d.Hops) < MaxCandidates {
		f.addMessageHop(l, m)
	}
}

func (f *Follower) addMessageHop(l *Leg, m *SIPMessage) {
	hop := Hop{Src: m.Src, Dst: m.Dst, id: m.id.clone()}
	l.Dialog.Hops, l.Callee.SIP.Hop = append(l.Dialog.Hops, hop), m.Dst
	l.markChanged()
	f.legs.byCallID.enter(hop.id.callID, l, &l.keys.callIDs)
}

// onShortMessageResponse takes a response to a MESSAGE. The one that reaches the sender counts.
func (f *Follower) onShortMessageResponse(m *SIPMessage) {
	for _, l := range f.legs.byCallID.latest(m.CallID) {
		hop := l.Dialog.hopOf(m.id)
		if !l.ByMessage || hop < 0 || m.Sequence != l.Dialog.sequence {
			continue
		}
		message := &l.Short.Message
		m.Carries, l.Callee.Tester = cmp.Or(m.Carries, message), l.Callee.Tester || m.tester
		if m.Status >= 200 {
			l.Short.AnsweredBy = max(l.Short.AnsweredBy, hop)
		}
		if m.Status >= 200 && (hop == 0 || message.Response.Code == 0) {
			message.Response = Status{m.Status, m.At}
			l.markChanged()
		}
	}
}

// shortMessageRole is for a party whose other side is not in the capture.
func shortMessageRole(p *Party) catalog.Role {
	l := p.Leg
	// A recipient is addressed by its own identity and answers 200. A function has a service identity and answers 202.
	isRecipient := strings.EqualFold(l.to, l.Info.RequestURI) || l.Short.Response.Code == 200 || l.Parent != nil && l.Parent.Terminating
	switch {
	case p.IsCaller() && !l.Terminating && !l.Short.namesCaller:
		return catalog.Client
	case !p.IsCaller() && l.Terminating && isRecipient:
		return catalog.Client
	}
	return ""
}
