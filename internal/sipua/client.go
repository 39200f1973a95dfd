package sipua

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// maxAttempts bounds how often one request is sent, as responses ask for changes to it.
const maxAttempts = 6

// initial is a request outside any dialog.
type initial struct {
	method sip.RequestMethod
	// uri is the Request-URI. from defaults to the UA's identity, and to to uri.
	uri, from, to string
	// hop is where it goes, unless a registration or the proxy says otherwise.
	hop netip.AddrPort
	// complete adds what the method needs. It may be nil.
	complete      func(r *sip.Request, over link) error
	onProvisional func(*clientTx, *sip.Response)
}

// finished is a request that has its final response.
type finished struct {
	response *sip.Response
	tx       *clientTx
	// adjacent is as in origin, for the dialog that the response may make.
	adjacent bool
}

// way is how an initial request is sent.
type way struct {
	origin
	route []sip.Uri
	// contact, if set, replaces the Request-URI.
	contact *sip.Uri
	// registered says that the sender has registered by this way.
	registered bool
}

// newRequest starts a request. Its Via is filled in as it is sent.
func newRequest(method sip.RequestMethod, target sip.Uri, route []sip.Uri) *sip.Request {
	r, hops := sip.NewRequest(method, target), sip.MaxForwardsHeader(70)
	r.AppendHeader(&sip.ViaHeader{})
	r.AppendHeader(&hops)
	setRoute(r, target, route)
	return r
}

// initiate sends a request outside any dialog. An error is a *Refusal if there is a response.
func (ua *UA) initiate(ctx context.Context, in initial) (f finished, err error) {
	r, w, err := ua.compose(ctx, in)
	if err != nil {
		return f, err
	}
	f.response, f.tx, err = ua.exchange(ctx, r, w.link, in.onProvisional)
	if err != nil {
		return f, err
	}
	return ua.pursueInitial(ctx, f, w, in.onProvisional)
}

// compose finds the way for a request outside any dialog, and builds all of that request but its Via.
func (ua *UA) compose(ctx context.Context, in initial) (r *sip.Request, w way, err error) {
	in.from = cmp.Or(in.from, ua.config.Identity)
	var parsed [3]sip.Uri
	for i, text := range []string{in.uri, in.from, cmp.Or(in.to, in.uri)} {
		err = parseURI(text, &parsed[i])
		if err != nil {
			return nil, w, err
		}
	}
	w, err = ua.wayFor(ctx, in, parsed[0])
	if err != nil {
		return nil, w, err
	}
	r = newRequest(in.method, *cmp.Or(w.contact, &parsed[0]), w.route)
	r.AppendHeader(&sip.FromHeader{Address: parsed[1], Params: sip.HeaderParams{{K: "tag", V: ua.newTag()}}})
	r.AppendHeader(&sip.ToHeader{Address: parsed[2]})
	r.AppendHeader(new(sip.CallIDHeader(randomText("", callIDLength))))
	r.AppendHeader(&sip.CSeqHeader{SeqNo: 1, MethodName: in.method})
	if w.contact != nil {
		addAddresses(r, "P-Called-Party-ID", parsed[0])
	}
	if w.registered {
		addAddresses(r, "P-Preferred-Identity", parsed[1])
	}
	if w.registered && (in.method == sip.PUBLISH || in.method == sip.OPTIONS) { // some P-CSCFs find the user by it
		r.AppendHeader(contact(w.link, parsed[1], false, everyService))
	}
	if in.complete != nil {
		err = in.complete(r, w.link)
	}
	r.SetBody(r.Body()) // for Content-Length
	return r, w, err
}

// pursueInitial is pursue for a request outside any dialog.
func (ua *UA) pursueInitial(ctx context.Context, first finished, w way, onProvisional func(*clientTx, *sip.Response)) (finished, error) {
	r := first.tx.request
	sequence := r.CSeq().SeqNo
	next := func() uint32 {
		sequence++
		return sequence
	}
	f, err := ua.pursue(ctx, first, next, onProvisional)
	// A MESSAGE is to have no Contact (RFC 3428 section 4), but such a P-CSCF refuses it without one.
	if r.Method == sip.MESSAGE && w.registered && isBareForbidden(f.response) {
		r = r.Clone()
		r.CSeq().SeqNo = next()
		r.AppendHeader(contact(w.link, r.From().Address, false, everyService))
		f, err = ua.insist(ctx, r, w.link, next, nil)
	}
	f.adjacent = w.adjacent || w.registered && f.response != nil && f.response.RecordRoute() != nil
	return f, err
}

// isBareForbidden reports whether a response is a 403 without the Warning that an MCData server would give.
func isBareForbidden(res *sip.Response) bool {
	return res != nil && res.StatusCode == sip.StatusForbidden && header(res, "Warning") == ""
}

// wayFor chooses the flow, the next hop and the route (RFC 3261 section 8.1.2, RFC 3327, RFC 3608).
func (ua *UA) wayFor(ctx context.Context, in initial, target sip.Uri) (w way, err error) {
	ua.mu.Lock()
	sender, called, usersOnly := ua.users[in.from], ua.bindingFor(target), ua.proxyIsPCSCF
	ua.mu.Unlock()
	if called != nil && !called.thirdParty && in.method != sip.REGISTER {
		w.contact, w.route, w.adjacent = &called.contact, called.path, called.origin.adjacent
		w.link, err = ua.follow(ctx, firstHop(called.contact, called.path), called.origin, in.hop)
		return w, err
	}
	from, hop := ua.main, in.hop
	if ua.config.Proxy.IsValid() && (sender != nil || !usersOnly) {
		hop = ua.config.Proxy
		w.route = []sip.Uri{looseRouter("", hop, ua.config.Transport)}
	}
	if sender != nil {
		from = sender.flow
	}
	if sender != nil && in.method != sip.REGISTER {
		var serviceRoute []sip.Uri
		serviceRoute, w.registered, err = sender.serviceRouteAt(ctx, hop)
		if err != nil {
			return w, err
		}
		w.route = append(w.route, serviceRoute...)
	}
	if !hop.IsValid() {
		return w, &Refusal{Status: sip.StatusTemporarilyUnavailable, Warning: in.uri + " is not registered"}
	}
	w.link, err = from.linkTo(ctx, hop, ua.config.Transport)
	if err != nil {
		return w, ua.unreachable(hop.String(), err, "start the product, or fix address, transport or proxy")
	}
	return w, nil
}

// insist sends a request, and again for as long as the response says what to change. next gives each further CSeq.
func (ua *UA) insist(ctx context.Context, r *sip.Request, over link, next func() uint32, onProvisional func(*clientTx, *sip.Response)) (f finished, err error) {
	f.response, f.tx, err = ua.exchange(ctx, r, over, onProvisional)
	if err != nil {
		return f, err
	}
	return ua.pursue(ctx, f, next, onProvisional)
}

// pursue is the rest of insist, once the first attempt has its final response.
func (ua *UA) pursue(ctx context.Context, f finished, next func() uint32, onProvisional func(*clientTx, *sip.Response)) (_ finished, err error) {
	var challenges answeredChallenges
	for attempt := 1; err == nil && !f.response.IsSuccess(); attempt++ {
		refusal, r, over := refusalOf(f.response), f.tx.request.Clone(), f.tx.over
		changed := amend(r, f.response)
		if !changed {
			changed, err = challenges.take(f.response, ua.accountOf(r.From().Address))
		}
		if err != nil {
			return f, fmt.Errorf("%w: %w", refusal, err)
		}
		if !changed || attempt == maxAttempts || ctx.Err() != nil {
			return f, refusal
		}
		r.CSeq().SeqNo = next()
		challenges.sign(r)
		if !over.open() {
			over, err = over.flow().linkTo(ctx, over.remote(), over.transport())
		}
		if err != nil {
			return f, fmt.Errorf("%w: %w", refusal, err)
		}
		f.response, f.tx, err = ua.exchange(ctx, r, over, onProvisional)
	}
	return f, err
}

// amend changes a request as a refusal asks, and reports whether there was something to change.
func amend(r *sip.Request, res *sip.Response) bool {
	switch res.StatusCode {
	case statusSessionTooShort:
		least := parseSeconds(header(res, "Min-SE"))
		if least <= parseSeconds(header(r, "Min-SE")) {
			return false
		}
		set(r, "Min-SE", seconds(least))
		set(r, "Session-Expires", seconds(least))
	case statusIntervalTooBrief:
		least, asked := parseSeconds(header(res, "Min-Expires")), parseSeconds(header(r, "Expires"))
		if least <= asked || asked == 0 {
			return false
		}
		set(r, "Expires", seconds(least))
	case statusExtensionNeeded:
		return requireExtensions(r, res)
	default:
		return false
	}
	return true
}

// requireExtensions has an INVITE use reliable provisional responses or preconditions, as a 421 demands.
func requireExtensions(r *sip.Request, res *sip.Response) (changed bool) {
	offer, offered := multipart.Find(Parts(r), sdp.Type)
	for _, option := range values(res, "Require") {
		option = strings.ToLower(option)
		if !offered || lists(r, "Require", option) || !lists(r, "Supported", option) {
			continue
		}
		add(r, "Require", option)
		if option == "precondition" {
			r.SetBody(bytes.Replace(r.Body(), offer, []byte(sdp.Preconditions{}.AddTo(string(offer))), 1))
		}
		changed = true
	}
	return changed
}
