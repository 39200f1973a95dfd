package capture

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	// A window starts small, so that a file of which little is read costs little.
	firstWindow, fullWindow = 4 << 10, 128 << 10
	// maxZstdWindow is what the zstd command accepts unasked, and what its --long uses.
	maxZstdWindow = 128 << 20
	// A compressed file may give this many octets, and records, for each octet of its own, once it
	// has had the allowance. Jumbo segments full of zeros reach a ratio of about 3,000.
	maxExpansion, expansionAllowance = 5000, 256 << 20
	maxDensity, densityAllowance     = 4, 1 << 20
)

// window lends out a reader's octets where they were read to, without a copy.
type window struct {
	r      io.Reader
	buffer []byte
	rest   []byte // read, and not yet passed
	offset int64  // of rest
	err    error

	raw counter
	// packing is the name of the compression, if there is any.
	packing string
	records int64
}

type counter struct {
	io.Reader
	n int64
}

func (c *counter) Read(b []byte) (int, error) {
	n, err := c.Reader.Read(b)
	c.n += int64(n)
	return n, err
}

// newWindow looks through gzip and zstd.
func newWindow(r io.Reader) (*window, error) {
	w := &window{raw: counter{Reader: r}}
	w.r = &w.raw
	if w.need(4) != nil {
		return w, nil // whoever reads on meets the error again
	}
	var err error
	switch magic, all := w.rest[:4], io.MultiReader(bytes.NewReader(w.rest), &w.raw); {
	case magic[0] == 0x1f && magic[1] == 0x8b:
		w.packing = "gzip"
		w.r, err = gzip.NewReader(all)
	case string(magic) == "\x28\xb5\x2f\xfd", magic[0]>>4 == 5 && string(magic[1:]) == "\x2a\x4d\x18": // pzstd starts with a skippable frame
		// A decoder without concurrency has no goroutine, and so needs no closing.
		w.packing = "zstd"
		w.r, err = zstd.NewReader(all, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow), zstd.WithDecoderMaxMemory(maxZstdWindow))
	default:
		return w, nil
	}
	if err != nil {
		return nil, fmt.Errorf("damaged %s header: %w", w.packing, err)
	}
	w.buffer, w.rest, w.err = nil, nil, nil
	return w, nil
}

// need makes rest hold n octets, and spoils what was lent before. It returns io.EOF only if none is left.
func (w *window) need(n int) error {
	if len(w.rest) >= n {
		return nil
	}
	return w.fill(n)
}

func (w *window) fill(n int) error {
	if size := max(n, firstWindow, min(2*len(w.buffer), fullWindow)); size > len(w.buffer) {
		w.buffer = make([]byte, max(size, min(2*len(w.buffer), maxRecord)))
	}
	have := copy(w.buffer, w.rest)
	for have < n && w.err == nil {
		var got int
		got, w.err = w.r.Read(w.buffer[have:])
		have += got
	}
	w.rest = w.buffer[:have]
	switch {
	case w.offset > expansionAllowance+maxExpansion*w.raw.n, w.records > densityAllowance+maxDensity*w.raw.n:
		return fmt.Errorf("%d octets of %s expand beyond the limit of %d octets or %d records for each; if it is a real capture, decompress it first",
			w.raw.n, w.packing, maxExpansion, maxDensity)
	case have >= n:
		return nil
	case have > 0 && errors.Is(w.err, io.EOF):
		return io.ErrUnexpectedEOF
	case errors.Is(w.err, zstd.ErrWindowSizeExceeded), errors.Is(w.err, zstd.ErrDecoderSizeExceeded):
		return fmt.Errorf("the zstd window is over the limit of %d MiB; decompress the file first", maxZstdWindow>>20)
	}
	return w.err
}

// pass moves beyond a record of n octets.
func (w *window) pass(n int) {
	w.rest, w.offset, w.records = w.rest[n:], w.offset+int64(n), w.records+1
}
