package sipua

import (
	"bytes"
	"net"
	"sync/atomic"
	"testing"

	"github.com/mcdspec/mcdspec/internal/transport"
)

// losesAnACK drops the first that is sent.
type losesAnACK struct {
	net.PacketConn
	acks *atomic.Int32
}

func (l losesAnACK) WriteTo(b []byte, to net.Addr) (int, error) {
	if bytes.HasPrefix(b, []byte("ACK ")) && l.acks.Add(1) == 1 {
		return len(b), nil
	}
	return l.PacketConn.WriteTo(b, to)
}

func TestARepeated200IsAcknowledgedAgain(t *testing.T) {
	var acks atomic.Int32
	caller, err := Listen(Config{Identity: "sip:caller@x", Transport: UDP, Host: transport.Wrapper{
		Host: transport.Loopback(false), Packet: func(c net.PacketConn) net.PacketConn { return losesAnACK{c, &acks} },
	}})
	if err != nil {
		t.Fatal(err)
	}
	defer caller.Close()
	caller.Serve()
	accepted := make(chan error, 1)
	callee := start(t, Config{OnInvite: func(in *Invite) {
		_, err := in.Accept(in.Offer, false)
		accepted <- err
	}})

	if _, err := invite(t.Context(), caller, callee); err != nil {
		t.Fatal(err)
	}
	if err := <-accepted; err != nil || acks.Load() < 2 {
		t.Errorf("%v after %d ACKs", err, acks.Load())
	}
}
