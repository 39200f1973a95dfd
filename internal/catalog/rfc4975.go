package catalog

// rfc4975 holds the rules that TS 24.582 invokes and a tester can observe. Those
// that bind only the ends of a session are not laid on a participating function.
func rfc4975(x *index) {
	all := x.rfc("4975", Roles()...)
	ends := []Role{Client, Controlling}

	c := all.at("5.4", "Connections")
	c.shall("bind", "", "Whoever opens a connection sends a SEND on it first.")
	c.with(TLS).shall("tls", "", "A connection to an msrps URI uses TLS.")
	c.shall("bound-elsewhere", "", "A request for a session that another connection holds gets 506.")
	c.should("shared-connection", "A connection stays open while any session uses it.")
	c.by(Controlling).should("reuse", "An open connection to the same host, port and scheme is used again.")
	c.by(Client).shall("connection-failure", "", "When a connection fails, its sessions have failed too.")

	all.at("6", "URIs").shall("uri", "", "Each URI in a path is well formed, names its transport, and has a port if its host is numeric.")
	all.at("6.1", "Comparing URIs").by(ends...).shall("comparison", "", "Scheme, host and transport match in any letter case; a session ID only in its own.")
	all.at("6.2", "Resolving a host").shall("host", "", "A URI's host is reached whether it is an IPv4 address, an IPv6 address or a name.")

	c = all.at("7.1", "Requests")
	c.shall("transaction-id", "", "No two open transactions of a sender share an ID.")
	c.shall("transaction-id-size", "", "A transaction ID is long enough to hold 64 random bits.")
	c.untestable("transaction-id-random", "A transaction ID holds at least 64 bits of randomness.",
		"No sample of IDs shows how they were made. Their length is judged by rfc4975/7.1/transaction-id-size.")
	c.shall("from-path", "", "From-Path is the path by which the sender is known in the session.")
	c.shall("content-type", "", "A request has a Content-Type if it has a body, and only then.")
	c.shall("content-type-last", "", "Content-Type is the last header field.")
	c.shall("non-send-body", "", "The body of a request other than SEND has 10240 octets at most.")
	c.shall("end-line", "", "The flag $ marks the chunk that ends a message, and no other.")

	c = all.at("7.1.1", "Sending SEND")
	c.shall("message-id", "", "Every SEND has a Message-ID, and a sender gives each message a new one.")
	c.shall("byte-range", "", "Byte-Range states where the chunk lies in its message, and every chunk after the first has one.")
	c.by(Client).shall("chunk-order", "", "The sender of a message sends its chunks in order.")
	c.shall("report-headers", "", "All chunks of a message ask for the same reports.")
	c.shall("interruptible", "", "A chunk of more than 2048 octets has * as its range end.")
	c.by(Client).should("chunk-size", "Only the last chunk of a message has fewer than 2048 octets.")
	c.shall("any-chunk-size", "", "A receiver takes chunks of any size, from none up to a whole message.")
	c.by(Client).shall("timeout", "", "The user is told when a SEND has had no response in 30 seconds.")
	c.with(FD).shall("interrupt", "", "A long chunk is interrupted when a response or REPORT is waiting to go.")

	c = all.at("7.1.2", "Sending REPORT")
	c.shall("form", "", "A REPORT has a Status and a Message-ID, and asks for no reports itself.")
	c.shall("no-response", "", "A REPORT is not answered.")
	c.by(ends...).should("unknown-message", "A REPORT about an unknown message is ignored.")

	c = all.at("7.1.3", "Success reports").by(ends...)
	c.shall("success-report", "", "Where the sender asks for it, success REPORTs cover every octet received.")
	c.shall("unrequested", "", "No success REPORT is sent unless the sender asked for one.")

	c = all.at("7.1.4", "Failure reports")
	c.shall("failure-report-no", "", "A SEND with Failure-Report: no gets neither a response nor a failure REPORT.")
	c.shall("failure-report-partial", "", "A SEND with Failure-Report: partial gets no 200.")
	c.by(Participating).shall("range", "", "The Byte-Range of a failure REPORT about a chunk is that of the octets that have failed.")

	c = all.at("7.2", "Responses")
	c.shall("respond", "", "A request is answered unless it asks not to be.")
	c.shall("transaction", "", "A response bears the ID of a request on the same connection, and ends in $.")
	c.shall("paths", "", "A response goes to the previous hop and comes from the responder's own URI.")

	all.at("7.3", "Receiving requests").by(ends...).shall("unknown-session", "", "A request for a session that the receiver does not have gets 481 and is ignored.")

	c = all.at("7.3.1", "Receiving SEND")
	c.shall("out-of-order", "", "Chunks form their message in whatever order they arrive.")
	c.by(Client).should("overlap", "Where chunks overlap, the one received later counts.")
	c.shall("abort", "", "A message that its sender aborts is not delivered, and the session goes on.")
	c.shall("unsupported-type", "", "A SEND of a media type that the receiver does not support gets 415.")

	all.at("7.3.2", "Receiving REPORT").by(Client).shall("failure-report", "", "A failure REPORT counts as the error response with the same code would.")

	c = all.at("8.1", "SDP media line")
	c.shall("media-line", "", "The media line is message, TCP/MSRP or TCP/TLS/MSRP to suit the URI, and *.")
	c.shall("address", "", "The connection address and media port are those of a URI in the path.")

	c = all.at("8.2", "SDP path")
	c.shall("path", "", "Each offer and answer has a path of well-formed URIs with explicit ports.")
	c.shall("unique", "", "No two of an endpoint's sessions share a URI.")
	c.should("unguessable", "A session ID is long enough to be hard to guess.")
	c.shall("to-path", "", "A request is addressed to the whole path in the peer's SDP.")

	all.at("8.3", "Paths with several URIs").shall("several-uris", "", "Given a path of several URIs, a node connects to the first and addresses them all.")

	c = all.at("8.6", "Media types")
	c.shall("accept-types", "", "Each offer and answer has accept-types.")
	c.shall("content-type", "", "Content is only of a type that the peer's SDP accepts.")

	all.at("8.9", "Direction").shall("direction", "", "An answer's direction suits the offer's, and messages flow only as agreed.")

	c = all.at("9", "Syntax")
	c.shall("syntax", "", "Every frame follows the MSRP grammar, with To-Path and From-Path first.")
	c.shall("framing", "", "A receiver finds each frame however TCP cuts the stream, and takes any octets as content, near misses of the end-line included.")
	c.shall("headers", "", "A receiver takes header names in any letter case, and passes over fields that it does not know.")

	all.at("10.2", "Status 400").by(ends...).should("bad-request", "A SEND whose Byte-Range contradicts itself is refused.")
	all.at("10.5", "Status 413").by(Client).shall("stop", "", "After a 413 no more chunks of that message are sent.")
	all.at("10.9", "Status 501").by(ends...).shall("unknown-method", "", "A request with an unknown method gets 501.")
	all.at("14.1", "Secrecy of the URI").untestable("session-id-random", "A session ID holds at least 80 bits of randomness.",
		"No sample of IDs shows how they were made. Their length is judged by rfc4975/8.2/unguessable.")
	all.at("14.4", "TLS between peers").with(TLS).shall("fingerprint", "", "A session ends at once if the peer's certificate does not match the fingerprint in its SDP.")
}
