package transport

import (
	"net/netip"
	"testing"
	"time"
)

func TestKeepAliveIsOffOnlyOnLoopback(t *testing.T) {
	for ip, want := range map[string]time.Duration{"127.0.0.2": -1, "::1": -1, "192.0.2.7": 0} {
		if got := keepAliveFor(netip.MustParseAddr(ip)); got != want {
			t.Errorf("%s: %d, not %d", ip, got, want)
		}
	}
}
