package msrp

import (
	"fmt"
	"strings"
)

// DeviationKind groups deviations by the rule they break.
type DeviationKind uint8

// The kinds of deviation.
const (
	BadSyntax DeviationKind = iota
	// PathsNotFirst: To-Path and From-Path are not the first two fields.
	PathsNotFirst
	// ContentTypeNotLast: another field follows Content-Type.
	ContentTypeNotLast
)

// Deviation is a departure from the grammar that did not stop the parser.
type Deviation struct {
	Kind DeviationKind
	// Offset counts octets from the start of the frame.
	Offset int
	Text   string
}

const maxDeviations = 8

func (f *Frame) deviate(kind DeviationKind, offset int, format string, args ...any) {
	if len(f.Deviations) < maxDeviations {
		f.Deviations = append(f.Deviations, Deviation{kind, offset, fmt.Sprintf(format, args...)})
	}
}

// parseHead fills f from a start line and header lines. Every value is a
// substring of head, so a frame costs one allocation however many fields it has.
func (f *Frame) parseHead(head string) {
	// One count of the CRs shows afterwards that none was inside a line. That is quicker than a search of each line.
	crlfs := f.parseLines(head, false)
	if crlfs != strings.Count(head, "\r") {
		*f = Frame{}
		f.parseLines(head, true)
	}
	if f.ToPath == "" {
		f.deviate(BadSyntax, 0, "no To-Path")
	}
	if f.FromPath == "" {
		f.deviate(BadSyntax, 0, "no From-Path")
	}
}

// parseLines returns how many of the lines end in CRLF.
func (f *Frame) parseLines(head string, hasBareCR bool) (crlfs int) {
	for offset, index := 0, -1; offset < len(head); index++ {
		end := offset + strings.IndexByte(head[offset:], '\n')
		line, crlf := strings.CutSuffix(head[offset:end], "\r")
		if crlf {
			crlfs++
		} else {
			f.deviate(BadSyntax, end, "a line ends in LF without CR")
		}
		if hasBareCR && strings.IndexByte(line, '\r') >= 0 {
			// Dropped, so that a relay cannot be made to write a line of the peer's choosing.
			f.deviate(BadSyntax, offset, "a line holds a bare CR")
			line, _, _ = strings.Cut(line, "\r")
		}
		if index < 0 {
			f.parseStartLine(line)
		} else {
			f.parseHeader(line, offset, index)
		}
		offset = end + 1
	}
	return crlfs
}

func (f *Frame) parseStartLine(line string) {
	var rest string
	f.TID, rest, _ = strings.Cut(line[len(startPrefix):], " ")
	if !isIdent(f.TID) {
		f.deviate(BadSyntax, len(startPrefix), "transaction ID %q is not 4 to 32 permitted characters", f.TID)
	}
	word, comment, spaced := strings.Cut(rest, " ")
	if f.Code = statusCode(word); f.Code != 0 {
		f.Comment = comment
		return
	}
	if rest == Send { // the usual case, which needs no further look
		f.Method = Send
		return
	}
	f.Method = strings.ToUpper(word)
	if spaced || strings.ContainsFunc(word, func(r rune) bool { return r < 'A' || r > 'Z' }) {
		f.deviate(BadSyntax, len(line)-len(rest), "%q is neither a method in capitals nor a status code", rest)
	}
}

func (f *Frame) parseHeader(line string, offset, index int) {
	colon := strings.IndexByte(line, ':')
	name, value := line[:max(colon, 0)], line[colon+1:]
	field := f.field(name)
	if name == "" || field == nil && strings.IndexByte(name, ' ') >= 0 {
		f.deviate(BadSyntax, offset, "%q is not a header field", line)
		return
	}
	if !strings.HasPrefix(value, " ") {
		f.deviate(BadSyntax, offset+len(name)+1, "no space after %q", name+":")
	}
	value = trimValue(value)
	if f.ContentType != "" {
		f.deviate(ContentTypeNotLast, offset, "%s follows Content-Type", name)
	}
	switch {
	case field == nil:
		f.Extra = append(f.Extra, Header{name, value})
	case *field != "":
		f.deviate(BadSyntax, offset, "%s occurs twice", name)
	default:
		*field = value
		if field == &f.ToPath && index != 0 || field == &f.FromPath && index != 1 {
			f.deviate(PathsNotFirst, offset, "%s is header field number %d", name, index+1)
		}
		if !f.validValue(field) {
			f.deviate(BadSyntax, offset, "%q is not a value of %s", value, name)
		}
	}
}

// trimValue is strings.TrimSpace, and quick for the usual single space before a value.
func trimValue(s string) string {
	isVisible := func(c byte) bool { return c > ' ' && c <= '~' }
	if len(s) > 1 && s[0] == ' ' && isVisible(s[1]) && isVisible(s[len(s)-1]) {
		return s[1:]
	}
	return strings.TrimSpace(s)
}

func (f *Frame) field(name string) *string {
	is := func(known string) bool {
		return len(name) == len(known) && (name == known || strings.EqualFold(name, known))
	}
	switch {
	case is("To-Path"):
		return &f.ToPath
	case is("From-Path"):
		return &f.FromPath
	case is("Message-ID"):
		return &f.MessageID
	case is("Byte-Range"):
		return &f.ByteRange
	case is("Content-Type"):
		return &f.ContentType
	case is("Success-Report"):
		return &f.SuccessReport
	case is("Failure-Report"):
		return &f.FailureReport
	case is("Status"):
		return &f.Status
	}
	return nil
}

// validValue leaves paths and ranges to ParseURI and ParseRange.
func (f *Frame) validValue(field *string) bool {
	is := func(word string) bool { return strings.EqualFold(*field, word) }
	switch field {
	case &f.MessageID:
		return isIdent(*field)
	case &f.SuccessReport:
		return is("yes") || is("no")
	case &f.FailureReport:
		return is("yes") || is("no") || is("partial")
	case &f.ContentType:
		return strings.IndexByte(*field, '/') > 0
	}
	return *field != ""
}

func isIdent(s string) bool {
	return len(s) >= 4 && len(s) <= 32 && isAlphanumeric(s[0]) && consistsOf(s, ".-+%=")
}

// consistsOf reports whether s holds only letters, digits and the marks given.
func consistsOf(s, marks string) bool {
	for i := range len(s) {
		if !isAlphanumeric(s[i]) && strings.IndexByte(marks, s[i]) < 0 {
			return false
		}
	}
	return true
}

func isAlphanumeric(c byte) bool { return alphanumeric[c] }

// alphanumeric is a table, as the processor cannot foresee which range the next character of a random ID is in.
var alphanumeric = func() (table [256]bool) {
	for c := range table {
		table[c] = c >= '0' && c <= '9' || c >= 'A' && c <= 'Z' || c >= 'a' && c <= 'z'
	}
	return table
}()
