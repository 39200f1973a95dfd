package protect

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// SealFile writes a file as a series of messages, and holds one at a time.
func (f Forms) SealFile(k *Key, to io.Writer, from io.Reader) error {
	series, buffer := make([]byte, 4), make([]byte, MaxPlain)
	_, _ = rand.Read(series)
	for number := 0; ; number++ {
		n, err := io.ReadFull(from, buffer)
		switch {
		case n == 0 && number > 0 && errors.Is(err, io.EOF):
			return nil
		case err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
			return err
		case number > 0xff:
			return fmt.Errorf("a protected file has %d octets at most", MaxFile)
		}
		sealed, _ := f.seal(k, fileType|protected, binary.BigEndian.Uint32(series), byte(number), buffer[:n])
		if _, err := to.Write(sealed); err != nil {
			return err
		}
	}
}

// OpenFile is the reverse of SealFile. Nothing marks the last part, so it cannot tell that some are missing at the end.
func (r *Keyring) OpenFile(to io.Writer, from io.Reader) error {
	w := r.FileOpener(to)
	if _, err := io.Copy(w, from); err != nil {
		return err
	}
	return w.Close()
}

// FileOpener takes a file in pieces of any size, and writes what it decrypts to.
type FileOpener struct {
	// First is the envelope of the first part, once that is whole.
	First *Envelope

	ring   *Keyring
	to     io.Writer
	part   []byte
	number int
	series []byte
	// misshapen says why it is no series of parts, and unopened why one of them stays protected.
	misshapen, unopened error
}

// FileOpener returns one that writes to a place.
func (r *Keyring) FileOpener(to io.Writer) *FileOpener { return &FileOpener{ring: r, to: to} }

// Write fails once the file is known not to be a protected one. Close reports a part that did not open.
func (w *FileOpener) Write(b []byte) (int, error) {
	for rest := b; len(rest) > 0 && w.misshapen == nil; {
		n := min(len(rest), w.size()-len(w.part))
		w.part, rest = append(w.part, rest[:n]...), rest[n:]
		if len(w.part) == valueAt {
			w.checkHead()
		}
		if w.misshapen == nil && len(w.part) == w.size() {
			w.open()
		}
	}
	return len(b), w.misshapen
}

// size is that of the part being read, as far as it is known.
func (w *FileOpener) size() int {
	if len(w.part) < valueAt {
		return valueAt
	}
	return valueAt + int(binary.BigEndian.Uint16(w.part[headerSize+1:]))
}

func (w *FileOpener) checkHead() {
	if w.number == 0 {
		w.series = bytes.Clone(w.part[6:10])
	}
	switch {
	case w.part[0]&secured != protected || w.size() < Overhead:
		w.misshapen = w.notAPart()
	case !bytes.Equal(w.part[6:10], w.series) || int(w.part[10]) != w.number:
		w.misshapen = fmt.Errorf("part %d is of another series, or out of its place", w.number+1)
	}
}

func (w *FileOpener) notAPart() error {
	return fmt.Errorf("part %d is not a Protected Payload message", w.number+1)
}

func (w *FileOpener) open() {
	if w.number++; w.number == 1 {
		w.First = Peek(w.part)
	}
	if w.unopened == nil {
		plain, _, err := w.ring.open(w.part)
		if err == nil {
			_, err = w.to.Write(plain)
		}
		if err != nil {
			w.unopened = fmt.Errorf("part %d: %w", w.number, err)
		}
	}
	w.part = w.part[:0]
}

// Protected reports whether what was written is a whole series of parts under AES-GCM, opened or not.
func (w *FileOpener) Protected() bool {
	return w.misshapen == nil && len(w.part) == 0 && w.First != nil && w.First.Algorithm == 1
}

// Close says why the file was not opened to its end, if it was not.
func (w *FileOpener) Close() error {
	if w.misshapen == nil && (len(w.part) > 0 || w.number == 0) {
		w.misshapen = w.notAPart()
	}
	return cmp.Or(w.unopened, w.misshapen)
}
