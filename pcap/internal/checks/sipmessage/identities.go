package sipmessage

import (
	"cmp"

	"github.com/mcdspec/mcdspec/pcap/internal/flow"
	"github.com/mcdspec/mcdspec/pcap/internal/verdict"
)

var identities = verdict.Define(verdict.Check{
	Name: "sipmessage.identities",
	Requirements: verdict.Cite(
		verdict.At(flow.OriginatingPFOuter, "24.282/9.2.2.3.1/calling-user"),
		verdict.At(flow.CFOriginating, "24.282/9.2.2.4.1/identities"),
		verdict.At(flow.TerminatingPFInner, "24.282/9.2.2.3.2/identities"),
	),
	Fields: verdict.Fields("Part"),
})

// checkIdentities judges whom a server's copy names as its sender, and which group. It cannot
// compare the calling user with P-Asserted-Identity, which need not be the MCData ID.
func checkIdentities(l, sent *flow.Leg) {
	server, given, named := l.Callee, l.Info.CallingUser, sent.Info.CallingUser
	isNamedByServer := l.Terminating || l.Caller.Is(flow.PFs) // what a client has put there is to be replaced
	switch {
	case sent.Short.Concealed || l.Short.Concealed || sent.Short.Guessed:
	case named == "" && (given != "" || !l.Terminating):
		identities.Warn(server, sent.Began, "the sender in mcdata-calling-user-id", "none")
	case isNamedByServer && given != "" && !flow.IsSameUser(given, named):
		identities.Warn(server, sent.Began, "mcdata-calling-user-id "+given, "%s", named)
	case l.Info.Type != "" && sent.Info.Type != l.Info.Type:
		identities.Warn(server, sent.Began, "the request-type "+string(l.Info.Type), "%s", cmp.Or(sent.Info.Type, "none"))
	case l.Group() != "" && sent.Group() == "":
		identities.Warn(server, sent.Began, "the group "+l.Group()+" in mcdata-info", "none")
	case !l.Info.Type.IsGroup() && l.Info.CallingGroup == "" && sent.Info.CallingGroup != "":
		identities.Warn(server, sent.Began, "no mcdata-calling-group-id in a one-to-one message", "%s", sent.Info.CallingGroup)
	case addsAnotherSender(l, sent):
		identities.Warn(server, sent.Began, "the Sender MCData user ID "+named+", or none", "%s", sent.Short.Content.About.Sender)
	default:
		identities.Pass(server)
	}
}

// addsAnotherSender reports whether a server has added a Sender MCData user ID that is not the calling user.
func addsAnotherSender(l, sent *flow.Leg) bool {
	was, is := l.Short.Content.About, sent.Short.Content.About
	wasRead := was != flow.Identity{}
	return wasRead && was.Sender == "" && is.Sender != "" && sent.Info.CallingUser != "" && !flow.IsSameUser(is.Sender, sent.Info.CallingUser)
}
