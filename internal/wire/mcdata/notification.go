package mcdata

import (
	"cmp"
	"fmt"
	"time"

	"github.com/google/uuid"
)

// Disposition is an SDS or FD disposition notification type.
type Disposition uint8

// The dispositions of short data. Their scale differs from that of Request.
const (
	Undelivered Disposition = iota + 1
	Delivered
	Read
	DeliveredAndRead
	PreventedBySystem
)

// ofFile sets apart the dispositions of a file, whose codes also count from 1.
const ofFile Disposition = 0x80

// The dispositions of a file.
const (
	FileAccepted Disposition = ofFile + iota + 1
	FileRejected
	FileCompleted
	FileDeferred
)

var dispositionNames = map[Disposition]string{
	Undelivered: "UNDELIVERED", Delivered: "DELIVERED", Read: "READ", DeliveredAndRead: "DELIVERED AND READ",
	PreventedBySystem: "DISPOSITION PREVENTED BY SYSTEM", FileAccepted: "FILE DOWNLOAD REQUEST ACCEPTED",
	FileRejected: "FILE DOWNLOAD REQUEST REJECTED", FileCompleted: "FILE DOWNLOAD COMPLETED", FileDeferred: "FILE DOWNLOAD DEFERRED",
}

func (d Disposition) String() string {
	return cmp.Or(dispositionNames[d], fmt.Sprintf("reserved value %d", uint8(d&^ofFile)))
}

// Notification is an SDS NOTIFICATION or, by its disposition, an FD NOTIFICATION
// (TS 24.282 15.1.5 and 15.1.6).
//
//	05 or 06 | disposition | date and time (5) | conversation (16) | message (16) |
//	[22 application] [7D extended application] [51 sender]
type Notification struct {
	Disposition  Disposition
	Time         time.Time
	Conversation uuid.UUID
	Message      uuid.UUID
	Application  Application
	ExtendedApp  []byte
	Sender       string
}

var notificationTable = []byte{ieApplication, ieExtendedApp, ieSender}

// ParseNotification decodes b. With an error it still returns what came before it.
func ParseNotification(b []byte) (Notification, []Deviation, error) {
	r := reader{b: b}
	kind := SDSNotification
	if is, _ := Classify(b); is == FDNotification {
		kind = is
	}
	n := r.notification(kind)
	r.optional(notificationTable, n.set)
	return n, r.deviations, r.err
}

// notification reads the mandatory part that the three notifications share.
func (r *reader) notification(kind MessageType) Notification {
	r.messageType(kind)
	code := r.take(1, "the notification type")[0]
	n := Notification{Disposition: dispositionOf(kind, code), Time: r.time(), Conversation: r.uuid("Conversation ID"), Message: r.uuid("Message ID")}
	if r.err == nil && dispositionNames[n.Disposition] == "" {
		r.deviate(1, "notification type %d is reserved", code)
	}
	return n
}

func dispositionOf(kind MessageType, code byte) Disposition {
	d := min(Disposition(code), ofFile-1)
	if kind == FDNotification {
		d |= ofFile
	}
	return d
}

func (n *Notification) set(id byte, value []byte) {
	switch id {
	case ieApplication:
		n.Application = App(value[0])
	case ieExtendedApp:
		n.ExtendedApp = value
	case ieSender:
		n.Sender = string(value)
	}
}

// Marshal encodes n with its elements in table order.
func (n Notification) Marshal() ([]byte, error) {
	kind := SDSNotification
	if n.Disposition&ofFile != 0 {
		kind = FDNotification
	}
	return n.marshal(kind, false)
}

func (n Notification) marshal(kind MessageType, senderFirst bool) ([]byte, error) {
	var w writer
	w.octets(byte(kind), byte(n.Disposition&^ofFile))
	w.time(n.Time)
	w.ids(n.Conversation, n.Message)
	if senderFirst {
		w.prefixed(n.Sender)
		n.Sender = ""
	}
	w.application(n.Application)
	w.long(ieExtendedApp, n.ExtendedApp)
	w.long(ieSender, []byte(n.Sender))
	return w.b, w.err
}
