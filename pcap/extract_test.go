package pcap

import (
	"crypto/sha1"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/reports"
)

// fileCall offers one content, and carries others on its two hops, on the second out of order. A dot is an octet that is not sent.
func fileCall(name, offered string, carried ...string) []packet {
	const kind = "<request-type>one-to-one-fd</request-type>"
	var s script
	hops := []*hop{s.hop("192.0.2.10", "192.0.2.1"), s.hop("192.0.2.1", "192.0.2.20")}
	for i, h := range hops {
		sum := strings.ReplaceAll(fmt.Sprintf("% X", sha1.Sum([]byte(offered))), " ", ":")
		h.file = fmt.Sprintf(`|a=file-selector:name:"%s" size:%d hash:sha-1:%s|a=file-transfer-id:t1`, name, len(offered), sum)
		h.invite(i == 1, kind+strings.Repeat(strings.TrimPrefix(invited, oneToOne), i))
	}
	for _, h := range slices.Backward(hops) {
		h.accept()
		h.bind()
	}
	for i, content := range carried {
		chunks := []struct {
			start, end int
			flag       string
		}{{0, 2, "+"}, {2, 6, "+"}, {6, len(content), "$"}}
		if i == 1 {
			slices.Reverse(chunks)
		}
		for _, c := range chunks {
			if h, tid := hops[i], s.id(); content[c.start:c.end] != "...." {
				h.write(0, crlf(fmt.Sprintf("MSRP %s SEND|To-Path: %s|From-Path: %s|Message-ID: m1234|Byte-Range: %d-*/%d|Content-Type: application/vnd.3gpp.mcdata-file||",
					tid, h.path[1], h.path[0], c.start+1, len(content)))+content[c.start:c.end]+crlf("|-------"+tid+c.flag+"|"))
				h.respond(tid, 200)
			}
		}
	}
	return chain{&s, hops}.release()
}

func TestExtraction(t *testing.T) {
	const content = "0123456789"
	pck := keyOf(0x10000001)
	secret := sealed(pck, content)
	var s script
	h := s.hop("192.0.2.10", "192.0.2.1")
	h.file = `|a=file-selector:name:"a"`
	h.invite(false, "<request-type>one-to-one-fd</request-type>").accept()
	h.bind()
	send := func(span, content string) {
		h.write(0, crlf("MSRP tid12345 SEND|To-Path: "+h.path[1]+"|From-Path: "+h.path[0]+"|Message-ID: m1234|Byte-Range: "+span+
			"|Content-Type: application/vnd.3gpp.mcdata-file||"+content+"|-------tid12345$|"))
	}
	send("1000000000-*/*", "x")
	farIn := slices.Clone(s.packets)
	s.packets, h.flow.next[0] = s.packets[:len(s.packets)-1], s.packets[len(s.packets)-1].seq
	send("1-10/10", content)
	send("1-7/7", "abcdefg")
	twice := s.packets
	for name, c := range map[string]struct {
		packets []packet
		keys    []*protect.Key
		filter  Filter
		want    map[string]string
	}{
		"once for both hops":      {packets: fileCall("a.txt", content, content, content), want: map[string]string{"a.txt": content}},
		"changed by the server":   {packets: fileCall("a.txt", content, content, "0123456780"), want: map[string]string{"a.txt": content, "a (2).txt": "0123456780"}},
		"a name that is a path":   {packets: fileCall("../../.profile%0A", content, content), want: map[string]string{"_.._.profile_": content}},
		"a chunk is missing":      {packets: fileCall("a", content, "01....6789"), want: map[string]string{"a.incomplete": "01\x00\x00\x00\x006789"}},
		"whole on one hop":        {packets: fileCall("a", content, "01....6789", content), want: map[string]string{"a": content}},
		"a Message-ID used again": {packets: twice, want: map[string]string{"a": content, "a (2)": "abcdefg"}},
		"far into a file":         {packets: farIn},
		"not chosen":              {packets: fileCall("a", content, content), filter: Filter{Users: []string{"nobody"}}},
		"protected":               {packets: fileCall("a", content, secret, secret), keys: []*protect.Key{pck}, want: map[string]string{"a": content}},
		"without its key":         {packets: fileCall("a", content, secret, secret), want: map[string]string{"a.protected": secret}},
	} {
		dir, got := t.TempDir(), map[string]string{}
		text := decoded(t, c.packets, Options{Security: protect.Material{Keys: c.keys}}, Decoding{Extract: dir, Filter: c.filter})
		entries, _ := os.ReadDir(dir)
		for _, entry := range entries {
			b, _ := os.ReadFile(filepath.Join(dir, entry.Name()))
			got[entry.Name()] = string(b)
		}
		if !maps.Equal(got, c.want) || strings.Count(text, "\n") != len(c.want) {
			t.Errorf("%s: %q\n%s", name, got, text)
		}
	}
}

func TestAProtectedFileIsJudgedAsFarAsItsKeyIsGiven(t *testing.T) {
	const content, body = "0123456789", "7.1.2.1/body client"
	pck, csk := keyOf(0x10000001), keyOf(0x20000001)
	secret, wrongPurpose := sealed(pck, content), sealed(csk, content)
	for name, c := range map[string]struct {
		packets    []packet
		key        *protect.Key
		fail, pass string
		// doubted is the verdict on the file's body, unless that passes.
		doubted reports.Verdict
	}{
		"offered as it was before": {fileCall("a", content, secret, secret), pck, "", "10.3.1/media", ""},
		"offered as it is sent":    {fileCall("a", secret, secret, secret), nil, "", "10.3.4/media-untouched", ""},
		"without its key":          {fileCall("a", content, secret, secret), nil, "", "10.1/private-key", reports.Inconclusive},
		"another file":             {fileCall("a", "0123456780", secret, secret), pck, "", "10.3.1/media", reports.Warn},
		"under a CSK":              {fileCall("a", wrongPurpose, wrongPurpose, wrongPurpose), nil, "10.1/private-key client", "7.3.3/forward", ""},
		"protected anew":           {fileCall("a", secret, secret, sealed(pck, content)), nil, "10.3.4/media-untouched controlling, 7.3.3/forward controlling", "10.1/private-key", ""},
	} {
		var material protect.Material
		if c.key != nil {
			material.Keys = []*protect.Key{c.key}
		}
		r := judgeWith(t, c.packets, material)
		if v := verdicts(r); having(r, reports.Fail) != c.fail || !strings.Contains(v, c.pass+" pass") ||
			c.doubted == "" && !strings.Contains(v, "7.1.2.1/body pass") || c.doubted != "" && !strings.Contains(having(r, c.doubted), body) {
			t.Errorf("%s: fail %q\n%s", name, having(r, reports.Fail), v)
		}
	}
	// A bitmap starts with the octet of a protected file.
	bitmap := "BM" + strings.Repeat("\x00", 100)
	if v := verdicts(judgeWith(t, fileCall("a", bitmap, bitmap, bitmap), protect.Material{})); strings.Contains(v, "24.582/10.") {
		t.Error(v)
	}
}
