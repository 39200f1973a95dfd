package judge

import (
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
)

// rule is something that the judge checks. Several clauses may demand it.
type rule uint8

const (
	// SDP.
	ruleMediaLine rule = iota
	ruleAddress
	rulePath
	ruleUniqueURI
	ruleUnguessable
	ruleAcceptTypes
	ruleDirection
	ruleSetup
	ruleOfferSetup
	ruleAnswerSetup
	ruleNoConnectionAttribute

	// Connections.
	rulePassive
	ruleOpener
	ruleConnect
	ruleSchemeTLS
	ruleUsesTLS
	ruleFirstIsSend
	ruleFirstIsEmpty
	ruleAwaitBind
	ruleAwaitBindResponse
	ruleClose

	// Frames.
	ruleStreamSyntax
	ruleURI
	ruleTID
	ruleTIDSize
	ruleToPath
	ruleFromPath
	ruleRespond
	ruleResponseTransaction
	ruleResponsePaths
	ruleReportUnanswered
	ruleFailureReportNo
	ruleFailureReportPartial
	ruleSuccessReport
	ruleChunkOrder
	ruleChunkSize
	ruleChallenge
	ruleAuthSuccess
	ruleUsePath
	ruleAuthenticationInfo

	// Protection.
	ruleGroupKey
	rulePrivateKey
	ruleClientServerKey
	ruleServerKey
	ruleMediaForm
	ruleControlForm
	ruleMediaUntouched
	ruleSignature

	// A server's handling of a message.
	ruleContentToPath
	ruleNotificationToPath
	ruleForwardedToPath
	ruleForwardedFromPath
	ruleStackedPaths
	ruleAcknowledge
	ruleForward
	ruleForwardOK
	ruleForwardError
	ruleRelaySend
	ruleRelayReport
	ruleServiceSize
	ruleUserSize
	ruleRequestSize
	ruleGroupSize
	ruleRefuse
	ruleRefuseUser

	// A client's messages.
	ruleRelease
	ruleReleaseChunked
	ruleReleaseOnError
	ruleSignalling
	ruleSignallingType
	ruleSignallingOnlyType
	ruleDateTime
	ruleConversationID
	ruleMessageUUID
	ruleSenderID
	ruleData
	ruleDataType
	ruleDataOnlyType
	rulePayloadCount
	rulePayloadContent
	ruleBodyOrder
	ruleNotification
	ruleNotificationType
	ruleNotificationSender
	ruleNotifiedConversation
	ruleNotifiedMessage

	// Files.
	ruleFileAnswer
	ruleFileType
	ruleFileBody
	ruleFileSent
	ruleStore

	// Tunnels.
	ruleTunnelMediaLine
	ruleFmtp
	ruleSourcePort
	ruleTunnelPorts
	ruleDestination
	ruleUDPChecksum
	ruleEndpoints
	ruleRelayDatagram

	// Off-network short data.
	ruleUserCarrier
	ruleUserDestination
	ruleUserTTL
	ruleGroupCarrier
	ruleGroupDestination
	ruleGroupTTL
	ruleOffNetworkSDS
	ruleOffNetworkTarget
	ruleMessageRepeat
	ruleOffNetworkNotification
	ruleNotificationRepeat

	// From here on, a node that forwards a request may only be repeating another's fault.
	ruleRequestSyntax
	ruleContentType
	ruleContentTypeLast
	ruleNonSendBody
	ruleEndLine
	ruleMessageID
	ruleByteRange
	ruleSameReports
	ruleInterruptible
	ruleReportForm
	ruleUnrequestedReport
	ruleAcceptedType
	ruleMultipartType
	ruleDelimiter
	rulePartType
	rulePartContent
	ruleFinalDelimiter
	ruleSingleType
	ruleSingleContent
	ruleFileSignalling
	ruleSelector
	ruleFileOffer
	ruleGREHeader
	ruleNoKey

	ruleCount
)

func (r rule) inheritable() bool { return r >= ruleRequestSyntax }

// citation says that a rule is a requirement for parties in some places. For TS
// 24.582 the leg must also have one of the requirement's features.
type citation struct {
	places      place
	requirement *catalog.Requirement
}

// cite takes requirement IDs, those of TS 24.582 without their first part.
func cite(places place, ids string) []citation {
	var all []citation
	for id := range strings.FieldsSeq(ids) {
		all = append(all, citation{places, catalog.Cited(id)})
	}
	return all
}

// step cites the same step of several clauses.
func step(places place, slug, clauses string) []citation {
	return cite(places, strings.ReplaceAll(clauses+" ", " ", "/"+slug+" "))
}

func join(lists ...[]citation) (all []citation) {
	for _, list := range lists {
		all = append(all, list...)
	}
	return all
}

// Clauses by what they govern: standalone SDS, the SDS session, and a file.
const (
	origClientSetup = "6.1.1.2.1 6.1.2.2.1 7.1.2.1"
	termClientSetup = "6.1.1.3.1 6.1.2.3.1 7.1.3.1"
	pfAnswers       = "6.2.1.2 6.2.2.2 7.2.2"
	pfOffers        = "6.2.1.3 6.2.2.3 7.2.3"
	pfFromClient    = "6.2.1.4.3 6.2.2.4.3 7.2.4.3"
	pfToClient      = "6.2.1.5.3 6.2.2.5.3 7.2.5.3"
	cfOrigSetup     = "6.3.1.2.1 6.3.2.2.1 7.3.2.1"
	cfTermSetup     = "6.3.1.2.2 6.3.2.2.2 7.3.2.2"
	cfForwards      = "6.3.1.3 6.3.2.3 7.3.3"
)

// tunnelServers cites a step of clauses 13.2 and 13.3.
func tunnelServers(slug string) []citation {
	return join(step(pfs&originating, slug, "13.2.1"), step(pfs&^originating, slug, "13.2.2"), step(cfs, slug, "13.3"))
}

// setupStep cites a step that the set-up of every leg has, but for cfOrig.
func setupStep(slug string) []citation {
	return join(
		step(origClient, slug, origClientSetup), step(termClient, slug, termClientSetup),
		step(pfs&answerers, slug, pfAnswers), step(pfs&offerers, slug, pfOffers), step(cfTerm, slug, cfTermSetup),
	)
}

// forwardedPath cites a header of a forwarded SEND, by the party that sends it.
func forwardedPath(slug string) []citation {
	return join(step(pfInner, slug, pfFromClient), step(pfOuter, slug, pfToClient), step(cfs, slug, cfForwards))
}

var citations = [ruleCount][]citation{
	ruleMediaLine:             cite(anyone, "rfc4975/8.1/media-line"),
	ruleAddress:               cite(anyone, "rfc4975/8.1/address"),
	rulePath:                  cite(anyone, "rfc4975/8.2/path"),
	ruleUniqueURI:             cite(anyone, "rfc4975/8.2/unique"),
	ruleUnguessable:           cite(anyone, "rfc4975/8.2/unguessable"),
	ruleAcceptTypes:           cite(anyone, "rfc4975/8.6/accept-types"),
	ruleDirection:             cite(anyone, "rfc4975/8.9/direction"),
	ruleSetup:                 cite(anyone, "rfc6135/4.2.1/setup"),
	ruleOfferSetup:            cite(anyone, "rfc6135/4.2.2/offer"),
	ruleAnswerSetup:           cite(anyone, "rfc6135/4.2.2/answer"),
	ruleNoConnectionAttribute: cite(anyone, "rfc6135/4.4/no-connection"),

	rulePassive:           step(cfOrig, "passive", cfOrigSetup),
	ruleOpener:            setupStep("connection-role"),
	ruleConnect:           join(setupStep("connect"), step(cfOrig, "connect", cfOrigSetup)),
	ruleSchemeTLS:         cite(anyone, "rfc4975/5.4/tls"),
	ruleUsesTLS:           join(step(cfOrig, "tls", cfOrigSetup), step(cfTerm, "tls", cfTermSetup)),
	ruleFirstIsSend:       cite(anyone, "rfc4975/5.4/bind"),
	ruleFirstIsEmpty:      join(step(origClient, "bind", origClientSetup), step(termClient, "bind", termClientSetup), step(cfTerm, "bind", cfTermSetup)),
	ruleAwaitBind:         step(cfOrig, "await-bind", cfOrigSetup),
	ruleAwaitBindResponse: cite(origClient, "6.1.1.2.1/await-bind 7.1.2.1/await-bind"),
	ruleClose:             cite(mcdataRoles, "8/connection"),

	ruleStreamSyntax:         cite(anyone, "rfc4975/9/syntax"),
	ruleURI:                  cite(anyone, "rfc4975/6/uri"),
	ruleTID:                  cite(anyone, "rfc4975/7.1/transaction-id"),
	ruleTIDSize:              cite(anyone, "rfc4975/7.1/transaction-id-size"),
	ruleToPath:               cite(anyone, "rfc4975/8.2/to-path"),
	ruleFromPath:             cite(anyone, "rfc4975/7.1/from-path"),
	ruleRespond:              cite(anyone, "rfc4975/7.2/respond"),
	ruleResponseTransaction:  cite(anyone, "rfc4975/7.2/transaction"),
	ruleResponsePaths:        cite(anyone, "rfc4975/7.2/paths"),
	ruleReportUnanswered:     cite(anyone, "rfc4975/7.1.2/no-response"),
	ruleFailureReportNo:      cite(anyone, "rfc4975/7.1.4/failure-report-no"),
	ruleFailureReportPartial: cite(anyone, "rfc4975/7.1.4/failure-report-partial"),
	ruleSuccessReport:        cite(anyone&^pfs, "rfc4975/7.1.3/success-report"),
	ruleChunkOrder:           cite(clients, "rfc4975/7.1.1/chunk-order"),
	ruleChunkSize:            cite(clients, "rfc4975/7.1.1/chunk-size"),

	ruleChallenge:          cite(anyone, "rfc4976/5.1/challenge"),
	ruleAuthSuccess:        cite(anyone, "rfc4976/6.3/success"),
	ruleUsePath:            cite(anyone, "rfc4976/4.2/use-path"),
	ruleAuthenticationInfo: cite(anyone, "rfc4976/9.1/authentication-info"),

	ruleContentToPath:      cite(clients, "6.1.1.2.4/to-path 6.1.2.4/to-path 7.1.2.1/to-path"),
	ruleNotificationToPath: cite(clients, "6.1.2.5.3/to-path"),
	ruleForwardedToPath:    forwardedPath("to-path"),
	ruleForwardedFromPath:  forwardedPath("from-path"),
	ruleStackedPaths:       cite(pfs|elsewhere, "rfc4976/6.4.1/paths"),
	// The next four are held against the party that receives the message.
	ruleAcknowledge:  join(step(pfInner, "respond", pfToClient), step(cfs, "respond", cfForwards)),
	ruleForward:      join(step(pfOuter, "forward", pfFromClient), step(pfInner, "forward", pfToClient), step(cfs, "forward", cfForwards), cite(pfs, "rfc4976/6.4.1/forward")),
	ruleForwardOK:    step(pfOuter, "forward-ok", pfFromClient),
	ruleForwardError: join(step(pfOuter, "forward-error", pfFromClient), step(pfInner, "forward-error", pfToClient)),
	ruleRelaySend:    cite(anyone, "rfc4976/6.4.1/forward"),
	ruleRelayReport:  cite(anyone, "rfc4976/6.4.2/forward"),
	ruleServiceSize:  join(cite(cfOrig, "6.3.1.3/service-size"), cite(clients, "6.1.2.4/service-size")),
	ruleUserSize:     join(cite(opfOuter|cfOrig, "6.2.1.4.3/user-size"), cite(clients, "6.1.2.4/user-size")),
	ruleRequestSize:  join(cite(cfOrig, "6.3.1.3/request-size"), cite(clients, "6.1.2.4/request-size")),
	ruleGroupSize:    join(cite(cfOrig, "6.3.1.3/group-size"), cite(clients, "6.1.2.4/group-size")),
	ruleRefuse:       cite(cfOrig, "6.3.1.3/refuse"),
	ruleRefuseUser:   cite(opfOuter|cfOrig, "6.2.1.4.3/refuse"),

	ruleRelease:              cite(origClient, "6.1.1.2.1/release"),
	ruleReleaseChunked:       cite(origClient, "6.1.1.2.1/release-chunked 7.1.2.1/release-chunked"),
	ruleReleaseOnError:       cite(origClient, "6.1.1.2.1/error-release 7.1.2.1/error-release"),
	ruleSignalling:           cite(clients, "6.1.1.2.2/message"),
	ruleSignallingType:       cite(clients, "6.1.1.2.2/media-type"),
	ruleSignallingOnlyType:   cite(clients, "6.1.1.2.4/signalling-only-type"),
	ruleDateTime:             cite(clients, "6.1.1.2.2/date-time"),
	ruleConversationID:       cite(clients, "6.1.1.2.2/conversation-id"),
	ruleMessageUUID:          cite(clients, "6.1.1.2.2/message-id"),
	ruleSenderID:             cite(clients, "6.1.1.2.2/sender-id"),
	ruleData:                 cite(clients, "6.1.1.2.3/message"),
	ruleDataType:             cite(clients, "6.1.1.2.3/media-type"),
	ruleDataOnlyType:         cite(clients, "6.1.1.2.4/data-only-type"),
	rulePayloadCount:         cite(clients, "6.1.1.2.3/payload-count"),
	rulePayloadContent:       cite(clients, "6.1.1.2.3/content-type"),
	ruleBodyOrder:            cite(clients, "6.1.1.2.4/body-order"),
	ruleNotification:         cite(clients, "6.1.2.5.2/message"),
	ruleNotificationType:     cite(clients, "6.1.2.5.2/media-type"),
	ruleNotificationSender:   cite(clients, "6.1.2.5.2/sender-id"),
	ruleNotifiedConversation: cite(clients, "6.1.2.5.2/conversation-id"),
	ruleNotifiedMessage:      cite(clients, "6.1.2.5.2/message-id"),

	ruleGroupKey:        cite(clients, "10.1/group-key"),
	rulePrivateKey:      cite(clients, "10.1/private-key"),
	ruleClientServerKey: cite(clients|pfs, "10.1/client-server-key"),
	ruleServerKey:       cite(pfs|cfs, "10.1/server-key"),
	ruleMediaForm:       cite(clients, "10.3.1/media"),
	ruleSignature:       cite(clients, "10.3.2/sign"),
	ruleControlForm:     cite(mcdataRoles, "10.3.1/media-control"),
	ruleMediaUntouched:  join(cite(pfs, "10.3.3/media-untouched"), cite(cfs, "10.3.4/media-untouched")),

	ruleFileAnswer: cite(anyone, "rfc5547/8.3.1/answer"),
	ruleFileType:   cite(origClient, "7.1.2.1/content-type"),
	ruleFileBody:   cite(origClient, "7.1.2.1/body"),
	ruleFileSent:   cite(origClient, "7.1.2.1/send"),
	ruleStore:      cite(tpfInner, "7.2.5.3/store"),

	ruleTunnelMediaLine: cite(anyone, "13.5.2.1/media-line"),
	ruleFmtp:            cite(anyone, "13.6.2.3/syntax"),
	ruleSourcePort:      cite(anyone, "13.6.2.2/source-port"),
	ruleTunnelPorts:     cite(anyone, "13.4/ports"),
	ruleDestination:     join(cite(origClient, "13.1.2/establish 13.1.2/encapsulate"), cite(termClient, "13.1.3/encapsulate")),
	ruleUDPChecksum:     cite(anyone, "13.4/udp-checksum"),
	ruleEndpoints:       tunnelServers("endpoints"),
	ruleRelayDatagram:   tunnelServers("relay"),

	ruleUserCarrier:            cite(clients, "24.282/9.3.1.1/carrier"),
	ruleUserDestination:        cite(clients, "24.282/9.3.1.1/destination"),
	ruleUserTTL:                cite(clients, "24.282/9.3.1.1/ttl"),
	ruleGroupCarrier:           cite(clients, "24.282/9.3.1.2/carrier"),
	ruleGroupDestination:       cite(clients, "24.282/9.3.1.2/destination"),
	ruleGroupTTL:               cite(clients, "24.282/9.3.1.2/ttl"),
	ruleOffNetworkSDS:          cite(clients, "24.282/9.3.2.2/message"),
	ruleOffNetworkTarget:       cite(clients, "24.282/9.3.2.2/target"),
	ruleMessageRepeat:          cite(clients, "24.282/9.3.2.2/repeat"),
	ruleOffNetworkNotification: cite(clients, "24.282/12.3/notification"),
	ruleNotificationRepeat:     cite(clients, "24.282/12.3/repeat"),

	ruleRequestSyntax:     cite(anyone, "rfc4975/9/syntax"),
	ruleContentType:       cite(anyone, "rfc4975/7.1/content-type"),
	ruleContentTypeLast:   cite(anyone, "rfc4975/7.1/content-type-last"),
	ruleNonSendBody:       cite(anyone, "rfc4975/7.1/non-send-body"),
	ruleEndLine:           cite(anyone, "rfc4975/7.1/end-line"),
	ruleMessageID:         cite(anyone, "rfc4975/7.1.1/message-id"),
	ruleByteRange:         cite(anyone, "rfc4975/7.1.1/byte-range"),
	ruleSameReports:       cite(anyone, "rfc4975/7.1.1/report-headers"),
	ruleInterruptible:     cite(anyone, "rfc4975/7.1.1/interruptible"),
	ruleReportForm:        cite(anyone, "rfc4975/7.1.2/form"),
	ruleUnrequestedReport: cite(anyone&^pfs, "rfc4975/7.1.3/unrequested"),
	ruleAcceptedType:      cite(anyone, "rfc4975/8.6/content-type"),
	ruleMultipartType:     cite(mcdataRoles, "6.4.1/multipart-type"),
	ruleDelimiter:         cite(mcdataRoles, "6.4.1/delimiter"),
	rulePartType:          cite(mcdataRoles, "6.4.1/part-type"),
	rulePartContent:       cite(mcdataRoles, "6.4.1/part-content"),
	ruleFinalDelimiter:    cite(mcdataRoles, "6.4.1/final-delimiter"),
	ruleSingleType:        cite(mcdataRoles, "6.4.1/single-type"),
	ruleSingleContent:     cite(mcdataRoles, "6.4.1/single-content"),
	ruleFileSignalling:    cite(anyone, "24.282/10.2.5/fd-signalling"),
	ruleSelector:          cite(anyone, "rfc5547/6/selector"),
	ruleFileOffer:         cite(anyone, "rfc5547/8.2.1/offer"),
	ruleGREHeader:         cite(anyone, "13.4/header"),
	ruleNoKey:             cite(anyone, "13.4/no-key"),
}

// applies reports whether a citation binds a party. Without signalling, only
// what holds for every kind of short data can be cited.
func (c citation) applies(p standing) bool {
	r, features := c.requirement, p.features
	switch {
	case c.places&p.place == 0:
		return false
	case strings.HasPrefix(r.ID, "rfc"), r.Features == catalog.Security:
		return true
	case features == 0:
		return r.Features&catalog.SDS == catalog.SDS
	}
	return r.Features&features != 0
}
