package judge

import (
	"fmt"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/reports"
)

// nonce is what a key may protect one plaintext under.
type nonce struct {
	keyID uint32
	iv    [16]byte
}

type sealedWith struct {
	tag [16]byte
	at  stamp
}

// noteEnvelope judges what shows of a protected body without its key, and keeps the key's ID.
func (j *Judge) noteEnvelope(p *party, c *content, part multipart.Part, kind mcdata.MessageType, at stamp) {
	inner, _ := protect.Unsign(part.Body)
	e := protect.Peek(inner)
	if e == nil {
		return
	}
	r, id := ruleControlForm, &c.controlKey
	if kind == mcdata.DataPayload {
		r, id = ruleMediaForm, &c.mediaKey
	}
	*id = j.checkEnvelope(p, r, e, func() bool { return j.keyring.Check(inner) == nil }, at)
}

// checkEnvelope returns the key's ID.
func (j *Judge) checkEnvelope(p *party, r rule, e *protect.Envelope, opens func() bool, at stamp) *uint32 {
	p.protects = true
	// A server passes media on, so the same ciphertext under one IV is no reuse.
	switch first := j.nonces.Get(nonce{e.KeyID, e.IV}); {
	case first == nil:
		j.nonces.Put(nonce{e.KeyID, e.IV}, &sealedWith{e.Tag, at})
		p.holds(r, opens()) // only its tag shows that the form is right
	case first.tag != e.Tag:
		p.note(problem{
			rule: r, verdict: reports.Fail, at: at, basis: first.at, expected: "a new IV for each message under a key",
			actual: fmt.Sprintf("%x under the key %08x, as in %s", e.IV, e.KeyID, j.frame(first.at)),
		})
	}
	return &e.KeyID
}

// checkSignature judges signed media where it starts out. The coding of a signature is
// known from one implementation, so one that does not verify only warns.
func (j *Judge) checkSignature(p *party, signer string, signed []byte, at stamp) {
	const expected = "a signature that verifies under the KMS public authentication key"
	switch p.protects = true; {
	case j.Security.KMS == nil:
		p.doubt(ruleSignature, at, expected, "that key is not known: give security.kms in the file of --sut")
	case signer == "":
		p.doubt(ruleSignature, at, expected, "the capture does not show who sent it")
	case !p.holds(ruleSignature, j.Security.KMS.VerifyAt(time.Unix(0, int64(at.Time)), signer, signed)):
		p.warn(ruleSignature, at, expected, "one that is not of %s", signer)
	}
}

// checkKeys holds the purpose of each key of a message to its hop. The tags of a GMK
// and an SPK are known from implementations alone, so those only warn.
func (j *Judge) checkKeys(m *message) {
	p := m.from
	hold := func(r rule, id *uint32, purpose int, name string) {
		if id == nil || p.holds(r, protect.Purpose(*id) == purpose) {
			return
		}
		report := p.fail
		if purpose == protect.GMK || purpose == protect.SPK {
			report = p.warn
		}
		report(r, m.last, fmt.Sprintf("the ID of %s, which starts with %d", name, purpose), "%08x", *id)
	}
	switch {
	case !j.is(p, clients) || p.leg.info.Type == "":
	case p.leg.info.Type.IsGroup():
		hold(ruleGroupKey, m.content.mediaKey, protect.GMK, "a GMK")
	default:
		hold(rulePrivateKey, m.content.mediaKey, protect.PCK, "a PCK")
	}
	switch {
	case j.is(p, clients|pfOuter):
		hold(ruleClientServerKey, m.content.controlKey, protect.CSK, "a CSK")
	case j.is(p, pfInner), j.is(p, cfs) && j.is(p.peer, pfs):
		hold(ruleServerKey, m.content.controlKey, protect.SPK, "an SPK")
	}
}

// checkUntouched judges a server's copy of protected media.
func checkUntouched(m, c *message) {
	p := m.from.peer
	if m.content.mediaKey == nil || !c.content.hasData || p.leg.call.uncertain || m.content.identity != c.content.identity && m.id != c.id {
		return
	}
	if !p.holds(ruleMediaUntouched, m.content.data == c.content.data) {
		p.note(problem{rule: ruleMediaUntouched, verdict: reports.Fail, at: c.last, basis: m.last, expected: "the protected media as it came", actual: "other octets"})
	}
}
