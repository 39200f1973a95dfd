package judge

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"hash/maphash"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
)

// clockSlack is how far a sender's clock may be from the capture's.
const clockSlack = 5 * time.Minute

// content is what is kept of a body, to follow it across hops.
type content struct {
	// identity is the same for each copy of it.
	identity uint64
	// signalling and data are digests, and zero for a part that is absent or,
	// being protected on each hop, may differ.
	signalling, data uint64
	// about is what clear signalling says.
	about identity
	// mediaKey and controlKey are the key IDs of protected bodies.
	mediaKey, controlKey *uint32
	// dataSize counts the payload data that can be seen.
	dataSize int32
	// known says that the body was read.
	known                  bool
	notification           bool
	hasData, hasSignalling bool
}

// sameAs reports whether two copies agree wherever they can be compared.
func (c content) sameAs(other content) bool {
	differ := func(a, b uint64) bool { return a != 0 && b != 0 && a != b }
	return !differ(c.signalling, other.signalling) && !differ(c.data, other.data)
}

// checkBody is clause 6.4.1 for any sender, and the message layouts for a client.
func (j *Judge) checkBody(p *party, m *msrp.Message, at stamp) content {
	parts, deviations := multipart.Append(j.parts[:0], m.ContentType, m.Body)
	j.parts = parts
	checkMIME(p, m, parts, deviations, at)
	c := content{known: true}
	alone := !multipart.Is(m.ContentType)
	dataFirst := false
	var signed []byte
	for _, part := range parts {
		if strings.EqualFold(part.Encoding, "base64") {
			p.warn(rulePartContent, at, "binary content", "Content-Transfer-Encoding: base64")
			part.Body, _ = base64.StdEncoding.AppendDecode(nil, part.Body)
		}
		kind := kindOf(part)
		checkLabel(p, part, kind, alone, at)
		if kind != 0 {
			j.noteEnvelope(p, &c, part, kind, at)
		}
		switch kind {
		case mcdata.DataPayload:
			c.hasData, c.data = true, maphash.Bytes(j.seed, part.Body)|1
			c.dataSize += int32(j.checkData(p, part.Body, at))
			if _, is := protect.Unsign(part.Body); is {
				signed = part.Body
			}
		case mcdata.SDSSignalling, mcdata.SDSNotification:
			dataFirst = dataFirst || c.hasData
			j.checkControl(p, &c, kind, part.Body, at)
		}
	}
	if c.hasData && c.signalling != 0 && !c.notification && !p.holds(ruleBodyOrder, !dataFirst) {
		p.fail(ruleBodyOrder, at, "the signalling body, then the data", "the data first")
	}
	if signed != nil && len(p.hop()) == 0 {
		j.checkSignature(p, cmp.Or(c.about.sender, p.leg.user()), signed, at)
	}
	if c.identity == 0 {
		if c.identity = c.data; !c.hasData {
			c.identity = maphash.Bytes(j.seed, m.Body)
		}
	}
	return c
}

var mimeRules = map[multipart.Defect]rule{
	multipart.NoBoundary: ruleMultipartType, multipart.NoDelimiter: ruleDelimiter, multipart.NoPartType: rulePartType,
	multipart.NoBlankLine: rulePartContent, multipart.NoFinalDelimiter: ruleFinalDelimiter,
}

func checkMIME(p *party, m *msrp.Message, parts []multipart.Part, deviations []multipart.Deviation, at stamp) {
	t := multipart.MediaType(m.ContentType)
	if !multipart.Is(t) {
		head := m.Body[:min(len(m.Body), 200)]
		if bytes.HasPrefix(head, []byte("--")) && bytes.Contains(bytes.ToLower(head), []byte("\r\ncontent-type:")) {
			p.fail(ruleMultipartType, at, "Content-Type: multipart/mixed with a boundary", "Content-Type: %s", m.ContentType)
			return
		}
		p.holds(ruleSingleType, t != "")
		if !p.holds(ruleSingleContent, len(m.Body) > 0) {
			p.fail(ruleSingleContent, at, "the content of the "+t+" body", "no octets")
		}
		return
	}
	var broken [ruleCount]bool
	for _, d := range deviations {
		r, known := mimeRules[d.Defect]
		if !known {
			p.doubt(ruleFinalDelimiter, at, "a body to judge", d.Defect.String())
			return
		}
		broken[r] = true
		p.fail(r, at, "a well-formed multipart body", "body octet %d: %s", d.Offset+1, d.Defect)
	}
	if t != multipart.Mixed {
		broken[ruleMultipartType] = true
		p.fail(ruleMultipartType, at, "Content-Type: multipart/mixed with a boundary", "Content-Type: %s", m.ContentType)
	}
	if len(parts) == 1 && len(deviations) == 0 {
		p.fail(ruleSingleType, at, "Content-Type: "+parts[0].Type, "Content-Type: %s, around one body", m.ContentType)
	}
	for _, r := range [...]rule{ruleMultipartType, ruleDelimiter, rulePartType, rulePartContent, ruleFinalDelimiter} {
		p.holds(r, !broken[r] && len(parts) > 0)
	}
}

// kindOf goes by a part's content where that is plainly an MCData message, so
// that a wrong label is told from a wrong layout. Other parts are kind 0.
func kindOf(part multipart.Part) mcdata.MessageType {
	kind, secured := mcdata.Classify(part.Body)
	switch {
	case part.Type == labelOf(kind) && (kind == mcdata.SDSSignalling || kind == mcdata.SDSNotification || kind == mcdata.DataPayload):
		return kind
	case !secured && parses(kind, part.Body):
		return kind
	case part.Type == mcdata.TypeSignalling:
		return mcdata.SDSSignalling
	case part.Type == mcdata.TypePayload:
		return mcdata.DataPayload
	}
	return 0
}

func parses(kind mcdata.MessageType, b []byte) bool {
	var deviations []mcdata.Deviation
	var err error
	switch kind {
	case mcdata.SDSSignalling:
		_, deviations, err = mcdata.ParseSignalling(b)
	case mcdata.SDSNotification:
		_, deviations, err = mcdata.ParseNotification(b)
	case mcdata.DataPayload:
		_, deviations, err = mcdata.ParseData(b)
	default:
		return false
	}
	return err == nil && deviations == nil
}

func labelOf(kind mcdata.MessageType) string {
	if kind == mcdata.DataPayload {
		return mcdata.TypePayload
	}
	return mcdata.TypeSignalling
}

func checkLabel(p *party, part multipart.Part, kind mcdata.MessageType, alone bool, at stamp) {
	var rules []rule
	switch kind {
	case mcdata.SDSSignalling:
		rules = []rule{ruleSignallingType, ruleSignallingOnlyType}
	case mcdata.DataPayload:
		rules = []rule{ruleDataType, ruleDataOnlyType}
	case mcdata.SDSNotification:
		rules = []rule{ruleNotificationType}
	}
	for i, r := range rules {
		if (i == 0 || alone) && !p.holds(r, part.Type == labelOf(kind)) {
			p.fail(r, at, "Content-Type: "+labelOf(kind), "Content-Type: %q", part.Type)
		}
	}
}

// checkLayout reports whether the message was read without any doubt. How to
// pass over an unknown element is not confirmed, so what follows one only warns.
func checkLayout(p *party, r rule, name string, deviations []mcdata.Deviation, err error, at stamp) bool {
	switch {
	case len(deviations) > 0:
		p.warn(r, at, "a well-formed "+name, "%s", deviations[0])
	case err != nil:
		p.fail(r, at, "a well-formed "+name, "%v", err)
	default:
		p.pass(r)
		return true
	}
	return false
}

const protected = "it is protected, and is not opened"

// checkData returns the octets of payload data.
func (j *Judge) checkData(p *party, b []byte, at stamp) int {
	b, err := j.inClear(mcdata.DataPayload, b)
	if err != nil {
		p.doubt(ruleData, at, "a DATA PAYLOAD to judge", err.Error())
		return 0
	}
	d, deviations, err := mcdata.ParseData(b)
	if !checkLayout(p, ruleData, "DATA PAYLOAD", deviations, err, at) {
		return d.Size()
	}
	if !p.holds(rulePayloadCount, d.Count == len(d.Payloads) && d.Count > 0) {
		p.fail(rulePayloadCount, at, "Number of payloads equal to the Payload elements, and not 0", "%d, with %d elements", d.Count, len(d.Payloads))
	}
	for i, payload := range d.Payloads {
		if !p.holds(rulePayloadContent, payload.Content.Defined()) {
			p.fail(rulePayloadContent, at, "a content type that TS 24.282 defines", "payload %d has %s", i+1, payload.Content)
		}
	}
	return d.Size()
}

// checkControl judges a signalling payload or a notification, and notes its identity.
func (j *Judge) checkControl(p *party, c *content, kind mcdata.MessageType, b []byte, at stamp) {
	c.hasSignalling, c.notification = true, kind == mcdata.SDSNotification
	p.signals = p.signals || !c.notification
	layout, sender := ruleSignalling, ruleSenderID
	if c.notification {
		layout, sender = ruleNotification, ruleNotificationSender
	}
	b, err := j.inClear(kind, b)
	if err != nil {
		p.sealed = true
		p.doubt(layout, at, "a message to judge", err.Error())
		return
	}
	c.signalling = maphash.Bytes(j.seed, b) | 1
	var id identity
	var sound bool
	if c.notification {
		n, deviations, err := mcdata.ParseNotification(b)
		id = identity{n.Conversation, n.Message, n.Disposition, n.Sender}
		sound = checkLayout(p, layout, "SDS NOTIFICATION", deviations, err, at)
	} else {
		s, deviations, err := mcdata.ParseSignalling(b)
		id = identity{s.Conversation, s.Message, 0, s.Sender}
		if sound = checkLayout(p, layout, "SDS SIGNALLING PAYLOAD", deviations, err, at); err == nil {
			checkSignalling(p, s, at)
		}
	}
	if sound {
		if id.sender != p.lastSender { // so that a sender's messages share one string
			p.lastSender = id.sender
		}
		if c.about, c.about.sender = id, p.lastSender; id.sender == "" {
			p.fail(sender, at, "Sender MCData user ID (element 0x51)", "none")
		}
	}
	if !c.notification { // a group's notifications differ in their sender alone
		id.sender = ""
	}
	c.identity = maphash.Comparable(j.seed, id)
}

type identity struct {
	conversation, message uuid.UUID
	disposition           mcdata.Disposition
	sender                string
}

func checkSignalling(p *party, s mcdata.Signalling, at stamp) {
	captured := time.Unix(0, int64(at.Time)).UTC()
	if !p.holds(ruleDateTime, s.Time.Sub(captured).Abs() <= clockSlack) {
		p.doubt(ruleDateTime, at, "about "+captured.Format(time.RFC3339), s.Time.Format(time.RFC3339)+", but the capture's clock may be the wrong one")
	}
	checkUUID(p, ruleConversationID, s.Conversation, at)
	checkUUID(p, ruleMessageUUID, s.Message, at)
}

func checkUUID(p *party, r rule, id uuid.UUID, at stamp) {
	switch {
	case id == uuid.Nil:
		p.fail(r, at, "a UUID", "%s", id)
	case id.Variant() != uuid.RFC4122: // unique, perhaps, but not made as the clause says
		p.warn(r, at, "a UUID with the variant bits of RFC 4122", "%s", id)
	default:
		p.pass(r)
	}
}
