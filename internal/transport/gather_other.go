//go:build !linux

package transport

import "time"

// Gather pauses a connection's reader, so that its next read takes what has come meanwhile.
func Gather(_ Conn, pause time.Duration) { time.Sleep(pause) }
