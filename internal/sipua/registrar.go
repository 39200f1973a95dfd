package sipua

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"net/netip"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
)

// binding is where a registered client is: the source of its REGISTER. A
// Contact is not followed, so a peer cannot make us send elsewhere.
type binding struct {
	over link
	seen chan struct{} // closed by the first registration
}

// source is an address from which some public identities have registered, and the latest link from there.
type source struct {
	link
	bindings int
}

// bindingOf returns the entry of a known account. The caller holds ua.mu.
func (ua *UA) bindingOf(public string) *binding {
	if ua.bindings[public] == nil {
		ua.bindings[public] = &binding{seen: make(chan struct{})}
	}
	return ua.bindings[public]
}

// Registered returns the address from which a public identity has registered.
func (ua *UA) Registered(public string) (netip.AddrPort, bool) {
	ua.mu.Lock()
	defer ua.mu.Unlock()
	if b := ua.bindings[public]; b != nil && b.over != nil {
		return b.over.remote(), true
	}
	return netip.AddrPort{}, false
}

// AwaitRegistration waits for a public identity's first registration.
func (ua *UA) AwaitRegistration(ctx context.Context, public string) error {
	ua.mu.Lock()
	seen := ua.bindingOf(public).seen
	ua.mu.Unlock()
	select {
	case <-seen:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// enrol takes a client's REGISTER or PUBLISH. It holds them to whatever
// password and token the account has.
func (ua *UA) enrol(r *sip.Request, from link) *sip.Response {
	public := r.From().Address.String()
	if r.Method == sip.REGISTER {
		public = r.To().Address.String()
	}
	account, known := ua.config.Accounts[public]
	info, _ := mcdata.ParseInfo(Parts(r))
	authorising := info.AccessToken != "" || header(r, "Event") == "poc-settings"
	switch {
	case !known:
		return ua.outcome(r, &Refusal{sip.StatusNotFound, "141 the user is not known here"})
	case r.Method == sip.REGISTER && account.Password != "" && !ua.authentic(r, account):
		res := response(r, sip.StatusUnauthorized)
		challenge := digest.Challenge{Realm: ua.identity.Host, Nonce: ua.nonce, Algorithm: "MD5", QOP: []string{"auth"}}
		res.AppendHeader(sip.NewHeader("WWW-Authenticate", challenge.String()))
		return res
	case authorising && account.Token != "" && subtle.ConstantTimeCompare([]byte(info.AccessToken), []byte(account.Token)) != 1:
		return ua.outcome(r, &Refusal{sip.StatusForbidden, "101 the access token is not the one configured"})
	}
	if message, found := multipart.Find(Parts(r), protect.TypeMIKEY); found && ua.config.OnMIKEY != nil {
		if err := ua.config.OnMIKEY(account.ID, protect.MIKEYBody(message)); err != nil {
			return ua.outcome(r, &Refusal{sip.StatusForbidden, "136 the MIKEY message is not accepted: " + err.Error()})
		}
	}
	res := response(r, sip.StatusOK)
	expires := cmp.Or(header(r, "Expires"), seconds(registrationTime))
	if contact := r.Contact(); r.Method == sip.PUBLISH {
		res.AppendHeader(sip.NewHeader("SIP-ETag", rand.Text()[:12]))
	} else if contact != nil {
		if asked, has := contact.Params.Get("expires"); has {
			expires = asked
		}
		res.AppendHeader(contact.Clone())
		ua.bind(public, from, parseSeconds(expires) > 0)
	}
	res.AppendHeader(sip.NewHeader("Expires", seconds(parseSeconds(expires))))
	return res
}

func (ua *UA) bind(public string, over link, staying bool) {
	ua.mu.Lock()
	defer ua.mu.Unlock()
	b := ua.bindingOf(public)
	if b.over != nil {
		at := b.over.remote()
		if ua.registered[at].bindings--; ua.registered[at].bindings == 0 {
			delete(ua.registered, at)
		}
	}
	if b.over = nil; !staying {
		return
	}
	s := cmp.Or(ua.registered[over.remote()], &source{})
	s.link, s.bindings = over, s.bindings+1
	b.over, ua.registered[over.remote()] = over, s
	select {
	case <-b.seen:
	default:
		close(b.seen)
	}
}

func (ua *UA) authentic(r *sip.Request, a Account) bool {
	given, err := digest.ParseCredentials(header(r, "Authorization"))
	if err != nil {
		return false
	}
	challenge := &digest.Challenge{Realm: ua.identity.Host, Nonce: ua.nonce, Algorithm: given.Algorithm}
	if given.QOP != "" {
		challenge.QOP = []string{"auth"}
	}
	want, err := digest.Digest(challenge, digest.Options{
		Method: string(r.Method), URI: given.URI, Username: a.Username, Password: a.Password, Count: given.Nc, Cnonce: given.Cnonce,
	})
	return err == nil && subtle.ConstantTimeCompare([]byte(want.Response), []byte(given.Response)) == 1
}
