package sipua

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"html"
	"maps"
	"net/netip"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
)

const (
	commonService = "urn:urn-7:3gpp-service.ims.icsi.mcdata"
	// forever is the Expires of a PUBLISH in TS 24.282.
	forever = 4294967295 * time.Second
	// registrationTime is the Expires that a REGISTER asks for.
	registrationTime = time.Hour
	// retryWait is the pause before a refresh that has failed is tried again.
	retryWait = 2 * time.Second

	settingsEvent, settingsType = "poc-settings", "application/poc-settings+xml"
	presenceEvent, presenceType = "presence", "application/pidf+xml"
)

// Steps is which of the steps before any communication are taken.
type Steps struct{ Register, Authorise, Affiliate bool }

// user is an account that enrols from this UA.
type user struct {
	ua      *UA
	account Account
	flow    *flow
	// turn is held while a REGISTER is under way. It guards callID and sequence, which all of them share.
	turn     chan struct{}
	callID   string
	sequence uint32

	// Guarded by ua.mu. registeredBy is nil while the user is not registered.
	registeredBy link
	serviceRoute []sip.Uri
	// registrations counts the REGISTERs that were accepted.
	registrations int
	// published has the latest publication of each event package.
	published map[string]ownPublication
	// refresh enrols again, and unwatch stops the watch on the connection.
	refresh *time.Timer
	unwatch func() bool
}

type ownPublication struct {
	etag    string
	expires time.Time
}

// userFor returns the state of an account. One that is to register may get a flow of its own.
func (ua *UA) userFor(a Account, registers bool) (*user, error) {
	ua.mu.Lock()
	u := ua.users[a.Public]
	ua.mu.Unlock()
	if u != nil {
		return u, nil
	}
	u = &user{ua: ua, account: a, flow: ua.main, turn: make(chan struct{}, 1), callID: rand.Text(), published: map[string]ownPublication{}}
	if registers && ua.config.FlowPerUser {
		var err error
		u.flow, err = ua.listen(0, a.Public)
		if err != nil {
			return nil, fmt.Errorf("a port for %s: %w", a.Public, err)
		}
	}
	ua.mu.Lock()
	other, err := ua.users[a.Public], ua.ctx.Err()
	if other == nil && err == nil {
		ua.users[a.Public], ua.flows[u.flow.addr] = u, u.flow
	}
	ua.mu.Unlock()
	switch {
	case u.flow == ua.main:
	case other == nil && err == nil:
		u.flow.serve()
	default:
		u.flow.close()
	}
	return cmp.Or(other, u), err
}

// Enrol takes the steps for an account, and returns how long they hold. Called again, it refreshes them.
func (ua *UA) Enrol(ctx context.Context, to netip.AddrPort, psi string, a Account, steps Steps) (valid time.Duration, err error) {
	u, err := ua.userFor(a, steps.Register)
	valid = registrationTime
	if err == nil && steps.Register {
		valid, err = ua.Register(ctx, to, a, false)
	}
	valid = min(valid, registrationTime)
	publish := func(event string, info mcdata.Info, documents ...multipart.Part) {
		var granted time.Duration
		granted, err = u.publish(ctx, initial{uri: psi, hop: to}, event, append(info.Parts(), documents...))
		valid = min(valid, granted)
	}
	if err == nil && steps.Authorise {
		documents := []multipart.Part{{Type: settingsType, Body: settingsDocument(a)}}
		if a.MIKEY != nil {
			documents = append(documents, multipart.Part{Type: protect.TypeMIKEY, Body: a.MIKEY})
		}
		publish(settingsEvent, mcdata.Info{AccessToken: a.Token, ClientID: a.ClientID}, documents...)
	}
	if err == nil && steps.Affiliate && len(a.Groups) > 0 {
		publish(presenceEvent, mcdata.Info{RequestURI: a.ID}, multipart.Part{Type: presenceType, Body: affiliationDocument(a)})
	}
	if err != nil {
		return 0, err
	}
	return valid, nil
}

// StayEnrolled is Enrol, after which the UA refreshes the steps by itself: half-way through their time,
// and when the connection of the registration ends. It starts afresh, as towards a server that has restarted.
func (ua *UA) StayEnrolled(ctx context.Context, to netip.AddrPort, psi string, a Account, steps Steps) error {
	u, err := ua.userFor(a, steps.Register)
	if err != nil {
		return err
	}
	ua.mu.Lock()
	u.stopRefreshing()
	clear(u.published)
	ua.mu.Unlock()
	enrol := func(ctx context.Context) (time.Duration, error) { return ua.Enrol(ctx, to, psi, a, steps) }
	valid, err := enrol(ctx)
	if err == nil {
		u.refreshAfter(valid/2, enrol, nil)
	}
	return err
}

// refreshAfter plans the next refresh, unless the previous one is no longer the current one.
func (u *user) refreshAfter(wait time.Duration, enrol func(context.Context) (time.Duration, error), previous *time.Timer) {
	ua := u.ua
	ua.mu.Lock()
	defer ua.mu.Unlock()
	if u.refresh != previous || ua.ctx.Err() != nil {
		return
	}
	u.stopRefreshing()
	var timer *time.Timer
	isCurrent := func() bool {
		ua.mu.Lock()
		defer ua.mu.Unlock()
		return u.refresh == timer
	}
	timer = time.AfterFunc(wait, func() {
		ua.Go(func() {
			if ua.config.BeforeRefresh != nil {
				ua.config.BeforeRefresh(ua.ctx)
			}
			if !isCurrent() {
				return
			}
			valid, err := enrol(ua.ctx)
			if !isCurrent() { // the user has left meanwhile, or has enrolled anew
				return
			}
			if ua.config.OnRefresh != nil {
				ua.config.OnRefresh(err)
			}
			if err != nil {
				ua.report(Problem{What: "could not refresh the registration or publications of " + u.account.Public, Reason: err.Error()}, nil)
				valid = 2 * retryWait
			}
			u.refreshAfter(valid/2, enrol, timer)
		})
	})
	u.refresh = timer
	if s, isStream := u.registeredBy.(*stream); isStream && wait > retryWait {
		u.unwatch = context.AfterFunc(s.ended, func() { u.refreshAfter(retryWait, enrol, timer) })
	}
}

// stopRefreshing needs ua.mu.
func (u *user) stopRefreshing() {
	if u.refresh != nil {
		u.refresh.Stop()
	}
	if u.unwatch != nil {
		u.unwatch()
	}
	u.refresh, u.unwatch = nil, nil
}

// Leave undoes StayEnrolled: it removes the publications (RFC 3903 section 4.5), and then the registration.
func (ua *UA) Leave(ctx context.Context, to netip.AddrPort, psi string, a Account, steps Steps) error {
	u, err := ua.userFor(a, steps.Register)
	if err != nil {
		return err
	}
	ua.mu.Lock()
	u.stopRefreshing()
	published := maps.Clone(u.published)
	clear(u.published)
	ua.mu.Unlock()
	for _, event := range []string{presenceEvent, settingsEvent} {
		etag := published[event].etag
		if etag == "" {
			continue
		}
		// A server that refuses this no longer has the publication.
		_, _ = ua.initiate(ctx, initial{method: sip.PUBLISH, uri: psi, from: a.Public, hop: to, complete: func(r *sip.Request, _ link) error {
			add(r, "Event", event)
			add(r, "Expires", "0")
			add(r, "SIP-If-Match", etag)
			assert(r, commonService, a.Public)
			return nil
		}})
	}
	if steps.Register {
		_, err = u.register(ctx, to, 0)
	}
	return err
}

// Register binds an account to the UA's address for a time, which it returns as
// granted. With leave set it removes the binding.
func (ua *UA) Register(ctx context.Context, to netip.AddrPort, a Account, leave bool) (time.Duration, error) {
	u, err := ua.userFor(a, true)
	if err != nil {
		return 0, err
	}
	asked := registrationTime
	if leave {
		asked = 0
		ua.mu.Lock()
		u.stopRefreshing()
		ua.mu.Unlock()
	}
	return u.register(ctx, to, asked)
}

func (u *user) register(ctx context.Context, to netip.AddrPort, asked time.Duration) (time.Duration, error) {
	select {
	case u.turn <- struct{}{}:
		defer func() { <-u.turn }()
	case <-ctx.Done():
		return 0, fmt.Errorf("REGISTER of %s: %w", u.account.Public, context.Cause(ctx))
	}
	a := u.account
	var public sip.Uri
	_ = sip.ParseUri(a.Public, &public) // initiate says what is wrong with it
	domain := sip.Uri{Scheme: public.Scheme, Host: public.Host, Port: public.Port}
	f, err := u.ua.initiate(ctx, initial{method: sip.REGISTER, uri: domain.String(), from: a.Public, to: a.Public, hop: to, complete: func(r *sip.Request, over link) error {
		*r.CallID(), r.CSeq().SeqNo = sip.CallIDHeader(u.callID), u.sequence+1 // RFC 3261 section 10.2
		r.AppendHeader(contact(over, public, false, everyService))
		add(r, "Expires", seconds(asked))
		add(r, "Supported", "path")
		if a.AKA != nil { // by which the network learns the private identity (TS 24.229 clause 5.1.1.2.2)
			add(r, "Authorization", fmt.Sprintf(`Digest username=%q, realm=%q, uri=%q, nonce="", response=""`, a.Username, public.Host, domain.String()))
		}
		return nil
	}})
	if f.tx != nil {
		u.sequence = f.tx.request.CSeq().SeqNo
	}
	if err != nil {
		return 0, fmt.Errorf("REGISTER of %s: %w", a.Public, err)
	}
	u.ua.mu.Lock()
	defer u.ua.mu.Unlock()
	if u.registeredBy != f.tx.over { // the server may have restarted
		clear(u.published)
	}
	u.registrations++
	u.registeredBy, u.serviceRoute = f.tx.over, addresses(f.response, "Service-Route")
	if len(u.serviceRoute) > 0 && header(f.response, "Path") != "" {
		u.ua.proxyIsPCSCF = true
	}
	if asked == 0 {
		u.registeredBy, u.serviceRoute = nil, nil
	}
	return grantedTime(f), nil
}

// grantedTime finds our own binding among those that the 200 to a REGISTER lists.
func grantedTime(f finished) time.Duration {
	own := addresses(f.tx.request, "Contact")[0]
	var ours, shortest time.Duration
	for _, h := range f.response.Headers() {
		listed, isContact := h.(*sip.ContactHeader)
		if !isContact {
			continue
		}
		text, _ := parameter(listed.Params, "expires")
		expires := parseSeconds(text)
		if sameURI(listed.Address, own) {
			ours = expires
		}
		if expires > 0 && (shortest == 0 || expires < shortest) { // ours may be there, rewritten by a proxy
			shortest = expires
		}
	}
	return cmp.Or(ours, parseSeconds(header(f.response, "Expires")), shortest, parseSeconds(header(f.tx.request, "Expires")))
}

// serviceRouteAt returns the route for a request that goes to a hop, and whether the user has registered there.
// After the connection of the registration has ended it registers again, as a P-CSCF would not know the new one.
func (u *user) serviceRouteAt(ctx context.Context, hop netip.AddrPort) (route []sip.Uri, registered bool, err error) {
	u.ua.mu.Lock()
	by := u.registeredBy
	u.ua.mu.Unlock()
	if by == nil || by.remote() != hop {
		return nil, false, nil
	}
	if !by.open() {
		_, err = u.register(ctx, hop, registrationTime)
	}
	u.ua.mu.Lock()
	defer u.ua.mu.Unlock()
	return u.serviceRoute, true, err
}

// publish refreshes a publication by its entity tag. If there is none, or the server no longer
// knows it, it publishes the bodies (RFC 3903 section 4). It returns how long that holds.
func (u *user) publish(ctx context.Context, in initial, event string, bodies []multipart.Part) (time.Duration, error) {
	u.ua.mu.Lock()
	etag, left := u.published[event].etag, time.Until(u.published[event].expires)
	u.ua.mu.Unlock()
	if left > registrationTime {
		return left, nil
	}
	in.method, in.from = sip.PUBLISH, u.account.Public
	in.complete = func(r *sip.Request, _ link) error {
		add(r, "Event", event)
		add(r, "Expires", seconds(forever))
		assert(r, commonService, u.account.Public)
		if etag != "" {
			add(r, "SIP-If-Match", etag)
		} else {
			setBody(r, bodies...)
		}
		return nil
	}
	f, err := u.ua.initiate(ctx, in)
	if err != nil && f.response != nil && etag != "" {
		etag = ""
		f, err = u.ua.initiate(ctx, in)
	}
	if err != nil {
		return 0, fmt.Errorf("PUBLISH (%s) of %s: %w", event, u.account.Public, err)
	}
	granted := cmp.Or(parseSeconds(header(f.response, "Expires")), registrationTime)
	u.ua.mu.Lock()
	defer u.ua.mu.Unlock()
	u.published[event] = ownPublication{header(f.response, "SIP-ETag"), time.Now().Add(min(granted, 2*registrationTime))} // in case the server forgets
	return granted, nil
}

func settingsDocument(a Account) []byte {
	return []byte(`<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="` + html.EscapeString(a.ClientID) + `"/></poc-settings>`)
}

const presenceStart = `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcdataPresInfo:1.0" entity="%s"><tuple id="%s"><status>`

func affiliationDocument(a Account) []byte {
	var b strings.Builder
	fmt.Fprintf(&b, presenceStart, html.EscapeString(a.ID), html.EscapeString(a.ClientID))
	for _, group := range a.Groups {
		fmt.Fprintf(&b, `<m:affiliation group="%s"/>`, html.EscapeString(group))
	}
	b.WriteString("</status></tuple></presence>")
	return []byte(b.String())
}
