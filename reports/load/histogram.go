package load

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const (
	// longest is the highest latency, in microseconds, that a histogram tells apart.
	longest = int64(time.Hour / time.Microsecond)
	// maxCount keeps the sums of every shard's counts from overflowing.
	maxCount = 1 << 50
)

// Histogram is an HDR histogram of latencies, to three significant digits. The zero value is empty.
type Histogram struct{ h *hdrhistogram.Histogram }

// Coarse is a Histogram to one significant digit, small enough to have one for each step of a timeline.
type Coarse struct{ Histogram }

func (h *Histogram) add(micros, n int64, digits int) {
	if h.h == nil {
		h.h = hdrhistogram.New(1, longest, digits)
	}
	_ = h.h.RecordValues(min(max(micros, 0), longest), n) // it is in range
}

// Record adds a latency.
func (h *Histogram) Record(d time.Duration) { h.add(d.Microseconds(), 1, 3) }

// Record adds a latency.
func (c *Coarse) Record(d time.Duration) { c.add(d.Microseconds(), 1, 1) }

// Clone returns a copy that shares nothing.
func (h Histogram) Clone() Histogram {
	if h.h != nil {
		h.h = h.h.Clone()
	}
	return h
}

func (h *Histogram) merge(other Histogram) {
	if h.h == nil {
		*h = other.Clone()
	} else if other.h != nil {
		h.h.Merge(other.h)
	}
}

// Count returns how many latencies it has.
func (h Histogram) Count() int64 {
	if h.h == nil {
		return 0
	}
	return h.h.TotalCount()
}

// Percentile returns the latency that a percentage of them do not exceed.
func (h Histogram) Percentile(p float64) time.Duration {
	if h.Count() == 0 {
		return 0
	}
	return time.Duration(h.h.ValueAtPercentile(p)) * time.Microsecond
}

// Buckets yields the lowest latency of each bucket that has any, and their number.
func (h Histogram) Buckets(yield func(time.Duration, int64) bool) {
	if h.h == nil {
		return
	}
	for _, bar := range h.h.Distribution() {
		if bar.Count > 0 && !yield(time.Duration(bar.From)*time.Microsecond, bar.Count) {
			return
		}
	}
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// stored is a histogram in JSON. Buckets is all that is read back: "microseconds:count", with spaces between.
type stored struct {
	Count   int64   `json:"count"`
	P50     float64 `json:"p50_ms"`
	P90     float64 `json:"p90_ms"`
	P99     float64 `json:"p99_ms"`
	P999    float64 `json:"p999_ms"`
	Max     float64 `json:"max_ms"`
	Buckets string  `json:"buckets"`
}

// MarshalJSON implements json.Marshaler.
func (h Histogram) MarshalJSON() ([]byte, error) {
	var buckets []byte
	for from, n := range h.Buckets {
		buckets = fmt.Appendf(buckets, " %d:%d", from.Microseconds(), n)
	}
	at := func(p float64) float64 { return milliseconds(h.Percentile(p)) }
	return json.Marshal(stored{h.Count(), at(50), at(90), at(99), at(99.9), at(100), strings.TrimSpace(string(buckets))})
}

// UnmarshalJSON implements json.Unmarshaler.
func (h *Histogram) UnmarshalJSON(b []byte) error { return h.unmarshal(b, 3) }

// UnmarshalJSON implements json.Unmarshaler.
func (c *Coarse) UnmarshalJSON(b []byte) error { return c.unmarshal(b, 1) }

func (h *Histogram) unmarshal(b []byte, digits int) error {
	var s stored
	if err := json.Unmarshal(b, &s); err != nil {
		return err
	}
	*h = Histogram{}
	for bucket := range strings.FieldsSeq(s.Buckets) {
		value, count, _ := strings.Cut(bucket, ":")
		micros, valueErr := strconv.ParseUint(value, 10, 40)
		n, countErr := strconv.ParseUint(count, 10, 60)
		if valueErr != nil || countErr != nil || h.Count()+int64(n) > maxCount {
			return fmt.Errorf("%.40q is not a bucket of a histogram", bucket)
		}
		h.add(int64(micros), int64(n), digits)
	}
	if h.Count() != s.Count {
		return fmt.Errorf("a histogram has a count of %d, and %d in its buckets", s.Count, h.Count())
	}
	return nil
}

// Latencies count from the time at which a message was scheduled, however late it went.
type Latencies struct {
	// Setup ends when the session is bound, or the tunnel answered.
	Setup Histogram `json:"setup"`
	// Response ends with the next hop's response to the last chunk.
	Response Histogram `json:"response"`
	// Delivery ends when a recipient has the whole message, and Disposition when the sender is told so.
	Delivery    Histogram `json:"delivery"`
	Disposition Histogram `json:"disposition"`
}

// All yields each histogram with its name in JSON.
func (l *Latencies) All(yield func(string, *Histogram) bool) {
	_ = yield("setup", &l.Setup) && yield("response", &l.Response) && yield("delivery", &l.Delivery) && yield("disposition", &l.Disposition)
}

func (l *Latencies) named(name string) *Histogram {
	for own, h := range l.All {
		if own == name {
			return h
		}
	}
	return nil
}
