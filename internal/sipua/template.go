package sipua

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"net/netip"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
)

// MessageTemplate sends MESSAGEs that differ only in their binary bodies, as a load generator does.
// It encodes the rest once, and a MESSAGE that is accepted needs no goroutine and no timer of its own.
// On the wire its MESSAGEs are as those of UA.Message, and it reacts to each response in the same way.
type MessageTemplate struct {
	ua      *UA
	ctx     context.Context
	to      netip.AddrPort
	request Request
	timeout time.Duration
	encoded atomic.Pointer[encodedTemplate]
}

// Bodies are the binary bodies of a MESSAGE with an SDS. MIKEY may be nil.
type Bodies struct{ Signalling, Payload, MIKEY []byte }

// NewMessageTemplate takes a request without binary bodies. Each of its MESSAGEs is given up after
// the timeout. ctx bounds those that need more than one transaction, or a new connection.
func (ua *UA) NewMessageTemplate(ctx context.Context, to netip.AddrPort, request Request, timeout time.Duration) *MessageTemplate {
	return &MessageTemplate{ua: ua, ctx: ctx, to: to, request: request, timeout: timeout}
}

// Outcome is how a MESSAGE from a template has ended.
type Outcome struct {
	// Err is what UA.Message would return, or context.DeadlineExceeded after the timeout.
	Err error
	// At is when that was, and for a 2xx when it reached the host.
	At time.Time
}

// Send never waits for the peer. It calls done once, on any goroutine, and done must not block. The bodies must not change until then.
func (t *MessageTemplate) Send(bodies Bodies, done func(Outcome)) {
	tx := &templateTx{template: t, bodies: bodies, done: done, deadline: time.Now().Add(t.timeout)}
	encoded := t.encoded.Load()
	if encoded != nil && encoded.isCurrent(t.registration()) {
		tx.start(encoded)
		return
	}
	tx.continueApart(func(ctx context.Context) {
		encoded, err := t.encode(ctx)
		switch {
		case err != nil:
			tx.conclude(ctx, err)
		case encoded == nil:
			request := t.request
			request.Signalling, request.Payload, request.MIKEY = bodies.Signalling, bodies.Payload, bodies.MIKEY
			tx.conclude(ctx, t.ua.Message(ctx, t.to, request))
		default:
			t.encoded.Store(encoded)
			tx.start(encoded)
		}
	})
}

// registration is all that can change the way of a sender's requests, other than the end of a connection.
type registration struct {
	sender *user
	// count is how often the sender has registered, and by is the link of the latest time.
	count int
	by    link
	// proxyIsPCSCF is that of the UA, and hasSubscribers says that a request may go to a registered contact.
	proxyIsPCSCF, hasSubscribers bool
}

func (t *MessageTemplate) registration() registration {
	ua := t.ua
	ua.mu.Lock()
	defer ua.mu.Unlock()
	r := registration{sender: ua.users[cmp.Or(t.request.From, ua.config.Identity)], proxyIsPCSCF: ua.proxyIsPCSCF, hasSubscribers: len(ua.subscribers) > 0}
	if r.sender != nil {
		r.count, r.by = r.sender.registrations, r.sender.registeredBy
	}
	return r
}

// identifiers has the random parts of one MESSAGE: those of its branch and its From tag, and its Call-ID.
type identifiers [branchLength + tagLength + callIDLength]byte

// randomBranch is the random part of a branch.
type randomBranch [branchLength]byte

func (ids *identifiers) branch() randomBranch { return randomBranch(ids[:]) }

// encodedTemplate is a template as it goes by one way.
type encodedTemplate struct {
	way          way
	registration registration
	// head ends before the value of Content-Length. The identifiers go at the three offsets in it.
	head                      []byte
	branchAt, tagAt, callIDAt int
	// text has the XML bodies, and ends with the delimiter before the first binary body.
	text []byte
	// delimiter is the line end, the two hyphens and the boundary that follow each body.
	delimiter string
}

func (e *encodedTemplate) isCurrent(now registration) bool {
	return now == e.registration && e.way.open() && (now.by == nil || !e.way.registered || now.by.open())
}

// encode finds the way, which may take a new connection or a REGISTER. It returns
// nil for a UA that must look at each MESSAGE: to record it, or to find a registered contact.
func (t *MessageTemplate) encode(ctx context.Context) (*encodedTemplate, error) {
	ua, e := t.ua, &encodedTemplate{registration: t.registration()}
	if ua.isRecording() || e.registration.hasSubscribers {
		return nil, nil
	}
	r, w, err := ua.compose(ctx, ua.initialOf(sip.MESSAGE, t.to, &t.request))
	if err != nil {
		return nil, err
	}
	branch, boundary := ua.setVia(r, w.link), rand.Text()[:16]
	r.RemoveHeader("Content-Length")
	set(r, "Content-Type", multipart.Mixed+";boundary="+boundary)
	e.way, e.delimiter = w, "\r\n--"+boundary
	e.text = bytes.TrimSuffix(multipart.Join(boundary, t.request.Info.Parts()...), []byte("--"))
	head, _, _ := bytes.Cut([]byte(r.String()), ping)
	e.head = append(bytes.Clone(head), "\r\nContent-Length: "...)
	endOf := func(value string) int { return bytes.Index(head, []byte(value)) + len(value) }
	e.branchAt, e.tagAt, e.callIDAt = endOf(branch)-branchLength, endOf(tag(r.From().Params))-tagLength, endOf(r.CallID().Value())-callIDLength
	return e, nil
}

// appendMessage adds a whole MESSAGE to b.
func (e *encodedTemplate) appendMessage(b []byte, ids *identifiers, bodies Bodies) []byte {
	const before, after, closing = "\r\nContent-Type: ", "\r\n\r\n", "--"
	parts := []multipart.Part{
		{Type: mcdata.TypeSignalling, Body: bodies.Signalling}, {Type: mcdata.TypePayload, Body: bodies.Payload}, {Type: protect.TypeMIKEY, Body: bodies.MIKEY},
	}
	length := len(e.text) + len(closing)
	for _, part := range parts {
		if part.Body != nil {
			length += len(before) + len(part.Type) + len(after) + len(part.Body) + len(e.delimiter)
		}
	}
	start := len(b)
	b = append(b, e.head...)
	copy(b[start+e.branchAt:], ids[:branchLength])
	copy(b[start+e.tagAt:], ids[branchLength:][:tagLength])
	copy(b[start+e.callIDAt:], ids[branchLength+tagLength:])
	b = append(append(strconv.AppendInt(b, int64(length), 10), after...), e.text...)
	for _, part := range parts {
		if part.Body != nil {
			b = append(append(append(b, before...), part.Type...), after...)
			b = append(append(b, part.Body...), e.delimiter...)
		}
	}
	return append(b, closing...)
}
