// Package siphead reads what a capture's judge needs of a SIP message (RFC 3261).
// sipgo builds every header field, which takes longer than all the checks together.
package siphead

import (
	"bytes"
	"errors"
	"strconv"
	"strings"
)

const (
	// MaxHead bounds the start line and header fields of a message on a stream.
	MaxHead = 64 << 10
	maxBody = 1 << 20
)

// Message is a request or a response. Its strings are parts of one, so clone those that are kept.
type Message struct {
	// Status is zero in a request.
	Status int
	// Method and Sequence are those of CSeq.
	Method   string
	Sequence uint32
	CallID   string
	// These are the first value of each header field.
	From, To, Via, Contact, Asserted Value

	ContentType string
	Body        []byte
}

// Starts reports whether b starts with a whole start line.
func Starts(b []byte) bool {
	line, _, whole := bytes.Cut(b[:min(len(b), 1024)], []byte("\r\n"))
	return whole && (bytes.HasPrefix(line, []byte("SIP/2.0 ")) || bytes.HasSuffix(line, []byte(" SIP/2.0")))
}

var (
	errHead   = errors.New("the header of a SIP message is malformed, or does not end")
	errLength = errors.New("the Content-Length of a SIP message is missing or wrong")
)

// Size returns that of the message at the start of a stream, or 0 if its header is not whole yet.
func Size(b []byte) (int, error) {
	end := bytes.Index(b[:min(len(b), MaxHead)], []byte("\r\n\r\n"))
	switch {
	case end < 0 && len(b) < MaxHead:
		return 0, nil
	case end < 0 || !Starts(b):
		return 0, errHead
	}
	var m Message
	n, err := strconv.ParseUint(m.read(string(b[:end+2])), 10, 32)
	if err != nil || n > maxBody {
		return 0, errLength
	}
	return end + 4 + int(n), nil
}

// Parse reads one whole message. Its Body is a part of b.
func Parse(b []byte) (m Message, err error) {
	end := bytes.Index(b, []byte("\r\n\r\n"))
	if end < 0 || !Starts(b) {
		return m, errHead
	}
	length := m.read(string(b[:end+2]))
	if m.Body = b[end+4:]; length != "" {
		n, err := strconv.ParseUint(length, 10, 32)
		if err != nil || n > uint64(len(m.Body)) {
			return m, errLength
		}
		m.Body = m.Body[:n]
	}
	if m.Status < 0 || m.Method == "" || m.CallID == "" || m.From == "" || m.To == "" || m.Via == "" {
		return m, errHead
	}
	return m, nil
}

// read takes a head, each of whose lines ends in LF, and returns its Content-Length.
func (m *Message) read(head string) (length string) {
	line, rest, _ := strings.Cut(head, "\n")
	if status, isResponse := strings.CutPrefix(line, "SIP/2.0 "); isResponse {
		if m.Status, _ = strconv.Atoi(status[:min(3, len(status))]); m.Status < 100 {
			m.Status = -1
		}
	}
	var cseq string
	for rest != "" {
		end := strings.IndexByte(rest, '\n') + 1
		folded := false
		for ; end < len(rest) && (rest[end] == ' ' || rest[end] == '\t'); folded = true {
			end += strings.IndexByte(rest[end:], '\n') + 1
		}
		line, rest = rest[:end], rest[end:]
		name, value, _ := strings.Cut(line, ":")
		if field := m.field(strings.TrimRight(name, " \t"), &cseq, &length); field != nil && *field == "" {
			if *field = strings.TrimSpace(value); folded {
				*field = strings.Join(strings.Fields(value), " ")
			}
		}
	}
	if at := strings.IndexAny(cseq, " \t"); at > 0 {
		if n, err := strconv.ParseUint(cseq[:at], 10, 32); err == nil {
			m.Sequence, m.Method = uint32(n), strings.TrimSpace(cseq[at:])
		}
	}
	return length
}

func (m *Message) field(name string, cseq, length *string) *string {
	is := func(long string, short byte) bool {
		return len(name) == len(long) && (name == long || strings.EqualFold(name, long)) || len(name) == 1 && name[0]|0x20 == short
	}
	switch {
	case is("Via", 'v'):
		return (*string)(&m.Via)
	case is("From", 'f'):
		return (*string)(&m.From)
	case is("To", 't'):
		return (*string)(&m.To)
	case is("Call-ID", 'i'):
		return &m.CallID
	case is("CSeq", 0):
		return cseq
	case is("Contact", 'm'):
		return (*string)(&m.Contact)
	case is("Content-Length", 'l'):
		return length
	case is("Content-Type", 'c'):
		return &m.ContentType
	case is("P-Asserted-Identity", 0):
		return (*string)(&m.Asserted)
	}
	return nil
}

// Value is that of a header field with an address and parameters. What follows its first entry is passed over.
type Value string

// split returns the address and the parameters after it.
func (v Value) split() (address, parameters string) {
	s := string(v)
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '"':
			i = closingQuote(s, i)
		case '<':
			address, parameters, _ = strings.Cut(s[i+1:], ">")
			return address, parameters
		case ';', ',':
			return s[:i], s[i:]
		}
	}
	return s, ""
}

func closingQuote(s string, i int) int {
	for i++; i < len(s) && s[i] != '"'; i++ {
		if s[i] == '\\' {
			i++
		}
	}
	return i
}

// URI returns the address.
func (v Value) URI() string {
	address, _ := v.split()
	return strings.TrimSpace(address)
}

// Port returns that of a Via, or 0.
func (v Value) Port() uint16 {
	address := v.URI()
	n, _ := strconv.ParseUint(strings.TrimSpace(address[strings.LastIndexByte(address, ':')+1:]), 10, 16)
	return uint16(n)
}

// Parameter returns the value of one, and whether it is there.
func (v Value) Parameter(name string) (string, bool) {
	_, s := v.split()
	for start, i := 0, 0; i <= len(s); i++ {
		if i < len(s) && s[i] == '"' {
			i = min(closingQuote(s, i), len(s)-1)
		} else if i == len(s) || s[i] == ';' || s[i] == ',' {
			if key, value, _ := strings.Cut(s[start:i], "="); strings.EqualFold(strings.TrimSpace(key), name) {
				return strings.TrimSpace(value), true
			}
			if start = i + 1; i < len(s) && s[i] == ',' {
				break
			}
		}
	}
	return "", false
}

// User returns the part of a URI between its scheme and its host.
func User(uri string) string {
	_, address, _ := strings.Cut(uri, ":")
	userinfo, _, found := strings.Cut(address, "@")
	if user, _, _ := strings.Cut(userinfo, ":"); found {
		return user
	}
	return ""
}
