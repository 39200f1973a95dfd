package pcap

import (
	"slices"
	"strings"
	"testing"

	"github.com/mcdspec/mcdspec/reports"
)

// These are habits of real MSRP stacks that have broken other analysers.
func TestHabitsOfOtherStacks(t *testing.T) {
	// replacing keeps the lengths, and so the sequence numbers.
	replacing := func(oldNew ...string) []packet {
		packets := cleanCall()
		for i, p := range packets {
			packets[i].payload = []byte(strings.NewReplacer(oldNew...).Replace(string(p.payload)))
		}
		return packets
	}
	// sending has a bound session of plain MSRP, to which something is added.
	sending := func(then func(h *hop)) []packet {
		h := new(script).hop("192.0.2.1", "192.0.2.2")
		h.bind()
		then(h)
		h.close()
		return h.s.packets
	}
	send := func(h *hop, headers, body string) string {
		return h.request(0, "SEND", h.path[1], h.path[0], "Message-ID: m1234|"+headers, body)
	}
	report := func(h *hop) string {
		return h.request(1, "REPORT", h.path[0], h.path[1], "Message-ID: m1234|Byte-Range: 1-2/2|Status: 000 200 OK|", "")
	}
	early := cleanCall() // the last leg's handshake overtakes its answer
	early[4].madeUp, early[5].madeUp, early[6].madeUp, early[7].madeUp = early[5].madeUp, early[6].madeUp, early[7].madeUp, early[4].madeUp

	for name, c := range map[string]struct {
		packets  []packet
		messages int64
		finding  string
	}{
		"another letter case":       {replacing("To-Path", "to-path", "Message-ID", "MESSAGE-ID", "msrp://", "MSRP://", ";tcp", ";TCP"), 16, ""},
		"a host name in a path":     {replacing("//192.0.2.20:", "//ue.example:"), 16, ""},
		"a SYN before the answer":   {early, 16, ""},
		"a=connection":              {replacing("o=- 1 1 IN IP4 x\r\n", "", "a=accept-types:*\r\n", "a=accept-types:*\r\na=connection:new\r\n"), 16, "connection"},
		"sendrecv answers sendonly": {replacing("a=recvonly", "a=sendrecv"), 16, "direction"},
		"nearly an end-line": {sending(func(h *hop) {
			h.respond(send(h, "Content-Disposition: render|X-Unknown: 1|", "\x00\xff\r\n-------id00000000000006zz$\r\n"), 200)
		}), 4, ""},
		"chunks out of order, one of 1 MB": {sending(func(h *hop) {
			h.respond(send(h, "Byte-Range: 3-*/1000002|", strings.Repeat("x", 1e6)), 200)
			tid := send(h, "Byte-Range: 1-*/1000002|", "xx")
			first := h.s.packets[len(h.s.packets)-1].payload
			first[len(first)-3] = '+'
			h.respond(tid, 200)
		}), 6, ""},
		"no response wanted":       {sending(func(h *hop) { send(h, "Failure-Report: no|", "xx"); send(h, "Failure-Report: partial|", "xx") }), 4, ""},
		"a REPORT, not answered":   {sending(func(h *hop) { h.respond(send(h, "Success-Report: yes|Byte-Range: 1-2/2|", "xx"), 200); report(h) }), 5, ""},
		"a range beyond its total": {sending(func(h *hop) { h.respond(send(h, "Byte-Range: 1-50/5|", "xxxxx"), 400) }), 4, "byte-range"},
		"a message and a half": {sending(func(h *hop) {
			a, b := send(h, "", "xx"), send(h, "", "xx")
			p := h.s.packets[len(h.s.packets)-2:]
			p[0].payload, p[1].payload, p[1].seq = slices.Concat(p[0].payload, p[1].payload[:40]), p[1].payload[40:], p[1].seq+40
			h.respond(a, 200)
			h.respond(b, 200)
		}), 6, ""},
	} {
		var packets []packet
		for _, p := range c.packets {
			for whole := p.payload; len(whole) > 60_000; whole = p.payload {
				piece := p
				piece.payload, p.payload, p.seq = whole[:60_000], whole[60_000:], p.seq+60_000
				packets = append(packets, piece)
			}
			packets = append(packets, p)
		}
		r, summary := judgeFile(t, ethernet(thenSilence(packets)), nil)
		fail := having(r, reports.Fail)
		if summary.Stats.MSRPMessages != c.messages || c.finding == "" && fail != "" || !strings.Contains(fail+having(r, reports.Warn), c.finding) {
			t.Errorf("%s: %d messages, fail %q, warn %q", name, summary.Stats.MSRPMessages, fail, having(r, reports.Warn))
		}
	}
}
