package main

import (
	"io"
	"os"
	"regexp"
	"runtime"
	"strings"
)

// wantsColour follows https://no-color.org, and takes a Windows console for a plain one unless it says otherwise.
func wantsColour(w io.Writer) bool {
	term := os.Getenv("TERM")
	if os.Getenv("NO_COLOR") != "" || term == "dumb" || runtime.GOOS == "windows" && term == "" && os.Getenv("WT_SESSION") == "" {
		return false
	}
	return isTerminal(w)
}

var verdictAtStart = regexp.MustCompile(`(?m)^(?:(?:pass|FAIL|ERROR|WARN|INCONCLUSIVE|COVERAGE|REQUIRED|REGRESSED|LOST|STALE|IMPROVED|NEW)  |gate (?:passed|failed|inconclusive))`)

// writeColoured colours the word that starts a line of text, where a terminal is to show it.
// Text from a peer has been escaped by then, and starts no line.
func writeColoured(w io.Writer, write func(io.Writer) error) error {
	if !wantsColour(w) {
		return write(w)
	}
	var plain strings.Builder
	if err := write(&plain); err != nil {
		return err
	}
	_, err := io.WriteString(w, verdictAtStart.ReplaceAllStringFunc(plain.String(), func(start string) string {
		word, colour := strings.TrimSpace(start), "1;31"
		switch word {
		case "pass", "IMPROVED", "NEW", "gate passed":
			colour = "32"
		case "WARN", "INCONCLUSIVE", "gate inconclusive":
			colour = "33"
		}
		return "\x1b[" + colour + "m" + word + "\x1b[0m" + start[len(word):]
	}))
	return err
}
