package faults

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/sut"
)

// The faults of short data in a SIP MESSAGE.

type sipHook = func(*signal) bool

// messageParts returns a hook that edits the bodies of each MESSAGE with MCData signalling.
func messageParts(edit func(*instance, []multipart.Part) []multipart.Part) sipHook {
	return func(s *signal) bool {
		all := sipua.Parts(s.Message)
		if _, found := multipart.Find(all, mcdata.TypeSignalling); found && s.isRequest(sip.MESSAGE) {
			contentType, body := multipart.Build(edit(s.role, all)...)
			request := s.Message.(*sip.Request)
			request.RemoveHeader("Content-Type")
			request.AppendHeader(sip.NewHeader("Content-Type", contentType))
			request.SetBody(body)
		}
		return true
	}
}

// messageBody returns a hook that edits each body of a media type.
func messageBody(mediaType string, edit func(*instance, []byte) []byte) sipHook {
	return messageParts(func(role *instance, all []multipart.Part) []multipart.Part {
		for i := range all {
			if all[i].Type == mediaType {
				all[i].Body = edit(role, bytes.Clone(all[i].Body))
			}
		}
		return all
	})
}

// recoded returns a function that decodes, edits and encodes a kind of message, and leaves any other as it is.
func recoded[M interface{ Marshal() ([]byte, error) }](parse func([]byte) (M, []mcdata.Deviation, error), edit func(*M)) func(*instance, []byte) []byte {
	return func(_ *instance, b []byte) []byte {
		m, _, err := parse(b)
		if err == nil {
			edit(&m)
			b, _ = m.Marshal() // what was decoded fits again
		}
		return b
	}
}

func messageSignalling(edit func(*mcdata.Signalling)) tamper {
	return tamper{sipOut: messageBody(mcdata.TypeSignalling, recoded(mcdata.ParseSignalling, edit))}
}

func messageData(edit func(*mcdata.Data)) tamper {
	return tamper{sipOut: messageBody(mcdata.TypePayload, recoded(mcdata.ParseData, edit))}
}

func messageNotification(edit func(*mcdata.Notification)) tamper {
	return tamper{sipOut: messageBody(mcdata.TypeSignalling, recoded(mcdata.ParseNotification, edit))}
}

func messageInfo(edit func(*mcdata.Info)) tamper {
	return tamper{sipOut: messageParts(func(_ *instance, all []multipart.Part) []multipart.Part {
		info, _ := mcdata.ParseInfo(all)
		edit(&info)
		return append(info.Parts(), slices.DeleteFunc(all, func(p multipart.Part) bool { return strings.HasSuffix(p.Type, "+xml") })...)
	})}
}

// messageResponse returns a tamper that edits the role's responses to a MESSAGE.
func messageResponse(edit func(*sip.Response)) tamper {
	return tamper{sipOut: func(s *signal) bool {
		if r, isResponse := s.Message.(*sip.Response); isResponse && r.CSeq().MethodName == sip.MESSAGE {
			edit(r)
		}
		return true
	}}
}

// carries reports whether a message is a MESSAGE whose signalling is of a kind.
func (s *signal) carries(kind mcdata.MessageType) bool {
	body, _ := multipart.Find(sipua.Parts(s.Message), mcdata.TypeSignalling)
	is, _ := mcdata.Classify(body)
	return s.isRequest(sip.MESSAGE) && is == kind
}

// swallowed returns a tamper that accepts a kind of request in the role's place.
func swallowed(kind mcdata.MessageType) tamper {
	return tamper{sipIn: func(s *signal) bool {
		if !s.carries(kind) {
			return true
		}
		s.reply(sip.StatusAccepted)
		return false
	}}
}

// doubled returns a tamper that sends a kind of request a second time, as a new transaction.
func doubled(kind mcdata.MessageType) tamper {
	return tamper{sipOut: func(s *signal) bool {
		if s.carries(kind) {
			again := s.Message.(*sip.Request).Clone()
			again.SetBody(s.Body())
			*again.CallID() += "2"
			branch, _ := again.Via().Params.Get("branch")
			again.Via().Params.Add("branch", branch+"2")
			s.toPeer([]byte(again.String()))
		}
		return true
	}}
}

func signallingLimit(edit func(*int)) tamper {
	return tamper{setup: func(s *sut.Setup) {
		if s.Provision.MaxSignallingPayload > 0 {
			edit(&s.Provision.MaxSignallingPayload)
		}
	}}
}

// onlyByMessage keeps a change of the configuration out of the scenarios about the media plane.
func onlyByMessage(t tamper) tamper {
	return tamper{setup: func(s *sut.Setup) {
		if s.Provision.MaxSignallingPayload > 0 {
			t.setup(s)
		}
	}}
}

// in24282 gives IDs of TS 24.282 their first part.
func in24282(ids string) string { return strings.ReplaceAll(" "+ids, " ", " 24.282/") }

func sipMessages(l *list) {
	add := func(slug, summary, ids string, t tamper) { l.add("message-"+slug, summary, in24282(ids), t) }
	sendingByMessage(add)
	receivingByMessage(add)
	passingMessagesOn(add)

	add("ignores-permission", "does not apply allow-transmit-data to a SIP MESSAGE", "11.1/user-permission 9.2.2.3.1/collocated",
		onlyByMessage(users(func(u *sut.User) { u.AllowTransmit = true })))
	add("ignores-group-permission", "lets any member send a SIP MESSAGE to a group", "11.1/group-permission", onlyByMessage(members(func(m *sut.Member) { m.AllowTransmit = true })))
	add("ignores-service-size", "does not apply max-data-size-sds-bytes to a SIP MESSAGE", "11.1/service-size",
		onlyByMessage(tamper{setup: func(s *sut.Setup) { s.Provision.MaxDataSizeSDS = 0 }}))
	add("ignores-user-size", "does not apply MaxData1To1 to a SIP MESSAGE", "11.1/user-size 9.2.2.3.1/collocated", onlyByMessage(users(func(u *sut.User) { u.MaxData1To1 = 0 })))
	add("ignores-group-size", "does not apply the group's limit to a SIP MESSAGE", "11.1/group-size", onlyByMessage(groups(func(g *sut.Group) { g.MaxSDS = 0 })))
	add("ignores-request-size", "does not apply the member's limit to a SIP MESSAGE", "11.1/request-size", onlyByMessage(members(func(m *sut.Member) { m.MaxSingleRequest = 0 })))
	add("limit-too-high", "takes max-payload-size-sds-cplane-bytes for one more than it is", "9.2.1.1/media-plane 9.2.2.3.1/size", signallingLimit(func(n *int) { *n++ }))
	add("other-service", "names the service of file distribution in a SIP MESSAGE with an SDS", "6.2.4.1/service 9.2.2/service", tamper{sipOut: asFileDistribution})
	add("in-clear", "leaves the signalling in a SIP MESSAGE unprotected",
		"9.2.2.2.1/protect 12.2.1.1/protect 9.2.2.3.1/protect 9.2.2.3.2/protect 9.2.2.4.1/protect", tamper{sipOut: messageBody(mcdata.TypeSignalling, unsealed)})
}

// asFileDistribution changes the feature tag and the ICSI wherever a MESSAGE has them.
func asFileDistribution(s *signal) bool {
	if !s.carries(mcdata.SDSSignalling) {
		return true
	}
	request := s.Message.(*sip.Request)
	for _, name := range []string{"Accept-Contact", "P-Preferred-Service", "P-Asserted-Service"} {
		for _, field := range request.GetHeaders(name) {
			request.RemoveHeader(name)
			request.AppendHeader(sip.NewHeader(name, strings.ReplaceAll(field.Value(), "mcdata.sds", "mcdata.fd")))
		}
	}
	return true
}

type addFault = func(slug, summary, ids string, t tamper)

func sendingByMessage(add addFault) {
	add("never", "sends even the shortest message over the media plane", "9.2.1.1/signalling-plane", signallingLimit(func(n *int) { *n = 0 }))
	add("limit-too-low", "sends a payload of exactly max-payload-size-sds-cplane-bytes over the media plane", "9.2.1.1/signalling-plane", signallingLimit(func(n *int) { *n-- }))
	add("no-target", "leaves the resource list out of a SIP MESSAGE", "9.2.2.2.1/target 12.2.1.1/target", messageInfo(func(i *mcdata.Info) { i.Recipient = "" }))
	add("no-payload", "leaves the payload body out of a SIP MESSAGE", "9.2.2.2.1/bodies", tamper{sipOut: messageParts(func(_ *instance, all []multipart.Part) []multipart.Part {
		return slices.DeleteFunc(all, func(p multipart.Part) bool { return p.Type == mcdata.TypePayload })
	})})
	add("no-request", "leaves the disposition request out of a SIP MESSAGE", "9.2.2.2.1/content 9.2.2.3.1/forward 9.2.2.3.2/forward 9.2.2.4.1/forward",
		messageSignalling(func(s *mcdata.Signalling) { s.Request = mcdata.RequestNone }))
	add("short-signalling", "cuts the signalling in a SIP MESSAGE short", "15.1/signalling",
		tamper{sipOut: messageBody(mcdata.TypeSignalling, func(_ *instance, b []byte) []byte { return b[:30] })})
	add("short-data", "cuts the data in a SIP MESSAGE short", "15.1.4/data",
		tamper{sipOut: messageBody(mcdata.TypePayload, func(_ *instance, b []byte) []byte { return b[:len(b)-1] })})
	add("payload-count", "counts one payload too many in a SIP MESSAGE", "15.1.4/payload-count", tamper{sipOut: messageBody(mcdata.TypePayload, func(_ *instance, b []byte) []byte {
		b[1]++
		return b
	})})
}

func receivingByMessage(add addFault) {
	add("answers-202", "answers a SIP MESSAGE as a server does", "9.2.2.2.2/respond", messageResponse(func(r *sip.Response) { r.StatusCode = sip.StatusAccepted }))
	add("not-shown", "accepts an SDS in a SIP MESSAGE, and shows nothing", "9.2.1.2/render", tamper{sipIn: func(s *signal) bool {
		if !s.carries(mcdata.SDSSignalling) {
			return true
		}
		s.reply(sip.StatusOK)
		return false
	}})
	add("cannot-open", "does not decrypt the signalling in a SIP MESSAGE", "9.2.2.2.2/open", rekeyed(func(s *sut.Security) { s.SignallingPlane = false }))
	add("wrong-disposition", "gives each notification in a SIP MESSAGE the type that follows the right one",
		"9.2.1.3/delivered 9.2.1.3/read 9.2.1.3/delivered-and-read 9.2.1.3/delivered-then-read", messageNotification(func(n *mcdata.Notification) {
			if n.Disposition < mcdata.PreventedBySystem {
				n.Disposition++
			}
		}))
	add("notification-id", "gives each notification in a SIP MESSAGE a new Message ID", "12.2.1.1/ids", messageNotification(func(n *mcdata.Notification) { n.Message = uuid.New() }))
	add("notification-application-id", "leaves the Application ID out of each notification in a SIP MESSAGE", "12.2.1.1/application-id",
		messageNotification(func(n *mcdata.Notification) { n.Application = mcdata.Application{} }))
	add("drops-notifications", "accepts a notification in a SIP MESSAGE, and does nothing with it", "12.2.1.2/receive 12.2.2/forward 12.2.3/forward", swallowed(mcdata.SDSNotification))
	add("first-notification-only", "reads only the first notification of a SIP MESSAGE", "12.2.1.2/aggregated", tamper{sipIn: messageParts(withFirstSignalling)})
}

func withFirstSignalling(_ *instance, all []multipart.Part) []multipart.Part {
	seen := 0
	return slices.DeleteFunc(all, func(p multipart.Part) bool {
		if p.Type != mcdata.TypeSignalling {
			return false
		}
		seen++
		return seen > 1
	})
}

func passingMessagesOn(add addFault) {
	const forwards = "9.2.2.3.1/forward 9.2.2.3.2/forward 9.2.2.4.1/forward"
	add("dropped", "accepts an SDS in a SIP MESSAGE, and passes nothing on", forwards, swallowed(mcdata.SDSSignalling))
	add("doubled", "sends each SDS in a SIP MESSAGE twice", forwards+" 9.2.2.2.1/content", doubled(mcdata.SDSSignalling))
	add("corrupted", "changes an octet of the data in a SIP MESSAGE", forwards+" 9.2.2.2.1/content", messageData(func(d *mcdata.Data) {
		if len(d.Payloads) > 0 && len(d.Payloads[0].Data) > 0 {
			d.Payloads[0].Data[0] ^= 0x20
		}
	}))
	add("notification-doubled", "sends each notification in a SIP MESSAGE twice", "12.2.2/forward 12.2.3/forward", doubled(mcdata.SDSNotification))
	add("other-url", "changes the URL of an FD request", "10.2.4/forward",
		tamper{sipOut: messageBody(mcdata.TypeSignalling, recoded(mcdata.ParseFileSignalling, func(f *mcdata.FileSignalling) { f.URL += "/" }))})
	add("no-calling-user", "leaves mcdata-calling-user-id out of an SDS", "9.2.2.3.1/calling-user 9.2.2.3.2/identities 9.2.2.4.1/identities", messageInfo(func(i *mcdata.Info) {
		if i.Type != "" {
			i.CallingUser = ""
		}
	}))
	add("no-group", "leaves mcdata-calling-group-id out of an SDS for a member", "9.2.2.3.2/identities 9.2.2.4.1/identities", messageInfo(func(i *mcdata.Info) {
		if i.Type != "" {
			i.CallingGroup = ""
		}
	}))
	add("wrong-sender", "adds a Sender MCData user ID that is not the sender's", "9.2.2.3.1/calling-user 9.2.2.3.2/identities 9.2.2.4.1/identities",
		messageSignalling(func(s *mcdata.Signalling) { s.Sender = cmp.Or(s.Sender, "sip:server@mcdata.example") }))
	add("answers-200", "answers a SIP MESSAGE with 200 in place of 202", "9.2.2.3.1/respond 9.2.2.4.2/accept", messageResponse(func(r *sip.Response) {
		if r.StatusCode == sip.StatusAccepted {
			r.StatusCode, r.Reason = sip.StatusOK, "OK"
		}
	}))
	add("no-warning", "refuses a SIP MESSAGE without a Warning", "9.2.2.3.1/warning 9.2.2.4.2/warning 12.2.3/refuse", messageResponse(func(r *sip.Response) { r.RemoveHeader("Warning") }))
	add("any-member", "takes every user for a member of each group", "9.2.2.4.2/member", onlyByMessage(tamper{setup: func(s *sut.Setup) {
		for _, g := range s.Provision.Groups {
			for id := range s.Provision.Users {
				if _, isMember := g.Members[id]; !isMember {
					g.Members[id] = sut.Member{AllowTransmit: true}
				}
			}
		}
	}}))
}

// messageVariations are the forms of a SIP MESSAGE that products are known to send.
func messageVariations() []*Variation {
	return []*Variation{
		{
			Name: "message-forms", Summary: "a SIP MESSAGE has its bodies in the other order, and no Sender MCData user ID",
			Only: catalog.SignallingSDS, tamper: tamper{sipOut: messageParts(inOtherForms)},
		},
		{
			Name: "aggregated-notifications", Summary: "the controlling function puts the notifications of a group together",
			Style: sut.Style{AggregationTimer: 20 * time.Millisecond}, Only: catalog.SignallingSDS, Role: catalog.Controlling,
		},
	}
}

func inOtherForms(role *instance, all []multipart.Part) []multipart.Part {
	for i, p := range all {
		if p.Type == mcdata.TypeSignalling {
			all[i].Body = recoded(mcdata.ParseSignalling, func(s *mcdata.Signalling) { s.Sender = "" })(role, p.Body)
		}
	}
	slices.Reverse(all)
	return all
}
