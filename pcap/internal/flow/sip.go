package flow

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/internal/wire/siphead"
)

const (
	unreadableSIP  = "SIP messages are malformed or cut short, and were not used"
	defaultSIPPort = 5060
)

// SIPMessage is a SIP message as it was seen on one hop.
type SIPMessage struct {
	siphead.Message
	// Raw is the message as it was sent.
	Raw      []byte
	Parts    []multipart.Part
	At       Stamp
	Src, Dst netip.AddrPort
	// Sender is the party that it comes from, or nil outside a call.
	Sender *Party
	// Carries is the short data that a MESSAGE holds, or that a response answers. It may be nil.
	Carries *Message

	// end has sent it, or is nil for a datagram.
	end        *End
	tester     bool
	unreadable bool
	id         transactionID
	toTag      string
	info       mcdata.Info
	services   NamedServices
	// description is its SDP, or nil.
	description *Description
}

// transactionID is the same in a request and its responses, on one hop.
type transactionID struct{ callID, fromTag, branch string }

// clone returns an ID that does not hold on to its message.
func (id transactionID) clone() transactionID {
	all := strings.Join([]string{id.callID, id.fromTag, id.branch}, "")
	tagAt, branchAt := len(id.callID), len(id.callID)+len(id.fromTag)
	return transactionID{all[:tagAt], all[tagAt:branchAt], all[branchAt:]}
}

// read does all that needs no other message, so that it can be done ahead of the Follower.
func (m *SIPMessage) read(raw []byte) {
	*m = SIPMessage{Raw: raw, Parts: m.Parts[:0]}
	err := m.Parse(raw)
	if err != nil {
		m.unreadable = true
		return
	}
	m.id.callID = m.CallID
	m.id.fromTag, _ = m.From.Parameter("tag")
	m.id.branch, _ = m.Via.Parameter("branch")
	m.toTag, _ = m.To.Parameter("tag")
	if len(m.Body) == 0 {
		return
	}
	m.Parts, err = m.AppendParts(m.Parts)
	m.unreadable = err != nil
	m.info, _ = mcdata.ParseInfo(m.Parts)
	if m.Method == "MESSAGE" {
		m.services = readNamedServices(raw)
	}
	if body, found := multipart.Find(m.Parts, sdp.Type); found && len(body) > 0 && m.mayNegotiate() {
		m.description = readDescription(body)
	}
}

// mayNegotiate reports whether the method is one that carries offers and answers.
func (m *SIPMessage) mayNegotiate() bool {
	return m.Method == "INVITE" || m.Method == "ACK" || m.Method == "UPDATE" || m.Method == "PRACK"
}

func (m *SIPMessage) isRequest() bool { return m.Status == 0 }

// hasTestersTag reports whether the sender's own tag is one of mcdspec's tester.
func (m *SIPMessage) hasTestersTag() bool {
	if m.isRequest() {
		return strings.HasPrefix(m.id.fromTag, siphead.TesterTag)
	}
	return strings.HasPrefix(m.toTag, siphead.TesterTag)
}

func (m *SIPMessage) isFocus() bool {
	_, found := m.Contact.Parameter("isfocus")
	return found || strings.Contains(strings.ToLower(m.Contact.URI()), ";isfocus")
}

// sentBy returns the address at which the node that sent a request on this hop takes SIP.
func (m *SIPMessage) sentBy() netip.AddrPort {
	return netip.AddrPortFrom(m.Src.Addr(), cmp.Or(m.Via.Port(), defaultSIPPort))
}

// nodeOf returns the key by which a server is recognised on its next leg. Ports
// tell nodes apart only where they may share a host.
func (m *SIPMessage) nodeOf(a netip.AddrPort) netip.AddrPort {
	if a.Addr().IsLoopback() || m.Src.Addr() == m.Dst.Addr() {
		return a
	}
	return netip.AddrPortFrom(a.Addr(), 0)
}

func (f *Follower) onSIP(m *SIPMessage) {
	if m.unreadable {
		f.Noted[unreadableSIP]++
		return
	}
	f.Counts.SIP++
	f.LastTraffic = f.Now
	if !m.tester && !f.Excerpt && m.hasTestersTag() {
		m.tester = true
		f.Noted["SIP messages come from mcdspec's own tester, which is not judged"]++
	}
	if m.isRequest() {
		f.learnKeys(m.Parts)
	}
	switch {
	case m.Method == "BYE" && m.isRequest():
		f.onBye(m)
	case m.Method == "BYE" && m.Status/100 == 2:
		f.onByeAccepted(m)
	case m.Method == "INVITE" && m.isRequest() && m.toTag == "":
		f.onInvite(m)
	case m.Method == "MESSAGE" && m.isRequest():
		f.onBearerUsage(m)
		f.onShortMessage(m)
	case m.Method == "MESSAGE":
		f.onShortMessageResponse(m)
	case m.isRequest() && (m.Method == "REGISTER" || m.Method == "PUBLISH"):
		f.noteRegistration(m)
	case m.Method == "REFER":
		f.onRefer(m)
	case m.Status == 100, m.Method == "ACK" && len(m.Parts) == 0: // they change nothing
	case m.mayNegotiate():
		f.onDialogMessage(m)
	}
	if f.On.SIP.wanted() {
		m.Sender = f.likeliestSender(m)
		f.On.SIP.Emit(m)
	}
}

// likeliestSender finds the party that a message comes from. A server that keeps the Call-ID has several legs with it.
func (f *Follower) likeliestSender(m *SIPMessage) (sender *Party) {
	best := 0
	for _, l := range f.legs.byCallID.latest(m.CallID) {
		p := l.Callee
		if m.isRequest() == l.Dialog.isCallerTag(m.id.fromTag) {
			p = l.Caller
		}
		signs := []bool{l.Dialog.hopOf(m.id) >= 0, p.SIP.Hop.Addr() == m.Src.Addr(), p.Peer.SIP.Hop.Addr() == m.Dst.Addr(), p.Peer.SIP.Hop == m.Dst}
		score := len(slices.DeleteFunc(signs, func(fits bool) bool { return !fits }))
		if score >= best {
			sender, best = p, score
		}
	}
	return sender
}
