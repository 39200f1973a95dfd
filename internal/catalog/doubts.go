package catalog

import "strings"

// doubts has each reason why a breach of a "shall" only warns, and the requirements that it holds for.
var doubts = []struct{ reason, ids string }{
	{"The examples of RFC 4975 have transaction IDs of 8 characters, which cannot hold 64 bits.", "rfc4975/7.1/transaction-id-size"},
	{"A middlebox may have changed the c= and m= lines, or the path.", "rfc4975/8.1/address"},
	{"The rule is that of RFC 3264, and RFC 4975 has MSRP carry on whatever the direction says.", "rfc4975/8.9/direction"},
	{"A send buffer can hold a long chunk after the role has written it, and that looks the same from outside.", "rfc4975/7.1.1/interrupt"},
	{"That TS 24.282 has the function report a stored file in this way is not confirmed. Only a report that comes too early fails.", "7.2.5.3/store-completed"},
	{
		"That MCData describes a file as RFC 5547 does is known from one implementation.",
		"rfc5547/6/selector rfc5547/8.2.1/offer rfc5547/8.3.1/answer",
	},
	{
		"The layouts of the off-network messages are known in part, from one dissector. A step fails only if it has worked before.",
		"24.282/9.3.1.1/receive 24.282/9.3.1.1/ipv6 24.282/9.3.1.2/receive 24.282/9.3.2.2/message 24.282/9.3.2.2/content 24.282/9.3.2.2/target " +
			"24.282/12.3/notification 24.282/12.3/receive",
	},
	{
		"The clause leaves the interval to the product, so the next Map may come after any wait has ended.",
		"6.5.3.2/repeat-map 6.6/server-control-repeat-map 7.4.3.2/repeat-map 7.5/server-control-repeat-map",
	},
	{
		"The clause lets a timeout of any length end the listening, and does not say that the earlier of BYE and timeout counts.",
		"6.5.2.3/until-bye 6.6/client-media-until-bye 7.4.2.3/until-bye 7.5/client-media-until-bye",
	},
	{
		"A message with a subtype that is not assigned is told only by its fields, and may be one of a later release.",
		"11.2.4/subtype 11.2.5/subtype 11.2.6/subtype 11.2.7/subtype 11A.2.4/subtype 11A.2.5/subtype 11A.2.6/subtype 11A.2.7/subtype",
	},
	{"The forms of an MBS session ID are known from implementations that disagree.", "11A.2.3.4/value"},
	{"The field may be left out, so one with another ID may be a field that is not known.", "11.2.3.5/field-id 11A.2.3.5/field-id"},
	{
		"The text of the clause was not available, and this step is known from one implementation.",
		"24.282/9.2.2.3.1/calling-user 24.282/9.2.2.3.1/respond 24.282/9.2.2.3.1/size 24.282/9.2.2.3.1/warning 24.282/9.2.2.4.1/identities " +
			"24.282/9.2.2.4.2/member 24.282/9.2.2.4.2/warning 24.282/12.2.1.2/aggregated 24.282/9.2.2/service 24.282/9.2.2.3.2/identities " +
			"24.282/12.2.1.1/application-id 24.282/12.2.3/refuse",
	},
	{"The text of the clause was not available. 202 is what 3GPP's tester and two implementations answer.", "24.282/9.2.2.4.2/accept"},
	{
		"That a SIP MESSAGE is protected with the keys of the media plane is known from one implementation.",
		"24.282/9.2.2.2.1/protect 24.282/9.2.2.2.2/open 24.282/9.2.2.3.1/protect 24.282/9.2.2.3.2/protect 24.282/9.2.2.4.1/protect 24.282/12.2.1.1/protect",
	},
	{"The coding of a signature is known from one implementation.", "10.3.2/sign"},
}

func (x *index) markDoubts() {
	for _, d := range doubts {
		for id := range strings.FieldsSeq(d.ids) {
			x.cited(id).Doubt = d.reason
		}
	}
}
