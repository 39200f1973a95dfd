package adapter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
	"github.com/mcdspec/mcdspec/internal/wire/siphead"
	"github.com/mcdspec/mcdspec/sut"
	"github.com/mcdspec/mcdspec/sut/config"
	"github.com/mcdspec/mcdspec/sut/internal/bridge"
)

// sipAdapter speaks TS 24.282 to an unmodified product. It keeps one user agent
// at a fixed port for the whole run, because a product's routes, registrations
// and connections outlast a scenario.
type sipAdapter struct {
	product  *Product
	name     catalog.Role
	role     *config.Role
	upper    pool
	operator *Operator
	outer    bridge.SIP
	names    bridge.Names
	// enrolled says that users have enrolled with the product, and answersPing that it has answered OPTIONS.
	enrolled, answersPing atomic.Bool

	// publics has the public identity of each user, in order, and absent those who have left.
	publics    []string
	absent     sync.Map
	enrolments pacer

	journal journal
	bearers bearers
	// uploaded is closed once a client has sent a MIKEY message.
	uploaded chan struct{}
	// heard says that the product has found the way to us.
	heard atomic.Bool

	mu      sync.Mutex
	current *sipInstance
	// lost says that the product has not answered, and must be reached anew.
	lost bool
}

func (a *sipAdapter) listen() (err error) {
	p, r := a.product, a.role
	agent := sipua.Config{
		Host: p.Network, Identity: p.ParticipatingPSI, Port: r.Port, Transport: r.Transport, Proxy: r.Proxy,
		SessionExpires: r.SessionExpires, Accounts: p.Accounts, Record: a.journal.record, OnProblem: a.journal.problem, TagPrefix: siphead.TesterTag,
	}
	agent.BeforeRefresh, agent.OnRefresh = a.awaitEnrolTurn, a.onRefresh
	if p.Unrecorded {
		agent.Record = nil
	}
	a.publics = slices.Sorted(maps.Keys(p.Accounts))
	if a.name == catalog.Client {
		agent.OnlyUser, agent.Core = p.Provision.PublicOf(p.External[a.name].User), r.Proxy.Addr()
	} else {
		agent.FlowPerUser = true
	}
	a.names = bridge.NamesOf(p.Provision)
	if p.Protects() {
		a.uploaded = make(chan struct{})
		done := sync.OnceFunc(func() { close(a.uploaded) })
		agent.OnMIKEY = func(user string, message []byte) error {
			defer done()
			return p.Security.TakeUpload(user, message)
		}
	}
	if agent.TLS, err = TLS(p.System, cmp.Or(r.Proxy, r.Address).Addr()); err != nil {
		return err
	}
	if a.outer, err = bridge.Stand(agent, a.route, a.name == catalog.Participating, func() bridge.Side { return fromProduct{a} }); err != nil {
		return fmt.Errorf("%w; fix harness.address or harness-port", err)
	}
	return nil
}

func (a *sipAdapter) instance() *sipInstance {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.current
}

// lose has the next scenario make contact anew.
func (a *sipAdapter) lose() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lost = true
}

// contact returns where the product takes requests. A client's registration comes before that, in sipua.
func (a *sipAdapter) contact() sut.Contact {
	if a.name != catalog.Client {
		return sut.Contact{URI: a.role.PSI, Addr: a.role.Address}
	}
	public := a.product.Provision.PublicOf(a.product.External[a.name].User)
	registered, _ := a.outer.UA.Registered(public)
	return sut.Contact{URI: public, Addr: cmp.Or(a.role.Address, registered)}
}

func (a *sipAdapter) idOf(uri string) string { return cmp.Or(a.names.User(uri), uri) }

// namesAnotherUser reports whether a client claims to be another user. The product is to get that request from the client itself.
func (a *sipAdapter) namesAnotherUser(r *sipua.Request) bool {
	sender := a.idOf(r.Asserted)
	_, isUser := a.product.Provision.Users[sender]
	return isUser && sender != a.idOf(r.Info.CallingUser)
}

// route dresses a request as the neighbour of the product that it stands for would send it.
func (a *sipAdapter) route(r *sipua.Request) (sut.Contact, error) {
	p, to := a.product, a.contact()
	switch {
	case r.Usage.Announced != nil:
		r.From, r.Asserted = p.ParticipatingPSI, p.ParticipatingPSI
	case r.Usage.Report != nil:
		user := a.idOf(r.Asserted)
		to.URI = cmp.Or(a.addressReport(r, user), to.URI)
		r.From, r.Asserted = p.Provision.PublicOf(user), p.Provision.PublicOf(user)
	case bridge.Terminating(*r):
		r.From, r.Asserted = p.ControllingPSI, p.ControllingPSI
	case r.Info.CallingUser == "", a.namesAnotherUser(r):
		r.From = p.Provision.PublicOf(a.idOf(r.Asserted))
		if r.Asserted = r.From; r.Info.ClientID != "" {
			r.Info.ClientID = p.Accounts[r.From].ClientID
		}
	default:
		r.From, r.Asserted = p.ParticipatingPSI, p.Provision.PublicOf(r.Info.CallingUser)
	}
	return to, nil
}

func (a *sipAdapter) start(setup sut.Setup) (sut.Instance, error) {
	isFirst := a.outer.UA == nil
	if isFirst {
		if err := a.listen(); err != nil {
			return nil, err
		}
	}
	i := &sipInstance{adapter: a, emit: setup.Emit, broadcast: setup.Broadcast}
	var err error
	if i.stand, err = standIn(setup, func() bridge.Side { return toProduct{i} }, nil); err != nil {
		return nil, err
	}
	a.journal.open(setup)
	a.mu.Lock()
	lost := a.lost || isFirst
	a.current, a.lost = i, false
	a.mu.Unlock()
	if a.role.UpperTester == config.Exec {
		var p *process
		if p, err = a.upper.take(); err == nil {
			i.child, err = a.upper.startChild(p, setup, nil)
		}
	}
	if err == nil && lost {
		err = a.makeContact()
	}
	if err != nil {
		a.lose()
		_ = i.Close()
		return nil, err
	}
	return i, nil
}

func (a *sipAdapter) close() {
	a.upper.close()
	if a.outer.UA == nil {
		return
	}
	a.leave()
	a.outer.UA.Close()
}

// toProduct is the product as a side, for one scenario.
type toProduct struct{ *sipInstance }

func (t toProduct) Invite(ctx context.Context, r sipua.Request) (sdp.Media, func(), error) {
	a := t.adapter
	if r.Focus {
		t.remind(ctx, r.Info.RequestURI)
	}
	answer, release, err := t.track(r, "", false, func(r sipua.Request) (sdp.Media, func(), error) { return a.outer.Invite(ctx, r) })
	var refusal *sipua.Refusal
	switch {
	case err == nil:
	case !errors.As(err, &refusal):
		a.lose()
		err = &sipua.Refusal{Status: 503, Warning: "from mcdspec: " + err.Error()}
	case a.unheard() != "" && (refusal.Status >= 480 || refusal.Status == 408):
		refusal.Warning += " (from mcdspec: " + a.unheard() + ")"
	}
	return answer, release, err
}

// unheard returns advice if the product is a server that has not yet found the way to us.
func (a *sipAdapter) unheard() string {
	if a.name == catalog.Client || a.heard.Load() {
		return ""
	}
	return fmt.Sprintf("no INVITE or MESSAGE has come to harness-port %d; check the product's routes", a.role.Port)
}

func (t toProduct) Message(ctx context.Context, r sipua.Request) error {
	t.noteReport(r)
	return t.adapter.outer.Message(ctx, r)
}

// fromProduct is the current scenario as a side.
type fromProduct struct{ *sipAdapter }

var errBetweenScenarios = &sipua.Refusal{Status: 480, Warning: "no scenario is waiting for this request"}

// address names users and groups as the scenario does, and reports whether a server has sent the request to a user.
func (f fromProduct) address(r *sipua.Request) (toUser bool) {
	f.names.Respell(r)
	toControlling := sipua.IdentityKey(r.URI) == sipua.IdentityKey(f.product.ControllingPSI)
	if f.name == catalog.Client || toControlling || f.names.Addressee(*r) == "" {
		return false
	}
	f.names.FollowRequestURI(r)
	return true
}

func (f fromProduct) Invite(ctx context.Context, r sipua.Request) (sdp.Media, func(), error) {
	f.heard.Store(true)
	i := f.instance()
	if i == nil {
		return sdp.Media{}, nil, errBetweenScenarios
	}
	toUser := f.address(&r)
	r.Focus = r.Focus || toUser || f.name == catalog.Controlling // some products leave isfocus out
	f.keepSession(r)
	return i.trackIncoming(ctx, r)
}

func (f fromProduct) Message(ctx context.Context, r sipua.Request) error {
	f.heard.Store(true)
	i := f.instance()
	if r.Usage.Announced != nil {
		f.names.FollowRequestURI(&r)
		f.keepAnnouncement(r)
		if i != nil {
			_ = i.stand.Message(ctx, r) // it holds for later scenarios, whatever this one makes of it
		}
		return nil
	}
	if i == nil {
		return errBetweenScenarios
	}
	toUser := f.address(&r)
	if toUser {
		r.Info.Recipient = "" // with which it would count as on its way to the controlling function
	}
	if r.Info.Type != "" {
		i.see(sut.Opened)                                 // the user's step is done, though it has opened nothing
		r.Focus = toUser || f.name == catalog.Controlling // for the way to a recipient, even if the request does not name its group
	}
	if users := f.attached(); toUser && users != nil && users.Has(r.Info.RequestURI) {
		return users.OnMessage(r)
	}
	return i.stand.Message(ctx, r)
}
