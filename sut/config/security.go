package config

import (
	"encoding/binary"
	"sync"

	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/sut"
)

type security struct {
	Keys []plainKey `key:"keys" doc:"Keys that are known as they are."`
	Sign bool       `key:"sign" doc:"Whether clients sign their short data."`
	Form string     `key:"data-form" one-of:"whole per-payload per-payload-bare" doc:"How mcdspec protects a DATA PAYLOAD. The default is whole."`
	IEI  *int       `key:"payload-iei" doc:"The IEI that mcdspec puts before a ciphertext, in decimal. The default is 120, which is 0x78."`
	KMS  *kms       `key:"kms" doc:"The key management server, for the keys that MIKEY messages carry."`
}

type plainKey struct {
	Purpose string `key:"purpose!" one-of:"gmk pck csk spk" doc:"What the key is."`
	ID      string `key:"id!" doc:"Its ID: 4 octets in hexadecimal. The first digit is 0 for a GMK, 1 for a PCK, 2 for a CSK and 3 for an SPK."`
	Key     secret `key:"key!" doc:"The key: 16 octets in hexadecimal."`
	For     string `key:"for" doc:"The group of a GMK, or the user of a CSK. Without it, such a key only opens captures."`
}

type kms struct {
	URI       string     `key:"uri!" doc:"The KmsUri of its certificate."`
	Period    int        `key:"key-period!" doc:"The UserKeyPeriod, in seconds."`
	Offset    int        `key:"key-offset" doc:"The UserKeyOffset, in seconds. The default is 0."`
	PublicKey string     `key:"public-key!" doc:"The PubEncKey: 257 octets in hexadecimal."`
	AuthKey   string     `key:"public-auth-key!" doc:"The PubAuthKey: 65 octets in hexadecimal."`
	Receivers []receiver `key:"receivers" doc:"Those whose MIKEY messages are to be opened."`
}

type receiver struct {
	Identity   string `key:"identity!" doc:"The URI for which the key was issued."`
	Key        secret `key:"receiver-key!" doc:"The UserDecryptKey: 257 octets in hexadecimal. For several key periods, list the identity once for each."`
	SigningKey secret `key:"signing-key" doc:"The UserSigningKeySSK: 32 octets in hexadecimal. It lets mcdspec send as that identity."`
	Token      string `key:"validation-token" doc:"The UserPubTokenPVT that goes with it: 65 octets in hexadecimal."`
}

var purposeTags = map[string]uint32{"gmk": 0, "pck": 1, "csk": 2, "spk": 3}

// octets reads a value in hexadecimal. No mistake quotes it, as a secret may have been put in the wrong place.
func (l *loader) octets(key, text string, least, most int) (octets []byte, ok bool) {
	switch octets, ok = fromHex(text); {
	case ok && len(octets) >= least && len(octets) <= most:
		return octets, true
	case least == most:
		l.Mistake(key, "must be %d hexadecimal digits", 2*least)
	default:
		l.Mistake(key, "must be %d to %d octets in hexadecimal", least, most)
	}
	return make([]byte, least), false
}

func (l *loader) secretOctets(key string, s secret, size int) ([]byte, bool) {
	before := l.Mistakes()
	if text := l.reveal(key, s); l.Mistakes() == before {
		return l.octets(key, text, size, size)
	}
	return nil, false
}

func (l *loader) keyID(key, text string) (uint32, bool) {
	id, ok := l.octets(key, text, 4, 4)
	return binary.BigEndian.Uint32(id), ok
}

func (l *loader) security() {
	f, m := l.file.Security, &l.system.Security
	*m = sut.Security{GMK: map[string]*protect.Key{}, CSK: map[string]*protect.Key{}, Sign: f.Sign, Forms: protect.Forms{Data: protect.Form(f.Form)}}
	if f.IEI != nil {
		if m.Forms.IEI = new(uint8(*f.IEI)); *f.IEI > 255 {
			l.Mistake("security.payload-iei", "%d is not from 0 to 255", *f.IEI)
		}
	}
	if f.Sign && f.KMS == nil {
		l.Mistake("security.sign", "it needs a kms")
	}
	seen := map[uint32]bool{}
	for i, given := range f.Keys {
		name := item("security.keys", i)
		id, ok := l.keyID(name+".id", given.ID)
		switch tag := purposeTags[given.Purpose]; {
		case !ok:
		case id>>28 != tag:
			l.Mistake(name+".id", "for the purpose %s, an ID starts with %d", given.Purpose, tag)
		case seen[id]:
			l.Mistake(name+".id", "given twice")
		}
		secret, _ := l.secretOctets(name+".key", given.Key, protect.KeySize)
		k := &protect.Key{Secret: secret, ID: id}
		l.system.Keys, seen[id] = append(l.system.Keys, k), true
		_, isUser := l.system.Provision.Users[given.For]
		switch _, isGroup := l.system.Provision.Groups[given.For]; {
		case given.Purpose == "gmk" && isGroup:
			m.GMK[given.For] = k
		case given.Purpose == "csk" && isUser:
			m.CSK[given.For] = k
		case given.For != "":
			l.Mistake(name+".for", "it must be one of the groups for a GMK, or of the users for a CSK")
		case given.Purpose == "pck":
			m.PCK = k
		case given.Purpose == "spk":
			m.SPK = k
		}
	}
	if f.KMS != nil {
		m.KMS, m.Uploaded = l.kms(f.KMS), &sync.Map{}
	}
}

func (l *loader) kms(f *kms) *protect.KMS {
	const name = "security.kms."
	k, ok := &protect.KMS{URI: f.URI, Period: uint64(f.Period), Offset: uint64(f.Offset)}, false
	if f.Period == 0 {
		l.Mistake(name+"key-period", "must be above 0")
	}
	if k.PublicKey, ok = l.octets(name+"public-key", f.PublicKey, protect.PointSize, protect.PointSize); ok {
		l.check(name+"public-key", protect.CheckPoint(k.PublicKey))
	}
	if k.AuthKey, ok = l.octets(name+"public-auth-key", f.AuthKey, protect.AuthKeySize, protect.AuthKeySize); ok {
		l.check(name+"public-auth-key", protect.CheckAuthKey(k.AuthKey))
	}
	for i, r := range f.Receivers {
		at, holder := item(name+"receivers", i), protect.Receiver{Identity: r.Identity}
		if holder.Key, ok = l.secretOctets(at+".receiver-key", r.Key, protect.PointSize); ok {
			l.check(at+".receiver-key", protect.CheckPoint(holder.Key))
		}
		if r.Token != "" || r.SigningKey != (secret{}) {
			holder.SigningKey, _ = l.secretOctets(at+".signing-key", r.SigningKey, 32)
			if holder.Token, ok = l.octets(at+".validation-token", r.Token, protect.AuthKeySize, protect.AuthKeySize); ok {
				l.check(at+".validation-token", protect.CheckAuthKey(holder.Token))
			}
		}
		k.Receivers = append(k.Receivers, holder)
	}
	return k
}
