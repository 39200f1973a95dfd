package config

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/mbms"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/sut"
)

type broadcast struct {
	Interface  string `key:"interface" doc:"The network interface on which mcdspec sends and joins multicast. The default is loopback."`
	TMGI       string `key:"tmgi" doc:"The TMGI of the MBMS bearer that mcdspec announces: 3 or 6 octets in hexadecimal."`
	SessionID  string `key:"mbs-session-id" doc:"The ID of the MBS session that mcdspec announces, in hexadecimal, as the field is to hold it."`
	General    string `key:"general-purpose" doc:"The multicast address and port of their general purpose subchannel. The default is a new one in each scenario."`
	Subchannel string `key:"subchannel" doc:"The multicast address and port of their first subchannel for media. Further ones have the even ports above it."`
	SSRC       *bool  `key:"announcement-ssrc" doc:"Whether an Announcement that mcdspec sends has an SSRC. The default is true."`
	MediaKey   *key   `key:"media-key" doc:"The key of SRTP: a GMK or a MuSiK. Without one, media is RTP."`
	ControlKey *key   `key:"control-key" doc:"The key of SRTCP: an MSCCK or a MuSiK. Without one, control messages are RTCP."`
}

type key struct {
	Key      secret `key:"key!" doc:"The key: 16 octets in hexadecimal."`
	ID       string `key:"id!" doc:"Its ID: 4 octets in hexadecimal. One that starts with 0 is that of a GMK."`
	Rand     string `key:"rand!" doc:"The RAND of the MIKEY message that brought it, in hexadecimal."`
	CSID     *int   `key:"cs-id" doc:"The CS-ID from which the master key is derived. The default is 4 for a GMK, and otherwise 7."`
	Sender   string `key:"sender" doc:"For a GMK, the identity from which the sender's GUK-ID is derived. The default is harness.participating-psi."`
	CarryROC *bool  `key:"carry-roc" doc:"Whether each SRTP packet that mcdspec sends has the rollover counter. The default is true for a GMK."`
}

// maxSubchannelPort leaves room for the further subchannels.
const maxSubchannelPort = 65000

func (l *loader) broadcast() {
	f, b := l.file.Broadcast, &l.system.Broadcast
	*b = sut.Broadcast{Interface: f.Interface, Bearers: sut.ExampleBearers(), NoSSRC: !orTrue(f.SSRC)}
	general, media := l.multicast("broadcast.general-purpose", f.General), l.multicast("broadcast.subchannel", f.Subchannel)
	switch {
	case !general.IsValid() || !media.IsValid():
	case general.Addr().Is6() != media.Addr().Is6():
		l.Mistake("broadcast.subchannel", "it is not of the same IP version as general-purpose")
	case general == media:
		l.Mistake("broadcast.subchannel", "it is the same as general-purpose")
	}
	for i := range b.Bearers {
		x := &b.Bearers[i]
		name, text := "broadcast.tmgi", f.TMGI
		if x.General, x.Media = general, media; x.Family == mbms.MBS {
			name, text = "broadcast.mbs-session-id", f.SessionID
		}
		if id, ok := fromHex(text); text != "" && !ok {
			l.Mistake(name, "%q is not hexadecimal, with two digits for each octet", text)
		} else if text != "" {
			x.ID = id
			l.check(name, x.ID.Check(x.Family))
		}
	}
	b.Keys = protect.Keys{Media: l.key("broadcast.media-key", f.MediaKey), Control: l.key("broadcast.control-key", f.ControlKey)}
}

// CheckBroadcast says why this host cannot carry the bearers of a file, if so. A
// capture can be judged with that file all the same.
func (s *System) CheckBroadcast() error {
	if s.Broadcast.Interface == "" {
		return nil
	}
	if _, err := net.InterfaceByName(s.Broadcast.Interface); err != nil {
		return fmt.Errorf("%s: broadcast.interface: this host has no network interface %q", s.Path, s.Broadcast.Interface)
	}
	return nil
}

func (l *loader) multicast(key, text string) netip.AddrPort {
	at, err := netip.ParseAddrPort(text)
	if text != "" && (err != nil || !at.Addr().IsMulticast() || at.Port() == 0 || at.Port() > maxSubchannelPort) {
		l.Mistake(key, "%q is not a multicast address with a port from 1 to %d, such as 239.192.0.1:5002", text, maxSubchannelPort)
	}
	return at
}

// fromHex takes digits as tools print them: with 0x in front, or with spaces or colons between.
func fromHex(text string) ([]byte, bool) {
	text = strings.TrimPrefix(strings.ToLower(strings.Join(strings.Fields(text), "")), "0x")
	octets, err := hex.DecodeString(strings.ReplaceAll(text, ":", ""))
	return octets, err == nil && len(octets) > 0
}

func (l *loader) key(name string, given *key) *protect.Key {
	if given == nil {
		return nil
	}
	k := &protect.Key{Sender: cmp.Or(given.Sender, l.system.ParticipatingPSI)}
	k.Secret, _ = l.secretOctets(name+".key", given.Key, protect.KeySize)
	k.ID, _ = l.keyID(name+".id", given.ID)
	k.Rand, _ = l.octets(name+".rand", given.Rand, 16, 255)
	k.CSID, k.CarryROC = protect.DefaultCSID(k.ID), *cmp.Or(given.CarryROC, new(protect.IsGMK(k.ID)))
	if given.CSID != nil {
		if k.CSID = uint8(*given.CSID); *given.CSID > 255 {
			l.Mistake(name+".cs-id", "%d is not from 0 to 255", *given.CSID)
		}
	}
	return k
}
