package sipua

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// maxForks bounds the early dialogs of one INVITE.
const maxForks = 16

var errNoAnswer = errors.New("the 200 has no SDP answer for MSRP or a tunnel")

// call is an INVITE of ours that has no final response yet.
type call struct {
	ua      *UA
	request Request
	hop     netip.AddrPort
	// early has the early dialogs by the peer's tag, and confirmed the latest RSeq of each.
	early     map[string]*Dialog
	confirmed map[string]uint64
}

// Invite sets up a dialog and returns the answer, or the peer's offer if the request has Answer. Ending ctx sends CANCEL.
func (ua *UA) Invite(ctx context.Context, to netip.AddrPort, request Request) (*Dialog, sdp.Media, error) {
	if request.Answer == nil {
		request.Offer.Text = string(request.Offer.Marshal())
	}
	if request.IsWithin() {
		return ua.inviteWithin(ctx, request)
	}
	c := &call{ua: ua, request: request, hop: to}
	in := ua.initialOf(sip.INVITE, to, &c.request)
	in.onProvisional = c.onProvisional
	f, err := ua.initiate(ctx, in)
	if err != nil {
		c.endEarlyDialogs(0)
		return nil, sdp.Media{}, err
	}
	d, err := c.confirm(f)
	c.endEarlyDialogs(transactionTime)
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		d.abandon("")
		return nil, d.Peer(), err
	}
	return d, d.Peer(), nil
}

// dialogFrom opens the dialog that a response to an INVITE of ours makes.
func (ua *UA) dialogFrom(res *sip.Response, d *Dialog) *Dialog {
	d.local, d.remote = *res.From(), *res.To()
	d.sequence.Store(res.CSeq().SeqNo)
	d.takeRoute(res)
	ua.open(d, res.CallID().Value())
	return d
}

// takeRoute takes the target and the route from a response. The caller holds ua.mu if the dialog is open.
func (d *Dialog) takeRoute(res *sip.Response) {
	d.target, d.routes, d.next = d.remote.Address, addresses(res, "Record-Route"), nil
	slices.Reverse(d.routes)
	if res.Contact() != nil {
		d.target = res.Contact().Address
	} else {
		d.origin.adjacent = true // there is no other way to know of
	}
}

// dialogOf returns the early dialog of a response, or else a new dialog.
func (c *call) dialogOf(tx *clientTx, res *sip.Response, adjacent bool) *Dialog {
	d := c.early[tag(res.To().Params)]
	if d != nil && d.ctx.Err() == nil {
		c.ua.mu.Lock()
		defer c.ua.mu.Unlock()
		if res.IsSuccess() { // RFC 3261 section 13.2.2.4
			d.origin.adjacent = adjacent
			d.takeRoute(res)
		}
		return d
	}
	d = &Dialog{origin: origin{tx.over, adjacent}, fallback: c.hop, focus: c.request.Focus, service: c.request.service()}
	if c.request.Answer == nil {
		d.media.describe(c.request.Offer)
		sent := d.media.own
		if lists(tx.request, "Require", "precondition") {
			offer, _ := multipart.Find(Parts(tx.request), sdp.Type)
			sent = string(offer)
		}
		d.media.next(sent)
	}
	return c.ua.dialogFrom(res, d)
}

// onProvisional keeps an early answer, and confirms a reliable response (RFC 3262 section 4).
func (c *call) onProvisional(tx *clientTx, res *sip.Response) {
	by := tag(res.To().Params)
	number, err := strconv.ParseUint(header(res, "RSeq"), 10, 32)
	reliable := err == nil && lists(res, "Require", "100rel")
	outOfOrder := reliable && c.confirmed[by] != 0 && number != c.confirmed[by]+1
	if by == "" || !reliable && len(res.Body()) == 0 || outOfOrder || c.early[by] == nil && len(c.early) == maxForks {
		return
	}
	s, isStream := tx.over.(*stream)
	d := c.dialogOf(tx, res, isStream && !s.dialed)
	if c.early == nil {
		c.early, c.confirmed = map[string]*Dialog{}, map[string]uint64{}
	}
	c.early[by] = d
	answer, preconditions, _ := peerMedia(Parts(res))
	isFirstAnswer := d.Peer().Kind == ""
	if isFirstAnswer {
		d.media.hear(answer, preconditions)
	}
	if !reliable {
		return
	}
	c.confirmed[by] = number
	prack := d.request(sip.PRACK)
	add(prack, "RAck", fmt.Sprintf("%d %d INVITE", number, res.CSeq().SeqNo))
	c.ua.Go(func() {
		_, err := d.send(d.ctx, prack)
		if err == nil && isFirstAnswer && preconditions.WaitsForUs() && c.request.Answer == nil {
			d.reportReady(preconditions)
		}
	})
}

// reportReady tells the peer by UPDATE that our preconditions are met (RFC 3312 section 7).
func (d *Dialog) reportReady(p sdp.Preconditions) {
	r := d.request(sip.UPDATE)
	r.AppendHeader(d.contact())
	add(r, "Require", "precondition")
	setDescription(r, d.media.next(p.AddTo(d.own())))
	f, err := d.send(d.ctx, r)
	if err == nil { // otherwise the INVITE fails too
		answer, preconditions, _ := peerMedia(Parts(f.response))
		d.media.hear(answer, preconditions)
	}
}

// confirm acknowledges the first 2xx. An error says that the dialog is of no use.
func (c *call) confirm(f finished) (d *Dialog, err error) {
	defer f.tx.end()
	res := f.response
	d = c.dialogOf(f.tx, res, f.adjacent)
	by := tag(res.To().Params)
	delete(c.early, by)
	peer, preconditions, _ := peerMedia(Parts(res))
	if c.confirmed[by] == 0 || d.Peer().Kind == "" { // after a reliable answer, the 2xx can only repeat it
		d.media.hear(peer, preconditions)
	}
	peer = d.Peer()
	var answer string
	if !peer.IsMSRP() && !peer.IsTunnel() {
		err = errNoAnswer
	}
	if c.request.Answer != nil {
		answer, err = d.answerOfferIn2xx(peer, c.request.Answer, err)
	}
	var carries *session
	if c.request.Info.PreEstablished {
		carries = &session{name: c.request.Session, asserted: AssertedIdentity(f.tx.request), hop: c.hop}
	}
	d.establish(c.request.OnBye, carries)
	c.request.Moves.attach(d)
	d.acknowledge(res.CSeq().SeqNo, answer)
	d.takeTimer(res)
	return d, err
}

// answerOfferIn2xx returns the SDP for the ACK. After an error that refuses every media section.
func (d *Dialog) answerOfferIn2xx(offer sdp.Media, answerer func(sdp.Media) (sdp.Media, error), err error) (string, error) {
	var answer sdp.Media
	if err == nil {
		answer, err = answerer(offer)
	}
	if err != nil {
		return d.ua.refusingAnswer(offer), err
	}
	d.media.describe(answer)
	return d.media.next(sdp.Align(d.media.description(), offer.Text)), nil
}

// refusingAnswer returns an answer that takes nothing of an offer, or "" if there is no offer.
func (ua *UA) refusingAnswer(offer sdp.Media) string {
	if offer.Kind == "" {
		return ""
	}
	nothing := sdp.Media{Kind: offer.Kind, Proto: offer.Proto, Format: offer.Format, Host: ua.Addr().Addr().String()}
	return sdp.Align(string(nothing.Marshal()), offer.Text)
}

// endEarlyDialogs ends those that had no 2xx, after the time in which one may still come.
func (c *call) endEarlyDialogs(after time.Duration) {
	for _, d := range c.early {
		c.ua.mu.Lock()
		d.timer = time.AfterFunc(after, func() { d.end(ErrReleased) })
		c.ua.mu.Unlock()
	}
}

// acknowledgeAnother takes a 2xx that no transaction waits for. It is a copy, as our ACK was lost; or it comes from
// another fork, or after we gave up, and then its dialog is acknowledged and released (RFC 3261 section 13.2.2.4).
func (ua *UA) acknowledgeAnother(res *sip.Response, from link) {
	sequence := res.CSeq().SeqNo
	ua.mu.Lock()
	d := ua.dialogs[dialogID{res.CallID().Value(), tag(res.From().Params), tag(res.To().Params)}]
	inUse := d != nil && (d.acknowledgedUpTo > 0 || d.called)
	var answer string
	switch {
	case inUse && sequence == d.acknowledgedUpTo:
		answer = d.answerInACK
	case d != nil && !inUse:
		d.takeRoute(res)
	}
	ua.mu.Unlock()
	if d == nil {
		d = ua.dialogFrom(res, &Dialog{origin: origin{link: from}})
	}
	d.acknowledge(sequence, answer)
	if !inUse {
		d.abandon("")
	}
}
