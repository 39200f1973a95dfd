package protect

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// The Protected Payload message of TS 33.180 clause 8.5.4:
//
//	type | date and time (5) | payload ID (4) | sequence | algorithm | IV (16) | DPPK-ID (4) | IEI | length (2) | ciphertext, tag
const (
	algorithmAt = 11
	ivAt        = 12
	keyIDAt     = 28
	headerSize  = 32
	valueAt     = headerSize + 3

	// secured is the bits of a type octet that say protected and signed.
	secured   = 0xc0
	protected = 0x40

	dataPayload      = 0x03
	protectedElement = 0x7a

	// maxLearned bounds the keys that a Keyring takes from MIKEY messages.
	maxLearned = 100_000
)

// Material is the keys that are given for protected bodies.
type Material struct {
	Keys []*Key
	// KMS is nil unless keys are to be taken from MIKEY messages too.
	KMS *KMS
}

// Keyring opens protected bodies. It is not for concurrent use.
type Keyring struct {
	kms *KMS
	// byID has each key under the DPPK-ID by which a message names it.
	byID map[uint32][]byte
	// seen has the outcome for each MIKEY message, by its hash: a SIP message comes on every hop.
	seen map[string]error
}

// Keyring returns one with the material's keys.
func (m Material) Keyring() *Keyring {
	r := &Keyring{kms: m.KMS, byID: map[uint32][]byte{}, seen: map[string]error{}}
	for _, k := range m.Keys {
		r.byID[k.ID] = k.Secret
	}
	return r
}

// Learn takes the key from a MIKEY message. Without a KMS it does nothing.
func (r *Keyring) Learn(message []byte) error {
	if r.kms == nil {
		return nil
	}
	digest := string(hash(message))
	if err, known := r.seen[digest]; known {
		return err
	}
	if len(r.seen) >= maxLearned {
		return fmt.Errorf("more than %d have come", maxLearned)
	}
	k, err := r.kms.Open(message, "")
	if r.seen[digest] = err; err == nil {
		if r.byID[k.ID] = k.Secret; IsGMK(k.ID) { // it came under the receiver's GUK-ID, and the same salt undoes that
			r.byID[k.gukID()] = k.Secret
		}
	}
	return err
}

// KMS returns the server whose keys it has, or nil.
func (r *Keyring) KMS() *KMS { return r.kms }

// dpck is clause F.1.5.
func dpck(secret, id []byte) []byte { return mac(secret, []byte{0x53}, id, []byte{0, 4})[KeySize:] }

func payloadCipher(secret, id []byte) cipher.AEAD {
	block, _ := aes.NewCipher(dpck(secret, id)) // neither call can fail for these sizes
	gcm, _ := cipher.NewGCMWithNonceSize(block, keyIDAt-ivAt)
	return gcm
}

// open decrypts the message at the start of b, whatever its IEI, and returns what follows it.
func (r *Keyring) open(b []byte) (plain, rest []byte, err error) {
	if len(b) < valueAt+tagSize {
		return nil, nil, errors.New("it is too short for a Protected Payload message")
	}
	id, end := b[keyIDAt:headerSize], valueAt+int(binary.BigEndian.Uint16(b[headerSize+1:]))
	secret := r.byID[binary.BigEndian.Uint32(id)]
	switch {
	case end > len(b):
		return nil, nil, errors.New("its length is not that of a Protected Payload message")
	case secret == nil:
		return nil, nil, fmt.Errorf("the key with the ID %x is not given", id)
	case b[algorithmAt] != 1:
		return nil, nil, fmt.Errorf("algorithm %d is not supported", b[algorithmAt])
	}
	if plain, err = payloadCipher(secret, id).Open(nil, b[ivAt:keyIDAt], b[valueAt:end], b[:headerSize]); err != nil {
		return nil, nil, fmt.Errorf("its tag does not verify under the key with the ID %x", id)
	}
	return plain, b[end:], nil
}

// Open returns a TS 24.282 message in clear. It takes a message that is protected as a
// whole, and a DATA PAYLOAD each of whose payloads is, with or without a length before it.
func (r *Keyring) Open(b []byte) ([]byte, error) {
	switch {
	case len(b) > 0 && b[0]&secured == protected:
		plain, rest, err := r.open(b)
		if err == nil && len(rest) > 0 {
			return nil, fmt.Errorf("%d octets follow the Protected Payload message", len(rest))
		}
		return plain, err
	case len(b) < 3 || b[0] != dataPayload || b[2] != protectedElement:
		return nil, errors.New("it is signed, or in a form that is not known")
	}
	opened, rest := slices.Clone(b[:2]), b[2:]
	for len(rest) > 0 && rest[0] == protectedElement {
		plain, after, err := r.open(rest[min(3, len(rest)):])
		if err != nil {
			var other error
			if plain, after, other = r.open(rest); other != nil {
				return nil, err
			}
		}
		opened, rest = append(opened, plain...), after
	}
	if len(rest) > 0 {
		return nil, errors.New("an element in clear follows the protected ones")
	}
	return opened, nil
}

// Check is Open for a body that may go on after its first message, as a file does.
func (r *Keyring) Check(b []byte) (err error) {
	if len(b) > 0 && b[0]&secured == protected {
		_, _, err = r.open(b)
	} else {
		_, err = r.Open(b)
	}
	return err
}

// Reseal returns a message that is protected as a whole under another IV.
func (r *Keyring) Reseal(b, iv []byte) ([]byte, error) {
	plain, _, err := r.open(b)
	if err != nil {
		return nil, err
	}
	start, id := slices.Concat(b[:ivAt], iv, b[keyIDAt:valueAt]), b[keyIDAt:headerSize]
	return payloadCipher(r.byID[binary.BigEndian.Uint32(id)], id).Seal(start, iv, plain, slices.Clone(start[:headerSize])), nil
}

// Only opens a message that must be under one key. Without a key, it returns the message.
func Only(k *Key, b []byte) ([]byte, error) {
	if k == nil {
		return b, nil
	}
	return Material{Keys: []*Key{k}}.Keyring().Open(b)
}
