package sipua

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/aka"
)

// Account is what a user needs before any communication (TS 24.282 clauses 7 and 8).
type Account struct {
	// ID is the MCData ID, and Public the SIP public identity.
	ID, Public string
	// Others are further public identities of the user, which are registered together with that one.
	Others []string
	// Username is the private identity.
	Username, Password string
	// AKA, if set, has the keys of IMS AKA.
	AKA             *aka.Keys
	Token, ClientID string
	Groups          []string
	// MIKEY, if set, brings the user's CSK with the service authorisation.
	MIKEY []byte
}

// fromIMSI matches the IdentityKey of a temporary public identity (TS 23.003 clause 13.4B).
var fromIMSI = regexp.MustCompile(`^sip:\d{6,15}@ims\.mnc\d{3}\.mcc\d{3}\.3gppnetwork\.org$`)

// indexIdentities returns the public identity for each identity of each account. The private identity
// as a SIP URI is one of those, because a terminal without an ISIM registers it.
func indexIdentities(accounts map[string]Account) map[string]string {
	index := make(map[string]string, len(accounts))
	for public, a := range accounts {
		if strings.Contains(a.Username, "@") {
			index[IdentityKey("sip:"+a.Username)] = public
		}
	}
	for public, a := range accounts {
		for _, identity := range a.Others {
			index[IdentityKey(identity)] = public
		}
	}
	for public := range accounts {
		index[IdentityKey(public)] = public
	}
	return index
}

// publicIdentity returns the public identity of the first account that one of some URIs belongs to, or "".
func (ua *UA) publicIdentity(uris ...sip.Uri) string {
	if len(ua.publicOf) == 0 {
		return ""
	}
	for _, uri := range uris {
		key := identityKey(uri)
		if public := ua.publicOf[key]; public != "" {
			return public
		}
		if ua.config.OnlyUser != "" && fromIMSI.MatchString(key) {
			return ua.config.OnlyUser
		}
	}
	return ""
}

// accountOf returns the account in whose name a request is sent, or an empty one.
func (ua *UA) accountOf(from sip.Uri) Account {
	ua.mu.Lock()
	u := ua.users[from.String()]
	ua.mu.Unlock()
	if u != nil {
		return u.account
	}
	return ua.config.Accounts[ua.publicIdentity(from)]
}

// sender returns who sent a request: the public identity of an account if that can be told, as a P-CSCF would assert it.
func (ua *UA) sender(tx *serverTx) string {
	r := tx.request
	if len(ua.publicOf) == 0 {
		return AssertedIdentity(r)
	}
	claimed := addresses(r, "P-Asserted-Identity")
	asserted := len(claimed) > 0
	if !slices.ContainsFunc(claimed, isSIP) {
		claimed = append(append(claimed, addresses(r, "P-Preferred-Identity")...), r.From().Address)
	}
	public := ua.publicIdentity(claimed...)
	if public == "" && !asserted {
		ua.mu.Lock()
		public = ua.registeredAt[tx.replyLink().remote()]
		ua.mu.Unlock()
	}
	if public == "" {
		return AssertedIdentity(r)
	}
	return public
}

// called returns the public identity of the account that a request is addressed to, or "".
func (ua *UA) called(tx *serverTx) string {
	r := tx.request
	if public := ua.publicIdentity(r.Recipient); public != "" {
		return public
	}
	if ip, isAddress := addressIn(r.Recipient); isAddress {
		ua.mu.Lock()
		contact := ua.flows[netip.AddrPortFrom(ip, portOf(r.Recipient.Port, tx.from))]
		ua.mu.Unlock()
		if contact != nil && contact.owner != "" {
			return contact.owner
		}
	}
	if public := ua.publicIdentity(addresses(r, "P-Called-Party-ID")...); public != "" {
		return public
	}
	return tx.from.flow().owner
}

// addressIn returns the host of a URI, if that is an IP address.
func addressIn(uri sip.Uri) (netip.Addr, bool) {
	isName := uri.Host == "" || uri.Host[0] != '[' && (uri.Host[0] < '0' || uri.Host[0] > '9')
	if isName { // which is usual, and an error would cost an allocation
		return netip.Addr{}, false
	}
	ip, err := netip.ParseAddr(strings.Trim(uri.Host, "[]"))
	return ip, err == nil
}

func isSIP(uri sip.Uri) bool { return uri.Host != "" && (uri.Scheme == "sip" || uri.Scheme == "sips") }

// AssertedIdentity returns the SIP URI among the values of P-Asserted-Identity, or else the URI in From.
func AssertedIdentity(m sip.Message) string {
	for _, uri := range addresses(m, "P-Asserted-Identity") {
		if isSIP(uri) {
			return uri.String()
		}
	}
	return m.From().Address.String()
}
