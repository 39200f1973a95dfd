package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/threads"
	"github.com/mcdspec/mcdspec/reference"
	"github.com/mcdspec/mcdspec/reference/faults"
	"github.com/mcdspec/mcdspec/sut"
	"github.com/mcdspec/mcdspec/sut/adapter"
)

// server is the flags of serve.
type server struct {
	role                        catalog.Role
	exec, collocated            bool
	file, listen, nextHop, user string
	folder, tun, tunPeer        string
	broadcast, impair           string
	routes                      []string
	tampering                   tampering
	log                         *slog.Logger
}

func init() { commands = append(commands, serveCommand) }

func serveCommand() *cobra.Command {
	var s server
	var form format
	cmd := &cobra.Command{
		Use:   "serve ROLE",
		Short: "Run one reference role as its own process",
		Long: `Run the reference client, participating function or controlling function until
Ctrl-C, by SIP or by the exec protocol. It logs to standard error.

With --sut it plays the product of that file: it listens at the role's address, and
sends to the harness. Without, it has the users and groups that mcdspec init shows.`,
		Example: `  mcdspec serve controlling --listen 127.0.0.1:5060 --next-hop 127.0.0.1:5070
  mcdspec serve participating --sut sut.yaml
  mcdspec serve client --exec
  mcdspec serve client --next-hop 127.0.0.1:5070 --tun mcd0 --tun-peer sip:bob@mcdata.example`,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if len(args) != 1 {
				return errors.New("serve needs one role: client, participating or controlling")
			}
			if s.role, err = parseRole(args[0]); err != nil {
				return err
			}
			if s.log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)); form.isJSON() {
				s.log = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), nil))
			}
			return s.run(cmd)
		},
	}
	form = "text"
	flags := cmd.Flags()
	flags.Var(&form, "log-format", "form of the log")
	flags.BoolVar(&s.exec, "exec", false, "speak the exec protocol on standard input and output")
	flags.StringVar(&s.file, "sut", "", "take provisioning and addresses from a SUT `FILE`")
	flags.StringVar(&s.listen, "listen", "", "take SIP at `IP:PORT` (default 127.0.0.1:5060)")
	flags.StringVar(&s.nextHop, "next-hop", "", "send SIP to `IP:PORT`, unless a route or a registration says otherwise")
	flags.StringArrayVar(&s.routes, "route", nil, "send SIP for a role or an MCData ID elsewhere: `TARGET=IP:PORT`")
	flags.StringVar(&s.user, "user", "", "the MCData `ID` of a client (default sip:alice@mcdata.example)")
	flags.BoolVar(&s.collocated, "collocated", false, "make a controlling function the participating function too")
	flags.StringVar(&s.folder, "folder", "", "keep received files in `DIR` (default a temporary folder, removed at the end)")
	flags.StringVar(&s.tun, "tun", "", "attach a client's tunnels to the TUN device `NAME`; needs CAP_NET_ADMIN")
	flags.StringVar(&s.tunPeer, "tun-peer", "", "open a tunnel to the MCData `ID` when a packet comes from the device")
	flags.StringVar(&s.broadcast, "broadcast", "", "deliver or take group sessions and files by `FAMILY`: mbms or mbs")
	flags.StringVar(&s.impair, "impair", "", "spoil a participating function's bearer, in percent: `loss=N,duplication=N,reordering=N,seed=N`")
	s.tampering.register(cmd)
	return cmd
}

func (s *server) run(cmd *cobra.Command) error {
	fault, variation, err := s.tampering.resolve(cmd)
	if err != nil {
		return err
	}
	switch {
	case fault != nil && fault.Role != s.role:
		return fmt.Errorf("the fault %s is one of the %s", fault.Name, fault.Role.Name())
	case s.collocated && s.role != catalog.Controlling:
		return errors.New("--collocated is for the controlling function")
	case s.user != "" && s.role != catalog.Client:
		return errors.New("--user is for the client")
	case s.tun != "" && (s.role != catalog.Client || s.exec):
		return errors.New("--tun is for the client, without --exec")
	case s.tunPeer != "" && s.tun == "":
		return errors.New("--tun-peer needs --tun")
	case s.folder != "" && (s.role == catalog.Controlling || s.exec):
		return errors.New("--folder is for the client or the participating function, without --exec")
	}
	ownSIP, err := s.signalling()
	if err != nil {
		return err
	}
	impairment, err := parseImpairment(s.impair)
	if err != nil {
		return err
	}
	start := impaired(s.starter(fault, variation), impairment)
	if s.exec {
		child := &adapter.Child{Role: s.role, Start: start, OwnSIP: ownSIP.apply, Reference: true}
		return child.Serve(cmd.Context(), cmd.InOrStdin(), cmd.OutOrStdout())
	}
	return s.stand(cmd.Context(), start, ownSIP.Setup)
}

// stand runs a role that does its own SIP, until ctx ends.
func (s *server) stand(ctx context.Context, start sut.Starter, setup sut.Setup) (err error) {
	if setup.Folder = s.folder; s.folder != "" {
		if err := os.MkdirAll(s.folder, 0o777); err != nil {
			return fmt.Errorf("--folder: %w", err)
		}
	} else if setup.Folder, err = os.MkdirTemp("", "mcdspec-"); err == nil { // without one it declines files
		defer func() { _ = os.RemoveAll(setup.Folder) }()
	}
	var device *attachment
	if s.tun != "" {
		if _, known := setup.Provision.Users[s.tunPeer]; s.tunPeer != "" && (!known || s.tunPeer == setup.Identity) {
			return fmt.Errorf("--tun-peer: %s is not one of the other users", s.tunPeer)
		}
		if device, err = attach(s.tun, s.tunPeer); err != nil {
			return fmt.Errorf("--tun %s: %w", s.tun, err)
		}
		defer device.close()
		setup.Emit = device.onEvent
	}
	instance, err := start(setup)
	if err != nil {
		return harnessError(err)
	}
	if device != nil {
		device.serve(ctx, instance)
	}
	defer threads.FollowLoad()()
	<-ctx.Done()
	defer s.log.Info("stopped")
	return instance.Close()
}

// logEvent leaves out packets, which are too many.
func (s *server) logEvent(e sut.Event) {
	switch e.Kind {
	case sut.PacketReceived:
	case sut.FileReceived:
		s.log.Info("event", "kind", e.Kind, "sender", e.Sender, "path", e.File.Path, "size", e.File.Size, "sha256", e.File.SHA256)
	default:
		about := []any{"kind", e.Kind, "sender", e.Sender}
		if e.Message.ID != uuid.Nil {
			about = append(about, "message", e.Message.ID, "payloads", len(e.Message.Payloads))
		}
		s.log.Info("event", append(about, "reason", e.Reason)...)
	}
}

func (s *server) starter(fault *faults.Fault, variation *faults.Variation) sut.Starter {
	start := faults.Apply(reference.Start, fault, variation)
	return func(setup sut.Setup) (sut.Instance, error) {
		if variation != nil {
			setup.Style = setup.Style.Over(variation.Style)
		}
		emit := setup.Emit
		setup.Emit = func(e sut.Event) {
			if s.logEvent(e); emit != nil {
				emit(e)
			}
		}
		setup.Log = slog.NewLogLogger(s.log.Handler(), slog.LevelWarn).Writer()
		setup.SIP.Agent.Trace = func(line string) { s.log.Info("sip", "line", line) }
		setup.SIP.Agent.OnProblem = func(p sipua.Problem) { s.log.Warn("problem", "what", p.What, "reason", p.Reason, "advice", p.Advice) }
		instance, err := start(setup)
		if err == nil {
			s.log.Info("listening", "role", s.role, "identity", setup.Identity, "address", instance.Addr().String())
		}
		return instance, err
	}
}
