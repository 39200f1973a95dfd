package node

import (
	"context"
	"crypto/rand"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/msrpio"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// session is a pre-established session (clause 12). It lends its MSRP session to
// one communication after another.
type session struct {
	*Leg
	name, user string

	mu      sync.Mutex
	current *Leg
}

// loan is a communication's hold on a session.
type loan struct {
	from      *session
	onRequest func(*Leg, *msrp.Frame)
	ctx       context.Context
	// end may be called more than once, even when the next communication has begun.
	end func()
	// leaving says that the release is under way, so the peer may know of it already.
	leaving atomic.Bool
}

// sessions holds a role's pre-established sessions by user, oldest first.
type sessions struct {
	mu     sync.Mutex
	byUser map[string][]*session
}

func (x *sessions) of(user string) []*session {
	x.mu.Lock()
	defer x.mu.Unlock()
	return slices.Clone(x.byUser[user])
}

// add lists a session until it ends.
func (x *sessions) add(s *session) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.byUser == nil {
		x.byUser = map[string][]*session{}
	}
	x.byUser[s.user] = append(x.byUser[s.user], s)
	context.AfterFunc(s.Context(), func() {
		x.mu.Lock()
		defer x.mu.Unlock()
		if x.byUser[s.user] = slices.DeleteFunc(x.byUser[s.user], func(other *session) bool { return other == s }); len(x.byUser[s.user]) == 0 {
			delete(x.byUser, s.user)
		}
	})
}

func (n *Node) newSession(name, user string, secure bool) *session {
	s := &session{name: name, user: user}
	s.Leg = n.NewLeg(secure, func(_ *Leg, f *msrp.Frame) {
		switch l := s.borrower(); {
		case l != nil:
			l.loan.onRequest(l, f)
		case IsEmpty(f):
			s.Respond(f, msrp.StatusOK)
		default:
			s.Respond(f, msrp.StatusForbidden)
		}
	})
	s.Persist()
	if n.Style.ConnectionPerCommunication {
		s.ConnectLate()
	}
	return s
}

func (s *session) borrower() *Leg {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current != nil && s.current.Context().Err() != nil {
		s.current = nil
	}
	return s.current
}

// lend returns a leg, or nil if the session is in use or over.
func (s *session) lend(onRequest func(*Leg, *msrp.Frame)) *Leg {
	if l := s.borrower(); l != nil && l.loan.leaving.Load() {
		<-l.Context().Done()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current != nil && s.current.Context().Err() == nil || s.Context().Err() != nil {
		return nil
	}
	ctx, cancel := context.WithCancelCause(s.Context())
	end := sync.OnceFunc(func() {
		if s.n.Style.ConnectionPerCommunication {
			s.Disconnect()
		}
		cancel(msrpio.ErrClosed)
	})
	s.current = &Leg{Session: s.Session, n: s.n, loan: &loan{from: s, onRequest: onRequest, ctx: ctx, end: end}}
	return s.current
}

// serveSession is a server's side of a session, from its INVITE to its release.
func (n *Node) serveSession(in *sipua.Invite) {
	if _, known := n.Provision.Users[in.Asserted]; !known {
		in.Reject(ErrUnknownUser)
		return
	}
	s := n.newSession(in.Session, in.Asserted, in.Offer.TLS())
	terms := n.Terms(mcdata.OneToOneSession)
	terms.Active = terms.Active && !n.Collocated
	// Listed once it has its description, and before the client can know of it.
	answer := s.Answer(in.Offer, terms)
	n.sessions.add(s)
	if s.accept(in, answer, false) == nil {
		s.Hold(n.Context())
	}
}

// PreEstablish is a client's side. It returns the session's own leg.
func (n *Node) PreEstablish(ctx context.Context) (*Leg, error) {
	home, err := n.Route(catalog.Participating, n.Identity)
	if err != nil {
		return nil, err
	}
	s := n.newSession(rand.Text(), n.Identity, n.Style.TLS)
	request := sipua.Request{Session: s.name, Info: mcdata.Info{PreEstablished: true}}
	if _, err := s.Invite(ctx, home, request, n.Terms(mcdata.OneToOneSession)); err != nil {
		return nil, err
	}
	n.sessions.add(s)
	return s.Leg, nil
}

// Hold keeps a leg until it or ctx ends, and then releases it.
func (l *Leg) Hold(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-l.Context().Done():
	}
	l.Release("")
}

// Outward returns the leg for a communication between a user and the user's
// server: in an idle pre-established session, if there is one that suits.
func (n *Node) Outward(user string, t mcdata.RequestType, secure bool, onRequest func(*Leg, *msrp.Frame)) *Leg {
	for _, s := range slices.Backward(n.sessions.of(user)) {
		if !t.IsSDS() {
			break
		}
		if l := s.lend(onRequest); l != nil {
			return l
		}
	}
	return n.NewLeg(secure, onRequest)
}

// Inward returns the leg for an INVITE. If there can be none, it rejects that and returns nil.
func (n *Node) Inward(in *sipua.Invite, onRequest func(*Leg, *msrp.Frame)) *Leg {
	if !in.IsWithin() {
		return n.NewLeg(n.AnswersWithTLS(in), onRequest)
	}
	user := in.Asserted
	if n.Role == catalog.Client {
		user = n.Identity
	}
	for _, s := range n.sessions.of(user) {
		if s.name == in.Session && s.PeerPath() == in.Offer.Path {
			if l := s.lend(onRequest); l != nil {
				return l
			}
		}
	}
	in.Reject(&sipua.Refusal{Status: 488, Warning: "the pre-established session is in use, or has another path or user"})
	return nil
}
