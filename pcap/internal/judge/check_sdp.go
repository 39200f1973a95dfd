package judge

import (
	"errors"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// minSessionID is the fewest URI characters that can hold the 80 random bits of
// RFC 4975 section 14.1.
const minSessionID = 14

// checkDescription judges an offer or an answer.
func (j *Judge) checkDescription(p *party, pathErr error) {
	m, at := p.media, p.described
	if pathErr == nil && slices.ContainsFunc(p.path, func(u msrp.URI) bool { return u.Port == 0 }) {
		pathErr = errors.New("a URI has no port: " + m.Path)
	}
	if !p.holds(rulePath, pathErr == nil) && !inheritsBadPath(p) {
		p.fail(rulePath, at, "a=path with well-formed URIs that have ports", "%v", pathErr)
	}
	proto := sdp.ProtoTCP
	if p.path.First().TLS || p.path == nil && m.TLS() {
		proto = sdp.ProtoTLS
	}
	if !p.holds(ruleMediaLine, m.Kind == "message" && m.Proto == proto && m.Format == "*") {
		p.fail(ruleMediaLine, at, "m=message <port> "+proto+" *", "m=%s %d %s %s", m.Kind, m.Port, m.Proto, m.Format)
	}
	if !p.holds(ruleAcceptTypes, m.AcceptTypes != "") {
		p.fail(ruleAcceptTypes, at, "a=accept-types", "none")
	}
	if p.path != nil {
		j.checkOwnURI(p)
	}
	if p == p.leg.answerer() {
		checkDirection(p)
	}
	if p.leg.isFile() {
		checkFileDescription(p)
	}
	// RFC 6135 binds MCData, and whoever else takes it up.
	if p.leg.features != 0 || m.Setup != "" {
		checkSetup(p)
	}
}

// inheritsBadPath reports whether a relay has only put a good URI before a bad path.
func inheritsBadPath(p *party) bool {
	own, rest, _ := strings.Cut(p.media.Path, " ")
	if u, err := msrp.ParseURI(own); err != nil || u.Port == 0 {
		return false
	}
	return slices.ContainsFunc(p.hop(), func(l *leg) bool { return p.on(l).peer.media.Path == rest })
}

func (j *Judge) checkOwnURI(p *party) {
	m, at, own := p.media, p.described, p.path[0]
	// A middlebox may have changed either line, and port 9 stands for any on an active party.
	if !p.holds(ruleAddress, m.AddressIn(p.path) || m.Setup == sdp.Active && m.Port == 9) && !m.CEMA {
		p.warn(ruleAddress, at, "the c= address and m= port of "+own.String(), "%s, unless a middlebox changed it", m.Address())
	}
	if !p.holds(ruleUnguessable, len(own.Session) >= minSessionID) {
		p.fail(ruleUnguessable, at, "a session ID of 14 characters or more", "%q", own.Session)
	}
	if len(p.path) > 1 { // a relay's URI may serve many sessions
		return
	}
	for _, l := range j.signalled.bySession.latest(own.Session) {
		for i := range l.parties {
			other := &l.parties[i]
			if l == p.leg || l.over.Set() || !l.bound.Set() || !slices.Equal(other.path, p.path) || other.sipAddr != p.sipAddr {
				continue
			}
			p.warn(ruleUniqueURI, at, "a URI of this session's own", "%s, as in %s, unless that session's end is not in the capture", own, j.frame(other.described))
			return
		}
	}
	p.pass(ruleUniqueURI)
}

func checkDirection(answerer *party) {
	offered, got := answerer.peer.media.Direction, answerer.media.Direction
	if got == "" {
		got = sdp.SendRecv
	}
	want := sdp.Reverse(offered)
	// Only a warning: the rule is that of RFC 3264, and MSRP carries on regardless.
	if !answerer.holds(ruleDirection, want == sdp.SendRecv || got == want || got == sdp.Inactive) {
		answerer.warn(ruleDirection, answerer.described, "a="+want+", to answer a="+offered, "a=%s", got)
	}
}

func checkSetup(p *party) {
	m, at := p.media, p.described
	if !p.holds(ruleNoConnectionAttribute, m.Connection == "") {
		p.fail(ruleNoConnectionAttribute, at, "no a=connection", "a=connection:%s", m.Connection)
	}
	if !p.holds(ruleSetup, m.Setup == sdp.Active || m.Setup == sdp.Passive || m.Setup == sdp.ActPass) {
		p.fail(ruleSetup, at, "a=setup with active, passive or actpass", "%s", attribute("setup", m.Setup))
		return
	}
	if p == p.leg.offerer() {
		if !p.holds(ruleOfferSetup, m.Setup != sdp.Passive) {
			p.fail(ruleOfferSetup, at, "a=setup:actpass or a=setup:active", "a=setup:passive")
		}
		return
	}
	offered := p.peer.media.Setup
	if offered != sdp.Passive && offered != sdp.ActPass {
		offered = sdp.Active
	}
	if !p.holds(ruleAnswerSetup, m.Setup != sdp.ActPass && m.Setup != offered) {
		p.fail(ruleAnswerSetup, at, "active or passive, to suit an offerer that is "+offered, "a=setup:%s", m.Setup)
	}
	if offered != sdp.Passive && !p.holds(rulePassive, m.Setup == sdp.Passive) {
		p.fail(rulePassive, at, "a=setup:passive", "a=setup:%s", m.Setup)
	}
}

func attribute(name, value string) string {
	if value == "" {
		return "no a=" + name
	}
	return "a=" + name + ":" + value
}
