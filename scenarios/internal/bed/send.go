package bed

import (
	"cmp"
	"slices"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/sut"
)

// Sent is requests that the tester has written, and whose responses may yet come.
type Sent struct {
	leg    *Leg
	wire   *wire
	frames []msrp.Frame
}

// Send sends a message in chunks of 2048 octets. The tester checks no limit.
func (l *Leg) Send(m sut.SDS) *Sent {
	return l.Write(msrp.Split(l.Encode(m), msrp.MaxUninterruptible)...)
}

// Write sends frames in one write. Paths that are empty get the right ones.
func (l *Leg) Write(frames ...msrp.Frame) *Sent { return l.WriteAs(nil, frames...) }

// WriteAs is Write with a say in the octets: each piece that cut returns is a write.
func (l *Leg) WriteAs(cut func(encoded []byte) [][]byte, frames ...msrp.Frame) *Sent {
	return l.writeOn(l.current(), cut, frames)
}

// WriteElsewhere sends frames on a second connection.
func (l *Leg) WriteElsewhere(frames ...msrp.Frame) *Sent {
	w, err := l.connection(false)
	if err != nil {
		l.t.b.SkipLegal("the role takes no second connection")
	}
	return l.writeOn(w, nil, frames)
}

func (l *Leg) writeOn(w *wire, cut func([]byte) [][]byte, frames []msrp.Frame) *Sent {
	var encoded []byte
	for _, f := range frames {
		f.ToPath, f.FromPath = cmp.Or(f.ToPath, l.Theirs.Path), cmp.Or(f.FromPath, l.Own.Path)
		encoded = f.Append(encoded)
	}
	pieces := [][]byte{encoded}
	if cut != nil {
		pieces = cut(encoded)
	}
	for _, piece := range pieces {
		l.t.send(w, piece)
	}
	return &Sent{l, w, frames}
}

// outcome is the first error, 200 if every request has that, or else 0. The caller holds b.mu.
func (s *Sent) outcome() int {
	if s.wire == nil {
		return 0
	}
	outcome := msrp.StatusOK
	for _, f := range s.frames {
		switch response := s.wire.responses[f.TID]; {
		case response == nil:
			outcome = 0
		case response.Code != msrp.StatusOK:
			return response.Code
		}
	}
	return outcome
}

func (s *Sent) lost() bool { return s.wire == nil || s.wire.closed }

// reports returns the REPORTs about the message. The caller holds b.mu.
func (s *Sent) reports() []*msrp.Frame {
	return slices.DeleteFunc(slices.Clone(s.leg.requests), func(f *msrp.Frame) bool {
		return f.Method != msrp.Report || f.MessageID != s.frames[0].MessageID
	})
}

// Probe sends an empty SEND and waits for its response. A role reads in order,
// so it has by then read all that came before: silence is proved without a sleep.
func (l *Leg) Probe() {
	probe := l.Write(msrp.EmptySend())
	l.t.b.require("a response to an empty SEND", func() bool { return probe.outcome() != 0 || probe.lost() || l.hungUp && !l.within })
}

// ReportOn sends a REPORT about the whole of a chunk that the role sent.
func (l *Leg) ReportOn(chunk *msrp.Frame, code int) {
	l.Write(msrp.NewReport(chunk.MessageID, chunk.Span(), code))
}

// SendSeparately sends the signalling and the data of a message in a SEND each.
func (l *Leg) SendSeparately(m sut.SDS) {
	body := l.Body(m)
	l.Write(Whole(l.Pack(mcdata.Body{Signalling: body.Signalling})), Whole(l.Pack(mcdata.Body{Data: body.Data})))
}

// Status waits for the responses. It returns the first error, 200, or 0 for none.
func (s *Sent) Status() int {
	code, _ := s.await()
	return code
}
