package mcdata

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"
)

// maxDepth bounds the nesting of an XML body.
const maxDepth = 64

// visitor is called with the local names from the root to an element: at its start with
// its uri attribute, and then for each stretch of text between its tags that is not blank.
type visitor func(path []string, uri, text string)

// walk reads a document up to the end of its root.
func walk(b []byte, visit visitor) error {
	decoder := xml.NewDecoder(bytes.NewReader(b))
	// The values read here are ASCII, whichever superset of it is declared.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	var path []string
	var text []byte
	flush := func() {
		if text = bytes.TrimSpace(text); len(text) > 0 && len(path) > 0 {
			visit(path, "", string(text))
		}
		text = text[:0]
	}
	for len(path) <= maxDepth {
		token, err := decoder.Token()
		if err != nil {
			return err
		}
		switch t := token.(type) {
		case xml.CharData:
			text = append(text, t...)
		case xml.StartElement:
			flush()
			uri := ""
			for _, a := range t.Attr {
				if a.Name.Local == "uri" {
					uri = a.Value
				}
			}
			path = append(path, t.Name.Local)
			visit(path, uri, "")
		case xml.EndElement:
			flush()
			if path = path[:len(path)-1]; len(path) == 0 {
				return nil
			}
		}
	}
	return errors.New("its elements are nested too deeply")
}

// plainCharacters has true for printable ASCII and white space, without the ampersand.
var plainCharacters = func() (is [256]bool) {
	for c := range is {
		is[c] = c >= ' ' && c <= '~' && c != '&' || c == '\t' || c == '\r' || c == '\n'
	}
	return is
}()

// walkPlain is walk for the usual document, with tags and ASCII text alone, and many
// times faster. It reports false, perhaps after some visits, for anything else.
func walkPlain(s string, visit visitor) bool {
	for i := range len(s) {
		if !plainCharacters[s[i]] {
			return false
		}
	}
	for _, usual := range [...]string{declaration, `<?xml version="1.0" encoding="utf-8"?>`, `<?xml version="1.0"?>`} {
		s = strings.TrimPrefix(s, usual)
	}
	const depth = 8
	names, path := make([]string, 0, depth), make([]string, 0, depth)
	for len(path) < depth {
		text, rest, _ := strings.Cut(s, "<")
		tag, rest, found := strings.Cut(rest, ">")
		if text, s = strings.TrimSpace(text), rest; !found || text != "" && (len(path) == 0 || strings.ContainsAny(text, "\r]")) {
			return false
		}
		if text != "" {
			visit(path, "", text)
		}
		name, closes := strings.CutPrefix(tag, "/")
		if !closes {
			var uri string
			tag, closes = strings.CutSuffix(tag, "/")
			if name, uri, found = plainTag(tag); !found {
				return false
			}
			names, path = append(names, name), append(path, name[strings.IndexByte(name, ':')+1:])
			visit(path, strings.Clone(uri), "")
		}
		if n := len(names) - 1; closes {
			if n < 0 || names[n] != name {
				return false
			}
			if names, path = names[:n], path[:n]; n == 0 {
				return true
			}
		}
	}
	return false
}

// plainTag reads a start tag whose attributes are like a="b".
func plainTag(tag string) (name, uri string, ok bool) {
	name, tag = plainName(tag)
	for name != "" {
		var attribute, value string
		if attribute, tag = plainName(strings.TrimSpace(tag)); attribute == "" {
			return name, uri, tag == ""
		}
		if tag, ok = strings.CutPrefix(tag, `="`); !ok {
			break
		}
		if value, tag, ok = strings.Cut(tag, `"`); !ok || strings.IndexByte(value, '<') >= 0 || strings.IndexByte(value, '\r') >= 0 {
			break
		}
		if attribute[strings.IndexByte(attribute, ':')+1:] == "uri" {
			uri = value
		}
	}
	return "", "", false
}

// plainName cuts a name, with one prefix at most, from the start of s.
func plainName(s string) (name, rest string) {
	isLetter := func(i int) bool { return i < len(s) && s[i]|0x20 >= 'a' && s[i]|0x20 <= 'z' }
	n, prefixed := 0, false
	for ; isLetter(0) && n < len(s); n++ {
		if c := s[n]; c == ':' && !prefixed && isLetter(n+1) {
			prefixed = true
		} else if !isLetter(n) && c != '-' && (c < '0' || c > '9') {
			break
		}
	}
	return s[:n], s[n:]
}
