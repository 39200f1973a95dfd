package transport

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// Sockets is a Host on the real network. It sends only to loopback,
// to itself and to what Allowed names, whatever address a peer gives it.
type Sockets struct {
	// Fanout, if set, carries bearers in place of multicast.
	Fanout *Fanout
	// Local is the address to bind.
	Local netip.Addr
	// Advertised, if set, is the address by which others reach Local, on the same
	// ports. It is the only one that users of the host ever see.
	Advertised netip.Addr
	Allowed    []netip.Prefix
	// Gathers allows a busy connection to be read at intervals, which saves CPU time and adds to the latency.
	Gathers bool
}

// Loopback returns a host on the loopback address.
func Loopback(ipv6 bool) Sockets {
	if ipv6 {
		return Sockets{Local: netip.IPv6Loopback()}
	}
	return Sockets{Local: netip.AddrFrom4([4]byte{127, 0, 0, 1})}
}

// IP implements Host.
func (s Sockets) IP() netip.Addr {
	if s.Advertised.IsValid() {
		return s.Advertised
	}
	return s.Local
}

func swap(a netip.AddrPort, from, to netip.Addr) netip.AddrPort {
	if a.Addr() == from {
		return netip.AddrPortFrom(to, a.Port())
	}
	return a
}

func (s Sockets) outward(a net.Addr) netip.AddrPort { return swap(AddrPort(a), s.Local, s.IP()) }

// Listen implements Host.
func (s Sockets) Listen(_ Protocol, port uint16, secure *tls.Config) (Listener, error) {
	config := net.ListenConfig{KeepAlive: keepAliveFor(s.Local)}
	config.SetMultipathTCP(false) // which Go turns on, and which makes each connection dearer
	l, err := config.Listen(context.Background(), "tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.Local, port)).String())
	if err != nil {
		return nil, err
	}
	return listener{l.(*net.TCPListener), s, secure}, nil
}

// keepAliveFor returns the KeepAlive of package net for the connections with an address. It takes four system calls
// to set up, and is of no use on loopback, where the kernel closes the connections of a peer that has died.
func keepAliveFor(ip netip.Addr) time.Duration {
	const usual, none = 0, -1
	if ip.IsLoopback() {
		return none
	}
	return usual
}

// ListenPacket implements Host.
func (s Sockets) ListenPacket(port uint16) (net.PacketConn, error) {
	c, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.Local, port)))
	if err != nil {
		return nil, err
	}
	return packets{c, s}, nil
}

// Dial implements Host.
func (s Sockets) Dial(ctx context.Context, _ Protocol, address string, secure *tls.Config) (Conn, error) {
	to, err := s.Resolve(ctx, address)
	if err != nil {
		return nil, err
	}
	to = swap(to, s.IP(), s.Local)
	dialer := net.Dialer{KeepAlive: keepAliveFor(to.Addr())}
	canBind := to.Addr().IsLoopback() == s.Local.IsLoopback() && to.Addr().Is4() == s.Local.Is4()
	if canBind && to.Addr() != s.Local { // binding first keeps the port from every other connection
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.Local, 0))
	}
	raw, err := dialer.DialContext(ctx, "tcp", to.String())
	if err != nil {
		return nil, err
	}
	tcp := raw.(*net.TCPConn)
	c := conn{quick(tcp), tcp, s}
	if secure == nil {
		return c, nil
	}
	c.Conn = tls.Client(c.Conn, withServerName(secure, address))
	if _, err := c.Handshake(ctx); err != nil {
		_ = raw.Close()
		return nil, fmt.Errorf("TLS with %s: %w", address, err)
	}
	return c, nil
}

// withServerName names the host of an address in the handshake (SNI), unless the configuration names one.
func withServerName(secure *tls.Config, address string) *tls.Config {
	if secure.ServerName != "" {
		return secure
	}
	named := secure.Clone()
	named.ServerName, _, _ = net.SplitHostPort(address) // crypto/tls sends no IP address
	return named
}

// Resolve implements Host. It asks DNS only if something beyond loopback is allowed.
func (s Sockets) Resolve(ctx context.Context, address string) (netip.AddrPort, error) {
	literal, err := netip.ParseAddrPort(address)
	if err == nil && !literal.Addr().Is4In6() && s.permits(literal.Addr()) { // the usual case
		return literal, nil
	}
	host, port, _ := net.SplitHostPort(address)
	var candidates []netip.Addr
	switch ip, err := netip.ParseAddr(host); {
	case err == nil:
		candidates = []netip.Addr{ip.Unmap()}
	case strings.EqualFold(host, "localhost"):
		candidates = []netip.Addr{Loopback(s.Local.Is6()).Local}
	case slices.ContainsFunc(s.Allowed, func(p netip.Prefix) bool { return !p.Addr().IsLoopback() }):
		if candidates, err = net.DefaultResolver.LookupNetIP(ctx, "ip", host); err != nil {
			return netip.AddrPort{}, err
		}
	}
	for _, ip := range candidates {
		ip = ip.Unmap()
		if s.permits(ip) {
			return netip.ParseAddrPort(net.JoinHostPort(ip.String(), port))
		}
	}
	return netip.AddrPort{}, notPermitted(address)
}

func (s Sockets) permits(ip netip.Addr) bool {
	return ip.IsLoopback() || ip == s.IP() || slices.ContainsFunc(s.Allowed, func(p netip.Prefix) bool { return p.Contains(ip) })
}

// NotPermitted is the refusal to send to an address.
type NotPermitted struct{ Address string }

// Reason says why nothing was sent.
func (e *NotPermitted) Reason() string {
	return fmt.Sprintf("%q is not a loopback address, and was not named as one to send to", e.Address)
}

// Advice names the key that allows it.
func (e *NotPermitted) Advice() string {
	host, _, _ := net.SplitHostPort(e.Address)
	ip, err := netip.ParseAddr(host)
	if err != nil {
		return "to allow it, add the IP address of that host to harness.media-addresses in the SUT file"
	}
	return fmt.Sprintf("to allow it, add %s to harness.media-addresses in the SUT file", ip.WithZone(""))
}

func (e *NotPermitted) Error() string { return e.Reason() + "; " + e.Advice() }

func notPermitted(address string) error { return &NotPermitted{address} }

type listener struct {
	*net.TCPListener
	host   Sockets
	secure *tls.Config
}

func (l listener) Addr() net.Addr {
	return net.TCPAddrFromAddrPort(l.host.outward(l.TCPListener.Addr()))
}

func (l listener) Accept() (Conn, error) {
	raw, err := l.AcceptTCP()
	switch {
	case err != nil:
		return nil, err
	case l.secure == nil:
		return conn{quick(raw), raw, l.host}, nil
	}
	return conn{tls.Server(quick(raw), l.secure), raw, l.host}, nil
}

type conn struct {
	net.Conn
	tcp  *net.TCPConn
	host Sockets
}

func (c conn) LocalAddr() net.Addr { return net.TCPAddrFromAddrPort(c.host.outward(c.tcp.LocalAddr())) }
func (c conn) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(c.host.outward(c.tcp.RemoteAddr()))
}
func (c conn) SetLinger(seconds int) error { return c.tcp.SetLinger(seconds) }

func (c conn) Handshake(ctx context.Context) ([]byte, error) {
	secured, ok := c.Conn.(*tls.Conn)
	if !ok {
		return nil, nil
	}
	if err := secured.HandshakeContext(ctx); err != nil {
		return nil, err
	}
	if chain := secured.ConnectionState().PeerCertificates; len(chain) > 0 {
		return chain[0].Raw, nil
	}
	return nil, nil
}

// packets needs no guard: SIP goes to an address that is configured or has passed Resolve, or back to the host that it came from.
type packets struct {
	net.PacketConn
	host Sockets
}

func (p packets) LocalAddr() net.Addr {
	return net.UDPAddrFromAddrPort(p.host.outward(p.PacketConn.LocalAddr()))
}

func (p packets) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, err := p.PacketConn.ReadFrom(b)
	if err != nil {
		return n, from, err
	}
	return n, net.UDPAddrFromAddrPort(p.host.outward(from)), nil
}

func (p packets) WriteTo(b []byte, to net.Addr) (int, error) {
	return p.PacketConn.WriteTo(b, net.UDPAddrFromAddrPort(swap(AddrPort(to), p.host.IP(), p.host.Local)))
}
