package traffic

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/transport"
	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
)

// maxSubchannels bounds the multicast addresses that a server can have the generator join.
const maxSubchannels = 1024

// tuner is MBMS and MBS for all of a terminal's users (clause 6.5.2). They share one socket
// for each subchannel, as they would the air. A nil tuner declines every bearer.
type tuner struct {
	*terminal
	// wanted has the family of each group that is to use a bearer, by its ID in lower case.
	wanted map[string]mbms.Family

	tuning sync.Mutex
	joined map[netip.AddrPort]bool
	// tuned has the bearer that each user has said it listens to, and mapped that of each group.
	tuned  map[listener]mbms.BearerID
	mapped map[string]subchannel
	// members has each group's legs, and whether the server has been told of them.
	members map[string]map[*leg]bool
}

type listener struct {
	user   *user
	family mbms.Family
}

type subchannel struct {
	id mbms.BearerID
	at netip.AddrPort
}

func newTuner(t *terminal) *tuner {
	x := &tuner{
		terminal: t, wanted: map[string]mbms.Family{}, joined: map[netip.AddrPort]bool{},
		tuned: map[listener]mbms.BearerID{}, mapped: map[string]subchannel{}, members: map[string]map[*leg]bool{},
	}
	for f, c := range t.plan.eachCell {
		if f.isBroadcast() {
			x.wanted[strings.ToLower(c.group)] = f.family()
		}
	}
	return x
}

// join has a subchannel's datagrams handled until the run ends. The caller holds x.tuning.
func (x *tuner) join(at netip.AddrPort) error {
	if x.joined[at] {
		return nil
	}
	if len(x.joined) == maxSubchannels {
		return &sipua.Refusal{Status: 488}
	}
	b, err := transport.BearerBinding(x.bearers.Interface, at.Addr())
	if err != nil {
		return err
	}
	socket, err := x.host.Bind(b.Joined(at))
	if err != nil {
		return err
	}
	x.joined[at] = true
	context.AfterFunc(x.ctx, func() { _ = socket.Close() })
	control, media := x.bearers.Keys.Control.Opener(), x.bearers.Keys.Media.Opener()
	x.spawn(func() {
		transport.Receive(socket, func(d transport.Datagram) {
			payload, err := d.Payload, error(nil)
			if mbms.IsControl(payload) {
				for _, part := range control.RTCP(payload) {
					if control == nil || part.Err == nil {
						x.onControl(part.Plain)
					}
				}
				return
			}
			if media != nil {
				payload, err = media.RTP(payload)
			}
			if err == nil {
				x.onMedia(at, payload)
			}
		})
	})
	return nil
}

func (x *tuner) report(u *user, f mbms.Family, r mbms.Report) error {
	return x.tell(u, sipua.Request{Usage: mbms.Usage{Family: f, Report: &r}, Info: mcdata.Info{RequestURI: u.id}})
}

func (x *tuner) onAnnouncement(u *user, usage mbms.Usage) error {
	at := slices.IndexFunc(usage.Announced, func(a mbms.Announced) bool { return a.General.IsValid() && !a.Cancelled })
	if x == nil || at < 0 || !x.bearers.Has(usage.Family) {
		return &sipua.Refusal{Status: 488}
	}
	bearer := usage.Announced[at]
	x.tuning.Lock()
	defer x.tuning.Unlock()
	if err := x.join(bearer.General); err != nil {
		return &sipua.Refusal{Status: 488, Warning: err.Error()}
	}
	x.spawn(func() {
		if x.report(u, usage.Family, mbms.Report{Listening: true, Bearers: []mbms.BearerID{bearer.ID}}) != nil {
			return
		}
		x.tuning.Lock()
		defer x.tuning.Unlock()
		x.tuned[listener{u, usage.Family}] = bearer.ID
		for group, legs := range x.members {
			for l := range legs {
				if l.user == u {
					x.settle(group, l)
				}
			}
		}
	})
	return nil
}

func (x *tuner) onControl(datagram []byte) {
	x.tuning.Lock()
	defer x.tuning.Unlock()
	for _, p := range mbms.Parse(datagram) {
		group := strings.ToLower(p.Group)
		if !p.Usable || p.Kind != mbms.Map || x.wanted[group] != p.Family || x.mapped[group].at == p.Subchannel.Addr || x.join(p.Subchannel.Addr) != nil {
			continue
		}
		x.mapped[group] = subchannel{p.Bearers[0], p.Subchannel.Addr}
		for l := range x.members[group] {
			x.settle(group, l)
		}
	}
}

// attach takes a recipient's leg in a group, for as long as that lasts.
func (x *tuner) attach(l *leg) {
	if x == nil || l.group == "" || l.kind.IsStandalone() {
		return
	}
	group := strings.ToLower(l.group)
	x.tuning.Lock()
	defer x.tuning.Unlock()
	if x.members[group] == nil {
		x.members[group] = map[*leg]bool{}
	}
	x.members[group][l] = false
	x.settle(group, l)
	context.AfterFunc(l.ctx, func() {
		x.tuning.Lock()
		defer x.tuning.Unlock()
		delete(x.members[group], l)
	})
}

// settle tells the server, once it can, whether a leg takes its SENDs from a bearer. The caller holds x.tuning.
func (x *tuner) settle(group string, l *leg) {
	family, wanted := x.wanted[group]
	if x.members[group][l] {
		return
	}
	if on, mapped := x.mapped[group]; wanted && mapped && l.kind.IsSession() {
		x.members[group][l] = true
		x.spawn(func() {
			if x.report(l.user, family, mbms.Report{Listening: true, Session: l.group, Bearers: []mbms.BearerID{on.id}}) == nil {
				x.change(&x.listening, 1)
			}
		})
	}
	for _, family := range mbms.Families() {
		if id, tuned := x.tuned[listener{l.user, family}]; tuned && !wanted { // or the server would wait for the user to tune in
			x.members[group][l] = true
			x.spawn(func() { _ = x.report(l.user, family, mbms.Report{Session: l.group, Bearers: []mbms.BearerID{id}}) })
		}
	}
}

// onMedia hands a SEND to each listener as if it had come on the leg, where it is answered.
func (x *tuner) onMedia(at netip.AddrPort, packet []byte) {
	now := time.Now()
	_, f, err := mbms.Decapsulate(packet)
	if err != nil {
		return
	}
	var listeners []*leg
	x.tuning.Lock()
	for group, on := range x.mapped {
		if on.at != at {
			continue
		}
		for l, told := range x.members[group] {
			if told {
				listeners = append(listeners, l)
			}
		}
	}
	x.tuning.Unlock()
	for _, l := range listeners {
		if own, c := *f, l.conn.Load(); c != nil && c.isUp() {
			own.FromPath = l.peer
			l.onRequest(c, &own, arrival{broadcast: true, now: now})
		}
	}
}
