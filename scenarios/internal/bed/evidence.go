package bed

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/pcap"
	"github.com/mcdspec/mcdspec/reports"
	"github.com/mcdspec/mcdspec/sut"
)

// Evidence is what a bed recorded, and what the judge made of it.
type Evidence struct {
	Recording pcap.Recording
	// ClosingSIP is the product's SIP as the bed was closed, such as the BYE of each open call. It is not judged.
	ClosingSIP   pcap.Recording
	Stats        reports.Stats
	Observations []reports.Observation
	// Log is what the roles had to say, and Ending what went wrong as they stopped.
	Log    []byte
	Ending error
	// Breaches are those of the delivery model.
	Breaches []Breach
	// Problems are what mcdspec refused or could not reach.
	Problems []sut.Problem
	// Fanout says that a bearer did without multicast.
	Fanout bool
	// Service is the kind of the latest call.
	Service Service
	// Paused is how long mcdspec itself could not run, if that was long enough to matter.
	Paused time.Duration
	// TimedOut says that some wait lasted its whole time.
	TimedOut bool
	// LateDelivery says that a server delivered a message of an earlier scenario, or sent an INVITE for one.
	LateDelivery bool
	// SentWithoutWaiting says that a message went before any recipient was invited, as the server had been seen to store them.
	SentWithoutWaiting bool
	// MediaUnanswered says that the tester opened an MSRP connection, and nothing came on any.
	MediaUnanswered bool
}

// Silence reports whether the latest wait ended without what it waited for, and whether any did.
func (b *Bed) Silence() (latest, ever bool) { return b.silent, b.everSilent }

// Close stops the recording, then everything on the bed. It reads the recording
// back as a capture file, like any other.
func (b *Bed) Close(framesBefore int64) (Evidence, error) {
	recording, end := b.tap.Stop()
	pause, timedOut := b.pauses.stop()
	e := Evidence{Recording: recording, Fanout: b.lacksMulticast, Service: b.service, TimedOut: timedOut, SentWithoutWaiting: b.sentWithoutWaiting}
	if pause > tolerablePause(b.config.Patience) {
		e.Paused = pause
	}
	e.Breaches = read(b, b.breaches)
	e.Problems = read(b, func() []sut.Problem { return b.problems }) // not those that closing the bed causes
	e.Ending = b.stopEverything()
	e.ClosingSIP = b.tap.AfterStop()
	b.update(func() {
		e.Log, e.LateDelivery, e.MediaUnanswered = b.log, b.lateDelivery, b.dialed > 0 && b.received == 0
	})
	b.config.Learned.endScenario()
	err := b.judge(&e, framesBefore, end)
	return e, err
}

func (b *Bed) stopEverything() (ending error) {
	for _, step := range b.first {
		step()
	}
	// Reset what is still open, or runs in a row would leave every port in TIME_WAIT.
	for _, c := range read(b, func() []transport.Conn { return b.conns }) {
		_ = c.SetLinger(0)
	}
	for _, stop := range b.closers {
		ending = errors.Join(ending, stop())
	}
	for _, step := range b.last {
		step()
	}
	return ending
}

func (b *Bed) judge(e *Evidence, framesBefore int64, end time.Time) error {
	var file bytes.Buffer
	w, err := pcap.NewWriter(&file)
	if err == nil {
		err = w.Write(e.Recording)
	}
	if err != nil {
		return err
	}
	options := pcap.Options{
		Role:  func(a netip.AddrPort) catalog.Role { return read(b, func() catalog.Role { return b.roles[a] }) },
		Limit: b.limit, Keys: b.Keys(), Security: b.security.Material(),
		// Less than a whole wait, which began a moment before the role had its chance.
		Excerpt: &pcap.Excerpt{FramesBefore: framesBefore, End: end, Patience: b.config.Patience * 3 / 4},
	}
	summary, err := pcap.Check(context.Background(), []pcap.Input{{Reader: &file}}, options, func(o reports.Observation) {
		if o.Requirement.InSIPHeader && b.hasSIPOfAdapter(o.Scope.Role) {
			return
		}
		o.Scope.Features |= b.position.Features & (catalog.Broadcast | catalog.Security) // which a call that fails early does not show
		e.Observations = append(e.Observations, o)
	})
	e.Stats = summary.Stats
	return err
}
