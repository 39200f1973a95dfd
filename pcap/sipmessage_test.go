package pcap

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/reports"
)

const (
	carol, pCSCF, sCSCF = "192.0.2.30", "192.0.2.50", "192.0.2.51"

	// These are the Conversation ID and the Message ID of sds.
	sdsIDs = "\x11\x11\x11\x11\x11\x11\x41\x11\x81\x11\x11\x11\x11\x11\x11\x01\x11\x11\x11\x11\x11\x11\x41\x11\x81\x11\x11\x11\x11\x11\x11\x02"
	// asksForBoth is an SDS SIGNALLING PAYLOAD with the request DELIVERY AND READ.
	asksForBoth = "\x01\x00\x6b\x36\xec\x80" + sdsIDs + "\x83"
	hello       = "\x03\x01\x78\x00\x06\x01Hello"
	otherText   = "\x03\x01\x78\x00\x06\x01Hallo"
	toCrew      = "<request-type>group-sds</request-type><mcdata-request-uri>sip:crew@x</mcdata-request-uri>"
	fromCrew    = "<mcdata-calling-group-id>sip:crew@x</mcdata-calling-group-id>"
	sdsService  = "Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit|" +
		`Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit|` +
		"P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds|"
	forwardByCF   = "24.282/9.2.2.4.1/forward"
	isDelivered   = 2
	isRead        = 3
	isUndelivered = 1
)

// notification is an SDS NOTIFICATION about sds.
func notification(disposition byte, sender string) string {
	return "\x05" + string(disposition) + "\x00\x6b\x36\xec\x80" + sdsIDs + "\x51\x00" + string(byte(len(sender))) + sender
}

// sipMessage is one MESSAGE request and its response.
type sipMessage struct {
	// path has the sender, any proxies, and the recipient.
	path            []string
	from, to        string
	info, listed    string
	signalling      []string
	payload, status string
	// service replaces the header fields that name the service.
	service          string
	utf16            bool
	changeAtLastNode *strings.Replacer
}

func (m sipMessage) body() (body string) {
	add := func(contentType, content string) {
		if m.utf16 && strings.HasSuffix(contentType, "+xml") {
			content = "\xfe\xff\x00" + strings.Join(strings.Split(`<?xml version="1.0" encoding="UTF-16"?>`+content, ""), "\x00")
		}
		if content != "" {
			body += crlf("--m|Content-Type: application/"+contentType+"||") + content + "\r\n"
		}
	}
	if m.info != "" {
		add("vnd.3gpp.mcdata-info+xml", "<mcdatainfo><mcdata-Params>"+m.info+"</mcdata-Params></mcdatainfo>")
	}
	if m.listed != "" {
		add("resource-lists+xml", `<resource-lists><list><entry uri="`+m.listed+`"/></list></resource-lists>`)
	}
	for _, signalling := range m.signalling {
		add("vnd.3gpp.mcdata-signalling", signalling)
	}
	add("vnd.3gpp.mcdata-payload", m.payload)
	return body + "--m--"
}

func (s *script) message(m sipMessage) {
	callID, body, vias := s.id(), m.body(), []string{""}
	text := func(start string, hop int, rest string) []byte {
		return []byte(crlf(fmt.Sprintf("%s|%sFrom: <%s>;tag=a|To: <%s>|Call-ID: %s|CSeq: 1 MESSAGE|", start, vias[hop+1], m.from, m.to, callID)) + rest)
	}
	hops := len(m.path) - 1
	for i := range hops {
		vias = append(vias, fmt.Sprintf("Via: SIP/2.0/UDP %s:5060;branch=z9hG4bK%s%d|", m.path[i], callID, i)+vias[i])
		if i == hops-1 && m.changeAtLastNode != nil {
			body = m.changeAtLastNode.Replace(body)
		}
		rest := crlf(cmp.Or(m.service, sdsService)) + crlf(fmt.Sprintf("Content-Type: multipart/mixed;boundary=m|Content-Length: %d||", len(body))) + body
		s.add(madeUp{src: at(m.path[i], 5060), dst: at(m.path[i+1], 5060), payload: text("MESSAGE "+m.to+" SIP/2.0", i, rest)})
	}
	for i := hops - 1; i >= 0; i-- {
		s.add(madeUp{src: at(m.path[i+1], 5060), dst: at(m.path[i], 5060), payload: text("SIP/2.0 "+m.status, i, crlf("Content-Length: 0||"))})
	}
}

// fromAlice is her SDS to Bob, on its way to the server.
func fromAlice(proxies ...string) sipMessage {
	return sipMessage{
		path: slices.Concat([]string{alice}, proxies, []string{server}), from: "sip:a@x", to: "sip:server@x",
		info: oneToOne, listed: "sip:b@x", signalling: []string{asksForBoth}, payload: hello, status: "202 Accepted",
	}
}

// toBob is the server's copy of that. The proxies are in the order of fromAlice.
func toBob(proxies ...string) sipMessage {
	path := slices.Concat([]string{bob}, proxies, []string{server})
	slices.Reverse(path)
	return sipMessage{path: path, from: "sip:server@x", to: "sip:b@x", info: invited, signalling: []string{asksForBoth}, payload: hello, status: "200 OK"}
}

func (m sipMessage) with(change func(*sipMessage)) sipMessage {
	change(&m)
	return m
}

func (m sipMessage) withPayload(payload string) sipMessage {
	return m.with(func(m *sipMessage) { m.payload = payload })
}

func (m sipMessage) withSignalling(bodies ...string) sipMessage {
	return m.with(func(m *sipMessage) { m.signalling = bodies })
}

func (m sipMessage) forUser(user string) sipMessage {
	return m.with(func(m *sipMessage) { m.to, m.info = user, strings.Replace(m.info, "sip:b@x", user, 1) })
}

func notifies(host, user string, disposition byte) sipMessage {
	return sipMessage{path: []string{host, server}, from: user, to: "sip:server@x", listed: "sip:a@x", signalling: []string{notification(disposition, user)}, status: "202 Accepted"}
}

func notifiesAlice(bodies ...string) sipMessage {
	return sipMessage{path: []string{server, alice}, from: "sip:server@x", to: "sip:a@x", info: "<mcdata-request-uri>sip:a@x</mcdata-request-uri>", signalling: bodies, status: "200 OK"}
}

func messages(all ...sipMessage) []packet {
	var s script
	for _, m := range all {
		s.message(m)
	}
	return s.packets
}

// problemsOf lists each failure and warning as "severity requirement address".
func problemsOf(r *reports.Report) string {
	var all []string
	for _, f := range r.Findings {
		if f.Severity == reports.Fail || f.Severity == reports.Warn {
			all = append(all, fmt.Sprint(f.Severity, " ", f.Requirement, " ", f.Address))
		}
	}
	slices.Sort(all)
	return strings.Join(slices.Compact(all), ", ")
}

func TestShortDataInASIPMessageHasAFate(t *testing.T) {
	for name, c := range map[string]struct{ payload, status, want string }{
		"delivered":   {hello, "200 OK", "delivered to client 192.0.2.20 (sip:b@x)"},
		"changed":     {otherText, "200 OK", "192.0.2.1 changed its content"},
		"refused":     {hello, "480 Temporarily Unavailable", "SIP 480"},
		"not sent on": {"", "", "unknown at "},
	} {
		for _, proxies := range [][]string{nil, {pCSCF, sCSCF}} {
			all := []sipMessage{fromAlice(proxies...)}
			if c.payload != "" {
				all = append(all, toBob(proxies...).with(func(m *sipMessage) { m.payload, m.status = c.payload, c.status }))
			}
			fates := decoded(t, messages(all...), Options{}, Decoding{Fates: true, Filter: Filter{Messages: []string{sdsID[:8]}}})
			if !strings.Contains(fates, c.want) || !strings.Contains(fates, "client 192.0.2.10 ->") || !strings.Contains(fates, "Messages: 1 ") {
				t.Errorf("%s, by %v:\n%s", name, proxies, fates)
			}
		}
	}
}

func TestAFaultInASIPMessageIsItsOwnNodes(t *testing.T) {
	const twoOfOne = "\x03\x02\x78\x00\x06\x01Hello"
	otherID := strings.Replace(asksForBoth, "\x11\x02", "\x11\x03", 1)
	for _, proxies := range [][]string{nil, {pCSCF, sCSCF}} {
		in, out := fromAlice(proxies...), toBob(proxies...)
		for name, c := range map[string]struct {
			all  []sipMessage
			want string
		}{
			"none":                           {[]sipMessage{in, out}, ""},
			"the server adds the sender":     {[]sipMessage{in, out.withSignalling(asksForBoth + "\x51\x00\x07sip:a@x")}, ""},
			"the client sends twice":         {[]sipMessage{in, in, out, out}, ""},
			"again after a refusal":          {[]sipMessage{in, out.with(func(m *sipMessage) { m.status = "480 Unavailable" }), out}, ""},
			"again after UNDELIVERED":        {[]sipMessage{in, out, notifies(bob, "sip:b@x", isUndelivered), out}, ""},
			"changed data":                   {[]sipMessage{in, out.withPayload(otherText)}, "fail " + forwardByCF + " " + server},
			"no data":                        {[]sipMessage{in, out.withPayload("")}, "fail " + forwardByCF + " " + server},
			"no disposition request":         {[]sipMessage{in, out.withSignalling(strings.TrimSuffix(asksForBoth, "\x83"))}, "fail " + forwardByCF + " " + server},
			"doubled":                        {[]sipMessage{in, out, out}, "fail " + forwardByCF + " " + server},
			"another Message ID":             {[]sipMessage{in, out.withSignalling(otherID)}, "warn " + forwardByCF + " " + server},
			"a wrong payload count":          {[]sipMessage{in.withPayload(twoOfOne), out.withPayload(twoOfOne)}, "fail 24.282/15.1.4/payload-count " + alice},
			"signalling that is cut":         {[]sipMessage{in.withSignalling(asksForBoth[:20]), out.withSignalling(asksForBoth[:20])}, "fail 24.282/15.1/signalling " + alice},
			"to another user":                {[]sipMessage{in, out.forUser("sip:c@x")}, "fail " + forwardByCF + " " + server},
			"to another user too":            {[]sipMessage{in, out, out.forUser("sip:c@x")}, "fail " + forwardByCF + " " + server},
			"to a public identity":           {[]sipMessage{in, out.forUser("sip:+1555@ims")}, "warn " + forwardByCF + " " + server},
			"to each of two devices":         {[]sipMessage{in, out, out.with(func(m *sipMessage) { m.to += ";gr=2" })}, ""},
			"a repeat of an earlier message": {[]sipMessage{in, out.withSignalling(otherID), out}, ""},
			"XML in UTF-16":                  {[]sipMessage{in.with(func(m *sipMessage) { m.utf16 = true }), out}, ""},
			"refused, and passed on":         {[]sipMessage{in.with(func(m *sipMessage) { m.status = "403 Forbidden" }), out}, "warn " + forwardByCF + " " + server},
			"another disposition":            {[]sipMessage{in, out, notifies(bob, "sip:b@x", isDelivered), notifiesAlice(notification(isRead, "sip:b@x"))}, "warn 24.282/12.2.3/forward " + server},
			"no recipient":                   {[]sipMessage{in.with(func(m *sipMessage) { m.listed, m.status = "", "403 Forbidden" })}, "fail 24.282/9.2.2.2.1/target " + alice},
			"200 for 202":                    {[]sipMessage{in.with(func(m *sipMessage) { m.status = "200 OK" }), out}, "warn 24.282/9.2.2.4.2/accept " + server},
		} {
			for _, packets := range [][]packet{messages(c.all...), sipOverTCP(messages(c.all...))} {
				r, _ := judgeFile(t, ethernet(thenSilence(packets)), nil)
				if got := problemsOf(r); got != c.want || c.want == "" && !strings.Contains(verdicts(r), forwardByCF+" pass") {
					t.Errorf("%s, by %v: %q\n%s", name, proxies, got, verdicts(r))
				}
			}
		}
	}
}

func TestAServerIsNotBlamedForWhatAProxyMayHaveChanged(t *testing.T) {
	change := func(m *sipMessage) { m.changeAtLastNode = strings.NewReplacer("Hello", "Hallo") }
	in, out := fromAlice(pCSCF, sCSCF), toBob(pCSCF, sCSCF)
	for name, c := range map[string]struct {
		packets []packet
		want    string
	}{
		"before the server":                        {messages(in.with(change), out.withPayload(otherText)), ""},
		"after the server":                         {messages(in, out.with(change)), ""},
		"a tap at the clients, which sees neither": {touching(messages(in, out.withPayload(otherText)), alice, bob), "warn " + forwardByCF + " " + server},
	} {
		r, _ := judgeFile(t, ethernet(thenSilence(c.packets)), nil)
		fates := decoded(t, c.packets, Options{}, Decoding{Fates: true})
		if got := problemsOf(r); got != c.want || !strings.Contains(fates, "Messages: 1 altered") {
			t.Errorf("%s: %q\n%s", name, got, fates)
		}
	}
}

func TestThePlaneAndTheSizeAreJudgedByTheLimitsThatAreGiven(t *testing.T) {
	const plane = "max-payload-size-sds-cplane-bytes"
	byMessage, byMSRP := messages(fromAlice(), toBob()), newChain().deliver(sds(10), 200, 200, 200, 200).release()
	for name, c := range map[string]struct {
		packets []packet
		limits  map[string]int
		want    string
	}{
		"at the limit":            {byMessage, map[string]int{plane: 5, "max-data-size-sds-bytes": 5}, ""},
		"over that of the plane":  {byMessage, map[string]int{plane: 4}, "24.282/9.2.1.1/media-plane " + alice},
		"over that of service":    {byMessage, map[string]int{"max-data-size-sds-bytes": 4}, "24.282/11.1/service-size " + server + " 24.282/11.1/service-size " + alice},
		"small, and by MSRP":      {byMSRP, map[string]int{plane: 1000}, "24.282/9.2.1.1/signalling-plane " + alice},
		"only its data is within": {byMSRP, map[string]int{plane: 10}, ""},
	} {
		r, _ := judgeFile(t, ethernet(c.packets), c.limits)
		got := blamed(r)
		slices.Sort(got)
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: %v", name, got)
		}
	}
}

func TestEncryptedIdentitiesFailNobody(t *testing.T) {
	const hidden = `<xenc:EncryptedData xmlns:xenc="http://www.w3.org/2001/04/xmlenc#"><xenc:CipherData>AAAA</xenc:CipherData></xenc:EncryptedData>`
	in := fromAlice().with(func(m *sipMessage) { m.listed = "cid:1@x" })
	out := toBob().with(func(m *sipMessage) {
		m.info = oneToOne + `<mcdata-request-uri type="Encrypted">` + hidden + `</mcdata-request-uri><mcdata-calling-user-id type="Encrypted">` + hidden + "</mcdata-calling-user-id>"
	})
	if r, _ := judgeFile(t, ethernet(messages(in, out)), nil); problemsOf(r) != "" || !strings.Contains(verdicts(r), forwardByCF+" pass") {
		t.Error(problemsOf(r), verdicts(r))
	}
}

func TestProtectedBodiesInASIPMessageOpenWithTheirKeys(t *testing.T) {
	pck, alices, bobs := keyOf(0x10000001), keyOf(0x20000001), keyOf(0x20000002)
	data := sealed(pck, hello)
	for name, c := range map[string]struct {
		keys         []*protect.Key
		onward, want string
		passes       bool
	}{
		"sound":          {[]*protect.Key{pck, alices, bobs}, asksForBoth, "", true},
		"without keys":   {nil, asksForBoth, "", false},
		"request is cut": {[]*protect.Key{pck, alices, bobs}, strings.TrimSuffix(asksForBoth, "\x83"), "fail " + forwardByCF + " " + server, true},
	} {
		packets := messages(fromAlice().withPayload(data).withSignalling(sealed(alices, asksForBoth)), toBob().withPayload(data).withSignalling(sealed(bobs, c.onward)))
		r := judgeWith(t, packets, protect.Material{Keys: c.keys})
		fates := decoded(t, packets, Options{Security: protect.Material{Keys: c.keys}}, Decoding{Fates: true})
		if problemsOf(r) != c.want || strings.Contains(verdicts(r), "15.1.4/payload-count pass") != c.passes || !strings.Contains(fates, "Messages: 1 "+cmp.Or(map[bool]string{true: "altered"}[c.want != ""], "delivered")) {
			t.Errorf("%s: %q\n%s%s", name, problemsOf(r), verdicts(r), fates)
		}
	}
}

// toMember is the copy of a group SDS.
func toMember(host, user string) sipMessage {
	info := "<request-type>group-sds</request-type><mcdata-request-uri>" + user + "</mcdata-request-uri><mcdata-calling-user-id>sip:a@x</mcdata-calling-user-id>" + fromCrew
	return toBob().with(func(m *sipMessage) { m.path, m.to, m.info = []string{server, host}, user, info })
}

func toTheCrew() sipMessage {
	return fromAlice().with(func(m *sipMessage) { m.info, m.listed = toCrew, "" })
}

// confirmedInAGroup has two members confirm the delivery, which the server aggregates. Bob reads 4 seconds later.
func confirmedInAGroup() []packet {
	var s script
	for _, m := range []sipMessage{
		toTheCrew(), toMember(bob, "sip:b@x"), toMember(carol, "sip:c@x"), notifies(bob, "sip:b@x", isDelivered), notifies(carol, "sip:c@x", isDelivered),
		notifiesAlice(notification(isDelivered, "sip:b@x"), notification(isDelivered, "sip:c@x")),
	} {
		s.message(m)
	}
	s.now += 4 * time.Second
	s.message(notifies(bob, "sip:b@x", isRead))
	s.message(notifiesAlice(notification(isRead, "sip:b@x")))
	return s.packets
}

func TestAFateSaysWhoHasConfirmedAndWhen(t *testing.T) {
	holds(t, decoded(t, confirmedInAGroup(), Options{}, Decoding{Fates: true}),
		"confirmed by sip:b@x: delivered after 0.006 s", "confirmed by sip:c@x: delivered after 0.008 s", "confirmed by sip:b@x: read after 4 s",
		"never confirmed as read by sip:c@x", "sent 4 s after its message", "Messages: 4 delivered\n")
	r, _ := judgeFile(t, ethernet(confirmedInAGroup()), nil)
	if problemsOf(r) != "" || !strings.Contains(verdicts(r), "24.282/12.2.3/forward pass") {
		t.Error(problemsOf(r), verdicts(r))
	}
	holds(t, decoded(t, messages(fromAlice(), toBob()), Options{}, Decoding{Fates: true}), "never confirmed as delivered\n", "never confirmed as read\n")
}

func TestAMessageByMSRPIsConfirmedByASIPMessageMinutesLater(t *testing.T) {
	c := newChain().deliver(strings.Replace(sds(10), "\x02\x51", "\x02\x82\x51", 1), 200, 200, 200, 200)
	c.release()
	for range 30 { // other traffic, so that time passes in the judge
		c.now += 10 * time.Second
		c.add(madeUp{src: at(alice, 123), dst: at(server, 123), payload: []byte("time")})
	}
	c.message(notifies(bob, "sip:b@x", isRead))
	fates := decoded(t, c.packets, Options{}, Decoding{Fates: true, Filter: Filter{Calls: []int{1}}})
	holds(t, fates, "confirmed by sip:b@x: read after 300.1 s", "READ for "+sdsID+" from sip:b@x")
	if strings.Count(fates, "  call 1  ") != 2 {
		t.Errorf("the notification does not have the number of its message's call:\n%s", fates)
	}
}

func TestEachCopyForALargeGroupIsComparedWithItsOriginal(t *testing.T) {
	all := []sipMessage{toTheCrew()}
	for n := range 500 {
		all = append(all, toMember(fmt.Sprintf("10.0.%d.%d", n/200, 1+n%200), fmt.Sprintf("sip:m%d@x", n)))
	}
	holds(t, decoded(t, messages(all...), Options{}, Decoding{Fates: true}), "(sip:m499@x)", "Messages: 1 delivered\n")
	all[500].payload = otherText
	if r, _ := judgeFile(t, ethernet(messages(all...)), nil); problemsOf(r) != "fail "+forwardByCF+" "+server {
		t.Error(problemsOf(r))
	}
}

func TestAMessageThatGetsThroughAtASecondAttemptIsDelivered(t *testing.T) {
	refused := toBob().with(func(m *sipMessage) { m.status = "503 Service Unavailable" })
	holds(t, decoded(t, messages(fromAlice(), refused, toBob()), Options{}, Decoding{Fates: true}), ": 503 after", "Messages: 1 delivered\n")
}

func TestAProxysOwnRefusalIsNotTheClients(t *testing.T) {
	packets := messages(fromAlice(), toBob(pCSCF).with(func(m *sipMessage) { m.status = "408 Request Timeout" }))
	packets = slices.DeleteFunc(packets, func(p packet) bool { return p.src.Addr().String() == bob })
	holds(t, decoded(t, packets, Options{}, Decoding{Fates: true}), "SIP 408 from a proxy")
}

func TestAServerMayNameNothingButTheGroupInItsCopies(t *testing.T) {
	onlyTheGroup := func(m *sipMessage) { m.info = toCrew + "<mcdata-calling-user-id>sip:a@x</mcdata-calling-user-id>" }
	packets := messages(toTheCrew(), toMember(bob, "sip:b@x").with(onlyTheGroup), toMember(carol, "sip:c@x").with(onlyTheGroup))
	holds(t, decoded(t, packets, Options{}, Decoding{Fates: true}), "controlling 192.0.2.1 -> client 192.0.2.20", "Messages: 1 delivered\n")
	if r, _ := judgeFile(t, ethernet(packets), nil); r.Failed() {
		t.Error(problemsOf(r))
	}
}

// Their notifications are the same to the octet, come from one proxy, and have a request-type.
func TestTwoMembersWhoDoNotNameThemselvesAreToldApart(t *testing.T) {
	anonymous := func(m *sipMessage) {
		m.path, m.info = []string{m.path[0], sCSCF, server}, "<request-type>group-sds</request-type>"+fromCrew
		m.signalling = []string{m.signalling[0][:2+5+len(sdsIDs)]}
	}
	packets := messages(
		toTheCrew(), toMember(bob, "sip:b@x"), toMember(carol, "sip:c@x"),
		notifies(bob, "sip:b@x", isDelivered).with(anonymous), notifiesAlice(notification(isDelivered, "sip:b@x")).with(func(m *sipMessage) { m.path = []string{server, sCSCF, alice} }),
		notifies(carol, "sip:c@x", isDelivered).with(anonymous),
	)
	holds(t, decoded(t, touching(packets, server), Options{}, Decoding{Fates: true}), "confirmed by sip:b@x: delivered", "confirmed by sip:c@x: delivered")
}
