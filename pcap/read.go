package pcap

import (
	"context"
	"io"
	"time"

	"github.com/mcdspec/mcdspec/pcap/internal/capture"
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
	sources := make([]capture.Input, len(inputs))
	for i, in := range inputs {
		sources[i] = capture.Input(in)
	}
	records, err := capture.Merge(sources, nil)
	if err != nil {
		return outcome{}, err
	}
	var decoder capture.Decoder
	var packet capture.Packet
	streams := tcp.NewAssembler(to.Open)
	testers := int64(0)
	for n := 0; ; n++ {
		if n%1024 == 0 {
			if _, octets := records.Progress(); how.Progress != nil {
				how.Progress(octets, false)
			}
			if ctx.Err() != nil {
				break
			}
		}
		r := records.Next()
		if r == nil {
			break
		}
		r.Frame += excerpt.FramesBefore
		decoded := decoder.Decode(r, &packet)
		if decoded && packet.Marks&capture.Begins != 0 && len(sources) == 1 { // or later scenarios would count as time that a role has had
			streams.Flush()
			to.Finish()
		}
		streams.Tick(r.Time)
		if to.Tick(r.Time); !decoded {
			continue
		}
		if packet.Marks&capture.FromTester != 0 {
			testers++
		}
		if packet.TCP {
			streams.Add(&packet)
		} else {
			to.Datagram(&packet)
		}
	}
	if !excerpt.End.IsZero() {
		to.Tick(time.Duration(excerpt.End.UnixNano()))
	}
	streams.Flush()
	to.Finish()

	out := outcome{damage: records.Damage, noted: map[string]int64{
		"TCP connections were given up, because too many were open at once": int64(streams.Evicted),
		"packets are marked as mcdspec's own tester, which is not judged":   testers,
	}}
	var octets int64
	if out.packets, octets = records.Progress(); how.Progress != nil {
		how.Progress(octets, true)
	}
	records.Note(out.noted)
	decoder.Note(out.noted)
	return out, nil
}
