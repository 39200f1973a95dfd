package bed

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/sut"
)

// Every leg is set up in this file: for short data, a file or a tunnel, in a scenario or in a replay.

// ownEnd is the tester's end of a leg, before the leg is known to anyone else.
type ownEnd struct {
	media  sdp.Media
	uri    msrp.URI
	tunnel *tunnelSocket
}

// newEnd opens what a leg needs, and describes it.
func (p *peer) newEnd(how behaviour, secure, file bool) (end ownEnd, err error) {
	if how.tunnel != nil {
		end.tunnel, end.media, err = p.newTunnelSocket(how)
		return end, err
	}
	at := read(p.b, func() netip.AddrPort { return p.listeners[secure] })
	end.uri = msrp.URI{TLS: secure, Host: at.Addr().String(), Port: int(at.Port()), Session: msrp.NewID(), Transport: "tcp"}
	if how.middlebox {
		decoy, err := p.listen(secure)
		if err != nil {
			return end, err
		}
		end.uri.Port = int(decoy.Port())
	}
	end.media = sdp.At(msrp.Path{end.uri})
	end.media.Port, end.media.AcceptTypes = int(at.Port()), mcdata.TypeSignalling+" "+mcdata.TypePayload
	if file {
		end.media.AcceptTypes = mcdata.TypeSignalling + " " + mcdata.TypeFile
	}
	if secure {
		end.media.Fingerprint = sdp.Fingerprint(p.certificate.Certificate[0])
	}
	return end, nil
}

// makeOffer completes the description as an offer. oneWay is its direction for a standalone SDS or a file.
func (end *ownEnd) makeOffer(how behaviour, kind mcdata.RequestType, oneWay string, file sdp.FileAttributes) {
	if end.tunnel != nil {
		return
	}
	m := &end.media
	m.Setup, m.Direction, m.KeyMgmt, m.File = cmp.Or(how.setup, sdp.ActPass), sdp.SendRecv, how.keyMgmt, file
	if kind.IsOneWay() {
		m.Direction = oneWay
	}
	if how.edit != nil {
		how.edit(m)
	}
}

// use gives the leg its end, and makes it known. The caller holds b.mu.
func (l *Leg) use(end ownEnd) {
	l.Own, l.uri, l.tunnel = end.media, end.uri, end.tunnel
	l.connectionsBefore = len(l.peer.connections)
	l.peer.add(l)
}

// offer sends the leg's INVITE, and does not wait. The outcome is in the leg's dialog or refusal.
func (l *Leg) offer(to sut.Contact, request sipua.Request, file sdp.FileAttributes) error {
	p, how := l.peer, l.behaviour
	end, err := p.newEnd(how, how.secure, request.Info.Type.IsFile())
	if err != nil {
		return err
	}
	end.makeOffer(how, request.Info.Type, sdp.SendOnly, file)
	l.sendInvite(to, request, end)
	return nil
}

func (l *Leg) sendInvite(to sut.Contact, request sipua.Request, end ownEnd) {
	p := l.peer
	request.URI, request.Offer, request.Moves = to.URI, end.media, &l.moves
	p.b.update(func() {
		l.Request, l.offered = request, true
		l.use(end)
	})
	p.ua.Go(func() {
		dialog, answer, err := p.ua.Invite(p.ua.Context(), to.Addr, request)
		p.b.update(func() {
			l.Theirs, l.Active = answer, l.session == nil && l.tunnel == nil && sdp.OffererIsActive(answer)
		})
		l.settle(dialog, err)
	})
}

// answerInvite takes every INVITE that the role sends to the peer.
func (p *peer) answerInvite(in *sipua.Invite) {
	if handle := read(p.b, func() func(*sipua.Invite) { return p.onInvite }); handle != nil {
		handle(in)
		return
	}
	var l *Leg
	var refusal *sipua.Refusal
	p.b.advance(func() {
		l = p.legForInvite(in)
		if l.behaviour.refuse != nil {
			refusal = l.behaviour.refuse()
		}
		l.invited = refusal == nil
	})
	switch {
	case refusal == nil:
		if delay := read(p.b, func() func() { return l.behaviour.delay }); delay != nil {
			delay()
		}
		_ = l.accept(in) // the leg keeps the error
	case refusal.Status != 0:
		in.Reject(refusal)
	}
}

// accept answers the role's offer, and returns when that has its ACK.
func (l *Leg) accept(in *sipua.Invite) error {
	b := l.peer.b
	in.Moves = &l.moves
	session := read(b, func() *Leg { return l.peer.sessionOf(in) })
	if in.Offerless && session == nil {
		return l.acceptOffering(in)
	}
	end, err := l.answeringEnd(in, session)
	if err != nil {
		in.Reject(err)
		l.settle(nil, err)
		return err
	}
	b.update(func() {
		l.Theirs, l.Request, l.invited, l.session = in.Offer, in.Request, true, session
		l.Active = session == nil && end.media.Setup == sdp.Active
		l.use(end)
	})
	dialog, err := in.Accept(end.media, isForControllingFunction(in))
	l.settle(dialog, err)
	return err
}

// acceptOffering is accept for an INVITE without SDP. The tester's offer goes in the 2xx, and the answer comes in the ACK.
func (l *Leg) acceptOffering(in *sipua.Invite) error {
	b := l.peer.b
	how := read(b, func() behaviour { return l.behaviour })
	end, err := l.peer.newEnd(how, how.secure, in.Info.Type.IsFile())
	if err != nil {
		in.Reject(err)
		l.settle(nil, err)
		return err
	}
	end.makeOffer(how, in.Info.Type, sdp.RecvOnly, sdp.FileAttributes{})
	b.update(func() {
		l.Request, l.invited = in.Request, true
		l.use(end)
	})
	dialog, answer, err := in.AcceptOffering(end.media, isForControllingFunction(in))
	b.update(func() { l.Theirs, l.Active = answer, l.tunnel == nil && sdp.OffererIsActive(answer) })
	l.settle(dialog, err)
	return err
}

// isForControllingFunction reports whether an INVITE comes from a participating function on the caller's side.
func isForControllingFunction(in *sipua.Invite) bool { return !in.Focus && in.Info.CallingUser != "" }

func (l *Leg) answeringEnd(in *sipua.Invite, session *Leg) (ownEnd, error) {
	if session != nil {
		return session.end(), nil
	}
	how := read(l.peer.b, func() behaviour { return l.behaviour })
	end, err := l.peer.newEnd(how, in.Offer.TLS(), in.Info.Type.IsFile())
	if err != nil || end.tunnel != nil {
		return end, err
	}
	m := &end.media
	m.Direction, m.Setup, m.File = sdp.Reverse(in.Offer.Direction), sdp.Passive, in.Offer.File.Answer()
	if in.Offer.Setup == sdp.Passive || in.Offer.Setup == sdp.ActPass && how.setup == sdp.Active {
		m.Setup = sdp.Active
	}
	if how.edit != nil {
		how.edit(m)
	}
	return end, nil
}

// settle records the outcome of the INVITE, and goes on as a well-behaved peer does.
func (l *Leg) settle(dialog *sipua.Dialog, err error) {
	b := l.peer.b
	if dialog == nil {
		b.advance(func() { l.refusal = cmp.Or(err, errors.New("the dialog was not established")) })
		return
	}
	context.AfterFunc(dialog.Context(), func() {
		b.advance(func() { l.hungUp = errors.Is(context.Cause(dialog.Context()), sipua.ErrReleasedByPeer) })
	})
	var how behaviour
	b.advance(func() { l.dialog, how = dialog, l.behaviour })
	switch {
	case how.leaves:
		dialog.Bye(l.peer.ua.Context(), "")
	case how.byHand:
	case l.session != nil:
		l.peer.ua.Go(l.bindWithinSession)
	case l.Active && how.connectsLate:
		l.peer.ua.Go(l.connectLate)
	case l.Active:
		l.connectAndBind()
	}
}

// connectLate takes as long as a client on a radio link may, unless the role releases the leg first.
func (l *Leg) connectLate() {
	b := l.peer.b
	ctx, cancel := context.WithTimeout(l.peer.ua.Context(), 20*b.cutPause())
	defer cancel()
	isReleased := b.until(ctx, l.isReleased)
	if !isReleased {
		l.connectAndBind()
	}
}

func (l *Leg) connectAndBind() {
	if l.Connect() == nil {
		l.bind()
	}
}

func (l *Leg) bind() {
	binding := l.writeOn(l.current(), nil, []msrp.Frame{msrp.EmptySend()})
	l.peer.b.update(func() { l.binding = binding })
}

// Connect opens the leg's connection, without binding it.
func (l *Leg) Connect() error {
	b := l.peer.b
	c, err := l.dial(read(b, func() bool { return l.behaviour.share }))
	if err != nil && !l.Request.Info.PreEstablished { // a role may listen only during a communication
		l.noteUnreachable(err)
	}
	b.advance(func() { l.connection, l.unreachable = c, err })
	return err
}

// HasShownCertificate reports whether the role asked for the tester's certificate when the tester connected.
func (l *Leg) HasShownCertificate() bool { return l.current().certificateShown }

// dial opens a connection to the role's path. With share, one that is open will do.
func (l *Leg) dial(share bool) (*connection, error) {
	path, err := msrp.ParsePath(l.Theirs.Path)
	if err != nil {
		return nil, err
	}
	at, _ := netip.ParseAddrPort(path[0].Authority())
	if share {
		open := read(l.peer.b, func() []*connection { return l.peer.connections })
		if i := slices.IndexFunc(open, func(c *connection) bool { return c.dialed && c.at == at }); i >= 0 {
			return open[i], nil
		}
	}
	return l.peer.dial(path[0])
}
