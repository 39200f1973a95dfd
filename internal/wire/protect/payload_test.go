package protect

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestProtectedPayloadsOfTwoVendors(t *testing.T) {
	type vector struct {
		DPPK, DPCK, Plaintext, Message hexed
		ID                             hexed `json:"dppk_id"`
	}
	var file struct{ DPCK, Messages []vector }
	vendorVectors(t, "ts33180-protected-payload.json", &file)
	for _, v := range append(file.DPCK, file.Messages...) {
		if got := dpck(v.DPPK, v.ID); !bytes.Equal(got, v.DPCK) {
			t.Errorf("%x: DPCK %x", v.ID, got)
		}
	}
	for _, v := range file.Messages {
		ring := Material{Keys: []*Key{{Secret: v.DPPK, ID: binary.BigEndian.Uint32(v.ID)}}}.Keyring()
		if got, err := ring.Open(v.Message); err != nil || !bytes.Equal(got, v.Plaintext) {
			t.Errorf("%x: %x, %v", v.ID, got, err)
		}
	}
}

// seal writes a Protected Payload message under gmk, field by field.
func seal(kind byte, plain []byte) []byte {
	header := slices.Concat([]byte{kind, 0, 0x6b, 0x40, 0, 1, 0, 0, 0, 0, 0, 1}, []byte("sixteen octets.."), octets(gmk.ID))
	block, _ := aes.NewCipher(dpck(gmk.Secret, octets(gmk.ID)))
	gcm, _ := cipher.NewGCMWithNonceSize(block, 16)
	return slices.Concat(header, []byte{0x78}, octets(uint32(len(plain) + 16))[2:], gcm.Seal(nil, header[12:28], plain, header))
}

func TestEachFormOfADataPayloadOpensUnlessABitIsChanged(t *testing.T) {
	ring := Material{Keys: []*Key{gmk}}.Keyring()
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOfN(rapid.Byte(), 0, 200).Draw(t, "data")
		element := slices.Concat([]byte{0x78, 0, byte(len(data) + 1), 2}, data)
		want, sealed := slices.Concat([]byte{3, 2}, element, element), seal(0x43, element)
		withLength := slices.Concat([]byte{0x7a}, octets(uint32(len(sealed)))[2:], sealed)
		for _, form := range [][]byte{seal(0x43, want), slices.Concat([]byte{3, 2}, withLength, withLength), slices.Concat([]byte{3, 2}, seal(0x7a, element), seal(0x7a, element))} {
			if got, err := ring.Open(form); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%x: %x, %v", form, got, err)
			}
			if e := Peek(form); e == nil || e.KeyID != gmk.ID {
				t.Fatalf("%x shows %+v", form, e)
			}
			form[len(form)-1-rapid.IntRange(0, len(element)+15).Draw(t, "octet")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
			if _, err := ring.Open(form); err == nil {
				t.Fatalf("%x is taken", form)
			}
		}
	})
}

func TestTheVectorsOfRFC6507To6509(t *testing.T) {
	var e struct{ KPAK, ID, M, Signature hexed }
	var s struct {
		Z, B, RSK, SSV hexed
		Secret         hexed `json:"z"`
		Data           hexed `json:"encapsulated_data"`
	}
	var set struct{ Q, G hexed }
	vectors(t, "rfc6507-eccsi.json", &e)
	vectors(t, "rfc6508-sakke.json", &s)
	vectors(t, "rfc6509-sakke-params1.json", &set)
	if !verify(e.M, e.Signature, e.ID, e.KPAK) || verify(e.M[1:], e.Signature, e.ID, e.KPAK) || verify(e.M, e.Signature, e.ID[1:], e.KPAK) {
		t.Error("the signature is refused, or taken for another message or signer")
	}
	if got, err := decapsulateOnce(s.Data, s.B, s.RSK, s.Z); err != nil || !bytes.Equal(got, s.SSV) {
		t.Errorf("%x, %v", got, err)
	}
	if s.Data[len(s.Data)-1] ^= 1; func() bool { _, err := decapsulateOnce(s.Data, s.B, s.RSK, s.Z); return err == nil }() {
		t.Error("a changed hint is taken")
	}
	if !bytes.Equal(order.Bytes(), set.Q) || !bytes.Equal(pairing(generator, generator).Bytes(), set.G) {
		t.Error("the parameters are not those of set 1")
	}
}

func TestPointsOfASmallOrderAreRefused(t *testing.T) {
	origin := append([]byte{4}, make([]byte, 2*coordinateSize)...)
	sound := slices.Concat([]byte{4}, generator.x.FillBytes(make([]byte, coordinateSize)), generator.y.FillBytes(make([]byte, coordinateSize)))
	if _, err := decapsulate(append(origin, make([]byte, KeySize)...), []byte{1}, sound, sound); err == nil || generator.times(order).x != nil || !bytes.Equal(generator.times(big.NewInt(1)).bytes(), generator.bytes()) {
		t.Error(err)
	}
	if verify(nil, make([]byte, signatureSize), nil, make([]byte, AuthKeySize)) {
		t.Error("a signature of zeros is taken")
	}
}

func TestTheUIDOfTS33180(t *testing.T) { testUIDs(t, vectors) }

func TestTheUIDsOfAVendor(t *testing.T) { testUIDs(t, vendorVectors) }

func testUIDs(t *testing.T, read func(t *testing.T, name string, into any)) {
	var file struct {
		Vectors []struct {
			URI    string
			KMS    string `json:"kms_uri"`
			Period uint64 `json:"key_period"`
			Offset uint64 `json:"key_offset"`
			Number uint64 `json:"period_number"`
			UID    hexed
		}
	}
	read(t, "ts33180-uid.json", &file)
	if len(file.Vectors) == 0 {
		t.Fatal("no vectors")
	}
	for i, v := range file.Vectors {
		if got := (&KMS{URI: v.KMS, Period: v.Period, Offset: v.Offset}).uid(v.URI, v.Number); !bytes.Equal(got, v.UID) {
			t.Errorf("vector %d: %x", i, got)
		}
	}
}

func TestIMessagesOfThreeVendors(t *testing.T) {
	type vector struct {
		Name, Responder    string
		KMS                string `json:"kms_uri"`
		Key, Rand, Message hexed
		ID                 hexed `json:"key_id"`
		CSB                hexed `json:"csb_id"`
	}
	var file struct {
		KMS []struct {
			URI     string `json:"kms_uri"`
			Period  uint64 `json:"key_period"`
			KPAK, Z hexed
			Users   []struct {
				URI string
				RSK hexed
			}
		}
		Messages  []vector
		ParseOnly []vector `json:"parse_only"`
	}
	vendorVectors(t, "ts33180-mikey-sakke.json", &file)
	servers := map[string]*KMS{}
	for _, k := range file.KMS {
		servers[k.URI] = &KMS{URI: k.URI, Period: k.Period, PublicKey: k.Z, AuthKey: k.KPAK}
		for _, u := range k.Users {
			servers[k.URI].Receivers = append(servers[k.URI].Receivers, Receiver{Identity: u.URI, Key: u.RSK})
		}
	}
	for _, v := range file.Messages {
		kms := servers[v.KMS]
		ring := Material{KMS: kms}.Keyring()
		if err := ring.Learn(v.Message); err != nil || !bytes.Equal(ring.byID[binary.BigEndian.Uint32(v.ID)], v.Key) {
			t.Errorf("%s: %v", v.Name, err)
		}
		changed, stranger := bytes.Clone(v.Message), *kms
		changed[5] ^= 1
		if stranger.Receivers = nil; ring.Learn(changed) == nil || !errors.Is(Material{KMS: &stranger}.Keyring().Learn(v.Message), ErrOtherReceiver) {
			t.Errorf("%s is taken with another CSB ID, or by a stranger", v.Name)
		}
		if got := fmt.Sprintf("%v", Material{KMS: kms}); got != "{[] KMS "+v.KMS+"}" {
			t.Errorf("printed as %.80s", got)
		}
	}
	for _, v := range file.ParseOnly {
		if m, err := parseIMessage(v.Message); err != nil || m.csbID != binary.BigEndian.Uint32(v.CSB) || len(m.signature) != signatureSize {
			t.Errorf("%s: %v", v.Name, err)
		}
	}
	if len(file.Messages) == 0 || len(file.ParseOnly) == 0 {
		t.Error("no vectors")
	}
}

func FuzzPayloadAndMIKEY(f *testing.F) {
	f.Add(seal(0x43, []byte("Hi")))
	f.Add(append([]byte{3, 1}, seal(0x7a, []byte("Hi"))...))
	f.Add([]byte("\x01\x1a\x05\x01CSB.\x01\x02\x00\x00\x01\x00\x00\x00\x01k\x0b\x00\xec\x00\x00\x00\x00\x00\x00\x00\x0e\x01r\x1a\x02\x01\x00\x01a\x04\x01\x02\x00\x01s\x20\x01x"))
	kms := &KMS{Period: 1, Receivers: []Receiver{{Identity: "a"}}}
	f.Fuzz(func(t *testing.T, b []byte) {
		if plain, err := (Material{Keys: []*Key{gmk}}).Keyring().Open(b); err == nil && !bytes.Contains(plain, []byte("Hi")) {
			t.Errorf("%x opens to %x", b, plain)
		}
		inner, _ := Unsign(b)
		_, _ = Peek(inner), (Material{Keys: []*Key{gmk}}).Keyring().OpenFile(io.Discard, bytes.NewReader(b))
		if _, err := kms.Open(b, ""); err == nil || kms.Verify("a", b) {
			t.Errorf("%x gives a key", b)
		}
	})
}

func TestSendingGivesTheVectorsOfTheRFCs(t *testing.T) {
	var e struct {
		KPAK, ID, M, SSK, PVT, Signature hexed
		Ephemeral                        hexed `json:"j"`
		J                                hexed
	}
	var s struct {
		Z, B, SSV hexed
		Secret    hexed `json:"z"`
		Data      hexed `json:"encapsulated_data"`
	}
	vectors(t, "rfc6507-eccsi.json", &e)
	vectors(t, "rfc6508-sakke.json", &s)
	if got := signWith(new(big.Int).SetBytes(e.Ephemeral), e.M, e.ID, &Receiver{SigningKey: e.SSK, Token: e.PVT}, e.KPAK); !bytes.Equal(got, e.Signature) {
		t.Errorf("signature %x", got)
	}
	if public, _ := parsePoint(s.Z); !bytes.Equal(encapsulate(s.SSV, s.B, public), s.Data) {
		t.Error("other encapsulated data")
	}
}

func TestAKeyAndASignatureAreOnlyGoodBetweenTheirParties(t *testing.T) {
	kms, key := NewKMS("kms", "alice", "bob"), NewKey(PCK)
	message, _ := kms.For("alice").Send(key, "alice", "bob")
	got, err := kms.For("bob").Open(message, "alice")
	if err != nil || got.ID != key.ID || !bytes.Equal(got.Secret, key.Secret) {
		t.Fatal(got, err)
	}
	_, notAlice := kms.Open(message, "bob")
	_, notBob := kms.For("alice").Open(message, "")
	_, noKey := kms.For("alice").Sign("bob", []byte{3})
	signed, _ := kms.Sign("alice", []byte{3, 0})
	if inner, _ := Unsign(signed); notAlice == nil || notBob == nil || noKey == nil || !kms.Verify("alice", signed) || kms.Verify("bob", signed) || !bytes.Equal(inner, []byte{3, 0}) {
		t.Error(notAlice, notBob, noKey, inner)
	}
}

func TestAFileOpensOnlyWithItsPartsInOrder(t *testing.T) {
	const part = MaxPlain + Overhead
	ring := Material{Keys: []*Key{gmk}}.Keyring()
	for _, size := range []int{0, 1, MaxPlain, 2*MaxPlain + 1} {
		var sealed, opened bytes.Buffer
		file := bytes.Repeat([]byte{7}, size)
		if err := errors.Join(Forms{}.SealFile(gmk, &sealed, bytes.NewReader(file)), ring.OpenFile(&opened, bytes.NewReader(sealed.Bytes()))); err != nil || !bytes.Equal(opened.Bytes(), file) {
			t.Errorf("%d octets: %v", size, err)
		}
		if b := sealed.Bytes(); size > 2*MaxPlain {
			for _, spoilt := range [][]byte{b[part:], slices.Concat(b[:part], b[2*part:]), b[:len(b)-1], nil} {
				if ring.OpenFile(&opened, bytes.NewReader(spoilt)) == nil {
					t.Errorf("%d of its %d octets are taken", len(spoilt), len(b))
				}
			}
		}
	}
	if (Forms{}).SealFile(gmk, io.Discard, bytes.NewReader(make([]byte, MaxFile+1))) == nil {
		t.Error("a 257th part is written")
	}
}
