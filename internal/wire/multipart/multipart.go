// Package multipart is the codec for multipart bodies (RFC 2046) in SIP and
// MSRP. Unlike mime/multipart it does not copy parts, and it carries on past a
// deviation and says where that was.
package multipart

import (
	"bytes"
	"crypto/rand"
	"slices"
	"strings"
)

// Mixed is the media type that TS 24.582 clause 6.4.1 prescribes.
const Mixed = "multipart/mixed"

// MaxParts bounds the parts that Parse returns.
const MaxParts = 256

// Part is one body. Type is a lower-case media type without parameters.
type Part struct {
	Type        string
	Disposition string
	Encoding    string
	// NestedType is the whole Content-Type of a part that is itself multipart.
	NestedType string
	Body       []byte
	// Offset is where Body starts in the whole.
	Offset int
}

// Defect names a way in which a multipart body is malformed.
type Defect uint8

// The defects.
const (
	NoBoundary Defect = iota
	NoDelimiter
	NoPartType
	NoBlankLine
	NoFinalDelimiter
	TooManyParts
)

func (d Defect) String() string {
	return [...]string{
		"Content-Type has no boundary parameter", "no boundary delimiter before the first body",
		"a body has no Content-Type", "no empty line ends a body's header fields",
		"no final boundary delimiter", "more bodies than the limit of 256",
	}[d]
}

// Deviation is a defect and its offset in the whole.
type Deviation struct {
	Defect Defect
	Offset int
}

// usual has the media types that are known at sight, and read without a copy.
var usual = []string{
	Mixed, "application/vnd.3gpp.mcdata-signalling", "application/vnd.3gpp.mcdata-payload", "application/vnd.3gpp.mcdata-file",
	"application/sdp", "application/vnd.3gpp.mcdata-info+xml", "application/resource-lists+xml",
}

func text(b []byte) string {
	for _, known := range usual {
		if string(b) == known {
			return known
		}
	}
	return string(b)
}

// MediaType returns the type and subtype of a Content-Type value in lower case.
func MediaType(contentType string) string {
	if strings.HasPrefix(contentType, Mixed+";") {
		return Mixed
	}
	if slices.Contains(usual, contentType) {
		return contentType
	}
	mediaType, _, _ := strings.Cut(contentType, ";")
	if slices.Contains(usual, mediaType) {
		return mediaType
	}
	return strings.ToLower(strings.TrimSpace(mediaType))
}

// Is reports whether a Content-Type value names any multipart type.
func Is(contentType string) bool { return strings.HasPrefix(MediaType(contentType), "multipart/") }

// Boundary returns the boundary parameter of a Content-Type value. A boundary
// cannot hold a semicolon, so quoting needs no more care than this.
func Boundary(contentType string) string {
	for parameter := range strings.SplitSeq(contentType, ";") {
		name, value, _ := strings.Cut(parameter, "=")
		if strings.EqualFold(strings.TrimSpace(name), "boundary") {
			return strings.Trim(strings.TrimSpace(value), `"`)
		}
	}
	return ""
}

// Parse returns the parts of a body. One that is not multipart is its own only part.
func Parse(contentType string, body []byte) ([]Part, []Deviation) {
	return Append(nil, contentType, body)
}

// Append is Parse into an empty slice that may have room.
func Append(parts []Part, contentType string, body []byte) (_ []Part, deviations []Deviation) {
	if !Is(contentType) {
		return append(parts, Part{Type: MediaType(contentType), Body: body}), nil
	}
	boundary := Boundary(contentType)
	if boundary == "" {
		return parts, []Deviation{{NoBoundary, 0}}
	}
	delimiter := append(append(make([]byte, 0, 80), "\r\n--"...), boundary...)
	start, final, found := afterDelimiter(body, 0, delimiter[2:])
	if !found {
		var end int
		end, start, final, found = nextDelimiter(body, 0, delimiter)
		// A preamble is legal, but one that starts like a part has lost its delimiter.
		if !found || hasPrefixFold(body[:end], "Content-Type:") {
			deviations = append(deviations, Deviation{NoDelimiter, 0})
			start, final = 0, false
		}
		if !found {
			return parts, deviations
		}
	}
	for !final {
		if len(parts) == MaxParts {
			return parts, append(deviations, Deviation{TooManyParts, start})
		}
		end, next, last, found := nextDelimiter(body, start, delimiter)
		if !found {
			deviations = append(deviations, Deviation{NoFinalDelimiter, len(body)})
			if end, last = len(body), true; len(bytes.TrimSpace(body[start:])) == 0 {
				break
			}
		}
		part, defect, ok := parsePart(body[:end], start)
		if !ok {
			deviations = append(deviations, Deviation{defect, start})
		}
		parts = append(parts, part)
		start, final = next, last
	}
	return parts, deviations
}

// nextDelimiter finds the first delimiter line from an offset on, and returns
// where it starts and ends.
func nextDelimiter(body []byte, from int, delimiter []byte) (start, end int, final, found bool) {
	for {
		i := bytes.Index(body[from:], delimiter)
		if i < 0 {
			return 0, 0, false, false
		}
		if end, final, found = afterDelimiter(body, from+i, delimiter); found {
			return from + i, end, final, true
		}
		from += i + 1
	}
}

// afterDelimiter returns the end of the delimiter line at an offset, if one is there.
func afterDelimiter(body []byte, at int, delimiter []byte) (end int, final, found bool) {
	rest, found := bytes.CutPrefix(body[at:], delimiter)
	if !found {
		return 0, false, false
	}
	rest, final = bytes.CutPrefix(rest, []byte("--"))
	rest, found = bytes.CutPrefix(bytes.TrimLeft(rest, " \t"), []byte("\r\n"))
	return len(body) - len(rest), final, found || len(rest) == 0 || final && rest[0] == '\n'
}

func parsePart(body []byte, at int) (part Part, defect Defect, ok bool) {
	var field *string
	for at < len(body) {
		line, ended := firstLine(body[at:])
		if len(line) == 0 {
			at += 2
			break
		}
		if value, isUsual := bytes.CutPrefix(line, []byte("Content-Type: ")); isUsual && ended && part.Type == "" {
			field, part.Type = &part.Type, text(bytes.TrimSpace(value))
			at += len(line) + 2
			continue
		}
		name, value, colon := bytes.Cut(line, []byte(":"))
		folded := line[0] == ' ' || line[0] == '\t'
		if !ended || !folded && (!colon || !isVisible(bytes.TrimRight(name, " \t"))) {
			part.Type, part.Body, part.Offset = MediaType(part.Type), body[at:], at
			return part, NoBlankLine, false
		}
		if folded {
			value = line
		} else {
			field = part.field(bytes.TrimSpace(name))
		}
		if field != nil && len(*field) < 1024 {
			*field += text(bytes.TrimSpace(value))
		}
		at += len(line) + 2
	}
	contentType := part.Type
	part.Type, part.Body, part.Offset = MediaType(contentType), body[at:], at
	if strings.HasPrefix(part.Type, "multipart/") {
		part.NestedType = contentType
	}
	return part, NoPartType, part.Type != ""
}

// firstLine returns what comes before the first CRLF, and whether there is one.
func firstLine(b []byte) (line []byte, ended bool) {
	if end := bytes.IndexByte(b, '\n'); end > 0 && b[end-1] == '\r' { // which is quicker than a search for both
		return b[:end-1], true
	}
	line, _, ended = bytes.Cut(b, []byte("\r\n"))
	return line, ended
}

func (p *Part) field(name []byte) *string {
	switch {
	case string(name) == "Content-Type", bytes.EqualFold(name, []byte("Content-Type")):
		return &p.Type
	case bytes.EqualFold(name, []byte("Content-Disposition")):
		return &p.Disposition
	case bytes.EqualFold(name, []byte("Content-Transfer-Encoding")):
		return &p.Encoding
	}
	return nil
}

func isVisible(b []byte) bool {
	return !slices.ContainsFunc(b, func(c byte) bool { return c <= ' ' || c > '~' })
}

func hasPrefixFold(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && strings.EqualFold(string(b[:len(prefix)]), prefix)
}

// Build encodes parts: one as it stands, several as multipart/mixed.
func Build(parts ...Part) (contentType string, body []byte) {
	if len(parts) == 1 {
		return parts[0].Type, parts[0].Body
	}
	boundary := rand.Text()[:16] // 80 random bits: no content will hold them
	return Mixed + ";boundary=" + boundary, Join(boundary, parts...)
}

// Join encodes parts between the delimiters of a boundary.
func Join(boundary string, parts ...Part) []byte {
	const syntax = len("--\r\nContent-Type: \r\nContent-Disposition: \r\n\r\n\r\n")
	size := len(boundary) + len("----")
	for _, part := range parts {
		size += syntax + len(boundary) + len(part.Type) + len(part.Disposition) + len(part.Body)
	}
	b := bytes.NewBuffer(make([]byte, 0, size))
	for _, part := range parts {
		b.WriteString("--" + boundary + "\r\n")
		if part.Type != "" {
			b.WriteString("Content-Type: " + part.Type + "\r\n")
		}
		if part.Disposition != "" {
			b.WriteString("Content-Disposition: " + part.Disposition + "\r\n")
		}
		b.WriteString("\r\n")
		b.Write(part.Body)
		b.WriteString("\r\n")
	}
	b.WriteString("--" + boundary + "--")
	return b.Bytes()
}

// Find returns the body of the first part of a media type.
func Find(parts []Part, mediaType string) ([]byte, bool) {
	for _, part := range parts {
		if part.Type == mediaType {
			return part.Body, true
		}
	}
	return nil, false
}
