package sipua

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/goleak"

	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var media = sdp.At(msrp.Path{{Host: "127.0.0.1", Port: 9, Session: "s", Transport: "tcp"}})

func start(t *testing.T, config Config) *UA {
	config.Host, config.Identity = transport.Loopback(false), "sip:a@mcdata.example"
	ua, err := Listen(config)
	if err != nil {
		t.Fatal(err)
	}
	ua.Serve()
	t.Cleanup(ua.Close)
	return ua
}

func invite(ctx context.Context, from, to *UA) (*Dialog, error) {
	dialog, _, err := from.Invite(ctx, to.Addr(), Request{URI: "sip:b@mcdata.example", Offer: media, Info: mcdata.Info{Type: mcdata.SDSType(true, false)}})
	return dialog, err
}

func TestASessionIsRefreshedAndEndsWhenItIsNot(t *testing.T) {
	t.Parallel()
	ended, granted := make(chan struct{}), make(chan struct{}, 100)
	callee := start(t, Config{OnInvite: func(in *Invite) {
		in.OnBye = func() { close(ended) }
		_, _ = in.Accept(media, false)
	}})
	caller := start(t, Config{Transport: UDP, SessionExpires: 2 * time.Second, Trace: func(line string) {
		if strings.Contains(line, "200 OK (INVITE)") {
			granted <- struct{}{}
		}
	}})
	if _, err := invite(t.Context(), caller, callee); err != nil {
		t.Fatal(err)
	}
	for range 4 { // the first, and refreshes that take it past its interval
		select {
		case <-granted:
		case <-ended:
			t.Fatal("it ended though it was refreshed")
		}
	}
	caller.Close() // without a BYE
	<-ended
}

func TestARefusalCarriesItsWarning(t *testing.T) {
	t.Parallel()
	want := Refusal{Status: 403, Warning: "116 not a member"}
	callee := start(t, Config{OnInvite: func(in *Invite) { in.Reject(&want) }})
	var got *Refusal
	if _, err := invite(t.Context(), start(t, Config{}), callee); !errors.As(err, &got) || *got != want {
		t.Error(err)
	}
}

func TestGivingUpCancelsTheInvite(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	cancelled := make(chan struct{})
	callee := start(t, Config{OnInvite: func(in *Invite) {
		cancel()
		<-in.Context().Done()
		close(cancelled)
	}})
	if _, err := invite(ctx, start(t, Config{}), callee); err == nil {
		t.Error("it was answered")
	}
	<-cancelled
}

func TestAPeerThatIsGoneDoesNotHoldACancelledInvite(t *testing.T) {
	t.Parallel()
	gone := start(t, Config{})
	gone.Close()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := invite(ctx, start(t, Config{Transport: UDP}), gone); err == nil || !strings.Contains(err.Error(), "cancelled INVITE") {
		t.Error(err)
	}
}

func TestABearerBelongsToMCDataAsAWhole(t *testing.T) {
	t.Parallel()
	announcement := Request{Usage: mbms.Announce(mbms.MBMS, mbms.BearerID{0, 0, 1}, netip.MustParseAddrPort("233.252.0.1:5002"))}
	r := sip.NewRequest(sip.MESSAGE, sip.Uri{Scheme: "sip", Host: "mcdata.example"})
	if err := start(t, Config{}).initialOf(sip.MESSAGE, netip.AddrPort{}, &announcement).complete(r, nil); err != nil {
		t.Fatal(err)
	}
	for _, line := range []string{
		"P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata\r\n",
		`Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata";require;explicit` + "\r\n",
	} {
		if !strings.Contains(r.String(), line) || strings.Contains(r.String(), "mcdata.sds") {
			t.Errorf("want %q and nothing of short data in\n%s", line, r)
		}
	}
}
