// Package msrp is the codec for MSRP (RFC 4975): frames, URIs, byte ranges and
// the reassembly of chunks. It does no I/O.
package msrp

import (
	"bytes"
	"crypto/rand"
	"strconv"
	"strings"
)

// Methods.
const (
	Send   = "SEND"
	Report = "REPORT"
	Auth   = "AUTH"
)

// Continuation flags of the end-line.
const (
	FlagLast  = '$'
	FlagMore  = '+'
	FlagAbort = '#'
)

// Status codes (RFC 4975 section 10).
const (
	StatusOK             = 200
	StatusBadRequest     = 400
	StatusForbidden      = 403
	StatusTimeout        = 408
	StatusStop           = 413
	StatusUnsupported    = 415
	StatusNoSession      = 481
	StatusUnknownMethod  = 501
	StatusBoundElsewhere = 506
)

// MaxUninterruptible is the largest chunk that may state its last octet.
const MaxUninterruptible = 2048

const endDashes = "-------"

// Header is a header field for which Frame has no member.
type Header struct{ Name, Value string }

// Frame is one request or response.
//
//	MSRP a786hjs2 SEND          start line: TID, then Method or Code and Comment
//	To-Path: ...                header fields
//	Content-Type: ...
//	                            only when HasBody
//	...                         Body, then a CRLF that is not part of it
//	-------a786hjs2$            end-line with Flag
//
// Header values are kept as written; an empty one means the field is absent.
type Frame struct {
	TID     string
	Method  string
	Code    int
	Comment string

	ToPath        string
	FromPath      string
	MessageID     string
	SuccessReport string
	FailureReport string
	ByteRange     string
	Status        string
	Extra         []Header
	ContentType   string

	HasBody bool
	Body    []byte
	Flag    byte

	// Size is the body's length as the parser counted it, kept or not.
	Size int64
	// Unfinished marks a piece of a long chunk, handed on before the chunk has
	// ended. Only its last piece is owed a 200.
	Unfinished bool
	// Cut marks each such piece, and the last one too.
	Cut bool
	// Deviations lists where a parsed frame departs from the grammar.
	Deviations []Deviation
}

// IsResponse reports whether f has a status code instead of a method.
func (f *Frame) IsResponse() bool { return f.Method == "" }

// Header returns the value of an extension header field.
func (f *Frame) Header(name string) string {
	for _, h := range f.Extra {
		if strings.EqualFold(h.Name, name) {
			return h.Value
		}
	}
	return ""
}

// WantsResponse reports whether a response with this code is due to request f.
func (f *Frame) WantsResponse(code int) bool {
	if f.Method == Report || strings.EqualFold(f.FailureReport, "no") {
		return false
	}
	return code != StatusOK || !strings.EqualFold(f.FailureReport, "partial")
}

// WantsSuccessReport reports whether the sender asked for a success REPORT.
func (f *Frame) WantsSuccessReport() bool { return strings.EqualFold(f.SuccessReport, "yes") }

// Range returns the Byte-Range. A frame without one starts its message.
func (f *Frame) Range() (Range, bool) {
	if f.ByteRange == "" {
		return Range{Start: 1, End: Unknown, Total: Unknown}, true
	}
	return ParseRange(f.ByteRange)
}

// Span returns the range that a chunk really holds, as a REPORT about it states that.
func (f *Frame) Span() Range {
	span, _ := f.Range()
	span.End = span.Start + f.Size - 1
	return span
}

// ReportCode returns the code in a REPORT's Status, or 0 if there is none in
// namespace 000.
func (f *Frame) ReportCode() int {
	rest, ok := strings.CutPrefix(f.Status, "000 ")
	if !ok {
		return 0
	}
	digits, _, _ := strings.Cut(rest, " ")
	return statusCode(digits)
}

// Response builds the response to request f from the holder of URI self. One to
// a SEND goes back a single hop; any other takes the whole path (section 7.2).
func (f *Frame) Response(code int, self string) Frame {
	to := f.FromPath
	if f.Method == Send {
		to = FirstURI(to)
	}
	return Frame{TID: f.TID, Code: code, Comment: StatusText(code), ToPath: to, FromPath: self, Flag: FlagLast}
}

// NewReport builds a REPORT about a range of a message, without paths.
func NewReport(messageID string, r Range, code int) Frame {
	return Frame{
		TID: NewID(), Method: Report, MessageID: messageID, ByteRange: r.String(),
		Status: "000 " + strconv.Itoa(code) + " " + StatusText(code), Flag: FlagLast,
	}
}

// Append appends the encoded frame to dst.
func (f *Frame) Append(dst []byte) []byte {
	dst = f.AppendHead(dst)
	if f.HasBody {
		dst = append(dst, f.Body...)
	}
	return f.AppendEnd(dst, f.Flag)
}

// AppendHead appends everything that comes before the body.
func (f *Frame) AppendHead(dst []byte) []byte {
	dst = append(append(append(dst, "MSRP "...), f.TID...), ' ')
	if f.IsResponse() {
		dst = strconv.AppendInt(dst, int64(f.Code), 10)
		if f.Comment != "" {
			dst = append(append(dst, ' '), f.Comment...)
		}
	}
	dst = append(append(dst, f.Method...), "\r\n"...)
	dst = appendHeader(dst, "To-Path", f.ToPath)
	dst = appendHeader(dst, "From-Path", f.FromPath)
	dst = appendHeader(dst, "Message-ID", f.MessageID)
	dst = appendHeader(dst, "Success-Report", f.SuccessReport)
	dst = appendHeader(dst, "Failure-Report", f.FailureReport)
	dst = appendHeader(dst, "Byte-Range", f.ByteRange)
	dst = appendHeader(dst, "Status", f.Status)
	for _, h := range f.Extra {
		dst = appendHeader(dst, h.Name, h.Value)
	}
	dst = appendHeader(dst, "Content-Type", f.ContentType)
	if f.HasBody {
		dst = append(dst, "\r\n"...)
	}
	return dst
}

// AppendEnd appends everything that comes after the body.
func (f *Frame) AppendEnd(dst []byte, flag byte) []byte {
	if f.HasBody {
		dst = append(dst, "\r\n"...)
	}
	return append(append(append(dst, endDashes...), f.TID...), flag, '\r', '\n')
}

func appendHeader(dst []byte, name, value string) []byte {
	if value == "" {
		return dst
	}
	return append(append(append(append(dst, name...), ": "...), value...), "\r\n"...)
}

// NewID returns 80 random bits as an identifier, fit for a transaction, a
// message or a session.
func NewID() string { return rand.Text()[:16] }

// NewTID returns a transaction ID whose end-line does not occur in body.
func NewTID(body []byte) string {
	for {
		if id := NewID(); !bytes.Contains(body, []byte(id)) {
			return id
		}
	}
}

var statusTexts = map[int]string{
	StatusUnauthorized: "Unauthorized", StatusBadRequest: "Bad Request", StatusForbidden: "Forbidden",
	StatusTimeout: "Timeout", StatusStop: "Stop Sending", StatusUnsupported: "Unsupported Media Type",
	StatusNoSession: "No Such Session", StatusUnknownMethod: "Unknown Method", StatusBoundElsewhere: "Already Bound",
}

// StatusText returns a comment for a status code.
func StatusText(code int) string {
	if code == StatusOK { // nearly every response, and quicker than the map
		return "OK"
	}
	if text, ok := statusTexts[code]; ok {
		return text
	}
	return "Failed"
}

// statusCode returns the value of three digits from 100 up, or 0.
func statusCode(s string) int {
	if n, ok := parseNumber(s); ok && len(s) == 3 && n >= 100 {
		return int(n)
	}
	return 0
}
