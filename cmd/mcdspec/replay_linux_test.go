package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/pcap"
)

// The capture's hosts are moved onto loopback, where nothing would keep a role from sending to
// them, and the test listens at each of their addresses. Its paths are stacked, and some are wrong.
func TestNothingIsSentToAnAddressInTheCapture(t *testing.T) {
	t.Parallel()
	plain, _ := generated(t, "a.pcap", everyService+"--calls 12 --open 1 --topology relayed,anchored --seed 4 --fault controlling-to-path,participating-to-path")
	servers, clients := byte(1+rand.IntN(9)), byte(10+rand.IntN(90))
	file := edited(t, plain, func(frame []byte) []byte {
		for _, change := range [][2][]byte{
			{[]byte("192.0.2."), fmt.Appendf(nil, "127.%d.2.", servers)}, {[]byte("198.51.100."), fmt.Appendf(nil, "127.%d.100.", clients)},
			{{192, 0, 2}, {127, servers, 2}}, {{198, 51, 100}, {127, clients, 100}},
		} {
			frame = bytes.ReplaceAll(frame, change[0], change[1])
		}
		return frame
	})
	captured := map[netip.AddrPort]bool{}
	for _, s := range sightings(t, file) {
		captured[s.Src], captured[s.Dst] = true, true
	}
	var untouched []func() error
	for at := range captured {
		tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(at))
		if err != nil {
			continue // something has that port at every address, and the recording shows it too
		}
		t.Cleanup(func() { _ = tcp.Close() })
		udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = udp.Close() })
		untouched = append(untouched, func() error {
			soon := time.Now().Add(5 * time.Millisecond) // whatever came is waiting already
			_, _ = tcp.SetDeadline(soon), udp.SetDeadline(soon.Add(5*time.Millisecond))
			_, accepted := tcp.Accept()
			if _, read := udp.Read(make([]byte, 1)); !errors.Is(accepted, os.ErrDeadlineExceeded) || !errors.Is(read, os.ErrDeadlineExceeded) {
				return fmt.Errorf("something came to %s", at)
			}
			return nil
		})
	}
	if len(untouched) < 20 {
		t.Fatalf("only %d of %d addresses could be watched", len(untouched), len(captured))
	}

	for _, role := range catalog.Roles() {
		for _, flags := range [][]string{{"--live", string(role)}, {"--sut", incarnation{user: "alice"}.serve(t, "sip", role)}} {
			dir := t.TempDir()
			replayed(t, exitPassed, file, append(flags, "--out", dir)...)
			recorded := sightings(t, filepath.Join(dir, captureName))
			for _, s := range recorded {
				named := bytes.Contains(s.Octets, fmt.Appendf(nil, "127.%d.2.", servers)) || bytes.Contains(s.Octets, fmt.Appendf(nil, "127.%d.100.", clients))
				if s.Dst.Addr().String() != "127.0.0.1" || named && s.Protocol != pcap.GRE {
					t.Fatalf("%v: to %s: %.600q", flags, s.Dst, s.Octets)
				}
			}
			if len(recorded) < 100 {
				t.Errorf("%v: only %d messages", flags, len(recorded))
			}
		}
	}
	for _, check := range untouched {
		if err := check(); err != nil {
			t.Error(err)
		}
	}
}
