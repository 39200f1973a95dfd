// Package flow works out what happened in a capture: the SIP dialogs with their
// forks, offers and answers; the media endpoints; the legs, calls and messages;
// and who played which role. It knows no requirement. It announces what it
// finds as Events, to which the checks and the trace subscribe.
package flow

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"net/netip"
	"time"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/recent"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/pcap/internal/capture"
)

const (
	// defaultPatience is how long something may be owed on an open connection:
	// the 30 seconds of RFC 4975, and time to report that they have passed.
	defaultPatience = 35 * time.Second

	// MaxCandidates bounds each search among legs or messages that share a key.
	MaxCandidates = 256
	// maxNotes bounds the notes whose text comes from the capture.
	maxNotes = 200
)

// Stamp is the time and the number of a frame.
type Stamp = capture.Stamp

// Options is what is known about a capture from outside it.
type Options struct {
	// Role returns the role that the user gave an address, or "".
	Role func(netip.AddrPort) catalog.Role
	// Members, if set, returns the affiliated members of a group, or nil if it does not know them.
	Members func(group string) []Member
	// Broadcasts says that MBMS or MBS may be in use, whether or not the capture shows it.
	Broadcasts bool
	// Keys are those of SRTP and SRTCP on a bearer.
	Keys protect.Keys
	// Security has the keys of protected bodies.
	Security protect.Material
	// Patience replaces defaultPatience.
	Patience time.Duration
	// Grace, if set, replaces the time that a party must have had before a release.
	Grace time.Duration
	// Excerpt says that the capture lacks nothing, but stops on purpose while calls are open.
	Excerpt bool
	// Live says that the capture is still being taken, so that a finding is wanted as soon as it is certain.
	Live bool
	// Files names the captures, by Stamp.File.
	Files []string
}

// Counts says how many messages were read.
type Counts struct {
	SIP, MSRP, Control int64
	// Unsignalled counts the MSRP messages with MCData content and no SIP.
	Unsignalled int64
	// UncertainCalls counts those whose legs could as well be another's, and Encrypted the sessions in TLS that could not be read.
	UncertainCalls, Encrypted int64
	// UnknownServer counts the messages to a server whose role, and so whose other side, the capture does not show.
	UnknownServer int64
}

// Follower follows one capture, or several that are merged by time.
type Follower struct {
	Options
	On     Events
	Counts Counts
	// Noted counts the things that could not be followed, by a description of each.
	Noted map[string]int64
	// Began is the time of the first frame, and Now that of the latest.
	Began, Now time.Duration
	// LastTraffic is the time of the latest SIP message or MSRP frame.
	LastTraffic time.Duration
	// Keyring opens protected bodies. It learns keys from the SIP.
	Keyring *protect.Keyring
	// Seed is that of every digest of content.
	Seed    maphash.Seed
	Bearers Bearers

	agenda agenda
	// calls holds those that are not concluded, and conns the open connections that carry MSRP.
	calls map[*Call]struct{}
	conns map[*Conn]struct{}
	// callCount and legCount number the calls and the legs.
	callCount, legCount int
	// callNumbers has the call of each message on the media plane that may get a notification.
	callNumbers recent.Map[uuid.UUID, int]
	// fileLegs counts the legs of file distribution that are not concluded.
	fileLegs int
	// storedCalls counts those that wait for a SIP MESSAGE which a server may have stored.
	storedCalls int

	legs   legIndexes
	groups groups
	relays relays
	// offNetwork holds the clients that send off-network short data.
	offNetwork map[offNetworkSender]*Party

	// fillsChecksums holds the hosts that have sent a UDP datagram whose checksum is right.
	fillsChecksums recent.Map[netip.Addr, bool]
	// tunnelled is the memory of the datagram that is being announced.
	tunnelled TunnelDatagram
	// unsignalled has the time at which each host last had a session whose INVITE is not in the capture.
	unsignalled recent.Map[netip.Addr, time.Duration]
	// users has the user for whom a media address stands, or severalUsers.
	users recent.Map[netip.AddrPort, string]
	// borders holds the nodes that have shown themselves to be SBCs.
	borders recent.Map[netip.AddrPort, bool]
	// serverRoles has the role of each server whose two sides were seen, or "" if it has had both roles.
	serverRoles recent.Map[netip.AddrPort, catalog.Role]
	// firstSeen has each short data message in the first call that had it.
	firstSeen map[uint64]*sameIdentity
	// undelivered holds the messages that a SIP MESSAGE has reported as UNDELIVERED.
	undelivered recent.Map[uuid.UUID, bool]
	// encrypted holds the ends of the TLS connections that could not be read.
	encrypted recent.Map[netip.AddrPort, bool]

	// testerEnds holds the ends, each with its peer, that have sent a segment without data under the tester's mark.
	testerEnds recent.Map[[2]netip.AddrPort, bool]

	// These are used again for each event, which saves an allocation.
	frame        Frame
	body         Body
	forwarding   Forwarding
	freeRequests []*Request
	freeReaders  []*frameReader
}

// New returns a Follower. Subscribe to its events before it is given any packet.
func New(options Options) *Follower {
	options.Patience = cmp.Or(options.Patience, defaultPatience)
	return &Follower{
		Options: options, Noted: map[string]int64{}, Seed: maphash.MakeSeed(), Keyring: options.Security.Keyring(),
		Bearers: Bearers{media: options.Keys.Media.Opener(), control: options.Keys.Control.Opener()},
		calls:   map[*Call]struct{}{}, conns: map[*Conn]struct{}{}, offNetwork: map[offNetworkSender]*Party{},
		legs: newLegIndexes(), relays: newRelays(), firstSeen: map[uint64]*sameIdentity{},
	}
}

// FrameName names a frame in a sentence.
func (f *Follower) FrameName(at Stamp) string {
	if len(f.Files) > 1 {
		return fmt.Sprintf("frame %d of %s", at.Frame, f.Files[at.File])
	}
	return fmt.Sprintf("frame %d", at.Frame)
}

// Deadline returns how late something may come and still count. A short Patience only says
// how soon the tester may give up: what it did record in the end is held to RFC 4975's timer.
func (f *Follower) Deadline() time.Duration { return max(f.Patience, defaultPatience) }

// Remembered returns how long after a message Forgotten is announced, at most.
func (f *Follower) Remembered() time.Duration { return 2*f.Deadline() + f.Deadline()/4 }

// HasFiles reports whether any file distribution is being followed.
func (f *Follower) HasFiles() bool { return f.fileLegs > 0 }

// datagram takes a UDP datagram. sip is the message that has been read from it, if it starts like one.
func (f *Follower) datagram(d *capture.Packet, sip *SIPMessage) {
	if sip == nil {
		f.mediaDatagram(d)
		return
	}
	if !f.FillsChecksums(d.Src.Addr()) {
		f.readChecksum(d)
	}
	if d.Missing > 0 {
		f.Noted[unreadableSIP]++
		return
	}
	sip.At, sip.Src, sip.Dst, sip.tester = d.Stamp, d.Src, d.Dst, d.IsFromTester()
	f.onSIP(sip)
}

// mediaDatagram offers a datagram to each kind of media in turn, until one takes it.
func (f *Follower) mediaDatagram(d *capture.Packet) {
	for _, take := range [...]func(*Follower, *capture.Packet) bool{(*Follower).onTunnel, (*Follower).onBearer, (*Follower).onOffNetwork} {
		taken := take(f, d)
		if taken {
			return
		}
	}
	f.onUnknownDatagram(d)
}
