package sipua

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/safetext"
)

const (
	allowed = "INVITE, ACK, BYE, CANCEL, OPTIONS, PRACK, UPDATE, INFO, MESSAGE, REFER, NOTIFY"
	// releasePackage is the INFO package of TS 24.282 clause 13.
	releasePackage = "g.3gpp.mcdata-com-release"
	// maxWarning bounds the text of a Warning, which may quote the peer.
	maxWarning = 400
)

// extensions are the option tags that a request may require.
var extensions = []string{"timer", "100rel", "precondition", "path", "pref", "norefersub", "tdialog", "multiple-refer", "recipient-list-invite"}

// receive takes one whole message, on the goroutine that reads its socket.
// It reports whether that was the 2xx to a MESSAGE from a template.
func (ua *UA) receive(b []byte, from link, arrived time.Time) (isAcceptance bool) {
	isAcceptance = ua.takeAcceptance(b, arrived)
	if !isAcceptance {
		ua.parseAndReceive(b, from)
	}
	return isAcceptance
}

func (ua *UA) parseAndReceive(b []byte, from link) {
	m, err := sip.ParseMessage(withPlainSpacing(b))
	if err == nil && !hasMandatoryFields(m) {
		err = errors.New("it lacks one of Via, From, To, Call-ID and CSeq")
	}
	if err != nil {
		ua.refuseMalformed(b, from, err)
		return
	}
	ua.record(false, from, m, b)
	switch m := m.(type) {
	case *sip.Request:
		ua.noteLife(m)
		ua.receiveRequest(m, from)
	case *sip.Response:
		ua.receiveResponse(m, from)
	}
}

func hasMandatoryFields(m sip.Message) bool {
	return m.Via() != nil && m.CSeq() != nil && m.CallID() != nil && m.From() != nil && m.To() != nil
}

// refuseMalformed reports a message that cannot be read. It answers a request if enough of that can.
func (ua *UA) refuseMalformed(b []byte, from link, cause error) {
	ua.record(false, from, nil, b)
	if bytes.HasPrefix(b, []byte{0x16, 0x03}) {
		cause = errors.New("it is the start of a TLS handshake, and transport is not tls")
	}
	problem := Problem{
		What: "could not read a SIP message from " + from.remote().String(), Advice: "fix the product's SIP, or transport",
		Reason: safetext.Clip(string(ua.mask([]byte(cause.Error()))), maxWarning),
	}
	if ua.config.OnProblem != nil {
		problem.Message = string(ua.mask(b))
	}
	ua.report(problem, nil)
	r := salvage(b)
	if r == nil {
		return
	}
	tx, status := ua.newServerTx(r, from), sip.StatusBadRequest
	if errors.Is(cause, errTooLarge) {
		status = sip.StatusMessageTooLarge
	}
	_ = tx.replyLink().send(tx.withWarning(status, problem.Reason))
}

// salvage returns what a response needs of a malformed request, or nil.
func salvage(b []byte) *sip.Request {
	head, _, _ := bytes.Cut(b, ping)
	lines := bytes.Split(head, pong)
	if !bytes.HasSuffix(lines[0], []byte(" SIP/2.0")) || bytes.HasPrefix(b, []byte("ACK ")) {
		return nil
	}
	r := sip.NewRequest(sip.OPTIONS, sip.Uri{})
	for _, line := range lines[1:] {
		fields, err := sip.HeadersParser(sip.DefaultHeadersParser()).ParseHeader(nil, line)
		for i := 0; err == nil && i < len(fields); i++ {
			r.AppendHeader(fields[i])
		}
	}
	if !hasMandatoryFields(r) {
		return nil
	}
	return r
}

func (ua *UA) receiveRequest(r *sip.Request, from link) {
	id := dialogID{r.CallID().Value(), tag(r.To().Params), tag(r.From().Params)}
	ua.mu.Lock()
	earlier, dialog := ua.servers[keyOf(r)], ua.dialogs[id]
	full := len(ua.servers) >= maxTransactions || len(ua.dialogs) >= maxDialogs && dialog == nil
	ua.mu.Unlock()
	if r.IsAck() {
		if earlier != nil {
			earlier.stopTimer()
		}
		if dialog != nil {
			dialog.acknowledged(awaited{sip.ACK, r.CSeq().SeqNo}, r)
		}
		return
	}
	if earlier != nil && !r.IsCancel() {
		earlier.repeat()
		return
	}
	tx := ua.newServerTx(r, from)
	switch {
	case r.IsCancel() && earlier == nil: // it has crossed the final response, which is nobody's fault
		_ = tx.send(tx.response(sip.StatusCallTransactionDoesNotExists))
	case r.IsCancel():
		tx.tag = earlier.tag
		_ = tx.send(tx.response(sip.StatusOK))
		earlier.cancelled()
	case full:
		_ = tx.send(tx.withWarning(sip.StatusServiceUnavailable, "too many transactions or dialogs are open"))
	default:
		tx.start()
		ua.Go(func() { ua.serve(tx, dialog) })
	}
}

func (ua *UA) serve(tx *serverTx, dialog *Dialog) {
	defer tx.finish()
	if s, isStream := tx.from.(*stream); isStream {
		s.serving.Add(1)
		defer s.serving.Add(-1)
	}
	r := tx.request
	lacking := slices.DeleteFunc(values(r, "Require"), func(option string) bool { return slices.Contains(extensions, strings.ToLower(option)) })
	switch {
	case len(lacking) > 0:
		list := strings.Join(lacking, ", ")
		advice := "turn that extension off in the product"
		if lists(r, "Require", "sec-agree") {
			advice = "mcdspec has no IPsec: turn it off in the product, or put a P-CSCF in front and give proxy"
		}
		tx.refuse(statusBadExtension, "the request requires "+list+", which is not supported here", advice, sip.NewHeader("Unsupported", list))
	case dialog != nil:
		dialog.serve(tx)
	case r.Method == sip.NOTIFY && token(header(r, "Event")) == "refer": // from a server that ignores Refer-Sub
		tx.accept()
	case r.Method == sip.BYE: // it may have crossed ours
		_ = tx.respond(tx.withWarning(sip.StatusCallTransactionDoesNotExists, "there is no such dialog, or it has ended"))
	case tag(r.To().Params) != "" && r.Method != sip.REGISTER, slices.Contains([]sip.RequestMethod{sip.INFO, sip.UPDATE, sip.PRACK, sip.NOTIFY}, r.Method):
		tx.refuse(sip.StatusCallTransactionDoesNotExists, "there is no such dialog, or it has ended", "")
	case r.IsInvite():
		ua.serveInvite(tx)
	default:
		ua.serveAnywhere(tx)
	}
}

// serveAnywhere takes the requests that are the same inside a dialog and outside.
func (ua *UA) serveAnywhere(tx *serverTx) {
	r, hasUsers := tx.request, ua.config.Accounts != nil
	allow := sip.NewHeader("Allow", allowed)
	if hasUsers {
		allow = sip.NewHeader("Allow", allowed+", REGISTER, PUBLISH, SUBSCRIBE")
	}
	switch {
	case r.Method == sip.REFER:
		ua.serveRefer(tx)
	case r.Method == sip.REGISTER && hasUsers:
		ua.serveRegister(tx)
	case r.Method == sip.PUBLISH && hasUsers:
		ua.servePublish(tx)
	case r.Method == sip.SUBSCRIBE && hasUsers:
		ua.serveSubscribe(tx)
	case r.Method == sip.MESSAGE && ua.config.OnMessage != nil:
		ua.serveMessage(tx)
	case r.Method == sip.OPTIONS:
		tx.accept(allow, sip.NewHeader("Supported", strings.Join(extensions, ", ")), sip.NewHeader("Accept", "application/sdp, multipart/mixed"))
	case slices.Contains([]sip.RequestMethod{sip.REGISTER, sip.PUBLISH, sip.SUBSCRIBE, sip.MESSAGE}, r.Method):
		tx.refuse(sip.StatusMethodNotAllowed, "this role takes no "+string(r.Method), "", allow)
	default:
		tx.refuse(sip.StatusNotImplemented, "the method "+string(r.Method)+" is not known here", "", allow)
	}
}

// accept sends 200.
func (tx *serverTx) accept(fields ...sip.Header) {
	res := tx.response(sip.StatusOK)
	for _, h := range fields {
		res.AppendHeader(h)
	}
	_ = tx.respond(res)
}

// conclude answers as a handler's error says: 200 for none, the status of a Refusal, and 500 for any other.
func (tx *serverTx) conclude(err error) {
	if err == nil {
		tx.accept()
		return
	}
	refusal, is := errors.AsType[*Refusal](err)
	if !is {
		refusal = &Refusal{Status: sip.StatusInternalServerError}
	}
	reason := refusal.Warning
	if reason == "" && tx.ua.config.OnProblem != nil { // a person will want to know
		reason = cmp.Or(usualReasons[refusal.Status], err.Error())
	}
	tx.refuse(refusal.Status, reason, "")
}

// usualReasons explain the refusal of a handler that gives no reason.
var usualReasons = map[int]string{
	sip.StatusBadRequest:        "a body of the request cannot be read",
	sip.StatusBusyHere:          "no further call was expected",
	sip.StatusNotAcceptableHere: "the SDP offer does not suit the request type, or its m=, c= and a=path lines do not agree",
}

// refuse sends a failure response with its reason, and reports that. advice says what would help.
func (tx *serverTx) refuse(status int, reason, advice string, fields ...sip.Header) {
	res := tx.withWarning(status, reason)
	for _, h := range fields {
		res.AppendHeader(h)
	}
	if tx.ctx.Err() == nil { // the caller of a cancelled INVITE has had 487
		what := fmt.Sprintf("refused the %s from %s with %d", tx.request.Method, tx.from.remote(), status)
		tx.ua.report(Problem{What: what, Reason: reason, Advice: advice, Status: status}, tx.request)
	}
	_ = tx.respond(res)
}

func (tx *serverTx) withWarning(status int, text string) *sip.Response {
	res := tx.response(status)
	if text != "" {
		add(res, "Warning", "399 "+tx.ua.identity.Host+" "+strconv.QuoteToASCII(safetext.Clip(text, maxWarning)))
	}
	return res
}
