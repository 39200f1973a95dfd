package judge

import (
	"net/netip"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
)

type stamp = capture.Stamp

// call is a communication: a tree of legs, joined at the servers.
type call struct {
	legs  []*leg
	open  int // legs that are not over
	began stamp
	// firstOver is when the first leg ended, and the call began to come apart.
	firstOver stamp
	// lastChunk is when any leg last had a chunk of a file.
	lastChunk time.Duration
	// uncertain says that a leg could as well belong to another call.
	uncertain bool
	// reconsidered counts the legs whose links have been looked at again.
	reconsidered int
	// messages finds the copies of a message on all legs, by its MCData identity.
	messages multimap[uint64, *message]

	number int
	// subject is the MCData Message ID of a standalone SDS or a file.
	subject uuid.UUID
	// current is the message that is being judged, which problems are then about.
	current *message
	// view is the call for a watcher, as it was after viewed of its changes.
	view            *Call
	changes, viewed int
}

func (c *call) isOver() bool { return c.open == 0 }

// leg is one MSRP session or one tunnel over one hop, or one communication in a
// pre-established session.
type leg struct {
	call     *call
	parent   *leg
	children []*leg
	slot     int // its place among the legs that are being searched for copies
	// parties are the offerer and the answerer. Without SDP, the first sender and its peer.
	parties [2]party

	// What SIP says. None of it is set unless signalled is.
	info      mcdata.Info
	asserted  string
	selector  string // of the file
	index     indexEntries
	features  catalog.Features
	signalled bool
	// terminating is as the INVITE left, and arrives as it came to the answerer. They
	// differ where the controlling function is not in the path.
	terminating, arrives bool
	namesCaller          bool // the INVITE is on behalf of a user other than its sender
	bypassed             bool // a server passed the SDP on unchanged, and is not in the media path
	renegotiated         bool
	declined             bool

	// crossed says that a message has passed between the leg and its parent.
	crossed bool
	// concluded says that the leg has been judged, and has left its connection.
	concluded bool
	shared    bool // the connection was there for another session first

	// host is the pre-established session of a communication, and guest the latest in one.
	host, guest *leg

	conn *conn
	// expected is a connection to the passive party, until any MSRP shows whose it is.
	expected *conn
	bound    stamp // the first MSRP frame
	bye      stamp
	byeBy    *party
	over     stamp // the BYE, or the end of the connection
	overBy   *party
}

func (l *leg) offerer() *party  { return &l.parties[0] }
func (l *leg) answerer() *party { return &l.parties[1] }

// negotiated reports whether both descriptions are known and still hold.
func (l *leg) negotiated() bool {
	return l.offerer().path != nil && l.answerer().path != nil && !l.renegotiated
}

// active returns the party that is to open the connection.
func (l *leg) active() *party {
	if sdp.OffererIsActive(l.answerer().media) {
		return l.offerer()
	}
	return l.answerer()
}

// refused reports whether the leg ended without an answer.
func (l *leg) refused() bool {
	return l.declined || l.signalled && l.over.Set() && !l.answerer().described.Set()
}

func (l *leg) isSDS() bool    { return l.features&catalog.SDS != 0 }
func (l *leg) isFile() bool   { return l.features == catalog.FD }
func (l *leg) isTunnel() bool { return l.features == catalog.IPConnectivity }

// isRelayed reports whether the servers of TS 24.582 are to pass on the leg's MSRP.
func (l *leg) isRelayed() bool { return l.isSDS() || l.isFile() }

// group returns the group's ID, or "" for one-to-one.
func (l *leg) group() string {
	switch {
	case !l.info.Type.IsGroup():
		return ""
	case l.terminating:
		return l.info.CallingGroup
	}
	return l.info.RequestURI
}

// target returns the user that the leg is for, if it names one.
func (l *leg) target() string {
	if l.terminating {
		return l.info.RequestURI
	}
	return l.info.Recipient
}

// user returns the MCData ID of the user at the outer end of the leg's half of
// the call, if a server has stated it.
func (l *leg) user() string {
	switch {
	case l.terminating:
		return l.info.RequestURI
	case l.info.CallingUser == "" && len(l.children) > 0:
		return l.children[0].info.CallingUser
	}
	return l.info.CallingUser
}

// party is one end of a leg.
type party struct {
	leg  *leg
	peer *party

	sipAddr   netip.AddrPort
	described stamp
	media     sdp.Media
	path      msrp.Path // nil unless the SDP had a usable one

	end *end

	firstFrame, firstRequest stamp
	firstMethod              string
	firstSize                int64
	bindAnswered             stamp
	// answeredUpTo is the latest request that this party has answered.
	answeredUpTo stamp
	// troubled is when the party first refused a request or left one unanswered.
	troubled stamp

	place   place // zero until it is first needed
	given   bool  // the role came from the user
	tester  bool
	focus   bool
	signals bool // it has sent a signalling payload
	// sealed says that it has sent signalling which could not be opened, and so has no identity.
	sealed bool
	// protects says that it has sent a protected body.
	protects bool
	// wrongPaths says that the party sent paths which a relay would pass on.
	wrongPaths bool

	sending map[string]*message // by MSRP Message-ID
	chunks  msrp.Assembler
	digests map[string]*digest // of a file, by MSRP Message-ID
	tunnel  *tunnelEnd
	view    *Party

	lastSender string

	// passed counts the passes of each rule, and carried each 256 of them.
	passed   [ruleCount]uint8
	carried  *[ruleCount]uint32
	problems []problem
}

// isTerminating reports whether the party is past the controlling function.
func (p *party) isTerminating() bool {
	return p.leg.terminating || p.leg.arrives && p == p.leg.answerer()
}

// hop returns the other legs of the server that p is part of.
func (p *party) hop() []*leg {
	l := p.leg
	switch {
	case p == l.answerer():
		return l.children
	case l.parent == nil:
		return nil
	}
	legs := []*leg{l.parent}
	for _, sibling := range l.parent.children {
		if sibling != l {
			legs = append(legs, sibling)
		}
	}
	return legs
}

// on returns the same server's party on another leg of its hop.
func (p *party) on(other *leg) *party {
	if other == p.leg.parent {
		return other.answerer()
	}
	return other.offerer()
}

// adopt puts a new leg in its parent's call, or in a call of its own.
func (j *Judge) adopt(l, parent *leg, at stamp) {
	l.parent = parent
	for i := range l.parties {
		l.parties[i].leg, l.parties[i].peer = l, &l.parties[1-i]
	}
	if parent != nil {
		l.call, parent.children = parent.call, append(parent.children, l)
	} else {
		if len(j.calls) >= maxCalls {
			for _, c := range j.callsByAge()[:maxCalls/4] {
				j.conclude(c)
				j.Noted["calls were judged before their end, because too many were open at once"]++
			}
		}
		j.numbered++
		l.call = &call{began: at, number: j.numbered}
		j.calls[l.call] = struct{}{}
	}
	l.call.legs = append(l.call.legs, l)
	l.call.open++
	l.call.changes++
}

// endLeg notes the first sign that a leg is over. Signs may be read out of order.
func (j *Judge) endLeg(l *leg, by *party, at stamp) {
	c, first := l.call, !l.over.Set()
	if first || at.Before(l.over) {
		l.over, l.overBy = at, by
	}
	if !l.refused() && (!c.firstOver.Set() || at.Before(c.firstOver)) {
		c.firstOver = at
	}
	if g := l.guest; g != nil && !g.over.Set() {
		g.bye, g.byeBy = l.bye, g.twin(l.byeBy)
		j.endLeg(g, g.twin(by), at)
	}
	if first {
		if c.open--; c.isOver() {
			push(&j.agenda, item{at: j.now, call: c})
		}
	}
}
