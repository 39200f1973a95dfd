package bed

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/sut"
)

// Option changes how a call is set up. Those about the tester apply to the position's leg.
type Option func(*plan)

type plan struct {
	// group is for a call to a group. oneToOne says that no group will do in place of a single recipient.
	group, oneToOne bool
	// ordinary is for the call that finds out whether a service works.
	ordinary bool
	// members is how many others the group must have.
	members   int
	forbidden bool
	// limit is the one that the scenario is about, if any.
	limit      string
	collocated bool
	ipv6       bool
	narrow     bool
	style      sut.Style
	// message goes as soon as it can. send, if set, is how the tester sends it to a server.
	message *sut.SDS
	send    func(*Leg, sut.SDS) *Sent
	// file is what the tester's offer describes, if that is not the message.
	file      *sut.SDS
	near, far behaviour
	// deferring has the recipient put off its first INVITE.
	deferring bool
	// mayRefuseFile is for a file that is larger than a server need take.
	mayRefuseFile                 bool
	files                         bool
	broadcast                     catalog.Features
	ipv6Subchannels               bool
	protected, shortID            bool
	secured, signed, noCSK, noSPK bool
	secondSender, byMessage       bool
	forms                         *protect.Forms
	// absent makes one member's INVITE get absentStatus, or no response if that is 0.
	absent       bool
	absentStatus int
	// late and refusing are members who accept their INVITE late, or refuse it.
	late, refusing []string
	// mayRefuse says that any refusal of the INVITE is legal, as the user has another call.
	mayRefuse bool
	// onInvite and onEvent, if set, take the role's INVITEs and a client's events in the tester's place.
	onInvite func(*sipua.Invite)
	onEvent  func(sut.Event)
}

// plan settles how the scenario's calls are set up.
func (b *Bed) plan(ctx context.Context, options []Option) plan {
	d := b.config.Declaration
	p := plan{style: b.config.Style, broadcast: b.position.Features & catalog.Broadcast}
	for _, option := range options {
		option(&p)
	}
	b.ctx, b.ipv6, b.narrow, p.style.NoOffload = ctx, p.ipv6, p.narrow, b.config.Live != nil
	if e, external := d.External[catalog.Controlling]; external && b.position.Role == catalog.Controlling {
		p.collocated = e.Collocated
	}
	if d.Features&catalog.TLS == 0 {
		p.near.secure, p.style.TLS, p.style.NoTLS = false, false, true
	}
	if p.secured || b.position.Features&catalog.Security != 0 {
		b.prepareSecurity(p)
	} else if d.Protects() && hasFixedProduct(d) && !b.position.IsBare() {
		b.Skip("it is in clear, and the product protects its media: run it with protection off, and a SUT file without keys")
	}
	if p.broadcast != 0 {
		p.group, b.transferID = true, rand.Text()
		b.prepareBroadcast(p)
	}
	b.chooseSignallingLimit(p)
	b.refusesOnPurpose = p.absent || p.deferring
	b.chooseService(b.position, &p)
	return p
}

// chooseService makes the call one to a group, if the role serves nothing else and the scenario allows it.
func (b *Bed) chooseService(position Position, p *plan) {
	b.service = serviceAt(b.config.Declaration, position, p.group)
	if !p.group && b.config.Learned.IsGroupsOnly(b.service) {
		if p.oneToOne || p.forbidden || p.limit != "" {
			b.Skip("it needs a " + b.service.String() + ", and the " + position.Role.Name() + " accepts such a call only for a group")
		}
		p.group, b.service.Group = true, true
	}
	if b.config.Unavailable == nil || p.ordinary {
		return
	}
	if why := b.config.Unavailable(b.service); why != "" {
		b.Skip(why)
	}
}

// OneToOne makes it a call to a single user. Without this or InGroup it is one too, unless the role serves groups only.
func OneToOne(p *plan) { p.oneToOne = true }

// Forbidden makes the user one who may not transmit.
func Forbidden(p *plan) { p.forbidden = true }

// BoundBy makes the user one for whom a limit is the tightest.
func BoundBy(limit string) Option {
	return func(p *plan) { p.limit, p.group = limit, p.group || limit == GroupLimit || limit == RequestLimit }
}

// InGroupOfThree makes it a call to a group with two other members or more.
func InGroupOfThree(p *plan) { p.group, p.members = true, 2 }

// InGroup makes it a group call.
func InGroup(p *plan) { p.group = true }

// Collocated makes the controlling function every user's participating function too.
func Collocated(p *plan) { p.collocated = true }

// OverIPv6 puts every host on the IPv6 loopback address.
func OverIPv6(p *plan) { p.ipv6 = true }

// OverTLS has TLS offered on the leg.
func OverTLS(p *plan) { p.near.secure, p.style.TLS = true, true }

// Preferring asks the role for a legal behaviour.
func Preferring(change func(*sut.Style)) Option { return func(p *plan) { change(&p.style) } }

// WithSlowReader gives a client that takes its configuration from the scenario a TDU1 and a TFS3 that outlast it.
func WithSlowReader(p *plan) { p.style.ReadTimer = time.Hour }

// Relaying asks a participating function to stack paths as RFC 4976 does.
func Relaying(p *plan) { p.style.Anchor = false }

// Anchoring asks a participating function to give each leg its own URI alone.
func Anchoring(p *plan) { p.style.Anchor = true }

// InShortChunks asks a client for chunks of 2048 octets, and for one body.
func InShortChunks(p *plan) { p.style.ChunkSize, p.style.SplitBodies = msrp.MaxUninterruptible, false }

// RoleActive leaves it to the role to open the connection, if it will.
func RoleActive(p *plan) { p.near.setup, p.style.Active = "", true }

// TesterActive has the tester open the connection.
func TesterActive(p *plan) { p.near.setup, p.style.Active = sdp.Active, false }

// ConnectingLateBeyond has the tester open the connections of a server's other legs, a moment after each is set up.
func ConnectingLateBeyond(p *plan) { p.far.setup, p.far.connectsLate = sdp.Active, true }

// ByHand leaves connecting and binding to the scenario.
func ByHand(p *plan) { p.near.byHand = true }

// SharingConnection has the tester use a connection that it already has.
func SharingConnection(p *plan) { p.near.share = true }

// ThroughMiddlebox gives the tester a path that leads to a decoy.
func ThroughMiddlebox(p *plan) { p.near.middlebox = true }

// Describing changes the tester's SDP.
func Describing(edit func(*sdp.Media)) Option { return func(p *plan) { p.near.edit = edit } }

// Sending has a message go as soon as it can: from a client under test, or from the caller to a server.
func Sending(m sut.SDS) Option { return func(p *plan) { p.message = &m } }

// InOneChunk asks a client, and has the caller to a server, send that message in a single chunk.
func InOneChunk(p *plan) {
	p.style.ChunkSize = longChunk
	p.send = func(l *Leg, m sut.SDS) *Sent { return l.Write(l.Frame(m)) }
}

// longChunk is more than the message of any scenario with InOneChunk.
const longChunk = 10_000

// InSeparateSends asks a client, and has the caller to a server, send the signalling and the data in a SEND each.
func InSeparateSends(p *plan) { p.style.SplitBodies, p.send = true, (*Leg).SendSeparately }

// InOneSend asks a client to send the signalling and the data together.
func InOneSend(p *plan) { p.style.SplitBodies = false }

// Carrying says what the tester is going to send. The offer of a file must know that.
func Carrying(m sut.SDS) Option { return func(p *plan) { p.file = &m } }

// WithFiles gives the roles of a whole network a folder each.
func WithFiles(p *plan) { p.files = true }

// Deferring has the recipient put a file off when it is first offered.
func Deferring(p *plan) { p.deferring, p.style.RetryTimer = true, time.Millisecond }

// OutOfPath asks the servers to stay out of a tunnel's path, and InPath to relay it.
func OutOfPath(p *plan) { p.style.OutOfPath = true }

// InPath is described with OutOfPath.
func InPath(p *plan) { p.style.OutOfPath = false }

// Holding leaves the SENDs that match unanswered, until Leg.Answer.
func Holding(match func(*msrp.Frame) bool) Option {
	return func(p *plan) { p.near.answer = holding(match) }
}

// HoldingBeyond is Holding on a server's other legs.
func HoldingBeyond(match func(*msrp.Frame) bool) Option {
	return func(p *plan) { p.far.answer = holding(match) }
}

// RefusingBeyond answers the SENDs that match with an error, on a server's other legs.
func RefusingBeyond(status int, match func(*msrp.Frame) bool) Option {
	return func(p *plan) {
		p.far.answer = func(f *msrp.Frame) int {
			if match(f) {
				return status
			}
			return msrp.StatusOK
		}
	}
}

func holding(match func(*msrp.Frame) bool) func(*msrp.Frame) int {
	return func(f *msrp.Frame) int {
		if match(f) {
			return 0
		}
		return msrp.StatusOK
	}
}

// Content matches a SEND that has content.
func Content(f *msrp.Frame) bool { return f.Size > 0 }

// WithoutOneMember has a member refuse its INVITE with a status, or ignore it if that is 0.
func WithoutOneMember(status int) Option {
	return func(p *plan) { p.group, p.members, p.absent, p.absentStatus = true, 2, true, status }
}
