package catalog

func fileDistribution(x *index) {
	c := x.ts(FD, Client).on(Originating)
	c.at("7.1.1", "File distribution").should("permission", "A client that may not transmit data does not send a file.")

	c = c.at("7.1.2.1", "Client sends a file")
	clientConnection(c)
	c.add(Should, "await-bind", "sending", "An active client holds the file until its binding SEND has a 200.", nil) // the clause says "can"
	c.shall("msrp", "sending, 1", "Each SEND follows RFC 4975.", msrpSending...)
	c.shall("to-path", "sending, 1a", "To-Path is the path in the SDP answer.")
	c.shall("content-type", "sending, 1b", "Content-Type is application/vnd.3gpp.mcdata-file.")
	c.shall("body", "sending, 1c", "Each SEND's body is the file, or the part of it that its range names.")
	c.shall("send", "sending, 2", "The client sends the file on the connection that it set up.")
	clientTransfer(c, "file")

	c = c.on(Terminating).at("7.1.3.1", "Client receives a file")
	clientConnection(c)
	clientReceiving(c, "7.1.3.2")
	c = c.at("7.1.3.2", "Client handles a received file")
	c.shall("decode", "1", "The client takes the file from the application/vnd.3gpp.mcdata-file body.")
	c.shall("completed", "2", "The client reports the download as completed once it has every chunk.")

	participating(x.ts(FD, Participating), "7.2", "a file")
	controlling(x.ts(FD, Controlling), "7.3", "a file")

	for _, c := range []clause{x.ts(MBMS).since(17), x.ts(MBS).since(18)} {
		broadcast(c.within(FD), "a file", "7.1.3.1", "7.2.5")
	}
}

func fileSignalling(x *index) {
	x.signalling(FD, Roles()...).at("10.2.5", "Setting up a file distribution").
		shall("fd-signalling", "", "The INVITE has an FD SIGNALLING PAYLOAD with the layout of clause 15.1.3.")
}

func rfc5547(x *index) {
	all := x.rfc("5547", Roles()...).with(FD)
	all.at("6", "File attributes").shall("selector", "", "A file-selector follows its grammar.")
	all.at("8.2.1", "Offering a file").
		shall("offer", "", "The offer is sendonly, and has a file-transfer-id and a file-selector with the type, size or hash.")
	all.at("8.3.1", "Accepting a file").
		shall("answer", "", "The answer repeats the offer's name, type, size and file-transfer-id, and has no file-date.")
}
