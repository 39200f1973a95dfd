package replay

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/gre"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/reports"
)

// What a role may choose afresh each time is not compared: IDs, addresses, dates, how it
// cuts messages into chunks, who connects, TLS, and how long it takes.

// maxDifferences is how many of a call's are kept.
const maxDifferences = 10

const nothing = "none"

type difference struct {
	reports.Difference
	// order is twice the index of the step, and one more for what came after it.
	order int
	// frame is the live one, if it is of MSRP.
	frame *msrp.Frame
}

// differ notes a difference at one of the node's steps, or after one of the tester's.
func (p *play) differ(at *step, what, captured, live string, frame *msrp.Frame) {
	if captured == live || p.gapped && (captured == nothing || live == nothing) {
		return
	}
	at = cmp.Or(at, p.steps[0])
	d := &difference{Difference: reports.Difference{What: what, Captured: captured, Live: live, Capture: at.Capture, Frame: at.Frame}, order: 2 * at.index, frame: frame}
	if captured == nothing {
		d.order++
	}
	p.differences = append(p.differences, d)
}

// compare holds what the live role has done against what the node did. The caller holds the bed's lock.
func (p *play) compare() {
	for _, st := range p.steps {
		if p.stopped != "" && st.kind != answer && (p.latest == nil || st.index > p.latest.index) {
			continue
		}
		if l := st.leg; !l.uncast && !l.madeUp && (l.state().Established || st.kind == invite || st.kind == answer) {
			p.compareStep(st)
		}
	}
	for _, l := range p.legs {
		if l.state().Established && !l.madeUp {
			p.compareSurplus(l)
		}
	}
	slices.SortStableFunc(p.differences, func(a, b *difference) int { return cmp.Compare(a.order, b.order) })
}

// towards names the neighbour on a leg.
func (p *play) towards(l *leg) string {
	switch n := l.neighbour; {
	case n.User != "" || p.role == catalog.Controlling && n.Role != "":
		return cmp.Or(n.User, p.user(l), p.Caller)
	case n.Role == "":
		return n.Address
	default:
		return "the " + n.Role.Name()
	}
}

func (p *play) compareStep(st *step) {
	l, m, state := st.leg, st.message, st.leg.state()
	switch {
	case st.kind == invite && st.byNode && !l.invited:
		if p.stopped == "" {
			p.differ(st, "the INVITE to "+p.towards(l), "one", nothing, nil)
		}
	case st.kind == answer && st.byNode:
		captured := 200
		if st.refusal != nil {
			captured = st.refusal.Status
		}
		p.differ(st, "the answer to the INVITE", sipStatus(captured), sipStatus(status(state.Established, state.Refusal)), nil)
		fallthrough
	case st.kind == invite && st.byNode:
		if state.Established && l.theirs.IsMSRP() {
			p.differ(st, "the SDP for "+p.towards(l), describeMedia(l.theirs), describeMedia(state.Theirs), nil)
		}
	case st.kind == invite && !st.byNode && l.answer == nil && p.shows(l, st):
		p.differ(st, "the answer to the INVITE", nothing, sipStatus(status(state.Established, state.Refusal)), nil)
	case st.kind == bye && st.byNode && !state.HungUp:
		p.differ(st, "the BYE to "+p.towards(l), "one", nothing, nil)
	case st.kind == bye && !st.byNode && state.HungUp && !l.released:
		p.differ(p.steps[max(st.index-1, 0)], "the BYE to "+p.towards(l), nothing, "one, before its neighbour's", nil)
	case st.kind == datagram && st.byNode:
		live := nothing
		if st.nth < len(l.gotDatagrams) {
			live = describeDatagram(l.gotDatagrams[st.nth].payload)
		}
		p.differ(st, fmt.Sprintf("datagram %d to %s", st.nth+1, p.towards(l)), describeDatagram(st.Octets), live, nil)
	case st.kind != request:
	case !st.byNode:
		p.compareResponse(st)
	case m != nil && st.MSRP.Method == msrp.Report && m.id != "" && l.reportOn(m, st.MSRP.ReportCode()) == nil:
		p.differ(st, "the REPORT to "+p.towards(l), fmt.Sprint("one with ", st.MSRP.ReportCode()), nothing, nil)
	case m != nil && st == m.steps[0] && m.twin == nil:
		p.differ(st, "the message to "+p.towards(l), summary(m), nothing, nil)
	case m != nil && st == m.steps[0]:
		if d := p.unlike(m, m.twin); d != nil {
			p.differ(m.steps[d.was.chunk], "the "+d.was.name+" of the message to "+p.towards(l), d.was.value+d.was.detail, d.is.value+d.is.detail, m.twin.frames[d.is.chunk])
		}
	}
}

func (p *play) compareResponse(st *step) {
	if st.played == nil || st.other == nil && !p.shows(st.leg, st) {
		return
	}
	what, live := fmt.Sprintf("the response to the %s from %s in frame %d", st.MSRP.Method, p.towards(st.leg), st.Frame), st.leg.link.Response(st.played.TID)
	if st.other == nil {
		p.differ(st, what, nothing, describeResponse(live, st.played), live)
	} else {
		p.differ(st.other, what, describeResponse(st.other.MSRP, st.MSRP), describeResponse(live, st.played), live)
	}
}

// compareSurplus finds what the live role did and the node did not.
func (p *play) compareSurplus(l *leg) {
	shown := func(after *step) bool { return after != nil && (p.shows(l, after) || !l.blind && l.bye != nil) }
	var before *step // of the latest message that the capture has too
	for _, m := range l.got.messages {
		switch after := m.after; {
		case m.twin != nil:
			before = m.twin.steps[0]
		case shown(after):
			if before != nil && before.index > after.index {
				after = before
			}
			p.differ(after, "a message to "+p.towards(l), nothing, summary(m), m.frames[0])
		}
	}
	type report struct {
		id   string
		code int
	}
	told := map[report]bool{}
	for _, st := range p.steps {
		if st.leg == l && st.byNode && st.kind == request && st.message != nil && st.MSRP.Method == msrp.Report {
			told[report{st.message.id, st.MSRP.ReportCode()}] = true
		}
	}
	for _, a := range l.gotReports { // a BYE may overtake a response, and the role then reports that
		if r := (report{a.frame.MessageID, a.frame.ReportCode()}); !told[r] && shown(a.after) && a.after.kind != bye {
			told[r] = true
			p.differ(a.after, "a REPORT to "+p.towards(l), nothing, fmt.Sprint("one with ", r.code), a.frame)
		}
	}
	if n := len(l.datagrams); len(l.gotDatagrams) > n && shown(l.gotDatagrams[n].after) {
		p.differ(l.gotDatagrams[n].after, fmt.Sprintf("datagram %d to %s", n+1, p.towards(l)), nothing, describeDatagram(l.gotDatagrams[n].payload), nil)
	}
	unplayed := func(st *step) bool {
		return st.leg == l && !st.byNode && st.kind == request && st.played == nil && st.message != nil
	}
	if at := slices.IndexFunc(p.steps, unplayed); at > 0 && l.bye == nil && l.state().HungUp {
		p.differ(p.steps[at-1], "the BYE to "+p.towards(l), nothing, "one, with messages still to come", nil)
	}
}

func sipStatus(code int) string {
	if code == 0 {
		return nothing
	}
	return fmt.Sprint("SIP ", code)
}

func describeMedia(m sdp.Media) string {
	text := cmp.Or(m.Direction, sdp.SendRecv)
	if m.AcceptTypes == "" {
		text += ", without a=accept-types"
	}
	if m.File.Selector != "" {
		text += ", with a file"
	}
	return text
}

func describeResponse(r, request *msrp.Frame) string {
	switch {
	case r == nil:
		return nothing
	case !isSound(r) || r.Flag != msrp.FlagLast:
		return fmt.Sprint(r.Code, ", malformed")
	case !sameSessions(msrp.FirstURI(r.ToPath), msrp.FirstURI(request.FromPath)) && r.Code == msrp.StatusOK:
		return fmt.Sprint(r.Code, ", with the wrong To-Path")
	}
	return fmt.Sprint(r.Code)
}

func describeDatagram(b []byte) string {
	packet, _ := gre.Parse(b)
	return fmt.Sprintf("GRE flags %#04x, type %#04x, %s", packet.Flags&^(gre.HasChecksum|gre.HasSequence), packet.Protocol, describeOctets(packet.Payload))
}

func describeOctets(b []byte) string {
	sum := sha256.Sum256(b)
	return fmt.Sprintf("%d octets with the SHA-256 %x...", len(b), sum[:4])
}

func summary(m *message) string {
	switch r := m.read(); {
	case r.Notification != nil:
		return "a notification, " + r.Notification.Disposition.String()
	case r.Data != nil:
		return fmt.Sprintf("short data of %d octets", r.Data.Size())
	}
	return fmt.Sprintf("%d octets of %s", len(m.body()), cmp.Or(multipart.MediaType(m.contentType()), "no type"))
}

func isSound(f *msrp.Frame) bool {
	span, parsed := f.Range()
	return f.Deviations == nil && (f.IsResponse() || parsed && span.Fits(f.Size) && f.MessageID != "")
}

// fact is one thing about a message. Only its value is compared. chunk is where it shows.
type fact struct {
	name, value, detail string
	chunk               int
}

type contrast struct{ was, is fact }

// unlike returns the first fact in which a live message departs from its captured twin, or nil.
func (p *play) unlike(captured, live *message) *contrast {
	l := captured.steps[0].leg
	was, is := facts(captured, l.own, l.theirs), facts(live, l.state().Own, l.state().Theirs)
	for i := range was {
		// Of a message that the capture does not have whole, only the frames can be compared.
		if was[i].name == "end" && !captured.complete && !captured.aborted && (l.blind || l.bye == nil) {
			break
		}
		if was[i].value != is[i].value && (p.role != catalog.Client || was[i].name != "report fields") {
			return &contrast{was[i], is[i]}
		}
	}
	return nil
}

func facts(m *message, own, theirs sdp.Media) []fact {
	path := func(name, whose, want string, of func(*msrp.Frame) string) fact {
		for i, f := range m.frames {
			if want != "" && !sameSessions(of(f), want) {
				return fact{name, "not the path in " + whose + " SDP", ": " + of(f), i}
			}
		}
		return fact{name: name, value: "the path in " + whose + " SDP"}
	}
	syntax := fact{name: "syntax", value: "well-formed"}
	if i := slices.IndexFunc(m.frames, func(f *msrp.Frame) bool { return !isSound(f) }); i >= 0 {
		syntax = fact{"syntax", "malformed", fmt.Sprintf(", or with a wrong Message-ID or Byte-Range (%s)", m.frames[i].ByteRange), i}
	}
	last := len(m.frames) - 1
	end := fact{name: "end", value: "unfinished", chunk: last}
	switch {
	case m.complete:
		end.value = "complete"
	case m.aborted:
		end.value = "aborted"
	}
	first := m.frames[0]
	asked := fmt.Sprintf("Success-Report %t, Failure-Report %s", first.WantsSuccessReport(), cmp.Or(strings.ToLower(first.FailureReport), "yes"))
	structure, signalling, content := describeBody(m)
	return []fact{
		path("To-Path", "the recipient's", own.Path, func(f *msrp.Frame) string { return f.ToPath }),
		path("From-Path", "the sender's", theirs.Path, func(f *msrp.Frame) string { return f.FromPath }),
		syntax, {name: "Content-Type", value: cmp.Or(multipart.MediaType(m.contentType()), "absent")}, {name: "report fields", value: asked},
		end, {name: "bodies", value: structure}, {name: "signalling", value: signalling}, {name: "content", value: content, chunk: last},
	}
}

func describeBody(m *message) (structure, signalling, content string) {
	if !m.complete { // how much had gone by then is a matter of timing
		return "", "", ""
	}
	r := m.read()
	var parts []string
	for _, part := range r.parts {
		parts = append(parts, cmp.Or(part.Type, "one without a type"))
	}
	for _, d := range r.defects {
		parts = append(parts, d.Defect.String())
	}
	if r.flaws > 0 {
		parts = append(parts, "an MCData message is malformed")
	}
	sender := map[bool]string{false: "with its sender", true: "without its sender"}[r.identity().sender == ""]
	switch s, n := r.Signalling, r.Notification; {
	case s != nil:
		signalling = fmt.Sprintf("disposition request %s, application %s, a reply: %t, %s", s.Request, s.Application, s.InReplyTo.Valid, sender)
	case n != nil:
		signalling = fmt.Sprintf("%s, application %s, %s", n.Disposition, n.Application, sender)
	}
	switch {
	case r.Data != nil:
		var data bytes.Buffer
		for _, payload := range r.Data.Payloads {
			data.Write(payload.Data)
			content += payload.Content.String() + ", "
		}
		content = fmt.Sprintf("Number of payloads %d: %s%s", r.Data.Count, content, describeOctets(data.Bytes()))
	case signalling == "":
		content = describeOctets(m.body())
	}
	return strings.Join(parts, ", "), cmp.Or(signalling, "absent"), cmp.Or(content, "absent")
}

func (p *play) result() reports.ReplayedCall {
	c := reports.ReplayedCall{
		Call: p.Number, Type: string(p.Type), Address: p.node.Address, Outcome: reports.Same, Count: len(p.differences), Notes: p.notes,
	}
	switch {
	case p.unfit != "":
		c.Outcome, c.Reason, c.Notes = reports.Skipped, p.unfit, nil
		return c
	case !p.began:
		c.Outcome, c.Reason, c.Notes = reports.Stopped, "the replay ended before its turn", nil
		return c
	case p.stopped != "":
		c.Outcome, c.Reason = reports.Stopped, p.stopped
	case c.Count > 0:
		c.Outcome = reports.Differs
	}
	for _, d := range p.differences[:min(c.Count, maxDifferences)] {
		c.Differences = append(c.Differences, d.Difference)
	}
	for _, captured := range append(p.people(), p.Group) {
		if live := p.names[captured]; live != "" && live != captured {
			if c.Identities == nil {
				c.Identities = map[string]string{}
			}
			c.Identities[captured] = live
		}
	}
	if len(p.extras) > 0 {
		c.Notes = append(c.Notes, fmt.Sprintf("The live role opened %d legs that the capture does not have. The tester accepted all on them, and they are not compared.", len(p.extras)))
	}
	return c
}
