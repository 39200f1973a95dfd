//go:build linux && !race

package transport

import "net"

func quick(c *net.TCPConn) net.Conn { return newStream(c) }
