package faults

import (
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/sut"
)

// transfers are the clauses in which a client sends a standalone SDS, and a file.
const transfers = "6.1.1.2.1 7.1.2.1"

func clientSending(l *list) {
	client := func(slug, summary, ids string, t tamper) { l.addFor(catalog.Client, slug, summary, ids, t) }

	client("sends-before-bound", "does not wait for the 200 to its binding SEND", steps("await-bind", transfers), tamper{out: bindWithMessage})
	client("sends-nothing", "takes its messages for sent without sending them", steps("send", transfers+" 6.1.2.4 6.1.2.5.1"), tamper{out: swallow(hasContent)})
	client("first-chunk-only", "sends only the first chunk of a message", steps("further-chunks", transfers+" 6.1.2.5.1"), tamper{out: swallow(isLaterChunk)})
	client("releases-early", "sends BYE before its last chunk", steps("await-responses", transfers), lastChunkAfterBye)
	client("never-releases", "sends no BYE", "6.1.1.2.1/release "+steps("release-chunked", transfers)+steps("error-release", transfers),
		tamper{sipOut: func(s *signal) bool { return !s.releases() }})
	client("ignores-errors", "takes every response for a 200",
		steps("error-abort", transfers+" 6.1.2.5.1")+steps("error-indicate", transfers+" 6.1.2.5.1")+"rfc4975/10.5/stop", tamper{in: errorsAsOK})
	client("ignores-failure-reports", "pays no heed to a REPORT", "rfc4975/7.3.2/failure-report", tamper{in: func(_ *link, f *msrp.Frame) bool { return !isReport(f) }})
	client("hides-failures", "tells the user that a failed message was sent", "rfc4975/5.4/connection-failure", onEvent(sut.Failed, func(e *sut.Event) { e.Kind = sut.Sent }))
	client("never-times-out", "keeps waiting for a response", "rfc4975/7.1.1/timeout", noTimer)
	client("no-late-notification", "sends no notification by SIP MESSAGE", "4.1.1/late-notification", noSIPMessages)
	client("small-chunks", "cuts messages into chunks of 1000 octets", "rfc4975/7.1.1/chunk-size", tamper{setup: func(s *sut.Setup) { s.Style.ChunkSize = 1000 }})
	client("swaps-chunks", "sends the third chunk before the second", "rfc4975/7.1.1/chunk-order", tamper{out: swapChunks})

	client("ignores-user-permission", "lets any user transmit", "6.1.2.1/permission 6.1.2.4/user-permission 7.1.1/permission", users(func(u *sut.User) { u.AllowTransmit = true }))
	client("ignores-group-permission", "lets any member transmit", "6.1.2.1/permission 6.1.2.4/group-permission 7.1.1/permission", members(func(m *sut.Member) { m.AllowTransmit = true }))
}

var noTimer = tamper{setup: func(s *sut.Setup) { s.Style.TransactionTimer = time.Hour }}

// bindWithMessage holds the binding SEND of a standalone SDS or a file until the content follows it.
func bindWithMessage(l *link, f *msrp.Frame) bool {
	l.role.mu.Lock()
	oneWay := l.role.oneWay
	l.role.mu.Unlock()
	if oneWay && l.sent == 0 && isEmptySend(f) {
		l.swap(f)
		l.pretendAccepted(f)
		return false
	}
	if bind := l.swap(nil); bind != nil {
		l.send(bind)
	}
	return true
}

var lastChunkAfterBye = tamper{
	out: func(l *link, f *msrp.Frame) bool {
		if !isLaterChunk(f) || f.Flag != msrp.FlagLast {
			return true
		}
		l.swap(f)
		l.pretendAccepted(f)
		return false
	},
	closing: func(l *link) bool {
		if last := l.swap(nil); last != nil {
			l.toPeer(last.Append(nil))
		}
		return true
	},
}

func swapChunks(l *link, f *msrp.Frame) bool {
	if hasContent(f) && startOf(f) == f.Size+1 && f.Flag == msrp.FlagMore {
		l.swap(f)
		l.pretendAccepted(f)
		return false
	}
	if !hasContent(f) {
		return true
	}
	l.send(f)
	if second := l.swap(nil); second != nil {
		l.send(second)
	}
	return false
}
