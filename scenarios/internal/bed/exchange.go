package bed

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/sut"
)

// Exchange is the role under test with SIP MESSAGEs around it, and no call.
//
//	caller (tester) -- MESSAGE -- role -- MESSAGE... -- callee (tester)
type Exchange struct {
	*surroundings
	users callUsers
	plan  plan
}

// Exchange starts the role of the scenario's position.
func (b *Bed) Exchange(ctx context.Context, options ...Option) *Exchange {
	x := &Exchange{plan: b.plan(ctx, options)}
	x.users = b.chooseUsers(x.plan)
	x.surroundings = b.surround(x.plan, x.users.subject)
	b.update(func() { b.exchange.callee = x.callee })
	return x
}

// FromOutsideTheGroup returns the same exchange with a sender who is no member of its group.
func (x *Exchange) FromOutsideTheGroup() *Exchange {
	for _, other := range x.b.fittingUsers(plan{}) {
		if other.subject != x.users.subject && !slices.Contains(x.users.others, other.subject) {
			outside := *x
			outside.users.subject = other.subject
			return &outside
		}
	}
	x.b.Skip("it needs a user who may transmit and is not in the group, and the provisioning has none")
	return nil
}

// FromAnotherUser returns the same exchange between other users, at a server.
func (x *Exchange) FromAnotherUser() *Exchange {
	users, found := x.b.nthUsers(x.plan, 0, func(c callUsers) bool { return c.subject != x.users.subject })
	if !found {
		x.b.Skip("it needs two users who may transmit, and the provisioning has one")
	}
	other := *x
	other.users = users
	return &other
}

// FromAnotherMember returns the same exchange with a second member of the group as the sender, at a client.
func (x *Exchange) FromAnotherMember() *Exchange {
	other := *x
	other.users.peer = x.users.secondMember()
	return &other
}

// ToUserWhoMayNotTransmit returns the same one-to-one exchange with such a recipient, at a server.
func (x *Exchange) ToUserWhoMayNotTransmit() *Exchange {
	forbidden := x.b.fittingUsers(plan{forbidden: true})
	if forbidden == nil {
		x.b.SkipLegal("every user of the provisioning may transmit")
	}
	other := *x
	other.users.peer = forbidden[0].subject
	return &other
}

// OneToOne returns the same exchange without its group.
func (x *Exchange) OneToOne() *Exchange {
	if x.b.config.Learned.IsGroupsOnly(serviceAt(x.b.config.Declaration, x.b.position, false)) {
		x.b.SkipLegal("the function serves groups only")
	}
	private := *x
	private.plan.group = false
	private.users = x.b.chooseUsers(private.plan)
	return &private
}

// Linger watches a product for a further request, which the delivery model then judges.
func (x *Exchange) Linger() {
	x.b.linger(func() bool { return x.find(func(*ShortMessage) bool { return true }) != nil })
}

// Parties returns who a message is between.
func (x *Exchange) Parties() Parties {
	position := x.b.position
	p := Parties{Type: mcdata.SDSType(false, x.users.group != ""), Caller: x.users.subject, Callee: x.users.peer, Group: x.users.group}
	p.Terminating = position.Side == catalog.Terminating && position.Role != catalog.Controlling
	if p.Terminating && x.User != nil {
		p.Caller, p.Callee = p.Callee, p.Caller
	}
	return p
}

// Recipients returns each one for whom the role is to send a request of its own, or show the message. That may be a group.
func (x *Exchange) Recipients() []string {
	p := x.Parties()
	switch {
	case p.Group == "" || p.Terminating:
		return []string{p.Callee}
	case x.b.position.Role == catalog.Controlling:
		return x.users.others
	}
	return []string{p.Group}
}

// Response is what a MESSAGE of the tester's gets.
type Response struct {
	b *Bed
	// Guarded by b.mu.
	status int
	err    error
}

// Await returns the final status and the code in its Warning. Both are zero values if no response comes.
func (r *Response) Await() (status int, warning string) {
	r.b.await(func() bool { return r.status != 0 || r.err != nil })
	r.b.update(func() {
		status = r.status
		if refusal, is := errors.AsType[*sipua.Refusal](r.err); is {
			warning = refusal.Code()
		}
	})
	return status, warning
}

func (r *Response) String() string {
	return read(r.b, func() string {
		switch {
		case r.err != nil:
			return r.err.Error()
		case r.status != 0:
			return (&sipua.Refusal{Status: r.status}).Error()
		}
		return "no final response " + r.b.inTime()
	})
}

// sendMessage sends the role a MESSAGE, and does not wait.
func (s *surroundings) sendMessage(request sipua.Request) *Response {
	r, ua := &Response{b: s.b}, s.caller.ua
	request.URI, request.Focus, request.Success = s.contact.URI, false, &sipua.Success{}
	ua.Go(func() {
		err := ua.Message(ua.Context(), s.contact.Addr, request)
		s.b.advance(func() {
			r.status, r.err = request.Success.Status, err
			if refusal, is := errors.AsType[*sipua.Refusal](err); is {
				r.status = refusal.Status
			}
		})
	})
	return r
}

// Request returns the MESSAGE in which the role's neighbour would bring it m.
func (x *Exchange) Request(m sut.SDS, edits ...func(*mcdata.Signalling)) sipua.Request {
	b, p := x.b, x.Parties()
	m = b.noteTesterMessage(m)
	body := bodyOf(m, p.Caller)
	for _, edit := range edits {
		edit(body.Signalling)
	}
	parts, err := body.Parts()
	b.must(err)
	request := x.invitation(p)
	key, keyMgmt, err := b.security.OfferKey(p.Caller, p.Group, p.Callee)
	if err != nil {
		b.Skip("the tester cannot send a PCK: " + err.Error())
	}
	sealing := Sealing{Control: x.inwardKey(p.Terminating, p.Caller), Media: key}
	if b.security != nil && b.security.Sign && b.security.KMS != nil {
		sealing.Signer = p.Caller
	}
	b.seal(parts, sealing)
	request.Signalling, request.Payload, request.MIKEY = parts[0].Body, parts[1].Body, protect.MIKEYOf(keyMgmt)
	b.update(func() {
		b.mediaKey = key
		b.exchange.noteSent(p.Caller, x.Recipients(), m)
	})
	return request
}

// inwardKey returns the key of the signalling that the tester sends. sender is the user on whose behalf it does.
func (x *Exchange) inwardKey(terminating bool, sender string) *protect.Key {
	switch b := x.b; {
	case x.User != nil:
		return b.security.ControlKey(x.User.ID)
	case b.collocated, b.position.Role == catalog.Participating && !terminating:
		return b.security.ControlKey(sender)
	}
	return x.b.security.ControlKey("")
}

// ControlKeyFor returns the key under which the role is to send signalling. The scenario is not run without one.
func (x *Exchange) ControlKeyFor(recipient string) *protect.Key {
	b, user := x.b, ""
	switch {
	case x.User != nil:
		user = x.User.ID
	case b.collocated, x.Parties().Terminating:
		user = recipient
	}
	return b.need(b.security.ControlKey(user), "signalling on this hop")
}

// Write sends the role a request, and waits for nothing.
func (x *Exchange) Write(request sipua.Request) *Response { return x.sendMessage(request) }

// Send sends the role a message.
func (x *Exchange) Send(m sut.SDS) *Response { return x.Write(x.Request(m)) }

// Give is Send for a message that the scenario needs to be accepted.
func (x *Exchange) Give(m sut.SDS) *Response { return x.Accepted(x.Send(m)) }

// Accepted ends the scenario unless an ordinary request has been accepted.
func (x *Exchange) Accepted(r *Response) *Response {
	if status, _ := r.Await(); status/100 != 2 {
		x.b.StopAt(Signalling, "the SIP MESSAGE got: "+r.String())
	}
	return r
}

// SendFileRequest sends an FD request with a URL that leads nowhere.
func (x *Exchange) SendFileRequest() (mcdata.FileSignalling, *Response) {
	p := x.Parties()
	p.Type = mcdata.FileType(p.Group != "")
	file := mcdata.FileSignalling{
		Signalling: mcdata.Signalling{Time: time.Now(), Conversation: uuid.New(), Message: uuid.New()},
		URL:        "https://files.mcdata.invalid/" + uuid.NewString(), WantsCompletion: true,
		FileMetadata: `file-selector:name:"map.png" size:4`,
	}
	request := x.invitation(p)
	var err error
	request.Signalling, err = file.Marshal()
	x.b.must(err)
	return file, x.Write(request)
}

// UserSends has the user of the client send a standalone SDS.
func (x *Exchange) UserSends(m sut.SDS) {
	p := x.Parties()
	x.b.update(func() { x.b.exchange.noteSent(p.Caller, x.Recipients(), m) })
	x.User.Starts(p.Type, cmp.Or(p.Group, p.Callee), m)
}

// RefuseNext has the tester refuse the next SDS that the role sends it.
func (x *Exchange) RefuseNext(refusal *sipua.Refusal) {
	x.b.update(func() { x.callee.refusal = refusal })
}

// Notify sends the role one MESSAGE, with a notification about m from each of some recipients. It
// comes as the role's neighbour would send it: a client and a terminating participating function get it for their user.
func (x *Exchange) Notify(m sut.SDS, d mcdata.Disposition, from ...string) *Response {
	return x.Write(x.NotificationRequest(m, d, from...))
}

// NotificationRequest returns the MESSAGE that Notify sends.
func (x *Exchange) NotificationRequest(m sut.SDS, d mcdata.Disposition, from ...string) sipua.Request {
	p, role := x.Parties(), x.b.position.Role
	towardsUser := role == catalog.Client || role == catalog.Participating && !p.Terminating
	request := sipua.Request{Asserted: from[0], Info: mcdata.Info{Recipient: p.Caller, CallingGroup: p.Group}}
	if towardsUser {
		request.Asserted, request.Info.Recipient, request.Info.RequestURI = controllingPSI, "", p.Caller
	}
	if namesUser := towardsUser || role == catalog.Controlling && !x.b.collocated; namesUser && len(from) == 1 {
		request.Info.CallingUser = from[0]
	}
	var bodies [][]byte
	for _, user := range from {
		n := mcdata.Notification{Disposition: d, Time: time.Now(), Conversation: m.Conversation, Message: m.ID, Application: m.Application, Sender: user}
		parts, err := mcdata.Body{Notification: &n}.Parts()
		x.b.must(err)
		x.b.seal(parts, Sealing{Control: x.inwardKey(towardsUser, user)})
		bodies = append(bodies, parts[0].Body)
	}
	request.SetSignallingBodies(bodies)
	x.b.update(func() { x.b.exchange.notified += len(from) })
	return request
}

// FacesClients reports whether a server gets the tester's SDS from a client, and not from another server.
func (x *Exchange) FacesClients() bool {
	return x.b.position.Role == catalog.Participating && !x.Parties().Terminating || x.b.position.Role == catalog.Controlling && x.b.collocated
}

// NeedResponsesToNotifications ends the scenario for a product that has no way to refuse one.
func (x *Exchange) NeedResponsesToNotifications() {
	if x.b.hasSIPOfAdapter(x.b.position.Role) {
		x.b.NeverArises("the exec protocol has no response to a notification")
	}
}

// Members returns the others in the group, or else the one recipient.
func (x *Exchange) Members() []string {
	if p := x.Parties(); p.Group == "" || p.Terminating {
		return []string{p.Callee}
	}
	return x.users.others
}

func bodyOf(m sut.SDS, sender string) mcdata.Body {
	return mcdata.Body{Data: &mcdata.Data{Payloads: m.Payloads}, Signalling: &mcdata.Signalling{
		Time: time.Now(), Conversation: m.Conversation, Message: m.ID, InReplyTo: m.InReplyTo,
		Application: m.Application, ExtendedApp: m.ExtendedApp, Request: m.Request, Sender: sender,
	}}
}

func partsOf(signalling, payload []byte) (parts []multipart.Part) {
	if signalling != nil {
		parts = append(parts, multipart.Part{Type: mcdata.TypeSignalling, Body: signalling})
	}
	if payload != nil {
		parts = append(parts, multipart.Part{Type: mcdata.TypePayload, Body: payload})
	}
	return parts
}
