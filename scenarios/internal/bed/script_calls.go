package bed

import (
	"cmp"
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/scenarios/internal/delivery"
	"github.com/mcdspec/mcdspec/scenarios/script"
)

// scriptPlayer plays a script of short data or files, and holds the role to the delivery model after each message.
type scriptPlayer struct {
	*timeline
	// role is the call from which all others are made. It is never set up itself.
	role    *Call
	calls   map[string]*scriptCall
	inOrder []*scriptCall
	// underWay has the messages whose outcome has not been waited for. latest is the last one, for an expect.
	underWay []*scriptMessage
	latest   *scriptMessage
	// owed counts the copies of each content that each party is owed, and forbidden has those that it must not get.
	owed      map[copyKey]int
	forbidden []*scriptMessage
	// givenToUser has the messages that a client has delivered, whose notifications are checked at the end.
	givenToUser []*scriptMessage
	// clientsIDs has the Message IDs that a client has chosen.
	clientsIDs []uuid.UUID
}

// scriptCall is a call of a script.
type scriptCall struct {
	*Call
	// label is its name in the script.
	label string
	// in is the conversation of the message that its offer describes, if it has one.
	in *conversation
	// refusal is the error that the peer of a client is to give, in a call that is not set up yet.
	refusal *script.Refusal
	// parties starts with the caller. It is nil until the call is set up.
	parties []*scriptParty
	// unbound says that the caller is yet to connect, and to bind with its first message.
	unbound bool
	// troubled says that a party has refused a message or stalled. The role may release legs after that.
	troubled bool
	// over says that the role may have ended the call, so that no more is sent in it.
	over bool
	// spoilt says that a raw frame has been sent in it, after which the role owes nothing.
	spoilt bool
}

// scriptParty is the tester on a leg, or the user of a client under test.
type scriptParty struct {
	delivery.Party
	// leg is nil for the user.
	leg *Leg
	// quiet says that the party sends nothing more, and left that it has released its leg.
	quiet, left    bool
	stalled, moved bool
	// hasLeftovers says that chunks of its messages may still be on their way to some party.
	hasLeftovers bool
	// refusal is the error that it is to give the next message, if any.
	refusal *script.Refusal
}

func newScriptPlayer(ctx context.Context, t *timeline) *scriptPlayer {
	p := &scriptPlayer{timeline: t, role: t.b.Start(ctx), calls: map[string]*scriptCall{}, owed: map[copyKey]int{}}
	t.needAutomatedUser(p.role.User)
	t.b.room = 0 // the delivery model knows the limits
	return p
}

func (p *scriptPlayer) take(step script.Step, later []script.Step) {
	switch {
	case step.Call != nil:
		p.call(step.Call, later)
	case step.Send != nil:
		p.repeat(step.Send.Count, func() { p.send(*step.Send) })
	case step.Refuse != nil:
		p.planRefusal(step.Refuse)
	case step.Stall != nil:
		p.stall(step.Stall)
	case step.Resume != nil:
		p.resume(step.Resume)
	case step.Move != nil:
		p.move(step.Move)
	case step.Leave != nil:
		p.leave(step.Leave)
	case step.Raw != nil:
		p.sendRaw(step.Raw)
	default:
		p.expect(step.Expect)
	}
}

// call sets up a call. The offer of a file, and a client's own standalone SDS, need the message that a later step sends.
func (p *scriptPlayer) call(step *script.Call, later []script.Step) {
	p.endCallsInTheWay(step)
	b, c := p.b, &scriptCall{Call: p.role.Next(), label: step.Name}
	p.calls[step.Name], p.inOrder = c, append(p.inOrder, c)
	c.plan.group = step.Group
	b.chooseService(b.position, &c.plan)
	if !p.chooseUsers(c.Call, step) {
		c.over = true
		return
	}
	c.plan.late, c.plan.refusing = c.membersNamed(step.Late), c.membersNamed(step.Refusing)
	i := slices.IndexFunc(later, func(s script.Step) bool { return s.Send != nil && s.Send.Call == step.Name })
	if i >= 0 && p.IsOneWay() {
		m, in := p.content(later[i].Send, c, c.starter())
		c.plan.file, c.in = &m, in
	}
	if i == 0 && step.BindWithContent && c.session == nil && !b.position.Offers {
		sender, _ := script.PartyNumber(later[0].Send.From)
		c.plan.near.byHand = sender == 0
	}
	if !p.userStartsBySending() {
		p.setUp(c)
	}
}

// starter returns the user who starts the call.
func (c *scriptCall) starter() string { return c.Call.parties().Caller }

// chooseUsers gives a call the users of a step, and reports whether the provisioning has any that fit.
func (t *timeline) chooseUsers(c *Call, step *script.Call) bool {
	users, found := t.b.nthUsers(c.plan, step.Users, func(u callUsers) bool {
		switch {
		case c.session == nil || c.User != nil:
			return true
		case t.b.position.Side == catalog.Terminating: // a pre-established session is that of one user
			return u.peer == c.session.User
		}
		return u.subject == c.session.User
	})
	if !found {
		t.impossible("the call %s needs %s, and the provisioning has none", step.Name, c.plan.needs())
	}
	c.users, c.service = users, t.b.service
	return found
}

// endCallsInTheWay releases what a new call cannot be beside: any communication of a pre-established session,
// and a group's session that is over. While a member stays in that, a server may take a new call for a late entry.
func (p *scriptPlayer) endCallsInTheWay(step *script.Call) {
	for _, c := range p.inOrder {
		isGroupSession := !p.IsOneWay() && c.plan.group && step.Group && c.over
		if c.parties == nil || !isGroupSession && !p.HasOneCallAtATime() {
			continue
		}
		p.settle(nil)
		c.over = true
		p.releaseAll(c)
		if c.session != nil && c.User != nil && c.name != "" {
			c.Ended()
			c.name = ""
		}
	}
}

// releaseAll ends each leg of a call that is still there. In a pre-established session two releases must
// not cross, so once the call has begun to end, the role has its time to release the rest.
func (p *scriptPlayer) releaseAll(c *scriptCall) {
	isEnding := c.User != nil && p.userStartsBySending() || slices.ContainsFunc(c.legs(), (*Leg).HasEnded)
	for _, party := range c.parties {
		l := party.leg
		if l == nil || !read(p.b, l.isSetUp) {
			continue
		}
		if isEnding && c.session != nil {
			p.b.allow(l.isReleased)
		}
		if !read(p.b, l.isReleased) {
			party.left, isEnding = true, true
			l.HangUp()
		}
	}
}

// userStartsBySending reports whether a call begins only with its send step.
func (p *scriptPlayer) userStartsBySending() bool { return p.IsOneWay() && p.b.position.Offers }

// membersNamed returns the users for some parties of a script. One member is always left who answers at once.
func (c *scriptCall) membersNamed(parties []string) (users []string) {
	for _, party := range parties {
		if n, _ := script.PartyNumber(party); n > 0 && n <= len(c.users.others) && len(users) < len(c.users.others)-1 {
			users = append(users, c.users.others[n-1])
		}
	}
	return users
}

func (p *scriptPlayer) setUp(c *scriptCall) {
	b := p.b
	c.Establish()
	c.unbound = c.plan.near.byHand && c.Inward.Active
	switch {
	case c.unbound && b.position.Role == catalog.Controlling: // which owes a message only to those who are connected
		c.letRecipientsConnect()
	case c.plan.near.byHand && !c.unbound:
		c.awaitBound()
	}
	if read(b, c.hasInvited) { // or an INVITE of this call could be taken for one of the next
		b.allow(func() bool {
			return !slices.ContainsFunc(c.expected, func(l *Leg) bool { return !l.invited && l.refusal == nil })
		})
	}
	b.update(func() {
		legs := append([]*Leg{c.Inward}, c.expected...)
		if c.User != nil && !b.position.Offers {
			legs = append(legs, nil)
		}
		for _, l := range legs {
			party := &scriptParty{leg: l}
			if l == nil {
				party.Party = c.userParty()
			} else {
				party.Party, party.quiet, party.refusal = l.party(), !slices.Contains(c.legs(), l), c.refusal
			}
			if !party.quiet {
				b.history.note(delivery.Joined, party.Party)
			}
			c.parties = append(c.parties, party)
		}
	})
}

// party returns who is to act in a step, or nil if the step is to be passed over.
func (p *scriptPlayer) party(call, name string) (*scriptCall, *scriptParty) {
	c := p.calls[call]
	p.excuseThoseReleased(c)
	n, _ := script.PartyNumber(name)
	if !c.over && n < len(c.parties) && !c.parties[n].quiet {
		return c, c.parties[n]
	}
	p.noSuchParty(call, cmp.Or(name, script.Caller))
	return c, nil
}

// excuse has a party owed nothing more. A call that cannot go on without it is over.
func (p *scriptPlayer) excuse(c *scriptCall, party *scriptParty) {
	party.quiet = true
	p.b.update(func() { p.b.history.note(delivery.Excused, party.Party) })
	active := 0
	for _, other := range c.parties {
		if !other.quiet {
			active++
		}
	}
	// TS 24.282 leaves it to the operator whether a session outlasts its initiator.
	c.over = c.over || active < 2 || party == c.parties[0]
}

// excuseThoseReleased excuses each party whose leg the role has ended after an error, as it may. It reports whether there was any.
func (p *scriptPlayer) excuseThoseReleased(c *scriptCall) (found bool) {
	for _, party := range c.parties {
		l := party.leg
		if c.troubled && l != nil && !party.quiet && l.HasEnded() {
			p.excuse(c, party)
			found = true
		}
	}
	return found
}

func (p *scriptPlayer) planRefusal(step *script.Refusal) {
	p.settle(nil)
	p.flush(p.calls[step.Call])
	if c := p.calls[step.Call]; c.parties == nil && !c.over { // the user's message will start the call
		c.plan.near.answer, c.refusal = refusing(step), step
		return
	}
	if _, party := p.party(step.Call, step.By); party != nil && party.leg != nil {
		party.refusal = step
		p.b.update(func() { party.leg.behaviour.answer = refusing(step) })
	}
}

// flush sends an ordinary message after each that was not delivered to all, so that none of its chunks is still under way.
func (p *scriptPlayer) flush(c *scriptCall) {
	for n, party := range c.parties {
		p.excuseThoseReleased(c)
		if party.hasLeftovers && !party.quiet && !c.over {
			p.send(script.Send{Call: c.label, From: script.PartyName(n)})
		}
		party.hasLeftovers = false
	}
}

// refusing returns the answers of a party that refuses one chunk of the next message, and the rest of that message.
func refusing(step *script.Refusal) func(*msrp.Frame) int {
	var id string
	var chunks int
	var refused, ended bool
	return func(f *msrp.Frame) int {
		_, _, notNotification := mcdata.ParseNotification(f.Body)
		if f.Size == 0 || ended || id == "" && notNotification == nil || id != "" && f.MessageID != id {
			return msrp.StatusOK
		}
		id, ended = f.MessageID, f.Flag != msrp.FlagMore
		chunks++
		refused = refused || ended || step.Chunk == "middle" && chunks > 1 || step.Chunk == "first" || step.Chunk == ""
		if refused {
			return step.Status
		}
		return msrp.StatusOK
	}
}

// endsSession reports whether an error says that the session itself is no more (RFC 4975 section 10).
func endsSession(status int) bool {
	const boundElsewhere = 506
	return status == msrp.StatusTimeout || status == msrp.StatusNoSession || status == boundElsewhere
}

func (p *scriptPlayer) stall(step *script.Action) {
	p.settle(nil)
	if c, party := p.party(step.Call, step.By); party != nil && party.leg != nil {
		p.b.update(func() { party.leg.behaviour.answer = holding(Content) })
		party.stalled, party.refusal, c.troubled = true, nil, true
		p.excuse(c, party)
	}
}

func (p *scriptPlayer) resume(step *script.Action) {
	p.settle(nil)
	c := p.calls[step.Call]
	n, _ := script.PartyNumber(step.By)
	if c.over || n >= len(c.parties) || !c.parties[n].stalled {
		p.impossible("the call %s is over, or its %s has not stalled", step.Call, step.By)
		return
	}
	party := c.parties[n]
	party.leg.Answer(msrp.StatusOK)
	party.stalled, party.quiet = false, false
	p.b.update(func() { p.b.history.note(delivery.Joined, party.Party) })
}

func (p *scriptPlayer) move(step *script.Action) {
	p.settle(nil)
	p.flush(p.calls[step.Call])
	_, party := p.party(step.Call, step.By)
	if party == nil || party.leg == nil {
		return
	}
	party.leg.Probe()
	party.moved = party.leg.Move() || party.moved
}

// leave lets the party's own messages stay under way, as the role must still deliver what it accepts of them.
func (p *scriptPlayer) leave(step *script.Action) {
	c, party := p.party(step.Call, step.By)
	if party == nil {
		return
	}
	p.releaseHeldChunks()
	p.settle(party)
	party.left = true
	switch party.leg {
	case nil:
		p.settle(nil) // a user who leaves gives up what has not been sent
		p.userLeaves(c)
	case c.Inward:
		party.leg.HangUp()
	default:
		party.leg.Leave()
	}
	p.settle(nil)
	p.excuse(c, party)
}

func (p *scriptPlayer) userLeaves(c *scriptCall) {
	if p.excuseThoseReleased(c) {
		return
	}
	c.UserLeaves()
	p.b.allow(c.Near.isReleased)
}

// finish sends a last message in each session, behind which no copy of an earlier one can still be on its way.
func (p *scriptPlayer) finish() {
	p.settle(nil)
	p.waitForThoseWhoLeft()
	for _, c := range p.inOrder {
		p.excuseThoseReleased(c)
		if !p.IsOneWay() && !c.over {
			p.send(script.Send{Call: c.label})
		}
	}
	for _, m := range p.forbidden {
		p.failAt(m, p.verifyNotDelivered(m))
	}
	for _, m := range p.givenToUser {
		p.failAt(m, p.verifyNoOtherNotification(m))
	}
	for _, c := range p.inOrder {
		for _, party := range c.parties {
			if party.leg != nil {
				party.leg.Answer(msrp.StatusOK)
			}
		}
	}
}

// waitForThoseWhoLeft gives the role its whole time to learn of a release, if it has sent
// anything on a released leg. Only what it sends after that is a breach (clause 8).
func (p *scriptPlayer) waitForThoseWhoLeft() {
	var reached []*scriptParty
	for _, c := range p.inOrder {
		for _, party := range c.parties {
			if party.left && party.leg != nil && !c.over && read(p.b, func() bool { return party.leg.messagesAfterRelease > 0 }) {
				reached = append(reached, party)
			}
		}
	}
	if len(reached) == 0 {
		return
	}
	p.b.AllowTime()
	for _, party := range reached {
		p.b.update(func() { p.b.history.note(delivery.Gone, party.Party) })
	}
}

// answerLate has a member accept its INVITE only after the others have.
func (c *Call) answerLate() {
	ctx, cancel := context.WithTimeout(c.callee.ua.Context(), c.b.config.Patience/200)
	defer cancel()
	c.b.until(ctx, func() bool { return c.moment() != atSetUp })
}

// unavailable is the refusal of a member who is busy.
var unavailable = &sipua.Refusal{Status: 486}
