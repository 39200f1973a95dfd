package bed

import (
	"bytes"
	"context"
	"net/netip"
	"slices"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/gre"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/sut"
)

// Tunnel is IP connectivity through the role under test.
//
//	Caller -- role -- Callee
//
// Each is the tester, or the application at a client.
type Tunnel struct {
	Caller, Callee End
	// Inward and Outward are those of them that are the tester.
	Inward, Outward *Port

	call *Call
}

// End is where IP packets enter and leave a tunnel.
type End interface {
	send(packet []byte)
	// arrivals returns all that has come so far. The caller holds b.mu.
	arrivals() [][]byte
	bed() *Bed
}

// Port is the tester's end of a tunnel.
type Port struct {
	t *tester
	// Own and Theirs are the tester's and the role's SDP.
	Own, Theirs sdp.Media
	// Header holds the flags of the GRE header that the tester sends.
	Header uint16
	source transport.Socket

	// Guarded by b.mu.
	dialog   *sipua.Dialog
	refusal  error
	received [][]byte
}

// FromAnotherPort has the tester send from another UDP port than it receives at, as its a=fmtp says.
func FromAnotherPort(p *plan) { p.otherSource = true }

func (t *tester) bind(b transport.Binding, keep func(transport.Datagram)) (transport.Socket, error) {
	s, err := t.host.Bind(b)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(t.ua.Context(), func() { _ = s.Close() })
	t.ua.Go(func() {
		transport.Receive(s, func(d transport.Datagram) {
			d.Payload = bytes.Clone(d.Payload)
			t.b.update(func() {
				if t.b.received += int64(len(d.Payload)) + 64; t.b.received <= maxReceived {
					keep(d)
				}
			})
		})
		_ = s.Close() // which waits until the port is free
	})
	return s, nil
}

func (t *tester) newPort(p plan) *Port {
	port := &Port{t: t}
	var err error
	port.source, err = t.bind(p.style.Tunnel(), func(d transport.Datagram) { port.received = append(port.received, d.Payload) })
	t.b.must(err)
	if port.Own = sdp.Tunnel(port.source.Addr()); !p.otherSource {
		return port
	}
	port.source, err = t.bind(p.style.Tunnel(), func(transport.Datagram) {}) // what strays here is for the judge
	t.b.must(err)
	port.Own.Fmtp = sdp.Tunnel(port.source.Addr()).Fmtp
	return port
}

func (p *Port) send(packet []byte) {
	// What the role then does not do is the evidence.
	_ = p.source.Send(gre.Packet{Flags: p.Header, Protocol: gre.ProtocolOf(packet), Payload: packet}.Append(nil), p.Theirs.Endpoint())
}

func (p *Port) arrivals() [][]byte { return p.received }
func (p *Port) bed() *Bed          { return p.t.b }

// application is what uses a client's tunnel.
type application struct {
	*User
	communication string
}

// Application returns the end of a client's tunnel.
func (u *User) Application(communication string) End {
	u.MustBeAutomated()
	return application{u, communication}
}

func (a application) send(packet []byte) {
	a.Do(sut.Action{Kind: sut.SendPacket, Communication: a.communication, Packet: packet})
}

func (a application) arrivals() (packets [][]byte) {
	for _, e := range a.unread {
		if e.Kind == sut.PacketReceived && e.Communication == a.communication {
			packets = append(packets, e.Packet)
		}
	}
	return packets
}

func (a application) bed() *Bed { return a.b }

// StartTunnel starts the role of the scenario's seat and has a tunnel offered, but waits for nothing.
func (b *Bed) StartTunnel(ctx context.Context, options ...Option) *Tunnel {
	return b.Start(ctx, options...).offerTunnel()
}

// Tunnel is StartTunnel that waits until the tunnel is set up.
func (b *Bed) Tunnel(ctx context.Context, options ...Option) *Tunnel {
	return b.StartTunnel(ctx, options...).establish()
}

// Again sets up another tunnel through the same role.
func (t *Tunnel) Again() *Tunnel { return t.call.Next().offerTunnel().establish() }

func (c *Call) offerTunnel() *Tunnel {
	b, t := c.b, &Tunnel{call: c}
	if c.User == nil || b.seat.Offers {
		out := c.callee.newPort(c.plan)
		t.Outward, t.Callee = out, out
		b.update(func() {
			c.callee.onInvite = func(in *sipua.Invite) {
				dialog, err := in.Accept(out.Own, !in.Focus && in.Info.CallingUser != "")
				b.update(func() { out.Theirs, out.dialog, out.refusal = in.Offer, dialog, err })
			}
		})
	}
	if c.User != nil && b.seat.Offers {
		c.User.Do(sut.Action{Kind: sut.OpenTunnel, Communication: uuid.NewString(), Target: c.cast.peer})
		return t
	}
	in := c.caller.newPort(c.plan)
	t.Inward, t.Caller = in, in
	request, _ := c.request()
	request.URI, request.Offer = c.contact.URI, in.Own
	c.caller.ua.Go(func() {
		dialog, answer, err := c.caller.ua.Invite(c.caller.ua.Context(), c.contact.Addr, request)
		b.update(func() { in.Theirs, in.dialog, in.refusal = answer, dialog, err })
	})
	return t
}

func (t *Tunnel) ports() []*Port {
	return slices.DeleteFunc([]*Port{t.Inward, t.Outward}, func(p *Port) bool { return p == nil })
}

// settled waits for the outcome of the signalling, and returns what went wrong.
func (t *Tunnel) settled() (problem string) {
	b := t.call.b
	if !b.await(func() bool {
		if i := slices.IndexFunc(t.ports(), func(p *Port) bool { return p.refusal != nil }); i >= 0 {
			problem = t.ports()[i].refusal.Error()
		}
		return problem != "" || !slices.ContainsFunc(t.ports(), func(p *Port) bool { return p.dialog == nil })
	}) {
		return "that did not happen " + b.inTime()
	}
	return problem
}

func (t *Tunnel) establish() *Tunnel {
	b, user := t.call.b, t.call.User
	if problem := t.settled(); problem != "" {
		b.Inconclusive(SetUp, problem)
	}
	for _, p := range t.ports() {
		if at := p.Theirs.Endpoint(); at.Port() == 0 {
			b.Inconclusive("an IP address and a port in the role's SDP", p.Theirs.Address())
		}
	}
	switch {
	case user == nil && t.Inward.Theirs.Endpoint() == t.Outward.Own.Endpoint() && t.Outward.Theirs.Endpoint() == t.Inward.Own.Endpoint():
		b.SkipLegal("the function stays out of the tunnel's path")
	case user == nil:
	case t.Inward == nil:
		t.Caller = user.Application(user.must(sut.Opened).Communication)
	default:
		t.Callee = user.Application(user.must(sut.Opened).Communication)
	}
	return t
}

// BeSetUp matches a *Tunnel whose signalling succeeds.
func BeSetUp() Matcher {
	return match("an INVITE for IP connectivity, and its ACK", func(t *Tunnel) (bool, string) {
		problem := t.settled()
		if problem == "" && t.Outward != nil && t.Outward.Theirs.IsMSRP() {
			problem = "an offer of MSRP"
		}
		return problem == "", problem
	})
}

// HaveEndpointsOfItsOwn matches a *Tunnel in which neither of a server's descriptions is the tester's.
func HaveEndpointsOfItsOwn() Matcher {
	return match("an endpoint of its own towards each neighbour", func(t *Tunnel) (bool, string) {
		testers := []netip.AddrPort{t.Inward.Own.Endpoint(), t.Outward.Own.Endpoint()}
		return !slices.Contains(testers, t.Inward.Theirs.Endpoint()) && !slices.Contains(testers, t.Outward.Theirs.Endpoint()),
			"its own on one leg, and a neighbour's on the other"
	})
}

// GetADatagram matches a *Port at which anything comes.
func GetADatagram() Matcher {
	return match("a datagram at the address and port in the peer's SDP", func(p *Port) (bool, string) {
		return p.t.b.await(func() bool { return len(p.received) > 0 }), "none " + p.t.b.inTime()
	})
}

// Greet sends from each of the tester's ends, so that the role has seen their source ports.
func (t *Tunnel) Greet() {
	for _, p := range t.ports() {
		Send(p, Inner{})
	}
}
