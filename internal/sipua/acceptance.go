package sipua

import (
	"bytes"
	"time"
)

// takeAcceptance reports whether a message is the 2xx to a MESSAGE from a template, and has been dealt with.
func (ua *UA) takeAcceptance(b []byte, arrived time.Time) bool {
	if !ua.templates.used.Load() {
		return false
	}
	tx := ua.removeTemplateTx(branchOfAcceptance(b))
	if tx == nil {
		return false
	}
	ua.signsOfLife.Add(1)
	tx.done(Outcome{At: arrived})
	return true
}

// branchOfAcceptance returns the branch of a 2xx to the first attempt at a MESSAGE, without a copy of anything. It knows only
// a response without a body, in the usual spelling, with each mandatory header field once. For any other it returns nil,
// and that message is left to the full parser.
func branchOfAcceptance(b []byte) (branch []byte) {
	const via, from, to, callID, cseq = 1, 2, 4, 8, 16
	line, rest, _ := bytes.Cut(b, pong)
	if !isSuccessLine(line) {
		return nil
	}
	for seen := 0; len(rest) > 0; {
		end := bytes.IndexByte(rest, '\r')
		if end < 0 || !bytes.HasPrefix(rest[end:], pong) {
			return nil
		}
		line, rest = rest[:end], rest[end+len(pong):]
		if len(line) == 0 && len(rest) == 0 && seen == via|from|to|callID|cseq {
			return branch
		}
		colon := bytes.IndexByte(line, ':')
		if colon < 0 {
			return nil
		}
		field, value := 0, line[colon+1:]
		switch name := line[:colon]; string(name) {
		case "Via":
			field, branch = via, plainBranch(value)
		case "From":
			field = from
		case "To":
			field = to
		case "Call-ID":
			field = callID
		case "CSeq":
			field = cseq
		default:
			if mayHideMandatoryField(name) {
				return nil
			}
		}
		if seen&field != 0 || field == cseq && string(value) != " 1 MESSAGE" {
			return nil
		}
		seen |= field
	}
	return nil
}

func isSuccessLine(line []byte) bool {
	rest, isSuccess := bytes.CutPrefix(line, []byte("SIP/2.0 2"))
	isDigit := func(c byte) bool { return c >= '0' && c <= '9' }
	return isSuccess && len(rest) > 2 && isDigit(rest[0]) && isDigit(rest[1]) && rest[2] == ' '
}

// mayHideMandatoryField reports whether the start of a line may be another spelling of Via or CSeq, or belong to a folded line.
func mayHideMandatoryField(name []byte) bool {
	isVisible := func(c byte) bool { return c > ' ' && c <= '~' }
	return len(name) <= len("CSeq") && string(name) != "Date" || !isVisible(name[0]) || !isVisible(name[len(name)-1])
}

// plainBranch returns the branch of a Via with one value and without quoted strings, or nil.
func plainBranch(via []byte) []byte {
	if bytes.IndexByte(via, ',') >= 0 || bytes.IndexByte(via, '"') >= 0 {
		return nil
	}
	_, branch, _ := bytes.Cut(via, []byte(";branch="))
	branch, _, _ = bytes.Cut(branch, []byte(";"))
	return branch
}
