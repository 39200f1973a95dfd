package flow

import (
	"bytes"
	"cmp"
	"hash"
	"hash/maphash"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// File is a whole file, of which only digests are kept.
type File struct {
	Message *Message
	At      Stamp
	// Unknown says why its content could not be followed. Nothing below is set then.
	Unknown string
	// Sent is the file as it was sent, and FirstOctet the start of that.
	Sent       FileDigest
	FirstOctet byte
	// Envelope is nil unless the file is protected. Opened is then its content, if the key is known and fits.
	Envelope *protect.Envelope
	Opened   *FileDigest
}

// FileDigest is the size of a file, and its hash by the algorithm that the offer names. Sum is nil if that names none.
type FileDigest struct {
	Size int64
	Sum  []byte
}

// expectFile takes the INVITE of a file distribution.
func (f *Follower) expectFile(l *Leg, invite *SIPMessage) {
	f.fileLegs++
	body, _ := multipart.Find(invite.Parts, mcdata.TypeSignalling)
	signalling, _, _ := mcdata.ParseFileSignalling(body)
	l.Call.Subject = cmp.Or(l.Call.Subject, signalling.Message)
	f.expectNotification(l.Call, signalling.Message)
	l.Call.WantsCompletion = l.Call.WantsCompletion || signalling.WantsCompletion
}

// CarriesFile reports whether a chunk on the leg of a file distribution is of the file, and not of a notification.
func (frame *Frame) CarriesFile() bool {
	return frame.From.IsCaller() && multipart.MediaType(frame.ContentType) != mcdata.TypeSignalling
}

func (f *Follower) readFileChunk(frame *Frame) {
	m, p := frame.Message, frame.From
	p.Leg.Call.lastProgress = frame.At.Time
	if !m.Complete {
		return
	}
	d := f.digestOf(p, m.ID)
	delete(p.digests, m.ID)
	file := File{Message: m, At: frame.At}
	switch {
	case d == nil:
		file.Unknown = "too many files are unfinished"
	case d.spoilt != "" || d.sent.size != m.Size:
		file.Unknown = cmp.Or(d.spoilt, "the capture lacks some")
	default:
		sum := d.own.Sum64() | 1
		m.Content = Content{Known: true, HasData: frame.CarriesFile(), Data: sum, Key: sum}
		f.addIdentity(m)
		d.describe(&file)
	}
	if !frame.CarriesFile() {
		return
	}
	if file.Envelope != nil {
		m.Content.MediaKey, p.Protects = new(file.Envelope.KeyID), true
	}
	f.On.File.Emit(&file)
}

// digest follows the content of a file without keeping it, but for chunks that come early.
type digest struct {
	// own compares the copies on different legs.
	own maphash.Hash
	// opener takes a file that may be protected, and gives its content to opened.
	sent, opened hashedOctets
	opener       *protect.FileOpener
	keyring      *protect.Keyring
	firstOctet   byte
	// early has the pieces that wait for those before them, by offset, and held counts their cost.
	early map[int64][]byte
	held  int
	// spoilt says why the content is not known, if so.
	spoilt string
}

// hashedOctets counts what is written to it, and hashes that if the offer names an algorithm.
type hashedOctets struct {
	size int64
	hash hash.Hash
}

func (h *hashedOctets) Write(b []byte) (int, error) {
	h.size += int64(len(b))
	if h.hash != nil {
		h.hash.Write(b)
	}
	return len(b), nil
}

func (h *hashedOctets) digest() FileDigest {
	if h.hash == nil {
		return FileDigest{Size: h.size}
	}
	return FileDigest{h.size, h.hash.Sum(nil)}
}

func (d *digest) describe(file *File) {
	file.Sent, file.FirstOctet = d.sent.digest(), d.firstOctet
	if d.opener == nil || !d.opener.Protected() {
		return
	}
	file.Envelope = d.opener.First
	err := d.opener.Close()
	if err == nil {
		file.Opened = new(d.opened.digest())
	}
}

// digestPiece gives a piece of a frame's body to the digest of its file, if it is of one.
func (r *frameReader) digestPiece(wire *msrp.Frame, piece []byte) {
	if isFirst := wire.Size == int64(len(piece)); isFirst {
		r.digest = nil
		if span, parsed := wire.Range(); parsed && wire.Method == msrp.Send {
			sender := r.end.routeOf(wire.ToPath, wire.FromPath).party
			r.digest, r.offset = r.end.Conn.f.digestOf(sender, wire.MessageID), span.Start-1
		}
	}
	if r.digest != nil {
		r.digest.write(r.offset, piece)
		r.offset += int64(len(piece))
	}
}

// digestOf returns nil if the leg is for no file, or has too many that are unfinished.
func (f *Follower) digestOf(p *Party, messageID string) *digest {
	if d := p.digests[messageID]; d != nil || !p.Leg.IsFile() || len(p.digests) >= msrp.MaxOpenMessages {
		return d
	}
	d := &digest{keyring: f.Keyring}
	d.own.SetSeed(f.Seed)
	if offered, _ := sdp.ParseSelector(p.SDP.Media.File.Selector); offered.Hash != 0 {
		d.sent.hash, d.opened.hash = offered.Hash.New(), offered.Hash.New()
	}
	if p.digests == nil {
		p.digests = map[string]*digest{}
	}
	p.digests[strings.Clone(messageID)] = d
	return d
}

// pieceCost is charged for each early piece, so that tiny ones meet the limit too.
const pieceCost = 64

func (d *digest) write(offset int64, b []byte) {
	next := d.sent.size
	switch {
	case d.spoilt != "" || len(b) == 0:
	case offset < next || d.early[offset] != nil:
		d.spoilt, d.early = "some of its chunks overlap", nil
	case offset == next:
		d.writeInOrder(b)
	case d.held > msrp.MaxMessage:
		d.spoilt, d.early = "its chunks are more than 16 MiB out of order", nil
	default:
		if d.early == nil {
			d.early = map[int64][]byte{}
		}
		d.early[offset] = bytes.Clone(b)
		d.held += len(b) + pieceCost
	}
}

// writeInOrder takes the next piece, and those that have waited for it.
func (d *digest) writeInOrder(b []byte) {
	if d.sent.size == 0 {
		d.firstOctet, d.opener = b[0], d.keyring.FileOpener(&d.opened)
	}
	for {
		_, _ = d.own.Write(b)
		_, _ = d.sent.Write(b)
		_, _ = d.opener.Write(b) // which asks nothing more of a file in clear
		b = d.early[d.sent.size]
		if b == nil {
			return
		}
		d.held -= len(b) + pieceCost
		delete(d.early, d.sent.size)
	}
}
