package traffic

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wait"
	"github.com/mcdspec/mcdspec/internal/workers"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/reports/load"
	"github.com/mcdspec/mcdspec/sut"
)

// maxFileOctets bounds the octets of the files that are under way, counted for each recipient.
const maxFileOctets = 512 << 20

// Options is how to run a plan.
type Options struct {
	// Start starts each role, the product's and the reference's.
	Start sut.Starter
	// Style is the roles' wherever the profile has no say.
	Style sut.Style
	// Check judges the sample.
	Check Checker
	// StartAt, if set, is when the first message is due. Sessions are set up before it.
	StartAt time.Time
	// Watch, if set, is given a function that returns the counts so far, as each run begins.
	Watch func(func() *load.Report)
	// Results is as Watch, with a whole report of the run so far. That takes longer to make.
	Results func(func() *load.Report)
	// Reached says, for the report, how each role of a product is reached.
	Reached map[catalog.Role]string
	// SetsThreads lets the run set GOMAXPROCS while it offers traffic. Nothing else in the process may then do so.
	SetsThreads bool
}

// Result is what a run leaves.
type Result struct {
	*load.Report
	// Sample is the recording that was judged, as pcapng.
	Sample []byte
	// FaultySample is that of a search's first trial with a fault, if that is another trial.
	FaultySample []byte
}

// run is one playing of a plan.
type run struct {
	Options
	*content
	ledger  *ledger
	timeout time.Duration
	// cores is how many the process may use.
	cores int
	// ctx outlasts an interruption, so that what is under way can drain.
	ctx  context.Context
	stop context.CancelFunc
	// keeping ends with the traffic. Until then sessions are set up again, and users enrol.
	keeping     context.Context
	stopKeeping context.CancelFunc
	closers     []func() error

	network   transport.Sockets
	ownSIP    transport.Memory
	trust     *x509.CertPool
	tap       *pcap.Tap
	bearers   *sut.Broadcast
	account   sut.BareAccount
	seats     sync.Map // of seat to sut.Contact
	roles     map[netip.AddrPort]catalog.Role
	terminals map[bool]*terminal // by whether they are recorded
	// blind says that the product is a client which shows nothing of what it gets.
	blind bool
	// sender is set if that client sends.
	sender   *deviceSender
	recovery recovery
	churn    *churn

	// held and users go by the index of a cell and of a user. held is nil for a cell without a held communication.
	held  []*held
	users []userState
	// slots has an entry for each leg that is being set up or released.
	slots       chan struct{}
	takingSlots sync.Mutex
	// epoch is set before the first message.
	epoch time.Time
	// ends, requests and files are how many more ends of calls, SIP MESSAGEs and octets of either may be under way.
	ends, requests, files, queued atomic.Int64
	releasing                     atomic.Bool

	// joined counts the recipients who have joined a held communication, and listening
	// those on a bearer. present counts the recipients' dialogs, and the callers' of one message.
	joined, listening, present atomic.Int64
	// joins is notified when a user's legs change, and swept after each sweep.
	changed, joins, swept wait.Signal
	// connections counts the open MSRP connections of the clients, and mostConnections is its highest value.
	connections, mostConnections atomic.Int64

	// noting guards notes, lacked, which is what the host has run out of, and cpuBefore, the CPU time before traffic.
	noting    sync.Mutex
	notes     []string
	lacked    string
	cpuBefore time.Duration

	workers workers.Pool
}

// Run plays the plan. Ending ctx stops the traffic, and gives the report once what is under
// way has drained. An error says that the run could not begin.
func (p *Plan) Run(ctx context.Context, options Options) (*Result, error) {
	ends, err := p.checkResources()
	if err != nil {
		return nil, err
	}
	r := newRun(ctx, p, options)
	r.ends.Store(ends)
	err = r.prepare(ctx)
	if err != nil {
		r.releaseLines()
		return nil, errors.Join(err, r.close())
	}

	pacer := newPacer(r)
	restoreThreads := r.saveThreads()
	offered := pacer.pace(ctx)
	restoreThreads()
	busy := r.shareOfCores(r.cpuUsed(), max(time.Since(r.epoch), time.Second))
	r.stopKeeping()
	pacer.drain()
	cpu := r.cpuUsed()
	r.releaseLines()
	recording, end := pcap.Recording(nil), time.Time{}
	if r.tap != nil {
		recording, end = r.tap.Stop()
	}
	if err := r.close(); err != nil {
		r.note("A role ended badly: " + safetext.Clip(err.Error(), 400))
	}

	result := &Result{Report: r.report(true)}
	result.Seconds, result.Interrupted = offered.Seconds(), offered < p.arrivals.duration()
	result.Generator.CPUSeconds, result.Generator.Busy = cpu.Seconds(), busy
	if p.broadcast != 0 && result.Totals.Broadcast == 0 {
		result.Notes = append(result.Notes, "Nothing came on a broadcast bearer: the groups that were to use one were served by unicast.")
	}
	r.judge(result, recording, end)
	result.Conclude()
	return result, nil
}

func newRun(ctx context.Context, p *Plan, options Options) *run {
	r := &run{
		Options: options, content: newContent(p), ledger: newLedger(p), timeout: p.profile.Timeout, notes: slices.Clone(p.notes),
		cores: runtime.GOMAXPROCS(0), roles: map[netip.AddrPort]catalog.Role{}, terminals: map[bool]*terminal{},
		held: make([]*held, p.cells), users: make([]userState, len(p.users)), slots: make(chan struct{}, parallelEnds),
	}
	for f, c := range p.eachCell {
		if f.isHeld() {
			r.held[c.index] = &held{flow: f, cell: c}
		}
	}
	r.churn = newChurn(r)
	if slices.ContainsFunc(p.flows, func(f flow) bool { return f.clientSends }) {
		r.sender = newDeviceSender(r)
	}
	r.files.Store(maxFileOctets)
	r.requests.Store(maxByMessageOpen)
	r.ctx, r.stop = context.WithCancel(context.WithoutCancel(ctx))
	r.keeping, r.stopKeeping = context.WithCancel(r.ctx)
	return r
}

// prepare returns when the first message is due.
func (r *run) prepare(ctx context.Context) error {
	if r.Watch != nil {
		r.Watch(func() *load.Report { return r.report(false) })
	}
	if r.Results != nil {
		r.Results(r.soFar)
	}
	err := r.startRoles()
	if err == nil {
		err = r.openLines(ctx)
	}
	if err == nil {
		err = r.awaitStart(ctx)
	}
	if err != nil {
		return err
	}
	for _, h := range r.held {
		if h != nil && h.line.Load() == nil {
			r.tend(h)
		}
	}
	r.noting.Lock()
	defer r.noting.Unlock()
	r.cpuBefore = cpuTime()
	return nil
}

// cpuUsed returns the CPU time of the process since traffic began.
func (r *run) cpuUsed() time.Duration {
	r.noting.Lock()
	defer r.noting.Unlock()
	if r.cpuBefore == 0 {
		return 0
	}
	return cpuTime() - r.cpuBefore
}

func (r *run) note(text string) {
	r.noting.Lock()
	defer r.noting.Unlock()
	r.notes = append(r.notes, text)
}

// report returns the counts so far, and if it is whole also the timeline and the set-up.
func (r *run) report(whole bool) *load.Report {
	p := r.plan
	report := &load.Report{
		Schema: load.Schema, Kind: load.Kind, Subject: p.subject(), Thresholds: slices.Clone(p.profile.thresholds),
		Profile: load.Profile{Name: p.profile.Name, Seed: *p.profile.Seed},
	}
	r.ledger.fill(report, p, whole)
	if !whole {
		return report
	}
	report.Profile.Digest, report.Setup = p.digest(), p.describe(r.Reached)
	report.Totals.Clients, report.Totals.Connections = int64(p.clients()), r.mostConnections.Load()
	if p.shard.Of > 1 {
		report.Shard = &load.Shard{Index: p.shard.Index, Of: p.shard.Of, Synchronised: !r.StartAt.IsZero()}
	}
	report.Started = cmp.Or(r.StartAt, report.Started, time.Now()).UTC()
	r.noting.Lock()
	defer r.noting.Unlock()
	report.Notes, report.Generator.Lacked = slices.Clone(r.notes), r.lacked
	return report
}

// soFar returns the report of a run that has not ended.
func (r *run) soFar() *load.Report {
	report, cpu := r.report(true), r.cpuUsed()
	during := time.Duration(max(report.Seconds, 1) * float64(time.Second))
	report.Generator.CPUSeconds, report.Generator.Busy = cpu.Seconds(), r.shareOfCores(cpu, during)
	report.Partial, report.Seconds = true, min(report.Seconds, r.plan.Seconds())
	report.Conclude()
	return report
}

// spawn runs f on a goroutine that close waits for. It reports false, and runs nothing, once the run is closing.
func (r *run) spawn(f func()) bool { return r.workers.Go(f) }

func (r *run) close() (err error) {
	r.workers.Close()
	r.stop()
	for _, closer := range slices.Backward(r.closers) {
		err = errors.Join(err, closer())
	}
	r.workers.Wait()
	return err
}

func (r *run) change(counter *atomic.Int64, by int64) {
	counter.Add(by)
	r.changed.Notify()
}

// enter counts a dialog in, and returns the function that counts it out.
func (r *run) enter() (left func()) {
	r.change(&r.present, 1)
	return func() { r.change(&r.present, -1) }
}

// await reports whether a condition comes true before nothing has changed for some time.
func (r *run) await(ctx context.Context, patience time.Duration, condition func() bool) bool {
	return r.changed.Within(ctx, wait.Limits{Quiet: patience, Overall: 10 * patience}, condition) == wait.Met
}

var errInterrupted = errors.New("interrupted before any traffic")

func (r *run) awaitStart(ctx context.Context) error {
	delay := time.Duration(0)
	if !r.StartAt.IsZero() {
		delay = time.Until(r.StartAt)
	}
	if delay < -time.Second {
		return fmt.Errorf("set-up ended %s after --start-at; give a later time", (-delay).Round(100*time.Millisecond))
	}
	r.epoch = time.Now().Add(delay) // on the monotonic clock
	r.ledger.begin(r.epoch)
	select {
	case <-ctx.Done():
	case <-time.After(delay):
	}
	if ctx.Err() != nil {
		return errInterrupted
	}
	return nil
}

// arrived reports whether a copy is the first to reach one who is owed it.
func (r *run) arrived(d draw, a arrival) bool {
	a.mayBeUnowed = r.churn != nil && d.cell.group != "" && d.n < r.stateOf(a.at).unowedBelow.Load()
	return r.ledger.arrived(d, a)
}

// causeOf is the function of that name. It also notes an error that is the host's, and not the product's.
func (r *run) causeOf(err error) string {
	if what := lacked(err); what != "" {
		r.ledger.strain(max(r.ledger.now(), 1))
		r.noting.Lock()
		defer r.noting.Unlock()
		r.lacked = what
	}
	return causeOf(err)
}

// userInError matches the part of an error of enrolment that names the user.
var userInError = regexp.MustCompile(` of sips?:\S+: `)

// causeOf words an error without the addresses in it, so that like errors count together. It is fit for a label.
func causeOf(err error) string {
	if op, is := errors.AsType[*net.OpError](err); is {
		err = op.Err
	}
	return safetext.Line(safetext.Clip(safetext.WithoutPasswords(userInError.ReplaceAllString(err.Error(), ": ")), 160))
}
