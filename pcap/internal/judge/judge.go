// Package judge holds the wire checks. It follows SIP, MSRP and datagrams
// through a capture, works out who played which role, and records what each did right and
// wrong. It knows the specifications, and nothing of the reference roles.
//
// A check records its result against a party under a rule. Only when the call
// is over, and the party's role is as certain as it will be, do the rules
// become requirements (rules.go).
package judge

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/recent"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
	"github.com/mcdspec/mcdspec/reports"
)

const (
	// defaultPatience is how long something may be owed on an open connection:
	// the 30 seconds of RFC 4975, and time to report that they have passed.
	defaultPatience = 35 * time.Second
	// grace is how long a party must have had before a release, for what it left
	// undone to count against it.
	grace = 250 * time.Millisecond

	// Past these, the oldest are judged early, on the evidence so far.
	maxAgenda = 100_000
	maxCalls  = 100_000
	// maxLegs bounds one call. A further leg starts a call of its own.
	maxLegs = 10_000
	// maxNodes bounds the list of addresses and roles.
	maxNodes = 200
)

// Options adjusts a Judge.
type Options struct {
	// Role returns the role that the user gave an address, or "".
	Role func(netip.AddrPort) catalog.Role
	// Limit returns a size limit by the name of its element.
	Limit func(name, user, group string) (octets int, known bool)
	// Broadcasts says that MBMS or MBS may be in use, whether or not the capture shows it.
	Broadcasts bool
	// Keys are those of SRTP and SRTCP on a bearer.
	Keys protect.Keys
	// Security has those of protected bodies.
	Security protect.Material
	// Patience replaces defaultPatience.
	Patience time.Duration
	// Excerpt says that the capture stops on purpose while calls are open. What
	// it cuts off is then passed over, instead of being inconclusive.
	Excerpt bool
	// Files names the captures, by Stamp.File.
	Files []string
	// Record takes the results.
	Record func(reports.Observation)
	// Watcher, if not nil, is told what is read.
	Watcher *Watcher
}

// Judge checks one capture, or several merged by time.
type Judge struct {
	Options
	Stats reports.Stats
	// Noted counts things that limited the checks, by a description of each.
	Noted map[string]int64

	// began is the time of the first frame.
	began, now, swept time.Duration
	// numbered counts the calls so far.
	numbered int
	watch    *watch
	seed     maphash.Seed
	nodes    map[reports.Node]struct{}

	calls     map[*call]struct{}
	conns     map[*conn]struct{}
	signalled signalling
	relays    relays
	air       air
	nonces    recent.Map[nonce, *sealedWith]
	keyring   *protect.Keyring
	// These are used anew for each message.
	answered *request
	found    []*message
	parts    []multipart.Part
	// passes sums those of the parties that have been reported.
	passes map[standing]*[ruleCount]int64
	// files counts the legs of file distribution that are not concluded.
	files int
	// direct holds the senders of off-network short data.
	direct map[directKey]*direct
	// checksums holds the hosts that have sent a UDP datagram whose checksum is right.
	checksums map[netip.Addr]bool
	// strays has when each host last had a session without its INVITE.
	strays recent.Map[netip.Addr, time.Duration]
	// users has the user for whom a media address stands, or several.
	users recent.Map[netip.AddrPort, string]
	// encrypted holds the servers of TLS connections.
	encrypted recent.Map[netip.AddrPort, bool]
	// agenda is what has yet to be judged, and archive what is judged but still
	// evidence for others. Both are in order of time.
	agenda, archive []item
}

// item is a message, a relayed request or a finished call.
type item struct {
	at      time.Duration
	message *message
	relayed *relayed
	call    *call
}

// New returns a Judge.
func New(options Options) *Judge {
	options.Patience = cmp.Or(options.Patience, defaultPatience)
	j := &Judge{
		Options: options, Noted: map[string]int64{}, seed: maphash.MakeSeed(), passes: map[standing]*[ruleCount]int64{},
		nodes: map[reports.Node]struct{}{}, calls: map[*call]struct{}{}, conns: map[*conn]struct{}{},
		signalled: newSignalling(), relays: newRelays(),
		direct: map[directKey]*direct{}, checksums: map[netip.Addr]bool{},
		air: air{media: options.Keys.Media.Opener(), control: options.Keys.Control.Opener()}, keyring: options.Security.Keyring(),
	}
	if options.Watcher != nil {
		j.watch = &watch{Watcher: *options.Watcher}
	}
	return j
}

// tick moves the clock, and judges what has become old enough.
func (j *Judge) tick(now time.Duration) {
	j.began, j.now = cmp.Or(j.began, now), max(j.now, now)
	if j.now-j.swept >= j.Patience/4 {
		j.swept = j.now
		for c := range j.conns {
			c.expire(j.now - j.Patience)
		}
	}
	// A quarter more than the patience, so that the sweep above has been first.
	due := func(queue []item, age time.Duration) bool {
		return len(queue) > maxAgenda || len(queue) > 0 && j.now-queue[0].at > age+j.Patience/4
	}
	for due(j.agenda, j.Patience) {
		if m := j.agenda[0].message; m != nil && m.activeUntil() > j.agenda[0].at && len(j.agenda) < maxAgenda {
			j.postpone(m.activeUntil()) // more chunks have come since
			continue
		}
		it := shift(&j.agenda)
		j.settle(it)
		push(&j.archive, it)
	}
	for due(j.archive, 2*j.Patience) {
		j.forget(shift(&j.archive))
	}
	if j.watch != nil {
		j.tell(j.now - j.Patience - j.Patience/3)
	}
}

// postpone moves the first item to the place of a later time. Put last, it could outlast its copies.
func (j *Judge) postpone(until time.Duration) {
	it, n := j.agenda[0], 0
	for ; n+1 < len(j.agenda) && j.agenda[n+1].at < until; n++ {
		j.agenda[n] = j.agenda[n+1]
	}
	it.at = until
	j.agenda[n] = it
}

// push doubles a full queue. append would add a quarter, and so copy a long one over and over.
func push[T any](queue *[]T, it T) {
	if n := len(*queue); n == cap(*queue) {
		*queue = slices.Grow(*queue, n)
	}
	*queue = append(*queue, it)
}

func shift[T any](queue *[]T) T {
	var none T
	it := (*queue)[0]
	(*queue)[0] = none
	*queue = (*queue)[1:]
	return it
}

func (j *Judge) settle(it item) {
	switch {
	case it.message != nil:
		j.settleMessage(it.message)
	case it.relayed != nil:
		j.settleRelayed(it.relayed)
	}
}

func (j *Judge) forget(it item) {
	switch {
	case it.message != nil:
		j.recount(it.message)
		it.message.forget()
	case it.relayed != nil:
		j.relays.forget(it.relayed)
	case it.call.isOver():
		j.conclude(it.call)
	}
}

// finish judges everything that is left. Every stream has been closed. New calls may follow.
func (j *Judge) finish() {
	for _, it := range j.agenda {
		j.settle(it)
	}
	for _, it := range slices.Concat(j.archive, j.agenda) {
		if it.message != nil {
			j.recount(it.message)
		}
	}
	j.agenda, j.archive = nil, nil
	for _, c := range j.callsByAge() {
		j.conclude(c)
	}
	j.reportPasses()
	if j.watch != nil {
		j.tell(math.MaxInt64)
	}
	j.relays, j.air = newRelays(), air{media: j.air.media, control: j.air.control}
}

func (j *Judge) callsByAge() []*call {
	return slices.SortedFunc(maps.Keys(j.calls), func(a, b *call) int {
		return cmp.Or(cmp.Compare(a.began.Time, b.began.Time), cmp.Compare(a.began.Frame, b.began.Frame))
	})
}

// Nodes returns the addresses that were judged in a role.
func (j *Judge) Nodes() []reports.Node {
	return slices.SortedFunc(maps.Keys(j.nodes), func(a, b reports.Node) int {
		return cmp.Or(cmp.Compare(a.Address, b.Address), cmp.Compare(a.Role, b.Role))
	})
}

// conclude turns a call's tallies into observations, and lets the call go.
func (j *Judge) conclude(c *call) {
	if _, open := j.calls[c]; !open {
		return
	}
	delete(j.calls, c)
	j.reconsider(c)
	for _, l := range c.legs {
		switch {
		case l.isTunnel():
			j.checkTunnel(l)
		case l.host == nil: // otherwise the connection is its host's affair
			j.checkConnection(l)
			j.checkRelease(l)
		}
	}
	for _, l := range c.legs {
		for i := range l.parties {
			j.report(&l.parties[i])
		}
		j.signalled.forget(l)
		if l.conn != nil {
			l.conn.forget(l)
		}
	}
	if j.watch != nil && j.watch.Ended != nil {
		j.withhold(news{ended: c})
	}
}

// frame names a frame in a sentence.
func (j *Judge) frame(at capture.Stamp) string {
	if len(j.Files) > 1 {
		return fmt.Sprintf("frame %d of %s", at.Frame, j.Files[at.File])
	}
	return fmt.Sprintf("frame %d", at.Frame)
}
