//go:build !linux || race

package transport

import "net"

// The race detector learns only from package net that a read follows its write.
func quick(c *net.TCPConn) net.Conn { return c }
