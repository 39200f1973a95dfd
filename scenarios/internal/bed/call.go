package bed

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/sut"
)

// Call is a communication through the role under test.
//
//	caller (tester) -- Inward -- role -- Outward... -- callee (tester)
//
// A client has only one of the two.
type Call struct {
	*surroundings
	// Near is the leg at the scenario's position.
	Near   *Leg
	Inward *Leg
	// Outward has a leg for each recipient who accepts, whether or not the role has invited it yet.
	Outward []*Leg
	// UsePath is what a bare relay has handed out.
	UsePath string

	// number is its place among the scenario's calls.
	number  int
	users   callUsers
	plan    plan
	service Service
	// name is what a client calls the communication.
	name string
	// file is what the offer of a file describes.
	file sut.SDS
	// announced says that a person was told of the first message together with the session.
	announced bool
	// given says that Give has used the call.
	given bool
	// session is the tester's end of the pre-established session, if the call is to be in one.
	session *Leg

	// Guarded by b.mu.
	// expected is Outward, and the legs of recipients who refuse or defer.
	expected []*Leg
	deferred bool
	// abandoned says that no INVITE is expected for the call any more.
	abandoned bool
}

// Call starts the role of the scenario's position and sets up a call through it.
func (b *Bed) Call(ctx context.Context, options ...Option) *Call {
	return b.Start(ctx, options...).Establish()
}

// Start is Call without the call.
func (b *Bed) Start(ctx context.Context, options ...Option) *Call {
	c := &Call{plan: b.plan(ctx, options)}
	position := b.position
	c.service, c.users = b.service, b.chooseUsers(c.plan)
	limited := position.Features&catalog.Standalone != 0 || position.Role == catalog.Client && !position.IsFile()
	if limited && c.plan.limit == "" {
		b.room = c.users.room
	}
	c.surroundings = b.surround(c.plan, c.users.subject)
	if position.isPreEstablished() {
		c.preEstablish()
	}
	return c
}

// Again sets up another call through the same role.
func (c *Call) Again(options ...Option) *Call { return c.Next(options...).Establish() }

// AgainAtAnotherPort is Again with the tester's MSRP at another port of the same host.
func (c *Call) AgainAtAnotherPort(options ...Option) *Call {
	c.Near.peer.listenAnew()
	return c.Again(options...)
}

// AgainForAnotherMember is Again with a second member of the group as the one who is called.
func (c *Call) AgainForAnotherMember() *Call {
	next := c.Next()
	next.users.peer = c.users.secondMember()
	return next.Establish()
}

// AgainInAnotherGroup is Again for a second group of the same user.
func (c *Call) AgainInAnotherGroup() *Call {
	for _, users := range c.b.fittingUsers(c.plan) {
		if users.subject == c.users.subject && users.group != c.users.group {
			next := c.Next()
			next.users = users
			return next.Establish()
		}
	}
	c.b.SkipLegal("the user may transmit in one group only")
	return nil
}

// AgainAfterARefusal is Again at a server, after a call that the recipient has refused.
func (c *Call) AgainAfterARefusal() *Call {
	refused := c.Next(func(p *plan) { p.refusing = []string{c.users.peer} }).Invite()
	c.b.require("a final response to the INVITE", refused.Inward.isSettled)
	if read(c.b, func() bool { return refused.Inward.refusal == nil }) {
		refused.Inward.HangUp()
		c.b.SkipLegal("the function accepts a call before the recipient has")
	}
	c.b.update(func() { refused.abandoned = true })
	return c.Again()
}

// Next is Again without the call.
func (c *Call) Next(options ...Option) *Call {
	next := &Call{surroundings: c.surroundings, plan: c.plan, users: c.users, service: c.service, session: c.session}
	next.plan.message = nil
	for _, option := range options {
		option(&next.plan)
	}
	return next
}

// Invite starts the call, and waits for nothing.
func (c *Call) Invite() *Call {
	b, p := c.b, c.plan
	inward, outward := p.near, p.far
	if b.position.Offers {
		inward, outward = p.far, p.near
	}
	if c.requestType() == mcdata.IPConnectivity {
		binding := p.style.Tunnel()
		inward.tunnel, outward.tunnel = &binding, &binding
	}
	c.file = *cmp.Or(p.message, p.file, new(Text("Road closed")))
	originates := c.User != nil && b.position.Offers
	if !originates {
		c.Inward = c.inwardLeg(inward)
	}
	b.update(func() {
		c.expectRecipients(outward)
		c.number, b.calls = len(b.calls), append(b.calls, c)
	})
	c.Near = c.Inward
	if b.position.Offers {
		c.Near = c.Outward[0]
	}
	if originates {
		c.originate()
	} else {
		c.offer()
	}
	return c
}

func (c *Call) target() string { return cmp.Or(c.users.group, c.users.peer) }

func (c *Call) requestType() mcdata.RequestType {
	switch position := c.b.position; {
	case position.IsFile():
		return mcdata.FileType(c.plan.group)
	case position.Features&catalog.IPConnectivity != 0:
		return mcdata.IPConnectivity
	default:
		return mcdata.SDSType(position.IsSession(), c.plan.group)
	}
}

func (c *Call) parties() Parties {
	p := Parties{Type: c.requestType(), Caller: c.users.subject, Callee: c.users.peer, Group: c.users.group}
	p.Terminating = c.b.position.Side == catalog.Terminating && c.b.position.Role != catalog.Controlling
	if p.Terminating && c.User != nil {
		p.Caller, p.Callee = p.Callee, p.Caller
	}
	return p
}

// originate has the user of a client start the call.
func (c *Call) originate() {
	if c.requestType().IsOneWay() {
		c.noteUsersMessage(c.file)
	}
	c.announced = !c.User.isAutomated() && c.plan.message != nil && c.b.position.IsSession() && !c.plan.near.byHand
	if c.announced {
		c.User.next = c.plan.message
		defer func() { c.User.next = nil }()
	}
	c.name = c.User.Starts(c.requestType(), c.target(), c.file)
}

func (c *Call) inwardLeg(how behaviour) *Leg {
	p, style := c.parties(), c.plan.style
	how.keyMgmt = c.agreeKeys(p.Caller)
	// The legs of the controlling function use TLS.
	betweenServers := c.b.position.Role == catalog.Controlling || c.User == nil && p.Terminating
	how.secure = how.secure || style.TLS || betweenServers && !style.NoTLS
	if c.session != nil && (c.User != nil || c.session.peer == c.caller) {
		l := c.session.peer.newLeg(c, p.Caller, how)
		l.session = c.session
		return l
	}
	return c.caller.newLeg(c, p.Caller, how)
}

// offer has the tester start the call.
func (c *Call) offer() {
	l, request := c.Inward, c.invitation(c.parties())
	if l.session != nil {
		l.offerWithinSession(request)
		return
	}
	var file sdp.FileAttributes
	if request.Info.Type.IsFile() {
		file, request.Signalling = c.describeFile(l.User)
	}
	c.b.must(l.offer(c.contact, request, file))
}

// Establish starts the call, and waits until the leg at the scenario's position is set up.
// Unless the scenario connects by hand, it also waits until messages can flow.
func (c *Call) Establish() *Call {
	if c.b.position.IsBare() {
		return c.establishBare()
	}
	c.Invite().Near.awaitSetUp()
	if c.session != nil {
		c.skipIfSessionIsUnused()
	}
	if c.b.position.Offers && c.User != nil {
		c.takeKey()
	}
	if !c.plan.near.byHand {
		c.awaitBound()
	}
	return c
}

// awaitBound waits until messages can flow and a client's user knows of the call. Then the
// message of the option Sending goes, if it has not gone yet.
func (c *Call) awaitBound() {
	c.Near.AwaitBound()
	if c.User == nil {
		c.Inward.AwaitBound()
		c.letRecipientsConnect()
		if c.plan.message != nil {
			c.sendMessage()
		}
		return
	}
	c.name = c.User.must(sut.Opened).Communication
	if c.plan.message != nil && c.b.position.IsSession() {
		c.UserSends(*c.plan.message)
	}
}

// skipIfRefusalIsLegal ends the scenario if the role need not accept what the tester has offered.
func (c *Call) skipIfRefusalIsLegal(l *Leg, err error) {
	var refusal *sipua.Refusal
	if c == nil || !errors.As(err, &refusal) {
		return
	}
	if c.plan.forbidden {
		c.b.SkipLegal("the client declines a call in which its user may not transmit")
	}
	if read(c.b, func() bool { return c.deferred }) {
		c.b.SkipLegal("the function does not store a file that its user defers")
	}
	if c.number > 0 && l.offered && (refusal.Status == unavailable.Status || c.plan.mayRefuse) {
		c.b.NeverArises("the role is busy with an earlier call, and need not take a second one")
	}
	if notAcceptable := refusal.Status == 488 || refusal.Status == 606; notAcceptable && l.offered && l.Own.Setup == sdp.Active {
		c.b.Skip("the role does not listen for MSRP connections: it refuses an offer with a=setup:active")
	}
}

// skipIfWaitingForAMember ends a scenario in which a member never answers its INVITE, if the
// role does not go on without that one. Nothing says in which order it invites, or when it answers the caller.
func (c *Call) skipIfWaitingForAMember() {
	if c != nil && c.plan.absent && c.plan.absentStatus == 0 {
		c.b.noteSilence(false)
		c.b.SkipLegal("the function waits for the member who does not answer, as long as SIP lets it")
	}
}

func (c *Call) legs() []*Leg {
	if c.Inward == nil {
		return c.Outward
	}
	return append([]*Leg{c.Inward}, c.Outward...)
}

// Beyond returns a server's legs other than the one at the scenario's position.
func (c *Call) Beyond() []*Leg {
	return slices.DeleteFunc(slices.Clone(c.legs()), func(l *Leg) bool { return l == c.Near })
}

// HangUpNearSide releases the leg at the scenario's position, and those of the other members
// on that side. A role may have one connection for them all.
func (c *Call) HangUpNearSide() {
	for _, l := range c.legs() {
		if l.peer == c.Near.peer {
			l.HangUp()
		}
	}
}

// holdsBeyond reports whether the tester leaves a SEND unanswered on another leg than l.
// The response on l may be waiting for that one. The caller holds b.mu.
func (c *Call) holdsBeyond(l *Leg) bool {
	return slices.ContainsFunc(c.legs(), func(other *Leg) bool { return other != l && len(other.held) > 0 })
}

// UserSends has the user send a message in the session.
func (c *Call) UserSends(m sut.SDS) {
	c.noteUsersMessage(m)
	a := sut.Action{Kind: sut.Send, Communication: c.name, Message: m}
	if c.User.isAutomated() {
		c.User.Do(a)
	} else {
		c.sendsByHand(a)
	}
}

// UsersOwnMessage has the user send a message to the tester, in the session or as a standalone SDS, and returns it as it comes.
func (c *Call) UsersOwnMessage(m sut.SDS) *Received {
	if c.b.position.IsSession() {
		c.UserSends(m)
		return c.Near.NextMessage()
	}
	known := read(c.b, func() int { return len(c.callee.legs) })
	c.User.Starts(c.requestType(), c.target(), m)
	c.b.require("an INVITE from the client", func() bool { return len(c.callee.legs) > known })
	return read(c.b, func() *Leg { return c.callee.legs[known] }).NextMessage()
}

func (c *Call) noteUsersMessage(m sut.SDS) {
	c.b.update(func() { c.b.history.noteSent(c.userParty(), contentOf(m)) })
}

// SpeakForAnotherMember makes the tester's further messages to a client those of another member of its group.
func (c *Call) SpeakForAnotherMember() {
	i := slices.IndexFunc(c.users.others, func(user string) bool { return user != c.Near.User })
	c.b.update(func() { c.Near.User = c.users.others[i] })
}

// UserLeaves has the user release the call.
func (c *Call) UserLeaves() { c.User.Do(sut.Action{Kind: sut.Release, Communication: c.name}) }

// Give sends a message to the role and waits for its 200. A second standalone
// SDS gets a call of its own.
func (c *Call) Give(m sut.SDS) {
	if c.given && !c.b.position.IsSession() {
		c.Near.HangUp()
		next := c.Again()
		c.b.update(func() { c.Near, c.Inward, c.Outward, c.name = next.Near, next.Inward, next.Outward, next.name })
	}
	c.given = true
	sent := c.Near.Send(m)
	if code, actual := sent.await(); code != msrp.StatusOK {
		c.b.Inconclusive("200 to a message", actual)
	}
}

// Connections returns how many connections the role has opened towards the side of the scenario's position.
func (c *Call) Connections() int { return read(c.b, c.Near.peer.accepted) }

// AwaitTimer gives the role's own transaction timer time to run out in the steps that follow.
func (c *Call) AwaitTimer() {
	c.b.extra = min(c.role.Traits().TransactionTimer, sut.Style{}.Timer()) // RFC 4975 allows no longer
	c.b.assumed = "with a declared transaction-timer of " + c.b.extra.String()
}

// Observable reports whether the tester can tell what the role delivers, without asking anyone.
func (c *Call) Observable() bool {
	if c.User == nil {
		return len(c.Beyond()) > 0
	}
	return c.User.isAutomated()
}
