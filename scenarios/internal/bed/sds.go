package bed

import (
	"bytes"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/sut"
)

// Received is a message, a notification or a file that the tester has received. What
// could not be decoded is nil.
type Received struct {
	mcdata.Body
	File []byte
	// parts are the bodies as they came.
	parts         []multipart.Part
	whole, isFile bool
}

// is compares what has come with a message that was sent, and describes the first difference.
func (r *Received) is(want sut.SDS) (bool, string) {
	switch {
	case r.isFile:
		return compareFile(r.File, want)
	case r.Signalling == nil || r.Data == nil:
		return false, "a body that cannot be decoded as an SDS"
	}
	return comparePayloads(r.Data.Payloads, want.Payloads)
}

// With returns a message in a new conversation.
func With(payloads ...mcdata.Payload) sut.SDS {
	return sut.SDS{Conversation: uuid.New(), ID: uuid.New(), Payloads: payloads}
}

// Text returns a message with one text payload.
func Text(text string) sut.SDS { return With(mcdata.Payload{Content: mcdata.Text, Data: []byte(text)}) }

// OfSize returns a message with n octets of binary data, in which every value
// occurs and no chunk is like another.
func OfSize(n int) sut.SDS {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(i*7 + i/251)
	}
	var payloads []mcdata.Payload
	for ; len(data) > mcdata.MaxPayload; data = data[mcdata.MaxPayload:] {
		payloads = append(payloads, mcdata.Payload{Content: mcdata.Binary, Data: data[:mcdata.MaxPayload]})
	}
	return With(append(payloads, mcdata.Payload{Content: mcdata.Binary, Data: data})...)
}

// Body returns the messages that carry m from this leg's user.
func (l *Leg) Body(m sut.SDS) mcdata.Body {
	b := l.peer.b
	if b.position.Role != catalog.Client { // no limit applies to what a client receives
		b.needRoom(m)
	}
	return bodyOf(b.noteTesterMessage(m), l.User)
}

// noteTesterMessage returns a message as the tester is to send it, and notes that it is the latest.
func (b *Bed) noteTesterMessage(m sut.SDS) sut.SDS {
	m = b.onTheScreen(m)
	b.update(func() {
		b.latest = m
		if b.byHand {
			b.numbered[m.ID] = m
		}
	})
	b.config.Learned.noteSent(m.ID)
	return m
}

// Encode returns m as one MSRP message.
func (l *Leg) Encode(m sut.SDS) msrp.Message {
	if l.peer.b.position == BareEndpoint { // it need not know MCData
		return msrp.Message{ID: msrp.NewID(), ContentType: "text/plain", Body: bytes.Repeat([]byte("x"), len(m.Payloads[0].Data))}
	}
	if l.peer.b.files {
		return l.call.encodeFile(m)
	}
	return l.Pack(l.Body(m))
}

// Pack returns a body as one MSRP message.
func (l *Leg) Pack(body mcdata.Body) msrp.Message {
	parts, err := body.Parts()
	l.peer.b.must(err)
	l.peer.b.seal(parts, l.Sealing())
	m := msrp.Message{ID: msrp.NewID()}
	m.ContentType, m.Body = multipart.Build(parts...)
	return m
}

// Notification returns one from this leg's user about a message.
func (l *Leg) Notification(d mcdata.Disposition, about *mcdata.Signalling) msrp.Message {
	return l.Pack(mcdata.Body{Notification: &mcdata.Notification{
		Disposition: d, Time: time.Now(), Conversation: about.Conversation, Message: about.Message, Sender: l.User,
	}})
}

// Frame returns m as a single SEND, for a scenario to alter.
func (l *Leg) Frame(m sut.SDS) msrp.Frame { return Whole(l.Encode(m)) }

// Whole returns a message as a single SEND.
func Whole(m msrp.Message) msrp.Frame { return msrp.Split(m, max(len(m.Body), 1))[0] }

// bodyMargin is allowed for what a client's body adds to the data, which is its own affair.
const bodyMargin = 1024

// AtLimit returns the largest message that the role must let through, and
// OverLimit the smallest that it must not. They are one octet apart if the role
// declares how it measures, and otherwise hold on every reading.
func (c *Call) AtLimit() sut.SDS {
	c.assume("within")
	switch {
	case c.role.Traits().Basis == sut.BasisPayload:
		return OfSize(c.users.limit)
	case c.User != nil:
		return c.sized(c.users.limit - bodyMargin)
	}
	return c.sized(c.dataIn(c.users.limit))
}

// OverLimit is described with AtLimit.
func (c *Call) OverLimit() sut.SDS {
	c.assume("over")
	if c.role.Traits().Basis == sut.BasisBody && c.User == nil {
		return c.sized(c.dataIn(c.users.limit) + 1)
	}
	// In two payloads, since it is their sum that counts.
	m := OfSize(c.users.limit / 2)
	m.Payloads = append(m.Payloads, OfSize(c.users.limit+1-c.users.limit/2).Payloads...)
	return m
}

func (c *Call) assume(relation string) {
	c.b.assumed = fmt.Sprintf("for a message from %s to %s, %s a declared %s of %d", c.users.subject, c.target(), relation, c.plan.limit, c.users.limit)
}

func (c *Call) sized(n int) sut.SDS {
	if n < 1 {
		c.b.Skip("the limit is too small for a message that is within it on every reading")
	}
	return OfSize(n)
}

// dataIn returns the most data that the tester can put in a body of a size.
func (c *Call) dataIn(body int) int {
	n := body
	for n > 0 {
		excess := len(c.Inward.Encode(OfSize(n)).Body) - body
		if excess <= 0 {
			break
		}
		n -= excess
	}
	return n
}
