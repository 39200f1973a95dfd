package traffic

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
)

const (
	// ownFiles is for listeners, SIP, pipes and the runtime.
	ownFiles = 100
	// maxEnds bounds the users who are in calls of one message each, at one time.
	maxEnds = maxGroup
	// timeWait is how long a closed connection keeps its port, in seconds.
	timeWait = 60
)

// errHost begins each error that says what the host is short of.
var errHost = errors.New("this run needs")

// needs is what a plan takes of the host.
type needs struct {
	// files and ports are held for the whole run.
	files, ports int
	// Each end of a call takes filesPerEnd. There must be room for leastEnds at a time.
	filesPerEnd, leastEnds int
	// closed is how many ports such calls leave in TIME_WAIT at a time.
	closed int
}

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
			n.files, n.ports = n.files+tunnelSockets, n.ports+tunnelSockets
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
		if f := &p.flows[i]; !f.isHeld() {
			perSecond := p.arrivals.peak() * p.shareOf(f)
			n.leastEnds += f.members * int(1+perSecond/10) // a call may well take a tenth of a second
			n.closed += f.members * int(min(perSecond*timeWait, p.arrivals.messages()*p.shareOf(f)))
		}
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
	if p.system.Network.Local.IsLoopback() && setting("tcp_tw_reuse") != "0" { // such a port is taken again after a second
		n.closed /= timeWait / 2
	}
	var first, last int
	if _, err := fmt.Sscan(setting("ip_local_port_range"), &first, &last); err == nil && n.ports+n.closed > last-first+1 {
		return 0, fmt.Errorf("%w about %d local ports, and the host has %d; widen them with sysctl -w net.ipv4.ip_local_port_range='1024 65535', "+
			"or use fewer clients, a lower rate of standalone SDS and files, or more shards", errHost, n.ports+n.closed, last-first+1)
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
