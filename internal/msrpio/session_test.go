package msrpio

import (
	"context"
	"errors"
	"testing"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

func TestAfterEndRunsWheneverTheSessionEnds(t *testing.T) {
	e, causes := endpoint(t, 0), make(chan error)
	watch := func(s *Session) { s.AfterEnd(func() { causes <- context.Cause(s.Context()) }) }
	expect := func(want error) {
		t.Helper()
		if got := <-causes; !errors.Is(got, want) {
			t.Errorf("the cause is %v, not %v", got, want)
		}
	}
	later, earlier, withEndpoint := e.NewSession(false, nil), e.NewSession(false, nil), e.NewSession(false, nil)
	watch(later)
	later.Fail(ErrBacklog)
	expect(ErrBacklog)
	earlier.Close()
	watch(earlier)
	expect(ErrClosed)
	watch(withEndpoint)
	e.Close()
	expect(ErrClosed)
	watch(e.NewSession(false, nil))
	expect(ErrClosed)
}

func TestASessionKeepsItsOwnDescriptionAndThePeersPath(t *testing.T) {
	e := endpoint(t, 0)
	first, second := e.NewSession(true, nil), e.NewSession(true, nil)
	terms := Terms{Direction: sdp.SendOnly, AcceptTypes: "a/b", CEMA: true, File: sdp.FileAttributes{TransferID: "x"}}
	offers := []sdp.Media{first.Offer(terms), second.Offer(terms)}
	if first.Description() != offers[0] || second.Description() != offers[1] || offers[0].Path == offers[1].Path {
		t.Errorf("%+v and %+v are kept of %+v", first.Description(), second.Description(), offers)
	}
	err := first.Answered(sdp.Media{Host: "127.0.0.2", Port: 9, Path: "msrps://127.0.0.3:7/s;tcp", CEMA: true, Fingerprint: "SHA-256 00"})
	want := target{address: "127.0.0.2:9", tls: true, host: "127.0.0.3", fingerprint: "SHA-256 00"}
	if err != nil || first.PeerPath() != "msrps://127.0.0.3:7/s;tcp" || first.target() != want {
		t.Errorf("%v, %q, %+v", err, first.PeerPath(), first.target())
	}
}

func TestResponsesOutOfOrderReachTheirOwnSends(t *testing.T) {
	var held []*msrp.Frame
	from, _ := pair(t, endpoint(t, 0), endpoint(t, 0), false, func(s *Session, f *msrp.Frame) {
		held = append(held, f)
		if len(held) == 3 {
			s.Respond(held[2], 415)
			s.Respond(held[0], 403)
			s.Respond(held[0], 400) // a second response, which must reach nobody
			s.Respond(held[1], 200)
		}
	})
	first, second, third := send(t, from, message(1)), send(t, from, message(2)), send(t, from, message(3))
	if got := [3]int{<-first, <-second, <-third}; got != [3]int{403, 200, 415} {
		t.Errorf("outcomes %v", got)
	}
}
