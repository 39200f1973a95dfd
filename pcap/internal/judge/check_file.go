package judge

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// That TS 24.282 asks for RFC 5547, and for an FD SIGNALLING PAYLOAD in the
// INVITE, is known from one implementation only. What rests on that only warns.

// expectFile takes the INVITE of a file distribution.
func (j *Judge) expectFile(l *leg, parts []multipart.Part) {
	j.files++
	l.index.remove = append(l.index.remove, func() { j.files-- })
	p, at := l.offerer(), l.offerer().described
	b, found := multipart.Find(parts, mcdata.TypeSignalling)
	s, deviations, err := mcdata.ParseFileSignalling(b)
	l.call.subject = cmp.Or(l.call.subject, s.Message)
	switch _, secured := mcdata.Classify(b); {
	case !found:
		p.warn(ruleFileSignalling, at, "an FD SIGNALLING PAYLOAD", "no body of the type %s", mcdata.TypeSignalling)
	case secured:
		p.doubt(ruleFileSignalling, at, "a message to judge", protected)
	default:
		checkLayout(p, ruleFileSignalling, "FD SIGNALLING PAYLOAD", deviations, err, at)
	}
}

func checkFileDescription(p *party) {
	file, at := p.media.File, p.described
	own, err := sdp.ParseSelector(file.Selector)
	if p == p.leg.offerer() {
		if file.Selector != "" && !p.holds(ruleSelector, err == nil) {
			p.warn(ruleSelector, at, "a file-selector that follows the grammar", "%v, in a=file-selector:%s", err, file.Selector)
		}
		described := own.Type != "" || own.Size != sdp.UnknownSize || own.Hash != 0 || err != nil
		if !p.holds(ruleFileOffer, described && file.TransferID != "" && p.media.Direction == sdp.SendOnly) {
			p.warn(ruleFileOffer, at, "a=sendonly, a file-transfer-id, and a file-selector with the type, size or hash", "a=%s, %s, %s",
				cmp.Or(p.media.Direction, sdp.SendRecv), attribute("file-transfer-id", file.TransferID), attribute("file-selector", file.Selector))
		}
		return
	}
	offer := p.peer.media.File
	offered, offerErr := sdp.ParseSelector(offer.Selector)
	if offerErr != nil || offer.Selector == "" { // there is nothing sound to repeat
		return
	}
	repeated := (offered.Name == "" || own.Name == offered.Name) && (offered.Type == "" || own.Type == offered.Type) &&
		(offered.Size == sdp.UnknownSize || own.Size == offered.Size) && (offer.TransferID == "" || file.TransferID == offer.TransferID)
	if !p.holds(ruleFileAnswer, repeated && file.Date == "") {
		p.warn(ruleFileAnswer, at, fmt.Sprintf("a=file-selector:%s, %s, no a=file-date", offer.Selector, attribute("file-transfer-id", offer.TransferID)),
			"%s, %s, %s", attribute("file-selector", file.Selector), attribute("file-transfer-id", file.TransferID), attribute("file-date", file.Date))
	}
}

// addFileChunk is step 1 of sending in clause 7.1.2.1.
func (j *Judge) addFileChunk(m *message, f *msrp.Frame, at stamp) {
	p, kind := m.from, multipart.MediaType(f.ContentType)
	p.leg.call.lastChunk = at.Time
	isFile := p == p.leg.offerer() && kind != mcdata.TypeSignalling
	if isFile && kind != "" && !p.holds(ruleFileType, kind == mcdata.TypeFile) {
		p.fail(ruleFileType, at, "Content-Type: "+mcdata.TypeFile, "Content-Type: %s", f.ContentType)
	}
	if !m.complete {
		return
	}
	d := j.digestOf(p, m.id)
	delete(p.digests, m.id)
	if d != nil && d.spoilt == "" && d.next == m.size {
		sum := d.own.Sum64() | 1
		m.content = content{known: true, hasData: isFile, data: sum, identity: sum}
		if m.index(); isFile && d.isSealed() {
			m.content.mediaKey = j.checkEnvelope(p, ruleMediaForm, d.opener.First, func() bool { return d.opener.Close() == nil }, at)
		}
	}
	if isFile {
		p.pass(ruleFileSent)
		checkFileBody(m, d, at)
	}
}

// checkFileBody holds a whole file to the size and hash in its offer. Where they differ, either may be at fault.
func checkFileBody(m *message, d *digest, at stamp) {
	p := m.from
	offered, _ := sdp.ParseSelector(p.media.File.Selector)
	const expected = "the file that the offer describes"
	sized := offered.Size == sdp.UnknownSize || offered.Size == m.size
	switch {
	case p.media.File.Range != "" || p.leg.renegotiated || offered.Size == sdp.UnknownSize && offered.Hash == 0:
	case !m.content.known:
		p.doubt(ruleFileBody, at, expected, "its content cannot be followed: "+cmp.Or(d.reason(), "the capture lacks some"))
	case sized && (d.declared == nil || bytes.Equal(d.declared.Sum(nil), offered.Sum)):
		p.pass(ruleFileBody)
	case d.isSealed() && d.opener.Close() == nil && (offered.Size == sdp.UnknownSize || offered.Size == d.plain.size) &&
		(d.declared == nil || bytes.Equal(d.plain.hash.Sum(nil), offered.Sum)): // the offer describes it as it was before
		p.pass(ruleFileBody)
	case d.isSealed() && d.opener.Close() != nil && m.size > offered.Size, !d.isSealed() && isProtected(d.first) && m.size > offered.Size:
		p.doubt(ruleFileBody, at, expected, protected)
	case !sized:
		p.warn(ruleFileBody, at, fmt.Sprintf("a file of %d octets, as offered", offered.Size), "%d", m.size)
	default:
		p.warn(ruleFileBody, at, fmt.Sprintf("a file whose %s hash is %X, as offered", offered.Hash, offered.Sum), "%X", d.declared.Sum(nil))
	}
}

func (d *digest) isSealed() bool { return d.opener != nil && d.opener.Protected() }

func (d *digest) reason() string {
	if d == nil {
		return "too many files are unfinished"
	}
	return d.spoilt
}

// isProtected reports whether an octet may start a protected DATA PAYLOAD (TS 33.180).
func isProtected(first byte) bool {
	kind, secured := mcdata.Classify([]byte{first})
	return secured && kind == mcdata.DataPayload
}

// isStoring reports whether a terminating participating function has taken a file that its client did not.
func (j *Judge) isStoring(p *party) bool {
	children := p.leg.children
	return p.leg.isFile() && j.is(p, tpfInner) && len(children) > 0 && children[0].refused() && children[0].over.Before(p.described)
}

// checkStored is step 2a of clause 7.2.5.3, which only the later delivery can show.
func (j *Judge) checkStored(m, later *message) {
	switch p := m.from.peer; {
	case !m.complete || !m.accepted():
	case later != nil && later.complete:
		j.checkCopy(ruleStore, m, later)
	default:
		p.doubt(ruleStore, m.last, "this file delivered later", "that is not in the capture, and has no deadline")
	}
}
