package msrpio

import (
	"bytes"
	"context"
	"errors"
	"runtime"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func endpoint(t testing.TB, timeout time.Duration) *Endpoint {
	return endpointOn(t, transport.Loopback(false), timeout)
}

func endpointOn(t testing.TB, host transport.Host, timeout time.Duration) *Endpoint {
	certificate, err := transport.SelfSigned("test")
	if err != nil {
		t.Fatal(err)
	}
	e, err := Listen(Config{Host: host, Certificate: certificate, Timeout: timeout})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(e.Close)
	return e
}

// pair connects a session of a to one of b, whose SENDs with content go to onContent.
func pair(t testing.TB, a, b *Endpoint, secure bool, onContent func(*Session, *msrp.Frame)) (from, to *Session) {
	from = a.NewSession(secure, func(*msrp.Frame) {})
	to = b.NewSession(secure, func(f *msrp.Frame) {
		if f.HasBody {
			onContent(to, f)
		} else {
			to.Respond(f, msrp.StatusOK)
		}
	})
	if err := from.Answered(to.Answer(from.Offer(Terms{}), Terms{})); err != nil {
		t.Fatal(err)
	}
	from.Connect()
	return from, to
}

func accept(s *Session, f *msrp.Frame) { s.Respond(f, msrp.StatusOK) }

func message(size int) msrp.Frame {
	body := make([]byte, size)
	for i := range body {
		body[i] = byte(i / 3)
	}
	return msrp.Split(msrp.Message{ID: msrp.NewID(), ContentType: "a/b", Body: body}, size)[0]
}

func send(t *testing.T, s *Session, f msrp.Frame) <-chan int {
	code := make(chan int, 1)
	if err := s.Send(t.Context(), f, func(c int) { code <- c }); err != nil {
		t.Fatal(err)
	}
	return code
}

func TestLongChunkGivesWayOnASharedConnection(t *testing.T) {
	a, b := endpoint(t, 0), endpoint(t, 0)
	var order []string
	var chunks msrp.Assembler
	long := message(4 << 20)
	record := func(s *Session, f *msrp.Frame) {
		if m, _ := chunks.Add(f); m != nil && (m.ID != long.MessageID || bytes.Equal(m.Body, long.Body)) {
			order = append(order, m.ID)
		}
		accept(s, f)
	}
	first, _ := pair(t, a, b, true, record)
	second, _ := pair(t, a, b, true, record)
	<-send(t, first, msrp.EmptySend())
	<-send(t, second, msrp.EmptySend())

	// Both are queued before the writer can start on either.
	short := message(10)
	for a.mu.Lock(); first.conn.writing; a.mu.Lock() { // the writer of those two may have yet to stop
		a.mu.Unlock()
		runtime.Gosched()
	}
	first.conn.writing = true
	a.mu.Unlock()
	longDone, shortDone := send(t, first, long), send(t, second, short)
	a.mu.Lock()
	first.conn.writing = false
	first.conn.wake()
	connections := len(a.conns)
	a.mu.Unlock()

	if <-longDone != 200 || <-shortDone != 200 || connections != 1 {
		t.Fatalf("not both accepted on one connection, of %d", connections)
	}
	if len(order) != 2 || order[0] != short.MessageID {
		t.Errorf("messages completed as %v; the short one, %s, should be first", order, short.MessageID)
	}
}

func TestUnansweredSendTimesOut(t *testing.T) {
	from, _ := pair(t, endpoint(t, 10*time.Millisecond), endpoint(t, 0), false, func(*Session, *msrp.Frame) {})
	if code := <-send(t, from, message(10)); code != msrp.StatusTimeout {
		t.Errorf("outcome %d", code)
	}
	silent := message(10)
	silent.FailureReport = "partial"
	if code := <-send(t, from, silent); code != msrp.StatusOK {
		t.Errorf("silence after Failure-Report: partial gave %d", code)
	}
}

func TestBacklogIsBounded(t *testing.T) {
	from, _ := pair(t, endpoint(t, 0), endpoint(t, 0), false, func(*Session, *msrp.Frame) {})
	f, queued, ended := message(1<<20), 0, make(chan int, 100)
	for from.TrySend(f, func(code int) { ended <- code }) == nil {
		queued++
	}
	if queued != MaxBacklog>>20-1 {
		t.Errorf("%d MiB were taken", queued)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := from.Send(ctx, f, nil); !errors.Is(err, context.Canceled) {
		t.Errorf("Send did not wait for room: %v", err)
	}
	from.Close()
	for range queued {
		if code := <-ended; code != msrp.StatusNoSession {
			t.Errorf("outcome %d after Close", code)
		}
	}
}

func TestConnectionEndsWithItsLastSession(t *testing.T) {
	a, b := endpoint(t, 0), endpoint(t, 0)
	first, _ := pair(t, a, b, false, accept)
	second, far := pair(t, a, b, false, accept)
	<-send(t, first, message(1))
	first.Close()
	if code := <-send(t, second, message(1)); code != 200 {
		t.Fatalf("the other session got %d", code)
	}
	second.Close()
	<-far.Context().Done()
}

func TestClientCertificateMustMatchItsFingerprint(t *testing.T) {
	from := endpoint(t, 0).NewSession(true, func(*msrp.Frame) {})
	to := endpoint(t, 0).NewSession(true, func(*msrp.Frame) { t.Error("a request was taken") })
	offer := from.Offer(Terms{})
	offer.Fingerprint = sdp.Fingerprint([]byte("another"))
	if err := from.Answered(to.Answer(offer, Terms{})); err != nil {
		t.Fatal(err)
	}
	from.Connect()
	if <-to.Context().Done(); !errors.Is(context.Cause(to.Context()), errFingerprint) {
		t.Error(context.Cause(to.Context()))
	}
}

func TestNothingIsSentOffLoopback(t *testing.T) {
	s := endpoint(t, 0).NewSession(false, nil)
	s.Offer(Terms{})
	// A name that cannot resolve, so that even a broken guard would reach nothing.
	if err := s.Answered(sdp.Media{Port: 1, Path: "msrp://peer.invalid:1/s;tcp"}); err != nil {
		t.Fatal(err)
	}
	a := s.e
	_, err := a.config.Host.Dial(t.Context(), transport.MSRP, s.target().address, nil)
	if err == nil || !bytes.Contains([]byte(err.Error()), []byte("not a loopback address")) {
		t.Error(err)
	}
}

func BenchmarkSend(b *testing.B) {
	from, _ := pair(b, endpoint(b, 0), endpoint(b, 0), false, accept)
	f := message(300)
	b.ReportAllocs()
	for b.Loop() {
		_ = from.Send(b.Context(), f, func(int) {})
	}
	_ = from.Drain(b.Context())
}

func TestASessionOutlivesTheCloseOfAConnectionThatItWasAboutToShare(t *testing.T) {
	a, b := endpoint(t, 0), endpoint(t, 0)
	for i := range 200 {
		from, to := pair(t, a, b, false, accept)
		if code := <-send(t, from, message(10)); code != msrp.StatusOK {
			t.Fatalf("session %d got %d", i, code)
		}
		to.Close() // b closes the connection, and a has yet to hear of that
	}
}
