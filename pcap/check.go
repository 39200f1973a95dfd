// Package pcap reads, judges and writes captures. A live run and a field
// capture go through the same Check.
package pcap

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
	"github.com/mcdspec/mcdspec/pcap/internal/checks"
	shortdata "github.com/mcdspec/mcdspec/pcap/internal/checks/sds"
	"github.com/mcdspec/mcdspec/pcap/internal/checks/sipmessage"
	"github.com/mcdspec/mcdspec/pcap/internal/flow"
	"github.com/mcdspec/mcdspec/pcap/internal/trace"
	"github.com/mcdspec/mcdspec/pcap/internal/verdict"
	"github.com/mcdspec/mcdspec/reports"
)

// The size limits, by the names of their elements in TS 24.484 and TS 24.481.
const (
	LimitService    = shortdata.LimitService
	LimitUser       = shortdata.LimitUser
	LimitGroup      = shortdata.LimitGroup
	LimitRequest    = shortdata.LimitRequest
	LimitSignalling = sipmessage.LimitSignalling
)

// Member is a user in a group.
type Member = flow.Member

// Options is what is known about a capture from outside it.
type Options struct {
	Reading
	// Role returns the role of an address, or "" to have it inferred. It is asked for a party's SIP
	// address, its Contact and its media addresses. The address of a proxy is asked for last.
	Role func(netip.AddrPort) catalog.Role
	// Limit returns a size limit for a user and a group, if it is known.
	Limit func(name, user, group string) (octets int, known bool)
	// Members, if set, returns the affiliated members of a group, or nil if it does not know them.
	Members func(group string) []Member
	// Broadcasts says that MBMS or MBS may be in use, whether or not the capture shows it.
	Broadcasts bool
	// Keys are those of SRTP and SRTCP on a bearer.
	Keys protect.Keys
	// Security has those of protected bodies.
	Security protect.Material
	// Filter limits the observations and the incident to some calls or messages.
	Filter *Filter
	// Incident asks for Summary.Incident.
	Incident bool
	// Live says that the capture is still being taken. Each observation is then made as soon as it is certain.
	Live bool
	// Excerpt is set for one scenario of a run.
	Excerpt *Excerpt
}

// Excerpt describes a capture that lacks nothing, but stops on purpose while
// calls are open.
type Excerpt struct {
	// FramesBefore is how many frames of the run came before it.
	FramesBefore int64
	// End is when it stopped, and Patience how long a role was given to act.
	End      time.Time
	Patience time.Duration
	// Grace, if set, is how long a role must have had before a release, for what it left undone to count against it.
	Grace time.Duration
}

// Summary is what Check learned beside the verdicts.
type Summary struct {
	Stats reports.Stats
	Nodes []reports.Node
	// Incident is nil unless it was asked for, and the capture has a frame.
	Incident *reports.Incident
	// Notes say what was skipped, and why.
	Notes []string
	// Damage has an error for each capture that could not be read to its end.
	Damage []error
}

// Check judges captures, merged by time, and gives record each observation. It
// fails only if an input is not a capture. Ending ctx judges what has been read.
func Check(ctx context.Context, inputs []Input, options Options, record func(reports.Observation)) (Summary, error) {
	if !options.Incident && options.Filter == nil {
		return follow(ctx, inputs, options, record, nil)
	}
	watcher := &Watcher{Incident: &trace.Incident{}}
	if f := options.Filter; f != nil {
		watcher.Chooses = func(at trace.Moment, c *Call, m *Message) bool {
			return f.admits(subject{Moment: at, call: c, message: m})
		}
	}
	return follow(ctx, inputs, options, record, watcher)
}

func follow(ctx context.Context, inputs []Input, options Options, record func(reports.Observation), watcher *Watcher) (Summary, error) {
	settings := flow.Options{
		Role: options.Role, Members: options.Members, Broadcasts: options.Broadcasts, Keys: options.Keys, Security: options.Security, Live: options.Live,
	}
	for _, in := range inputs {
		settings.Files = append(settings.Files, in.Name)
	}
	var excerpt Excerpt
	if options.Excerpt != nil {
		excerpt = *options.Excerpt
		settings.Excerpt, settings.Patience, settings.Grace = true, excerpt.Patience, excerpt.Grace
	}
	follower := flow.New(settings)
	book := verdict.NewBook(follower, record)
	if watcher != nil {
		trace.Subscribe(book, *watcher)
	}
	checks.Subscribe(book, options.Limit)
	var done outcome
	var err error
	follower.Follow(func(p *flow.Pipe) {
		how, eager := options.Reading, slices.Clone(inputs)
		if how.Progress != nil {
			how.Progress = func(octets int64, done bool) { p.Do(func() { options.Progress(octets, done) }) }
		}
		for i, in := range inputs {
			eager[i].Reader = &eagerReader{Reader: in.Reader, flush: p.Flush}
		}
		done, err = read(ctx, eager, how, excerpt, p)
	})
	if err != nil {
		return Summary{}, err
	}
	counts := follower.Counts
	stats := reports.Stats{Packets: done.packets, SIPMessages: counts.SIP, MSRPMessages: counts.MSRP, ControlMessages: counts.Control}
	summary := Summary{Stats: stats, Nodes: book.Nodes(), Damage: done.damage}
	maps.Copy(done.noted, follower.Noted)
	summary.note(done.noted)
	if options.Incident && watcher != nil && watcher.Incident != nil && done.packets > 0 {
		summary.Incident = watcher.Incident.Report(follower.Began, follower.Now)
		summary.Incident.Unjudged = unjudged(counts, options.clocks)
	}
	return summary, nil
}

// unjudged says what MCData traffic was seen, and could not be tied together or judged.
func unjudged(counts flow.Counts, clocks *capture.Clocks) (all []string) {
	for _, kind := range []struct {
		count int64
		what  string
	}{
		{counts.Unsignalled, "MCData messages whose SIP is not in the capture (%d); --role has their bodies judged"},
		{counts.Encrypted, "MSRP connections in TLS (%d); give their secrets with --keylog"},
		{counts.UncertainCalls, "the forwarding in calls whose legs cannot be tied together for certain (%d)"},
		{counts.UnknownServer, "the forwarding of messages by a server whose other side is not in the capture (%d)"},
		{clocks.Disagreeing(), "what passes between pairs of taps whose clocks disagree (%d)"},
	} {
		if kind.count > 0 {
			all = append(all, fmt.Sprintf(kind.what, kind.count))
		}
	}
	return all
}

// WireCheck is a check that a capture or the recording of a run is given.
type WireCheck struct {
	// Name is that of its Go package and variable, and Source the file that defines it, from the root of the project.
	Name, Source string
	// CannotFail says why the wire never shows a breach, if so. Such a check only raises doubts, and gives no pass.
	CannotFail string
	// NoFault says why no fault of one role can prove it, if so.
	NoFault string
	// Requirements has all that it stands for.
	Requirements []*catalog.Requirement
}

// WireChecks returns those of a requirement.
func WireChecks(r *catalog.Requirement) (found []WireCheck) {
	for _, c := range checks.Of(r) {
		check := WireCheck{Name: c.Name, Source: c.Source, CannotFail: c.CannotFail, NoFault: c.NoFault}
		for _, citation := range c.Requirements {
			check.Requirements = append(check.Requirements, citation.Requirements...)
		}
		found = append(found, check)
	}
	return found
}

// eagerReader has what it gave judged before it waits for more, as on a pipe from a live capture.
type eagerReader struct {
	io.Reader
	flush   func()
	drained bool
}

func (r *eagerReader) Read(b []byte) (int, error) {
	if r.drained {
		r.flush()
	}
	n, err := r.Reader.Read(b)
	r.drained = n < len(b)
	return n, err
}

func (s *Summary) note(counts map[string]int64) {
	for _, what := range slices.Sorted(maps.Keys(counts)) {
		if counts[what] > 0 {
			s.Notes = append(s.Notes, fmt.Sprintf("%d %s.", counts[what], what))
		}
	}
}
