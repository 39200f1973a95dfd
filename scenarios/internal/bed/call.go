package bed

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/sut"
)

// SetUp is the Expected of a scenario whose call failed in SIP, before any media.
const SetUp = "the call set up in SIP (a set-up problem, not one of the media plane)"

// Call is a communication through the role under test.
//
//	caller (tester) -- Inward -- role -- Outward... -- callee (tester)
//
// A client has only one of the two.
type Call struct {
	// Near is the leg at the scenario's seat.
	Near    *Leg
	Inward  *Leg
	Outward []*Leg
	// User is set if the role is a client.
	User *User
	// UsePath is what a bare relay has handed out.
	UsePath string

	cast           cast
	b              *Bed
	plan           plan
	role           sut.Instance
	contact        sut.Contact
	caller, callee *tester
	name           string
	invited        []*Leg // guarded by b.mu
	used           bool
	deferred       bool // guarded by b.mu
	// session is the tester's end of the pre-established session, once there is one.
	session *Leg
}

// Call starts the role of the scenario's seat and sets up a call through it.
func (b *Bed) Call(ctx context.Context, options ...Option) *Call {
	return b.Start(ctx, options...).establish()
}

// Start is Call without the call.
func (b *Bed) Start(ctx context.Context, options ...Option) *Call {
	c := &Call{b: b, plan: b.plan(ctx, options)}
	seat, style := b.seat, c.plan.style
	if e, external := b.config.Declaration.External[catalog.Controlling]; external && seat.Role == catalog.Controlling {
		c.plan.collocated = e.Collocated
	}
	c.cast = b.castFor(c.plan)
	b.subjectUser, b.collocated = c.cast.subject, c.plan.collocated
	limited := seat.Features&catalog.Standalone != 0 || seat.Role == catalog.Client && !seat.IsFile()
	if limited && c.plan.limit == "" {
		b.room = c.cast.room
	}
	c.caller, c.callee = b.newTester("sip:caller@tester.example"), b.newTester("sip:callee@tester.example")
	for _, role := range catalog.Roles() {
		b.place(role, c.callee.contact)
	}
	switch {
	case seat.IsBare():
		c.role, c.contact = b.start(sut.Setup{Role: seat.Role, Bare: true, Style: style})
	case seat.Role == catalog.Client:
		c.User = b.startClient(sut.Setup{Identity: c.cast.subject, Style: style})
		c.role, c.contact = c.User.client, c.User.contact
	case seat.Role == catalog.Participating:
		c.role, c.contact = b.start(sut.Setup{Role: seat.Role, Identity: participatingPSI, Style: style})
	default:
		c.role, c.contact = b.startControlling(c.plan)
	}
	b.update(func() { b.subject = c.contact })
	if seat.isPreEstablished() {
		c.preEstablish()
	}
	return c
}

func (b *Bed) plan(ctx context.Context, options []Option) plan {
	p := plan{style: b.config.Style, broadcast: b.seat.Features & catalog.Broadcast}
	for _, option := range options {
		option(&p)
	}
	b.ctx, b.ipv6, b.narrow, p.style.NoOffload = ctx, p.ipv6, p.narrow, b.config.Live != nil
	if b.config.Declaration.Features&catalog.TLS == 0 {
		p.near.secure, p.style.TLS, p.style.NoTLS = false, false, true
	}
	if p.secured || b.seat.Features&catalog.Security != 0 {
		b.prepareSecurity(p)
	} else if b.config.Declaration.Protects() && b.hasFixedProduct() && !b.seat.IsBare() {
		b.Skip("it is in clear, and the product protects its media: run it with protection off, and a SUT file without keys")
	}
	if p.broadcast != 0 {
		p.group, b.transferID = true, rand.Text()
		b.prepareBroadcast(p)
	}
	return p
}

// Again sets up another call through the same role.
func (c *Call) Again(options ...Option) *Call { return c.Next(options...).establish() }

// Next is Again without the call.
func (c *Call) Next(options ...Option) *Call {
	next := &Call{b: c.b, plan: c.plan, cast: c.cast, User: c.User, role: c.role, contact: c.contact, caller: c.caller, callee: c.callee, session: c.session}
	next.plan.message = nil
	for _, option := range options {
		option(&next.plan)
	}
	return next
}

// Invite starts the call, and waits for nothing.
func (c *Call) Invite() *Call {
	b, seat, p := c.b, c.b.seat, c.plan
	inward, outward := p.near, p.far
	if seat.Offers {
		inward, outward = p.far, p.near
	}
	b.update(func() {
		c.callee.onInvite = func(in *sipua.Invite) {
			switch {
			case p.deferring && c.defers():
				in.Reject(&sipua.Refusal{Status: 480, Warning: "231 the user has deferred the invitation"})
			case !p.absent || in.Info.RequestURI != c.cast.others[0]:
				c.callee.accept(in, outward, c.cast.peer, c.session, func(l *Leg) { c.invited = append(c.invited, l) })
			case p.absentStatus != 0:
				in.Reject(&sipua.Refusal{Status: p.absentStatus})
			}
		}
	})
	b.file, b.optional = *cmp.Or(p.message, p.file, new(Text("Road closed"))), p.deferring
	if seat.Role == catalog.Client && seat.Offers {
		c.originate()
		return c
	}
	request, from := c.request()
	inward.keyMgmt = c.agreeKeys(from)
	// The controlling function's legs use TLS.
	core := seat.Role == catalog.Controlling || seat.Role == catalog.Participating && request.Focus
	inward.secure = inward.secure || p.style.TLS || core && !p.style.NoTLS
	if s := c.session; s != nil && (seat.Role == catalog.Client || s.t == c.caller) {
		c.Inward = s.inviteWithin(request, from, inward)
	} else {
		c.Inward = c.caller.invite(c.contact, request, from, inward)
	}
	c.Near = c.Inward
	return c
}

// defers reports whether this INVITE is the first, which is put off.
func (c *Call) defers() (first bool) {
	c.b.update(func() { first, c.deferred = !c.deferred, true })
	return first
}

func (c *Call) target() string { return cmp.Or(c.cast.group, c.cast.peer) }

func (c *Call) originate() {
	c.name = uuid.NewString()
	action := sut.Action{Kind: sut.OpenSession, Communication: c.name, Target: c.target()}
	if c.b.seat.IsFile() {
		c.User.SendsFile(c.name, c.target(), c.b.file)
		return
	}
	if !c.b.seat.IsSession() {
		if c.plan.message == nil {
			c.plan.message = new(Text("Road closed at the bridge"))
		}
		action.Kind, action.Message = sut.SendStandalone, *c.plan.message
	}
	c.User.Do(action)
}

// request returns the INVITE that comes to the role, and who is calling.
func (c *Call) request() (sipua.Request, string) {
	seat, p := c.b.seat, c.plan
	info := mcdata.Info{Type: mcdata.SDSType(seat.IsSession(), p.group)}
	switch seat.Features &^ (catalog.Broadcast | catalog.Security) {
	case catalog.FD:
		info.Type = mcdata.FileType(p.group)
	case catalog.IPConnectivity:
		info.Type = mcdata.IPConnectivity
	}
	if seat.Side == catalog.Terminating && seat.Role != catalog.Controlling {
		info.RequestURI, info.CallingUser, info.CallingGroup = c.cast.peer, c.cast.subject, c.cast.group
		if c.User != nil {
			info.RequestURI, info.CallingUser = c.cast.subject, c.cast.peer
		}
		return sipua.Request{Focus: true, Asserted: controllingPSI, Info: info}, info.CallingUser
	}
	if info.Recipient = c.target(); p.group {
		info.RequestURI, info.Recipient, info.ClientID = c.target(), "", uuid.New().URN()
	}
	if seat.Role == catalog.Controlling && !p.collocated {
		info.CallingUser = c.cast.subject
	}
	return sipua.Request{Asserted: c.cast.subject, Info: info}, c.cast.subject
}

// recipients returns how many INVITEs the role is to send that the tester accepts.
func (c *Call) recipients() int {
	switch seat := c.b.seat; {
	case seat.Role == catalog.Client && !seat.Offers, c.plan.deferring:
		return 0
	case seat.Role != catalog.Controlling || !c.plan.group:
		return 1
	case c.plan.absent:
		return len(c.cast.others) - 1
	}
	return len(c.cast.others)
}

func (c *Call) establish() *Call {
	if c.b.seat.IsBare() {
		return c.establishBare()
	}
	b := c.Invite().b
	refused := func() bool { return c.Inward != nil && c.Inward.refusal != nil }
	b.require(SetUp, func() bool {
		pending := slices.ContainsFunc(c.invited, func(l *Leg) bool { return l.dialog == nil })
		return refused() || len(c.invited) >= c.recipients() && !pending && (c.Inward == nil || c.Inward.dialog != nil)
	})
	if read(b, refused) {
		if c.plan.forbidden {
			b.SkipLegal("the client declines a call in which its user may not transmit")
		}
		if c.plan.deferring && read(b, func() bool { return c.deferred }) {
			b.SkipLegal("the function does not store a file that its user defers")
		}
		b.Inconclusive(SetUp, c.Inward.refusal.Error())
	}
	if !c.plan.deferring {
		c.Outward = read(b, func() []*Leg { return slices.Clone(c.invited) })
	}
	if c.session != nil && !slices.ContainsFunc(c.legs(), func(l *Leg) bool { return l.within }) {
		b.SkipLegal("the role sets up a session of its own, and leaves the pre-established one unused")
	}
	slices.SortFunc(c.Outward, func(x, y *Leg) int { return cmp.Compare(x.User, y.User) })
	if b.seat.Offers {
		c.Near = c.Outward[0]
	}
	if b.seat.Offers && c.User != nil {
		c.takeKey()
	}
	if !c.plan.near.byHand {
		c.Bound()
	}
	return c
}

// Bound waits until every leg is bound and a client's user knows of the call.
func (c *Call) Bound() {
	c.b.require("every MSRP session of the call bound", func() bool {
		return !slices.ContainsFunc(c.legs(), func(l *Leg) bool { return !l.isBound() })
	})
	if c.User == nil {
		return
	}
	opened := c.User.must(sut.Opened)
	if c.name = opened.Communication; c.plan.message != nil && c.b.seat.IsSession() {
		c.UserSends(*c.plan.message)
	}
}

func (c *Call) legs() []*Leg {
	if c.Inward == nil {
		return c.Outward
	}
	return append([]*Leg{c.Inward}, c.Outward...)
}

// Beyond returns a server's legs other than the seat's.
func (c *Call) Beyond() []*Leg {
	return slices.DeleteFunc(slices.Clone(c.legs()), func(l *Leg) bool { return l == c.Near })
}

// UserSends has the user send a message in the session.
func (c *Call) UserSends(m sut.SDS) {
	c.User.Do(sut.Action{Kind: sut.Send, Communication: c.name, Message: m})
}

// UserLeaves has the user release the call.
func (c *Call) UserLeaves() { c.User.Do(sut.Action{Kind: sut.Release, Communication: c.name}) }

// Give sends a message to the role and waits for its 200. A second standalone
// SDS gets a call of its own.
func (c *Call) Give(m sut.SDS) {
	if c.used && !c.b.seat.IsSession() {
		c.Near.HangUp()
		next := c.Again()
		c.Near, c.Inward, c.Outward, c.name = next.Near, next.Inward, next.Outward, next.name
	}
	c.used = true
	sent := c.Near.Send(m)
	c.b.require("200 to a message", func() bool { return sent.outcome() == 200 })
}

// Connections returns how many connections the role has opened towards the seat's side.
func (c *Call) Connections() int { return read(c.b, c.Near.t.accepted) }

// Invited waits for the role's INVITE to be accepted, and returns that leg.
func (c *Call) Invited() *Leg {
	c.b.require("an INVITE from the role", func() bool { return len(c.invited) > 0 })
	return read(c.b, func() *Leg { return c.invited[0] })
}

// Offered reports whether the role has sent an INVITE so far.
func (c *Call) Offered() bool { return read(c.b, func() bool { return len(c.invited) > 0 }) }

// InvitedLater waits for the role to offer a stored file again, and returns that leg.
func (c *Call) InvitedLater() *Leg {
	if !c.b.await(func() bool { return len(c.invited) > 0 }) {
		c.b.SkipLegal("the function did not offer the stored file again " + c.b.inTime() + ", and it has no deadline")
	}
	return c.Invited()
}

// TakeLater takes a stored file if it is offered in time, so that no later scenario is.
func (c *Call) TakeLater() {
	if c.b.await(func() bool { return len(c.invited) > 0 }) {
		c.Invited().next()
	}
}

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
	watched, ok := c.role.(sut.Watched)
	return !ok || watched.Automated()
}
