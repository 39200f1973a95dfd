package sipua

import (
	"cmp"
	"fmt"
	"html"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
)

const (
	registrationEvent = "reg"
	documentsEvent    = "xcap-diff"
	xmlDeclaration    = `<?xml version="1.0" encoding="UTF-8"?>` + "\n"
)

var eventPackages = []string{registrationEvent, presenceEvent, settingsEvent, documentsEvent}

// subscription is a terminal's to some state of a user (RFC 6665). ua.mu guards what changes.
type subscription struct {
	*Dialog
	about *subscriber
	// event is the package, and field the whole Event header field, whose id a NOTIFY repeats.
	event, field string

	expires time.Time
	version int
	// due says that a NOTIFY is to be sent, and sending that a goroutine will see to it.
	due, sending bool
}

func (ua *UA) serveSubscribe(tx *serverTx) {
	r, sender := tx.request, ua.sender(tx)
	event := token(header(r, "Event"))
	if !slices.Contains(eventPackages, event) {
		tx.refuse(statusBadEvent, "the event package '"+event+"' is not served here", "", sip.NewHeader("Allow-Events", strings.Join(eventPackages, ", ")))
		return
	}
	about := ua.knownSubscriber(tx, sender, sender)
	if about == nil {
		return
	}
	info, _ := mcdata.ParseInfo(Parts(r))
	watched := cmp.Or(ua.publicIdentity(r.Recipient), ua.publicOfID(info.RequestURI), sender)
	if watched != sender && event != presenceEvent {
		tx.refuse(sip.StatusForbidden, "a user may subscribe to this state only for their own identities", "")
		return
	}
	s := &subscription{Dialog: dialogOf(tx), event: event, field: header(r, "Event")}
	s.subscription, s.service = s, everyService
	ua.open(s.Dialog, tx.key.callID)
	ua.mu.Lock()
	s.about = ua.subscriberOf(watched)
	if len(s.about.subscriptions) >= maxPerUser {
		s.about.subscriptions[0].expires = time.Time{}
		s.about.subscriptions[0].notifyLocked()
		s.about.subscriptions = s.about.subscriptions[1:]
	}
	ua.mu.Unlock()
	s.renew(tx)
}

// publicOfID returns the public identity that goes with an MCData ID, or "".
func (ua *UA) publicOfID(id string) string {
	for public, a := range ua.config.Accounts {
		if a.ID == id && id != "" {
			return public
		}
	}
	return ""
}

// renew accepts a SUBSCRIBE, the first or a later one, and then notifies.
func (s *subscription) renew(tx *serverTx) {
	expires := requestedTime(tx.request)
	tx.accept(s.contact(), sip.NewHeader("Expires", seconds(expires)))
	s.ua.mu.Lock()
	defer s.ua.mu.Unlock()
	if s.ctx.Err() != nil {
		return
	}
	if !slices.Contains(s.about.subscriptions, s) {
		s.about.subscriptions = append(s.about.subscriptions, s)
	}
	s.stopTimer()
	s.expires = time.Now().Add(expires)
	if expires > 0 {
		s.timer = time.AfterFunc(expires, func() {
			s.ua.mu.Lock()
			defer s.ua.mu.Unlock()
			s.notifyLocked()
		})
	}
	s.notifyLocked()
}

// notifyLocked tells all who subscribe to an event. The caller holds ua.mu.
func (s *subscriber) notifyLocked(event string) {
	for _, subscription := range s.subscriptions {
		if subscription.event == event {
			subscription.notifyLocked()
		}
	}
}

func (s *subscription) notifyLocked() {
	s.due = true
	if !s.sending && s.ctx.Err() == nil { // so the UA is not closed
		s.sending = true
		s.ua.Go(s.sendNotifications)
	}
}

// sendNotifications sends one at a time, each with the state as it is then.
func (s *subscription) sendNotifications() {
	for {
		s.ua.mu.Lock()
		if !s.due {
			s.sending = false
			s.ua.mu.Unlock()
			return
		}
		s.due = false
		left := time.Until(s.expires)
		contentType, document := s.state()
		s.ua.mu.Unlock()
		state := "active;expires=" + seconds(max(left.Round(time.Second), time.Second))
		if left <= 0 {
			state = "terminated;reason=timeout"
		}
		err := s.notify(s.field, state, contentType, document)
		if err != nil || left <= 0 { // RFC 6665 section 4.2.2
			s.end(ErrReleased)
			s.ua.mu.Lock()
			defer s.ua.mu.Unlock()
			s.about.subscriptions = slices.DeleteFunc(s.about.subscriptions, func(other *subscription) bool { return other == s })
			return
		}
	}
}

func (d *Dialog) notify(event, state, contentType, body string) error {
	r := d.request(sip.NOTIFY)
	r.AppendHeader(d.contact())
	add(r, "Event", event)
	add(r, "Subscription-State", state)
	add(r, "Content-Type", contentType)
	r.SetBody([]byte(body))
	_, err := d.send(d.ctx, r)
	return err
}

// state returns the body of a NOTIFY. The caller holds ua.mu.
func (s *subscription) state() (contentType, document string) {
	switch s.event {
	case registrationEvent:
		s.version++
		return "application/reginfo+xml", s.about.registrationState(s.version - 1)
	case presenceEvent:
		return presenceType, s.about.affiliationState()
	case settingsEvent:
		if published := s.about.latestDocument(settingsEvent); published != nil {
			return settingsType, string(published)
		}
		return settingsType, xmlDeclaration + `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"/>`
	}
	// No document is served here, so none has changed (RFC 5874).
	return "application/xcap-diff+xml", xmlDeclaration + `<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="http://xcap.invalid/"/>`
}

// registrationState is the document of RFC 3680 section 5, with every identity of the user.
func (s *subscriber) registrationState(version int) string {
	var b strings.Builder
	fmt.Fprintf(&b, xmlDeclaration+`<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="%d" state="full">`, version)
	state := "active"
	switch {
	case len(s.bindings) > 0:
	case len(s.removed) > 0:
		state = "terminated"
	default:
		state = "init"
	}
	for i, identity := range s.identities() {
		fmt.Fprintf(&b, `<registration aor="%s" id="r%d" state="%s">`, html.EscapeString(identity), i, state)
		list := func(bound *binding, state, event string, left time.Duration) {
			fmt.Fprintf(&b, `<contact id="%s-%d" state="%s" event="%s" expires="%s"><uri>%s</uri></contact>`,
				bound.id, i, state, event, seconds(left.Round(time.Second)), html.EscapeString(bound.contact.String()))
		}
		for _, bound := range s.bindings {
			list(bound, "active", "registered", max(0, time.Until(bound.expires)))
		}
		for _, bound := range s.removed {
			event := "unregistered"
			if time.Until(bound.expires) <= 0 {
				event = "expired"
			}
			list(bound, "terminated", event, 0)
		}
		b.WriteString("</registration>")
	}
	return b.String() + "</reginfo>"
}

// affiliationState lists the groups that the user has asked for and is a member of. Until the user
// publishes, that is all of them, as the roles take every member as affiliated.
func (s *subscriber) affiliationState() string {
	asked := cmp.Or(s.affiliation, &affiliation{})
	var b strings.Builder
	fmt.Fprintf(&b, xmlDeclaration+presenceStart, html.EscapeString(s.account.ID), html.EscapeString(cmp.Or(asked.client, s.account.ClientID, "client")))
	basic := "closed"
	if len(s.bindings) > 0 {
		basic = "open"
	}
	b.WriteString("<basic>" + basic + "</basic>")
	for _, group := range s.account.Groups {
		if s.affiliation == nil || slices.Contains(asked.groups, IdentityKey(group)) {
			fmt.Fprintf(&b, `<m:affiliation group="%s" status="affiliated"/>`, html.EscapeString(group))
		}
	}
	b.WriteString("</status></tuple>")
	if asked.request != "" {
		b.WriteString("<m:p-id>" + html.EscapeString(asked.request) + "</m:p-id>")
	}
	return b.String() + "</presence>"
}
