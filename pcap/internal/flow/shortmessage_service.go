package flow

import (
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/siphead"
)

// Services is a set of MCData services, as the header fields of a request name them.
type Services uint8

// The services.
const (
	SDSService Services = 1 << iota
	FDService
	// OtherService is IP connectivity, or MCData as a whole.
	OtherService
)

// NamedServices is what each of those header fields names, on the first hop that the capture has.
type NamedServices struct {
	// FeatureTag and ICSI are those in Accept-Contact.
	FeatureTag, ICSI Services
	// Header is P-Preferred-Service and P-Asserted-Service. A P-CSCF turns the first into the second.
	Header Services
}

// The starts of the feature tags and of the ICSIs of MCData.
const (
	FeatureTagPrefix = "+g.3gpp.mcdata"
	ICSIPrefix       = "urn:urn-7:3gpp-service.ims.icsi.mcdata"
)

func readNamedServices(request []byte) NamedServices {
	fields := siphead.ReadServices(request)
	return NamedServices{
		FeatureTag: servicesIn(fields.AcceptContact, FeatureTagPrefix), ICSI: servicesIn(fields.AcceptContact, ICSIPrefix),
		Header: servicesIn(fields.Preferred, ICSIPrefix) | servicesIn(fields.Asserted, ICSIPrefix),
	}
}

// servicesIn goes by what follows each occurrence of a prefix.
func servicesIn(text, prefix string) (named Services) {
	_, rest, found := strings.Cut(text, prefix)
	for ; found; _, rest, found = strings.Cut(rest, prefix) {
		end := strings.IndexAny(rest, `;,"= `)
		if end < 0 {
			end = len(rest)
		}
		switch rest[:end] {
		case ".sds":
			named |= SDSService
		case ".fd":
			named |= FDService
		default:
			named |= OtherService
		}
	}
	return named
}
