package pcap

import (
	"context"

	"github.com/mcdspec/mcdspec/pcap/internal/judge"
	"github.com/mcdspec/mcdspec/reports"
)

// What Trace tells of a capture.
type (
	Watcher  = judge.Watcher
	Sighting = judge.Sighting
	Call     = judge.Call
	Leg      = judge.Leg
	Party    = judge.Party
	Message  = judge.Message
	Fate     = judge.Fate
)

// The protocols of a Sighting.
const (
	SIP           = judge.SIP
	MSRP          = judge.MSRP
	GRE           = judge.GRE
	BearerControl = judge.BearerControl
	BearerMedia   = judge.BearerMedia
	OffNetwork    = judge.OffNetwork
)

// Trace reads captures as Check does, and tells a watcher what they hold instead of what is wrong with it.
func Trace(ctx context.Context, inputs []Input, options Options, watcher Watcher) (Summary, error) {
	return follow(ctx, inputs, options, func(reports.Observation) {}, &watcher)
}
