// Package userfile reads the files that users write, however their editors saved them.
package userfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// MaxSize bounds a file that a user writes.
const MaxSize = 4 << 20

// ReadText returns a file as its author saw it: in UTF-8 if it was UTF-16, without
// a byte-order mark, and with LF line ends. recoded says that it was UTF-16.
func ReadText(path string) (text []byte, recoded bool, err error) { return ReadUpTo(path, MaxSize) }

// ReadUpTo is ReadText with a limit of its own, in octets.
func ReadUpTo(path string, limit int) (text []byte, recoded bool, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, false, err
	}
	defer f.Close() //nolint:errcheck // only read
	if text, err = io.ReadAll(io.LimitReader(f, int64(limit)+1)); err != nil {
		return nil, false, err
	}
	if len(text) > limit {
		return nil, false, fmt.Errorf("%s: larger than the limit of %d MiB", path, limit>>20)
	}
	if order, is16 := utf16Order(text); is16 {
		if text, err = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(text); err != nil {
			return nil, false, fmt.Errorf("%s: %w", path, err)
		}
		recoded = true
	}
	text = bytes.ReplaceAll(bytes.TrimPrefix(text, []byte("\ufeff")), []byte("\r\n"), []byte("\n"))
	return bytes.TrimRight(bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), "\x1a"), recoded, nil
}

// utf16Order goes by the byte-order mark, or by the NUL beside a first ASCII character.
func utf16Order(b []byte) (unicode.Endianness, bool) {
	switch {
	case len(b) < 2:
		return unicode.BigEndian, false
	case b[0] == 0xff && b[1] == 0xfe, b[0] != 0 && b[1] == 0:
		return unicode.LittleEndian, true
	}
	return unicode.BigEndian, b[0] == 0xfe && b[1] == 0xff || b[0] == 0 && b[1] != 0
}

// checkUTF8 returns the first line that is in some other encoding.
func checkUTF8(text []byte) (line int, err error) {
	for i, l := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(l) || bytes.IndexByte(l, 0) >= 0 {
			return i + 1, errors.New("this line is not UTF-8; save the file as UTF-8 or UTF-16")
		}
	}
	return 0, nil
}
