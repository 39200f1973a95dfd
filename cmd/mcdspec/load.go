package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/reference"
	"github.com/mcdspec/mcdspec/reference/faults"
	"github.com/mcdspec/mcdspec/reports/load"
	"github.com/mcdspec/mcdspec/scenarios/traffic"
	"github.com/mcdspec/mcdspec/suites"
	"github.com/mcdspec/mcdspec/sut"
	"github.com/mcdspec/mcdspec/sut/adapter"
	"github.com/mcdspec/mcdspec/sut/config"
)

// maxStartDelay bounds --start-at.
const maxStartDelay = 24 * time.Hour

// loader is the flags of load.
type loader struct {
	traffic.Flags
	format                         format
	profile, sutFile, address, dir string
	shard, startAt, metrics        string
	sources                        []string
	search                         bool
	progress                       progress
	tampering                      tampering
}

func init() { commands = append(commands, loadCommand) }

func loadCommand() *cobra.Command {
	var l loader
	cmd := &cobra.Command{
		Use:   "load",
		Short: "Generate traffic, verify every delivery, and measure rate and latency",
		Long: `Play many clients around a product, or without --sut around the reference roles.
Messages go when they are due, whatever became of those before, and latency counts
from then. A flag overrides the profile. Ctrl-C drains and reports,
and a second one reports at once.

Exit codes: 0 every threshold held; 1 one did not, or a delivery was doubled, corrupt or
misrouted, or the sample failed a wire check; 2 bad usage; 3 the run could not begin,
was interrupted or had nothing to judge, or the generator was too slow to tell.`,
		Example: `  mcdspec load
  mcdspec load --rate 5000 --duration 5s
  mcdspec load --sut sut.yaml --profile incident-burst.yaml --out results
  mcdspec load --sut sut.yaml --search --duration 10s --max-latency p99=50ms
  mcdspec load --profile vehicles.yaml --shard 0/4 --start-at "$START" --out shard0`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("load takes no argument, such as %q; a profile goes after --profile", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return l.run(cmd) },
	}
	l.Seed, l.Sample, l.TLS, l.Protection = new(int), new(int), new(bool), new(bool)
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&l.sutFile, "sut", "", "load the product of a SUT `FILE` in place of the reference")
	flags.StringVar(&l.profile, "profile", "", "take the traffic and thresholds from a YAML `FILE`")
	flags.Float64Var(&l.Rate, "rate", 0, "messages a second, of all shards together; a profile's highest (default 1000)")
	flags.DurationVar(&l.Duration, "duration", 0, "how long to offer traffic (default 3s)")
	flags.IntVar(&l.Clients, "clients", 0, "how many users to play (default 20, or the users of a product that has its own)")
	flags.StringVar(&l.Size, "size", "", "`OCTETS` of data in a message, or a range such as 100-2000 (default 300)")
	flags.StringVar(&l.Service, "service", "", "`NAME`: sds-session (the default), standalone-sds, signalling-sds, fd, ip-connectivity, mbms or mbs")
	flags.IntVar(&l.GroupSize, "group-size", 0, "send to groups of this many members, the sender among them (default one-to-one)")
	flags.IntVar(&l.Sessions, "sessions", 0, "how many sessions or tunnels to hold (default one for each pair or group)")
	flags.StringVar(&l.Disposition, "disposition", "", "ask for `NOTIFICATIONS`: none, delivery, read or delivery-and-read")
	flags.BoolVar(&l.ClientSends, "client-sends", false, "have the SUT file's client send the messages, through its upper tester")
	flags.Float64Var(&l.EnrolRate, "enrol-rate", 0, "how many users may register and publish, or refresh that, in a second (default 16 at a time)")
	flags.Float64Var(&l.Churn, "churn", 0, "how many users leave in a second, to come back later")
	flags.DurationVar(&l.Away, "away", 0, "how long a user who leaves stays away (default 10s)")
	flags.BoolVar(&l.Poisson, "poisson", false, "space messages at random instead of evenly")
	flags.BoolVar(l.TLS, "tls", false, "use TLS on the clients' MSRP connections")
	flags.BoolVar(l.Protection, "protection", false, "protect data and media control (clause 10)")
	flags.IntVar(l.Seed, "seed", 0, "choose other random times, senders and content (default 1)")
	flags.DurationVar(&l.Timeout, "timeout", 0, "how long a message or a set-up is waited for (default 10s)")
	flags.IntVar(l.Sample, "sample", 0, "about how many messages get the wire checks; 0 for none (default 200)")
	flags.StringVar(&l.MaxLoss, "max-loss", "", "the `PERCENT` of deliveries that may be lost, such as 0.1% (default 0%)")
	flags.StringVar(&l.MaxErrors, "max-errors", "", "the `PERCENT` of messages that may meet an error (default 0%)")
	flags.StringArrayVar(&l.MaxLatency, "max-latency", nil, "a `LIMIT` such as p99=50ms for delivery, or with setup:, response: or disposition: before it")
	flags.BoolVar(&l.search, "search", false, "find the highest rate that holds the thresholds, starting from --rate")
	flags.StringVar(&l.shard, "shard", "", "play part `I/N` of the users and the rate, with I from 0 to N-1")
	flags.StringVar(&l.startAt, "start-at", "", "set up now, and begin the traffic at `TIME`: RFC 3339 or Unix seconds")
	flags.StringVar(&l.address, "address", "", "bind this `IP` in place of the SUT file's harness.address")
	flags.StringArrayVar(&l.sources, "source", nil, "open MSRP connections from this further `IP` of the host too; may be repeated")
	flags.StringVar(&l.metrics, "metrics", "", "serve Prometheus metrics at `[IP:]PORT`, on loopback unless an IP is given")
	flags.StringVar(&l.dir, "out", "", "write report.json, report.html and sample.pcapng into `DIR`, and the results so far as the run goes")
	l.format.register(cmd)
	l.progress.register(cmd)
	l.tampering.register(cmd)
	return cmd
}

// checkFlags tells a flag that was left out from one that is zero.
func (l *loader) checkFlags(cmd *cobra.Command) error {
	flags := cmd.Flags()
	for name := range strings.FieldsSeq("sut profile rate duration clients size service group-size sessions disposition timeout max-loss max-errors shard start-at address metrics out enrol-rate churn away") {
		if f := flags.Lookup(name); f.Changed && f.Value.String() == f.DefValue {
			return fmt.Errorf("--%s must not be zero or empty", name)
		}
	}
	if !flags.Changed("seed") {
		l.Seed = nil
	}
	if !flags.Changed("sample") {
		l.Sample = nil
	}
	if !flags.Changed("tls") {
		l.TLS = nil
	}
	if !flags.Changed("protection") {
		l.Protection = nil
	}
	switch {
	case l.search && (l.shard != "" || l.startAt != ""):
		return errors.New("--search runs one trial after another in one process, so it takes neither --shard nor --start-at")
	case l.address != "" && l.sutFile == "":
		return errors.New("--address needs --sut: the reference roles stay on loopback")
	case l.sutFile != "" && flags.Changed("fault"):
		return errors.New("--fault cannot reach inside a product; give it to mcdspec serve instead")
	}
	return nil
}

func parseShard(text string) (s traffic.Shard, err error) {
	if text == "" {
		return traffic.Shard{Of: 1}, nil
	}
	index, of, _ := strings.Cut(text, "/")
	if s.Index, err = strconv.Atoi(index); err == nil {
		s.Of, err = strconv.Atoi(of)
	}
	if err != nil || s.Index < 0 || s.Index >= s.Of || s.Of > load.MaxShards {
		return s, fmt.Errorf("--shard %q is not I/N, with I from 0 to N-1 and N up to %d; two shards are 0/2 and 1/2", text, load.MaxShards)
	}
	return s, nil
}

func parseStart(text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	at, err := time.Parse(time.RFC3339, strings.ToUpper(text))
	if seconds, notNumber := strconv.ParseUint(text, 10, 40); notNumber == nil {
		at, err = time.Unix(int64(seconds), 0), nil
	}
	switch wait := time.Until(at); {
	case err != nil:
		return at, fmt.Errorf("--start-at %q is neither like 2030-01-01T12:00:00Z nor Unix seconds", text)
	case wait < 0 || wait > maxStartDelay:
		return at, fmt.Errorf("--start-at %s is not within the next %.0f hours; it is now %s", text, maxStartDelay.Hours(), time.Now().UTC().Format(time.RFC3339))
	}
	return at, nil
}

// system reads the SUT file. Without one it returns nil, and the reference's declaration.
func (l *loader) system() (*config.System, *sut.Declaration, error) {
	if l.sutFile == "" {
		return nil, new(sut.Reference()), nil
	}
	system, err := config.Load(l.sutFile)
	if err != nil {
		return nil, nil, err
	}
	if l.address != "" {
		ip, err := netip.ParseAddr(l.address)
		if err != nil || ip.IsUnspecified() || ip.IsMulticast() {
			return nil, nil, fmt.Errorf("--address %q is not the IP address of one host, without a port", l.address)
		}
		system.Network.Local, system.Network.Advertised = ip, netip.Addr{}
	}
	return system, &system.Declaration, nil
}

// roomyHeap has the collector take the heap for 16 MiB larger than it is, until the result is called. A
// relay keeps so little that it would otherwise collect dozens of times a second. The room is never touched.
func roomyHeap() func() {
	room := make([]byte, 16<<20)
	return func() { runtime.KeepAlive(room) }
}

func (l *loader) run(cmd *cobra.Command) error {
	defer roomyHeap()()
	if err := l.checkFlags(cmd); err != nil {
		return err
	}
	shard, shardErr := parseShard(l.shard)
	startAt, startErr := parseStart(l.startAt)
	fault, variation, tamperErr := l.tampering.resolve(cmd)
	profile, profileErr := traffic.NewProfile(l.profile, l.Flags)
	system, declared, systemErr := l.system()
	if err := errors.Join(shardErr, startErr, tamperErr, profileErr, systemErr); err != nil {
		return err
	}
	host, err := l.host(system, declared)
	if err != nil {
		return err
	}
	plan, err := traffic.NewPlan(profile, declared, shard)
	if err == nil {
		err = (&output{dir: l.dir}).prepare()
	}
	if err != nil {
		return err
	}
	plan.SetHost(host)
	if err := plan.CheckHost(); err != nil {
		return harnessError(err)
	}
	live, err := watchLoad(cmd, &l.progress, l.metrics, plan.Seconds())
	if err != nil {
		return err
	}
	defer live.close()
	options := traffic.Options{Start: faults.Apply(reference.Start, fault, variation), Check: suites.Check, StartAt: startAt, Watch: live.follow, SetsThreads: true}
	if variation != nil {
		options.Style = variation.Style
	}
	saver := newLoadSaver(cmd, l.dir)
	options.Results, options.Reached = saver.follow, reachedAt(system)
	ended := make(chan loadOutcome, 1)
	go func() { ended <- l.play(cmd, system, plan, options, live.onTrial) }()
	outcome := saver.saveUntil(ended)
	live.hide()
	if outcome.err != nil {
		return outcome.err
	}
	outcome.Tool = "mcdspec " + version()
	return finishLoad(cmd, outcome.Report, map[string][]byte{sampleName: outcome.Sample, faultySampleName: outcome.FaultySample}, l.dir, l.format.isJSON())
}

// play reaches the product, if there is one, and runs the traffic.
func (l *loader) play(cmd *cobra.Command, system *config.System, plan *traffic.Plan, options traffic.Options, onTrial func(load.Trial)) (o loadOutcome) {
	if system != nil {
		product, err := reachForLoad(cmd, system, plan)
		if err != nil {
			return loadOutcome{err: err}
		}
		defer product.Close()
		options.Start = product.Starter(options.Start)
	}
	if l.search {
		o.Result, o.err = plan.Search(cmd.Context(), options, onTrial)
	} else {
		o.Result, o.err = plan.Run(cmd.Context(), options)
	}
	if o.err != nil {
		o.err = harnessError(o.err)
	}
	return o
}

// host checks --source, and says whether users register.
func (l *loader) host(system *config.System, declared *sut.Declaration) (h traffic.Host, err error) {
	local := declared.Network.Local
	for _, text := range l.sources {
		ip, err := netip.ParseAddr(text)
		if err != nil || ip.IsUnspecified() || ip.IsMulticast() {
			return h, fmt.Errorf("--source %q is not the IP address of one host, without a port", text)
		}
		if ip.Is4() != local.Is4() || ip.IsLoopback() != local.IsLoopback() {
			return h, fmt.Errorf("--source %s cannot reach what %s does", ip, local)
		}
		trial, err := transport.Sockets{Local: ip}.ListenPacket(0)
		if err != nil {
			return h, fmt.Errorf("--source %s is not an address of this host: %w", ip, err)
		}
		_ = trial.Close()
		if ip != local && !slices.Contains(h.Sources, ip) {
			h.Sources = append(h.Sources, ip)
		}
	}
	for name, role := range cmp.Or(system, &config.System{}).Roles {
		h.FlowPerUser = h.FlowPerUser || name != catalog.Client && role.Steps.Register
	}
	return h, nil
}

// reachedAt says how each role of a product is reached. It leaves out a command, whose arguments may be secret.
func reachedAt(system *config.System) map[catalog.Role]string {
	all := map[catalog.Role]string{}
	for name, role := range cmp.Or(system, &config.System{}).Roles {
		text := "by " + role.Adapter
		if role.Address.IsValid() {
			text += " at " + role.Address.String()
		}
		if role.Adapter == config.SIP {
			text += " over " + string(role.Transport)
		}
		if role.Proxy.IsValid() {
			text += ", through " + role.Proxy.String()
		}
		if role.Adapter == config.MSRP {
			text += " at " + safetext.WithoutPasswords(role.Bare.URI)
		}
		all[name] = text
	}
	return all
}

// reachForLoad opens a product for a shard's users alone, whose registrations would
// otherwise displace the other shards'. Once reached it outlasts Ctrl-C, for the drain.
func reachForLoad(cmd *cobra.Command, system *config.System, plan *traffic.Plan) (*adapter.Product, error) {
	users := plan.Users()
	maps.DeleteFunc(system.Accounts, func(_ string, a sipua.Account) bool { return !users[a.ID] })
	ctx, cancel := context.WithCancel(context.WithoutCancel(cmd.Context()))
	defer context.AfterFunc(cmd.Context(), cancel)()
	product := adapter.Open(ctx, system, adapter.Console{In: cmd.InOrStdin(), Out: cmd.ErrOrStderr()})
	product.EnrolRate, product.Unrecorded = plan.EnrolRate(), true
	if err := reach(suites.Options{Product: product}); err != nil {
		product.Close()
		return nil, err
	}
	return product, nil
}
