package traffic

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"syscall"

	"github.com/mcdspec/mcdspec/internal/catalog"
)

const (
	// ownFiles is for listeners, SIP, pipes and the runtime.
	ownFiles = 100
	// maxEnds bounds the users who are in calls of one message each, at one time.
	maxEnds = maxGroup
	// maxByMessageOpen bounds the SIP MESSAGEs that wait for their responses.
	maxByMessageOpen = 20_000
	// timeWait is how long a closed connection keeps its port, in seconds.
	timeWait = 60
)

// errHost begins each error that says what the host is short of.
var errHost = errors.New("this run needs")

// lacked returns what an error says that the host has run out of, or "".
func lacked(err error) string {
	switch {
	case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
		return "file descriptors"
	case errors.Is(err, syscall.EADDRNOTAVAIL), errors.Is(err, syscall.EADDRINUSE):
		return "local ports"
	case errors.Is(err, syscall.ENOBUFS), errors.Is(err, syscall.ENOMEM):
		return "memory for sockets"
	}
	return ""
}

// Host is what a plan cannot know of the machine that it runs on.
type Host struct {
	// Sources are further addresses of it, from which the clients open MSRP connections in turn.
	Sources []netip.Addr
	// FlowPerUser says that each user registers, by a port and a connection of their own.
	FlowPerUser bool
}

// SetHost is to be called before CheckHost, Run and Search.
func (p *Plan) SetHost(h Host) { p.host = h }

// maxLoopbackSources bounds the addresses that are taken from 127.0.0.0/8 unasked.
const maxLoopbackSources = 64

// sources returns the further addresses to connect from. Linux has all of 127.0.0.0/8, so on loopback there are as many as needed.
func (p *Plan) sources() []netip.Addr {
	local, have := p.system.Network.Local, localPorts()
	if p.host.Sources != nil || have == 0 || !local.IsLoopback() || !local.Is4() {
		return p.host.Sources
	}
	var all []netip.Addr
	n := p.needs()
	for next := local.Next(); len(all) < maxLoopbackSources && n.portsAt(len(all)+1) > have/2; next = next.Next() { // the kernel is slow to find the last ones
		all = append(all, next)
	}
	return all
}

// localPorts returns how many each address has for connections, or zero if that is not known.
func localPorts() int {
	var first, last int
	_, err := fmt.Sscan(setting("ip_local_port_range"), &first, &last)
	if err != nil {
		return 0
	}
	return last - first + 1
}

// needs is what a plan takes of the host.
type needs struct {
	// files and ports are held for the whole run.
	files, ports int
	// Each end of a call takes filesPerEnd. There must be room for leastEnds at a time.
	filesPerEnd, leastEnds int
	// closed is how many ports such calls leave in TIME_WAIT at a time.
	closed int
	// bound is how many ports must be at the first address, as they are told to the peer.
	bound int
}

// portsAt returns how many ports the first of some addresses must have.
func (n needs) portsAt(addresses int) int { return n.bound + (n.ports+n.closed+addresses-1)/addresses }

func (p *Plan) needs() needs {
	// A reference server in this process has the other end of each of a client's connections,
	// and two sockets each time that a tunnel passes it.
	n, tunnelSockets := needs{files: ownFiles, filesPerEnd: 1}, 2
	_, participating := p.system.External[catalog.Participating]
	controlling, hasControlling := p.system.External[catalog.Controlling]
	if !participating && !controlling.Collocated && p.bare == "" {
		n.filesPerEnd, tunnelSockets = 2, tunnelSockets+4
	}
	if !hasControlling {
		tunnelSockets += 2
	}
	connected := map[*user]bool{}
	for f, c := range p.eachCell {
		switch {
		case f.isTunnel():
			n.files, n.bound = n.files+tunnelSockets, n.bound+tunnelSockets
		case p.bare != "":
			n.files, n.ports = n.files+p.played(f), n.ports+p.played(f)
		case f.isHeld():
			for _, u := range c.members {
				connected[u] = true
			}
		}
	}
	n.files, n.ports = n.files+len(connected)*n.filesPerEnd, n.ports+len(connected)
	for i := range p.flows {
		if f := &p.flows[i]; !f.isHeld() && !f.isByMessage() {
			perSecond := p.arrivals.peak() * p.shareOf(f)
			n.leastEnds += f.members * int(1+perSecond/10) // a call may well take a tenth of a second
			n.closed += f.members * int(min(perSecond*timeWait, p.arrivals.messages()*p.shareOf(f)))
		}
	}
	if p.host.FlowPerUser { // a listener, and a connection each way
		n.files, n.bound = n.files+3*len(p.users), n.bound+2*len(p.users)
	}
	if p.system.Network.Local.IsLoopback() && setting("tcp_tw_reuse") != "0" { // such a port is taken again after a second
		n.closed /= timeWait / 2
	}
	return n
}

// checkResources returns how many ends of calls there is room for.
func (p *Plan) checkResources() (ends int64, err error) {
	n := p.needs()
	limit := fileLimit()
	if wanted := n.files + min(n.leastEnds, maxEnds)*n.filesPerEnd; wanted > limit {
		return 0, fmt.Errorf("%w about %d file descriptors, and the limit is %d; raise it with ulimit -n %[2]d (LimitNOFILE for a service), "+
			"or use fewer clients, a lower rate or more shards", errHost, wanted, limit)
	}
	if wanted, have := n.portsAt(1+len(p.sources())), localPorts(); have > 0 && wanted > have {
		return 0, fmt.Errorf("%w about %d local ports, and the host has %d; widen them with sysctl -w net.ipv4.ip_local_port_range='1024 65535', "+
			"give further addresses with --source, or use fewer clients, a lower rate of standalone SDS and files, or more shards", errHost, wanted, have)
	}
	return int64(min((limit-n.files)/n.filesPerEnd, maxEnds)), nil
}

// CheckHost says what the host is short of for the plan, and the remedy.
func (p *Plan) CheckHost() error {
	_, err := p.checkResources()
	return err
}

// setting returns one of Linux's, or "" on another system.
func setting(name string) string {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/" + name)
	return strings.TrimSpace(string(text))
}
