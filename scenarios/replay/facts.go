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
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// What a role did is put into words that leave out what it may choose afresh each time:
// IDs, addresses, dates, how it cuts messages into chunks, who connects, TLS, and how long it takes.

func sipStatus(code int) string {
	if code == 0 {
		return nothing
	}
	return fmt.Sprint("SIP ", code)
}

// describeMedia leaves out the attributes of a file that is the role's own to describe.
func describeMedia(m sdp.Media, ownFile bool) string {
	text := cmp.Or(m.Direction, sdp.SendRecv)
	if m.AcceptTypes == "" {
		text += ", without a=accept-types"
	}
	if m.File.Selector == "" {
		return text
	}
	if text += ", with a file"; m.File.TransferID == "" {
		text += " that has no transfer ID"
	}
	if ownFile {
		return text
	}
	selector, _ := sdp.ParseSelector(m.File.Selector)
	return strings.Join(strings.Fields(fmt.Sprintf("%s: %s %s %s", text, selector, m.File.Date, m.File.Range)), " ")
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
	was, is := p.frameFacts(captured.frames, l.own, l.theirs), p.frameFacts(live.frames, l.state().Own, l.state().Theirs)
	// Of a message that the capture may not have whole, or whose source it may not, only the frames can be compared.
	cutOff := !captured.complete && !captured.aborted && l.bye == nil
	if !cutOff && (!p.gapped || captured.complete && live.complete) {
		was, is = append(was, p.bodyFacts(captured)...), append(is, p.bodyFacts(live)...)
	}
	return firstContrast(was, is)
}

func firstContrast(was, is []fact) *contrast {
	for i := range was {
		if was[i].value != is[i].value {
			return &contrast{was[i], is[i]}
		}
	}
	return nil
}

// frameFacts are those of the SENDs of a message, or of a binding SEND.
func (p *play) frameFacts(frames []*msrp.Frame, own, theirs sdp.Media) []fact {
	path := func(name, whose, want string, of func(*msrp.Frame) string) fact {
		for i, f := range frames {
			if want != "" && !sameSessions(of(f), want) {
				return fact{name, "not the path in " + whose + " SDP", ": " + of(f), i}
			}
		}
		return fact{name: name, value: "the path in " + whose + " SDP"}
	}
	syntax := fact{name: "syntax", value: "well-formed"}
	if i := slices.IndexFunc(frames, func(f *msrp.Frame) bool { return !isSound(f) }); i >= 0 {
		syntax = fact{"syntax", "malformed", fmt.Sprintf(", or with a wrong Message-ID or Byte-Range (%s)", frames[i].ByteRange), i}
	}
	// field has the value of the first chunk with content, and that of the first to depart from it.
	field := func(name string, of func(*msrp.Frame) string) fact {
		found := fact{name: name}
		for i, f := range frames {
			switch value := of(f); {
			case f.Size == 0:
			case found.value == "":
				found.value, found.chunk = value, i
			case value != found.value:
				return fact{name: name, value: found.value + ", and in a later chunk " + value, chunk: i}
			}
		}
		return found
	}
	facts := []fact{
		path("To-Path", "the recipient's", own.Path, func(f *msrp.Frame) string { return f.ToPath }),
		path("From-Path", "the sender's", theirs.Path, func(f *msrp.Frame) string { return f.FromPath }),
		syntax,
		field("Content-Type", func(f *msrp.Frame) string { return cmp.Or(multipart.MediaType(f.ContentType), "absent") }),
	}
	if p.role == catalog.Client { // which reports it asks for is its own choice
		return facts
	}
	return append(facts, field("report fields", func(f *msrp.Frame) string {
		return fmt.Sprintf("Success-Report %t, Failure-Report %s", f.WantsSuccessReport(), cmp.Or(strings.ToLower(f.FailureReport), "yes"))
	}))
}

func (p *play) bodyFacts(m *message) []fact {
	last := len(m.frames) - 1
	end := fact{name: "end", value: "unfinished", chunk: last}
	switch {
	case m.complete:
		end.value = "complete"
	case m.aborted:
		end.value = "aborted"
	}
	structure, signalling, content := describeBody(m)
	return []fact{
		end, {name: "bodies", value: structure}, {name: "signalling", value: signalling},
		{name: "signalling", value: p.describeRelaying(m)}, {name: "content", value: content, chunk: last},
	}
}

// describeRelaying says whether a server has left a message's signalling alone. Its IDs, date and sender
// are not those of the capture, so each side is held against what it was given.
func (p *play) describeRelaying(m *message) string {
	if p.role == catalog.Client || !m.complete {
		return ""
	}
	for _, part := range m.read().parts {
		if kind, _ := mcdata.Classify(part.Body); kind != mcdata.DataPayload && part.Type == mcdata.TypeSignalling && !p.scene.aliases.given[string(part.Body)] {
			return "not the octets that it was given"
		}
	}
	return "the octets that it was given"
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
		signalling = fmt.Sprintf("disposition request %s, application %s, extended %q, a reply: %t, %s", s.Request, s.Application, s.ExtendedApp, s.InReplyTo.Valid, sender)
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
