package traffic

import (
	"bytes"
	"cmp"
	crand "crypto/rand"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/wire/gre"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/sut"
)

const (
	idSize = len(uuid.UUID{})
	// offsets is how many places in the pool a message's data may start at.
	offsets = 1 << 16
	// packetHeaders are those of IPv4 and UDP, in a tunnel.
	packetHeaders = 28
	// firstsWithin is how many messages are looked through for the first of each flow.
	firstsWithin = 2000
)

// draw is all that is chosen about a message. It follows from the seed and the message's
// number alone, so a copy can be verified however late it comes, with nothing kept.
type draw struct {
	n      uint64
	flow   *flow
	cell   *cell
	sender int
	data   []byte
}

func (d draw) from() *user { return d.cell.members[d.sender] }

// content makes the messages of one run, and knows them again.
type content struct {
	plan *Plan
	pool []byte
	// firsts has the number of each flow's first message in the shard, which is always in the sample.
	firsts []uint64
	// tag and nonce are in the run's identifiers, and no other's.
	tag              uint32
	nonce, multipart string
}

func newContent(p *Plan) *content {
	c, largest := &content{plan: p, tag: rand.Uint32(), nonce: crand.Text()[:13]}, 0
	for i := range p.flows {
		largest = max(largest, p.flows[i].largest().most)
	}
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], uint64(*p.profile.Seed))
	c.pool, c.multipart = make([]byte, largest+offsets), multipart.Mixed+";boundary="+c.nonce
	_, _ = rand.NewChaCha8(seed).Read(c.pool)
	c.firsts = slices.Repeat([]uint64{math.MaxUint64}, len(p.flows))
	for i := range firstsWithin {
		n := uint64(p.shard.Index + i*p.shard.Of)
		first := &c.firsts[c.draw(n).flow.index]
		*first = min(*first, n)
	}
	return c
}

// scramble is the output function of SplitMix64.
func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// dice is a SplitMix64 generator, which costs nothing to seed for each message.
type dice uint64

func (d *dice) fraction() float64 {
	*d += 0x9e3779b97f4a7c15
	return float64(scramble(uint64(*d))>>11) / (1 << 53)
}

func (d *dice) below(n int) int { return int(d.fraction() * float64(n)) }

func weighted[T any](fraction float64, all []T, weight func(*T) float64) *T {
	var sum float64
	for i := range all {
		sum += weight(&all[i])
	}
	i := 0
	for left := fraction*sum - weight(&all[0]); left >= 0 && i < len(all)-1; left -= weight(&all[i]) {
		i++
	}
	return &all[i]
}

func (c *content) draw(n uint64) draw {
	roll := dice(scramble(scramble(uint64(*c.plan.profile.Seed)) + n))
	f := weighted(roll.fraction(), c.plan.flows, func(f *flow) float64 { return f.weight })
	s := weighted(roll.fraction(), f.sizes, func(s *sizes) float64 { return s.weight })
	size, at := s.least+roll.below(s.most-s.least+1), roll.below(offsets)
	d := draw{n: n, flow: f, cell: f.cells[roll.below(len(f.cells))], data: c.pool[at : at+size : at+size]}
	if sampled := roll.fraction() < f.odds; n == c.firsts[f.index] { // without a witness, the first cell has the recorded member
		d.cell = cmp.Or(f.witness, f.cells[0])
	} else if sampled && f.witness != nil {
		d.cell = f.witness
	}
	d.sender = d.cell.senders[roll.below(len(d.cell.senders))]
	return d
}

// idOf is a message's ID in MCData. It has the form of a random UUID, and a sum that shows any change:
//
//	tag (4) | sum (2) | version | sum | variant | sum | number (6)
func idOf(tag uint32, n uint64) (id uuid.UUID) {
	sum := scramble(scramble(uint64(tag)) + n)
	binary.BigEndian.PutUint64(id[8:], n)
	binary.BigEndian.PutUint32(id[:], tag)
	id[4], id[5], id[6], id[7], id[8], id[9] = byte(sum), byte(sum>>8), 0x40, byte(sum>>16), 0x80, byte(sum>>24)
	return id
}

// origin is what an identifier says of where a message came from.
type origin uint8

const (
	unknown origin = iota
	ours
	// foreign is another shard, or another run.
	foreign
)

func (c *content) identify(id uuid.UUID) (uint64, origin) {
	tag, n := binary.BigEndian.Uint32(id[:]), binary.BigEndian.Uint64(id[8:])&(1<<48-1)
	switch {
	case id != idOf(tag, n):
		return 0, unknown
	case tag != c.tag:
		return n, foreign
	}
	return n, ours
}

// transaction returns the Message-ID of a message, and the transaction ID of one of its
// chunks. Both hold its number, so that no table of open transactions is needed.
func (c *content) transaction(n uint64, chunk int) (messageID, tid string) {
	var room [32]byte
	b := strconv.AppendUint(append(room[:0], c.nonce...), n, 36)
	tid = string(strconv.AppendInt(append(b, '.'), int64(chunk), 36))
	return tid[:len(b)], tid
}

// numberIn is the reverse of transaction, for either ID.
func (c *content) numberIn(id string) (uint64, bool) {
	rest, own := strings.CutPrefix(id, c.nonce)
	if !own {
		return 0, false
	}
	number, _, _ := strings.Cut(rest, ".")
	n, err := strconv.ParseUint(number, 36, 48)
	return n, err == nil
}

// isIntact reports whether short data is as it was sent.
func (d draw) isIntact(m sut.SDS, sender string) bool {
	return m.Conversation == d.cell.conversation && sender == d.from().id && m.Request == d.flow.request &&
		!m.InReplyTo.Valid && !m.Application.Present && len(m.ExtendedApp) == 0 &&
		len(m.Payloads) == 1 && m.Payloads[0].Content == mcdata.Binary && bytes.Equal(m.Payloads[0].Data, d.data)
}

// appendBody adds the two parts of an SDS to b, without the allocations of multipart.Build.
func (c *content) appendBody(b, signalling, data []byte) []byte {
	b = append(append(append(b, "--"...), c.nonce...), "\r\nContent-Type: "+mcdata.TypeSignalling+"\r\n\r\n"...)
	b = append(append(append(b, signalling...), "\r\n--"...), c.nonce...)
	b = append(append(b, "\r\nContent-Type: "+mcdata.TypePayload+"\r\n\r\n"...), data...)
	return append(append(append(b, "\r\n--"...), c.nonce...), "--"...)
}

// keys protects what one user sends in one communication, and opens what that user gets (clause 10).
type keys struct {
	// security is nil where everything is in clear.
	security       *sut.Security
	control, media *protect.Key
}

func (k keys) sealControl(b []byte) ([]byte, error) {
	if k.security == nil {
		return b, nil
	}
	return k.security.Forms.Seal(k.control, b)
}

func (k keys) sealData(b []byte, sender string) ([]byte, error) {
	s := k.security
	if s == nil {
		return b, nil
	}
	b, err := s.Forms.Seal(k.media, b)
	if err == nil && s.Sign && s.KMS != nil {
		return s.KMS.Sign(sender, b)
	}
	return b, err
}

// open takes a body that is protected as agreed, and in no other way.
func (k keys) open(contentType string, b []byte) (mcdata.Body, error) {
	if k.security == nil {
		return mcdata.ParseBody(contentType, b)
	}
	parts, _ := multipart.Parse(contentType, b)
	var signed []byte
	for i, part := range parts {
		key, sealed := k.control, part.Body
		if part.Type == mcdata.TypePayload {
			key, signed = k.media, sealed
			sealed, _ = protect.Unsign(sealed)
		}
		var err error
		if parts[i].Body, err = protect.Only(key, sealed); err != nil {
			return mcdata.Body{}, err
		}
	}
	body, err := mcdata.ParseBody(multipart.Build(parts...))
	if s := k.security; err == nil && s.Sign && s.KMS != nil && body.Signalling != nil && !s.KMS.Verify(body.Signalling.Sender, signed) {
		err = errors.New("the signature is not the sender's")
	}
	return body, err
}

// packet returns a message as UDP in IPv4, between two addresses for documentation. Its
// data starts and ends with the ID, so that one change cannot hide which it is.
func (c *content) packet(d draw) []byte {
	b := make([]byte, packetHeaders+len(d.data))
	copy(b, []byte{0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2, 0xc0, 0, 0, 9})
	binary.BigEndian.PutUint16(b[2:], uint16(len(b)))
	binary.BigEndian.PutUint16(b[10:], ^gre.Sum(0, b[:20]))
	binary.BigEndian.PutUint16(b[24:], uint16(len(b)-20))
	id := idOf(c.tag, d.n)
	copy(b[packetHeaders:], d.data)
	copy(b[packetHeaders:], id[:])
	copy(b[len(b)-idSize:], id[:])
	return b
}

func (c *content) identifyPacket(b []byte) (uint64, origin) {
	if len(b) < packetHeaders+idSize {
		return 0, unknown
	}
	if n, from := c.identify(uuid.UUID(b[packetHeaders:])); from != unknown {
		return n, from
	}
	return c.identify(uuid.UUID(b[len(b)-idSize:]))
}
