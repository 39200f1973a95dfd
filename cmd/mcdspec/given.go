package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/suggest"
	"github.com/mcdspec/mcdspec/internal/userfile"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/suites"
	"github.com/mcdspec/mcdspec/sut"
	"github.com/mcdspec/mcdspec/sut/config"
)

var limitNames = []string{pcap.LimitService, pcap.LimitUser, pcap.LimitGroup, pcap.LimitRequest, pcap.LimitSignalling}

// given is the flags that tell what a capture cannot.
type given struct {
	sutFile       string
	roles, limits []string
}

func (g *given) register(cmd *cobra.Command, sutUsage string) {
	cmd.Flags().StringVar(&g.sutFile, "sut", "", sutUsage)
	cmd.Flags().StringArrayVar(&g.roles, "role", nil, "take an IP address, or address:port, to have a role: `ROLE=ADDR`")
	cmd.Flags().StringArrayVar(&g.limits, "limit", nil, "a size limit in force: `NAME=BYTES`")
}

func (g *given) resolve() (options pcap.Options, declaration *sut.Declaration, err error) {
	if options.Role, err = parseRoles(g.roles); err != nil {
		return options, nil, err
	}
	if options.Limit, err = parseLimits(g.limits); err != nil || g.sutFile == "" {
		return options, new(sut.Reference()), err
	}
	system, err := config.Load(g.sutFile)
	if err != nil {
		return options, nil, err
	}
	options.Role = withProductsAddresses(options.Role, system)
	options.Limit = suites.Limits(&system.Declaration, options.Limit)
	options.Members = suites.Members(&system.Declaration)
	return suites.WithKeys(options, &system.Declaration), &system.Declaration, nil
}

// withProductsAddresses gives each SIP address of a product its role, unless --role has given it one.
func withProductsAddresses(given func(netip.AddrPort) catalog.Role, system *config.System) func(netip.AddrPort) catalog.Role {
	roles := map[netip.AddrPort]catalog.Role{}
	for _, name := range catalog.Roles() { // one address for both functions appears as the controlling one
		if role := system.Roles[name]; role != nil && role.Adapter == config.SIP && role.Address.IsValid() {
			roles[role.Address] = name
		}
	}
	return func(a netip.AddrPort) catalog.Role { return cmp.Or(given(a), roles[a]) }
}

// words returns the flags as they would be typed.
func (g *given) words() (words []string) {
	if g.sutFile != "" {
		words = append(words, "--sut", g.sutFile)
	}
	for _, role := range g.roles {
		words = append(words, "--role", role)
	}
	for _, limit := range g.limits {
		words = append(words, "--limit", limit)
	}
	return words
}

func parseRole(name string) (catalog.Role, error) {
	if role := catalog.Role(strings.ToLower(name)); slices.Contains(catalog.Roles(), role) {
		return role, nil
	}
	return "", fmt.Errorf("unknown role %q: it must be client, participating or controlling", name)
}

func parseRoles(flags []string) (func(netip.AddrPort) catalog.Role, error) {
	roles := map[netip.AddrPort]catalog.Role{}
	for _, flag := range flags {
		name, text, _ := strings.Cut(flag, "=")
		role, err := parseRole(name)
		if err != nil {
			return nil, fmt.Errorf("--role %s: %w", flag, err)
		}
		address, err := netip.ParseAddrPort(text)
		if err != nil {
			ip, err := netip.ParseAddr(strings.Trim(text, "[]"))
			if err != nil {
				return nil, fmt.Errorf("--role %s: %q is not an IP address, with or without a port", flag, text)
			}
			address = netip.AddrPortFrom(ip, 0)
		}
		switch old := roles[address]; {
		case old == "" || old == role:
			roles[address] = role
		case old == catalog.Client || role == catalog.Client:
			return nil, fmt.Errorf("--role %s: that address already has the role %s", flag, old)
		default: // both functions: they are collocated, and appear as the controlling one
			roles[address] = catalog.Controlling
		}
	}
	return func(a netip.AddrPort) catalog.Role {
		if role := roles[a]; role != "" {
			return role
		}
		return roles[netip.AddrPortFrom(a.Addr(), 0)]
	}, nil
}

func parseLimits(flags []string) (func(name, user, group string) (int, bool), error) {
	limits := map[string]int{}
	for _, flag := range flags {
		name, text, _ := strings.Cut(flag, "=")
		i := slices.IndexFunc(limitNames, func(known string) bool { return strings.EqualFold(known, name) })
		if i < 0 {
			return nil, fmt.Errorf("--limit %s: unknown limit%s; the limits are %s", flag, suggest.Nearest(name, limitNames), strings.Join(limitNames, ", "))
		}
		octets, err := userfile.ParseOctets(text)
		if err != nil || octets < 1 {
			return nil, fmt.Errorf("--limit %s: %q is not a whole number of octets above zero, such as 500 or 16kB", flag, text)
		}
		limits[limitNames[i]] = int(octets)
	}
	return func(name, _, _ string) (int, bool) { return limits[name], limits[name] > 0 }, nil
}
