package pcap

import (
	"context"
	"io"
	"time"

	"github.com/mcdspec/mcdspec/pcap/internal/capture"
	"github.com/mcdspec/mcdspec/pcap/internal/decrypt"
	"github.com/mcdspec/mcdspec/pcap/internal/tcp"
)

// Input is a capture and the name by which findings call it.
type Input struct {
	Name string
	io.Reader
}

// Reading is how captures are to be read.
type Reading struct {
	// Progress, if set, is told now and then how many octets of the inputs have been read, and once when it is done.
	Progress func(octets int64, done bool)

	keys *decrypt.KeyLog
}

// AddKeyLog reads TLS secrets in the SSLKEYLOGFILE format. No error quotes them.
func (r *Reading) AddKeyLog(keyLog io.Reader) error {
	if r.keys == nil {
		r.keys = &decrypt.KeyLog{}
	}
	return r.keys.Add(keyLog)
}

// sink takes the streams and datagrams of a capture.
type sink interface {
	Open(tcp.Connection) tcp.Stream
	Datagram(*capture.Packet)
	Tick(now time.Duration)
	// Finish follows the closing of every stream. More may come after it.
	Finish()
}

// outcome is what reading came to.
type outcome struct {
	packets int64
	// noted counts what was skipped, by a description of each.
	noted  map[string]int64
	damage []error
}

// read feeds captures, merged by time, to a sink. It fails only if an input is not a capture.
func read(ctx context.Context, inputs []Input, how Reading, excerpt Excerpt, to sink) (outcome, error) {
	f := &feeder{to: to, tls: decrypt.New(how.keys), single: len(inputs) == 1}
	sources := make([]capture.Input, len(inputs))
	for i, in := range inputs {
		sources[i] = capture.Input(in)
	}
	var err error
	if f.records, err = capture.Merge(sources, f.tls.Embed); err != nil {
		return outcome{}, err
	}
	f.records.Stopped = func(file int, end time.Duration) { f.stopped = append(f.stopped, capture.Stamp{File: file, Time: end}) }
	f.streams = tcp.NewAssembler(func(c tcp.Connection) tcp.Stream { return f.tls.Wrap(to.Open(c)) })
	f.taps = capture.NewAligner(len(inputs), f.packet)
	if how.Progress == nil {
		how.Progress = func(int64, bool) {}
	}

	for ctx.Err() == nil && f.feed(1024, excerpt.FramesBefore) {
		_, octets := f.records.Progress()
		how.Progress(octets, false)
	}
	f.taps.Flush()
	if !excerpt.End.IsZero() {
		to.Tick(time.Duration(excerpt.End.UnixNano()))
	}
	f.streams.Flush()
	to.Finish()

	frames, octets := f.records.Progress()
	how.Progress(octets, true)
	noted := map[string]int64{
		"packets are marked as mcdspec's own tester, which is not judged":     f.testers,
		"UDP datagrams were seen at more than one place, and were taken once": f.copies.Count,
	}
	for _, stage := range []interface{ Note(map[string]int64) }{f.records, &f.decoder, f.taps, f.streams, f.tls} {
		stage.Note(noted)
	}
	return outcome{packets: frames, noted: noted, damage: f.records.Damage}, nil
}

// feeder is the stages between the files and a sink, in their order.
type feeder struct {
	records *capture.Merger
	decoder capture.Decoder
	taps    *capture.Aligner
	copies  capture.Copies
	streams *tcp.Assembler
	tls     *decrypt.Decrypter
	to      sink

	single  bool
	current capture.Packet
	// stopped has the ends of files that no other continues, until the packets before them have passed.
	stopped []capture.Stamp
	testers int64
}

// feed passes on a number of frames, and reports whether there were that many.
func (f *feeder) feed(frames int, framesBefore int64) bool {
	for range frames {
		r := f.records.Next()
		if r == nil {
			return false
		}
		r.Frame += framesBefore
		switch {
		case !f.decoder.Decode(r, &f.current):
			if f.taps.Advance(r.Time) {
				f.tick(r.Time)
			}
		default:
			f.taps.Add(&f.current, f.records.Crowded() && (f.current.Marks == 0 || !f.single)) // a run is recorded in order
		}
	}
	return true
}

func (f *feeder) packet(p *capture.Packet) {
	if p.Marks&capture.Begins != 0 && f.single { // or later scenarios would count as time that a role has had
		f.streams.Flush()
		f.to.Finish()
	}
	f.tick(p.Time)
	if p.Marks&capture.FromTester != 0 {
		f.testers++
	}
	if p.TCP {
		f.streams.Add(p)
	} else if !f.copies.Repeats(p) {
		f.to.Datagram(p)
	}
}

func (f *feeder) tick(now time.Duration) {
	for len(f.stopped) > 0 && now > f.stopped[0].Time+capture.MaxSkew {
		f.streams.Blind(f.stopped[0].File, func(file int) bool { return f.records.Lasts(file, now) })
		f.stopped = f.stopped[1:]
	}
	f.streams.Tick(now)
	f.tls.Tick(now)
	f.to.Tick(now)
}
