package transport

import "testing"

func TestOnlyAnUnwrappedConnectionOfAHostThatGathersMayPause(t *testing.T) {
	gathering := conn{host: Sockets{Gathers: true}}
	wrapped := struct{ Conn }{gathering}
	if got := [3]bool{MayGather(gathering), MayGather(conn{}), MayGather(wrapped)}; got != [3]bool{true, false, false} {
		t.Error(got)
	}
}
