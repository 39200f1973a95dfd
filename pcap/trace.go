package pcap

import (
	"context"

	"github.com/mcdspec/mcdspec/pcap/internal/judge"
	"github.com/mcdspec/mcdspec/reports"
)

type (
	// Watcher is told what Trace reads.
	Watcher = judge.Watcher
	// Sighting is one SIP message, MSRP frame or datagram.
	Sighting = judge.Sighting
	// Call is a communication.
	Call = judge.Call
	// Leg is one hop of a call.
	Leg = judge.Leg
	// Party is one end of a leg.
	Party = judge.Party
	// Message is what the chunks of one MSRP message share.
	Message = judge.Message
	// Fate is what became of a message.
	Fate = judge.Fate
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

// Trace reads captures as Check does, and tells a watcher what they hold.
func Trace(ctx context.Context, inputs []Input, options Options, watcher Watcher) (Summary, error) {
	if watcher.Judged == nil {
		watcher.Judged = func(reports.Observation) {}
	}
	return follow(ctx, inputs, options, watcher.Judged, &watcher)
}
