// Package field is the form in which a codec shows a message to a person.
package field

import (
	"encoding/hex"
	"unicode"
	"unicode/utf8"
)

// Field is a part of a message.
type Field struct {
	Name  string `json:"name"`
	Value string `json:"value,omitempty"`
	// Offset and Length place the field in the message. Length is zero where it
	// has no place there, as inside a protected body.
	Offset    int     `json:"offset"`
	Length    int     `json:"length"`
	Offending bool    `json:"offending,omitempty"`
	Fields    []Field `json:"fields,omitempty"`
}

// Problem names a field whose value says what is wrong at its place.
const Problem = "Problem"

// Add appends a field inside f.
func (f *Field) Add(name, value string, offset, length int) {
	f.Fields = append(f.Fields, Field{Name: name, Value: value, Offset: offset, Length: length})
}

// Each visits f and every field inside it, outermost first.
func (f *Field) Each(visit func(*Field)) {
	visit(f)
	for i := range f.Fields {
		f.Fields[i].Each(visit)
	}
}

// At returns f as it stands some octets into a larger message.
func (f Field) At(offset int) Field {
	f.Each(func(x *Field) { x.Offset += offset })
	return f
}

// Unplaced returns f as a part of something that the message does not hold in that form.
func (f Field) Unplaced() Field {
	f.Each(func(x *Field) { x.Offset, x.Length = 0, 0 })
	return f
}

// Text shows octets as the text that they are, or else in hexadecimal.
func Text(b []byte) string {
	for rest := b; len(rest) > 0; {
		r, n := utf8.DecodeRune(rest)
		if r == utf8.RuneError && n == 1 || unicode.IsControl(r) && !unicode.IsSpace(r) {
			return Hex(b)
		}
		rest = rest[n:]
	}
	return string(b)
}

// Hex shows octets in hexadecimal.
func Hex(b []byte) string {
	if len(b) == 0 {
		return ""
	}
	return "0x" + hex.EncodeToString(b)
}
