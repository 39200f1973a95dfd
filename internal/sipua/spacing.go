package sipua

import (
	"bytes"
	"regexp"
	"slices"
)

var (
	folding   = regexp.MustCompile(`[ \t]*\r\n[ \t]+`)
	viaField  = regexp.MustCompile(`(?im)^(via|v)[ \t]*:[^\r"]*`)
	separator = regexp.MustCompile(`[ \t]*([;=/:])[ \t]*`)
)

// withPlainSpacing undoes what RFC 3261 sections 7.3.1 and 25.1 allow, and the parser misreads:
// folded lines, and white space around the separators of a Via.
func withPlainSpacing(message []byte) []byte {
	end := bytes.Index(message, ping)
	if end < 0 {
		return message
	}
	head := message[:end]
	if !hasUnusualSpacing(head) {
		return message
	}
	head = viaField.ReplaceAllFunc(folding.ReplaceAll(head, []byte(" ")), func(via []byte) []byte { return separator.ReplaceAll(via, []byte("$1")) })
	return slices.Concat(head, message[end:])
}

// hasUnusualSpacing reports whether a head has a tab, a folded line, or a space beside a separator.
func hasUnusualSpacing(head []byte) bool {
	if bytes.IndexByte(head, '\t') >= 0 {
		return true
	}
	for at := 0; ; at++ {
		next := bytes.IndexByte(head[at:], ' ')
		if next < 0 {
			return false
		}
		at += next
		before, after := head[max(at-1, 0)], head[min(at+1, len(head)-1)]
		if before == '\n' || before == ';' || before == '=' || after == ';' || after == '=' || after == '/' || after == ':' {
			return true
		}
	}
}
