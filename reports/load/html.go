package load

import (
	_ "embed" // the page
	"fmt"
	"html/template"
	"io"
	"math"
	"strconv"
	"strings"
	"sync"
	"time"
)

//go:embed page.html
var pageText string

var page = sync.OnceValue(func() *template.Template { return template.Must(template.New("").Parse(pageText)) })

// The area of a plot, in the units of its viewBox.
const (
	plotLeft, plotRight = 64.0, 940.0
	plotTop, plotBottom = 12.0, 212.0
)

type plot struct {
	Title, Unit string
	Lines       []line
	X, Y        []tick
	// Empty says that every value is zero.
	Empty bool
}

type line struct {
	Name, Path string
	// values has NaN where there is none.
	values []float64
}

type tick struct {
	At    float64
	Label string
}

// WriteHTML writes one page that needs no script and no other file.
func (r *Report) WriteHTML(w io.Writer) error {
	t := r.Timeline
	series := func(name string, value func(Point) float64) line {
		l := line{Name: name}
		for _, p := range t.Points {
			l.values = append(l.values, value(p))
		}
		return l
	}
	rate := func(name string, n func(Point) int64) line {
		return series(name, func(p Point) float64 { return float64(n(p)) / t.Step })
	}
	percentile := func(name string, at float64) line {
		return series(name, func(p Point) float64 {
			if p.Delivery.Count() == 0 {
				return math.NaN()
			}
			return milliseconds(p.Delivery.Percentile(at))
		})
	}
	plots := []plot{
		t.plot("Rate", "messages a second", rate("offered", func(p Point) int64 { return p.Offered }),
			rate("sent", func(p Point) int64 { return p.Sent }), rate("achieved", func(p Point) int64 { return p.Completed })),
		t.plot("Delivery latency", "milliseconds, by scheduled time", percentile("max", 100), percentile("p99", 99), percentile("p50", 50)),
		t.plot("Errors", "a second", rate("lost", func(p Point) int64 { return p.Lost }),
			rate("errors", func(p Point) int64 { return p.Errors }), rate("doubled, corrupt or misrouted", func(p Point) int64 { return p.Wrong })),
	}
	return page().Execute(w, map[string]any{
		"Report": r, "Heading": r.heading(), "Summary": r.summary(), "Tables": r.tables(), "Plots": plots, "Started": r.Started.UTC().Format(time.DateTime),
	})
}

// plot draws each value as a level across its step, so that a lone one shows too.
func (t Timeline) plot(title, unit string, lines ...line) plot {
	p, highest, seconds := plot{Title: title, Unit: unit, Lines: lines}, 0.0, t.Step*float64(max(len(t.Points), 1))
	for _, l := range lines {
		for _, v := range l.values {
			if v > highest {
				highest = v
			}
		}
	}
	if p.Empty = highest == 0; p.Empty {
		return p
	}
	across, up := roundStep(seconds/10), roundStep(highest/5)
	top := up * math.Floor(highest/up+1)
	x := func(s float64) float64 { return math.Round(10*(plotLeft+(plotRight-plotLeft)*s/seconds)) / 10 }
	y := func(v float64) float64 { return math.Round(10*(plotBottom-(plotBottom-plotTop)*v/top)) / 10 }
	label := func(v float64) string { return strconv.FormatFloat(v, 'f', -1, 32) }
	for i := 0.0; i*across <= seconds*1.0001; i++ {
		p.X = append(p.X, tick{x(i * across), label(i*across) + " s"})
	}
	for i := 0.0; i*up <= top*1.0001; i++ {
		p.Y = append(p.Y, tick{y(i * up), label(i * up)})
	}
	for i, l := range lines {
		var path strings.Builder
		for at, v := range l.values {
			switch {
			case math.IsNaN(v):
			case at == 0 || math.IsNaN(l.values[at-1]):
				fmt.Fprintf(&path, "M%g %gH%g", x(float64(at)*t.Step), y(v), x(float64(at+1)*t.Step))
			default:
				fmt.Fprintf(&path, "V%gH%g", y(v), x(float64(at+1)*t.Step))
			}
		}
		lines[i].Path = path.String()
	}
	return p
}

// roundStep returns the first of 1, 2 and 5 times a power of ten that is at least some value above zero.
func roundStep(least float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(least)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power >= least {
			return factor * power
		}
	}
	return 10 * power
}
