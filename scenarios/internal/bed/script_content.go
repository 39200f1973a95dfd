package bed

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/scenarios/script"
	"github.com/mcdspec/mcdspec/sut"
)

// contents makes the messages of a script. The zero value is ready for use.
type contents struct {
	// serial counts the messages so far.
	serial        int
	conversations map[conversationKey]*conversation
}

// conversationKey keeps the numbered conversations of different users and groups apart.
type conversationKey struct {
	number       int
	participants string
}

type conversation struct {
	id uuid.UUID
	// messages counts those that have been made in it, and delivered those that are known to have reached a user.
	messages, delivered int
	// latest is the ID of the last of those.
	latest uuid.NullUUID
}

var requests = map[string]mcdata.Request{"delivery": mcdata.RequestDelivery, "read": mcdata.RequestRead, "delivery-and-read": mcdata.RequestDeliveryAndRead}

// message returns that of a step, and its conversation. Its binary data is like that of no other message of the script.
// limit is the sender's, or zero. participants names those whose conversations it may be in.
func (c *contents) message(step *script.Send, limit int, participants string) (sut.SDS, *conversation) {
	c.serial++
	m, sizes := With(), step.Sizes
	if limit > bodyMargin && limit < mcdata.MaxPayload {
		switch step.Fill {
		case "to-limit":
			sizes = []int{max(limit-bodyMargin-len(step.Text), 1)}
		case "over-limit":
			sizes = []int{limit + 1}
		}
	}
	if step.Text != "" || len(sizes) == 0 {
		m.Payloads = Text(cmp.Or(step.Text, fmt.Sprint("Message ", c.serial))).Payloads
	}
	random := rand.NewChaCha8([32]byte{byte(c.serial), byte(c.serial >> 8), byte(c.serial >> 16)})
	for _, size := range sizes {
		data := make([]byte, size)
		_, _ = random.Read(data) // it cannot fail
		m.Payloads = append(m.Payloads, mcdata.Payload{Content: mcdata.Binary, Data: data})
	}
	in := c.conversation(conversationKey{step.Conversation, participants})
	in.messages++
	m.Conversation, m.Request = in.id, requests[step.Disposition]
	if step.Reply {
		m.InReplyTo = in.latest
	}
	if step.Application != nil {
		m.Application = mcdata.Application{ID: uint8(*step.Application), Present: true}
	}
	return m, in
}

func (c *contents) conversation(key conversationKey) *conversation {
	if c.conversations == nil {
		c.conversations = map[conversationKey]*conversation{}
	}
	if c.conversations[key] == nil || key.number == 0 {
		c.conversations[key] = &conversation{id: uuid.New()}
	}
	return c.conversations[key]
}

// withBodySize makes the last payload of a message longer or shorter, so that the tester's body on a leg has a size.
func (l *Leg) withBodySize(m sut.SDS, size int) sut.SDS {
	const shortest = 16 // which still tells it from other messages
	m.Payloads = slices.Clone(m.Payloads)
	last := &m.Payloads[len(m.Payloads)-1]
	length := len(last.Data) + size - len(l.Encode(m).Body)
	if length >= shortest && length <= mcdata.MaxPayload {
		last.Data = slices.Repeat(last.Data, length/len(last.Data)+1)[:length]
	}
	return m
}

// longID returns an ID of the greatest length, with each sign that the ident of RFC 4975 section 9 may have.
func longID() string { return (msrp.NewID() + ".+%=-" + strings.ToLower(msrp.NewID()))[:32] }

// inOddSyntax returns the same message as few senders would write it.
func inOddSyntax(m msrp.Message) msrp.Message {
	m.ID = longID()
	if parts, err := multipart.Parse(m.ContentType, m.Body); err == nil && len(parts) > 1 {
		boundary := "=_Part (1):" + msrp.NewID()
		m.ContentType, m.Body = `Multipart/Mixed;Boundary="`+boundary+`"`, append(multipart.Join(boundary, parts...), "\r\nAn epilogue.\r\n"...)
	}
	return m
}

// framing cuts a message into the chunks of a step.
func framing(m msrp.Message, step *script.Send) (chunks []msrp.Frame) {
	size, total := msrp.MaxUninterruptible, len(m.Body)
	for at := 0; at == 0 || at < total; at += size {
		if len(chunks) < len(step.Chunks) {
			size = step.Chunks[len(chunks)]
		}
		part := msrp.Message{ID: m.ID, ContentType: m.ContentType, Body: m.Body[at:min(at+size, total)]}
		chunk := msrp.Chunk(part, int64(at), int64(total))
		switch {
		case step.Range == "open" || step.Abort:
			chunk.ByteRange = msrp.Range{Start: int64(at + 1), End: msrp.Unknown, Total: msrp.Unknown}.String()
		case step.Range == "none" && len(part.Body) == total && total <= msrp.MaxUninterruptible:
			chunk.ByteRange = ""
		}
		chunks = append(chunks, withOptionalFields(chunk, step))
	}
	last := len(chunks) - 1
	if step.Abort {
		chunks[last].Flag = msrp.FlagAbort
	}
	if step.KeepAlive && last > 0 {
		chunks = slices.Insert(chunks, last, msrp.EmptySend())
	}
	return chunks
}

func withOptionalFields(chunk msrp.Frame, step *script.Send) msrp.Frame {
	switch step.Reports {
	case "success":
		chunk.SuccessReport = "yes"
	case "none":
		chunk.FailureReport = "no"
	case "partial":
		chunk.FailureReport = "partial"
	}
	if step.OddSyntax {
		chunk.TID = longID()
	}
	if step.ExtraFields {
		chunk.SuccessReport, chunk.FailureReport = cmp.Or(chunk.SuccessReport, "no"), cmp.Or(chunk.FailureReport, "yes") // the defaults, written out
		chunk.Extra = []msrp.Header{{Name: "X-Trace", Value: "hop=2; at=12:00:01"}, {Name: "Content-Disposition", Value: "inline"}}
	}
	return chunk
}

// cuts returns a function for Leg.WriteAs, or nil for no cut.
func cuts(step *script.Send) func([]byte) [][]byte {
	if len(step.Cuts)+len(step.CutsFromEnd) == 0 {
		return nil
	}
	return func(encoded []byte) (pieces [][]byte) {
		offsets, done := slices.Clone(step.Cuts), 0
		for _, back := range step.CutsFromEnd {
			offsets = append(offsets, len(encoded)-back)
		}
		slices.Sort(offsets)
		for _, at := range offsets {
			if at > done && at < len(encoded) {
				pieces, done = append(pieces, encoded[done:at]), at
			}
		}
		return append(pieces, encoded[done:])
	}
}
