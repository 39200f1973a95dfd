// Package node is what the three reference roles share: their sockets, a leg of
// a communication, pre-established sessions, tunnels, and the size limit.
package node

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/netip"
	"sync"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/msrpio"
	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/sut"
)

// setupWait bounds the exchange with a relay as a role starts.
const setupWait = 5 * time.Second

// Node is a role's SIP user agent and MSRP endpoint.
type Node struct {
	sut.Setup
	UA    *sipua.UA
	media *msrpio.Endpoint

	sessions sessions
	// releases counts the functions of AfterEither that have not returned.
	releases sync.WaitGroup
}

// Start opens the sockets. The handlers may run before it returns, but not
// before n is ready.
func (n *Node) Start(setup sut.Setup, onInvite func(*sipua.Invite), onMessage func(sipua.Request) error) (err error) {
	n.Setup = setup
	media := msrpio.Config{Host: setup.Host, Certificate: setup.Certificate, Trust: setup.Trust, Timeout: setup.Style.TransactionTimer, Streamed: mcdata.TypeFile}
	media.ResumeTLS = setup.Style.ResumeTLS
	if setup.Role != catalog.Client {
		media.MaxChunk = min(setup.Style.ForwardChunkSize, msrp.MaxUninterruptible)
	}
	n.media, err = msrpio.Listen(media)
	if err != nil {
		return err
	}
	if setup.Relay.URI != "" {
		ctx, cancel := context.WithTimeout(context.Background(), setupWait)
		defer cancel()
		err = n.media.UseRelay(ctx, setup.Relay.URI, setup.Relay.Username, setup.Relay.Password)
	}
	agent := setup.SIP.Agent
	agent.Host, agent.Identity = setup.Host, setup.Provision.PublicOf(setup.Identity)
	agent.Transport = cmp.Or(agent.Transport, setup.Style.SIPTransport())
	idOf := indexOf(setup.Provision)
	agent.OnMIKEY = setup.Security.TakeUpload
	agent.TakesOfferless = true
	agent.SessionWithoutSDP = agent.SessionWithoutSDP || setup.Style.ConnectionPerCommunication
	agent.OnMessage = func(request sipua.Request) error {
		request.Asserted = idOf(request.Asserted)
		return onMessage(request)
	}
	agent.OnInvite = func(in *sipua.Invite) {
		in.Asserted = idOf(in.Asserted)
		switch unacceptable := n.checkOffer(in); {
		case unacceptable != nil:
			in.Reject(&sipua.Refusal{Status: 488, Warning: unacceptable.Error()})
		case in.Info.PreEstablished:
			n.serveSession(in)
		default:
			onInvite(in)
		}
	}
	if err == nil {
		n.UA, err = sipua.Listen(agent)
	}
	if err != nil {
		n.media.Close()
		return err
	}
	n.UA.Serve()
	return nil
}

// indexOf is sut.Provision.IDOf without a search of every user for each request.
func indexOf(p sut.Provision) func(public string) string {
	ids := map[string]string{}
	for id, u := range p.Users {
		if u.Public != "" {
			ids[u.Public] = id
		}
	}
	return func(public string) string { return cmp.Or(ids[public], public) }
}

// checkOffer says why an INVITE cannot be accepted as it is, if so.
func (n *Node) checkOffer(in *sipua.Invite) error {
	kind, offer := in.Info.Type, in.Offer
	if in.Offerless && !in.IsWithin() {
		return errorUnless(kind.IsSDS() && !in.Info.PreEstablished, "only short data can be set up by an INVITE without an SDP offer")
	}
	if kind == mcdata.IPConnectivity && !in.IsWithin() {
		return errorUnless(offer.IsTunnel() && offer.Endpoint().Port() != 0, "the offer has no IP address and port for a tunnel")
	}
	if err := msrpio.CheckOffer(offer, !n.Style.NoCEMA); err != nil {
		return err
	}
	switch {
	case n.neverListens() && !in.IsWithin() && offer.Setup != sdp.ActPass && offer.Setup != sdp.Passive:
		return errors.New("the client does not listen for MSRP connections")
	case in.Info.PreEstablished:
		return errorUnless(n.Role == catalog.Participating || n.Collocated, "only a participating function takes a pre-established session")
	case kind.IsFile():
		return errorUnless(!in.IsWithin() && offer.Direction != sdp.RecvOnly, "a file can only be sent, and in a session of its own")
	}
	return errorUnless(kind.IsSDS(), "the request-type is not one of short data, file distribution or IP connectivity")
}

func errorUnless(holds bool, text string) error {
	if holds {
		return nil
	}
	return errors.New(text)
}

// AnswersWithTLS reports whether the leg for an INVITE uses TLS. Without an offer, that is the role's own choice.
func (n *Node) AnswersWithTLS(in *sipua.Invite) bool {
	if !in.Offerless {
		return in.Offer.TLS()
	}
	betweenServers := n.Role == catalog.Controlling && !n.Collocated || n.Role == catalog.Participating && in.Focus
	return n.Style.TLS || betweenServers && !n.Style.NoTLS
}

// neverListens reports whether the role is a client that must be the active end. One behind a relay cannot be.
func (n *Node) neverListens() bool {
	return n.Style.NeverListens && n.Role == catalog.Client && n.Relay.URI == ""
}

// Addr implements sut.Instance.
func (n *Node) Addr() netip.AddrPort { return n.UA.Addr() }

// Do implements sut.Instance for a server.
func (n *Node) Do(context.Context, sut.Action) error { return errors.New("a server has no user") }

// Basis is how a server measures a message.
func (n *Node) Basis() sut.SizeBasis { return cmp.Or(n.Style.Basis, sut.BasisPayload) }

// Traits implements sut.Instance for a server.
func (n *Node) Traits() sut.Traits {
	return sut.Traits{Basis: n.Basis(), TransactionTimer: n.Style.Timer()}
}

// Close implements sut.Instance.
func (n *Node) Close() error {
	n.UA.Close()
	n.releases.Wait()
	n.media.Close()
	return nil
}

// Note logs an error that there is no user to tell of. Nil is nothing.
func (n *Node) Note(err error) {
	if err != nil && n.Log != nil {
		_, _ = io.WriteString(n.Log, safetext.Line(err.Error())+"\n")
	}
}

// Context ends when the role is closed.
func (n *Node) Context() context.Context { return n.UA.Context() }

// Route finds the next hop, or says with the warnings of TS 24.282 that there is none.
func (n *Node) Route(role catalog.Role, user string) (sut.Contact, error) {
	contact, found := n.Locate(role, user)
	if role == catalog.Client {
		contact.URI = n.Provision.PublicOf(user)
		if at, registered := n.UA.Registered(contact.URI); registered {
			contact.Addr, found = at, true
		}
		found = found || n.sessions.of(user) != nil
	}
	switch {
	case found:
		return contact, nil
	case role == catalog.Controlling:
		return contact, &sipua.Refusal{Status: 404, Warning: "142 no controlling function was found"}
	}
	return contact, ErrUnknownUser
}

// ErrUnknownUser is the refusal for a user whom the role does not serve.
var ErrUnknownUser error = &sipua.Refusal{Status: 404, Warning: "141 the user is not known here"}

// Message sends a SIP MESSAGE to the next hop.
func (n *Node) Message(role catalog.Role, user string, request sipua.Request) error {
	next, err := n.Route(role, user)
	if err != nil {
		return err
	}
	request.URI = next.URI
	return n.UA.Message(n.Context(), next.Addr, request)
}
