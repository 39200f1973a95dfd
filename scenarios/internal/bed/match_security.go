package bed

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/sut"
)

func envelopeOf(b []byte) *protect.Envelope {
	inner, _ := protect.Unsign(b)
	return protect.Peek(inner)
}

// BeProtected matches a body that is a Protected Payload message, or holds some.
func BeProtected() Matcher {
	return match("a Protected Payload message", func(b []byte) (bool, string) {
		return envelopeOf(b) != nil, fmt.Sprintf("a body that starts %x", b[:min(len(b), 8)])
	})
}

// BeUnder matches a protected body that names a key.
func BeUnder(name string, k *protect.Key) Matcher {
	return match(fmt.Sprintf("the ID of %s, %08x", name, k.ID), func(b []byte) (bool, string) {
		if e := envelopeOf(b); e != nil {
			return e.KeyID == k.ID, fmt.Sprintf("%08x", e.KeyID)
		}
		return false, "a body that is not protected"
	})
}

// Decrypt matches a protected body whose first message has a tag that verifies under a key.
func Decrypt(k *protect.Key) Matcher {
	return match("a tag that verifies under the cipher key derived from the key and its ID", func(b []byte) (bool, string) {
		inner, _ := protect.Unsign(b)
		err := protect.Material{Keys: []*protect.Key{k}}.Keyring().Check(inner)
		return err == nil, fmt.Sprint(err)
	})
}

// HoldFile matches the octets of a protected file that open to those of m.
func HoldFile(k *protect.Key, m sut.SDS) Matcher {
	return match("a series of messages that hold the file", func(b []byte) (bool, string) {
		var plain bytes.Buffer
		if err := (protect.Material{Keys: []*protect.Key{k}}).Keyring().OpenFile(&plain, bytes.NewReader(b)); err != nil {
			return false, err.Error()
		}
		return compareFile(plain.Bytes(), m)
	})
}

// BeSignedBy matches a body with a user's signature.
func (b *Bed) BeSignedBy(user string) Matcher {
	return match("the signature of "+user, func(body []byte) (bool, string) {
		if _, signed := protect.Unsign(body); !signed {
			b.SkipLegal("the client does not sign its media in a form that is known, and need not")
		}
		if b.security.KMS == nil {
			b.Skip("it needs the KMS material, under security")
		}
		return b.security.KMS.Verify(user, body), "one that does not verify"
	})
}

// Equal matches the same octets.
func Equal(what string, want []byte) Matcher {
	return match(what, func(got []byte) (bool, string) {
		return bytes.Equal(got, want), fmt.Sprintf("%d other octets", len(got))
	})
}

// HoldData matches a *Received whose data, once it is opened, is that of m.
func HoldData(m sut.SDS) Matcher {
	return match("the data in clear", func(r *Received) (bool, string) {
		switch {
		case r.File != nil:
			return compareFile(r.File, m)
		case r.Data == nil:
			return false, "a plaintext that is not a DATA PAYLOAD"
		}
		return comparePayloads(r.Data.Payloads, m.Payloads)
	})
}

// HaveNoPayloadInClear matches a body in which the data of no payload of m can be read.
func HaveNoPayloadInClear(m sut.SDS) Matcher {
	return match("every payload protected", func(body []byte) (bool, string) {
		i := slices.IndexFunc(m.Payloads, func(p mcdata.Payload) bool { return bytes.Contains(body, p.Data) })
		return i < 0, fmt.Sprintf("payload %d is in clear", i+1)
	})
}

// Identify matches a *Received whose signalling, once it is opened, is that of m.
func Identify(m sut.SDS) Matcher {
	return match("the signalling of the message", func(r *Received) (bool, string) {
		return r.Signalling != nil && r.Signalling.Message == m.ID && r.Signalling.Conversation == m.Conversation, "another plaintext"
	})
}

// HaveAnUnknownForm matches a body that says it is protected or signed, in a layout or with an algorithm that is not known.
func HaveAnUnknownForm() Matcher {
	return match("a form of protection that is unknown here", func(b []byte) (bool, string) {
		_, secured := mcdata.Classify(b)
		e, perPayload := envelopeOf(b), len(b) > 2 && b[0] == byte(mcdata.DataPayload) && b[2] == 0x7a
		return e == nil && (secured || perPayload) || e != nil && e.Algorithm != 1, fmt.Sprintf("a body that starts %x", b[:min(len(b), 12)])
	})
}
