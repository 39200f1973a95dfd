package pcap

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// nth gives a request the IDs and the text of the nth message.
func (m sipMessage) nth(n int) sipMessage {
	signalling := strings.Replace(asksForBoth, "\x11\x02", "\x11"+string(rune(0x10+n)), 1)
	return m.withSignalling(signalling).withPayload(hello[:len(hello)-1] + fmt.Sprint(n))
}

// toBoth is the nth message of the crew, with its copies. Carol's is last.
func toBoth(n int) []sipMessage {
	return []sipMessage{toTheCrew().nth(n), toMember(bob, "sip:b@x").nth(n), toMember(carol, "sip:c@x").nth(n)}
}

func crewOf(users ...string) Options {
	return Options{Members: func(group string) (members []Member) {
		for _, user := range users {
			if group == "sip:crew@x" {
				members = append(members, Member{ID: user, Public: user})
			}
		}
		return members
	}}
}

// pass lets time go by, with other traffic, so that the judge sees it pass.
func (s *script) pass(d time.Duration) {
	for end := s.now + d; s.now < end; s.now += 5 * time.Second {
		s.add(madeUp{src: at(alice, 123), dst: at(server, 123), payload: []byte(fmt.Sprint("time ", s.now))})
	}
}

func TestAGroupsMessageIsOwedToEveryMember(t *testing.T) {
	crew, fails, warns := crewOf("sip:a@x", "sip:b@x", "sip:c@x"), "fail "+forwardByCF+" "+server, "warn "+forwardByCF+" "+server
	skipsCarol := messages(slices.Concat(toBoth(1), toBoth(2)[:2], toBoth(3))...)
	fromCarol := []sipMessage{toTheCrew().nth(2), toMember(bob, "sip:b@x").nth(2), toMember(alice, "sip:a@x").nth(2)}
	fromCarol[0].path, fromCarol[0].from = []string{carol, server}, "sip:c@x"
	for i := range fromCarol {
		fromCarol[i].info = strings.Replace(fromCarol[i].info, "user-id>sip:a@x", "user-id>sip:c@x", 1)
	}
	var publishes script
	for i, m := range slices.Concat(toBoth(1), toBoth(2)[:2], toBoth(3)) {
		if i == 3 {
			publishes.add(madeUp{src: at(carol, 5060), dst: at(server, 5060), payload: []byte(crlf(
				"PUBLISH sip:server@x SIP/2.0|Via: SIP/2.0/UDP " + carol + ";branch=z9hG4bKp|From: <sip:c@x>;tag=p|To: <sip:c@x>|Call-ID: p|CSeq: 1 PUBLISH|Content-Length: 0||"))})
		}
		publishes.message(m)
	}
	for name, c := range map[string]struct {
		packets       []packet
		options       Options
		want, verdict string
	}{
		"all get it":                    {messages(slices.Concat(toBoth(1), toBoth(2))...), crew, "", "pass"},
		"the sender gets none":          {messages(slices.Concat(toBoth(1), fromCarol, toBoth(3))...), crew, "", "pass"},
		"a member leaves":               {messages(slices.Concat(toBoth(1), toBoth(2)[:2], toBoth(3)[:2])...), Options{}, "", "pass"},
		"a member joins":                {messages(slices.Concat(toBoth(1)[:2], toBoth(2))...), Options{}, "", "pass"},
		"a copy comes after the next":   {messages(slices.Concat(toBoth(1), toBoth(2)[:2], toBoth(3), toBoth(2)[2:])...), crew, "", "pass"},
		"a member is away for one":      {publishes.packets, Options{}, "", "pass"},
		"a declared one may be away":    {sipOverTCP(publishes.packets), crew, "", "inconclusive"},
		"a declared one never gets any": {messages(toBoth(1)[:2]...), crew, warns, "warn"},
		"one is skipped":                {sipOverTCP(skipsCarol), Options{}, warns, "warn"},
		"a declared one, over UDP":      {skipsCarol, crew, warns, "warn"},
		"a declared one, over TCP":      {sipOverTCP(skipsCarol), crew, fails, "fail"},
	} {
		r, _ := judgeFiles(t, c.options, ethernet(thenSilence(c.packets)))
		if got := problemsOf(r); got != c.want || !strings.Contains(verdicts(r), forwardByCF+" "+c.verdict) {
			t.Errorf("%s: %q\n%s", name, got, verdicts(r))
		}
	}
	if r, _ := judgeFiles(t, crew, ethernet(sipOverTCP(skipsCarol))); problemsOf(r) != "" || !strings.Contains(verdicts(r), forwardByCF+" inconclusive") {
		t.Errorf("a capture that ends at once: %s", verdicts(r))
	}
	holds(t, decoded(t, thenSilence(sipOverTCP(skipsCarol)), crew, Decoding{Fates: true}), "not passed on to sip:c@x", "2 delivered, 1 lost")
	holds(t, decoded(t, skipsCarol, Options{}, Decoding{Fates: true}), "not seen going on to sip:c@x", "2 delivered, 1 unknown")
}

func TestACopyThatTheTapLosesIsNoFailure(t *testing.T) {
	whole := sipOverTCP(messages(slices.Concat(toBoth(1), toBoth(2), toBoth(3))...))
	for lost := range whole {
		r, _ := judgeFiles(t, crewOf("sip:a@x", "sip:b@x", "sip:c@x"), ethernet(thenSilence(slices.Delete(slices.Clone(whole), lost, lost+1))))
		if r.Failed() {
			t.Errorf("without packet %d: %s", lost+1, problemsOf(r))
		}
	}
}

func TestAMessageForAnotherUserIsNotDelivered(t *testing.T) {
	fates := decoded(t, messages(fromAlice(), toBob().forUser("sip:c@x")), Options{}, Decoding{Fates: true})
	holds(t, fates, "not passed on to sip:b@x: it is sent to sip:c@x instead", "Messages: 1 lost\n")
	r, _ := judgeFile(t, ethernet(messages(fromAlice(), toBob().forUser("sip:c@x;user=ip"))), nil)
	if got := problemsOf(r); got != "fail "+forwardByCF+" "+server {
		t.Errorf("with a URI parameter: %q", got)
	}
}

func TestAStoredMessageIsTiedToItsLaterCopy(t *testing.T) {
	unavailable := toBob().with(func(m *sipMessage) { m.status = "480 Temporarily Unavailable" })
	for name, c := range map[string]struct {
		before     []sipMessage
		later      sipMessage
		want, fate string
	}{
		"stored":                  {[]sipMessage{fromAlice()}, toBob(), "", "Messages: 1 delivered\n"},
		"stored, and changed":     {[]sipMessage{fromAlice()}, toBob().withPayload(otherText), "fail " + forwardByCF + " " + server, "Messages: 1 altered\n"},
		"again after a refusal":   {[]sipMessage{fromAlice(), unavailable}, toBob(), "", "Messages: 1 delivered\n"},
		"again after UNDELIVERED": {[]sipMessage{fromAlice(), toBob(), notifies(bob, "sip:b@x", isUndelivered)}, toBob().withPayload(otherText), "fail " + forwardByCF + " " + server, "1 altered\n"},
	} {
		for _, wait := range []time.Duration{time.Minute, 14 * time.Minute} {
			var s script
			for _, m := range c.before {
				s.message(m)
			}
			s.pass(wait)
			s.message(c.later)
			s.pass(20 * time.Minute)
			r, _ := judgeFile(t, ethernet(s.packets), nil)
			fates := decoded(t, s.packets, Options{}, Decoding{Fates: true})
			if got := problemsOf(r); got != c.want || !strings.Contains(fates, c.fate) {
				t.Errorf("%s, after %s: %q\n%s", name, wait, got, fates)
			}
		}
	}
}

func TestTheServiceAndTheIdentitiesOfASIPMessage(t *testing.T) {
	naming := func(fields string) func(*sipMessage) { return func(m *sipMessage) { m.service = fields } }
	info := func(old, with string) func(*sipMessage) {
		return func(m *sipMessage) { m.info = strings.Replace(m.info, old, with, 1) }
	}
	const client, identities = " 24.282/6.2.4.1/service " + alice, "warn 24.282/9.2.2.4.1/identities " + server
	fields := strings.Split(sdsService, "|")
	inOneField := "a: *;+g.3gpp.icsi-ref=\"urn%3aurn-7%3a3gpp-service.ims.icsi.mcdata,urn:urn-7:3gpp-service.ims.icsi.mcdata.sds\",| *;+g.3gpp.mcdata.sds|" +
		"P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds|"
	for name, c := range map[string]struct {
		all  []sipMessage
		want string
	}{
		"in other forms":               {[]sipMessage{fromAlice().with(naming(inOneField)), toBob()}, ""},
		"no feature tag":               {[]sipMessage{fromAlice().with(naming(fields[1] + "|" + fields[2] + "|")), toBob()}, "warn" + client},
		"no P-Preferred-Service":       {[]sipMessage{fromAlice().with(naming(fields[0] + "|" + fields[1] + "|")), toBob()}, "warn" + client},
		"none asserted to a client":    {[]sipMessage{fromAlice(), toBob().with(naming(fields[0] + "|" + fields[1] + "|"))}, ""},
		"the service of files":         {[]sipMessage{fromAlice().with(naming(strings.ReplaceAll(sdsService, ".sds", ".fd"))), toBob()}, "fail" + client},
		"a server names none":          {[]sipMessage{fromAlice(), toBob().with(naming("Subject: none|"))}, "warn 24.282/9.2.2/service " + server},
		"a server adds another sender": {[]sipMessage{fromAlice(), toBob().withSignalling(asksForBoth + "\x51\x00\x07sip:c@x")}, identities},
		"a member is told no group":    {[]sipMessage{toTheCrew(), toMember(bob, "sip:b@x"), toMember(carol, "sip:c@x").with(info(fromCrew, ""))}, identities},
		"a member is told another":     {[]sipMessage{toTheCrew(), toMember(bob, "sip:b@x").with(info("crew", "band"))}, "warn " + forwardByCF + " " + server},
	} {
		r, _ := judgeFile(t, ethernet(thenSilence(messages(c.all...))), nil)
		if got := problemsOf(r); got != c.want {
			t.Errorf("%s: %q", name, got)
		}
	}
}
