// Package sipua is the SIP user agent that sets up MCData communications (TS 24.282).
// Towards a network it is a user's terminal, and towards a terminal a small IMS: registrar,
// event state and notifier. It runs sipgo's parser over a transport.Host, because
// sipgo's own sockets cannot be recorded and refuse to send an MCData INVITE over UDP.
package sipua

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcdspec/mcdspec/internal/recent"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/workers"
)

// Bounds on what peers can make a UA hold. Past them it answers 503, or closes at once.
const (
	maxTransactions = 500_000
	maxDialogs      = 1_000_000
	maxStreams      = 100_000
)

// Transport is a SIP transport, as a URI parameter names it.
type Transport string

// The transports.
const (
	TCP Transport = "tcp"
	UDP Transport = "udp"
	TLS Transport = "tls"
)

func (t Transport) inVia() string {
	switch t {
	case UDP:
		return "UDP"
	case TLS:
		return "TLS"
	}
	return "TCP"
}

// Config describes a UA. Each handler runs on a goroutine of its own.
type Config struct {
	// OnMIKEY takes the message with the CSK of a user who is authorised.
	OnMIKEY func(user string, message []byte) error
	Host    transport.Host
	// Identity is the UA's public SIP URI.
	Identity string
	// Port is zero for a free one.
	Port uint16
	// Transport is that of the requests that the UA starts. It takes UDP, and
	// TCP or else TLS, whichever is chosen.
	Transport Transport
	// TLS serves both ends of a connection, if Transport is TLS.
	TLS *tls.Config
	// Proxy, if set, gets every request outside a dialog, but those to a user who has registered here.
	Proxy netip.AddrPort
	// Core, if set, is the address of an IMS core, whose third-party REGISTER is not challenged.
	Core netip.Addr
	// FlowPerUser gives each user who registers from here a port and a connection of their own.
	FlowPerUser bool
	// IdleTimeout, if set, closes the connections that belong to no dialog and no registration.
	IdleTimeout time.Duration
	// TakesOfferless says that OnInvite can take an INVITE without SDP. Otherwise that gets 488.
	TakesOfferless bool
	// SessionWithoutSDP leaves the SDP out of the REFERs and re-INVITEs of a pre-established session.
	SessionWithoutSDP bool
	// TagPrefix starts each of its own From and To tags.
	TagPrefix string
	// SessionExpires replaces the session interval that an INVITE asks for.
	SessionExpires time.Duration
	// Accounts, by public identity, answer challenges and may register here.
	Accounts map[string]Account
	// OnlyUser, if set, is the public identity of the one terminal that is expected to register.
	// An identity that is derived from an IMSI, and is nobody else's, is then taken as that user's.
	OnlyUser string
	// Trace is told the first line of each message, and its Warning. Neither holds a secret.
	Trace func(line string)
	// Record is told each whole message, and OnProblem each refusal and each address that cannot
	// be reached. Both run on the goroutine that sends or reads, and must not block.
	Record    func(Record)
	OnProblem func(Problem)
	// BeforeRefresh may hold back each refresh of StayEnrolled, and OnRefresh is told how that went.
	BeforeRefresh func(context.Context)
	OnRefresh     func(error)
	// OnInvite must accept or reject.
	OnInvite func(*Invite)
	// OnMessage returns nil to accept a MESSAGE.
	OnMessage func(Request) error
}

// UA is a SIP user agent on one TCP and UDP port, and on those of its users' flows.
type UA struct {
	config       Config
	identity     sip.Uri
	branchPrefix string
	main         *flow
	ctx          context.Context
	cancel       context.CancelFunc
	workers      workers.Pool
	// awaited counts the functions of After that have not yet returned.
	awaited   sync.WaitGroup
	templates templateTable
	// publicOf has the public identity of an account for the IdentityKey of each of its identities.
	publicOf map[string]string
	// signsOfLife counts the messages that show a peer to be alive.
	signsOfLife atomic.Uint64

	mu       sync.Mutex
	flows    map[netip.AddrPort]*flow // by their own address
	noTCP    recent.Map[netip.AddrPort, time.Time]
	clients  map[string]*clientTx // by branch
	servers  map[serverKey]*serverTx
	dialogs  map[dialogID]*Dialog
	sessions map[string]*session
	// users are those who enrol from here, and subscribers those who enrol here, by public identity.
	users       map[string]*user
	subscribers map[string]*subscriber
	// proxyIsPCSCF says that the proxy takes the requests of users only, so those of a server pass it by.
	proxyIsPCSCF bool
	// registeredAt has the public identity that has registered from an address without a proxy.
	registeredAt map[netip.AddrPort]string
}

// Listen opens a UA's sockets. Serve must follow.
func Listen(config Config) (*UA, error) {
	config.Transport, config.SessionExpires = cmp.Or(config.Transport, TCP), cmp.Or(config.SessionExpires, defaultSessionExpires)
	ua := &UA{
		config: config, branchPrefix: sip.RFC3261BranchMagicCookie + rand.Text()[:8], publicOf: indexIdentities(config.Accounts),
		clients: map[string]*clientTx{}, servers: map[serverKey]*serverTx{}, dialogs: map[dialogID]*Dialog{}, sessions: map[string]*session{},
		users: map[string]*user{}, subscribers: map[string]*subscriber{}, registeredAt: map[netip.AddrPort]string{},
	}
	err := sip.ParseUri(config.Identity, &ua.identity)
	if err != nil {
		return nil, fmt.Errorf("identity %q: %w", config.Identity, err)
	}
	ua.main, err = ua.listen(config.Port, "")
	if err != nil {
		return nil, err
	}
	ua.flows = map[netip.AddrPort]*flow{ua.main.addr: ua.main}
	ua.ctx, ua.cancel = context.WithCancel(context.Background())
	return ua, nil
}

// Serve starts taking requests.
func (ua *UA) Serve() {
	ua.main.serve()
	if ua.config.IdleTimeout > 0 {
		ua.Go(ua.closeIdleStreams)
	}
}

// Addr returns the address on which the UA takes TCP and UDP.
func (ua *UA) Addr() netip.AddrPort { return ua.main.addr }

// Context ends when the UA is closed.
func (ua *UA) Context() context.Context { return ua.ctx }

// Close drops every dialog without a word, and waits for the handlers.
func (ua *UA) Close() {
	ua.mu.Lock()
	ua.cancel()
	ua.workers.Close()
	flows := ua.flows
	ua.flows = nil
	for _, d := range ua.dialogs {
		d.stopTimer()
		d.runAfterEnd()
	}
	for _, s := range ua.subscribers {
		s.stopTimers()
	}
	for _, u := range ua.users {
		u.stopRefreshing()
	}
	ua.mu.Unlock()
	for _, f := range flows {
		f.close()
	}
	ua.templates.close(context.Canceled)
	ua.workers.Wait()
	ua.awaited.Wait()
}

// Go runs f on a goroutine that Close waits for. It reports false, and runs
// nothing, if the UA is closed.
func (ua *UA) Go(f func()) bool { return ua.ctx.Err() == nil && ua.workers.Go(f) }

// After is Go for when the first of two contexts ends. Both must end with the communication, and when the UA is closed.
// Until then it has no goroutine, whose stack would be most of what a session costs.
// It is to be called from a handler or from within Go.
func (ua *UA) After(one, other context.Context, f func()) {
	ua.awaited.Add(1)
	var begun atomic.Bool
	run := func() {
		if !begun.Swap(true) {
			defer ua.awaited.Done()
			f()
		}
	}
	context.AfterFunc(one, run)
	context.AfterFunc(other, run)
}
