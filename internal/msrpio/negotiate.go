package msrpio

import (
	"errors"
	"fmt"
	"slices"
	"unique"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// Terms is what a role chooses about its own side of a negotiation.
type Terms struct {
	// Direction is that of an offer. An answer mirrors the offer's.
	Direction   string
	AcceptTypes string
	// Active asks to open the connection where there is a choice.
	Active bool
	// CEMA offers or accepts RFC 6714. A relay falls back to RFC 4975.
	CEMA bool
	// Behind is the path that a relay puts after its own URI.
	Behind string
	// File is that of an offer. An answer repeats the offer's.
	File sdp.FileAttributes
	// KeyMgmt brings a key in an offer.
	KeyMgmt string
}

// agreement is what a session keeps of its offer and answer. It is written before negotiated
// is set. Only outbound changes later, under the lock.
type agreement struct {
	// own is our description without its path. Most sessions have the same, and so share it.
	own     unique.Handle[sdp.Media]
	ownPath string
	// peerPath, peerFingerprint, peerHost and peerPort are from the peer's description.
	peerPath, peerFingerprint, peerHost string
	peerPort                            int
	// inbound is our path as requests arrive with it, and outbound the To-Path of ours.
	inbound, outbound string
	// cema says that both ends have RFC 6714.
	cema, active, negotiated bool
}

// Description returns the session's own offer or answer.
func (s *Session) Description() sdp.Media {
	if s.ownPath == "" {
		return sdp.Media{}
	}
	m := s.own.Value()
	m.Path = s.ownPath
	return m
}

// PeerPath returns the path in the peer's offer or answer, once the session is negotiated.
func (s *Session) PeerPath() string { return s.peerPath }

func (s *Session) keepDescription(m sdp.Media) {
	s.ownPath, m.Path = m.Path, ""
	s.own = unique.Make(m)
}

// CheckOffer says why an offer cannot be answered, if so.
func CheckOffer(offer sdp.Media, cema bool) error {
	path, err := msrp.ParsePath(offer.Path)
	switch {
	case err != nil:
		return err
	case offer.Port == 0:
		return errors.New("the MSRP media section is disabled")
	case path[0].TLS != offer.TLS():
		return fmt.Errorf("protocol %s does not suit %s", offer.Proto, path[0])
	case cema && !offer.CEMA && !offer.AddressInPath(): // RFC 6714 section 4.3
		return errors.New("the connection address is not that of the path")
	}
	return nil
}

func (s *Session) describe(t Terms) sdp.Media {
	uri, _ := msrp.ParseURI(s.self)
	m := sdp.At(msrp.Path{uri})
	m.Path = s.self // the same text, which is then kept only once
	if t.Behind != "" {
		m.Path += " " + t.Behind
	}
	m.Direction, m.AcceptTypes, m.CEMA = t.Direction, t.AcceptTypes, t.CEMA && t.Behind == ""
	m.File, m.KeyMgmt = t.File, t.KeyMgmt
	if s.inbound = m.Path; s.e.relay != nil {
		usePath, _ := msrp.ParsePath(s.e.relay.usePath)
		slices.Reverse(usePath)
		relayed := sdp.At(append(usePath, uri))
		relayed.Direction, relayed.AcceptTypes, relayed.File, relayed.KeyMgmt = m.Direction, m.AcceptTypes, m.File, m.KeyMgmt
		return relayed
	}
	if s.secure {
		m.Fingerprint = s.e.fingerprint
	}
	return m
}

// Offer returns the session's offer. Answered must follow.
func (s *Session) Offer(t Terms) sdp.Media {
	offer := s.describe(t)
	offer.Setup = sdp.ActPass
	if t.Active && t.Behind == "" {
		offer.Setup = sdp.Active
	}
	s.keepDescription(offer)
	return offer
}

// Answered takes the answer to the session's offer.
func (s *Session) Answered(answer sdp.Media) error {
	path, err := msrp.ParsePath(answer.Path)
	switch {
	case answer.Port == 0:
		return errors.New("the answer refuses the MSRP media section")
	case err != nil:
		return err
	case s.secure && !path[0].TLS:
		return errors.New("the answer drops the TLS that was offered")
	}
	s.agree(answer, sdp.OffererIsActive(answer))
	return nil
}

func (s *Session) agree(peer sdp.Media, active bool) {
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	s.peerPath, s.peerFingerprint, s.peerHost, s.peerPort = peer.Path, peer.Fingerprint, peer.Host, peer.Port
	s.outbound, s.active, s.cema = peer.Path, active, peer.CEMA && s.Description().CEMA
	if s.e.relay != nil {
		s.outbound = s.e.relay.usePath + " " + peer.Path
	}
	s.negotiated = true
	s.ease()
}

// Answer returns the answer to an offer that CheckOffer has passed.
func (s *Session) Answer(offer sdp.Media, t Terms) sdp.Media {
	path, _ := msrp.ParsePath(offer.Path)
	t.Direction, t.File = sdp.Reverse(offer.Direction), offer.File.Answer()
	t.CEMA = t.CEMA && (len(path) == 1 || offer.Setup == sdp.ActPass) // RFC 6714 section 4.3, case 2
	answer := s.describe(t)
	answer.Setup = sdp.Passive
	if offer.Setup == sdp.Passive || offer.Setup == sdp.ActPass && t.Active {
		answer.Setup = sdp.Active
	}
	s.keepDescription(answer)
	s.agree(offer, answer.Setup == sdp.Active)
	return answer
}

// target is where an active session connects. Sessions with equal targets share
// a connection.
type target struct {
	address     string
	tls         bool
	host        string
	fingerprint string
}

func (s *Session) target() target {
	path, _ := msrp.ParsePath(s.peerPath)
	t := target{address: path[0].Authority(), tls: path[0].TLS, host: path[0].Host, fingerprint: s.peerFingerprint}
	if s.cema {
		t.address = sdp.Media{Host: s.peerHost, Port: s.peerPort}.Address()
	}
	return t
}

// Move takes a further offer with another path, and returns the answer. The connection
// stays, so the new path must lead to the same address.
func (s *Session) Move(offer sdp.Media) (sdp.Media, error) {
	if err := CheckOffer(offer, s.Description().CEMA); err != nil {
		return sdp.Media{}, err
	}
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	before, _ := msrp.ParsePath(s.peerPath)
	now, _ := msrp.ParsePath(offer.Path)
	if before[0].Authority() != now[0].Authority() || before[0].TLS != now[0].TLS {
		return sdp.Media{}, errors.New("the MSRP session cannot move to another address")
	}
	s.outbound = offer.Path
	if s.e.relay != nil {
		s.outbound = s.e.relay.usePath + " " + offer.Path
	}
	return s.Description(), nil
}
