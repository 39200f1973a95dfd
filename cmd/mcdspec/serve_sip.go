package main

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/suggest"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/sut"
	"github.com/mcdspec/mcdspec/sut/adapter"
	"github.com/mcdspec/mcdspec/sut/config"
)

// idleTimeout is how long a SIP connection that belongs to no dialog and no registration may be silent.
const idleTimeout = 15 * time.Second

// standalone is the setup of a role that does its own SIP.
type standalone struct{ sut.Setup }

// apply gives an upper tester's setup the role's own signalling.
func (s standalone) apply(setup *sut.Setup) {
	setup.Host, setup.SIP, setup.Locate, setup.Trust = s.Host, s.SIP, s.Locate, s.Trust
}

// system returns what --sut says, or else what stands in for it.
func (s *server) system() (*config.System, *config.Role, error) {
	if s.file == "" {
		system := &config.System{Declaration: sut.Reference(), Accounts: map[string]sipua.Account{}}
		system.Provision.MaxSignallingPayload = 0 // only a SUT file has a client send by SIP MESSAGE
		system.ControllingPSI, system.ParticipatingPSI = "sip:controlling@mcdata.example", "sip:participating@mcdata.example"
		for id := range system.Provision.Users {
			account := sipua.Account{ID: id, Public: id}
			for _, group := range slices.Sorted(maps.Keys(system.Provision.Groups)) {
				if _, isMember := system.Provision.Groups[group].Members[id]; isMember {
					account.Groups = append(account.Groups, group)
				}
			}
			system.Accounts[id] = account
		}
		return system, &config.Role{}, nil
	}
	system, err := config.Load(s.file)
	if err != nil {
		return nil, nil, err
	}
	if system.Roles[s.role] == nil && s.listen == "" && !s.exec {
		return nil, nil, fmt.Errorf("%s has no %s; to take only its provisioning, give --listen", s.file, s.role.Name())
	}
	return system, cmp.Or(system.Roles[s.role], &config.Role{}), nil
}

// checkRoutes refuses a route that nothing would take, or that leads back.
func (s *server) checkRoutes(p sut.Provision, hops map[string]netip.AddrPort, listen netip.AddrPort) error {
	targets := append(slices.Sorted(maps.Keys(p.Users)), "client", "participating", "controlling")
	for target, hop := range hops {
		switch {
		case target == "listen":
		case hop == listen:
			return fmt.Errorf("%s is where this role listens, so it cannot be its next hop", hop)
		case target != "" && !slices.Contains(targets, target):
			return fmt.Errorf("--route: %q is neither a role nor one of the users%s", target, suggest.Nearest(target, targets))
		}
	}
	return nil
}

func (s *server) signalling() (standalone, error) {
	system, role, err := s.system()
	if err != nil {
		return standalone{}, err
	}
	listen, hops := cmp.Or(role.Address, netip.MustParseAddrPort("127.0.0.1:5060")), map[string]netip.AddrPort{}
	if role.Port != 0 {
		if hops[""] = cmp.Or(role.Proxy, netip.AddrPortFrom(system.Network.IP(), role.Port)); !role.Address.IsValid() {
			listen = netip.AddrPortFrom(system.Network.Local, 0)
		}
	}
	for _, route := range append([]string{"listen=" + s.listen, "=" + s.nextHop}, s.routes...) {
		at := strings.LastIndexByte(route, '=')
		if address, err := sipAddress(route[at+1:]); err == nil && at >= 0 && !address.Addr().IsUnspecified() {
			hops[route[:at]] = address
		} else if route != "listen=" && route != "=" {
			return standalone{}, fmt.Errorf("%q is not the IP address of one host, with or without a port, such as 127.0.0.1:5060", route[at+1:])
		}
	}
	listen = cmp.Or(hops["listen"], listen)
	if err := s.checkRoutes(system.Provision, hops, listen); err != nil {
		return standalone{}, err
	}
	host := transport.Sockets{Local: listen.Addr(), Allowed: system.Network.Allowed, Gathers: true}
	for _, hop := range append([]netip.Addr{system.Network.IP()}, addresses(hops)...) {
		host.Allowed = append(host.Allowed, netip.PrefixFrom(hop, hop.BitLen()))
	}
	psi := map[catalog.Role]string{catalog.Controlling: system.ControllingPSI, catalog.Participating: system.ParticipatingPSI}
	setup := sut.Setup{
		Role: s.role, Identity: cmp.Or(role.PSI, psi[s.role]), Host: host, Trust: system.Trust, Provision: system.Provision,
		Collocated: s.collocated || system.External[s.role].Collocated,
		Style:      sut.Style{NoTLS: system.Features&catalog.TLS == 0, TransactionTimer: system.Traits.TransactionTimer, Basis: system.Traits.Basis},
		SIP:        sut.SIP{Agent: sipua.Config{Port: listen.Port(), Transport: role.Transport, SessionExpires: role.SessionExpires, Accounts: system.Accounts}},
		Locate: func(role catalog.Role, user string) (sut.Contact, bool) {
			to := cmp.Or(hops[cmp.Or(user, string(role))], hops[string(role)], hops[""])
			return sut.Contact{URI: psi[role], Addr: to}, to.IsValid()
		},
	}
	setup.SIP.Agent.IdleTimeout = idleTimeout
	if role.Proxy.IsValid() {
		setup.SIP.Agent.Core = hops[""].Addr()
	}
	if s.role == catalog.Client {
		setup.Identity, setup.SIP.Enrol = cmp.Or(s.user, system.External[s.role].User, "sip:alice@mcdata.example"), role.Steps
		if _, known := system.Provision.Users[setup.Identity]; !known {
			return standalone{}, fmt.Errorf("--user: %s is not one of the users", setup.Identity)
		}
		// The port is fixed, so the client needs an address apart from the harness, where every other user is.
		if s.file != "" && system.Features&catalog.OffNetwork != 0 && listen.Addr() != system.Network.IP() {
			setup.OffNetwork, setup.OffNetwork.Addresses = system.OffNetwork, map[string]netip.Addr{}
			for id := range system.Provision.Users {
				setup.OffNetwork.Addresses[id] = system.Network.IP()
			}
			setup.OffNetwork.Addresses[setup.Identity] = listen.Addr()
		}
	}
	if system.Protects() {
		setup.Security = &system.Security
	}
	if setup.Broadcast, err = s.bearers(system); err != nil {
		return standalone{}, err
	}
	if s.exec && s.file == "" { // each start brings a certificate
		return standalone{setup}, nil
	}
	own := *system
	own.Network = host
	if setup.SIP.Agent.TLS, err = adapter.TLS(&own, hops[""].Addr()); err != nil {
		return standalone{}, err
	}
	setup.Certificate = setup.SIP.Agent.TLS.Certificates[0]
	return standalone{setup}, nil
}

func addresses(hops map[string]netip.AddrPort) (all []netip.Addr) {
	for _, hop := range hops {
		all = append(all, hop.Addr())
	}
	return all
}

// sipAddress takes an IP address without a port to have that of SIP.
func sipAddress(text string) (netip.AddrPort, error) {
	if ip, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		return netip.AddrPortFrom(ip, 5060), nil
	}
	return netip.ParseAddrPort(text)
}
