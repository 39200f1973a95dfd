package judge

import (
	"bytes"
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
)

// maxCandidates bounds the search among legs that share a key.
const maxCandidates = 256

// signalling finds the legs that SIP has set up.
type signalling struct {
	byCallID  multimap[string]
	bySession multimap[string]         // the session ID of either party's first URI
	byAddress multimap[netip.AddrPort] // where either party takes connections
	byServer  multimap[netip.AddrPort] // the node that the INVITE went to
	byTunnel  multimap[netip.AddrPort] // where either party takes datagrams, or sends them from
}

// indexEntries is what a leg needs to be matched, and to leave the indexes.
type indexEntries struct {
	invites []transactionID
	remove  []func()
	// announced is the CSeq of the latest state in a pre-established session.
	announced uint32
}

type transactionID struct{ callID, fromTag, branch string }

type multimap[K comparable] map[K][]*leg

func (m multimap[K]) add(key K, l *leg) {
	if slices.Contains(m.latest(key), l) {
		return
	}
	m[key] = append(m[key], l)
	l.index.remove = append(l.index.remove, func() {
		if legs := m[key]; len(legs) == 1 {
			delete(m, key)
		} else if i := slices.Index(legs, l); i >= 0 {
			legs[i], legs[0] = legs[0], nil // near the front, as legs leave oldest first
			m[key] = legs[1:]
		}
	})
}

func (m multimap[K]) latest(key K) []*leg { return m[key][max(0, len(m[key])-maxCandidates):] }

func newSignalling() signalling {
	return signalling{multimap[string]{}, multimap[string]{}, multimap[netip.AddrPort]{}, multimap[netip.AddrPort]{}, multimap[netip.AddrPort]{}}
}

func (signalling) forget(l *leg) {
	for _, remove := range l.index.remove {
		remove()
	}
	l.index = indexEntries{}
}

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

// looksLikeSIP reports whether b starts with a whole SIP start line.
func looksLikeSIP(b []byte) bool {
	line, _, whole := bytes.Cut(b[:min(len(b), 1024)], []byte("\r\n"))
	return whole && (bytes.HasPrefix(line, []byte("SIP/2.0 ")) || bytes.HasSuffix(line, []byte(" SIP/2.0")))
}

// Datagram takes a UDP datagram.
func (j *Judge) Datagram(p *capture.Packet) {
	payload := bytes.TrimLeft(p.Payload, "\r\n")
	if !looksLikeSIP(payload) {
		if !j.onTunnel(p) && !j.onBearer(p) && !j.onOffNetwork(p) {
			j.Noted["UDP datagrams are not SIP, nor of a tunnel, a bearer or off-network short data, and were not judged"]++
		}
		return
	}
	j.checksumOf(p)
	if p.Missing > 0 {
		j.Noted[unreadableSIP]++
		return
	}
	j.onSIP(payload, envelope{p.Stamp, p.Src, p.Dst, p.Marks&capture.FromTester != 0})
}

// maxSIP bounds a SIP message on a stream.
const maxSIP = 65535

// sipSize returns the size of the message at the start of b, or 0 if its header is not whole yet.
func sipSize(b []byte) (int, error) {
	head, _, whole := bytes.Cut(b[:min(len(b), maxSIP)], []byte("\r\n\r\n"))
	if !whole && len(b) < maxSIP {
		return 0, nil
	}
	for line := range bytes.Lines(head) {
		name, value, _ := bytes.Cut(line, []byte(":"))
		if name = bytes.TrimSpace(name); bytes.EqualFold(name, []byte("Content-Length")) || bytes.EqualFold(name, []byte("l")) {
			if n, err := strconv.ParseUint(string(bytes.TrimSpace(value)), 10, 16); err == nil && whole && looksLikeSIP(b) {
				return len(head) + 4 + int(n), nil
			}
		}
	}
	return 0, errors.New("no Content-Length within the limit")
}

const unreadableSIP = "SIP messages are malformed or cut short, and were not used"

func (j *Judge) onSIP(raw []byte, e envelope) {
	m, err := j.sipParser.ParseSIP(raw)
	if err != nil {
		j.Noted[unreadableSIP]++
		return
	}
	j.Stats.SIPMessages++
	if m.CallID() == nil || m.CSeq() == nil || m.From() == nil || m.To() == nil || m.Via() == nil {
		j.Noted[unreadableSIP]++
		return
	}
	id := transactionID{callID: m.CallID().Value()}
	id.fromTag, _ = m.From().Params.Get("tag")
	id.branch, _ = m.Via().Params.Get("branch")
	request, isRequest := m.(*sip.Request)
	if isRequest {
		j.learnKeys(request)
	}
	switch method := m.CSeq().MethodName; {
	case method == sip.BYE && isRequest:
		j.onBye(request, id, e)
	case method == sip.INVITE && isRequest && !m.To().Params.Has("tag"):
		j.onInvite(request, id, e)
	case method == sip.MESSAGE && isRequest:
		j.onUsage(request, e.at)
	case method == sip.REFER:
		j.onRefer(m, id, e)
	case method == sip.INVITE || method == sip.UPDATE || method == sip.ACK:
		j.onState(m, id, e)
		j.onDescription(m, id, e)
	}
	if j.watch != nil {
		j.sawSIP(raw, id, isRequest, e)
	}
}

func (j *Judge) onInvite(r *sip.Request, id transactionID, e envelope) {
	parts := sipua.Parts(r)
	offer, found := sipua.Media(parts)
	info, _ := mcdata.ParseInfo(parts)
	if !found && (info.Type != mcdata.IPConnectivity || offer.Kind == "") {
		return
	}
	terminating := sipua.IsFocus(r) || info.CallingGroup != ""
	path, _ := msrp.ParsePath(offer.Path)
	from := netip.AddrPortFrom(e.src.Addr(), uint16(cmp.Or(r.Via().Port, 5060)))
	if l := j.sameLeg(offer, id, e.node(from), e); l != nil {
		if !slices.Contains(l.index.invites, id) && len(l.index.invites) < maxCandidates { // one hop further
			l.bypassed = l.bypassed || info.CallingUser != l.info.CallingUser || id.callID != l.index.invites[0].callID
			l.arrives = terminating
			j.invited(l, id, e)
		}
		return
	}
	l := &leg{
		signalled: true, info: info, features: featuresOf(info, offer), asserted: sipua.AssertedIdentity(r),
		terminating: terminating, namesCaller: namesAnother(r, info),
	}
	l.offerer().path = path
	parent, certain := j.parentOf(l, e.node(from))
	j.adopt(l, parent, e.at)
	l.call.uncertain = l.call.uncertain || !certain
	l.offerer().sipAddr = from
	j.invited(l, id, e)
	if j.describe(l.offerer(), r, offer, e); l.isFile() {
		j.expectFile(l, parts)
	}
}

// endpointOf returns what stays the same when a description is passed on or repeated,
// and the key by which it is found.
func endpointOf(m sdp.Media) (whole, key string) {
	if !m.IsMSRP() {
		return m.Address(), m.Address()
	}
	path, _ := msrp.ParsePath(m.Path)
	return m.Path, path.First().Session
}

func sameEndpoint(a, b sdp.Media) bool {
	x, _ := endpointOf(a)
	y, _ := endpointOf(b)
	return x == y
}

// namesAnother reports whether an INVITE names a caller who is not its own Contact.
func namesAnother(r *sip.Request, info mcdata.Info) bool {
	var caller sip.Uri
	if info.CallingUser == "" || sip.ParseUri(info.CallingUser, &caller) != nil {
		return info.CallingUser != ""
	}
	return r.Contact() == nil || r.Contact().Address.User != caller.User
}

// sameLeg finds the leg whose INVITE this is a retransmission of, or a copy
// that a proxy, or a server outside the media path, has passed on.
func (j *Judge) sameLeg(offer sdp.Media, id transactionID, from netip.AddrPort, e envelope) *leg {
	_, key := endpointOf(offer)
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
	l.answerer().sipAddr = e.dst
	j.signalled.byCallID.add(id.callID, l)
	j.signalled.byServer.add(e.node(e.dst), l)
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

// parentOf finds the leg whose INVITE made a server send this one.
func (j *Judge) parentOf(l *leg, server netip.AddrPort) (parent *leg, certain bool) {
	if l.features == 0 || l.info.PreEstablished {
		return nil, true
	}
	if path := l.offerer().path; len(path) > 1 { // a relay's path names its source
		for _, c := range j.signalled.bySession.latest(path[1].Session) {
			if slices.Equal(c.offerer().path, path[1:]) {
				return c, true
			}
		}
	}
	var best []*leg
	bestScore := 0
	for _, c := range j.signalled.byServer.latest(server) {
		switch score := j.fitness(c, l); {
		case score > bestScore:
			best, bestScore = append(best[:0], c), score
		case score == bestScore && score > 0:
			best = append(best, c)
		}
	}
	if len(best) == 0 {
		return nil, true
	}
	for _, c := range best {
		c.call.uncertain = c.call.uncertain || len(best) > 1
	}
	return best[0], len(best) == 1
}

// fitness scores a leg as the parent of another. Zero means that it cannot be.
// A parent may be over: some servers invite only once the message has arrived.
func (j *Judge) fitness(parent, child *leg) int {
	differ := func(a, b string) bool { return a != "" && b != "" && !strings.EqualFold(a, b) }
	target := func(l *leg) string {
		if l.terminating {
			return l.info.RequestURI
		}
		return l.info.Recipient
	}
	fansOut := child.terminating && !parent.terminating && child.info.Type.IsGroup()
	switch {
	case parent.info.Type != child.info.Type, parent.info.PreEstablished, parent.answerer().isTerminating() && !child.terminating,
		differ(parent.info.CallingUser, child.info.CallingUser), differ(parent.group(), child.group()),
		differ(target(parent), target(child)),
		parent.over.Set() && (!parent.bound.Set() || j.now-parent.over.Time > j.Patience):
		return 0
	case slices.ContainsFunc(parent.children, func(c *leg) bool {
		return !c.refused() && (!fansOut || c.info.RequestURI == child.info.RequestURI)
	}):
		return 0
	}
	score := 1
	if strings.EqualFold(cmp.Or(parent.info.CallingUser, parent.asserted), child.info.CallingUser) {
		score += 4
	}
	return score
}

// onDescription takes the answer to a leg's INVITE, or notices a later change of path.
func (j *Judge) onDescription(m sip.Message, id transactionID, e envelope) {
	legs := j.signalled.byCallID.latest(id.callID)
	if len(legs) == 0 {
		return
	}
	media, found := sipua.Media(sipua.Parts(m))
	response, _ := m.(*sip.Response)
	for _, l := range legs {
		if response == nil || !slices.Contains(l.index.invites, id) {
			continue
		}
		found := found || l.isTunnel() && media.Kind != ""
		switch answerer := l.answerer(); {
		case response.StatusCode >= 300 || found && media.Port == 0:
			j.endLeg(l, answerer, e.at)
		case found && !answerer.described.Set():
			j.describe(answerer, m, media, e)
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

func (j *Judge) describe(p *party, m sip.Message, media sdp.Media, e envelope) {
	media.Text = ""
	p.described, p.media, p.focus, p.tester = e.at, media, sipua.IsFocus(m), p.tester || e.tester
	if p.leg.isTunnel() {
		j.describeTunnel(p)
		return
	}
	path, err := msrp.ParsePath(media.Path)
	if p.path = path; err != nil {
		p.path = nil
	}
	j.checkDescription(p, err)
	j.signalled.bySession.add(path.First().Session, p.leg)
	for _, address := range p.listenAddrs() {
		if address.IsValid() {
			j.signalled.byAddress.add(address, p.leg)
		}
	}
}

// onBye ends the legs of a dialog. A server that keeps the Call-ID has several,
// and a BYE that it sends is then for one of them only.
func (j *Judge) onBye(r *sip.Request, id transactionID, e envelope) {
	legs := j.signalled.byCallID.latest(id.callID)
	toTag, _ := r.To().Params.Get("tag")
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
