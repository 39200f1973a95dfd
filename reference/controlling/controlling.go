// Package controlling is the reference controlling MCData function (TS 24.582
// clauses 6.3, 7.3 and 13.3). Where it is also a user's participating function, it does that
// work too (clause 5.1.1).
package controlling

import (
	"context"
	"maps"
	"slices"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/reference/internal/node"
	"github.com/mcdspec/mcdspec/sut"
)

type function struct {
	node.Node
	aggregation aggregation
}

// Start is a sut.Starter.
func Start(setup sut.Setup) (sut.Instance, error) {
	c := &function{}
	if err := c.Start(setup, c.onInvite, c.onMessage); err != nil {
		return nil, err
	}
	return c, nil
}

// nextRole returns the role that a request for a user goes to.
func (c *function) nextRole() catalog.Role {
	if c.Collocated {
		return catalog.Client
	}
	return catalog.Participating
}

// caller trusts a participating function to name the user, but not a client.
func (c *function) caller(request sipua.Request) string {
	if request.Info.CallingUser == "" || c.Collocated {
		return request.Asserted
	}
	return request.Info.CallingUser
}

// admit returns whom a request is for, and the limit on the caller's messages.
func (c *function) admit(info mcdata.Info, caller string) (recipients []string, limit int, err error) {
	if !info.Type.IsGroup() {
		if info.Recipient == "" {
			return nil, 0, &sipua.Refusal{Status: 403, Warning: "204 the request has no single target"}
		}
		if c.Style.GroupsOnly && info.Type != mcdata.IPConnectivity {
			return nil, 0, &sipua.Refusal{Status: 403, Warning: "the function serves groups only"}
		}
		limit = c.Provision.MaxDataSizeSDS
		if c.Collocated {
			limit = sut.Tightest(limit, c.Provision.Users[caller].MaxData1To1)
		}
		return []string{info.Recipient}, limit, nil
	}
	group, known := c.Provision.Groups[info.RequestURI]
	member, belongs := group.Members[caller]
	switch {
	case !known:
		return nil, 0, &sipua.Refusal{Status: 404, Warning: "163 there is no such group"}
	case !belongs:
		return nil, 0, &sipua.Refusal{Status: 403, Warning: "116 the user is not in the group"}
	case len(group.Members) == 1:
		return nil, 0, &sipua.Refusal{Status: 403, Warning: "198 nobody else is affiliated"}
	}
	recipients = slices.DeleteFunc(slices.Sorted(maps.Keys(group.Members)), func(id string) bool { return id == caller })
	return recipients, sut.Tightest(group.MaxSDS, member.MaxSingleRequest), nil
}

// onInvite invites every recipient at once, and answers the caller as soon as
// one accepts. What the caller then sends waits in the queues of the slower ones.
func (c *function) onInvite(in *sipua.Invite) {
	caller := c.caller(in.Request)
	recipients, limit, err := c.admit(in.Info, caller)
	if err != nil {
		in.Reject(err)
		return
	}
	if in.Info.Type == mcdata.IPConnectivity {
		c.tunnel(in, caller, recipients[0])
		return
	}
	if c.Style.StoreAndForward && in.Info.Type.IsOneWay() {
		c.store(in, caller, recipients, limit)
		return
	}
	call := newCall(c.Context(), in.Info.Type)
	call.passesReports = c.Style.PassReports && !in.Info.Type.IsGroup()
	origin := call.add(c.secured(caller, in.Info.Type, func(h handler) *node.Leg { return c.Inward(in, h) }))
	if origin.Leg == nil {
		call.close()
		return
	}
	if in.Info.Type.IsStandalone() { // in a session the client checks sizes (clause 6.1.2.4)
		origin.gate = node.Gate{Limit: limit, Basis: c.Basis()}
	}
	for _, user := range recipients {
		call.add(c.secured(user, in.Info.Type, func(h handler) *node.Leg { return c.Outward(user, in.Info.Type, !c.Style.NoTLS, h) }))
	}
	close(call.fixed)
	outcomes := make(chan error, len(recipients))
	for i, user := range recipients {
		m, request := call.members[i+1], in.Request // accepting the INVITE changes that
		m.inviting, m.giveUp = context.WithCancel(c.Context())
		c.UA.Go(func() {
			err := c.invite(m, request, caller, user)
			outcomes <- err
			call.attend(c.UA, m, err)
		})
	}
	if err = firstSuccess(in.Context(), outcomes, len(recipients)); err != nil {
		origin.Close()
		in.Reject(err)
		call.close()
		for _, m := range call.members[1:] { // which cancels each INVITE that is still open
			m.giveUp()
		}
		return
	}
	terms := c.Terms(in.Info.Type)
	terms.Active = false // clauses 6.3.1.2.1, 6.3.2.2.1 and 7.3.2.1
	call.attend(c.UA, origin, origin.Accept(in, terms, true))
}

// secured gives a user's leg its key: the SPK, unless the function faces the client itself.
func (c *function) secured(user string, t mcdata.RequestType, leg func(handler) *node.Leg) func(handler) *node.Leg {
	return func(h handler) *node.Leg { return c.Secured(c.hopOf(user), t, h, leg) }
}

// invitation returns the request for one recipient.
func invitation(from sipua.Request, caller, user string) sipua.Request {
	request := sipua.Request{Focus: true, Signalling: from.Signalling, Info: mcdata.Info{Type: from.Info.Type, RequestURI: user, CallingUser: caller}}
	if from.Info.Type.IsGroup() {
		request.Info.CallingGroup = from.Info.RequestURI
	}
	return request
}

func (c *function) tunnel(in *sipua.Invite, caller, user string) {
	next, err := c.Route(c.nextRole(), user)
	if err != nil {
		in.Reject(err)
		return
	}
	c.RelayTunnel(in, next, invitation(in.Request, caller, user), true)
}

func (c *function) invite(m *member, from sipua.Request, caller, user string) error {
	defer m.giveUp()
	next, err := c.Route(c.nextRole(), user)
	if err != nil {
		return err
	}
	terms := c.Terms(from.Info.Type)
	terms.Active, terms.File, terms.KeyMgmt = false, from.Offer.File, from.Offer.KeyMgmt
	// A leg that times out or is cut off takes its INVITE with it.
	defer context.AfterFunc(m.Context(), m.giveUp)()
	request := invitation(from, caller, user)
	if c.Style.GroupInRequestURI && c.Collocated && from.Info.Type.IsGroup() {
		request.Info.RequestURI = from.Info.RequestURI
	}
	_, err = m.Invite(m.inviting, next, request, terms)
	return err
}

func firstSuccess(ctx context.Context, outcomes <-chan error, n int) (err error) {
	for range n {
		select {
		case err = <-outcomes:
			if err == nil {
				return nil
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return err
}
