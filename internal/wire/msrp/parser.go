package msrp

import (
	"bytes"
	"fmt"
	"strings"
)

// MaxHead bounds the start line and header fields of one frame.
const MaxHead = 16 << 10

const (
	startPrefix  = "MSRP "
	maxStartLine = 512
	maxSample    = 40

	noFinalCRLF = "no CRLF between the empty body and the end-line"
)

// Handler receives what a Parser finds. The frame and the octets are the
// parser's own: copy what must outlive the call.
type Handler interface {
	// Body is called with successive pieces of the body of f.
	Body(f *Frame, piece []byte)
	// End is called once f is whole.
	End(f *Frame)
	// Garbage is called when the stream stops being MSRP. The parser then looks
	// for the next start line.
	Garbage(err error)
}

// HeadTooLongError is the garbage that may be legal MSRP: RFC 4975 sets no limit.
type HeadTooLongError struct{}

func (HeadTooLongError) Error() string {
	return fmt.Sprintf("the header fields of one frame exceed the limit of %d octets", MaxHead)
}

// Parser frames an MSRP byte stream. It holds one head and a few octets of body
// at most, however the stream is cut. The zero value is ready for use.
type Parser struct {
	// TakeResponse, if set, is offered each response without a body that is whole in one call of Feed, before its
	// header fields are read. If it returns true, the Handler does not get that response. tid is good only during the call.
	TakeResponse func(tid []byte, code int) bool

	frame  Frame
	text   string // the head of frame, up to and with its empty line or end-line
	head   []byte // lines of the current head
	line   int    // where the current line starts in head
	ending []byte // CRLF, dashes and transaction ID
	held   []byte // body octets that may turn out to start the end-line
	inBody bool
	lost   bool // garbage was reported, or octets were missed
	skip   bool // the current line is known not to be a start line
}

// Resync tells the parser that octets are missing. It drops the frame in
// progress and resumes, without complaint, at the next start line.
func (p *Parser) Resync() {
	p.reset()
	p.lost = true
}

// Reset makes the parser ready for another stream, and keeps its buffers.
func (p *Parser) Reset() {
	p.reset()
	p.frame, p.text, p.lost = Frame{}, "", false
}

// Unfinished returns the frame that has been started and has not ended, with the octets of its
// head so far. The frame is nil if there is none.
func (p *Parser) Unfinished() (f *Frame, head string) {
	switch {
	case p.inBody:
		return &p.frame, p.text
	case p.line == 0 || p.lost:
		return nil, ""
	}
	head, f = string(p.head), &Frame{}
	f.parseHead(head[:p.line])
	f.Deviations = nil // what is missing may not have been sent yet
	return f, head
}

// Idle reports whether the parser is between frames.
func (p *Parser) Idle() bool { return !p.inBody && p.line == 0 && (p.lost || len(p.head) == 0) }

// IsFresh reports whether a new parser would go on in the same way.
func (p *Parser) IsFresh() bool { return p.mayStart() && !p.lost }

// Around returns the octets that came before and after the body of the frame being handled.
func (p *Parser) Around() (before, after string) {
	f := &p.frame
	if !f.HasBody {
		return p.text, ""
	}
	after = string(f.AppendEnd(nil, f.Flag))
	if n := len(f.Deviations); n > 0 && f.Deviations[n-1].Text == noFinalCRLF {
		after = after[2:]
	}
	return p.text, after
}

func (p *Parser) reset() {
	p.head, p.held = p.head[:0], p.held[:0]
	p.line, p.inBody, p.skip = 0, false, false
}

// Feed parses the next octets of the stream.
func (p *Parser) Feed(data []byte, h Handler) {
	for len(data) > 0 {
		if p.inBody {
			data = p.feedBody(data, h)
		} else if !p.mayStart() {
			data = p.feedLine(data, h)
		} else if line, end := wholeHead(data); end > 0 {
			p.takeHead(data[:end], line, h)
			data = data[end:]
		} else {
			data = p.feedLine(data, h)
		}
	}
}

// takeHead takes a whole head, whose empty line or end-line starts at an offset.
func (p *Parser) takeHead(head []byte, last int, h Handler) {
	hasBody := head[last] != endDashes[0]
	if p.TakeResponse != nil && !hasBody && !p.lost {
		tid, code := parseStatusLine(head)
		taken := code != 0 && p.TakeResponse(tid, code)
		if taken {
			return
		}
	}
	p.open(string(head), last, h)
}

// parseStatusLine reads a start line that has passed isStart. The code is 0 unless that is of a response.
func parseStatusLine(head []byte) (tid []byte, code int) {
	const digits = 3
	rest := head[len(startPrefix):]
	space := bytes.IndexByte(rest, ' ')
	tid, rest = rest[:space], rest[space+1:]
	if len(rest) <= digits || rest[digits] != ' ' && rest[digits] != '\r' {
		return tid, 0
	}
	return tid, statusCode(string(rest[:digits]))
}

func (p *Parser) mayStart() bool { return !p.inBody && len(p.head) == 0 && !p.skip }

// Head is what some octets begin with, should they turn out to begin a frame. It needs
// nothing of their stream, so another goroutine can read it ahead of the Parser.
type Head struct {
	frame Frame
	text  string
	last  int
}

// Read reports whether data begins with a whole head.
func (a *Head) Read(data []byte) bool {
	line, end := wholeHead(data)
	if a.text, a.last = string(data[:end]), line; end > 0 {
		a.frame = Frame{}
		a.frame.parseHead(a.text[:line])
	}
	return end > 0
}

// FeedAfter is Feed for octets from which a head has been read.
func (p *Parser) FeedAfter(a *Head, data []byte, h Handler) {
	if p.mayStart() {
		p.frame, data = a.frame, data[len(a.text):]
		p.opened(a.text, a.last, h)
	}
	p.Feed(data, h)
}

// wholeHead returns where the last line of a head starts and ends, if a frame begins
// with data and all its head is there. That is usual, and needs no gathering of lines.
func wholeHead(data []byte) (line, end int) {
	if !bytes.HasPrefix(data, []byte(startPrefix)) {
		return 0, 0
	}
	data = data[:min(len(data), MaxHead)]
	if end = bytes.IndexByte(data, '\n') + 1; end == 0 || end > maxStartLine || !isStart(trimEOL(data[:end])) {
		return 0, 0
	}
	for {
		n := bytes.IndexByte(data[end:], '\n') + 1
		if line, end = end, end+n; n == 0 {
			return 0, 0
		}
		if data[line] <= '-' && endsHead(data[line:end]) {
			return line, end
		}
	}
}

// isStart reports whether a whole line is a start line.
func isStart(line []byte) bool {
	line, prefixed := bytes.CutPrefix(line, []byte(startPrefix))
	n := bytes.IndexByte(line, ' ')
	return prefixed && n > 0 && n+1 < len(line) && line[n+1] != ' ' && bytes.IndexByte(line, '\r') < 0
}

func endsHead(line []byte) bool {
	return len(trimEOL(line)) == 0 || bytes.HasPrefix(line, []byte(endDashes))
}

func (p *Parser) feedLine(data []byte, h Handler) []byte {
	n := bytes.IndexByte(data, '\n') + 1
	whole := n > 0
	if !whole {
		n = len(data)
	}
	switch {
	case p.skip:
	case len(p.head)+n > MaxHead && p.line > 0:
		p.garbage(h, HeadTooLongError{})
	case p.line == 0:
		p.head = append(p.head, data[:min(n, maxStartLine+1)]...)
		p.startLine(whole, h)
	default:
		p.head = append(p.head, data[:n]...)
		if whole && endsHead(p.head[p.line:]) {
			p.open(string(p.head), p.line, h)
		} else if whole {
			p.line = len(p.head)
		}
	}
	if whole {
		p.skip = false
	}
	return data[n:]
}

func (p *Parser) garbage(h Handler, err error) {
	if !p.lost {
		h.Garbage(err)
	}
	p.Resync()
	p.skip = true
}

// startLine judges a partial line too, so that a peer which never sends a line
// break is found out at once.
func (p *Parser) startLine(whole bool, h Handler) {
	line := trimEOL(p.head)
	if len(line) == 0 { // a keep-alive
		if whole {
			p.head = p.head[:0]
		}
		return
	}
	n := min(len(line), len(startPrefix))
	valid := string(line[:n]) == startPrefix[:n] && len(p.head) <= maxStartLine
	if valid && !whole {
		return
	}
	if !valid || !isStart(line) {
		var err error
		if !p.lost {
			err = fmt.Errorf("%q is not an MSRP start line", line[:min(len(line), maxSample)])
		}
		p.garbage(h, err)
		return
	}
	p.line = len(p.head)
}

// open takes a head, whose empty line or end-line starts at an offset.
func (p *Parser) open(head string, last int, h Handler) {
	p.frame = Frame{}
	p.frame.parseHead(head[:last])
	p.opened(head, last, h)
}

// opened goes on from a head that has been parsed into the frame.
func (p *Parser) opened(head string, last int, h Handler) {
	line := strings.TrimSuffix(head[last:len(head)-1], "\r")
	isEnd, f := line != "", &p.frame
	p.text, f.HasBody = head, !isEnd
	p.ending = append(append(p.ending[:0], "\r\n"+endDashes...), f.TID...)
	if p.lost && f.ToPath == "" && f.FromPath == "" { // text that only looked like a start line
		p.reset()
		return
	}
	p.lost = false
	if !isEnd {
		p.inBody = true
		return
	}
	f.Flag = line[len(line)-1]
	if !isFlag(f.Flag) || line[:len(line)-1] != string(p.ending[2:]) {
		f.deviate(BadSyntax, last, "end-line %q does not close transaction %s", line, f.TID)
		f.Flag = FlagLast
	}
	p.reset()
	h.End(f)
}

func (p *Parser) feedBody(data []byte, h Handler) []byte {
	if len(p.held) > 0 {
		data = append(p.held, data...) // data takes the buffer over
		p.held = nil
	}
	f := &p.frame
	at, ending := 0, p.ending[2:]
	match := noMatch
	if f.Size == 0 { // some stacks leave out the CRLF after an empty body
		if match = matchEnd(data, ending); match == fullMatch {
			f.deviate(BadSyntax, len(p.text), noFinalCRLF)
		}
	}
	if match == noMatch {
		ending = p.ending
		at, match = findEnd(data, ending)
	}
	if at > 0 {
		f.Size += int64(at)
		h.Body(f, data[:at])
	}
	if match != fullMatch {
		p.held = append(p.held, data[at:]...)
		return nil
	}
	f.Flag = data[at+len(ending)]
	p.reset()
	h.End(f)
	return data[at+len(ending)+3:]
}

type endMatch uint8

const (
	noMatch endMatch = iota
	partialMatch
	fullMatch
)

// findEnd returns the first place in data where the end-line starts, or may yet.
func findEnd(data, ending []byte) (int, endMatch) {
	for from := 0; ; from++ {
		i := bytes.Index(data[from:], ending)
		if i < 0 {
			break
		}
		from += i
		if match := matchEnd(data[from:], ending); match != noMatch {
			return from, match
		}
	}
	for at := max(0, len(data)-len(ending)+1); at < len(data); at++ {
		if bytes.HasPrefix(ending, data[at:]) {
			return at, partialMatch
		}
	}
	return len(data), noMatch
}

// matchEnd compares the start of data with ending, a flag and CRLF.
func matchEnd(data, ending []byte) endMatch {
	n := min(len(data), len(ending))
	if !bytes.Equal(data[:n], ending[:n]) {
		return noMatch
	}
	tail := data[n:]
	switch {
	case len(tail) > 0 && !isFlag(tail[0]), len(tail) > 1 && tail[1] != '\r', len(tail) > 2 && tail[2] != '\n':
		return noMatch
	case len(tail) > 2:
		return fullMatch
	}
	return partialMatch
}

func isFlag(c byte) bool { return c == FlagLast || c == FlagMore || c == FlagAbort }

func trimEOL(line []byte) []byte {
	for _, c := range [...]byte{'\n', '\r'} {
		if n := len(line) - 1; n >= 0 && line[n] == c {
			line = line[:n]
		}
	}
	return line
}

// Collector is a Handler that gathers whole frames. A body beyond MaxBody is
// dropped: the frame then has a Size and no Body.
type Collector struct {
	MaxBody   int64
	OnFrame   func(*Frame)
	OnGarbage func(error)
	body      []byte
}

// Body implements Handler.
func (c *Collector) Body(f *Frame, piece []byte) {
	if f.Size > c.MaxBody {
		c.body = nil
		return
	}
	c.body = append(c.body, piece...)
}

// End implements Handler. OnFrame may keep the frame.
func (c *Collector) End(f *Frame) {
	whole := *f
	whole.Body, c.body = c.body, nil
	c.OnFrame(&whole)
}

// Garbage implements Handler.
func (c *Collector) Garbage(err error) { c.OnGarbage(err) }
