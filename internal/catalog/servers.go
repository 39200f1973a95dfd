package catalog

// The specification repeats the server procedures for standalone SDS, SDS
// sessions and files. They are written once here, under each clause number.

func sdsServers(x *index) {
	participating(x.ts(Standalone, Participating), "6.2.1", "a standalone SDS")
	participating(x.ts(Session, Participating), "6.2.2", "an SDS session")
	controlling(x.ts(Standalone, Controlling), "6.3.1", "a standalone SDS")
	controlling(x.ts(Session, Controlling), "6.3.2", "an SDS session")
}

func participating(c clause, base, what string) {
	inward, outward := base+".2", base+".3"
	c = c.at(inward, "Participating function accepts "+what)
	c.shall("connection-role", "1", "The function opens the connection if its own SDP answer says active, and waits for it if passive.")
	c.shall("connect", "2", "The connection joins the addresses that the SDP exchange names.")
	c = c.at(outward, "Participating function offers "+what)
	c.shall("connection-role", "1", "The function opens the connection if the SDP answer it gets says passive, and waits for it if active.")
	c.shall("connect", "2", "The connection joins the addresses that the SDP exchange names.")

	leg := func(number, peer, like string) {
		c.at(base+number, "Participating function's leg to the "+peer+" for "+what).
			should("establish", "The leg to the "+peer+" is set up as clause "+like+" says.", like)
	}
	paths := func(step string) {
		c.shall("to-path", step, "A forwarded SEND is addressed to the path in the next hop's SDP.")
		c.shall("from-path", step, "A forwarded SEND comes from the path in the function's own SDP on that leg.")
	}

	c = c.on(Originating)
	leg(".4.1", "originating client", inward)
	leg(".4.2", "controlling function", outward)
	c = c.at(base+".4.3", "Originating participating function relays "+what)
	connection, forward := "1", "2"
	if c.template.Features == Standalone {
		c.shall("user-size", "1", "A one-to-one message is let through if it is within the sender's MaxData1To1, and only then.")
		c.shall("refuse", "2", "A message over that limit gets 403 and goes no further.")
		connection, forward = "3", "4"
	}
	c.shall("connection", connection, "The function keeps to one connection with the controlling function for the session, opening it if need be.")
	c.shall("forward", forward, "The client's SEND reaches the controlling function with its content unchanged.")
	paths(forward)
	c.shall("forward-ok", "200 response", "The controlling function's 200 is passed on to the client.")
	c.shall("forward-error", "error response", "The controlling function's error is passed on to the client.")

	c = c.on(Terminating)
	leg(".5.1", "controlling function", inward)
	leg(".5.2", "terminating client", outward)
	c = c.at(base+".5.3", "Terminating participating function relays "+what)
	c.shall("respond", "1", "The function answers the controlling function's SEND with a 200 of its own.")
	if c.template.Features == FD {
		c.since(17).shall("store", "2a", "When told to keep a file for later delivery, the function receives and stores it.")
		c.since(17).shall("store-completed", "2b", "Having stored the file, the function reports its download as completed.")
	}
	c.shall("forward", "2", "The SEND reaches the terminating client with its content unchanged.")
	paths("2")
	c.shall("forward-error", "error response", "The terminating client's error travels back towards the sender.")
}

func controlling(c clause, base, what string) {
	shared := func(c clause) {
		c.shall("tls", "1", "The leg's connection uses TLS.")
		c.shall("msrp-client", "2", "The function negotiates the connection as RFC 6135 says.", "rfc6135")
	}
	leg := c.on(Originating).at(base+".2.1", "Controlling function accepts "+what)
	shared(leg)
	leg.shall("passive", "3", "The function is the passive endpoint of the originating leg.")
	leg.shall("connect", "4", "The function accepts the connection at the address in its SDP answer.")
	leg.shall("await-bind", "5", "The function sends nothing on that connection until a SEND has bound it.")

	leg = c.on(Terminating).at(base+".2.2", "Controlling function offers "+what)
	shared(leg)
	leg.shall("connection-role", "3", "The function opens the connection if the SDP answer says passive, and waits for it if active.")
	leg.shall("connect", "4", "Every invited client gets a connection that joins the addresses in its SDP exchange.")
	leg.shall("bind", "5", "Where it is active, the function first sends an empty SEND, which binds the connection to the session.")

	c = c.at(base+".3", "Controlling function distributes "+what)
	respond, forward := "1", "2"
	if c.template.Features == Standalone {
		c.shall("service-size", "1", "A one-to-one message is let through if it is within max-data-size-sds-bytes, and only then.")
		c.shall("request-size", "2a", "A group message is let through if it is within the sender's mcdata-max-data-in-single-request, and only then.")
		c.shall("group-size", "2b", "A group message is let through if it is within mcdata-on-network-max-data-size-for-SDS, and only then.")
		c.shall("refuse", "3", "A message over one of those limits gets 403 and goes no further.")
		respond, forward = "4", "5"
	}
	c.shall("respond", respond, "The function answers each SEND that it accepts with a 200 of its own.")
	c.shall("forward", forward, "The SEND reaches every connected recipient with its content unchanged.")
	c.shall("to-path", forward+"a", "A forwarded SEND is addressed to the URI from that client's SDP answer.")
	c.shall("from-path", forward+"b", "A forwarded SEND comes from the controlling function's own URI.")
}
