package pcap

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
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
type Reading struct{}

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

// source is an open capture and its next record.
type source struct {
	name   string
	file   *capture.File
	record capture.Record
}

// read feeds captures, merged by time, to a sink. It fails only if an input is not a capture.
func read(ctx context.Context, inputs []Input, _ Reading, excerpt Excerpt, to sink) (outcome, error) {
	var sources []*source
	for i, in := range inputs {
		file, err := capture.Open(in)
		if err != nil {
			return outcome{}, fmt.Errorf("%s: %w", in.Name, err)
		}
		sources = append(sources, &source{in.Name, file, capture.Record{Stamp: capture.Stamp{File: i}}})
	}
	var decoder capture.Decoder
	var packet capture.Packet
	streams := tcp.NewAssembler(to.Open)
	testers := int64(0)
	damage := merge(ctx, sources, func(r *capture.Record) {
		r.Frame += excerpt.FramesBefore
		decoded := decoder.Decode(r, &packet)
		if decoded && packet.Marks&capture.Begins != 0 && len(sources) == 1 { // or later scenarios would count as time that a role has had
			streams.Flush()
			to.Finish()
		}
		streams.Tick(r.Time)
		if to.Tick(r.Time); !decoded {
			return
		}
		if packet.Marks&capture.FromTester != 0 {
			testers++
		}
		if packet.TCP {
			streams.Add(&packet)
		} else {
			to.Datagram(&packet)
		}
	})
	if !excerpt.End.IsZero() {
		to.Tick(time.Duration(excerpt.End.UnixNano()))
	}
	streams.Flush()
	to.Finish()

	out := outcome{damage: damage, noted: map[string]int64{
		"IP packets lack fragments":                                         int64(decoder.Incomplete()),
		"TCP connections were given up, because too many were open at once": int64(streams.Evicted),
		"packets are marked as mcdspec's own tester, which is not judged":   testers,
	}}
	for _, s := range sources {
		out.packets += s.file.Frames()
	}
	for what, n := range decoder.Skipped {
		out.noted["frames were skipped: "+what] = n
	}
	return out, nil
}

// merge hands over the records of all sources, earliest first.
func merge(ctx context.Context, sources []*source, take func(*capture.Record)) (damage []error) {
	exhausted := func(s *source) bool {
		err := s.file.Next(&s.record)
		if err != nil && !errors.Is(err, io.EOF) {
			damage = append(damage, fmt.Errorf("%s: %w", s.name, err))
		}
		return err != nil
	}
	open := slices.DeleteFunc(slices.Clone(sources), exhausted)
	for n := 0; len(open) > 0 && (n%1024 != 0 || ctx.Err() == nil); n++ {
		first := 0
		for i, s := range open {
			if s.record.Time < open[first].record.Time {
				first = i
			}
		}
		if take(&open[first].record); exhausted(open[first]) {
			open = slices.Delete(open, first, first+1)
		}
	}
	return damage
}
