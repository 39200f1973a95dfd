package msrp

import (
	"bytes"
	"errors"
	"flag"
	"os"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "24582")
	_ = flag.Set("rapid.nofailfile", "true")
	os.Exit(m.Run())
}

func crlf(s string) string { return strings.ReplaceAll(s, "|", "\r\n") }

const paths = "To-Path: msrp://b:2/s2;tcp|From-Path: msrp://a:1/s1;tcp|"

// parse feeds the stream in pieces of the sizes given, over and over. The head of a piece is read ahead if it has one.
func parse(stream string, sizes ...int) (frames []Frame, garbage []error) {
	var p Parser
	c := &Collector{
		MaxBody:   MaxMessage,
		OnFrame:   func(f *Frame) { frames = append(frames, *f) },
		OnGarbage: func(err error) { garbage = append(garbage, err) },
	}
	for i := 0; stream != ""; i++ {
		n := len(stream)
		if len(sizes) > 0 {
			n = min(n, sizes[i%len(sizes)])
		}
		if piece, head := []byte(stream[:n]), new(Head); len(sizes) > 0 && head.Read(piece) {
			p.FeedAfter(head, piece, c)
		} else {
			p.Feed(piece, c)
		}
		stream = stream[n:]
	}
	return frames, garbage
}

func TestFramesAgainstBytes(t *testing.T) {
	const to, from = "msrp://b:2/s2;tcp", "msrp://a:1/s1;tcp"
	for name, c := range map[string]struct {
		wire string
		want Frame
	}{
		"bodiless SEND": {
			"MSRP t001 SEND|" + paths + "Message-ID: m001|Byte-Range: 1-0/0|-------t001$|",
			Frame{TID: "t001", Method: Send, ToPath: to, FromPath: from, MessageID: "m001", ByteRange: "1-0/0", Flag: '$'},
		},
		"binary chunk with near end-lines": {
			"MSRP t001 SEND|" + paths + "Message-ID: m001|Failure-Report: no|X-A: 1|Content-Type: a/b||" +
				"\x00\xff|-------t001zz$|-------t001$x|-------t001+|",
			Frame{
				TID: "t001", Method: Send, ToPath: to, FromPath: from, MessageID: "m001", FailureReport: "no",
				Extra: []Header{{"X-A", "1"}}, ContentType: "a/b", HasBody: true,
				Body: []byte(crlf("\x00\xff|-------t001zz$|-------t001$x")), Size: 33, Flag: '+',
			},
		},
		"empty body, aborted": {
			"MSRP t001 SEND|" + paths + "Content-Type: a/b|||-------t001#|",
			Frame{TID: "t001", Method: Send, ToPath: to, FromPath: from, ContentType: "a/b", HasBody: true, Flag: '#'},
		},
		"response": {
			"MSRP t001 403 Not for you|" + paths + "-------t001$|",
			Frame{TID: "t001", Code: 403, Comment: "Not for you", ToPath: to, FromPath: from, Flag: '$'},
		},
		"REPORT": {
			"MSRP t001 REPORT|" + paths + "Message-ID: m001|Byte-Range: 1-5/5|Status: 000 200 OK|-------t001$|",
			Frame{TID: "t001", Method: Report, ToPath: to, FromPath: from, MessageID: "m001", ByteRange: "1-5/5", Status: "000 200 OK", Flag: '$'},
		},
	} {
		t.Run(name, func(t *testing.T) {
			if got := string(c.want.Append(nil)); got != crlf(c.wire) {
				t.Errorf("encoded %q", got)
			}
			for size := 1; size <= len(crlf(c.wire)); size++ {
				frames, garbage := parse(crlf(c.wire+"|"+c.wire), size)
				if len(garbage) > 0 || !reflect.DeepEqual(frames, []Frame{c.want, c.want}) {
					t.Fatalf("in pieces of %d: %+v, garbage %v", size, frames, garbage)
				}
			}
		})
	}
}

func TestDeviations(t *testing.T) {
	for wire, want := range map[string]Deviation{
		"MSRP t01 SEND|" + paths + "-------t01$|":                                         {BadSyntax, 5, "transaction ID"},
		"MSRP t001 send|" + paths + "-------t001$|":                                       {BadSyntax, 10, "method in capitals"},
		"MSRP t001 SEND\n" + paths + "-------t001$|":                                      {BadSyntax, 14, "LF without CR"},
		"MSRP t001 SEND|" + paths + "-------t002$|":                                       {BadSyntax, 74, "does not close"},
		"MSRP t001 SEND|" + paths + "nonsense|-------t001$|":                              {BadSyntax, 74, "not a header field"},
		"MSRP t001 SEND|" + paths + "Failure-Report: maybe|-------t001$|":                 {BadSyntax, 74, "not a value"},
		"MSRP t001 SEND|" + paths + "X: a\rInjected: 1|-------t001$|":                     {BadSyntax, 74, "bare CR"},
		"MSRP t001 SEND|" + paths + "Content-Type: a/b||-------t001$|":                    {BadSyntax, 95, "no CRLF"},
		"MSRP t001 SEND|" + paths + "Content-Type: a/b|X: 1||x|-------t001$|":             {ContentTypeNotLast, 93, "X follows"},
		"MSRP t001 SEND|To-Path: msrp://b:2;tcp|-------t001$|":                            {BadSyntax, 0, "no From-Path"},
		"MSRP t001 SEND|To-Path: msrp://b;tcp|X: 1|From-Path: msrp://a;tcp|-------t001$|": {PathsNotFirst, 45, "number 3"},
	} {
		frames, _ := parse(crlf(wire))
		if len(frames) != 1 || len(frames[0].Deviations) != 1 {
			t.Errorf("%q: %+v", wire, frames)
			continue
		}
		if got := frames[0].Deviations[0]; got.Kind != want.Kind || got.Offset != want.Offset || !strings.Contains(got.Text, want.Text) {
			t.Errorf("%q: got %+v, want %+v", wire, got, want)
		}
	}
}

func TestHeaderNamesInAnyCase(t *testing.T) {
	frames, _ := parse(crlf("MSRP t001 SEND|to-path: msrp://b;tcp|FROM-PATH: msrp://a;tcp|failure-report: NO|-------t001$|"))
	if f := frames[0]; f.ToPath == "" || f.FromPath == "" || f.WantsResponse(400) || f.Deviations != nil {
		t.Errorf("%+v", f)
	}
}

func TestGarbageIsReportedOnceAndSkipped(t *testing.T) {
	good := "MSRP t001 200|" + paths + "-------t001$|"
	for name, junk := range map[string]string{
		"text":            "GET / HTTP/1.1|Host: x||",
		"endless line":    strings.Repeat("x", 100_000) + "|",
		"endless headers": "MSRP t000 SEND|" + strings.Repeat("X: y|", 10_000),
	} {
		frames, garbage := parse(crlf(junk+good), 1000)
		if len(frames) != 1 || frames[0].Code != 200 || len(garbage) != 1 {
			t.Errorf("%s: %d frames, garbage %v", name, len(frames), garbage)
		}
		if errors.As(garbage[0], new(HeadTooLongError)) != (name == "endless headers") {
			t.Errorf("%s: %v", name, garbage[0])
		}
	}
	if _, garbage := parse("\x16\x03"); len(garbage) != 1 {
		t.Error("garbage without a line break went unnoticed")
	}
}

func TestResyncIsSilent(t *testing.T) {
	var p Parser
	var tids []string
	c := &Collector{OnFrame: func(f *Frame) { tids = append(tids, f.TID) }, OnGarbage: func(err error) { t.Error(err) }}
	p.Feed([]byte(crlf("MSRP t001 SEND|"+paths+"Content-Type: a/b||abc")), c)
	p.Resync()
	p.Feed([]byte(crlf("xyz|MSRP is a protocol||-------t001$|MSRP t002 200|"+paths+"-------t002$|")), c)
	if !reflect.DeepEqual(tids, []string{"t002"}) || !p.Idle() {
		t.Errorf("frames %v", tids)
	}
}

func TestAnyBodySurvivesAnySegmentation(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		bits := rapid.SliceOf(rapid.SampledFrom([]string{"\r", "\n", "\r\n", "-------", "t001", "t00", "$x", "+\rx", "\x00", "\xff"}))
		body := []byte(strings.Join(bits.Draw(t, "body"), ""))
		f := Frame{TID: "t001", Method: Send, ToPath: "msrp://b;tcp", FromPath: "msrp://a;tcp", ContentType: "a/b", HasBody: true, Body: body, Flag: '$'}
		frames, garbage := parse(string(f.Append(f.Append(nil))), rapid.SliceOfN(rapid.IntRange(1, 40), 1, 5).Draw(t, "sizes")...)
		if len(frames) != 2 || garbage != nil || !bytes.Equal(frames[0].Body, body) || !bytes.Equal(frames[1].Body, body) {
			t.Fatalf("%+v %v", frames, garbage)
		}
	})
}

type discard struct{ frames int }

func (*discard) Body(*Frame, []byte) {}
func (d *discard) End(*Frame)        { d.frames++ }
func (*discard) Garbage(error)       {}

func sample() []byte {
	return []byte(crlf("MSRP t001 SEND|" + paths + "Message-ID: m001|Byte-Range: 1-300/300|Success-Report: no|Content-Type: a/b||" +
		strings.Repeat("x", 300) + "|-------t001$|"))
}

func TestOneAllocationPerFrame(t *testing.T) {
	var p Parser
	wire, h := sample(), &discard{}
	if n := testing.AllocsPerRun(100, func() { p.Feed(wire, h) }); n > 1 || h.frames != 101 {
		t.Errorf("%v allocations, %d frames", n, h.frames)
	}
}

func BenchmarkParser(b *testing.B) {
	var p Parser
	wire, h := sample(), &discard{}
	b.SetBytes(int64(len(wire)))
	for b.Loop() {
		p.Feed(wire, h)
	}
}

func FuzzParser(f *testing.F) {
	f.Add(sample(), uint8(7))
	inner := crlf("MSRP t002 200 OK|" + paths + "-------t002$|") // a piece starts with it, inside a body
	outer := crlf("MSRP t001 SEND|" + paths + "Content-Type: a/b||")
	f.Add([]byte(outer+inner+crlf("|-------t001$|")), uint8(len(outer)-1))
	f.Add([]byte(crlf("MSRP t001 200 OK|"+paths+"-------t001$|junk|MSRP ")), uint8(1))
	f.Fuzz(func(t *testing.T, stream []byte, size uint8) {
		whole, wholeGarbage := parse(string(stream))
		cut, cutGarbage := parse(string(stream), int(size)+1)
		if !reflect.DeepEqual(whole, cut) || len(wholeGarbage) != len(cutGarbage) {
			t.Fatalf("segmentation changed the result:\n%+v %v\n%+v %v", whole, wholeGarbage, cut, cutGarbage)
		}
		var a Assembler
		for i := range whole {
			_, _ = a.Add(&whole[i])
		}
	})
}
