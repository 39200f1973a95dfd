package catalog

// sipMessages is standalone short data in a SIP MESSAGE, and the notifications that go the same way.
// Only parts of its clauses were available, so some entries stand under a wider clause than their own.
func sipMessages(x *index) {
	all := x.signalling(SignallingSDS)
	clientMessages(all.by(Client))
	serverMessages(all)

	all.by(Participating, Controlling).within(FD).at("10.2.4", "Servers pass the URL of a file on").
		shall("forward", "", "An FD request that a function accepts goes on with its URL and its IDs unchanged.")

	c := all.at("11.1", "Who may send how much by SIP MESSAGE")
	user, controlled := c.by(Client, Participating), c.by(Client, Controlling)
	user.shall("user-permission", "1", "A one-to-one SDS goes no further unless allow-transmit-data permits it.")
	controlled.shall("group-permission", "2", "A group SDS goes no further unless mcdata-allow-transmit-data-in-this-group permits it.")
	controlled.shall("service-size", "", "A one-to-one SDS over max-data-size-sds-bytes goes no further.")
	controlled.shall("group-size", "", "A group SDS over mcdata-on-network-max-data-size-for-SDS goes no further.")
	user.shall("user-size", "", "A one-to-one SDS over MaxData1To1 goes no further.")
	controlled.shall("request-size", "", "A group SDS over mcdata-max-data-in-single-request goes no further.")

	messageNotifications(all)

	c = all.by(Client)
	c.at("15.1", "Signalling in a SIP MESSAGE").
		shall("signalling", "", "The signalling body of an SDS, an FD request or a notification has its layout, and its IDs are UUIDs.")
	c = c.at("15.1.4", "Data in a SIP MESSAGE")
	c.shall("data", "", "The DATA PAYLOAD has its layout, and each payload has a content type that is assigned.")
	c.shall("payload-count", "", "Number of payloads is the number of Payload elements.")
}

func clientMessages(client clause) {
	client.inSIPHeader().at("6.2.4.1", "Client names the service of a SIP MESSAGE").
		shall("service", "", "The request has Accept-Contact with the feature tag and with the ICSI of its service, and that ICSI in P-Preferred-Service.")

	c := client.at("9.2.1.1", "Client chooses the plane of a standalone SDS")
	c.shall("signalling-plane", "2a", "A payload of up to max-payload-size-sds-cplane-bytes goes in a SIP MESSAGE.")
	c.shall("media-plane", "2b", "A larger payload does not: it goes over the media plane.")

	client.at("9.2.1.2", "Client handles an SDS from a SIP MESSAGE").
		shall("render", "", "The client shows the user each payload, once.")

	c = client.at("9.2.1.3", "Client follows a disposition request from a SIP MESSAGE")
	c.shall("delivered", "", "A request for DELIVERY gets DELIVERED.")
	c.shall("read", "", "A request for READ gets READ once the message is displayed.")
	c.shall("delivered-and-read", "", "A request for both gets DELIVERED AND READ if the message is displayed while timer TDU1 runs.")
	c.shall("delivered-then-read", "", "If TDU1 expires first, DELIVERED goes then, and READ once the message is displayed.")

	c = client.at("9.2.2.2.1", "Client sends an SDS in a SIP MESSAGE")
	c.shall("target", "", "The request has its request-type, and names the group in mcdata-request-uri or the one recipient in a resource list.")
	c.shall("bodies", "", "It has a signalling body and a payload body.")
	c.shall("content", "", "They hold the user's payloads, conversation, reply, application and disposition request, and go once.")
	c.within(Security).shall("protect", "", "Where that was agreed, the signalling is under the CSK, and the data under the GMK or a PCK.")

	c = client.at("9.2.2.2.2", "Client receives an SDS in a SIP MESSAGE")
	c.shall("respond", "", "The client answers the request with 200.")
	c.within(Security).shall("open", "", "It decrypts protected bodies, and shows nothing of one that fails its integrity check.")
}

func serverMessages(all clause) {
	all.by(Participating, Controlling).inSIPHeader().at("9.2.2", "Servers name the service of a SIP MESSAGE").
		shall("service", "", "A request that a function sends has Accept-Contact with the feature tag and with the ICSI of its service. Between servers it asserts that ICSI too.")

	c := all.by(Participating).at("9.2.2.3.1", "Originating participating function passes an SDS on")
	c.shall("forward", "", "An SDS that it accepts goes to the controlling function once, with its signalling and its data unchanged.")
	c.shall("calling-user", "", "It names the sender in mcdata-calling-user-id, whatever the client has put there.")
	c.shall("respond", "", "The sender gets the controlling function's response, be that a success or a refusal.")
	c.shall("size", "8", "It refuses a payload over max-payload-size-sds-cplane-bytes.")
	c.shall("warning", "", "Its refusal is 403, with the warning 200 for the permission, 202 for MaxData1To1, and 203 for the plane.")
	c.within(Security).shall("protect", "", "Protected signalling goes on under the SPK, and protected data as it came.")
	c.by(Controlling).within(Collocated).
		shall("collocated", "", "A server that is the participating function too applies allow-transmit-data, MaxData1To1 and max-payload-size-sds-cplane-bytes.")

	c = c.at("9.2.2.3.2", "Terminating participating function passes an SDS on")
	c.shall("forward", "", "An SDS that it accepts goes to the user once, with its signalling and its data unchanged.")
	c.shall("identities", "", "The request keeps its request-type, its mcdata-calling-user-id and its mcdata-calling-group-id.")
	c.within(Security).shall("protect", "", "Protected signalling goes on under the user's CSK, and protected data as it came.")

	c = all.by(Controlling).at("9.2.2.4.1", "Controlling function sends an SDS to its recipients")
	c.shall("forward", "", "An SDS that it accepts goes once to the recipient or to each other member, with its signalling and its data unchanged.")
	c.shall("identities", "", "Each request names the sender in mcdata-calling-user-id, and a group in mcdata-calling-group-id.")
	c.within(Security).shall("protect", "", "Protected signalling goes on under the key of the next hop, and protected data as it came.")

	c = c.at("9.2.2.4.2", "Controlling function receives an SDS")
	c.shall("accept", "", "It answers an SDS that it passes on with 202.")
	c.shall("member", "6", "It refuses a group SDS from a user who is not a member.")
	c.shall("warning", "", "Its refusal is 403, with the warning 116 for membership, 201 for the permission, and 208, 217 or 218 for the size.")
}

func messageNotifications(all clause) {
	c := all.by(Client).at("12.2.1.1", "Client sends a notification in a SIP MESSAGE")
	c.shall("ids", "", "The notification has the Conversation ID and the Message ID of the message that it is about.")
	c.shall("application-id", "", "It has that message's Application ID, or none if the message has none.")
	c.shall("target", "", "The request names that message's sender in a resource list, and its group in mcdata-calling-group-id.")
	c.within(Security).shall("protect", "", "Where that was agreed, the notification is under the CSK.")

	c = c.at("12.2.1.2", "Client receives a notification in a SIP MESSAGE")
	c.shall("receive", "", "The client accepts the request, and passes the notification to the user.")
	c.shall("aggregated", "", "It does so for each notification of a request that has several.")

	all.by(Participating).at("12.2.2", "Participating function passes a notification on").
		shall("forward", "", "A notification other than UNDELIVERED goes on once, from a user or to one, with its disposition and its IDs unchanged.")
	c = all.by(Controlling).at("12.2.3", "Controlling function passes a notification on")
	c.shall("forward", "", "A notification reaches the sender of its message once, alone or with others of the group, with its disposition and its IDs unchanged.")
	c.shall("refuse", "", "It refuses a notification with 403: with the warning 145 if that names no single recipient, and 216 if it is about no known message.")
}
