package traffic

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"crypto/sha1"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// byeWait bounds the wait for the response to a BYE.
const byeWait = 4 * time.Second

const (
	reasonSent    = `SIP;cause=200;text="transmission succeeded"`
	reasonNotSent = `SIP;cause=480;text="transmission failed"`
)

var (
	errReleased = errors.New("the communication was released")
	errTimeout  = errors.New("no answer within the timeout")
	errSilent   = errors.New("the session no longer carries messages")
)

func (l *leg) describe(setup, direction string) sdp.Media {
	m := sdp.At(msrp.Path{l.uri})
	if m.Setup, m.Direction, m.AcceptTypes = setup, direction, acceptTypes(l.kind); l.uri.TLS {
		m.Fingerprint = sdp.Fingerprint(l.t.certificate.Certificate[0])
	}
	return m
}

// establish waits until the session is bound, and binds it if the leg is the active end.
func (l *leg) establish(ctx context.Context, peer sdp.Media, active bool) error {
	path, err := msrp.ParsePath(peer.Path)
	switch {
	case err != nil || peer.Port == 0:
		return errors.New("the SDP has no usable MSRP path")
	case l.uri.TLS && !path[0].TLS:
		return errors.New("the SDP drops TLS")
	}
	if active {
		c, err := l.open(ctx, path[0], peer.Fingerprint)
		if err != nil {
			return err
		}
		return l.bind(ctx, c)
	}
	_, err = awaitOn(ctx, l, l.bound)
	return err
}

// awaitOn receives from a channel, unless a context or a leg ends first.
func awaitOn[T any](ctx context.Context, l *leg, channel <-chan T) (received T, err error) {
	select {
	case received = <-channel:
		return received, nil
	case <-ctx.Done():
		return received, context.Cause(ctx)
	case <-l.ctx.Done():
		return received, context.Cause(l.ctx)
	}
}

// agree lets the leg send requests.
func (l *leg) agree(peer string) {
	l.peer = peer
	close(l.negotiated)
}

func (l *leg) open(ctx context.Context, to msrp.URI, fingerprint string) (*conn, error) {
	c := l.t.connect(l, to, fingerprint)
	_, err := awaitOn(ctx, l, c.ready)
	if err != nil {
		return nil, err
	}
	return c, c.err
}

func (l *leg) bind(ctx context.Context, c *conn) error {
	bind := msrp.EmptySend()
	bind.ToPath, bind.FromPath = l.peer, l.self
	response, err := c.ask(ctx, l, &bind)
	if err == nil && response.Code != msrp.StatusOK {
		return errors.New("the binding SEND got MSRP " + status(response.Code))
	}
	return err
}

func (t *terminal) bye(d *sipua.Dialog, reason string) {
	ctx, cancel := context.WithTimeout(t.ctx, byeWait)
	defer cancel()
	d.Bye(ctx, reason)
}

// infoOf addresses a communication from one of a cell's members.
func infoOf(f *flow, c *cell, sender int) mcdata.Info {
	if c.group == "" {
		return mcdata.Info{Type: f.kind, Recipient: c.members[1-sender].id}
	}
	return mcdata.Info{Type: f.kind, RequestURI: c.group, ClientID: uuid.NewSHA1(uuid.NameSpaceURL, []byte(c.members[sender].id)).URN()}
}

// offer makes a caller's leg, and the INVITE for it.
func (t *terminal) offer(f *flow, c *cell, sender int) (*leg, sipua.Request, error) {
	l := t.newLeg(c.members[sender], f.kind, c.group, t.plan.profile.TLS)
	r := sipua.Request{Info: infoOf(f, c, sender), Offer: l.describe(sdp.ActPass, sdp.SendRecv), OnBye: func() { l.end(errReleased) }}
	if f.kind.IsOneWay() {
		r.Offer.Direction = sdp.SendOnly
	}
	var err error
	l.keys.media, r.Offer.KeyMgmt, err = t.plan.security.OfferKey(l.user.id, c.group, r.Info.Recipient)
	l.list()
	return l, r, err
}

// invite sets a caller's leg up. Whatever the error, release must follow.
func (l *leg) invite(ctx context.Context, r sipua.Request) (release func(reason string), err error) {
	ua, to, r := l.t.request(l.user, r)
	dialog, answer, err := ua.Invite(ctx, to, r)
	if err != nil {
		return func(string) { l.end(errReleased) }, cmp.Or(context.Cause(ctx), err)
	}
	l.agree(answer.Path)
	return func(reason string) {
		l.t.bye(dialog, reason)
		l.end(errReleased)
	}, l.establish(ctx, answer, sdp.OffererIsActive(answer))
}

func (t *terminal) openSession(ctx context.Context, f *flow, c *cell) (*line, error) {
	l, r, err := t.offer(f, c, c.senders[0])
	if err != nil {
		l.end(err)
		return nil, err
	}
	release, err := l.invite(ctx, r)
	if err != nil {
		t.spawn(func() { release("") })
		return nil, err
	}
	return &line{send: l.send, ctx: l.ctx, release: func() { release("") }, abort: func() { l.end(errSilent) }}, nil
}

// call takes a standalone SDS or a file from its INVITE to its BYE.
func (t *terminal) call(m *message) {
	due := t.epoch.Add(m.due)
	ctx, cancel := context.WithDeadlineCause(t.ctx, due.Add(t.timeout), errTimeout)
	defer cancel()
	l, r, err := t.offer(m.flow, m.cell, m.sender)
	var file []byte
	if err == nil && l.kind.IsFile() {
		file, err = l.offerFile(m, &r)
	}
	release, reason := func(string) { l.end(errReleased) }, reasonNotSent
	if err == nil {
		release, err = l.invite(ctx, r)
	}
	defer func() { release(reason) }()
	if err != nil {
		t.ledger.unsent(m, "not sent: set-up failed: "+t.causeOf(err))
		return
	}
	t.ledger.established(m.flow, time.Since(due), false)
	if m.answered = make(chan bool, 1); l.kind.IsFile() {
		l.transmit(m, mcdata.TypeFile, file, fileChunk)
	} else {
		l.send(m)
	}
	select {
	case accepted := <-m.answered:
		if accepted {
			reason = reasonSent
		}
	case <-l.ctx.Done():
	case <-ctx.Done():
	}
}

// offerFile describes a file in an INVITE, and returns it as it is to be sent.
func (l *leg) offerFile(m *message, r *sipua.Request) (file []byte, err error) {
	if file = m.data; l.keys.media != nil {
		var sealed bytes.Buffer
		if err := l.keys.security.Forms.SealFile(l.keys.media, &sealed, bytes.NewReader(file)); err != nil {
			return nil, err
		}
		file = sealed.Bytes()
	}
	sum := sha1.Sum(file) // as RFC 5547 wants
	selector := sdp.Selector{Name: fmt.Sprintf("load-%d.bin", m.n), Type: "application/octet-stream", Size: int64(len(file)), Hash: crypto.SHA1, Sum: sum[:]}
	r.Offer.File = sdp.FileAttributes{Selector: selector.String(), TransferID: rand.Text()}
	r.Signalling, err = mcdata.FileSignalling{Signalling: l.signalling(m), WantsCompletion: m.flow.request != mcdata.RequestNone, Mandatory: true}.Marshal()
	return file, err
}

// onInvite answers for a recipient, who opens the connection wherever the offer allows that.
func (t *terminal) onInvite(in *sipua.Invite) {
	u, kind := t.addressee(in.Request), in.Info.Type
	switch {
	case u == nil:
		in.Reject(errUnknownUser)
		return
	case t.stateOf(u).gone.Load():
		in.Reject(errUserAway)
		return
	case kind == mcdata.IPConnectivity && !in.Offerless:
		t.acceptTunnel(in, u)
		return
	}
	l := t.newLeg(u, kind, in.Info.CallingGroup, in.Offer.TLS() || in.Offerless && t.plan.profile.TLS)
	var err error
	l.keys.media, err = t.plan.security.OfferedKey(in.Info.CallingUser, l.group, in.Offer.KeyMgmt)
	acceptable := in.Offer.IsMSRP() || in.Offerless && kind.IsSDS()
	if err != nil || !acceptable {
		l.end(errReleased)
		in.Reject(&sipua.Refusal{Status: 488})
		return
	}
	if kind.IsFile() {
		l.file, _, _ = mcdata.ParseFileSignalling(in.Signalling) // without it the file counts as corrupt
	}
	dialog, peer, active, err := l.accept(in)
	if err != nil {
		l.end(err)
		return
	}
	left := t.enter()
	l.onEnd(func() {
		defer left()
		if !errors.Is(context.Cause(l.ctx), errReleased) {
			t.awaitBye(dialog)
		}
	})
	ctx, cancel := context.WithTimeoutCause(t.ctx, t.timeout, errTimeout)
	defer cancel()
	err = l.establish(ctx, peer, active)
	switch {
	case err != nil:
		l.end(err)
	case kind.IsSession():
		t.join(l.ctx, u, func() {
			t.bye(dialog, "")
			l.end(errReleased)
		})
	}
}

// accept sends the 200 for a recipient's leg. It returns the peer's description, and whether the leg is to connect.
func (l *leg) accept(in *sipua.Invite) (d *sipua.Dialog, peer sdp.Media, active bool, err error) {
	in.OnBye = func() { l.end(errReleased) }
	if in.Offerless {
		offer := l.describe(sdp.ActPass, sdp.SendRecv)
		if l.kind.IsOneWay() {
			offer.Direction = sdp.RecvOnly
		}
		l.list()
		d, peer, err = in.AcceptOffering(offer, false)
		l.agree(peer.Path)
		l.t.tuner.attach(l)
		return d, peer, sdp.OffererIsActive(peer), err
	}
	answer := l.describe(sdp.Passive, sdp.Reverse(in.Offer.Direction))
	answer.File = in.Offer.File.Answer()
	if in.Offer.Setup == sdp.ActPass || in.Offer.Setup == sdp.Passive {
		answer.Setup = sdp.Active
	}
	l.agree(in.Offer.Path)
	l.list()
	l.t.tuner.attach(l)
	d, err = in.Accept(answer, false)
	return d, in.Offer, answer.Setup == sdp.Active, err
}

// awaitBye leaves a recipient's dialog for the server to end, as its BYE may be just behind the close of a connection.
func (t *terminal) awaitBye(d *sipua.Dialog) {
	ctx, cancel := context.WithTimeout(d.Context(), linger)
	defer cancel()
	<-ctx.Done()
	t.bye(d, "")
}
