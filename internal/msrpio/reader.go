package msrpio

import (
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
)

// pieceSize is about how much of a streamed chunk is held at a time.
const pieceSize = 256 << 10

// reader is a msrp.Handler that collects frames, but for a long chunk of the
// streamed type. That is cut into pieces, so that no chunk is too long to take.
type reader struct {
	msrp.Collector
	c *conn

	begun, streaming bool
	// span starts at the first octet of piece.
	span  msrp.Range
	piece []byte
	cut   bool
}

func (r *reader) Body(f *msrp.Frame, b []byte) {
	if f.Size >= longChunk {
		r.c.hasLongChunks = true
	}
	if !r.begun {
		r.begun = true
		if f.Method == msrp.Send && r.isStreamed(f.ContentType) {
			r.span, r.streaming = f.Range()
		}
	}
	if !r.streaming {
		r.Collector.Body(f, b)
		return
	}
	if len(r.piece) >= pieceSize { // only now, so that the last piece is never empty
		r.cut = true
		r.pass(*f, true)
	}
	r.piece = append(r.piece, b...)
}

// isStreamed looks at the first letter first, as most bodies are multipart.
func (r *reader) isStreamed(contentType string) bool {
	streamed := r.c.e.config.Streamed
	return contentType != "" && streamed != "" && contentType[0]|0x20 == streamed[0] && multipart.MediaType(contentType) == streamed
}

func (r *reader) takeResponse(tid []byte, code int) bool {
	taken := r.c.onResponse(tid, code)
	if taken {
		r.c.frames++
	}
	return taken
}

func (r *reader) End(f *msrp.Frame) {
	r.c.frames++
	switch {
	case r.streaming:
		r.pass(*f, false)
	case f.IsResponse() && !f.HasBody: // nobody keeps it, so it needs no copy
		r.c.complete(f)
	default:
		r.Collector.End(f)
	}
	r.begun, r.streaming, r.cut = false, false, false
}

func (r *reader) pass(f msrp.Frame, unfinished bool) {
	f.HasBody, f.Body, f.Size, r.piece = true, r.piece, int64(len(r.piece)), nil
	if !r.span.Fits(f.Size) && r.cut { // a piece must not pass on what is wrong with its chunk
		r.c.e.mu.Lock()
		defer r.c.e.mu.Unlock()
		f.Unfinished = unfinished
		r.c.respond(&f, msrp.StatusBadRequest, msrp.FirstURI(f.ToPath))
		r.span.Start += f.Size
		return
	}
	if f.Cut = r.cut; r.cut {
		f.ByteRange = msrp.Range{Start: r.span.Start, End: msrp.Unknown, Total: r.span.Total}.String()
		r.span.Start += f.Size
	}
	if f.Unfinished = unfinished; unfinished {
		f.Flag = msrp.FlagMore
	}
	r.c.dispatch(&f)
}
