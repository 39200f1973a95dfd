package bed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/sut"
)

// OffNetworkLink is a client without a network, and the tester as another client within its reach.
type OffNetworkLink struct {
	User *User
	// Peer is the tester's user, and Target that user or the group.
	Peer, Target string
	// Timers are those that the client has.
	Timers sut.Timers
	// Other is a second user at an address of its own, with the option WithSecondSender. It only sends.
	Other *OffNetworkLink

	b      *Bed
	group  string
	peer   *peer
	socket transport.Socket
	// to is where the tester sends.
	to netip.AddrPort
	// heard has the client's datagrams, readable or not. Guarded by b.mu.
	heard []heard
}

type heard struct {
	mcdata.OffNetwork
	at        time.Time
	multicast bool
}

// WithSecondSender gives an OffNetworkLink its Other.
func WithSecondSender(p *plan) { p.secondSender = true }

// addSender enters a third user in the client's configuration, at an address of its own.
func (a *OffNetworkLink) addSender(t *peer, c callUsers, config sut.OffNetwork, own transport.Binding) *OffNetworkLink {
	d := a.b.config.Declaration
	users := slices.DeleteFunc(slices.Sorted(maps.Keys(d.Provision.Users)), func(user string) bool { return user == c.subject || user == c.peer })
	if e, external := d.External[catalog.Client]; external && !e.Provisioned || !d.Network.IP().IsLoopback() || len(users) == 0 {
		a.b.Skip("it needs three users on loopback, and a client that takes their addresses from the scenario")
	}
	own.Addr = randomLoopback()
	config.Addresses[users[0]] = own.Addr
	socket, err := t.bind(own, func(transport.Datagram) {})
	a.b.must(err)
	return &OffNetworkLink{User: &User{ID: c.subject}, Peer: users[0], b: a.b, socket: socket, to: a.to}
}

// FromAnotherPort returns the same user with a socket that only sends. Clause 9.3.1.1 fixes the destination port alone.
func (a *OffNetworkLink) FromAnotherPort() *OffNetworkLink {
	binding := transport.Binding{Protocol: transport.MONP, Addr: a.socket.Addr().Addr(), TTL: mcdata.OffNetworkTTL}
	socket, err := a.peer.bind(binding, func(transport.Datagram) {})
	a.b.must(err)
	return &OffNetworkLink{User: a.User, Peer: a.Peer, b: a.b, group: a.group, socket: socket, to: a.to}
}

// OffNetworkLink starts the client and the tester.
func (b *Bed) OffNetworkLink(ctx context.Context, options ...Option) *OffNetworkLink {
	p := b.plan(ctx, options)
	c := b.chooseOffNetworkUsers(p)
	b.ipv6 = false // which is of the client's own address here, and not of its SIP
	config, own := b.offNetworkFor(p, c)
	a := &OffNetworkLink{Peer: c.peer, Target: cmp.Or(c.group, c.peer), Timers: config.Timers, b: b, group: c.group}
	t := b.newPeer("sip:peer@tester.example")
	a.peer = t
	b.setRoute(catalog.Participating, t.contact)
	keep := func(d transport.Datagram) {
		if m, _, _ := mcdata.ParseOffNetwork(d.Payload); d.From.Addr() == config.Addresses[c.subject] {
			a.heard = append(a.heard, heard{m, cmp.Or(d.At, time.Now()), d.To.Addr().IsMulticast()})
		}
	}
	var err error
	a.socket, err = t.bind(own, keep)
	to := config.Addresses[c.subject]
	if err == nil && p.group {
		to, own.Group = config.Groups[c.group].Multicast, config.Groups[c.group].Multicast
		_, err = t.bind(own, keep)
	}
	if err != nil {
		b.Skip("the tester cannot have its off-network address on this host: " + err.Error())
	}
	a.to = netip.AddrPortFrom(to, mcdata.OffNetworkPort)
	if p.secondSender {
		a.Other = a.addSender(t, c, config, own)
	}
	a.User = b.startClient(sut.Setup{Identity: c.subject, Style: p.style, OffNetwork: config})
	return a
}

// chooseOffNetworkUsers picks a group by its off-network permission, in place of the on-network one.
func (b *Bed) chooseOffNetworkUsers(p plan) callUsers {
	groups := b.config.Declaration.OffNetwork.Groups
	for _, c := range b.fittingUsers(plan{group: p.group}) {
		if g, listed := groups[c.group]; !p.group || listed && g.AllowSDS != p.forbidden {
			return c
		}
	}
	b.Skip(fmt.Sprintf("it needs %s, with an AllowedSDS of %t if that is a group, and the provisioning has none", plan{group: p.group}.needs(), !p.forbidden))
	return callUsers{}
}

// offNetworkFor returns the client's configuration, and the tester's socket. The port
// is fixed, so on loopback each scenario takes addresses of its own.
func (b *Bed) offNetworkFor(p plan, c callUsers) (sut.OffNetwork, transport.Binding) {
	d := b.config.Declaration
	e, external := d.External[catalog.Client]
	free := !external || e.Provisioned
	config := sut.OffNetwork{Timers: d.OffNetwork.Timers}
	client, tester := e.Address, transport.Binding{Protocol: transport.MONP, Addr: d.Network.IP(), Port: mcdata.OffNetworkPort, TTL: mcdata.OffNetworkTTL}
	switch onLoopback := d.Network.IP().IsLoopback(); {
	case free && onLoopback && p.ipv6 && d.Features&catalog.IPv6 != 0: // loopback has one such address, so nothing can be sent back
		client, tester.Addr, tester.Port = netip.IPv6Loopback(), netip.IPv6Loopback(), 0
		b.reserveIPv6()
	case free && onLoopback:
		client, tester.Addr = randomLoopback(), randomLoopback()
		b.needLoopbackAddress(client)
	case !client.IsValid() || client == tester.Addr:
		b.Skip("it needs the client at an IP address that is known, and is not harness.address: both use port 8809")
	}
	if p.ipv6 && !client.Is6() {
		b.skipIPv6()
	}
	if config.Addresses = (map[string]netip.Addr{c.subject: client, c.peer: tester.Addr}); free {
		config.Read = cmp.Or(p.style.ReadTimer, config.Read)
	}
	if g := d.OffNetwork.Groups[c.group]; p.group {
		if !g.Multicast.IsValid() && free {
			g.Multicast = transport.RandomGroup(client)
		}
		if !g.Multicast.IsValid() || g.Multicast.Is4() != client.Is4() {
			b.Skip("it needs a group with a multicast-address of the client's own IP version")
		}
		config.Groups = map[string]sut.OffNetworkGroup{c.group: g}
	}
	return config, tester
}

func randomLoopback() netip.Addr {
	return netip.AddrFrom4([4]byte{127, byte(1 + rand.IntN(254)), byte(rand.IntN(256)), byte(1 + rand.IntN(254))})
}

// reserveIPv6 has one scenario at a time, of any run on this host, use UDP port 8809
// of ::1. The one that does holds the TCP port, and the others wait for that to close.
func (b *Bed) reserveIPv6() {
	address := netip.AddrPortFrom(netip.IPv6Loopback(), mcdata.OffNetworkPort).String()
	for deadline := time.Now().Add(b.config.Patience + defaultQueueing); b.ctx.Err() == nil && time.Now().Before(deadline); {
		l, err := net.Listen("tcp", address)
		if err == nil {
			b.last = append(b.last, func() { _ = l.Close() })
			return
		}
		if !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
		if c, err := net.Dial("tcp", address); err == nil {
			_ = c.SetDeadline(deadline)
			_, _ = io.Copy(io.Discard, c)
			_ = c.Close()
		}
	}
	b.Skip("port 8809 of the IPv6 loopback address is not available on this host")
}

// defaultQueueing is allowed for other runs that are ahead in that wait.
const defaultQueueing = 10 * time.Second

// OffNetworkGroup starts the clients of a group, each at an address of its own on loopback.
func (b *Bed) OffNetworkGroup(ctx context.Context) Network {
	p := b.plan(ctx, []Option{InGroup})
	d := b.config.Declaration
	if e := d.External[catalog.Client]; e.Single || !d.Network.IP().IsLoopback() {
		b.Skip("it needs several clients on loopback")
	}
	c := b.chooseOffNetworkUsers(p)
	config, probe := b.offNetworkFor(p, c)
	probe.Group = config.Groups[c.group].Multicast
	socket, err := d.Network.Bind(probe)
	if err != nil {
		b.Skip("this host has no multicast on loopback: " + err.Error())
	}
	b.must(socket.Close())
	for _, id := range c.others[:min(len(c.others), maxNetworkUsers-1)] {
		config.Addresses[id] = randomLoopback()
	}
	n := Network{Target: c.group}
	for _, id := range slices.Sorted(maps.Keys(config.Addresses)) {
		if u := b.startClient(sut.Setup{Identity: id, Style: p.style, OffNetwork: config}); id == c.subject {
			n.Sender = u
		} else {
			n.Others = append(n.Others, u)
		}
	}
	return n
}
