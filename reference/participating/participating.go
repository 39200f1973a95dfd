// Package participating is the reference participating MCData function
// (TS 24.582 clauses 6.2, 6.5.3, 7.2, 7.4.3, 12.2 and 13.2).
package participating

import (
	"errors"
	"sync/atomic"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/reference/internal/node"
	"github.com/mcdspec/mcdspec/sut"
)

type function struct {
	node.Node
	// stored counts the files that are kept for later delivery.
	stored atomic.Int32
	// ready is closed once bearers is set.
	bearers []*bearer
	ready   chan struct{}
}

// Start is a sut.Starter.
func Start(setup sut.Setup) (sut.Instance, error) {
	p := &function{ready: make(chan struct{})}
	if err := p.Start(setup, p.onInvite, p.onMessage); err != nil {
		return nil, err
	}
	err := p.startBearers()
	if close(p.ready); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

// onInvite takes one communication on.
func (p *function) onInvite(in *sipua.Invite) {
	<-p.ready
	request, next, err := p.onward(in.Request)
	switch {
	case err != nil:
		in.Reject(err)
	case request.Info.Type == mcdata.IPConnectivity:
		p.RelayTunnel(in, next, request, false)
	default:
		p.carry(in, next, request)
	}
}

// onward returns a request as it goes on, and where to.
func (p *function) onward(request sipua.Request) (_ sipua.Request, next sut.Contact, err error) {
	if request.Focus {
		next, err = p.Route(catalog.Client, request.Info.RequestURI)
		return request, next, err
	}
	request.Info.CallingUser = request.Asserted
	if _, known := p.Provision.Users[request.Asserted]; !known {
		return request, next, node.ErrUnknownUser
	}
	next, err = p.Route(catalog.Controlling, "")
	return request, next, err
}

// carry relays MSRP. The caller is answered once the next hop has answered.
func (p *function) carry(in *sipua.Invite, next sut.Contact, request sipua.Request) {
	r := &relay{joined: make(chan struct{})}
	if request.Focus && request.Info.Type.IsFile() {
		r.lane = node.NewLane()
	}
	inward, outward := p.legs(in, r)
	if inward == nil || !p.join(in, next, request, r, inward, outward) {
		r.leave()
		r.lane.Close()
		return
	}
	p.AfterEither(inward, outward, func() {
		defer r.leave()
		first, second := inward, outward
		if inward.Context().Err() == nil {
			first, second = outward, inward
		}
		first.Release("")
		r.finish(second)
	})
}

// join reports whether both legs have been set up.
func (p *function) join(in *sipua.Invite, next sut.Contact, request sipua.Request, r *relay, inward, outward *node.Leg) bool {
	kind := request.Info.Type
	// The path of a pre-established session cannot have another put behind it.
	terms, stacked := p.Terms(kind), !p.Style.Anchor && !in.Offerless && !inward.IsPreEstablished() && !outward.IsPreEstablished()
	offer := terms
	offer.Active, offer.File, offer.KeyMgmt = false, in.Offer.File, in.Offer.KeyMgmt // a server can always be reached, so it offers actpass
	if stacked {
		offer.Behind = in.Offer.Path
	}
	if p.Style.ConnectLate && !request.Focus && kind.IsOneWay() { // clauses 6.2.1.4.3 and 7.2.4.3
		outward.ConnectLate()
	}
	answer, err := outward.Invite(in.Context(), next, request, offer)
	if err != nil {
		r.leave()
		if inward.Close(); !request.Focus || !kind.IsFile() || !isDeferral(err) || !p.store(in) {
			in.Reject(err)
		}
		return false
	}
	if stacked {
		terms.Behind = answer.Path
	}
	if request.Focus {
		r.awaitTuning(in.Context())
	}
	if inward.Accept(in, terms, false) != nil {
		outward.Release("")
		return false
	}
	return true
}

type handler = func(*node.Leg, *msrp.Frame)

// legs makes both legs of a relay, or rejects the INVITE and makes none.
func (p *function) legs(in *sipua.Invite, r *relay) (inward, outward *node.Leg) {
	defer close(r.joined)
	kind := in.Info.Type
	controlling := func(secure bool) *node.Leg {
		return p.Secured("", kind, r.fromControlling, func(h handler) *node.Leg { return p.NewLeg(secure, h) })
	}
	if user := in.Info.RequestURI; in.Focus {
		r.controlling = controlling(p.AnswersWithTLS(in))
		r.client = p.Secured(user, kind, r.fromClient, func(h handler) *node.Leg { return p.Outward(user, kind, p.Style.TLS, h) })
		p.enlist(r, in.Request)
		return r.controlling, r.client
	}
	if kind.IsStandalone() && !kind.IsGroup() {
		r.gate = node.Gate{Limit: p.Provision.Users[in.Asserted].MaxData1To1, Basis: p.Basis()}
	}
	if r.client = p.Secured(in.Asserted, kind, r.fromClient, func(h handler) *node.Leg { return p.Inward(in, h) }); r.client != nil {
		r.controlling = controlling(!p.Style.NoTLS)
		p.enlist(r, in.Request)
	}
	return r.client, r.controlling
}
