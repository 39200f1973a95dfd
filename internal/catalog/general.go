package catalog

func overview(x *index) {
	x.ts(Session, Client).at("4.1.1", "Overview of short data").
		should("late-notification", "A notification that falls due after its session has ended goes by SIP MESSAGE.")
}

func entities(x *index) {
	c := x.ts(SDS|FD).at("5.1.1", "The path of short data and files")
	c.by(Client).shall("client-sends", "", "A client hands its user's data to its participating function.",
		"6.1.1.2.1/send", "6.1.2.4/send", "7.1.2.1/send")
	c.by(Participating).shall("participating-forwards", "", "The participating function passes that data to the controlling function.",
		"6.2.1.4.3/forward", "6.2.2.4.3/forward", "7.2.4.3/forward")
	c.by(Controlling).shall("controlling-distributes", "", "The controlling function distributes the data to the target user, or to every affiliated member of the group.",
		"6.3.1.3/forward", "6.3.2.3/forward", "7.3.3/forward")
	c.by(Controlling).with(Collocated).shall("collocated", "", "A controlling function with a collocated participating function appears as one entity that does the work of both.")
	c.by(Client, Controlling).shall("msrp-endpoint", "", "Clients and the controlling function are MSRP endpoints.", "rfc4975")
	c.by(Participating).shall("msrp-relay", "", "A participating function that stands apart relays MSRP.", "rfc4975", "rfc4976/6.4")
}

func bodies(x *index) {
	c := x.ts(SDS, Roles()...).at("6.4.1", "MIME bodies in a SEND")
	c.shall("support", "", "Clients and servers take a SEND that has several MIME bodies.")
	c.shall("multipart-type", "several bodies, 1", "A SEND with several bodies is multipart/mixed and names its boundary.")
	c.shall("delimiter", "several bodies, 2a", "A boundary delimiter opens each body.")
	c.shall("part-type", "several bodies, 2b", "Each body has a Content-Type of its own.")
	c.shall("part-content", "several bodies, 2c", "Each body's content follows its header fields.")
	c.shall("final-delimiter", "several bodies, 3", "The closing delimiter follows the last body.")
	c.shall("single-type", "one body, 1", "A SEND with one body has that body's media type as its Content-Type.")
	c.shall("single-content", "one body, 2", "A SEND with one body holds that body's content.")
}

func releaseAndCoding(x *index) {
	c := x.ts(SDS|FD, Roles()...).at("8", "Release")
	c.shall("session", "", "Releasing a communication ends its MSRP session.")
	c.shall("connection", "", "Releasing a communication closes its TCP or TLS connection, unless another session still uses that.")

	c.at("9.1", "Coding").shall("msrp", "", "Short data, notifications and files travel in well-formed MSRP.", "rfc4975/9/syntax", "rfc4975/6/uri")
	c.at("9.2", "Coding of short data").by(Client).with(SDS).
		shall("messages", "", "The three short data messages have the layouts of TS 24.282 clause 15.",
			"6.1.1.2.2/message", "6.1.1.2.3/message", "6.1.2.5.2/message")
}

func preEstablished(x *index) {
	c := x.ts(PreEstablished).since(16)
	c.at("12.1", "Client in a pre-established session").by(Client).
		shall("procedures", "", "Short data over a pre-established session follows the client procedures of clause 6.1.", "6.1")
	c.at("12.2", "Participating function in a pre-established session").by(Participating).
		shall("procedures", "", "Short data over a pre-established session follows the participating procedures of clause 6.2.", "6.2")
}
