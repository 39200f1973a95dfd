package judge

import (
	"bytes"
	"hash"
	"hash/maphash"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// digest follows the content of a file without keeping it, but for chunks that come early.
type digest struct {
	// own compares the copies on different legs, and declared is that of the file-selector.
	own      maphash.Hash
	declared hash.Hash
	// opener takes a file that may be protected, and plain what that decrypts to.
	opener *protect.FileOpener
	plain  plainFile
	ring   *protect.Keyring
	first  byte
	// next is the offset of the first octet that has not been taken.
	next  int64
	early map[int64][]byte
	held  int
	// spoilt says why the content is not known, if so.
	spoilt string
}

// plainFile is the size and the declared hash of a protected file's content.
type plainFile struct {
	size int64
	hash hash.Hash
}

func (p *plainFile) Write(b []byte) (int, error) {
	if p.size += int64(len(b)); p.hash != nil {
		p.hash.Write(b)
	}
	return len(b), nil
}

// digestPiece gives a piece of a frame's body to the digest of its file, if it is of one.
func (e *end) digestPiece(f *msrp.Frame, piece []byte) {
	if f.Size == int64(len(piece)) { // the first
		span, parsed := f.Range()
		if e.digest = nil; f.Method == msrp.Send && parsed {
			e.digest, e.offset = e.conn.j.digestOf(e.route(f.ToPath, f.FromPath).party, f.MessageID), span.Start-1
		}
	}
	if e.digest != nil {
		e.digest.write(e.offset, piece)
		e.offset += int64(len(piece))
	}
}

func (j *Judge) digestOf(p *party, messageID string) *digest {
	if d := p.digests[messageID]; d != nil || !p.leg.isFile() || len(p.digests) >= msrp.MaxOpenMessages {
		return d
	}
	d := &digest{ring: j.keyring}
	d.own.SetSeed(j.seed)
	if offered, _ := sdp.ParseSelector(p.media.File.Selector); offered.Hash != 0 {
		d.declared, d.plain.hash = offered.Hash.New(), offered.Hash.New()
	}
	if p.digests == nil {
		p.digests = map[string]*digest{}
	}
	p.digests[strings.Clone(messageID)] = d
	return d
}

func (d *digest) write(offset int64, b []byte) {
	const pieceCost = 64
	switch {
	case d.spoilt != "" || len(b) == 0:
	case offset < d.next || d.early[offset] != nil:
		d.spoilt, d.early = "some of its chunks overlap", nil
	case offset > d.next && d.held > msrp.MaxMessage:
		d.spoilt, d.early = "its chunks are more than 16 MiB out of order", nil
	case offset > d.next:
		if d.early == nil {
			d.early = map[int64][]byte{}
		}
		d.early[offset], d.held = bytes.Clone(b), d.held+len(b)+pieceCost
	default:
		if offset == 0 {
			d.first, d.opener = b[0], d.ring.FileOpener(&d.plain)
		}
		for b != nil {
			if _, _ = d.own.Write(b); d.declared != nil {
				d.declared.Write(b)
			}
			_, _ = d.opener.Write(b) // which asks nothing more of a file in clear
			d.next += int64(len(b))
			if b = d.early[d.next]; b != nil {
				d.held -= len(b) + pieceCost
				delete(d.early, d.next)
			}
		}
	}
}
