package protect

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"slices"
	"time"
)

const (
	// MaxPlain is the most that one Protected Payload message holds.
	MaxPlain = 0xffff - tagSize
	// Overhead is what it adds.
	Overhead = valueAt + tagSize
	// MaxFile is the most that a series of them holds: a part's number has one octet.
	MaxFile = 256 * MaxPlain

	payloadIEI = 0x78
	fileType   = 0x02
	signed     = 0x80
)

// Form is a way to protect a DATA PAYLOAD.
type Form string

// The forms. The zero value is Whole.
const (
	Whole Form = "whole"
	// PerPayload has each payload in element 0x7A, and PerPayloadBare leaves that element's length out.
	PerPayload     Form = "per-payload"
	PerPayloadBare Form = "per-payload-bare"
)

// Forms is what is sent where the sources disagree.
type Forms struct {
	Data Form
	// IEI is that of the ciphertext. Nil is 0x78.
	IEI *uint8
}

func (f Forms) seal(k *Key, kind byte, series uint32, number byte, plain []byte) ([]byte, error) {
	if len(plain) > MaxPlain {
		return nil, fmt.Errorf("%d octets are more than the %d that can be protected as one", len(plain), MaxPlain)
	}
	iv := make([]byte, keyIDAt-ivAt)
	_, _ = rand.Read(iv)
	header := slices.Concat([]byte{kind}, binary.BigEndian.AppendUint64(nil, uint64(time.Now().Unix()))[3:], octets(series), []byte{number, 1}, iv, octets(k.ID))
	start := binary.BigEndian.AppendUint16(append(bytes.Clone(header), *cmp.Or(f.IEI, new(uint8(payloadIEI)))), uint16(len(plain)+tagSize))
	return payloadCipher(k.Secret, octets(k.ID)).Seal(start, iv, plain, header), nil
}

// Seal protects a TS 24.282 message under a key. Without a key it returns the message.
func (f Forms) Seal(k *Key, message []byte) ([]byte, error) {
	switch {
	case k == nil || len(message) < 2:
		return message, nil
	case message[0] != dataPayload || cmp.Or(f.Data, Whole) == Whole:
		return f.seal(k, message[0]|protected, 0, 0, message)
	}
	c, out := &cursor{b: message, at: 2}, slices.Clone(message[:2])
	for c.at < len(message) && c.err == nil {
		start, kind := c.at, byte(protectedElement)
		c.octet()
		c.sized(2)
		if f.Data == PerPayload {
			kind, out = dataPayload|protected, binary.BigEndian.AppendUint16(append(out, protectedElement), uint16(c.at-start+Overhead))
		}
		sealed, err := f.seal(k, kind, 0, 0, message[start:c.at])
		if err != nil || len(sealed) > 0xffff {
			return nil, fmt.Errorf("a payload of %d octets is too long to be protected", c.at-start)
		}
		out = append(out, sealed...)
	}
	return out, c.err
}

// Envelope is what shows of a protected message without its key.
type Envelope struct {
	KeyID     uint32
	Algorithm byte
	IV        [keyIDAt - ivAt]byte
	// Tag is the end of the ciphertext, which differs for any two plaintexts.
	Tag [tagSize]byte
}

// Peek returns the envelope of the first Protected Payload message in a body, in any
// form. It is nil if there is none, or if its length does not fit.
func Peek(b []byte) *Envelope {
	switch {
	case len(b) <= 2 || b[0]&secured != protected && (b[0] != dataPayload || b[2] != protectedElement):
		return nil
	case b[0] != dataPayload:
	case len(b) >= 5+valueAt && int(binary.BigEndian.Uint16(b[3:])) == valueAt+int(binary.BigEndian.Uint16(b[5+headerSize+1:])):
		b = b[5:]
	default:
		b = b[2:]
	}
	if len(b) < Overhead {
		return nil
	}
	end := valueAt + int(binary.BigEndian.Uint16(b[headerSize+1:]))
	if end < Overhead || end > len(b) {
		return nil
	}
	return &Envelope{binary.BigEndian.Uint32(b[keyIDAt:]), b[algorithmAt], [16]byte(b[ivAt:]), [tagSize]byte(b[end-tagSize:])}
}

// The Authenticated Payload of clause 8.5.5. Its codes are those of one implementation.
//
//	type | 71 length message | 01 | 72 length (73 length UID, 74 length KMS URI) | 75 length signature

func element(iei byte, value []byte) []byte {
	return append(binary.BigEndian.AppendUint16([]byte{iei}, uint16(len(value))), value...)
}

// Sign returns a message, protected or not, with the signature of an identity.
func (k *KMS) Sign(identity string, message []byte) ([]byte, error) {
	uid := k.uid(identity, k.now())
	signer := k.signer(identity, uid)
	if signer == nil || len(message) > 0xffff || len(k.URI) > 0xff {
		return nil, fmt.Errorf("%s has no signing key for this key period, or the message is too long to be signed", identity)
	}
	name := base64.StdEncoding.AppendEncode(nil, uid)
	data := slices.Concat([]byte{0x73, byte(len(name))}, name, []byte{0x74, byte(len(k.URI))}, []byte(k.URI))
	out := slices.Concat([]byte{message[0] | signed}, element(0x71, message), []byte{1}, element(0x72, data), []byte{0x75, 0, signatureSize})
	return append(out, sign(out, uid, signer, k.AuthKey)...), nil
}

// Unsign returns the message in an Authenticated Payload without verifying that. Any other comes back as it is.
func Unsign(b []byte) (message []byte, isSigned bool) {
	if len(b) < 2 || b[0]&signed == 0 || b[1] != 0x71 {
		return b, false
	}
	c := &cursor{b: b, at: 2}
	if message = c.sized(2); c.err != nil {
		return b, false
	}
	return message, true
}

// Verify reports whether an Authenticated Payload is signed by an identity, in this key period or the one before.
func (k *KMS) Verify(identity string, b []byte) bool { return k.VerifyAt(time.Now(), identity, b) }

// VerifyAt is Verify for a message of another time.
func (k *KMS) VerifyAt(t time.Time, identity string, b []byte) bool {
	at, then := len(b)-signatureSize, k.periodAt(uint64(t.Unix())+secondsBefore1970)
	return at > 0 && slices.ContainsFunc([]uint64{then, then - 1}, func(period uint64) bool {
		return verify(b[:at], b[at:], k.uid(identity, period), k.AuthKey)
	})
}
