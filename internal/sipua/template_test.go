package sipua

import (
	"context"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
)

var (
	sdsToBob  = Request{URI: server, From: alice, Info: mcdata.Info{Type: mcdata.OneToOneSDS, Recipient: bob}}
	sdsBodies = Bodies{Signalling: []byte("\x01signalling"), Payload: []byte("\x03payload")}
)

// sendFrom returns the channel that gets the outcome. It has room for a second, which would be a fault.
func sendFrom(template *MessageTemplate, bodies Bodies) chan error {
	outcome := make(chan error, 2)
	template.Send(bodies, func(o Outcome) { outcome <- o.Err })
	return outcome
}

func expectOutcome(t *testing.T, outcome chan error, want string) {
	t.Helper()
	got := "accepted"
	select {
	case err := <-outcome:
		if err != nil {
			got = err.Error()
		}
	case <-time.After(patience):
		got = "nothing"
	}
	if !strings.Contains(got, want) || len(outcome) > 0 {
		t.Fatalf("got %s and %d more, want %s", got, len(outcome), want)
	}
}

var randomParts = regexp.MustCompile(`[A-Z2-7]{12,}`)

// withoutRandomParts puts the length of each in its place.
func withoutRandomParts(message string) string {
	return randomParts.ReplaceAllStringFunc(message, func(part string) string { return "(" + strconv.Itoa(len(part)) + ")" })
}

func TestATemplateSendsWhatMessageDoes(t *testing.T) {
	t.Parallel()
	for _, over := range []Transport{TCP, UDP} {
		peer := newProbe(t)
		ua := start(t, Config{Transport: over, Proxy: peer.addr, TagPrefix: "own-"})
		template := ua.NewMessageTemplate(t.Context(), peer.addr, sdsToBob, patience)
		for _, bodies := range []Bodies{sdsBodies, {Signalling: []byte("\x01"), Payload: make([]byte, 20_000), MIKEY: []byte("key")}} {
			request := sdsToBob
			request.Signalling, request.Payload, request.MIKEY = bodies.Signalling, bodies.Payload, bodies.MIKEY
			wait := meanwhile(t, func() error { return ua.Message(t.Context(), peer.addr, request) })
			want := peer.expect("MESSAGE sip:server@ims.example ")
			want.reply("202")
			wait()
			outcome := sendFrom(template, bodies)
			got := peer.expect("MESSAGE ").has("CSeq: 1 MESSAGE\r\n", "Route: <sip:"+peer.addr.String())
			got.reply("202")
			expectOutcome(t, outcome, "accepted")
			// Content-Type and Content-Length are the last header fields of both, in either order.
			normal := func(h heard) string {
				return withoutRandomParts(strings.Replace(h.text, "Content-Length: "+h.field("Content-Length")+"\r\n", "", 1)) + h.field("Content-Length")
			}
			if normal(got) != normal(want) {
				t.Fatalf("over %s, got\n%s\nwant\n%s", over, got.text, want.text)
			}
		}
	}
}

func TestEachMessageOfATemplateHasItsOwnIdentifiersAndOutcome(t *testing.T) {
	t.Parallel()
	peer, ua := newProbe(t), start(t, Config{})
	template := ua.NewMessageTemplate(t.Context(), peer.addr, sdsToBob, patience)
	var outcomes [50]chan error
	for i := range outcomes {
		outcomes[i] = sendFrom(template, Bodies{Signalling: []byte("number " + strconv.Itoa(i) + "."), Payload: []byte{3}})
	}
	identifiers := map[string]bool{}
	for range outcomes {
		h := peer.expect("MESSAGE ")
		identifiers[h.field("Via")], identifiers[h.field("From")], identifiers[h.field("Call-ID")] = true, true, true
		i, _ := strconv.Atoi(h.find(`number (\d+)\.`))
		h.reply("100")
		switch i % 3 {
		case 0:
			h.reply("202")
			h.reply("202")
		case 1:
			h.reply("200", "Content-Type: text/xml", "<body/>")
		case 2:
			h.reply("404", `Warning: 399 host "141 user unknown"`)
		}
	}
	for i, outcome := range outcomes {
		expectOutcome(t, outcome, []string{"accepted", "accepted", `SIP 404, warning "141 user unknown"`}[i%3])
	}
	if len(identifiers) != 150 {
		t.Errorf("%d different identifiers", len(identifiers))
	}
}

func TestAMessageOfATemplateAnswersAChallenge(t *testing.T) {
	t.Parallel()
	peer, ua := newProbe(t), start(t, Config{Accounts: map[string]Account{alice: {Public: alice, Username: "alice", Password: "secret"}}})
	outcome := sendFrom(ua.NewMessageTemplate(t.Context(), peer.addr, sdsToBob, patience), sdsBodies)
	first := peer.expect("MESSAGE ")
	first.reply("407", `Proxy-Authenticate: Digest realm="ims.example", nonce="n"`)
	response := md5Of(md5Of("alice", "ims.example", "secret"), "n", md5Of("MESSAGE", server))
	peer.expect("MESSAGE ").has("CSeq: 2 MESSAGE", `response="`+response+`"`, first.field("Call-ID"), first.field("From"), "!"+first.field("Via"), "\x03payload").reply("202")
	expectOutcome(t, outcome, "accepted")
}

func TestAMessageOfATemplateIsRepeatedOverUDP(t *testing.T) {
	t.Parallel()
	peer, ua := newProbe(t), start(t, Config{Transport: UDP})
	began := time.Now()
	outcome := sendFrom(ua.NewMessageTemplate(t.Context(), peer.addr, sdsToBob, patience), sdsBodies)
	first := peer.expect("MESSAGE ")
	for _, least := range []time.Duration{500 * time.Millisecond, 1500 * time.Millisecond} {
		again := peer.expect("MESSAGE ")
		if again.text != first.text || time.Since(began) < least {
			t.Fatalf("after %s:\n%s", time.Since(began), again.text)
		}
	}
	first.reply("200")
	expectOutcome(t, outcome, "accepted")
}

func TestAMessageOfATemplateEndsWithoutAResponse(t *testing.T) {
	t.Parallel()
	peer, ua := newProbe(t), start(t, Config{})
	lasting := sendFrom(ua.NewMessageTemplate(t.Context(), peer.addr, sdsToBob, time.Hour), sdsBodies)
	peer.expect("MESSAGE ")
	expired, _ := ua.templates.takeDue(time.Now().Add(32 * time.Second))
	if len(expired) != 1 || expired[0].timeoutError().Error() != "no final response to MESSAGE within 32s" || len(lasting) > 0 {
		t.Fatalf("%d have expired", len(expired))
	}

	err := <-sendFrom(ua.NewMessageTemplate(t.Context(), peer.addr, sdsToBob, 100*time.Millisecond), sdsBodies)
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Error(err)
	}

	template := ua.NewMessageTemplate(t.Context(), peer.addr, sdsToBob, time.Hour)
	open := sendFrom(template, sdsBodies)
	peer.expect("MESSAGE ")
	ua.Close()
	afterClose := sendFrom(template, sdsBodies)
	if <-open == nil || <-afterClose == nil {
		t.Error("a MESSAGE of a closed UA was accepted")
	}
}

func TestATemplateFollowsANewRegistrationAndANewConnection(t *testing.T) {
	t.Parallel()
	core := newProbe(t)
	ua := start(t, Config{Proxy: core.addr, FlowPerUser: true})
	template := ua.NewMessageTemplate(t.Context(), core.addr, sdsToBob, patience)
	var source string
	for _, route := range []string{"<sip:s1.example;lr>", "<sip:s2.example;lr>"} {
		wait := meanwhile(t, func() error {
			_, err := ua.Register(t.Context(), core.addr, Account{Public: alice}, false)
			return err
		})
		core.expect("REGISTER ").reply("200", "Service-Route: "+route)
		wait()
		outcome := sendFrom(template, sdsBodies)
		core.expect("MESSAGE ").has("Route: "+route, "P-Preferred-Identity: <"+alice+">", "!\nContact:").reply("403 Forbidden")
		second := core.expect("MESSAGE ").has("Route: "+route, "CSeq: 2 MESSAGE", "\nContact: <sip:alice@")
		second.reply("202")
		expectOutcome(t, outcome, "accepted")
		source = second.source
	}
	ua.HangUp()
	outcome := sendFrom(template, sdsBodies)
	core.expect("REGISTER ").reply("200", "Service-Route: <sip:s3.example;lr>")
	h := core.expect("MESSAGE ").has("Route: <sip:s3.example;lr>")
	h.reply("202")
	expectOutcome(t, outcome, "accepted")
	if h.source == source {
		t.Error("it took the connection that was closed")
	}
}

func TestAMessageOfATemplateIsRecorded(t *testing.T) {
	t.Parallel()
	peer, lines := newProbe(t), make(chan string, 10)
	ua := start(t, Config{Trace: func(line string) { lines <- line }})
	outcome := sendFrom(ua.NewMessageTemplate(t.Context(), peer.addr, sdsToBob, patience), sdsBodies)
	peer.expect("MESSAGE ").has("\x03payload").reply("202")
	expectOutcome(t, outcome, "accepted")
	if got := <-lines + <-lines; !strings.Contains(got, "MESSAGE sip:server@ims.example") || !strings.Contains(got, "202 Probe (MESSAGE)") {
		t.Error(got)
	}
}
