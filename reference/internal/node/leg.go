package node

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/msrpio"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/sut"
)

// byeWait is how long the media outlives a BYE that is not answered.
const byeWait = 4 * time.Second

const acceptTypes = mcdata.TypeSignalling + " " + mcdata.TypePayload + " " + multipart.Mixed

// Leg is one hop of a communication: a SIP dialog and its MSRP session. Its
// Context ends when either does.
type Leg struct {
	*msrpio.Session
	n      *Node
	dialog *sipua.Dialog
	// loan is set if the MSRP session is that of a pre-established session, and outlives the leg.
	loan *loan
	// hop is set at a server that protects media control.
	hop atomic.Pointer[hop]
	// unconnected says that the leg is to open its connection only for its first SEND.
	unconnected atomic.Bool
}

// Context ends with the leg. Its cause says why.
func (l *Leg) Context() context.Context {
	if l.loan != nil {
		return l.loan.ctx
	}
	return l.Session.Context()
}

// Close ends the leg's media.
func (l *Leg) Close() {
	if l.loan != nil {
		l.loan.end()
	} else {
		l.Session.Close()
	}
}

// AfterEnd runs f on a goroutine of its own once the leg has ended. It may be called once.
func (l *Leg) AfterEnd(f func()) {
	if l.loan != nil {
		context.AfterFunc(l.loan.ctx, f)
	} else {
		l.Session.AfterEnd(f)
	}
}

// AfterEither runs f when the first of two legs has ended, on a goroutine that Close waits for. Until then
// it has no goroutine, whose stack would be most of what a session costs. It is to be called from a SIP handler.
func (n *Node) AfterEither(one, other *Leg, f func()) {
	n.releases.Add(1)
	var begun atomic.Bool
	run := func() {
		wasBegun := begun.Swap(true)
		if !wasBegun {
			defer n.releases.Done()
			f()
		}
	}
	one.AfterEnd(run)
	other.AfterEnd(run)
}

// ConnectLate has the leg open its connection only when it has a SEND to go on it.
func (l *Leg) ConnectLate() { l.unconnected.Store(true) }

// IsPreEstablished reports whether the leg's path was settled before the communication began.
func (l *Leg) IsPreEstablished() bool { return l.loan != nil }

// Send is that of the MSRP session, for as long as the leg lasts.
func (l *Leg) Send(ctx context.Context, f msrp.Frame, done func(code int)) error {
	if err := context.Cause(l.Context()); err != nil {
		return err
	}
	f, err := l.hop.Load().seal(f)
	if err != nil {
		return err
	}
	if l.unconnected.Load() && l.unconnected.Swap(false) {
		l.Connect()
	}
	return l.Session.Send(ctx, f, done)
}

// NewLeg makes a leg. onRequest gets each SEND and REPORT on it.
func (n *Node) NewLeg(secure bool, onRequest func(*Leg, *msrp.Frame)) *Leg {
	l := &Leg{n: n}
	l.Session = n.media.NewSession(secure, func(f *msrp.Frame) { onRequest(l, f) })
	return l
}

// Terms returns the role's side of a negotiation for a kind of communication.
func (n *Node) Terms(t mcdata.RequestType) msrpio.Terms {
	terms := msrpio.Terms{Direction: sdp.SendRecv, AcceptTypes: acceptTypes, Active: n.Style.Active || n.neverListens(), CEMA: !n.Style.NoCEMA}
	if t.IsOneWay() {
		terms.Direction = sdp.SendOnly
	}
	if t.IsFile() {
		terms.AcceptTypes = mcdata.TypeSignalling + " " + mcdata.TypeFile
	}
	return terms
}

// Invite offers the leg to the next hop and returns the answer.
func (l *Leg) Invite(ctx context.Context, to sut.Contact, request sipua.Request, terms msrpio.Terms) (answer sdp.Media, err error) {
	request.URI, request.OnBye, request.Answer, request.Moves = to.URI, l.Close, nil, l.moves()
	if !request.Info.PreEstablished {
		request.Session = ""
	}
	switch {
	case l.loan != nil:
		request.Offer = l.Description()
		request.Session = l.loan.from.name
	case l.n.Style.OfferIn2xx && l.n.Role == catalog.Client && request.Info.Type.IsSDS() && terms.KeyMgmt == "":
		request.Answer = func(offer sdp.Media) (sdp.Media, error) { return l.answerLate(offer, terms) }
	default:
		request.Offer = l.Offer(terms)
	}
	l.dialog, answer, err = l.n.UA.Invite(ctx, to.Addr, request)
	if err == nil && l.loan == nil && request.Answer == nil {
		err = l.Answered(answer)
	}
	err = l.open(err)
	if err == nil && l.n.Style.AnswerWhenBound && l.n.Role != catalog.Client {
		if err = l.AwaitBound(ctx); err != nil {
			l.Release("")
		}
	}
	return answer, err
}

// moves has the leg follow its peer to a new path.
func (l *Leg) moves() *sipua.Moves {
	m := &sipua.Moves{}
	m.OnOffer(func(_ context.Context, offer sdp.Media) (sdp.Media, error) { return l.Move(offer) })
	return m
}

// answerLate answers an offer that has come in a 2xx.
func (l *Leg) answerLate(offer sdp.Media, terms msrpio.Terms) (sdp.Media, error) {
	if err := msrpio.CheckOffer(offer, terms.CEMA); err != nil {
		return sdp.Media{}, err
	}
	return l.Answer(offer, terms), nil
}

// Accept answers an offer with the leg.
func (l *Leg) Accept(in *sipua.Invite, terms msrpio.Terms, focus bool) error {
	if l.loan != nil {
		return l.accept(in, l.Description(), focus)
	}
	if in.Offerless {
		return l.acceptOffering(in, terms, focus)
	}
	return l.accept(in, l.Answer(in.Offer, terms), focus)
}

// acceptOffering puts the offer in the 2xx, and takes the answer from the ACK (RFC 3261 section 13.2.1).
func (l *Leg) acceptOffering(in *sipua.Invite, terms msrpio.Terms, focus bool) error {
	in.OnBye, in.Moves, terms.Direction = l.Close, l.moves(), sdp.Reverse(terms.Direction)
	dialog, answer, err := in.AcceptOffering(l.Offer(terms), focus)
	l.dialog = dialog
	if err == nil {
		err = l.Answered(answer)
	}
	return l.open(err)
}

func (l *Leg) accept(in *sipua.Invite, answer sdp.Media, focus bool) (err error) {
	in.OnBye, in.Moves = l.Close, l.moves() // OnBye runs before the BYE has its 200
	l.dialog, err = in.Accept(answer, focus)
	return l.open(err)
}

func (l *Leg) open(err error) error {
	if err != nil {
		l.Release("")
		return err
	}
	l.dialog.AfterEnd(l.Close) // clause 8
	if l.loan != nil {
		l.Resume()
	} else if !l.unconnected.Load() {
		l.Connect()
	}
	return nil
}

// Release ends the dialog, if it is still open, and then the media.
func (l *Leg) Release(reason string) {
	if l.loan != nil {
		l.loan.leaving.Store(true)
	}
	if l.dialog != nil {
		ctx, cancel := context.WithTimeout(l.n.Context(), byeWait)
		defer cancel()
		l.dialog.Bye(ctx, reason)
	}
	l.Close()
}

// Finish lets what is queued on the leg go out, and then releases it.
func (l *Leg) Finish() {
	_ = l.Drain(l.n.Context()) // an error means that there is nothing left to wait for
	l.Release("")
}

// Offload forwards a SEND that the role has already answered, without waiting:
// the sender's connection may serve other recipients too. A recipient that has
// fallen too far behind is cut off. done gets the outcome once.
func (l *Leg) Offload(f *msrp.Frame, done func(code int)) {
	if sealed, err := l.hop.Load().seal(*f); err != nil || l.Context().Err() != nil {
		done(msrp.StatusTimeout)
	} else if err := l.TrySend(sealed, done); err != nil {
		done(msrp.StatusTimeout)
		l.Fail(err)
	}
}

// ReportFailure returns a done function that tells the sender of f, by a REPORT
// on this leg, if f fails further on.
func (l *Leg) ReportFailure(f *msrp.Frame) func(code int) {
	id, span, wanted := f.MessageID, f.Span(), f.WantsResponse(msrp.StatusBadRequest)
	return func(code int) {
		if code != msrp.StatusOK && wanted {
			l.Report(msrp.NewReport(id, span, code))
		}
	}
}

// Confirm sends the success REPORT for a whole message, if its last SEND asks for one.
func (l *Leg) Confirm(last *msrp.Frame, size int64) {
	if last.WantsSuccessReport() {
		l.Report(msrp.NewReport(last.MessageID, msrp.Whole(size), msrp.StatusOK))
	}
}

// IsEmpty reports whether a SEND only binds or keeps alive, and so concerns one hop.
func IsEmpty(f *msrp.Frame) bool {
	span, _ := f.Range()
	return !f.HasBody && f.Flag == msrp.FlagLast && span.Start <= 1
}

// IsSupported reports whether a SEND has no content, or content of a media type that MCData uses (RFC 4975 section 7.3.1).
func IsSupported(f *msrp.Frame) bool {
	kind := multipart.MediaType(f.ContentType)
	return !f.HasBody || kind == mcdata.TypeSignalling || kind == mcdata.TypePayload || kind == mcdata.TypeFile || multipart.Is(kind)
}
