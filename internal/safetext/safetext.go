// Package safetext keeps text from a peer, a capture or a user from acting as
// anything but text.
package safetext

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Line escapes whatever a terminal would not simply print.
func Line(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if unicode.IsPrint(r) && (r != utf8.RuneError || n > 1) {
			b.WriteRune(r)
		} else {
			quoted := strconv.QuoteToASCII(s[:n])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[n:]
	}
	return b.String()
}

// Clip shortens s to about n octets.
func Clip(s string, n int) string {
	if len(s) <= n {
		return s
	}
	return strings.ToValidUTF8(s[:n], "?") + "..."
}

// Command joins words into a line that a POSIX shell splits back into them.
func Command(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if word == "" || strings.ContainsFunc(word, needsQuotes) {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}

func needsQuotes(r rune) bool {
	return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_./=:,+@", r)
}

var password = regexp.MustCompile(`(?i)\b(?:sips?:|msrps?://)[^\s:@<>;/]+:[^\s:@<>;/]+@`)

// WithoutPasswords overwrites the password of each SIP or MSRP URI, and keeps the length.
func WithoutPasswords(s string) string {
	if !strings.Contains(s, "@") {
		return s
	}
	return password.ReplaceAllStringFunc(s, func(uri string) string {
		at := strings.LastIndexByte(uri, ':') + 1
		return uri[:at] + strings.Repeat("*", len(uri)-at-1) + "@"
	})
}

// JSON escapes, in encoded JSON, the characters beyond ASCII that a terminal would not simply print.
func JSON(encoded []byte) []byte {
	if !bytes.ContainsFunc(encoded, isHidden) {
		return encoded
	}
	var out []byte
	for _, r := range string(encoded) {
		if !isHidden(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}

func isHidden(r rune) bool { return r >= unicode.MaxASCII && !unicode.IsPrint(r) }
