package catalog

// The rules of RFC 4975 that a clause means when it speaks of sending or of receiving.
var (
	msrpSending = []string{
		"rfc4975/7.1/transaction-id", "rfc4975/7.1/from-path", "rfc4975/7.1/content-type", "rfc4975/7.1/content-type-last",
		"rfc4975/7.1/end-line", "rfc4975/7.1.1/message-id", "rfc4975/7.1.1/byte-range", "rfc4975/7.1.1/chunk-order",
		"rfc4975/7.1.1/report-headers", "rfc4975/7.1.1/interruptible", "rfc4975/8.6/content-type", "rfc4975/9/syntax",
	}
	msrpReceiving = []string{
		"rfc4975/6.1", "rfc4975/7.1.2", "rfc4975/7.1.3", "rfc4975/7.1.4",
		"rfc4975/7.2", "rfc4975/7.3/unknown-session", "rfc4975/7.3.1", "rfc4975/9",
		"rfc4975/10.2", "rfc4975/10.9", "rfc6714",
	}
	msrpErrors = []string{"rfc4975/7.3.2", "rfc4975/10.5", "rfc4975/7.1.1/timeout"}
)

// clientConnection is the set-up that every client procedure starts with.
func clientConnection(c clause) {
	c.shall("msrp-client", "set-up, 1", "The client negotiates its MSRP connection as RFC 6135 says.", "rfc6135")
	c.shall("connection-role", "set-up, 2", "The client opens the connection when the SDP exchange makes it active, and waits for it when passive.")
	c.shall("connect", "set-up, 3", "The connection joins the addresses that the SDP exchange names.")
	c.shall("bind", "set-up, 4", "An active client first sends an empty SEND, which binds the connection to the session.")
}

func clientReceiving(c clause, content string) {
	c.shall("receive", "receiving, 1", "The client treats incoming requests as RFC 4975 and RFC 6714 say.", msrpReceiving...)
	c.shall("reassemble", "receiving, 2", "The client delivers a chunked message whole, and only after every chunk has come.")
	c.shall("content", "receiving, 3", "The client handles what it receives as clause "+content+" says.", content)
}

// clientTransfer is how a client ends a standalone SDS or a file.
func clientTransfer(c clause, what string) {
	c.shall("further-chunks", "chunking, 1", "A client that cuts the "+what+" into chunks sends them all.")
	c.shall("await-responses", "chunking, 2", "The client keeps the session until every chunk has its 200.")
	c.shall("release-chunked", "chunking, 3", "The client ends the SIP session once the last chunk has its 200.")
	c.shall("error", "error", "The client treats an error response as RFC 4975 says.", msrpErrors...)
	c.shall("error-abort", "error, 1", "After an error response the client sends no more of the "+what+".")
	c.shall("error-indicate", "error, 2", "After an error response the client tells the user that the "+what+" was not sent.")
	c.shall("error-release", "error, 3", "After an error response the client ends the SIP session.")
}

func sdsClient(x *index) {
	c := x.ts(Standalone, Client).on(Originating).at("6.1.1.2.1", "Client sends a standalone SDS")
	clientConnection(c)
	c.shall("await-bind", "sending", "An active client holds the message until its binding SEND has a 200.")
	c.shall("signalling", "sending, 1", "The client builds the SDS SIGNALLING PAYLOAD as clause 6.1.1.2.2 says.", "6.1.1.2.2")
	c.shall("data", "sending, 2", "The client builds the DATA PAYLOAD as clause 6.1.1.2.3 says.", "6.1.1.2.3")
	c.shall("request", "sending, 3", "The client puts both in a SEND as clause 6.1.1.2.4 says.", "6.1.1.2.4")
	c.shall("send", "sending, 4", "The client sends the message on the connection that it set up.")
	c.shall("release", "no chunking", "The client ends the SIP session once an unchunked message has its 200.")
	clientTransfer(c, "message")
	c.shall("release-abort", "release, 1", "When the session is released the client sends no more chunks.")

	sdsMessages(x.ts(SDS, Client))

	c = x.ts(Standalone, Client).on(Terminating).at("6.1.1.3.1", "Client receives a standalone SDS")
	clientConnection(c)
	clientReceiving(c, "6.1.1.3.2")

	c = x.ts(SDS, Client).at("6.1.1.3.2", "Client handles a received SDS")
	c.shall("decode-signalling", "1", "The client decodes the signalling body, whichever optional elements it has.")
	c.shall("decode-payload", "2", "The client decodes the payload body, whichever content type it has.")
	c.shall("new-conversation", "3", "An unknown Conversation ID starts a conversation, with this message as its first.")
	c.shall("existing-conversation", "4a", "A known Conversation ID adds the message to that conversation.")
	c.shall("reply", "4b", "An InReplyTo message ID ties the message to the one that it answers.")
	c.shall("payload-count", "5", "The client takes as many payloads as Number of payloads says.")
	c.shall("for-user", "6a", "A message without an Application ID goes to the user, not to an application.")
	c.shall("render", "6c", "The client shows the user the content of each payload.")
	c.shall("not-for-user", "7a, 7b", "The user is not shown, or told of, a message that has an Application ID.")
	c.shall("unknown-application", "7c", "The client discards a message for an application that it does not know.")
	c.shall("known-application", "7d", "The client hands the payloads to the application that the message names.")
	c.with(Standalone).shall("disposition", "8", "After a standalone SDS the client sends the notifications asked for, by SIP MESSAGE.")

	sdsSessionClient(x.ts(Session, Client))
}

func sdsMessages(c clause) {
	c = c.at("6.1.1.2.2", "Client builds the signalling payload")
	c.shall("message", "1", "The SDS SIGNALLING PAYLOAD has the layout of TS 24.282.")
	c.shall("media-type", "2", "It travels as application/vnd.3gpp.mcdata-signalling.")
	c.shall("disposition", "1a", "A disposition request type, where present, is the one that the user asked for.")
	c.shall("date-time", "1b", "Date and time is the present time in UTC.")
	c.shall("conversation-id", "1c", "A new conversation gets a UUID of its own, which its later messages keep.")
	c.shall("message-id", "1d", "Each message gets a UUID of its own.")
	c.shall("reply-id", "1e", "A reply holds the ID of the message that it answers.")
	c.shall("application-id", "1f", "A message for an application holds that application's ID.")
	c.since(16).mirrored().shall("sender-id", "1g", "The message holds the sender's own MCData user ID.")

	c = c.at("6.1.1.2.3", "Client builds the data payload")
	c.shall("message", "1", "The DATA PAYLOAD has the layout of TS 24.282.")
	c.shall("media-type", "2", "It travels as application/vnd.3gpp.mcdata-payload.")
	c.shall("payload-count", "1a", "Number of payloads equals the payloads in the message.")
	c.shall("payload-element", "1b", "Each payload has a Payload element of its own.")
	c.shall("content-type", "1b i", "Each Payload element states the kind of its content.")
	c.shall("payload-data", "1b ii", "Each Payload element holds the user's data unchanged.")

	c = c.at("6.1.1.2.4", "Client builds the SEND for an SDS")
	c.shall("bodies", "", "The SEND's MIME bodies follow clause 6.4.1.", "6.4.1")
	c.shall("msrp", "", "The SEND follows RFC 4975.", msrpSending...)
	c.with(Standalone).shall("to-path", "1", "To-Path is the path in the SDP answer, whichever bodies the SEND has.")
	c.shall("body-order", "both bodies, 2", "A SEND with both bodies has the signalling first and the data second.")
	c.shall("data-only-type", "data only, 2", "A SEND with only the DATA PAYLOAD has the payload media type.")
	c.shall("data-only-body", "data only, 3", "The body of that SEND is the DATA PAYLOAD.", "6.1.1.2.3/message")
	c.shall("signalling-only-type", "signalling only, 2", "A SEND with only the SDS SIGNALLING PAYLOAD has the signalling media type.")
	c.shall("signalling-only-body", "signalling only, 3", "The body of that SEND is the SDS SIGNALLING PAYLOAD.", "6.1.1.2.2/message")
}

func sdsSessionClient(c clause) {
	c.on(Originating).at("6.1.2.1", "SDS session").
		should("permission", "A client that may not transmit data, at all or in the group, does not start an SDS session.")
	for _, c := range []clause{
		c.on(Originating).at("6.1.2.2.1", "Client starts an SDS session"),
		c.on(Terminating).at("6.1.2.3.1", "Client joins an SDS session"),
	} {
		clientConnection(c)
		clientReceiving(c, "6.1.2.6")
	}

	c = c.at("6.1.2.4", "Client sends an SDS in a session")
	c.shall("user-permission", "one-to-one, 1", "A one-to-one message is sent only if the user profile has allow-transmit-data.")
	c.shall("service-size", "one-to-one, 2", "A one-to-one message is sent if it is within max-data-size-sds-bytes, and only then.")
	c.shall("user-size", "one-to-one, 3", "A one-to-one message is sent if it is within the user's MaxData1To1, and only then.")
	c.shall("group-permission", "group, 1", "A group message is sent only if the group lets this member transmit.")
	c.shall("group-size", "group, 2", "A group message is sent if it is within mcdata-on-network-max-data-size-for-SDS, and only then.")
	c.shall("request-size", "group, 3", "A group message is sent if it is within the member's mcdata-max-data-in-single-request, and only then.")
	c.shall("signalling", "sending, 1", "The client builds the SDS SIGNALLING PAYLOAD as clause 6.1.1.2.2 says.", "6.1.1.2.2")
	c.shall("data", "sending, 2", "The client builds the DATA PAYLOAD as clause 6.1.1.2.3 says.", "6.1.1.2.3")
	c.shall("request", "sending, 3", "The client puts both in a SEND as clause 6.1.1.2.4 says.", "6.1.1.2.4")
	c.shall("to-path", "sending, 3a", "To-Path is the path in the peer's SDP.")
	c.shall("send", "sending, 4", "The client sends a permitted message on the session's connection.")

	c = c.at("6.1.2.5.1", "Client sends a notification in a session")
	c.shall("notification", "1", "The client builds the SDS NOTIFICATION as clause 6.1.2.5.2 says.", "6.1.2.5.2")
	c.shall("request", "2", "The client puts it in a SEND as clause 6.1.2.5.3 says.", "6.1.2.5.3")
	c.shall("to-path", "2a", "To-Path is the path in the peer's SDP.", "6.1.2.5.3/to-path")
	c.shall("send", "3", "The client sends the notification on the session's connection.")
	c.shall("further-chunks", "chunking, 1", "A client that cuts a notification into chunks sends them all.")
	c.shall("error", "error", "The client treats an error response as RFC 4975 says.", msrpErrors...)
	c.shall("error-abort", "error, 1", "After an error response the client sends no more of that message or notification.")
	c.shall("error-indicate", "error, 2", "After an error response the client tells the user that the message or notification was not sent.")

	c = c.at("6.1.2.5.2", "Client builds a notification")
	c.shall("message", "1", "The SDS NOTIFICATION has the layout of TS 24.282.")
	c.shall("media-type", "2", "It travels as application/vnd.3gpp.mcdata-signalling.")
	c.shall("delivered", "elements, 1", "A delivery is notified as DELIVERED.")
	c.shall("read", "elements, 2", "A reading is notified as READ.")
	c.shall("delivered-and-read", "elements, 3", "Both at once are notified as DELIVERED AND READ.")
	c.shall("undelivered", "elements, 4", "A message that could not reach the user or application is notified as UNDELIVERED.")
	c.shall("date-time", "elements, 5", "Date and time is the present time.")
	c.shall("conversation-id", "elements, 6", "Conversation ID is that of the received message.")
	c.shall("message-id", "elements, 7", "Message ID is that of the received message.")
	c.shall("no-application-id", "elements, 8", "A notification about a message for the user has no Application ID.")
	c.shall("application-id", "elements, 9", "A notification about a message for an application repeats its Application ID.")
	c.since(16).mirrored().shall("sender-id", "elements, 10", "The notification holds its sender's own MCData user ID.")

	c = c.at("6.1.2.5.3", "Client builds the SEND for a notification")
	c.shall("msrp", "", "The SEND follows RFC 4975.", msrpSending...)
	c.shall("to-path", "1", "To-Path is the path in the peer's SDP.")
	c.shall("content-type", "2", "Content-Type is application/vnd.3gpp.mcdata-signalling.", "6.1.2.5.2/media-type")
	c.shall("body", "3", "The body is the SDS NOTIFICATION.", "6.1.2.5.2/message")

	c = c.at("6.1.2.6", "Client handles what it receives in a session")
	c.shall("content", "message, 1", "The client handles a message as clause 6.1.1.3.2 says.", "6.1.1.3.2")
	c.shall("disposition", "message, 1a", "The client sends the notifications asked for, and no others, within the session.")
	c.shall("decode-notification", "notification, 1", "The client decodes a received notification.")
	c.shall("deliver-notification", "notification, 2", "The client passes a received notification to the user or application.")
}
