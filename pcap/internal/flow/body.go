package flow

import (
	"bytes"
	"encoding/base64"
	"hash/maphash"
	"strings"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
)

// Content is what is kept of a body, to follow it across hops.
type Content struct {
	// Key is the same for each copy of it.
	Key uint64
	// Signalling and Data are digests. Each is zero for a part that is absent or, being protected on each hop, may differ.
	Signalling, Data uint64
	// About is what clear and well-formed signalling says.
	About Identity
	// MediaKey and ControlKey are the key IDs of protected bodies.
	MediaKey, ControlKey *uint32
	// DataSize counts the payload data that can be seen.
	DataSize int32
	// Known says that the body was read.
	Known                  bool
	IsNotification         bool
	HasData, HasSignalling bool
	// Asks is its disposition request. For an FD request it is RequestDelivery, if that asks to hear of the download.
	Asks mcdata.Request
}

// Identity is what names an MCData message. A notification has the IDs of the message that it is about.
type Identity struct {
	Conversation, Message uuid.UUID
	Disposition           mcdata.Disposition
	Sender                string
}

// SameAs reports whether two copies agree wherever they can be compared.
func (c *Content) SameAs(other *Content) bool {
	differ := func(a, b uint64) bool { return a != 0 && b != 0 && a != b }
	return !differ(c.Signalling, other.Signalling) && !differ(c.Data, other.Data)
}

// Body is the whole body of a short data message.
type Body struct {
	Message *Message
	At      Stamp
	// TooLarge says that it could not be put together. Nothing below is set then.
	TooLarge    bool
	ContentType string
	Octets      []byte
	Parts       []Part
	Deviations  []multipart.Deviation

	mimeParts []multipart.Part
}

// Part is one part of a Body, or all of one that is not multipart. Its Body is no longer in base64.
type Part struct {
	multipart.Part
	IsBase64 bool
	// Kind is zero for a part that is no MCData message. Nothing below is set then.
	Kind mcdata.MessageType
	// Unsigned is the part without any signature around it.
	Unsigned []byte
	IsSigned bool
	// Envelope is nil unless the part is protected. Sealed says why it could not be opened, and nothing below is set then.
	Envelope *protect.Envelope
	Sealed   error

	// Data is set for a DATA PAYLOAD, and Signalling for any other message, as far as that has its elements.
	Signalling mcdata.Signalling
	// URL is that of an FD SIGNALLING PAYLOAD.
	URL      string
	Data     mcdata.Data
	Identity Identity
	// Deviations and Err are those of its layout.
	Deviations []mcdata.Deviation
	Err        error

	clear []byte
}

// IsSound reports whether the part was read without any doubt.
func (p *Part) IsSound() bool { return p.Sealed == nil && p.Err == nil && len(p.Deviations) == 0 }

// Identified is a whole MCData message with its identity, which is zero if that cannot be read.
type Identified struct {
	Frame *Frame
	About Identity
}

// readChunk takes the octets of a chunk into the content of its message.
func (f *Follower) readChunk(frame *Frame) {
	m, p, l := frame.Message, frame.From, frame.From.Leg
	switch {
	case !frame.Chunk.Adds:
		m.dropContent()
	case l.IsFile():
		f.readFileChunk(frame)
	case l.IsSDS():
		f.readShortData(frame)
	case !l.Signalled && isShortData(frame.ContentType) && f.givenRole(p) != "":
		// Without SIP, a body is held to MCData only for an address that was given a role.
		f.readShortData(frame)
	default:
		if f.On.Identified.wanted() {
			f.identifyOnly(frame)
		}
		if frame.IsUnsignalledMCData() {
			f.Counts.Unsignalled++
			f.Noted["messages have an MCData media type but no SIP in the capture; --role has their bodies judged"]++
		}
	}
}

// IsUnsignalledMCData reports whether a chunk completes a message with an MCData media type, on a leg without SIP.
func (frame *Frame) IsUnsignalledMCData() bool {
	return frame.Chunk.Completes && !frame.From.Leg.Signalled && isShortData(frame.ContentType)
}

func isShortData(contentType string) bool {
	t := multipart.MediaType(contentType)
	return t == multipart.Mixed || t == mcdata.TypeSignalling || t == mcdata.TypePayload
}

func (f *Follower) readShortData(frame *Frame) {
	m, c := frame.Message, frame.From.Leg.Call
	contentType, octets := frame.ContentType, frame.Body
	if inOneChunk := m.Complete && m.Chunks == 1 && frame.HasBody && frame.Size == int64(len(frame.Body)); !inOneChunk {
		whole, err := f.assemble(frame)
		if err != nil && !m.tooLarge {
			m.tooLarge = true
			f.On.Body.Emit(&Body{Message: m, At: frame.At, TooLarge: true})
		}
		if whole == nil {
			return
		}
		contentType, octets = whole.ContentType, whole.Body
	}
	body := f.readBody(frame, contentType, octets)
	m.Content, m.IsMCData = f.contentOf(body), true
	f.addIdentity(m)
	if c.Subject == uuid.Nil && frame.From.Leg.Info.Type.IsOneWay() {
		c.Subject = m.Content.About.Message
	}
	if m.Content.Asks != mcdata.RequestNone {
		f.expectNotification(c, m.Content.About.Message)
	}
	f.On.Body.Emit(body)
	f.On.Identified.Emit(Identified{frame, m.Content.About})
}

// assemble takes a chunk, and returns the message if that completes it.
func (f *Follower) assemble(frame *Frame) (*msrp.Message, error) {
	m, chunk := frame.Message, *frame.Frame
	if !m.Complete {
		chunk.Body = bytes.Clone(chunk.Body)
	}
	whole, err := m.From.chunks.Add(&chunk)
	if whole != nil && m.Chunks > 1 && f.On.Frame.wanted() {
		frame.Whole = &msrp.Message{ID: m.ID, ContentType: whole.ContentType, Body: bytes.Clone(whole.Body)}
	}
	return whole, err
}

func (f *Follower) readBody(frame *Frame, contentType string, octets []byte) *Body {
	b := &f.body
	*b = Body{Message: frame.Message, At: frame.At, ContentType: contentType, Octets: octets, Parts: b.Parts[:0], mimeParts: b.mimeParts[:0]}
	b.mimeParts, b.Deviations = multipart.Append(b.mimeParts, contentType, octets)
	for _, part := range b.mimeParts {
		b.Parts = append(b.Parts, Part{Part: part})
		f.readPart(&b.Parts[len(b.Parts)-1])
	}
	return b
}

func (f *Follower) readPart(p *Part) {
	p.decodeBase64()
	p.Kind = kindOf(p.Part)
	f.readMessageOfKind(p)
}

func (p *Part) decodeBase64() {
	p.IsBase64 = strings.EqualFold(p.Encoding, "base64")
	if p.IsBase64 {
		p.Body, _ = base64.StdEncoding.AppendDecode(nil, p.Body)
	}
}

func (f *Follower) readMessageOfKind(p *Part) {
	if p.Kind == 0 {
		return
	}
	p.Unsigned, p.IsSigned = protect.Unsign(p.Body)
	p.Envelope = protect.Peek(p.Unsigned)
	p.clear, p.Sealed = f.inClear(p.Kind, p.Unsigned)
	switch {
	case p.Sealed != nil:
	case p.Kind == mcdata.DataPayload:
		p.Data, p.Deviations, p.Err = mcdata.ParseData(p.clear)
	case p.Kind == mcdata.FDSignalling:
		var file mcdata.FileSignalling
		file, p.Deviations, p.Err = mcdata.ParseFileSignalling(p.clear)
		p.Signalling, p.URL, p.Identity = file.Signalling, file.URL, Identity{Conversation: file.Conversation, Message: file.Message, Sender: file.Sender}
		if file.WantsCompletion {
			p.Signalling.Request = mcdata.RequestDelivery
		}
	case p.Kind.IsNotification():
		var n mcdata.Notification
		n, p.Deviations, p.Err = mcdata.ParseNotification(p.clear)
		p.Identity = Identity{n.Conversation, n.Message, n.Disposition, n.Sender}
		p.Signalling = mcdata.Signalling{Conversation: n.Conversation, Message: n.Message, Application: n.Application, ExtendedApp: n.ExtendedApp}
	default:
		p.Signalling, p.Deviations, p.Err = mcdata.ParseSignalling(p.clear)
		p.Identity = Identity{Conversation: p.Signalling.Conversation, Message: p.Signalling.Message, Sender: p.Signalling.Sender}
	}
}

// kindOf goes by a part's content where that is plainly an MCData message, so
// that a wrong label is told from a wrong layout. Other parts are of kind 0.
func kindOf(part multipart.Part) mcdata.MessageType {
	kind, secured := mcdata.Classify(part.Body)
	isShortData := kind == mcdata.SDSSignalling || kind == mcdata.SDSNotification || kind == mcdata.DataPayload
	switch {
	case isShortData && part.Type == MediaTypeOf(kind):
		return kind
	case isShortData && !secured && isWellFormed(kind, part.Body):
		return kind
	case part.Type == mcdata.TypeSignalling:
		return mcdata.SDSSignalling
	case part.Type == mcdata.TypePayload:
		return mcdata.DataPayload
	}
	return 0
}

// MediaTypeOf returns the media type under which a kind of short data message is sent.
func MediaTypeOf(kind mcdata.MessageType) string {
	if kind == mcdata.DataPayload {
		return mcdata.TypePayload
	}
	return mcdata.TypeSignalling
}

func isWellFormed(kind mcdata.MessageType, b []byte) bool {
	var deviations []mcdata.Deviation
	var err error
	switch kind {
	case mcdata.SDSSignalling:
		_, deviations, err = mcdata.ParseSignalling(b)
	case mcdata.FDSignalling:
		_, deviations, err = mcdata.ParseFileSignalling(b)
	case mcdata.SDSNotification, mcdata.FDNotification:
		_, deviations, err = mcdata.ParseNotification(b)
	case mcdata.DataPayload:
		_, deviations, err = mcdata.ParseData(b)
	default:
		return false
	}
	return err == nil && deviations == nil
}

// contentOf sums a body up, and notes on its sender what kinds of body that has sent.
func (f *Follower) contentOf(body *Body) Content {
	c, sender := Content{Known: true}, body.Message.From
	for i := range body.Parts {
		part := &body.Parts[i]
		keyID := &c.ControlKey
		switch part.Kind {
		case 0:
			continue
		case mcdata.DataPayload:
			keyID = &c.MediaKey
			c.HasData, c.Data = true, f.Digest(part.Body)
			c.DataSize += int32(part.Data.Size())
			sender.Protects = sender.Protects || part.IsSigned && sender.OtherSideCount() == 0
		default:
			f.addSignalling(&c, part, sender)
		}
		if part.Envelope != nil {
			*keyID, sender.Protects = new(part.Envelope.KeyID), true
		}
	}
	switch {
	case c.Key != 0:
	case c.HasData:
		c.Key = c.Data
	default:
		c.Key = f.Digest(body.Octets)
	}
	return c
}

func (f *Follower) addSignalling(c *Content, part *Part, sender *Party) {
	c.HasSignalling, c.IsNotification = true, part.Kind.IsNotification()
	sender.SentSignalling = sender.SentSignalling || !c.IsNotification
	if part.Sealed != nil {
		sender.SentSealed = true
		return
	}
	id := part.Identity
	if part.IsSound() {
		if id.Sender != sender.lastSender {
			sender.lastSender = id.Sender
		}
		c.About, c.Asks = id, part.Signalling.Request
		c.About.Sender = sender.lastSender
	}
	if !c.IsNotification { // a group's notifications differ in their sender alone
		id.Sender = ""
	}
	c.Signalling, c.Key = f.Digest(part.clear), maphash.Comparable(f.Seed, id)
}

// Digest returns one that is never zero.
func (f *Follower) Digest(b []byte) uint64 { return maphash.Bytes(f.Seed, b) | 1 }

// identifyOnly reads the identity of a message whose body is not held to MCData.
func (f *Follower) identifyOnly(frame *Frame) {
	m := frame.Message
	if multipart.MediaType(frame.ContentType) == mcdata.TypeFile {
		m.IsMCData = true
		if m.Complete {
			f.On.Identified.Emit(Identified{Frame: frame})
		}
		return
	}
	whole, _ := f.assemble(frame) // after an error, only the chunks can be shown
	if whole == nil {
		return
	}
	var about Identity
	for _, part := range f.readBody(frame, whole.ContentType, whole.Body).Parts {
		m.IsMCData = m.IsMCData || part.Kind != 0
		if part.Kind != 0 && part.Kind != mcdata.DataPayload && part.Sealed == nil && part.Err == nil {
			about = part.Identity
		}
	}
	if m.IsMCData {
		f.On.Identified.Emit(Identified{frame, about})
	}
}
