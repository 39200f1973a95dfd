package pcap

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
	"github.com/mcdspec/mcdspec/pcap/internal/dissect"
	"github.com/mcdspec/mcdspec/reports"
)

// The bounds of a capture of the affected calls.
const (
	maxAffectedCalls, maxAffectedOctets = 100, 32 << 20
	maxComment                          = 2000
	// A connection is kept from this long before its first message, and until this long after its last.
	keptBefore, keptAfter = 10 * time.Second, 60 * time.Second
)

// AffectedCalls cuts the calls that a report is about out of its captures. Their media frames are
// copied. Their SIP is written anew over UDP, without credentials, whatever carried it.
type AffectedCalls struct {
	// calls has those that are wanted and have not ended.
	calls    map[int]bool
	comments map[frameIn][]string
	// media has the frames that complete a message, and flows the time for which each of their connections is kept.
	media  map[frameIn]bool
	flows  map[[2]netip.AddrPort]*[2]time.Duration
	frames []commentedFrame
	octets int
}

type frameIn struct {
	capture string
	frame   int64
}

// NewAffectedCalls chooses the calls with failures or with messages that went wrong, or else those with warnings.
// It returns nil if there are none.
func NewAffectedCalls(report *reports.Report) *AffectedCalls {
	a := &AffectedCalls{calls: map[int]bool{}, comments: map[frameIn][]string{}, media: map[frameIn]bool{}, flows: map[[2]netip.AddrPort]*[2]time.Duration{}}
	a.chooseFindings(report.Findings, reports.Fail)
	for _, u := range cmp.Or(report.Incident, &reports.Incident{}).Undelivered {
		if u.Fate != "unknown" && len(a.calls) < maxAffectedCalls {
			a.calls[u.Call] = true
		}
	}
	if len(a.calls)+len(a.media) == 0 {
		a.chooseFindings(report.Findings, reports.Warn)
	}
	if len(a.calls)+len(a.media) == 0 {
		return nil
	}
	for _, f := range report.Findings {
		if len(f.Frames) > 0 {
			at := frameIn{f.Capture, f.Frames[0]}
			text := fmt.Sprintf("%s %s, %s %s. Expected: %s. Actual: %s", strings.ToUpper(string(f.Severity)), f.Requirement, f.Role.Name(), f.Address, f.Expected, f.Actual)
			a.comments[at] = append(a.comments[at], safetext.Clip(safetext.Line(text), maxComment))
		}
	}
	return a
}

func (a *AffectedCalls) chooseFindings(findings []reports.Finding, severity reports.Verdict) {
	for _, f := range findings {
		switch {
		case f.Severity != severity || len(f.Frames) == 0:
		case f.Call == 0:
			a.media[frameIn{f.Capture, f.Frames[0]}] = true
		case len(a.calls) < maxAffectedCalls:
			a.calls[f.Call] = true
		}
	}
}

func (a *AffectedCalls) saw(s *Sighting) {
	at := frameIn{s.Capture, s.Frame}
	switch call := s.Call(); {
	case call == nil || !a.calls[call.Number] || a.octets > maxAffectedOctets:
	case s.Protocol != SIP:
		a.media[at] = true
	default:
		text := bytes.Clone(s.Octets)
		dissect.OverwriteSecrets(text)
		a.keepAnew(madeUp{src: s.Src, dst: s.Dst, payload: text}, time.Duration(s.Time.UnixNano()), at)
	}
}

func (a *AffectedCalls) keepAnew(p madeUp, t time.Duration, at frameIn) {
	const ethernet, largestDatagram, macAddresses = 1, 65_000, 12
	if len(p.payload) <= largestDatagram && p.src.Addr().Is4() == p.dst.Addr().Is4() {
		frame := p.encode()
		clear(frame[:macAddresses]) // they would mark it as the socket tap's
		a.keep(commentedFrame{time: t, link: ethernet, madeUp: true, data: frame}, at)
	}
}

func (a *AffectedCalls) keep(f commentedFrame, at frameIn) {
	if a.octets <= maxAffectedOctets {
		f.comments = a.comments[at]
		delete(a.comments, at)
		a.frames, a.octets = append(a.frames, f), a.octets+len(f.data)
	}
}

// Illustrate is the function of that name, and finds the messages of the calls in the same reading.
func (a *AffectedCalls) Illustrate(ctx context.Context, inputs []Input, options Options, findings []reports.Finding) error {
	x := dissect.NewIllustrator(findings)
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	open := maps.Clone(a.calls)
	_, err := Trace(ctx, inputs, options, Watcher{
		Saw: func(s *Sighting) {
			a.saw(s)
			if !x.Done() {
				x.Saw(s)
			}
		},
		Ended: func(c *Call) {
			x.Ended(c)
			if isNotification := c.Legs[0].ByMessage && c.Legs[0].Info.Type == ""; !isNotification { // which may have the number of another call
				delete(open, c.Number)
			}
			if x.Done() && len(open) == 0 {
				stop()
			}
		},
	})
	x.Finish()
	return err
}

// Write comes after Illustrate. It reads the captures twice more, each time from what open returns, and writes pcapng.
func (a *AffectedCalls) Write(ctx context.Context, open func() []Input, how Reading, w io.Writer) error {
	err := eachPacket(ctx, open(), how, a.findFlow)
	if err == nil {
		err = eachPacket(ctx, open(), how, a.copyFrame)
	}
	if err != nil {
		return err
	}
	slices.SortStableFunc(a.frames, func(x, y commentedFrame) int { return cmp.Compare(x.time, y.time) })
	about := "The affected calls, cut out by mcdspec. Frame numbers in comments are those of the original capture."
	if a.octets > maxAffectedOctets {
		about += " Some frames are left out, to keep the file small."
	}
	return writeCommented(w, about, a.frames)
}

func flowOf(p *capture.Packet) [2]netip.AddrPort {
	if p.Src.Compare(p.Dst) > 0 {
		return [2]netip.AddrPort{p.Dst, p.Src}
	}
	return [2]netip.AddrPort{p.Src, p.Dst}
}

func (a *AffectedCalls) findFlow(at frameIn, _ *capture.Record, p *capture.Packet) {
	if !p.TCP || !a.media[at] {
		return
	}
	if span := a.flows[flowOf(p)]; span != nil {
		span[0], span[1] = min(span[0], p.Time-keptBefore), max(span[1], p.Time+keptAfter)
	} else {
		a.flows[flowOf(p)] = &[2]time.Duration{p.Time - keptBefore, p.Time + keptAfter}
	}
}

func (a *AffectedCalls) copyFrame(at frameIn, r *capture.Record, p *capture.Packet) {
	span := a.flows[flowOf(p)]
	inFlow := p.TCP && span != nil && span[0] <= p.Time && p.Time <= span[1]
	switch {
	case !inFlow && !a.media[at]:
	case len(p.Payload) > len(r.Data): // it came in fragments, of which this is the last
		a.keepAnew(madeUpFrom(p), p.Time, at)
	default:
		data := bytes.Clone(r.Data)
		if bytes.Contains(data, []byte("Auth")) { // as towards an MSRP relay
			dissect.OverwriteSecrets(data)
		}
		a.keep(commentedFrame{time: p.Time, link: r.Link, data: data, cut: r.Cut}, at)
	}
}

func madeUpFrom(p *capture.Packet) madeUp {
	made := madeUp{src: p.Src, dst: p.Dst, seq: p.Seq, ack: p.Ack, payload: p.Payload, ttl: p.TTL}
	if p.TCP {
		made.flags = tcpACK
	}
	if p.FIN {
		made.flags |= tcpFIN
	}
	return made
}

// eachPacket reads captures one after another, with their times as the judge has had them. Damage ends a capture.
func eachPacket(ctx context.Context, inputs []Input, how Reading, take func(frameIn, *capture.Record, *capture.Packet)) error {
	decoder := capture.Decoder{ESPKeys: how.espKeys}
	for _, in := range inputs {
		file, err := capture.Open(in.Reader)
		if err != nil {
			continue
		}
		shifts := cmp.Or(cmp.Or(how.clocks, &capture.Clocks{}).Shifts(in.Name), &capture.Shifts{})
		var r capture.Record
		var p capture.Packet
		for file.Next(&r) == nil && (r.Frame%1024 != 0 || ctx.Err() == nil) {
			r.Time += shifts[min(int(r.Interface), len(shifts)-1)]
			decoded := decoder.Decode(&r, &p)
			if decoded {
				take(frameIn{in.Name, r.Frame}, &r, &p)
			}
		}
	}
	return ctx.Err()
}
