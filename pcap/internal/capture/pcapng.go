package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"time"
)

const sectionMagic = "\x0a\x0d\x0d\x0a"

// Block types.
const (
	blockInterface      = 1
	blockObsoletePacket = 2
	blockSimplePacket   = 3
	blockEnhancedPacket = 6
	blockJournal        = 9
	blockSecrets        = 10
	blockCustom         = 0x00000bad
	blockCustomNoCopy   = 0x40000bad
)

const (
	maxInterfaces = 1 << 16
	// blockFraming is the type and the two lengths.
	blockFraming = 12
)

type ngInterface struct {
	link      int
	snap      uint32
	perSecond uint64
	offset    time.Duration
}

// block returns the type and body of the next block, and stays before it.
func (f *File) block() (uint32, []byte, error) {
	if err := f.need(blockFraming); err != nil {
		return 0, nil, err
	}
	if string(f.rest[:4]) == sectionMagic {
		mark := string(f.rest[8:12])
		if mark != "\x4d\x3c\x2b\x1a" && mark != "\x1a\x2b\x3c\x4d" {
			return 0, nil, errors.New("a section has no byte-order mark")
		}
		f.interfaces, f.order = nil, byteOrder{mark[0] == 0x1a}
	}
	kind, length := f.order.uint32(f.rest), f.order.uint32(f.rest[4:])
	if length < blockFraming || length%4 != 0 || length > maxRecord {
		return 0, nil, fmt.Errorf("a block claims %d octets (the limit is %d, in fours)", length, maxRecord)
	}
	if err := f.need(int(length)); err != nil {
		return 0, nil, err
	}
	if f.order.uint32(f.rest[length-4:]) != length {
		return 0, nil, errors.New("a block's two lengths differ")
	}
	return kind, f.rest[8 : length-4 : length-4], nil
}

var errShortBlock = errors.New("a block is too short for its content")

func (f *File) nextNG(record *Record) error {
	for found := false; !found; {
		kind, body, err := f.block()
		if err != nil {
			return err
		}
		switch kind {
		case blockEnhancedPacket, blockObsoletePacket:
			found, err = true, f.packet(kind, body, record)
		case blockSimplePacket:
			found, err = true, f.simplePacket(body, record)
		case blockInterface:
			err = f.addInterface(body)
		case blockSecrets:
			err = f.secrets(body)
		case blockJournal, blockCustom, blockCustomNoCopy:
			f.frames++
		}
		if err != nil {
			return err
		}
		f.pass(blockFraming + len(body))
	}
	return nil
}

func (f *File) secrets(body []byte) error {
	const tlsKeyLog = 0x544c534b
	if len(body) < 8 || f.order.uint32(body[4:]) > uint32(len(body)-8) {
		return errShortBlock
	}
	if f.order.uint32(body) == tlsKeyLog && f.Secrets != nil {
		f.Secrets(body[8 : 8+f.order.uint32(body[4:])])
	}
	return nil
}

func (f *File) simplePacket(body []byte, record *Record) error {
	switch {
	case len(body) < 4:
		return errShortBlock
	case len(f.interfaces) == 0:
		return errors.New("a packet comes before any interface is described")
	}
	original := f.order.uint32(body)
	n := min(original, uint32(len(body)-4))
	if snap := f.interfaces[0].snap; snap > 0 {
		n = min(n, snap)
	}
	record.Time, record.Link, record.Data = f.lastTime, f.interfaces[0].link, body[4:4+n]
	record.Cut, record.Interface = cut(n, original), 0
	return nil
}

func (f *File) packet(kind uint32, body []byte, record *Record) error {
	if len(body) < 20 || f.order.uint32(body[12:]) > uint32(len(body)-20) {
		return errShortBlock
	}
	id := f.order.uint32(body)
	if kind == blockObsoletePacket {
		id = uint32(f.order.uint16(body))
	}
	if id >= uint32(len(f.interfaces)) {
		return fmt.Errorf("a packet names interface %d, which is not described", id)
	}
	i, length := &f.interfaces[id], f.order.uint32(body[12:])
	f.lastTime = i.time(uint64(f.order.uint32(body[4:]))<<32 | uint64(f.order.uint32(body[8:])))
	record.Time, record.Link, record.Data = f.lastTime, i.link, body[20:20+length]
	record.Cut, record.Interface = cut(length, f.order.uint32(body[16:])), id
	return nil
}

func (i *ngInterface) time(ticks uint64) time.Duration {
	switch i.perSecond { // the usual two need no division
	case 1e6:
		return i.offset + time.Duration(ticks)*time.Microsecond
	case 1e9:
		return i.offset + time.Duration(ticks)
	}
	high, low := bits.Mul64(ticks%i.perSecond, uint64(time.Second))
	fraction, _ := bits.Div64(high, low, i.perSecond)
	return i.offset + time.Duration(ticks/i.perSecond)*time.Second + time.Duration(fraction)
}

func (f *File) addInterface(body []byte) error {
	const optionResolution, optionOffset = 9, 14
	switch {
	case len(body) < 8:
		return errShortBlock
	case len(f.interfaces) == maxInterfaces:
		return fmt.Errorf("a section has more than %d interfaces", maxInterfaces)
	}
	i := ngInterface{link: int(f.order.uint16(body)), snap: f.order.uint32(body[4:]), perSecond: 1e6}
	for options := body[8:]; len(options) >= 4; {
		code, n := f.order.uint16(options), int(f.order.uint16(options[2:]))
		if options = options[4:]; code == 0 || n > len(options) {
			break
		}
		switch {
		case code == optionResolution && n == 1 && options[0]&0x80 != 0:
			i.perSecond = 1 << min(options[0]&0x7f, 63)
		case code == optionResolution && n == 1:
			i.perSecond = 1
			for range min(options[0], 19) {
				i.perSecond *= 10
			}
		case code == optionOffset && n == 8:
			seconds := binary.LittleEndian.Uint64(options)
			if f.order.big {
				seconds = bits.ReverseBytes64(seconds)
			}
			i.offset = time.Duration(seconds) * time.Second
		}
		options = options[min(len(options), (n+3)&^3):]
	}
	f.interfaces = append(f.interfaces, i)
	return nil
}
