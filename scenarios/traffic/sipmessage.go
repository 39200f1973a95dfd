package traffic

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
)

// tell sends a user's MESSAGE.
func (t *terminal) tell(u *user, r sipua.Request) error {
	ctx, cancel := context.WithTimeoutCause(t.ctx, t.timeout, errTimeout)
	defer cancel()
	ua, to, r := t.request(u, r)
	if err := ua.Message(ctx, to, r); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}

// maxTemplates bounds the templates that a terminal keeps. Each takes about 3 kB.
const maxTemplates = 20_000

// templateKey names the SIP MESSAGEs that are alike: those of one sender in a cell, by one user agent.
type templateKey struct {
	cell   *cell
	sender int
	direct bool
}

// templateFor returns the template for a message. Beyond maxTemplates it is used only once.
func (t *terminal) templateFor(m *message) *sipua.MessageTemplate {
	key := templateKey{m.cell, m.sender, t.sendsDirectly()}
	t.mu.RLock()
	template := t.templates[key]
	t.mu.RUnlock()
	if template != nil {
		return template
	}
	ua, to, r := t.request(m.from(), sipua.Request{Info: infoOf(m.flow, m.cell, m.sender)})
	template = ua.NewMessageTemplate(t.ctx, to, r, t.timeout)
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.templates) < maxTemplates {
		t.templates[key] = template
	}
	return template
}

// sendByMessage sends a standalone SDS in a SIP MESSAGE. It does not wait for the response, and has endCall follow that.
func (t *terminal) sendByMessage(m *message) {
	bodies, err := t.bodiesByMessage(m)
	if err != nil {
		t.ledger.unsent(m, "not sent: "+err.Error())
		t.endCall(m)
		return
	}
	inTime := t.ledger.sending(m, 1, len(bodies.Signalling)+len(bodies.Payload))
	if !inTime {
		t.endCall(m)
		return
	}
	t.templateFor(m).Send(bodies, func(o sipua.Outcome) {
		t.onMessageOutcome(m, o.Err, o.At)
		t.endCall(m)
	})
}

func (t *terminal) bodiesByMessage(m *message) (b sipua.Bodies, err error) {
	p, recipient := t.newParty(m.from(), m.flow.kind, m.cell.group), ""
	if p.group == "" {
		recipient = m.cell.members[1-m.sender].id
	}
	key, keyMgmt, err := t.plan.security.OfferKey(p.user.id, p.group, recipient)
	if err != nil {
		return b, err
	}
	p.keys.media, b.MIKEY = key, protect.MIKEYOf(keyMgmt)
	b.Signalling, b.Payload, err = p.bodies(m)
	return b, err
}

func (t *terminal) onMessageOutcome(m *message, err error, at time.Time) {
	refusal, isRefusal := errors.AsType[*sipua.Refusal](err)
	switch {
	case err == nil:
		t.ledger.answered(m.n, msrp.StatusOK, at)
	case isRefusal:
		t.ledger.declined(m.n, "refused with "+causeOf(refusal))
	case errors.Is(err, context.DeadlineExceeded) && at.Sub(t.epoch) >= m.due+t.timeout: // the ledger times a message out itself
	case t.ctx.Err() == nil:
		t.ledger.declined(m.n, "the SIP MESSAGE could not be sent: "+t.causeOf(err))
	}
}

// notifyByMessage sends a notification outside a session.
func (p party) notifyByMessage(d draw) {
	encoded, err := p.notification(d, p.keys.security != nil && p.keys.security.SignallingPlane)
	if err == nil {
		p.t.spawn(func() {
			_ = p.t.tell(p.user, sipua.Request{Info: mcdata.Info{Recipient: d.from().id, CallingGroup: p.group}, Signalling: encoded})
		})
	}
}

func (t *terminal) onMessage(r sipua.Request) error {
	u := t.addressee(r)
	switch {
	case u == nil:
		return errUnknownUser
	case r.Usage.Family != "":
		return t.tuner.onAnnouncement(u, r.Usage)
	case r.Info.Type.IsStandalone() && r.Payload != nil:
		return t.onSDSByMessage(u, r)
	}
	for _, body := range r.SignallingBodies() {
		if plain, err := protect.Only(t.plan.security.ControlKey(u.id), body); err == nil {
			body = plain
		}
		n, _, err := mcdata.ParseNotification(body)
		if err != nil {
			return errors.Join(&sipua.Refusal{Status: 400}, err)
		}
		n.Sender = cmp.Or(n.Sender, r.Info.CallingUser)
		t.onNotification(u, n)
	}
	return nil
}

func (t *terminal) onSDSByMessage(u *user, r sipua.Request) error {
	if t.stateOf(u).gone.Load() {
		return errUserAway
	}
	p := t.newParty(u, r.Info.Type, r.Info.CallingGroup)
	p.keys.media, _ = t.plan.security.OfferedKey(r.Info.CallingUser, p.group, protect.KeyMgmtOf(r.MIKEY)) // without it the message counts as corrupt
	body, err := p.keys.open(multipart.Build(multipart.Part{Type: mcdata.TypeSignalling, Body: r.Signalling}, multipart.Part{Type: mcdata.TypePayload, Body: r.Payload}))
	if s := body.Signalling; s != nil {
		s.Sender = cmp.Or(s.Sender, r.Info.CallingUser)
	}
	d, isNew := p.onShortData(body, err, "", arrival{at: u, group: p.group, now: time.Now()})
	if isNew && d.flow.request != mcdata.RequestNone {
		r.Success.Then = func() { p.notifyByMessage(d) }
	}
	return nil
}
