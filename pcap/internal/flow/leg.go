package flow

import (
	"iter"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
)

// Leg is one MSRP session or one tunnel between two media endpoints, however many
// SIP proxies lie between them. A communication in a pre-established session is a leg too.
type Leg struct {
	Call     *Call
	Parent   *Leg
	Children []*Leg
	// Caller has sent the INVITE, and Callee is the fork that counts. Without SIP, they are the first sender and its peer.
	Caller, Callee *Party
	// Began is the INVITE, or else the first frame.
	Began Stamp

	// Signalled says that the capture has the INVITE, which the next fields come from.
	Signalled bool
	Dialog    Dialog
	Info      mcdata.Info
	Features  catalog.Features
	// Asserted is the SIP identity of the caller.
	Asserted string
	// Terminating says that the INVITE was sent after the controlling function.
	Terminating bool
	// Bypassed says that a server passed the SDP on unchanged, and so is not in the media path.
	Bypassed bool
	// ByMessage says that the leg is a SIP MESSAGE with short data, and has no media. Short is then what it carries.
	ByMessage bool
	Short     *ShortMessage
	// Declined says that the INVITE, or the request for a communication, was refused.
	Declined bool

	// Agreed is the offer and answer from which the connection follows.
	Agreed Exchange
	// Moved is the latest time at which an offer, or a new connection, moved the media.
	Moved Stamp
	// AwaitsConnection says that the media has moved, and may go on over another connection.
	AwaitsConnection bool

	// Session is the pre-established session in which the leg is a communication.
	Session *Leg

	Conn *Conn
	// Shared says that the connection was there for another session first.
	Shared bool
	// Expected is a connection to the passive party, until any MSRP shows whose it is.
	Expected *Conn
	// Bound is the first MSRP frame on the connection, or the first datagram of a tunnel.
	Bound Stamp
	// Over is the BYE or the end of the connection, whichever came first.
	Bye, Over     Stamp
	ByeBy, OverBy *Party
	// ByeAnswered is the 2xx to the BYE.
	ByeAnswered Stamp

	// View belongs to the trace.
	View any

	number int
	// parties is the memory of the caller and of the first callee.
	parties [2]Party
	// arrivesTerminating is Terminating at the last SIP hop. The two differ where the controlling function is not in the media path.
	arrivesTerminating bool
	// namesCaller says that the INVITE is on behalf of a user other than its sender.
	namesCaller bool
	// requestsGroup says that mcdata-request-uri names the group, though the leg goes to one member.
	requestsGroup bool
	// to is the URI in the To header field of a terminating group leg.
	to string
	// fromKey and toKey stand for the URIs in From and To.
	fromKey, toKey uint64
	// passedOnBy says what the caller is, if it has only passed the parent's INVITE on.
	passedOnBy Middlebox
	// bridged says that the caller has another address than the parent's callee, and is taken to be the same node.
	bridged bool
	// recovered says that the capture lacks the INVITE, and the leg was made from its answer.
	recovered bool
	// invitees has the latest child for each member of a group.
	invitees map[string]*Leg
	// crossed says that a message has passed between the leg and its parent, and uncrossed counts the children without one.
	crossed   bool
	uncrossed int
	// communication is the latest one in a pre-established session.
	communication *Leg
	// connectionAnnounced says that ConnectionOver has been announced for Conn.
	connectionAnnounced bool
	// placeOnConn is the index of the leg in Conn.Legs.
	placeOnConn int
	keys        legKeys
	changed     bool
	concluded   bool
}

func newLeg(began Stamp) *Leg {
	l := &Leg{Began: began}
	l.Caller, l.Callee = &l.parties[0], &l.parties[1]
	l.Caller.Leg, l.Caller.Peer, l.Caller.SDP = l, l.Callee, noDescription
	l.Callee.Leg, l.Callee.Peer, l.Callee.SDP = l, l.Caller, noDescription
	return l
}

// Parties returns the caller and the callee.
func (l *Leg) Parties() [2]*Party { return [2]*Party{l.Caller, l.Callee} }

// AllParties also has the forks that did not get the session.
func (l *Leg) AllParties() iter.Seq[*Party] {
	return func(yield func(*Party) bool) {
		if !yield(l.Caller) || !yield(l.Callee) {
			return
		}
		for _, fork := range l.Dialog.Forks {
			if fork.Party != l.Callee && !yield(fork.Party) {
				return
			}
		}
	}
}

// Negotiated reports whether the paths of both parties are known, and hold.
func (l *Leg) Negotiated() bool {
	return l.Caller.SDP.Path != nil && l.Callee.SDP.Path != nil && !l.Unsettled()
}

// Unsettled reports whether the capture leaves it open which descriptions hold.
func (l *Leg) Unsettled() bool {
	if l.Session != nil {
		return l.Session.Unsettled()
	}
	return l.Dialog.rewritten || l.Dialog.moving
}

// Refused reports whether the leg ended without being accepted.
func (l *Leg) Refused() bool {
	return l.Declined || l.Signalled && l.Over.Set() && !l.Callee.Described() && !l.ByMessage
}

// IsSDS reports whether the leg is for short data.
func (l *Leg) IsSDS() bool { return l.Features&catalog.SDS != 0 }

// IsFile reports whether the leg is for a file.
func (l *Leg) IsFile() bool { return l.Features == catalog.FD }

// IsTunnel reports whether the leg is for IP connectivity.
func (l *Leg) IsTunnel() bool { return l.Features == catalog.IPConnectivity }

// CarriesMCData reports whether the leg has MSRP that the servers of TS 24.582 are to pass on.
func (l *Leg) CarriesMCData() bool { return l.IsSDS() || l.IsFile() }

// Group returns the group's ID, or "" for one-to-one.
func (l *Leg) Group() string {
	switch {
	case l.ByMessage && l.Info.Type == "": // a notification
		return l.Info.CallingGroup
	case !l.Info.Type.IsGroup():
		return ""
	case l.Terminating && !l.requestsGroup:
		return l.Info.CallingGroup
	}
	return l.Info.RequestURI
}

// Target returns the MCData ID of the user that the leg is for, if it names one.
func (l *Leg) Target() string {
	switch {
	case l.requestsGroup:
		return ""
	case l.Terminating:
		return l.Info.RequestURI
	}
	return l.Info.Recipient
}

// User returns the MCData ID of the user at the outer end of the leg's half of the call, if a server has stated it.
func (l *Leg) User() string {
	if l.Terminating {
		return l.Target()
	}
	for l.Info.CallingUser == "" && len(l.Children) > 0 {
		l = l.Children[0]
	}
	return l.Info.CallingUser
}

// UserMayBeAnother reports whether User comes from another leg, which may be that of another call or another member.
func (l *Leg) UserMayBeAnother() bool {
	if l.Terminating {
		return l.recovered
	}
	if strings.EqualFold(l.User(), l.Asserted) {
		return false
	}
	for l.Info.CallingUser == "" && len(l.Children) > 0 {
		l = l.Children[0]
		if !l.crossed {
			return true
		}
	}
	return false
}

// Invitee returns the user that a terminating leg goes to: by MCData ID, or else by the To header field.
func (l *Leg) Invitee() string {
	if l.requestsGroup {
		return l.to
	}
	if l.Terminating {
		return l.Info.RequestURI
	}
	return ""
}

// To returns the URI in the To header field of a SIP MESSAGE.
func (l *Leg) To() string { return l.to }

// memberKey tells the members of a group apart, even where mcdata-request-uri has the group for each of them.
func (l *Leg) memberKey(group string) string {
	if strings.EqualFold(l.Info.RequestURI, group) {
		return l.to
	}
	return l.Info.RequestURI
}

func (l *Leg) addChild(child *Leg) {
	l.Children = append(l.Children, child)
	l.uncrossed++
	l.markChanged()
	if l.Info.Type.IsOneWay() && l.Bound.Set() || l.Call.storage.isWaiting { // the server has stored the message, which is still on its way
		l.Call.lastProgress = max(l.Call.lastProgress, child.Began.Time)
	}
	if !child.Terminating || !child.Info.Type.IsGroup() {
		return
	}
	child.requestsGroup = child.requestsGroup || l.Group() != "" && strings.EqualFold(child.Info.RequestURI, l.Group())
	if l.fansOutTo(child) {
		if l.invitees == nil {
			l.invitees = map[string]*Leg{}
		}
		l.invitees[child.memberKey(l.Group())] = child
	}
}

// fansOutTo reports whether a child is one of the many that a controlling function invites.
func (l *Leg) fansOutTo(child *Leg) bool {
	passesOn := len(l.Children) > 0 && !l.Children[0].Terminating && !l.Children[0].Refused()
	return child.Terminating && !l.Terminating && child.Info.Type.IsGroup() && !passesOn
}

// markChanged has the leg's roles settled again before they are next used.
func (l *Leg) markChanged() {
	if !l.changed {
		l.changed = true
		l.Call.changed = append(l.Call.changed, l)
	}
}

// partyAt returns the party that sends from an end of the leg's connection.
func (l *Leg) partyAt(e *End) *Party {
	if l.Caller.End == e {
		return l.Caller
	}
	return l.Callee
}
