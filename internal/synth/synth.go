// Package synth writes synthetic captures of MCData traffic. The same options give
// the same octets. It is built from the specifications and the codecs alone, so
// that it can test the judge.
package synth

import (
	"bufio"
	"cmp"
	"container/heap"
	"context"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
)

// epoch is when every capture starts.
var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// Summary says what a capture holds.
type Summary struct {
	Octets  int64          `json:"octets"`
	Seconds float64        `json:"seconds"`
	Stats   Stats          `json:"stats"`
	Calls   map[Kind]int64 `json:"calls"`
	Faults  []Injected     `json:"faults"`
}

// Stats counts as the report of a check does.
type Stats struct {
	Packets         int64 `json:"packets"`
	SIPMessages     int64 `json:"sip_messages"`
	MSRPMessages    int64 `json:"msrp_messages"`
	ControlMessages int64 `json:"control_messages"`
}

// Injected is how often a fault broke one requirement.
type Injected struct {
	Fault       string       `json:"fault"`
	Role        catalog.Role `json:"role"`
	Requirement string       `json:"requirement"`
	Count       int64        `json:"count"`
	// Also is a second requirement, which AlsoCount of those cases broke too.
	Also      string `json:"also,omitempty"`
	AlsoCount int64  `json:"also_count,omitempty"`
}

type generator struct {
	Options
	Summary
	rand *rand.Rand
	// text is what messages are cut from.
	text []byte
	// planned is the octets of the packets that are built, and about those that open calls still owe.
	planned int64
	started int64
	// overhead is what the file adds to a packet.
	overhead int64
	owed     []debt
	ports    map[netip.Addr]uint16
	taken    map[netip.AddrPort]bool
	ipID     uint32
	scratch  []byte
	segment  []byte
}

// debt is how far an injection has come.
type debt struct {
	done   int64
	credit float64
}

// Write streams a capture to w. Its memory follows the calls that are open, not the size.
func Write(ctx context.Context, w io.Writer, o Options) (Summary, error) {
	if err := o.Validate(); err != nil {
		return Summary{}, err
	}
	g := newGenerator(o.withDefaults())
	counted := &counter{Writer: w}
	buffered := bufio.NewWriterSize(counted, 256<<10)
	put, flush, err := g.openFile(buffered)
	if err == nil {
		err = cmp.Or(g.run(ctx, put), flush(), buffered.Flush())
	}
	g.Octets = counted.n
	slices.SortFunc(g.Summary.Faults, func(a, b Injected) int {
		return cmp.Or(cmp.Compare(a.Fault, b.Fault), cmp.Compare(a.Requirement, b.Requirement))
	})
	return g.Summary, err
}

func newGenerator(o Options) *generator {
	g := &generator{
		Options: o, Summary: Summary{Calls: map[Kind]int64{}, Faults: []Injected{}}, rand: rand.New(rand.NewPCG(o.Seed, 24582)),
		owed: make([]debt, len(o.Faults)), ports: map[netip.Addr]uint16{}, taken: map[netip.AddrPort]bool{},
	}
	words := []string{"unit", "engine", "arrived", "north", "gate", "clear", "hold", "status", "route", "crew", "bridge", "seven", "copy", "moving", "to", "at"}
	for int64(len(g.text)) < o.Body.Max+64<<10 {
		g.text = append(append(g.text, words[g.rand.IntN(len(words))]...), ' ')
	}
	return g
}

type counter struct {
	io.Writer
	n int64
}

func (c *counter) Write(b []byte) (int, error) {
	n, err := c.Writer.Write(b)
	c.n += int64(n)
	return n, err
}

type putter func(gopacket.CaptureInfo, []byte) error

func (g *generator) openFile(w io.Writer) (put putter, flush func() error, err error) {
	if g.PcapNG {
		g.overhead = 32
		ng, err := pcapgo.NewNgWriterInterface(w, pcapgo.NgInterface{Name: "synthetic", LinkType: layers.LinkTypeEthernet},
			pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "mcdspec generate"}})
		if err != nil {
			return nil, nil, err
		}
		return ng.WritePacket, ng.Flush, nil
	}
	g.overhead = 16
	file := pcapgo.NewWriter(w)
	return file.WritePacket, func() error { return nil }, file.WriteFileHeader(65535, layers.LinkTypeEthernet)
}

// run merges the packets of all lanes by time.
func (g *generator) run(ctx context.Context, put putter) error {
	var open lanes
	for i := range g.Open {
		// A lane that has no packets yet waits its turn, so that calls start in order of time.
		open = append(open, &lane{generator: g, index: i, now: g.Pause * time.Duration(i) / time.Duration(g.Open)})
	}
	for len(open) > 0 {
		l := open[0]
		if l.sent == len(l.queue) {
			if l.refill(); len(l.queue) == 0 {
				heap.Pop(&open)
			} else {
				heap.Fix(&open, 0)
			}
			continue
		}
		p := l.queue[l.sent]
		frame := l.frames[p.from:p.to]
		if err := put(gopacket.CaptureInfo{Timestamp: epoch.Add(p.at), CaptureLength: len(frame), Length: len(frame)}, frame); err != nil {
			return err
		}
		l.sent, g.Seconds = l.sent+1, p.at.Seconds()
		heap.Fix(&open, 0)
		if g.Stats.Packets++; g.Stats.Packets&0x3fff == 0 {
			if err := ctx.Err(); err != nil {
				return err
			}
			if g.Progress != nil {
				g.Progress(min(g.progress(), 1))
			}
		}
	}
	return nil
}

func (g *generator) full() bool { return g.Size > 0 && g.planned >= g.Size }

func (g *generator) progress() (share float64) {
	if g.Size > 0 {
		share = float64(g.planned) / float64(g.Size)
	}
	if g.Options.Calls > 0 {
		share = max(share, float64(g.started)/float64(g.Options.Calls))
	}
	return share
}

// nextCall chooses what the next call is, if the capture needs another.
func (g *generator) nextCall() (kind Kind, topology Topology, fault *Fault, more bool) {
	fault = g.countedFault()
	if fault == nil && g.progress() >= 1 {
		return "", "", nil, false
	}
	kinds, topologies := g.bearing(fault)
	kind, topology = pick(g.rand, kinds, g.Mix), pick(g.rand, topologies, g.Topologies)
	if fault == nil {
		fault = g.sharedFault(kind, topology)
	}
	g.started++
	g.Summary.Calls[kind]++
	return kind, topology, fault, true
}

// countedFault returns a fault that is due. Those with a count are spread evenly over the capture.
func (g *generator) countedFault() *Fault {
	var left int64
	for i, in := range g.Options.Faults {
		left += in.Count - g.owed[i].done
	}
	pressed := g.Options.Calls > 0 && left >= g.Options.Calls-g.started
	for i, in := range g.Options.Faults {
		if d := &g.owed[i]; d.done < in.Count && (pressed || g.progress()*float64(in.Count) >= float64(d.done)+0.5) {
			d.done++
			return in.Fault
		}
	}
	return nil
}

// sharedFault returns the fault that is furthest behind its share, if any is a whole call behind.
func (g *generator) sharedFault(kind Kind, topology Topology) (due *Fault) {
	var most *debt
	for i, in := range g.Options.Faults {
		if d := &g.owed[i]; in.Share > 0 && in.Fault.Breaks(kind) != "" && in.Fault.fits(topology) {
			if d.credit += in.Share; d.credit >= 1-1e-9 && (most == nil || d.credit > most.credit) {
				most, due = d, in.Fault
			}
		}
	}
	if most != nil {
		most.credit--
	}
	return due
}

func (g *generator) record(f *Fault, kind Kind, topology Topology) {
	entry := Injected{Fault: f.Name, Role: f.Role(), Requirement: f.Breaks(kind)}
	at := slices.IndexFunc(g.Summary.Faults, func(in Injected) bool { return in.Fault == entry.Fault && in.Requirement == entry.Requirement })
	if at < 0 {
		at, g.Summary.Faults = len(g.Summary.Faults), append(g.Summary.Faults, entry)
	}
	counted := &g.Summary.Faults[at]
	if counted.Count++; slices.Contains(f.alsoIn, topology) {
		counted.Also, counted.AlsoCount = f.Also, counted.AlsoCount+1
	}
}

func pick[T comparable](r *rand.Rand, among []T, weights map[T]int) T {
	sum := 0
	for _, item := range among {
		sum += weights[item]
	}
	n := r.IntN(sum)
	for n >= weights[among[0]] {
		n, among = n-weights[among[0]], among[1:]
	}
	return among[0]
}

func (g *generator) within(r Range) int64 { return r.Min + g.rand.Int64N(r.Max-r.Min+1) }

func (g *generator) words(n int64) []byte {
	from := g.rand.Int64N(int64(len(g.text)) - n)
	return g.text[from : from+n : from+n]
}

// token returns n characters, each of five random bits.
func (g *generator) token(n int) string {
	const alphabet = "abcdefghijklmnopqrstuvwxyz234567"
	var b [24]byte
	var bits uint64
	for i := range n {
		if i%12 == 0 {
			bits = g.rand.Uint64()
		}
		b[i], bits = alphabet[bits&31], bits>>5
	}
	return string(b[:n])
}

func (g *generator) uuid() (id uuid.UUID) {
	binary.BigEndian.PutUint64(id[:], g.rand.Uint64())
	binary.BigEndian.PutUint64(id[8:], g.rand.Uint64())
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80 // version 4
	return id
}

// lanes is a heap, with the lane whose turn it is on top.
type lanes []*lane

func (h lanes) Len() int      { return len(h) }
func (h lanes) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *lanes) Push(l any)   { *h = append(*h, l.(*lane)) }

func (h lanes) Less(i, j int) bool {
	a, b := h[i].turn(), h[j].turn()
	return a < b || a == b && h[i].index < h[j].index
}

func (h *lanes) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
