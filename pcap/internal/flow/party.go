package flow

import (
	"iter"
	"net/netip"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// Party is one end of a leg. Three things about it are kept apart: the SIP hop that its
// messages were seen at, the media endpoint that sends its octets, and the user (Leg.User).
type Party struct {
	Leg  *Leg
	Peer *Party

	// SIP is where its signalling was seen.
	SIP SIPAddresses
	// SDP is its latest description, which is empty if the capture has none. It is never nil.
	SDP *Description
	// End is its end of the leg's connection, and Tunnel its end of a tunnel.
	End    *End
	Tunnel *TunnelEnd

	// Position is valid once the roles of the call are settled. Given says that its role came from the user.
	Position Position
	Given    bool
	// Middlebox is settled with Position, which is NoRole for any middlebox.
	Middlebox Middlebox
	// Tester says that this is mcdspec's own tester, which is not judged.
	Tester bool

	// Opening is how it began to use the connection.
	Opening Opening
	// AnsweredUpTo is the latest request that it has answered, and LastResponse its latest response.
	AnsweredUpTo, LastResponse Stamp
	// Troubled says that it has refused a SEND, or left a request unanswered.
	Troubled bool
	// SentSignalling says that it has sent an SDS SIGNALLING PAYLOAD.
	SentSignalling bool
	// SentSealed says that it has sent signalling which could not be opened, and so has no identity.
	SentSealed bool
	// Protects says that it has sent a protected or signed body.
	Protects bool
	// SentWrongPaths says that it has sent a request whose paths are not those of the SDP.
	SentWrongPaths bool
	// Garbled says that it has sent garbage or a malformed response, or used an open transaction's ID again.
	Garbled bool

	// Tally belongs to the verdicts, and View to the trace.
	Tally, View any

	// previous and previousEnd are what it had before the media last moved.
	previous    *Description
	previousEnd *End
	// sequence is the CSeq of its latest request with a description.
	sequence uint32
	// sent has its messages until they are forgotten, and sentCount counts all that it ever had.
	sent      Queue[*Message]
	sentCount int
	// firstIDs has a digest of the MSRP Message-ID of each of its first messages, and laterByID finds the others.
	firstIDs  [fewSent]uint16
	laterByID map[string]*Message
	// lastSender lets the messages of one sender share one string.
	lastSender string
	chunks     msrp.Assembler
	// digests follows its unfinished files, by MSRP Message-ID.
	digests map[string]*digest
}

// SIPAddresses is where the signalling of a party was seen.
type SIPAddresses struct {
	// Hop is the address nearest to the party at which the capture has its SIP.
	Hop netip.AddrPort
	// Contact is the address in its Contact header field, if that is no host name.
	Contact netip.AddrPort
	// Proxied says that Hop is a proxy, and not the party itself.
	Proxied bool
	// Focus says that its Contact has isfocus.
	Focus bool
}

// Opening is the first frames of a party on a connection.
type Opening struct {
	FirstFrame, FirstRequest Stamp
	// Method and Size are those of the first request.
	Method string
	Size   int64
	// Answered is the response to that request, if it only binds the connection.
	Answered Stamp
	// accepted says that the party has answered some request with 200.
	accepted bool
}

// IsCaller reports whether the party has sent the leg's INVITE.
func (p *Party) IsCaller() bool { return p == p.Leg.Caller }

// Described reports whether the capture has an offer or an answer of the party.
func (p *Party) Described() bool { return p.SDP != noDescription }

// Is reports whether the party stands in one of some positions.
func (p *Party) Is(positions Position) bool { return p.Position&positions != 0 }

// MayBe is Is for a check that may come before the roles are settled.
func (p *Party) MayBe(positions Position) bool {
	return !p.Leg.Call.mature || p.Leg.changed || p.Is(positions)
}

// IsTerminating reports whether the party is past the controlling function.
func (p *Party) IsTerminating() bool {
	return p.Leg.Terminating || p.Leg.arrivesTerminating && !p.IsCaller()
}

// IsRelay reports whether the party has put its own URI before the path of another node.
func (p *Party) IsRelay() bool { return len(p.SDP.Path) > 1 }

// Inbound returns the leg on which the party's server was invited, or nil if the capture has none.
func (p *Party) Inbound() *Leg {
	if p.IsCaller() {
		return p.Leg.Parent
	}
	return p.Leg
}

// OtherSideCount returns how many other legs the party's server has in the call.
func (p *Party) OtherSideCount() int {
	if inbound := p.Inbound(); inbound != nil {
		return len(inbound.Children)
	}
	return 0
}

// OtherSides returns the same server's party on each of its other legs, the inbound one first.
func (p *Party) OtherSides() iter.Seq[*Party] {
	return func(yield func(*Party) bool) {
		inbound := p.Inbound()
		if inbound == nil || inbound != p.Leg && !yield(inbound.Callee) {
			return
		}
		for _, child := range inbound.Children {
			if child != p.Leg && !yield(child.Caller) {
				return
			}
		}
	}
}

// Address names the node that sends the party's media, and never a SIP proxy.
// The port is added where one host may hold many nodes.
func (p *Party) Address() string {
	return NodeName(p.Node())
}

// Node is Address as a value. Its port is zero where the host is enough.
func (p *Party) Node() netip.AddrPort {
	own := p.node()
	if own.Addr().IsLoopback() || own.Addr() == p.Peer.node().Addr() {
		return own
	}
	return netip.AddrPortFrom(own.Addr(), 0)
}

// NodeName returns the text for what Node has returned.
func NodeName(node netip.AddrPort) string {
	if node.Port() == 0 {
		return node.Addr().String()
	}
	return node.String()
}

// node prefers the SIP address of the media's host, as its port is the same in every call.
func (p *Party) node() netip.AddrPort {
	sip, media := p.SIP.Hop, p.mediaSource()
	if p.isBehindAnchor(media) {
		return p.SDP.Listens[0]
	}
	if p.SIP.Proxied && p.Middlebox == NoMiddlebox {
		sip = p.SIP.Contact
		if !media.IsValid() && !sip.IsValid() {
			media = p.SDP.endpoint
		}
	}
	switch {
	case !media.IsValid() && !sip.IsValid():
		return p.SIP.Hop
	case !media.IsValid() || media.Addr() == sip.Addr():
		return sip
	case p.SDP.Listens[0].Addr() == media.Addr():
		return p.SDP.Listens[0]
	}
	return media
}

// isBehindAnchor reports whether a party's octets come from a CEMA middlebox whose other side is not in the capture.
func (p *Party) isBehindAnchor(source netip.AddrPort) bool {
	own, anchor := p.SDP.Listens[0].Addr(), p.SDP.endpoint.Addr()
	return p.Middlebox == NoMiddlebox && p.SIP.Proxied && p.SDP.Media.CEMA && own.IsValid() && own != anchor && source.Addr() == anchor
}

// mediaSource returns the address that the party's media was seen to come from.
func (p *Party) mediaSource() netip.AddrPort {
	switch {
	case p.End != nil:
		return p.End.Addr
	case p.Tunnel != nil && p.Tunnel.Sent > 0:
		return p.Tunnel.At
	}
	return netip.AddrPort{}
}

// AwaitsPeer reports whether the party's peer has refused a request of its, or owes it a response.
func (p *Party) AwaitsPeer() bool {
	if p.End == nil {
		return false
	}
	if p.Peer.Troubled || p.End.pending.len() > MaxCandidates {
		return true
	}
	for r := range p.End.pending.all() {
		if r.From == p && r.WantsResponse() {
			return true
		}
	}
	return false
}

// noteSilentTester marks a party that is the tester's, though it has sent no data to show that.
func (f *Follower) noteSilentTester(p *Party) {
	if e := p.End; e != nil && f.testerEnds.Len() > 0 {
		p.Tester = p.Tester || f.testerEnds.Get([2]netip.AddrPort{e.Addr, e.Peer.Addr})
	}
}
