package mcdata

import (
	"fmt"
	"time"

	"github.com/google/uuid"
)

// Request is an SDS disposition request type.
type Request uint8

// The disposition requests. RequestNone leaves the element out.
const (
	RequestNone Request = iota
	RequestDelivery
	RequestRead
	RequestDeliveryAndRead
)

func (r Request) String() string {
	if r > RequestDeliveryAndRead {
		return fmt.Sprintf("reserved value %d", uint8(r))
	}
	return [...]string{"none", "DELIVERY", "READ", "DELIVERY AND READ"}[r]
}

// Application is an Application ID that may be absent.
type Application struct {
	ID      uint8
	Present bool
}

// App returns a present Application ID.
func App(id uint8) Application { return Application{id, true} }

func (a Application) String() string {
	if !a.Present {
		return "none"
	}
	return fmt.Sprint(a.ID)
}

// Signalling is an SDS SIGNALLING PAYLOAD (TS 24.282 15.1.2).
//
//	01 | date and time (5) | conversation (16) | message (16) |
//	[21 reply (16)] [22 application] [8- request] [7D extended application]
//	[7E location] [51 sender] [53 metadata]
type Signalling struct {
	Time         time.Time
	Conversation uuid.UUID
	Message      uuid.UUID
	InReplyTo    uuid.NullUUID
	Application  Application
	Request      Request
	ExtendedApp  []byte
	Location     []byte
	Sender       string
	Metadata     []byte
}

var signallingTable = []byte{ieInReplyTo, ieApplication, ieDisposition, ieExtendedApp, ieLocation, ieSender, ieMetadata}

// ParseSignalling decodes b. With an error it still returns what came before it.
func ParseSignalling(b []byte) (Signalling, []Deviation, error) {
	r := reader{b: b}
	r.messageType(SDSSignalling)
	s := Signalling{Time: r.time(), Conversation: r.uuid("Conversation ID"), Message: r.uuid("Message ID")}
	r.optional(signallingTable, func(id byte, value []byte) { s.set(&r, id, value) })
	return s, r.deviations, r.err
}

func (s *Signalling) set(r *reader, id byte, value []byte) {
	switch id {
	case ieInReplyTo:
		s.InReplyTo = uuid.NullUUID{UUID: uuid.UUID(value), Valid: true}
	case ieApplication:
		s.Application = App(value[0])
	case ieDisposition:
		if s.Request = Request(value[0]); s.Request == RequestNone || s.Request > RequestDeliveryAndRead {
			r.deviate(r.at-1, "disposition request type %d is reserved", value[0])
		}
	case ieExtendedApp:
		s.ExtendedApp = value
	case ieLocation:
		s.Location = value
	case ieSender:
		s.Sender = string(value)
	case ieMetadata:
		s.Metadata = value
	}
}

// Marshal encodes s with its elements in table order.
func (s Signalling) Marshal() ([]byte, error) {
	const usualElements = 64 // room for all of a fixed length
	w := writer{b: make([]byte, 0, usualElements+len(s.Sender))}
	w.octets(byte(SDSSignalling))
	w.time(s.Time)
	w.ids(s.Conversation, s.Message)
	w.reply(s.InReplyTo)
	w.application(s.Application)
	w.half(ieDisposition, byte(s.Request))
	s.writeTail(&w)
	return w.b, w.err
}

func (s Signalling) writeTail(w *writer) {
	w.long(ieExtendedApp, s.ExtendedApp)
	w.long(ieLocation, s.Location)
	w.long(ieSender, []byte(s.Sender))
	w.long(ieMetadata, s.Metadata)
}
