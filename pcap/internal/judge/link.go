package judge

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
)

// parentOf finds the leg whose INVITE made a server send this one.
func (j *Judge) parentOf(l *leg, server netip.AddrPort) (parent *leg, certain bool) {
	if l.features == 0 || l.info.PreEstablished {
		return nil, true
	}
	if path := l.offerer().path; len(path) > 1 { // a relay's path names its source
		for _, c := range j.signalled.bySession.latest(path[1].Session) {
			if slices.Equal(c.offerer().path, path[1:]) {
				return c, true
			}
		}
	}
	var best []*leg
	bestScore, own, leads := 0, j.leadOf(l), j.signalled.byServer.latest(server)
	for i := range leads {
		if own.excludes(&leads[i]) {
			continue
		}
		c := leads[i].leg
		switch score := j.fitness(c, l); {
		case score > bestScore:
			best, bestScore = append(best[:0], c), score
		case score == bestScore && score > 0:
			best = append(best, c)
		}
	}
	if len(best) == 0 {
		return nil, true
	}
	for _, c := range best {
		c.call.uncertain = c.call.uncertain || len(best) > 1
	}
	return best[0], len(best) == 1
}

// fitness scores a leg as the parent of another. Zero means that it cannot be.
// A parent may be over: some servers invite only once the message has arrived.
func (j *Judge) fitness(parent, child *leg) int {
	differ := func(a, b string) bool { return a != "" && b != "" && !strings.EqualFold(a, b) }
	fansOut := child.terminating && !parent.terminating && child.info.Type.IsGroup()
	switch {
	case len(parent.call.legs) >= maxLegs, parent.info.Type != child.info.Type, parent.info.PreEstablished, parent.answerer().isTerminating() && !child.terminating,
		differ(parent.info.CallingUser, child.info.CallingUser), differ(parent.group(), child.group()),
		differ(parent.target(), child.target()),
		parent.over.Set() && (!parent.bound.Set() || j.now-parent.over.Time > j.Patience):
		return 0
	case slices.ContainsFunc(parent.children, func(c *leg) bool {
		return !c.refused() && (!fansOut || c.info.RequestURI == child.info.RequestURI)
	}):
		return 0
	}
	score := 1
	if strings.EqualFold(cmp.Or(parent.info.CallingUser, parent.asserted), child.info.CallingUser) {
		score += 4
	}
	if child.selector != "" && child.selector == parent.selector {
		score += 2
	}
	return score
}

// A capture that lacks an INVITE leaves another call's leg as the only one that fits. The rest
// of the lost one shows as strays, and near those a link counts only if content has crossed it.

// stray notes an answer or media between two hosts whose INVITE is not in the capture.
func (j *Judge) stray(a, b netip.AddrPort) {
	if !j.Excerpt {
		j.strays.Put(a.Addr(), j.now)
		j.strays.Put(b.Addr(), j.now)
	}
}

// confirm notes the links that a message has crossed, given the others with its identity.
func (m *message) confirm(alike []*message) {
	l := m.from.leg
	for i := range min(len(alike), maxCandidates) {
		if l.crossed && len(l.children) == 0 {
			return
		}
		// In a large group, a parent's is among the first or else the latest.
		for _, other := range [...]*leg{alike[i].from.leg, alike[len(alike)-1-i].from.leg} {
			l.crossed = l.crossed || other == l.parent
			other.crossed = other.crossed || other.parent == l
		}
	}
}

// reconsider looks again at each link of a call, until strays have had the time to show.
func (j *Judge) reconsider(c *call) {
	for _, l := range c.legs[c.reconsidered:] {
		if l.parent == nil || l.crossed || l.parent.answerer().tunnel != nil && l.parent.answerer().tunnel.relayed > 0 {
			continue
		}
		server := l.offerer()
		for _, address := range [...]netip.AddrPort{server.sipAddr, uriAddr(server.path.First()), server.media.Endpoint()} {
			if at := j.strays.Get(address.Addr()); at != 0 && at > l.offerer().described.Time-j.Patience {
				c.uncertain = true
			}
		}
	}
	for c.reconsidered < len(c.legs) && j.now-c.legs[c.reconsidered].offerer().described.Time > j.Patience {
		c.reconsidered++
	}
}
