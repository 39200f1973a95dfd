package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/recent"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/sut"
)

// maxRepeating bounds the datagrams that are being repeated at one time.
const maxRepeating = 1024

// offNetwork is the short data of TS 24.282 clause 9.3, which goes straight between clients.
type offNetwork struct {
	*client
	socket    transport.Socket
	repeating chan struct{}
	// seen is guarded by client.mu.
	seen recent.Map[copyKey, struct{}]
}

// copyKey is the same for each copy of a message or a notification.
type copyKey struct {
	source      netip.Addr
	message     uuid.UUID
	disposition mcdata.Disposition
}

func (c *client) startOffNetwork() error {
	own := transport.Binding{Protocol: transport.MONP, Addr: c.OffNetwork.Addresses[c.Identity], Port: mcdata.OffNetworkPort, TTL: mcdata.OffNetworkTTL}
	if !own.Addr.IsValid() {
		return nil
	}
	bindings := map[netip.Addr]transport.Binding{}
	for id, g := range c.OffNetwork.Groups {
		if _, member := c.Provision.Groups[id].Members[c.Identity]; member && g.Multicast.IsValid() && g.Multicast.Is4() == own.Addr.Is4() {
			group := own
			group.Group = g.Multicast
			bindings[g.Multicast] = group
		}
	}
	o := &offNetwork{client: c, repeating: make(chan struct{}, maxRepeating)}
	var err error
	if o.socket, err = c.Host.Bind(own); err != nil {
		return fmt.Errorf("off-network: %w", err)
	}
	c.direct = o
	o.listen(o.socket)
	for _, b := range bindings {
		socket, err := c.Host.Bind(b)
		if err != nil {
			return fmt.Errorf("off-network: %w", err)
		}
		o.listen(socket)
	}
	return nil
}

func (o *offNetwork) listen(s transport.Socket) {
	context.AfterFunc(o.Context(), func() { _ = s.Close() })
	o.UA.Go(func() {
		transport.Receive(s, o.onDatagram)
		_ = s.Close() // which waits until the port is free
	})
}

// sendOffNetwork is clause 9.3.2.2.
func (c *client) sendOffNetwork(a sut.Action) error {
	if c.direct == nil {
		return fmt.Errorf("off-network short data without an address is %w", sut.ErrUnsupported)
	}
	m := a.Message
	message := mcdata.OffNetwork{Signalling: c.compose(&m), Data: mcdata.Data{Payloads: m.Payloads}, Recipient: a.Target}
	to := c.OffNetwork.Addresses[a.Target]
	group, isGroup := c.OffNetwork.Groups[a.Target]
	if isGroup {
		to, message.Group, message.Recipient = group.Multicast, a.Target, ""
	}
	var err error
	switch {
	case isGroup && !group.AllowSDS:
		err = errors.New("the group does not allow short data")
	case !to.IsValid():
		err = fmt.Errorf("no IP address is known for %s", a.Target)
	default:
		err = c.direct.repeat(message, to, c.OffNetwork.Message)
	}
	if err != nil {
		c.fail(a.Communication, m, err)
	} else {
		c.Emit(sut.Event{Kind: sut.Sent, Communication: a.Communication, Message: m})
	}
	return nil
}

// notify is clause 12.3. The notification goes to where the message came from.
func (o *offNetwork) notify(n *mcdata.Notification, about sut.SDS, to netip.Addr) {
	if err := o.repeat(mcdata.OffNetwork{Notification: n, SenderElement: o.Style.SenderElement}, to, o.OffNetwork.Notification); err != nil {
		o.fail("", about, err)
	}
}

// repeat sends the first copy at once, and each other when the timer expires.
func (o *offNetwork) repeat(m mcdata.OffNetwork, address netip.Addr, r sut.Repetition) error {
	to := netip.AddrPortFrom(address, mcdata.OffNetworkPort)
	datagram, err := m.Marshal()
	if err == nil {
		err = o.socket.Send(datagram, to)
	}
	if err != nil {
		return err
	}
	select {
	case o.repeating <- struct{}{}:
	default:
		return errors.New("too many messages are being repeated")
	}
	o.UA.Go(func() {
		defer func() { <-o.repeating }()
		for range r.Limit - 1 {
			select {
			case <-time.After(r.Interval):
				_ = o.socket.Send(datagram, to) // the first has gone
			case <-o.Context().Done():
				return
			}
		}
	})
	return nil
}

func (o *offNetwork) isNew(key copyKey) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.seen.Put(key, struct{}{})
}

func (o *offNetwork) onDatagram(d transport.Datagram) {
	m, _, err := mcdata.ParseOffNetwork(bytes.Clone(d.Payload))
	_, member := o.Provision.Groups[m.Group].Members[o.Identity]
	switch n, s, source := m.Notification, m.Signalling, d.From.Addr(); {
	case err != nil:
	case n != nil:
		if o.isNew(copyKey{source, n.Message, n.Disposition}) {
			o.onNotification("", *n)
		}
	case s.Sender == o.Identity, m.Data.Protected, m.Group != "" && !member, m.Group == "" && m.Recipient != "" && m.Recipient != o.Identity:
	case o.isNew(copyKey{message: s.Message}):
		if after := (&communication{client: o.client, group: m.Group, source: source}).onSDS(*s, m.Data); after != nil {
			after()
		}
	}
}
