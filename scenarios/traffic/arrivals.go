package traffic

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// maxSegments bounds the steps and bursts of a profile.
const maxSegments = 100_000

// stage is one entry of a profile's arrivals.
type stage struct {
	Shape    string        `key:"shape" one-of:"constant poisson ramp step burst"`
	Rate     float64       `key:"rate!"`
	Duration time.Duration `key:"duration!"`
	To       *float64      `key:"to"`
	Steps    int           `key:"steps"`
	Every    time.Duration `key:"every"`
	Length   time.Duration `key:"length"`
}

// shapeKeys has the further keys that each shape needs.
var shapeKeys = map[string]string{"ramp": "to", "step": "to steps", "burst": "to every length"}

// segment is a stretch in which the rate changes evenly, if at all.
type segment struct {
	from, to, seconds float64
	poisson           bool
}

func (s segment) messages() float64 { return (s.from + s.to) / 2 * s.seconds }

// arrivals is a whole run, one segment after another.
type arrivals []segment

func (p *Profile) completeArrivals(f Flags) {
	before := p.err()
	for i, s := range p.Arrivals {
		key, needed := fmt.Sprintf("arrivals[%d]", i), strings.Fields(shapeKeys[s.Shape])
		for _, name := range strings.Fields(shapeKeys["burst"] + " steps") {
			switch has, needs := p.given(key+"."+name), slices.Contains(needed, name); {
			case has && !needs:
				p.mistake(key+"."+name, "not a key of the shape %s", cmp.Or(s.Shape, "constant"))
			case needs && !has:
				p.mistake(key+"."+name, "missing; the shape %s needs it", s.Shape)
			}
		}
		if s.Shape == "burst" && s.Length == 0 && p.given(key+".length") {
			p.mistake(key+".length", "it has no value")
		}
		if s.To == nil && p.given(key+".to") {
			p.mistake(key+".to", "it has no value")
		}
		s.To = cmp.Or(s.To, new(0.0))
		pieces := s.Steps
		if s.Every > 0 {
			pieces = 2 * int(min(s.Duration/s.Every, maxSegments))
		}
		switch {
		case max(s.Rate, *s.To) > maxRate:
			p.mistake(key, "a rate is over the limit of %d a second", maxRate)
		case s.Shape == "step" && s.Steps < 2:
			p.mistake(key+".steps", "there must be 2 or more")
		case s.Shape == "burst" && s.Length >= s.Every:
			p.mistake(key+".length", "a burst must be shorter than every")
		case len(p.arrivals)+pieces > maxSegments:
			p.mistake(key, "more than %d steps and bursts", maxSegments)
		default:
			p.arrivals = append(p.arrivals, s.segments()...)
		}
	}
	if p.flagged["rate"], p.flagged["duration"] = "rate", "duration"; f.Rate < 0 || f.Rate > maxRate || math.IsNaN(f.Rate) {
		p.mistake("rate", "%g is not above zero and within %d a second", f.Rate, maxRate)
	}
	if f.Duration < 0 || f.Duration > maxDuration {
		p.mistake("duration", "%s is not above zero and within %s", f.Duration, maxDuration)
	}
	if before != nil || p.err() != nil {
		return
	}
	if p.arrivals.peak() > 0 {
		p.arrivals = p.arrivals.scaled(cmp.Or(f.Rate, p.arrivals.peak()), cmp.Or(f.Duration.Seconds(), p.arrivals.seconds()))
	}
	for i := range p.arrivals {
		p.arrivals[i].poisson = p.arrivals[i].poisson || f.Poisson
	}
	switch key := "arrivals"; {
	case p.arrivals.seconds() > maxDuration.Seconds():
		p.mistake(key, "they last longer than the limit of %s", maxDuration)
	case p.arrivals.messages() < 0.999:
		if p.decoder == nil || f.Rate > 0 || f.Duration > 0 {
			key = "rate"
		}
		p.mistake(key, "at this rate and duration there is not one message")
	}
}

func (s stage) segments() (all []segment) {
	level := func(rate float64, d time.Duration) {
		if d > 0 {
			all = append(all, segment{rate, rate, d.Seconds(), s.Shape == "poisson"})
		}
	}
	switch s.Shape {
	case "ramp":
		return []segment{{from: s.Rate, to: *s.To, seconds: s.Duration.Seconds()}}
	case "step":
		for i := range s.Steps {
			level(s.Rate+(*s.To-s.Rate)*float64(i)/float64(s.Steps-1), s.Duration/time.Duration(s.Steps))
		}
	case "burst":
		for left := s.Duration; left > 0; left -= s.Every {
			level(*s.To, min(s.Length, left))
			level(s.Rate, min(s.Every, left)-s.Length)
		}
	default:
		level(s.Rate, s.Duration)
	}
	return all
}

func (a arrivals) fold(step func(float64, segment) float64) (sum float64) {
	for _, s := range a {
		sum = step(sum, s)
	}
	return sum
}

func (a arrivals) peak() float64 {
	return a.fold(func(most float64, s segment) float64 { return max(most, s.from, s.to) })
}

func (a arrivals) seconds() float64 {
	return a.fold(func(sum float64, s segment) float64 { return sum + s.seconds })
}

func (a arrivals) messages() float64 {
	return a.fold(func(sum float64, s segment) float64 { return sum + s.messages() })
}

func (a arrivals) duration() time.Duration { return time.Duration(math.Round(a.seconds() * 1e9)) }

// scaled keeps the shape, with another highest rate and another length.
func (a arrivals) scaled(peak, seconds float64) arrivals {
	faster, longer := peak/a.peak(), seconds/a.seconds()
	a = slices.Clone(a)
	for i, s := range a {
		a[i] = segment{s.from * faster, s.to * faster, s.seconds * longer, s.poisson}
	}
	return a
}

// schedule gives the time of each message. It knows no clock, so nothing that happens in a run can move one.
type schedule struct {
	left   arrivals
	random *rand.Rand
	// began is when the first of left begins, and owed how many messages' worth of it passes before the next.
	began, owed float64
	// next numbers the messages of all shards together.
	next  uint64
	shard Shard
}

func newSchedule(a arrivals, seed int, shard Shard) *schedule {
	// Half a message in, so that rounding cannot add one at the end or take one away.
	return &schedule{left: a, random: rand.New(rand.NewPCG(uint64(seed), 0)), owed: 0.5, shard: shard}
}

// pop returns the shard's next message and when it is due.
func (s *schedule) pop() (n uint64, due time.Duration, more bool) {
	for len(s.left) > 0 {
		g, owed := s.left[0], s.owed
		if owed >= g.messages() {
			s.left, s.began, s.owed = s.left[1:], s.began+g.seconds, owed-g.messages()
			continue
		}
		if n, s.next = s.next, s.next+1; g.poisson {
			s.owed += s.random.ExpFloat64()
		} else {
			s.owed++
		}
		if n%uint64(s.shard.Of) != uint64(s.shard.Index) {
			continue
		}
		at := 0.0
		if owed > 0 { // the root of from*t + slope*t*t/2 = owed, in the form that also holds for no slope
			at = 2 * owed / (g.from + math.Sqrt(max(0, g.from*g.from+2*(g.to-g.from)/g.seconds*owed)))
		}
		return n, time.Duration((s.began + at) * 1e9), true
	}
	return 0, 0, false
}
