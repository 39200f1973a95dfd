package judge

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/gre"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/internal/wire/siphead"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
)

// envelope is where and when a SIP message was seen.
type envelope struct {
	at       stamp
	src, dst netip.AddrPort
	tester   bool
}

// node returns the key by which a server is recognised on its next leg. Ports
// tell nodes apart only where they may share a host.
func (e envelope) node(a netip.AddrPort) netip.AddrPort {
	if a.Addr().IsLoopback() || e.src.Addr() == e.dst.Addr() {
		return a
	}
	return netip.AddrPortFrom(a.Addr(), 0)
}

// datagram takes one of UDP, with the SIP message that has been read from it if it starts like one.
func (j *Judge) datagram(p *capture.Packet, m *sipMessage) {
	if m == nil {
		if !j.onTunnel(p) && !j.onBearer(p) && !j.onOffNetwork(p) {
			if gre.Decapsulate(p.Payload) != nil {
				j.stray(p.Src, p.Dst)
			}
			j.Noted["UDP datagrams are not SIP, nor of a tunnel, a bearer or off-network short data, and were not judged"]++
		}
		return
	}
	if !j.checksums[p.Src.Addr()] {
		j.checksumOf(p)
	}
	if p.Missing > 0 {
		j.Noted[unreadableSIP]++
		return
	}
	j.onSIP(m, envelope{p.Stamp, p.Src, p.Dst, p.Marks&capture.FromTester != 0})
}

const unreadableSIP = "SIP messages are malformed or cut short, and were not used"

// sipMessage is a SIP message, with its bodies and what it is matched by.
type sipMessage struct {
	siphead.Message
	envelope
	raw        []byte
	unreadable bool
	id         transactionID
	parts      []multipart.Part

	// What the bodies say. isMSRP is that of media.
	media   sdp.Media
	isMSRP  bool
	path    msrp.Path
	pathErr error
	info    mcdata.Info
}

// read does all that needs no other message, so that it can be done ahead of the judge.
func (m *sipMessage) read(raw []byte) {
	head, err := siphead.Parse(raw)
	*m = sipMessage{Message: head, raw: raw, unreadable: err != nil, id: transactionID{callID: head.CallID}, parts: m.parts[:0]}
	m.id.fromTag, _ = m.From.Parameter("tag")
	if m.id.branch, _ = m.Via.Parameter("branch"); len(m.Body) == 0 || m.unreadable {
		return
	}
	m.parts, _ = multipart.Append(m.parts, m.ContentType, m.Body)
	if m.Method == "INVITE" || m.Method == "UPDATE" || m.Method == "ACK" {
		description, _ := multipart.Find(m.parts, sdp.Type)
		m.media, m.isMSRP = sdp.Parse(description)
		m.path, m.pathErr = msrp.ParsePath(m.media.Path)
		m.info, _ = mcdata.ParseInfo(m.parts)
	}
}

func (m *sipMessage) isRequest() bool { return m.Status == 0 }

func (m *sipMessage) isFocus() bool {
	_, is := m.Contact.Parameter("isfocus")
	return is || strings.Contains(strings.ToLower(m.Contact.URI()), ";isfocus")
}

func (j *Judge) onSIP(m *sipMessage, e envelope) {
	if m.unreadable {
		j.Noted[unreadableSIP]++
		return
	}
	j.Stats.SIPMessages++
	if len(m.Body) == 0 && m.Status < 300 && (m.Status != 0 || m.Method == "ACK") && j.watch == nil {
		return // which changes nothing
	}
	m.envelope = e
	if m.isRequest() {
		j.learnKeys(m.parts)
	}
	switch method := m.Method; {
	case method == "BYE" && m.isRequest():
		j.onBye(m)
	case method == "INVITE" && m.isRequest() && !hasTag(m.To):
		j.onInvite(m)
	case method == "MESSAGE" && m.isRequest():
		j.onUsage(m.parts, e.at)
	case method == "REFER":
		j.onRefer(m)
	case method == "INVITE" || method == "UPDATE" || method == "ACK" && len(m.parts) > 0:
		j.onState(m)
		j.onDescription(m)
	}
	if j.watch != nil {
		j.sawSIP(m)
	}
}

func hasTag(v siphead.Value) bool {
	_, has := v.Parameter("tag")
	return has
}

func (j *Judge) onInvite(r *sipMessage) {
	parts, id, e := r.parts, r.id.kept(), r.envelope
	offer, info, path := r.media, r.info, r.path
	if !r.isMSRP && (info.Type != mcdata.IPConnectivity || offer.Kind == "") {
		return
	}
	terminating := r.isFocus() || info.CallingGroup != ""
	from := netip.AddrPortFrom(e.src.Addr(), cmp.Or(r.Via.Port(), 5060))
	if l := j.sameLeg(offer, path, id, e.node(from), e); l != nil {
		if !slices.Contains(l.index.invites, id) && len(l.index.invites) < maxCandidates { // one hop further
			l.bypassed = l.bypassed || info.CallingUser != l.info.CallingUser || id.callID != l.index.invites[0].callID
			l.arrives = terminating
			j.invited(l, id, e)
		}
		return
	}
	l := &leg{
		signalled: true, info: info, features: featuresOf(info, offer), asserted: strings.Clone(cmp.Or(r.Asserted.URI(), r.From.URI())),
		terminating: terminating, namesCaller: namesAnother(r, info), selector: offer.File.Selector,
	}
	l.offerer().path = path
	parent, certain := j.parentOf(l, e.node(from))
	j.adopt(l, parent, e.at)
	l.call.uncertain = l.call.uncertain || !certain
	l.offerer().sipAddr = from
	j.invited(l, id, e)
	if j.describe(l.offerer(), r); l.isFile() {
		j.expectFile(l, parts)
	}
}

// endpointOf returns what stays the same when a description is passed on or repeated.
func endpointOf(m sdp.Media) string {
	if m.IsMSRP() {
		return m.Path
	}
	return m.Address()
}

func sameEndpoint(a, b sdp.Media) bool { return endpointOf(a) == endpointOf(b) }

// namesAnother reports whether an INVITE names a caller who is not its own Contact.
func namesAnother(r *sipMessage, info mcdata.Info) bool {
	return info.CallingUser != "" && (r.Contact == "" || siphead.User(r.Contact.URI()) != siphead.User(info.CallingUser))
}

// sameLeg finds the leg whose INVITE this is a retransmission of, or a copy
// that a proxy, or a server outside the media path, has passed on.
func (j *Judge) sameLeg(offer sdp.Media, path msrp.Path, id transactionID, from netip.AddrPort, e envelope) *leg {
	key := path.First().Session
	if !offer.IsMSRP() {
		key = endpointOf(offer)
	}
	for _, l := range j.signalled.bySession.latest(key) {
		if !sameEndpoint(l.offerer().media, offer) {
			continue
		}
		sameCall := slices.ContainsFunc(l.index.invites, func(old transactionID) bool { return old.callID == id.callID })
		pending := !l.answerer().described.Set() && !l.over.Set()
		if slices.Contains(l.index.invites, id) || sameCall && !l.over.Set() || pending && e.node(l.answerer().sipAddr) == from {
			return l
		}
	}
	return nil
}

func (j *Judge) invited(l *leg, id transactionID, e envelope) {
	l.index.invites = append(l.index.invites, id)
	l.index.forked = l.index.forked || slices.ContainsFunc(l.index.branches, func(b [2]netip.AddrPort) bool { return b[0] == e.src && b[1] != e.dst })
	if l.index.branches = append(l.index.branches, [2]netip.AddrPort{e.src, e.dst}); !l.index.forked || !l.answerer().described.Set() {
		l.answerer().sipAddr = e.dst
	}
	j.signalled.byCallID.add(id.callID, l, l)
	j.signalled.byServer.add(e.node(e.dst), j.leadOf(l), l)
}

func featuresOf(info mcdata.Info, offer sdp.Media) catalog.Features {
	switch t := info.Type; {
	case !offer.IsMSRP():
		return catalog.IPConnectivity
	case info.PreEstablished: // which is set up as an SDS session is
		return catalog.Session | catalog.PreEstablished
	case t.IsStandalone():
		return catalog.Standalone
	case t.IsSession():
		return catalog.Session
	case t.IsFile():
		return catalog.FD
	}
	return 0
}

// onDescription takes the answer to a leg's INVITE, or notices a later change of path.
func (j *Judge) onDescription(m *sipMessage) {
	id, e := m.id, m.envelope
	legs := j.signalled.byCallID.latest(id.callID)
	media, found := m.media, m.isMSRP
	if len(legs) == 0 && found && !m.isRequest() {
		j.stray(e.src, e.dst)
	}
	for _, l := range legs {
		branch := slices.Index(l.index.invites, id)
		if m.isRequest() || branch < 0 {
			continue
		}
		found := found || l.isTunnel() && media.Kind != ""
		switch answerer := l.answerer(); {
		case m.Status >= 300 && l.index.forked && branch > 0: // another branch may answer
		case m.Status >= 300 || found && media.Port == 0:
			j.endLeg(l, answerer, e.at)
		case found && !answerer.described.Set():
			if l.index.forked && branch > 0 {
				answerer.sipAddr = l.index.branches[branch][1]
			}
			j.describe(answerer, m)
		case found && !sameEndpoint(answerer.media, media): // a fork, or a middlebox between two sightings
			l.renegotiated = true
		}
		return
	}
	known := func(l *leg) bool {
		return sameEndpoint(media, l.offerer().media) || sameEndpoint(media, l.answerer().media)
	}
	if found && !slices.ContainsFunc(legs, known) {
		for _, l := range legs {
			if l.renegotiated = true; l.guest != nil {
				l.guest.renegotiated = true
			}
		}
	}
}

func (j *Judge) describe(p *party, m *sipMessage) {
	e, media, path, pathErr := m.envelope, m.media, m.path, m.pathErr
	p.described, p.media, p.focus, p.tester = e.at, media, m.isFocus(), p.tester || e.tester
	defer j.noteUser(p)
	if p.leg.isTunnel() {
		j.describeTunnel(p)
		return
	}
	if p.path = path; pathErr != nil {
		p.path = nil
	}
	j.checkDescription(p, pathErr)
	j.signalled.bySession.add(path.First().Session, p.leg, p.leg)
	j.signalled.listen(p)
}

// onBye ends the legs of a dialog. A server that keeps the Call-ID has several,
// and a BYE that it sends is then for one of them only.
func (j *Judge) onBye(r *sipMessage) {
	id, e := r.id, r.envelope
	legs := j.signalled.byCallID.latest(id.callID)
	toTag, _ := r.To.Parameter("tag")
	for _, l := range legs {
		by := l.answerer()
		sentInvite := func(tag string) bool {
			return slices.ContainsFunc(l.index.invites, func(i transactionID) bool { return i.fromTag == tag })
		}
		if sentInvite(id.fromTag) {
			by = l.offerer()
		} else if !sentInvite(toTag) {
			continue
		}
		if l.bye.Set() || len(legs) > 1 && e.src.Addr() != by.sipAddr.Addr() && e.dst.Addr() != by.peer.sipAddr.Addr() {
			continue
		}
		l.bye, l.byeBy = e.at, by
		j.endLeg(l, by, e.at)
	}
}

// uriAddr returns the address in a URI, which is invalid if the host is a name.
func uriAddr(u msrp.URI) netip.AddrPort {
	ip, _ := netip.ParseAddr(u.Host)
	return netip.AddrPortFrom(ip, uint16(u.Port))
}

// listenAddrs returns where a party takes connections: by its path, and by its
// c= and m= lines if it uses CEMA.
func (p *party) listenAddrs() [2]netip.AddrPort {
	addresses := [2]netip.AddrPort{uriAddr(p.path.First())}
	if p.media.CEMA {
		addresses[1], _ = netip.ParseAddrPort(p.media.Address())
	}
	return addresses
}

func (p *party) listensAt(a netip.AddrPort) bool {
	addresses := p.listenAddrs()
	return a == addresses[0] || a == addresses[1]
}
