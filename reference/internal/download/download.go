// Package download writes a file to disk as its chunks arrive. Until it is whole
// and matches its description, it has a hidden name that says it is a part.
package download

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/sut"
)

const (
	// MaxSize bounds a file.
	MaxSize = 64 << 30
	// maxHoles bounds how far out of order its chunks may come.
	maxHoles = 1024
)

// File is one file on its way in.
type File struct {
	folder  string
	offered sdp.Selector

	mu   sync.Mutex
	part *os.File
	// over says that no more is taken, and whole that nothing more is needed.
	over, whole bool
	messageID   string
	have        msrp.Spans
	size        int64
	// The digests have had the first hashed octets, unless that is negative.
	sha256, declared hash.Hash
	hashed           int64
}

// New prepares for the file that an offer describes. Discard must follow.
func New(folder string, offer sdp.Media) (*File, error) {
	offered, _ := sdp.ParseSelector(offer.File.Selector) // whatever can be read of it holds
	switch {
	case offer.File.Range != "":
		return nil, errors.New("a range of a file is not taken")
	case offered.Size > MaxSize:
		return nil, fmt.Errorf("a file of %d octets is over the limit of %d", offered.Size, int64(MaxSize))
	}
	return &File{folder: folder, offered: offered}, nil
}

// Add takes a SEND, and returns its status and whether it has made the file whole.
// An error says why the file is lost.
func (f *File) Add(chunk *msrp.Frame) (code int, completes bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	span, parsed := chunk.Range()
	last, kind := span.Start+chunk.Size-1, multipart.MediaType(chunk.ContentType)
	lone := chunk.Size == 0 && span.Start == 1 && chunk.Flag == msrp.FlagLast
	switch {
	case lone && (kind != mcdata.TypeFile || f.offered.Size > 0 || f.whole), kind == mcdata.TypeSignalling: // no part of the file
		return msrp.StatusOK, false, nil
	case chunk.HasBody && kind != mcdata.TypeFile:
		return msrp.StatusUnsupported, false, nil
	case !parsed || !span.Fits(chunk.Size):
		return msrp.StatusBadRequest, false, nil
	case f.over || f.whole || f.part != nil && chunk.MessageID != f.messageID:
		return msrp.StatusForbidden, false, nil
	case chunk.Flag == msrp.FlagAbort: // the sender may start again
		f.remove()
		return msrp.StatusOK, false, nil
	case f.offered.Size >= 0 && last > f.offered.Size, last > MaxSize, len(f.have) > maxHoles:
		return f.lose(msrp.StatusStop, fmt.Errorf("octet %d is beyond the size that was offered, or too far out of order", last))
	}
	if chunk.Flag == msrp.FlagLast && f.offered.Size < 0 && span.Total > last {
		return f.lose(msrp.StatusBadRequest, fmt.Errorf("it ends at octet %d of %d", last, span.Total))
	}
	if err := f.write(chunk, span.Start-1); err != nil {
		return f.lose(msrp.StatusStop, err)
	}
	if f.have.Add(span.Start, last); chunk.Flag == msrp.FlagLast {
		f.size = last
	}
	if f.size < 0 || !f.have.Covers(f.size) {
		return msrp.StatusOK, false, nil
	}
	if err := f.verify(); err != nil {
		return f.lose(msrp.StatusBadRequest, err)
	}
	f.whole = true
	return msrp.StatusOK, true, nil
}

func (f *File) lose(code int, err error) (int, bool, error) {
	f.remove()
	f.over = true
	return code, false, fmt.Errorf("the file %q was not received: %w", f.offered.Name, err)
}

func (f *File) write(chunk *msrp.Frame, offset int64) (err error) {
	if f.part == nil {
		if f.part, err = f.newPart(); err != nil {
			return err
		}
		f.messageID, f.have, f.size = chunk.MessageID, nil, -1
		f.resetDigests()
	}
	if offset == f.hashed {
		_, _ = f.digests().Write(chunk.Body)
		f.hashed += chunk.Size
	} else {
		f.hashed = -1
	}
	_, err = f.part.WriteAt(chunk.Body, offset)
	return err
}

func (f *File) newPart() (*os.File, error) {
	return os.OpenFile(filepath.Join(f.folder, "."+rand.Text()+".part"), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666)
}

func (f *File) resetDigests() {
	if f.sha256, f.hashed = sha256.New(), 0; f.offered.Hash != 0 {
		f.declared = f.offered.Hash.New()
	}
}

func (f *File) digests() io.Writer {
	if f.declared == nil {
		return f.sha256
	}
	return io.MultiWriter(f.sha256, f.declared)
}

// verify is RFC 5547 section 8.3.1. Chunks that came out of order are read back for it.
func (f *File) verify() (err error) {
	if f.hashed != f.size {
		f.resetDigests()
		_, err = io.Copy(f.digests(), io.NewSectionReader(f.part, 0, f.size))
	}
	switch {
	case f.offered.Size >= 0 && f.size != f.offered.Size:
		return fmt.Errorf("it has %d octets, and %d were offered", f.size, f.offered.Size)
	case err == nil && f.declared != nil && !bytes.Equal(f.declared.Sum(nil), f.offered.Sum):
		return fmt.Errorf("its %s hash is not the one that was offered", f.offered.Hash)
	}
	return cmp.Or(err, f.part.Truncate(f.size), f.part.Sync())
}

// Content returns a file that is whole, until it is discarded. Any other has the size -1.
func (f *File) Content() (io.ReaderAt, int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.whole {
		return nil, -1
	}
	return f.part, f.size
}

// Convert replaces a file that is whole by what a function makes of it. An error loses the file.
func (f *File) Convert(convert func(to io.Writer, from io.Reader) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.part == nil {
		return nil
	}
	converted, err := f.newPart()
	if err == nil {
		f.sha256.Reset()
		err = convert(io.MultiWriter(converted, f.sha256), io.NewSectionReader(f.part, 0, f.size))
		f.remove()
		f.part = converted
	}
	if err == nil {
		f.size, err = converted.Seek(0, io.SeekCurrent)
	}
	if err != nil || converted.Sync() != nil {
		_, _, err = f.lose(0, cmp.Or(err, errors.New("it cannot be written")))
	}
	return err
}

// Keep gives a file that is whole its name. It replaces no other file.
func (f *File) Keep() (sut.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	path, err := "", errors.New("the communication has ended")
	if f.part != nil {
		if err = f.part.Close(); err == nil {
			path, err = safetext.NameFile(f.part.Name(), f.offered.Name)
		}
	}
	if err != nil {
		_, _, err = f.lose(0, err)
		return sut.File{}, err
	}
	f.remove()
	return sut.File{Name: f.offered.Name, Path: path, Size: f.size, SHA256: hex.EncodeToString(f.sha256.Sum(nil))}, nil
}

// Discard removes whatever has not been kept. It returns an error if the file
// never became whole, unless Add has said so.
func (f *File) Discard() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.whole || f.over {
		f.remove()
		return nil
	}
	_, _, err := f.lose(0, errors.New("the transfer ended before it was whole"))
	return err
}

func (f *File) remove() {
	if f.part != nil {
		_, _ = f.part.Close(), os.Remove(f.part.Name())
		f.part = nil
	}
}
