package sipmessage

import (
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/pcap/internal/flow"
	"github.com/mcdspec/mcdspec/pcap/internal/verdict"
	"github.com/mcdspec/mcdspec/reports"
)

var service = verdict.Define(verdict.Check{
	Name: "sipmessage.service",
	Requirements: verdict.Cite(
		verdict.At(flow.Clients, "24.282/6.2.4.1/service"),
		verdict.At(flow.Servers, "24.282/9.2.2/service"),
	),
	Fields: verdict.Fields("Accept-Contact", "P-Preferred-Service", "P-Asserted-Service"),
})

// checkService judges the header fields by which an IMS core and a participating function route a request.
// Only a client's SDS for another service fails: two implementations agree on that request, and one is known for the others.
func checkService(l *flow.Leg) {
	wanted, suffix := flow.SDSService, ".sds"
	switch l.Short.Kind {
	case mcdata.SDSSignalling, mcdata.SDSNotification:
	case mcdata.FDSignalling, mcdata.FDNotification:
		wanted, suffix = flow.FDService, ".fd"
	default:
		return
	}
	named, sender := l.Short.Services, l.Caller
	all := named.FeatureTag | named.ICSI | named.Header
	switch {
	case all != 0 && all&wanted == 0:
		x := verdict.Failure(l.Began, "the service "+flow.ICSIPrefix+suffix, "the header fields name only another MCData service")
		if !sender.Is(flow.Clients) || sender.SIP.Proxied || l.Short.Kind != mcdata.SDSSignalling {
			x = x.As(reports.Warn)
		}
		service.Record(sender, x)
	case named.FeatureTag&wanted == 0:
		service.Warn(sender, l.Began, "Accept-Contact with "+flow.FeatureTagPrefix+suffix, "none")
	case named.ICSI&wanted == 0:
		service.Warn(sender, l.Began, "Accept-Contact with the g.3gpp.icsi-ref "+flow.ICSIPrefix+suffix, "none")
	case named.Header&wanted == 0 && owesServiceHeader(sender):
		service.Warn(sender, l.Began, "P-Preferred-Service or P-Asserted-Service with "+flow.ICSIPrefix+suffix, "none")
	default:
		service.Pass(sender)
	}
}

// owesServiceHeader allows for a proxy that takes the header field out, and for a server that does not assert a service towards a client.
func owesServiceHeader(sender *flow.Party) bool {
	return !sender.SIP.Proxied && (sender.Is(flow.Clients) || !sender.Peer.Is(flow.Clients))
}
