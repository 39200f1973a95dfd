package judge

import (
	"slices"
	"strings"
)

// ruleFields names, with commas between them, the fields of a message in which a rule is broken.
var ruleFields = [ruleCount]string{
	ruleMediaLine: "m=", ruleAddress: "c=,m=", rulePath: "a=path", ruleUniqueURI: "a=path", ruleUnguessable: "a=path",
	ruleAcceptTypes: "a=accept-types", ruleDirection: "a=sendonly,a=recvonly,a=sendrecv,a=inactive", ruleSetup: "a=setup",
	ruleOfferSetup: "a=setup", ruleAnswerSetup: "a=setup", ruleNoConnectionAttribute: "a=connection", rulePassive: "a=setup",
	ruleSchemeTLS: "a=path", ruleUsesTLS: "m=", ruleFirstIsSend: "Start line", ruleFirstIsEmpty: "Body",

	ruleStreamSyntax: "Problem", ruleRequestSyntax: "Problem", ruleURI: "To-Path,From-Path", ruleTID: "Start line", ruleTIDSize: "Start line",
	ruleToPath: "To-Path", ruleFromPath: "From-Path", ruleResponseTransaction: "Start line", ruleResponsePaths: "To-Path,From-Path",
	ruleReportUnanswered: "Start line", ruleFailureReportNo: "Start line", ruleFailureReportPartial: "Start line", ruleSuccessReport: "Success-Report",
	ruleChunkOrder: "Byte-Range", ruleChunkSize: "Byte-Range", ruleChallenge: "WWW-Authenticate", ruleUsePath: "Use-Path",
	ruleContentType: "Content-Type", ruleContentTypeLast: "Content-Type", ruleNonSendBody: "Body", ruleEndLine: "End-line",
	ruleMessageID: "Message-ID", ruleByteRange: "Byte-Range", ruleSameReports: "Success-Report,Failure-Report", ruleInterruptible: "Byte-Range",
	ruleReportForm: "Status,Success-Report,Failure-Report", ruleUnrequestedReport: "Status", ruleAcceptedType: "Content-Type",

	ruleGroupKey: "Key ID", rulePrivateKey: "Key ID", ruleClientServerKey: "Key ID", ruleServerKey: "Key ID",
	ruleMediaForm: "IV", ruleControlForm: "IV", ruleMediaUntouched: "Protected Payload", ruleSignature: "Signature",

	ruleContentToPath: "To-Path", ruleNotificationToPath: "To-Path", ruleForwardedToPath: "To-Path", ruleForwardedFromPath: "From-Path",
	ruleStackedPaths: "To-Path,From-Path", ruleForward: "Body", ruleForwardOK: "Start line", ruleForwardError: "Start line",
	ruleServiceSize: "Start line,Payload data", ruleUserSize: "Start line,Payload data", ruleRequestSize: "Start line,Payload data",
	ruleGroupSize: "Start line,Payload data", ruleRefuse: "Start line", ruleRefuseUser: "Start line",

	ruleSignalling: "SDS SIGNALLING PAYLOAD", ruleSignallingType: "Part", ruleSignallingOnlyType: "Content-Type", ruleDateTime: "Date and time",
	ruleConversationID: "Conversation ID", ruleMessageUUID: "Message ID", ruleSenderID: "Sender MCData user ID,SDS SIGNALLING PAYLOAD",
	ruleData: "DATA PAYLOAD", ruleDataType: "Part", ruleDataOnlyType: "Content-Type", rulePayloadCount: "Number of payloads",
	rulePayloadContent: "Payload content type", ruleBodyOrder: "DATA PAYLOAD", ruleNotification: "SDS NOTIFICATION", ruleNotificationType: "Content-Type",
	ruleNotificationSender: "Sender MCData user ID,SDS NOTIFICATION", ruleNotifiedConversation: "Conversation ID", ruleNotifiedMessage: "Message ID",
	ruleMultipartType: "Content-Type", ruleDelimiter: "Body", rulePartType: "Body", rulePartContent: "Body", ruleFinalDelimiter: "Body",
	ruleSingleType: "Content-Type", ruleSingleContent: "Content-Type",

	ruleFileAnswer: "a=file-selector,a=file-transfer-id,a=file-date", ruleFileType: "Content-Type", ruleFileBody: "Body", ruleStore: "Body",
	ruleFileSignalling: "FD SIGNALLING PAYLOAD", ruleSelector: "a=file-selector", ruleFileOffer: "a=file-selector,a=file-transfer-id",

	ruleTunnelMediaLine: "m=", ruleFmtp: "a=fmtp", ruleSourcePort: "a=fmtp", ruleGREHeader: "Flags and version,Protocol type", ruleNoKey: "Key",

	ruleUserCarrier: "Message type", ruleGroupCarrier: "Message type", ruleOffNetworkSDS: "Problem,Number of payloads",
	ruleOffNetworkTarget: "MCData group ID,Recipient MCData user ID", ruleOffNetworkNotification: "Problem",
}

// FieldsOf returns the names of the fields in which a requirement may be broken.
func FieldsOf(requirement string) (names []string) {
	for r, all := range citations {
		if ruleFields[r] != "" && slices.ContainsFunc(all, func(c citation) bool { return c.requirement.ID == requirement }) {
			names = append(names, strings.Split(ruleFields[r], ",")...)
		}
	}
	return names
}
