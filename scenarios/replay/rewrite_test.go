package replay

import (
	"bytes"
	"flag"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/pcap"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "24582")
	_ = flag.Set("rapid.nofailfile", "true")
	os.Exit(m.Run())
}

func crlf(s string) string { return strings.ReplaceAll(s, "|", "\r\n") }

// captured returns the step of the first frame in some octets, or nil.
func captured(octets string) (st *step) {
	var parser msrp.Parser
	parser.Feed([]byte(octets), &msrp.Collector{MaxBody: 1 << 20, OnGarbage: func(error) {}, OnFrame: func(f *msrp.Frame) {
		if before, after := parser.Around(); st == nil {
			st = &step{kind: request, seen: seen{Sighting: &pcap.Sighting{MSRP: f, BodyAt: len(before), Octets: []byte(before + string(f.Body) + after)}}}
		}
	}})
	return st
}

func livePaths() *paths {
	home, _ := msrp.ParseURI("msrp://127.0.0.1:1/H;tcp")
	peer, _ := msrp.ParseURI("msrp://127.0.0.1:2/P;tcp")
	p := &paths{known: map[string][2]msrp.URI{}, home: home, peer: peer, peerWas: "192.0.2.1:2855"}
	p.pair("msrp://192.0.2.10:2855/own;tcp", home.String())
	p.pair("msrp://192.0.2.1:2855/theirs;tcp", peer.String())
	return p
}

var pathCases = map[string]string{
	"msrp://192.0.2.1:2855/theirs;tcp":                                 "msrp://127.0.0.1:2/P;tcp",
	"MSRP://192.0.2.1:2855/theirs;TCP":                                 "MSRP://127.0.0.1:2/P;TCP",
	"msrp://192.0.2.1:2855/theirs":                                     "msrp://127.0.0.1:2/P",
	"msrps://192.0.2.1:2855/theirs;tcp":                                "msrps://127.0.0.1:2/P;tcp",
	"msrp://192.0.2.10:2855/own;tcp":                                   "msrp://127.0.0.1:1/H;tcp",
	"msrp://192.0.2.1:2855/unknown;tcp":                                "msrp://127.0.0.1:2/unknown;tcp",
	"msrp://192.0.2.1:2855/theirs;tcp  msrp://relay.example:9/far;tcp": "msrp://127.0.0.1:2/P;tcp  msrp://127.0.0.1:1/far;tcp",
	"msrp://user@[2001:db8::1]:7;tcp":                                  "msrp://127.0.0.1:1;tcp",
	"192.0.2.99:2855":                                                  "malformed",
	"msrp://192.0.2.1:2855/theirs;tcp\r\n msrp://192.0.2.9:9/x;tcp":    "msrp://127.0.0.1:2/P;tcp\r\n msrp://127.0.0.1:1/x;tcp",
}

func frameTo(path string) string {
	return crlf("MSRP tid00001 SEND|from-path: msrp://192.0.2.10:2855/own;tcp|To-Path:  " + path + "|Content-Type: a/b|Message-ID: m1m1|X-Odd: 1||body|-------tid00001+|")
}

func TestOnlyTheAddressingOfAFrameChanges(t *testing.T) {
	for was, is := range pathCases {
		want := crlf("MSRP NEWTID01 SEND|from-path: msrp://127.0.0.1:1/H;tcp|To-Path:  " + is + "|Content-Type: a/b|Message-ID: new|X-Odd: 1||other|-------NEWTID01+|")
		if got := rewrite(captured(frameTo(was)), &msrp.Frame{TID: "NEWTID01", MessageID: "new", Body: []byte("other")}, livePaths()); string(got) != want {
			t.Errorf("%q gives\n%q", was, got)
		}
	}
}

func TestAWrongAddressStaysWrongIfItWasRefused(t *testing.T) {
	const astray = "msrp://192.0.2.77:2855/theirs"
	if accepted, refused := livePaths().uri(astray, false), livePaths().uri(astray, true); accepted != "msrp://127.0.0.1:2/P" || refused != "msrp://127.0.0.1:1/P" {
		t.Error(accepted, refused)
	}
}

var anyAuthority = regexp.MustCompile(`(?i)msrps?://([^/;\s]*)`)

func FuzzNoCapturedAddressIsLeftInAHead(f *testing.F) {
	for path := range pathCases {
		f.Add(frameTo(path))
	}
	f.Add(crlf("MSRP tid00001 200 see msrp://192.0.2.1:9/x|To-Path: x|Use-Path: msrp://192.0.2.1:9/x;tcp|-------tid00001$|"))
	f.Fuzz(func(t *testing.T, octets string) {
		st := captured(octets)
		if st == nil {
			return
		}
		head := rewrite(st, &msrp.Frame{TID: "NEWTID01"}, livePaths())
		for _, uri := range anyAuthority.FindAllSubmatch(head, -1) {
			if at := string(uri[1]); at != "127.0.0.1:1" && at != "127.0.0.1:2" {
				t.Errorf("%q is left in %q", at, head)
			}
		}
		if m := new(thread).add(st.MSRP); m != nil {
			m.steps = []*step{st}
			st.leg = &leg{Leg: &pcap.Leg{}}
			rewriter{newAliases(), nil}.edit(m).chunk(st.MSRP)
			describeBody(m)
		}
	})
}

func TestSignallingGetsLiveIDsSenderAndDate(t *testing.T) {
	conversation, id := uuid.MustParse("11111111-1111-4111-8111-111111111111"), uuid.MustParse("22222222-2222-1222-c222-222222222222")
	const dated = 0x6b36ec80
	// The sender is before the disposition request, which is out of order, and an unknown element follows.
	was := "\x01\x00\x6b\x36\xec\x80" + string(conversation[:]) + string(id[:]) + "\x51\x00\x07sip:a@x\x81\x30\x01z"
	r := rewriter{newAliases(), names{"sip:a@x": "sip:bob@lab"}}
	got := r.signalling([]byte(was), time.Unix(dated-7200, 0))
	liveConversation, liveID := r.live[conversation], r.live[id]
	if want := string(liveConversation[:]) + string(liveID[:]) + "\x51\x00\x0bsip:bob@lab\x81\x30\x01z"; string(got[6:]) != want || liveID == id {
		t.Errorf("%q", got)
	}
	ahead := time.Until(readBody("a/b", got).Signalling.Time)
	if ahead < 110*time.Minute || ahead > 121*time.Minute || liveID.Version() != id.Version() || liveID.Variant() == uuid.RFC4122 {
		t.Errorf("its clock is %v ahead, and its ID is %s", ahead, liveID)
	}
}

func TestChunksStartWhereTheyDidAndMakeUpTheNewBody(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		e := &edition{before: rapid.SliceOfN(rapid.Byte(), 1, 5000).Draw(t, "before")}
		e.after = bytes.Repeat([]byte("0123456789"), 600)[:max(1, len(e.before)+rapid.IntRange(-40, 40).Draw(t, "growth"))]
		chunks := msrp.Split(msrp.Message{ID: "m", ContentType: "a/b", Body: e.before}, rapid.IntRange(10, 2048).Draw(t, "chunk"))
		var joined []byte
		for _, f := range chunks {
			f.Size = int64(len(f.Body))
			body, text := e.chunk(&f)
			span, _ := msrp.ParseRange(text)
			if was, _ := f.Range(); span.Start != int64(len(joined))+1 || !span.Fits(int64(len(body))) || span.Total != int64(len(e.after)) ||
				span.Start != min(was.Start, span.Total) || len(body) > msrp.MaxUninterruptible && span.End != msrp.Unknown {
				t.Fatalf("%s with %d octets, for %s", text, len(body), f.ByteRange)
			}
			joined = append(joined, body...)
		}
		if !bytes.Equal(joined, e.after) {
			t.Fatal("the chunks are not the body")
		}
	})
}

func TestACapturedRefusalIsReadAsALiveOneIs(t *testing.T) {
	const response = "SIP/2.0 403 Forbidden\r\nVia: SIP / 2.0 / UDP 192.0.2.10 ; branch = z9hG4bK1\r\nFrom: <sip:a@x>;tag=a\r\nTo: <sip:b@x>;tag=b\r\n" +
		"Call-ID: 1\r\nCSeq: 1 MESSAGE\r\nWarning: 399 proxy \"overloaded\",\r\n 399 server \"203 too large\"\r\nContent-Length: 0\r\n\r\n"
	st := &step{seen: seen{Sighting: &pcap.Sighting{Octets: []byte(response)}}, leg: &leg{invite: &step{}}}

	isKept := st.classifyMessage()

	if got := describeAnswer(st.refusal); !isKept || !strings.HasSuffix(got, "with the warning 203") {
		t.Errorf("%t, %q", isKept, got)
	}
}
