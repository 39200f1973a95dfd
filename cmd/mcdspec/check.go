package main

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/internal/suggest"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/suites"
	"github.com/mcdspec/mcdspec/sut"
	"github.com/mcdspec/mcdspec/sut/config"
)

var limitNames = []string{pcap.LimitService, pcap.LimitUser, pcap.LimitGroup, pcap.LimitRequest}

func init() { commands = append(commands, checkCommand) }

func checkCommand() *cobra.Command {
	var in input
	var out output
	var roles, limits []string
	var sutFile string
	cmd := &cobra.Command{
		Use:   "check CAPTURE...",
		Short: "Judge the MCData and MSRP traffic in captures",
		Long: `Judge the MCData and MSRP traffic in pcap or pcapng files. Several files are merged
by time, and - is standard input. Roles are inferred from the SIP in the capture.

A size limit is judged only if it is given. The names for --limit are:
  ` + strings.Join(limitNames, "\n  "),
		Example: `  mcdspec check incident.pcap
  mcdspec check incident.pcap --limit MaxData1To1=500 --role controlling=192.0.2.1`,
		RunE: func(cmd *cobra.Command, files []string) error {
			if len(files) == 0 {
				return errors.New("check needs a capture file (see mcdspec check --help)")
			}
			var options pcap.Options
			var err error
			if options.Role, err = parseRoles(roles); err != nil {
				return err
			}
			if options.Limit, err = parseLimits(limits); err != nil {
				return err
			}
			words := append([]string{"mcdspec", "check"}, files...)
			declaration := new(sut.Reference())
			if sutFile != "" {
				system, err := config.Load(sutFile)
				if err != nil {
					return err
				}
				declaration, words = &system.Declaration, append(words, "--sut", sutFile)
				options.Limit = suites.Limits(declaration, options.Limit)
			}
			for _, role := range roles {
				words = append(words, "--role", role)
			}
			for _, limit := range limits {
				words = append(words, "--limit", limit)
			}
			return check(cmd, files, options, declaration, safetext.Command(words...), in, out)
		},
	}
	in.register(cmd)
	out.register(cmd)
	cmd.Flags().StringVar(&sutFile, "sut", "", "judge only the product of a SUT `FILE`, by its release, features and limits")
	cmd.Flags().StringArrayVar(&roles, "role", nil, "judge an IP address, or address:port, in a role: `ROLE=ADDR`")
	cmd.Flags().StringArrayVar(&limits, "limit", nil, "a size limit in force: `NAME=BYTES`")
	return cmd
}

func check(cmd *cobra.Command, files []string, options pcap.Options, declaration *sut.Declaration, rerun string, in input, out output) error {
	inputs, closeInputs, err := in.open(cmd, files, &options.Reading)
	if err != nil {
		return err
	}
	defer closeInputs()
	if err := out.prepare(); err != nil {
		return err
	}
	report, damaged, err := suites.Check(cmd.Context(), inputs, options, declaration)
	if err != nil {
		return err
	}
	report.Captures = files
	for _, damage := range damaged {
		say(cmd.ErrOrStderr(), "mcdspec: %v", damage)
		report.Notes = append(report.Notes, fmt.Sprintf("%v; only what came before is judged.", damage))
	}
	for i := range report.Findings {
		report.Findings[i].Rerun = rerun
	}
	return out.finish(cmd, report, fmt.Sprintf("nothing was judged: no MSRP, no SDP for it, and no MCData datagram is in these %d packets", report.Stats.Packets))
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
		octets, err := strconv.Atoi(text)
		if err != nil || octets < 1 {
			return nil, fmt.Errorf("--limit %s: %q is not a whole number of octets above zero", flag, text)
		}
		limits[limitNames[i]] = octets
	}
	return func(name, _, _ string) (int, bool) { return limits[name], limits[name] > 0 }, nil
}
