package sipua

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// service is the last part of an ICSI and of its feature tag.
type service string

const (
	sdsService    service = "sds"
	fileService   service = "fd"
	tunnelService service = "ipconn"
	// bearerService is MCData as a whole, to which a broadcast bearer belongs. Its ICSI has no further part.
	bearerService service = "bearer"
)

func (s service) icsi() string {
	if s == bearerService {
		return commonService
	}
	return commonService + "." + string(s)
}

// everyService stands for all of them, in a registration.
const everyService service = ""

// featureTags has each service's own feature tag, and that with its ICSI.
var featureTags = map[service][]string{
	sdsService: tags(sdsService), fileService: tags(fileService), tunnelService: tags(tunnelService),
	everyService:  tags(sdsService, fileService, tunnelService),
	bearerService: {icsiTag(commonService)},
}

func tags(services ...service) []string {
	var names, references []string
	if len(services) > 1 {
		references = append(references, commonService)
	}
	for _, s := range services {
		names, references = append(names, "+g.3gpp.mcdata."+string(s)), append(references, s.icsi())
	}
	return []string{strings.Join(names, ";"), icsiTag(references...)}
}

func icsiTag(references ...string) string {
	return `+g.3gpp.icsi-ref="` + strings.ReplaceAll(strings.Join(references, ","), ":", "%3A") + `"`
}

func (r Request) service() service {
	switch kind, _ := mcdata.Classify(r.Signalling); {
	case r.Usage.Family != "":
		return bearerService
	case r.Info.Type.IsFile(), kind == mcdata.FDNotification:
		return fileService
	case r.Info.Type == mcdata.IPConnectivity:
		return tunnelService
	}
	return sdsService
}

// Request is what an INVITE or a MESSAGE means to MCData.
type Request struct {
	// URI is the Request-URI.
	URI string
	// Called is the public identity of the account that a request which was received is addressed to, if any.
	Called string
	// From defaults to the UA's identity, and Asserted, the P-Asserted-Identity, to From.
	From     string
	Asserted string
	// Focus marks an INVITE on its way from the controlling function.
	Focus bool
	Info  mcdata.Info
	// Offer is the media section of an INVITE.
	Offer sdp.Media
	// Answer, if set, has an INVITE go without SDP. It is given the offer in the 2xx, and returns the answer for the ACK.
	Answer func(offer sdp.Media) (sdp.Media, error)
	// Session names a pre-established session: the one that the INVITE creates if
	// Info says so, or else the one in which the communication takes place.
	Session string
	// Signalling is the mcdata-signalling body, if any.
	Signalling []byte
	// MoreSignalling has the further ones of a MESSAGE with several notifications.
	MoreSignalling [][]byte
	// Payload and MIKEY are those bodies of a MESSAGE with an SDS.
	Payload, MIKEY []byte
	// Success is set in a MESSAGE that was received. A sender may set it, to learn the status.
	Success *Success
	// Usage is what a MESSAGE says about broadcast bearers.
	Usage mbms.Usage
	// Contact is the URI in that header field of a request that was received.
	Contact string
	// OnBye, if set, runs when the peer ends the dialog of this INVITE, before it has its 200.
	OnBye func()
	// Moves, if set, takes part in the further offers of that dialog.
	Moves *Moves
}

// IsWithin reports whether the request is for a communication in a pre-established session.
func (r Request) IsWithin() bool { return r.Session != "" && !r.Info.PreEstablished }

// Refusal is a SIP failure response.
type Refusal struct {
	Status int
	// Warning is the text of the Warning header field: a TS 24.282 code and its meaning.
	Warning string
}

func (r *Refusal) Error() string {
	if r.Warning == "" {
		return "SIP " + strconv.Itoa(r.Status)
	}
	return fmt.Sprintf("SIP %d, warning %q", r.Status, r.Warning)
}

// refusalOf takes a reason phrase that is not the usual one in place of a Warning, as proxies explain themselves there.
func refusalOf(res *sip.Response) *Refusal {
	text := ""
	for _, warning := range values(res, "Warning") {
		_, next, _ := strings.Cut(warning, `"`)
		if text == "" || startsWithCode(next) && !startsWithCode(text) {
			text = strings.TrimSuffix(next, `"`)
		}
	}
	if text == "" && !strings.EqualFold(res.Reason, reasonPhrase(res.StatusCode)) {
		text = res.Reason
	}
	return &Refusal{res.StatusCode, text}
}

// startsWithCode reports whether the text of a warning has the three digits of TS 24.282 first.
func startsWithCode(text string) bool {
	return len(text)-len(strings.TrimLeft(text, "0123456789")) == 3
}

// CheckURI says why text cannot stand as a SIP URI in a header field, if so.
func CheckURI(text string) error { return parseURI(text, &sip.Uri{}) }

func parseURI(text string, uri *sip.Uri) error {
	unsafe := strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || r == '<' || r == '>' || r == '"' })
	err := sip.ParseUri(text, uri)
	if unsafe || err != nil || !isSIP(*uri) {
		return fmt.Errorf("%q is not a SIP URI", text)
	}
	return nil
}

// assert adds what the user agent prefers, and what an IMS core would then assert.
func assert(r *sip.Request, service, identity string) {
	r.AppendHeader(sip.NewHeader("P-Preferred-Service", service))
	r.AppendHeader(sip.NewHeader("P-Asserted-Service", service))
	r.AppendHeader(sip.NewHeader("P-Asserted-Identity", "<"+identity+">"))
}

// initialOf returns the INVITE or MESSAGE that says what a Request does.
func (ua *UA) initialOf(method sip.RequestMethod, to netip.AddrPort, request *Request) initial {
	return initial{method: method, uri: request.URI, from: request.From, hop: to, complete: func(r *sip.Request, over link) error {
		asserted, service := cmp.Or(request.Asserted, request.From, ua.config.Identity), request.service()
		err := CheckURI(asserted)
		if err != nil {
			return err
		}
		for _, featureTag := range featureTags[service] {
			add(r, "Accept-Contact", "*;"+featureTag+";require;explicit")
		}
		assert(r, service.icsi(), asserted)
		parts := make([]multipart.Part, 0, 4)
		if method == sip.INVITE {
			r.AppendHeader(contact(over, r.From().Address, request.Focus, service))
			add(r, "Allow", allowed)
			add(r, "Session-Expires", seconds(ua.config.SessionExpires))
			if request.Answer == nil {
				add(r, "Supported", "timer, 100rel, precondition")
				parts = append(parts, descriptionPart(request.Offer.Text))
			} else { // with 100rel the offer could come before the 2xx
				add(r, "Supported", "timer")
			}
		}
		parts = request.appendBinaryParts(append(parts, request.Info.Parts()...))
		if request.Usage.Family != "" {
			parts = append(parts, request.Usage.Parts()...)
		}
		setBody(r, parts...)
		return nil
	}}
}

func contact(over link, as sip.Uri, focus bool, s service) sip.Header {
	own := featureTags[s]
	value := "<sip:" + cmp.Or(as.User, "mcdata") + "@" + over.flow().hostPort + ";transport=" + string(over.transport()) + ">;" + own[0] + ";" + own[1]
	if focus {
		value += ";isfocus"
	}
	return sip.NewHeader("Contact", value)
}

func setBody(m sip.Message, parts ...multipart.Part) {
	contentType, body := multipart.Build(parts...)
	m.AppendHeader(sip.NewHeader("Content-Type", contentType))
	m.SetBody(body)
}

// decodeRequest reads an INVITE or a MESSAGE. The Offer has no Text if there is no SDP.
func (ua *UA) decodeRequest(tx *serverTx) (Request, error) {
	r := tx.request
	parts := Parts(r)
	request := Request{URI: r.Recipient.String(), Called: ua.called(tx), Asserted: ua.sender(tx), Focus: IsFocus(r)}
	request.takeBinaryParts(parts)
	if r.Contact() != nil {
		request.Contact = r.Contact().Address.String()
	}
	var err error
	request.Info, err = mcdata.ParseInfo(parts)
	if !r.IsInvite() && request.Payload == nil && mcdata.IsNotification(request.Signalling) {
		request.Info.Type = "" // which a notification may have, and does not need
	}
	if err == nil && !r.IsInvite() {
		request.Usage, err = mbms.ParseUsage(parts)
	}
	if err != nil {
		return request, &Refusal{sip.StatusBadRequest, "a body cannot be read: " + err.Error()}
	}
	if request.Usage.Family == "" { // whose SDP is no offer
		request.Offer, _ = Media(parts)
	}
	return request, nil
}

// Parts returns the bodies of a message.
func Parts(m sip.Message) []multipart.Part {
	parts, _ := multipart.Parse(header(m, "Content-Type"), m.Body())
	return parts
}

// Media returns the media section among the bodies of a message.
func Media(parts []multipart.Part) (sdp.Media, bool) {
	body, _ := multipart.Find(parts, sdp.Type)
	text := string(body)
	m, found := sdp.ParseText(text)
	m.Text = text
	return m, found
}

// IsFocus reports whether a message's Contact has the isfocus parameter.
func IsFocus(m sip.Message) bool {
	contact := m.(interface{ Contact() *sip.ContactHeader }).Contact()
	if contact == nil {
		return false
	}
	_, outside := parameter(contact.Params, "isfocus")
	_, inside := parameter(contact.Address.UriParams, "isfocus")
	return outside || inside
}
