package protect

import (
	"crypto/elliptic"
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"math/big"
	"slices"
	"sync"
	"time"
)

// The purposes of a key, as the top four bits of its ID have them.
const (
	GMK = iota
	PCK
	CSK
	SPK
)

// Purpose returns that of a key ID.
func Purpose(id uint32) int { return int(id >> 28) }

// NewKey returns a random key of a purpose.
func NewKey(purpose int) *Key {
	b := make([]byte, KeySize+4)
	_, _ = rand.Read(b)
	return &Key{Secret: b[:KeySize], ID: uint32(purpose)<<28 | binary.BigEndian.Uint32(b[KeySize:])>>4}
}

// below returns a random number from 1 to one less than a limit.
func below(limit *big.Int) *big.Int {
	n, _ := rand.Int(rand.Reader, new(big.Int).Sub(limit, big.NewInt(1))) // that reader does not fail
	return n.Add(n, big.NewInt(1))
}

func (p point) bytes() []byte {
	return slices.Concat([]byte{4}, p.x.FillBytes(make([]byte, coordinateSize)), p.y.FillBytes(make([]byte, coordinateSize)))
}

const secondsBefore1970 = 2208988800

func (k *KMS) periodAt(seconds uint64) uint64 { return (seconds - min(k.Offset, seconds)) / k.Period }
func (k *KMS) now() uint64                    { return k.periodAt(uint64(time.Now().Unix()) + secondsBefore1970) }

// NewKMS makes up a server for testing, and issues keys to some identities. Its key period is decades long.
func NewKMS(uri string, identities ...string) *KMS {
	q := elliptic.P256().Params().N
	z, ksak := below(order), below(q)
	k := &KMS{URI: uri, Period: 1<<31 - 1, PublicKey: generator.times(z).bytes(), AuthKey: basePoint(ksak)}
	for _, identity := range identities {
		uid, v := k.uid(identity, k.now()), below(q)
		r := Receiver{Identity: identity, Token: basePoint(v)}
		ssk, b := new(big.Int).SetBytes(signerHash(k.AuthKey, uid, r.Token)), new(big.Int).SetBytes(uid)
		r.SigningKey = ssk.Mod(ssk.Add(ssk.Mul(ssk, v), ksak), q).FillBytes(make([]byte, 32))
		r.Key = generator.times(b.ModInverse(b.Add(b, z), order)).bytes()
		k.Receivers = append(k.Receivers, r)
	}
	return k
}

// For returns the server as one identity knows it, without the keys of any other.
func (k *KMS) For(identity string) *KMS {
	if k == nil {
		return nil
	}
	own := *k
	own.Receivers = slices.DeleteFunc(slices.Clone(k.Receivers), func(r Receiver) bool { return r.Identity != identity })
	return &own
}

// signer returns the keys of an identity that are valid for its UID, if any.
func (k *KMS) signer(identity string, uid []byte) *Receiver {
	for _, r := range k.Receivers {
		if r.Identity == identity && r.SigningKey != nil && verify(uid, sign(uid, uid, &r, k.AuthKey), uid, k.AuthKey) {
			return &r
		}
	}
	return nil
}

// selfPairing is g.
var selfPairing = sync.OnceValue(func() *big.Int { return pairing(generator, generator) })

// encapsulate is the reverse of decapsulate.
func encapsulate(key, identifier []byte, public point) []byte {
	r := new(big.Int).SetBytes(stretch(slices.Concat(key, identifier), 4))
	r.Mod(r, order)
	base := generator.times(new(big.Int).SetBytes(identifier)).plus(public)
	power, g := gaussian{a: one}, gaussian{one, residueOf(selfPairing())}
	for bit := r.BitLen() - 1; bit >= 0; bit-- {
		power = power.squared()
		if r.Bit(bit) == 1 {
			power = power.times(g)
		}
	}
	hint := make([]byte, KeySize)
	subtle.XORBytes(hint, key, mask(power.ratio()))
	return append(base.times(r).bytes(), hint...)
}

// Send returns the I_MESSAGE that brings a key from one identity to another.
func (k *KMS) Send(key *Key, from, to string) ([]byte, error) {
	seconds := uint64(time.Now().Unix()) + secondsBefore1970
	uid := k.uid(from, k.periodAt(seconds))
	signer := k.signer(from, uid)
	public, err := parsePoint(k.PublicKey)
	if signer == nil || err != nil || public.y.Sign() == 0 {
		return nil, fmt.Errorf("%s has no signing key for this key period, or the KMS no public key", from)
	}
	nonce := make([]byte, 16)
	_, _ = rand.Read(nonce)
	identity := func(next, role byte, uri string) []byte {
		return append([]byte{next, role}, element(1, []byte(uri))...)
	}
	m := slices.Concat(
		[]byte{1, 0x1a, payloadTime, 1}, octets(key.ID), []byte{0, 1},
		[]byte{payloadRand, 0}, octets(uint32(seconds)), octets(0),
		[]byte{payloadID, byte(len(nonce))}, nonce,
		identity(payloadID, roleInitiator, from), identity(payloadID, roleResponder, to), identity(payloadID, 6, k.URI), identity(payloadSAKKE, 7, k.URI),
		[]byte{payloadSign, 1}, element(2, encapsulate(key.Secret, k.uid(to, k.periodAt(seconds)), public)),
		[]byte{0x20, signatureSize},
	)
	return append(m, sign(m, uid, signer, k.AuthKey)...), nil
}
