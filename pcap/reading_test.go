package pcap

import (
	"bytes"
	"compress/gzip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/klauspost/compress/zstd"
	"pgregory.net/rapid"

	"github.com/mcdspec/mcdspec/pcap/internal/capture"
	"github.com/mcdspec/mcdspec/pcap/internal/tcp"
	"github.com/mcdspec/mcdspec/reports"
)

var ipv6Hosts = []string{"2001:db8::10", "2001:db8::2", "2001:db8::1", "2001:db8::3", "2001:db8::20"}

func cleanVerdicts(t fataler) string {
	r, _ := judgeFile(t, ethernet(cleanCall()), nil)
	return verdicts(r)
}

func zstdOf(b []byte) []byte {
	w, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	return w.EncodeAll(b, nil)
}

func TestEveryContainerGivesTheSameVerdicts(t *testing.T) {
	behind := func(link uint32, header string) []byte {
		return pcapFile(link, cleanCall(), func(p packet) [][]byte { return [][]byte{append([]byte(header), ipOf(p)...)} })
	}
	var ng, zipped bytes.Buffer
	w, _ := NewWriter(&ng)
	_ = w.Write(recordingOf(cleanCall(), 0))
	z := gzip.NewWriter(&zipped)
	_, _ = z.Write(ng.Bytes())
	_ = z.Close()
	macs := strings.Repeat("\x00", 12)

	files := map[string][]byte{
		"pcapng": ng.Bytes(), "gzip": zipped.Bytes(), "IPv6": ethernet(cleanCall(ipv6Hosts...)),
		"raw IP": behind(101, ""), "BSD loopback": behind(0, "\x02\x00\x00\x00"),
		"SLL": behind(113, macs+"\x00\x00\x08\x00"), "SLL2": behind(276, "\x08\x00"+macs+"\x00\x00\x00\x00\x00\x00"),
		"QinQ": behind(1, macs+"\x88\xa8\x00\x01\x81\x00\x00\x02\x08\x00"), "MPLS": behind(1, macs+"\x88\x47\x00\x01\x00\x40\x00\x02\x01\x40"),
		"a pseudowire": behind(1, macs+"\x88\x47\x00\x02\x01\x40\x00\x00\x00\x00"+macs+"\x08\x00"), "PPPoE": behind(1, macs+"\x88\x64\x11\x00\x00\x01\x05\x00\x00\x21"),
		"IPv4 fragments": tunnelled(cleanCall(), fragmenting), "IPv6 fragments": tunnelled(cleanCall(ipv6Hosts...), fragmenting),
		"fragments inside and outside": tunnelled(cleanCall(), fragmenting, "GTP-U", fragmenting),
		"zstd":                         zstdOf(ng.Bytes()),
		"ESP in transport mode": pcapFile(101, cleanCall(), func(p packet) [][]byte {
			ip := ipOf(p)
			esp := []byte(outer(50, inESP(string(ip[20:]), "", 12)))
			copy(esp[12:], ip[12:20])
			esp[len(esp)-13] = ip[9]
			return [][]byte{esp}
		}),
	}
	for name := range encapsulations {
		files[name], files["IPv6 in "+name] = tunnelled(cleanCall(), name), tunnelled(cleanCall(ipv6Hosts...), name)
	}
	want := cleanVerdicts(t)
	for name, file := range files {
		if r, summary := judgeFile(t, file, nil); verdicts(r) != want || summary.Damage != nil {
			t.Errorf("%s: %v %v\n%+v", name, summary.Notes, summary.Damage, r.Findings)
		}
	}
}

func TestLostPacketsNeverFail(t *testing.T) {
	limits := map[string]int{LimitService: 5000, LimitUser: 5000}
	clean := cleanCall()
	check := func(t fataler, packets []packet) {
		if r, _ := judgeFile(t, ethernet(packets), limits); r.Failed() {
			t.Fatal(r.Findings[0])
		}
	}
	for i := range clean {
		check(t, slices.Delete(slices.Clone(clean), i, i+1))
		check(t, clean[:i])
		check(t, clean[i:])
	}
	rapid.Check(t, func(t *rapid.T) {
		odds := rapid.IntRange(2, 20).Draw(t, "odds")
		check(t, slices.DeleteFunc(slices.Clone(clean), func(packet) bool { return rapid.IntRange(0, odds).Draw(t, "drop") == odds }))
	})
}

func TestGapIsInconclusive(t *testing.T) {
	forwarded := func(p packet) bool {
		return p.src.Addr().String() == "192.0.2.1" && len(p.payload) > 600 && p.flags != 0
	}
	short := pcapFile(1, cleanCall(), func(p packet) [][]byte {
		if forwarded(p) {
			return [][]byte{p.frame()[:200]}
		}
		return [][]byte{p.frame()}
	})
	for name, file := range map[string][]byte{"lost": ethernet(slices.DeleteFunc(cleanCall(), forwarded)), "snapped": short} {
		if r, _ := judgeFile(t, file, nil); r.Failed() || !strings.Contains(verdicts(r), "6.3.1.3/forward inconclusive") {
			t.Errorf("%s: %+v", name, r.Findings)
		}
	}
}

func TestAddressesUsedAgainAfterALongTime(t *testing.T) {
	packets := cleanCall()
	for _, gap := range []time.Duration{time.Second, time.Hour} {
		for _, p := range cleanCall() {
			p.at, p.seq = p.at+gap, p.seq+uint32(gap>>20)
			p.ack += uint32(gap >> 20)
			p.payload = bytes.ReplaceAll(p.payload, []byte("id00"), []byte("id"+gap.String()[:2]))
			packets = append(packets, p)
		}
	}
	if r, summary := judgeFile(t, ethernet(packets), nil); summary.Stats.MSRPMessages != 48 || having(r, reports.Fail) != "" {
		t.Errorf("%+v %s", summary.Stats, having(r, reports.Fail))
	}
}

func TestDamageKeepsWhatCameBefore(t *testing.T) {
	file := ethernet(cleanCall())
	r, summary := judgeFile(t, file[:len(file)-5], nil)
	if len(summary.Damage) != 1 || !strings.Contains(summary.Damage[0].Error(), "test: cut short after frame") || r.Count(reports.Pass) == 0 {
		t.Error(summary.Damage)
	}
}

func FuzzCheck(f *testing.F) {
	var ng bytes.Buffer
	w, _ := NewWriter(&ng)
	_ = w.Write(Recording{{time: epoch, frame: cleanCall()[0].frame()}})
	f.Add(ng.Bytes())
	f.Add(ethernet(cleanCall()))
	call := newTunnel("")
	call.send(0, plainGRE, 1)
	call.send(1, plainGRE, 1)
	f.Add(ethernet(call.packets))
	f.Add(ethernet(groupOnABearer(func(b *broadcast) { b.air(1, b.given[0]) })))
	f.Add(pcapFile(101, cleanCall(ipv6Hosts...)[:1], func(p packet) [][]byte { return fragments(ipOf(p), 1) }))
	f.Add(tunnelled(cleanCall()[:2], "GTP-U with extension headers", "ESP in UDP", "VXLAN", "ERSPAN III"))
	f.Fuzz(func(t *testing.T, file []byte) {
		_, _ = Check(t.Context(), []Input{{"fuzz", bytes.NewReader(file)}}, Options{}, func(o reports.Observation) {
			if o.Verdict != reports.Pass && len(o.Frames) == 0 {
				t.Errorf("a finding without a frame: %+v", o)
			}
		})
	})
}

func TestALaterScenarioIsNoTimeThatARoleHasHad(t *testing.T) {
	var file bytes.Buffer
	w, _ := NewWriter(&file)
	for i, packets := range [][]packet{newChain().deliver(sds(600), 200, 200).packets, cleanCall(ipv6Hosts...)} {
		if err := w.Write(recordingOf(packets, time.Duration(i)*time.Hour)); err != nil {
			t.Fatal(err)
		}
	}
	if r, _ := judgeFile(t, file.Bytes(), nil); having(r, reports.Fail) != "" || !strings.Contains(having(r, reports.Inconclusive), "6.3.1.3/forward") {
		t.Errorf("fail %q, inconclusive %q", having(r, reports.Fail), having(r, reports.Inconclusive))
	}
}

func TestATapThatStopsEarlyBlamesNobody(t *testing.T) {
	var near, far []packet
	for _, p := range thenSilence(cleanCall()) {
		switch {
		case p.src.Addr().String() != "192.0.2.20" && p.dst.Addr().String() != "192.0.2.20":
			near = append(near, p)
		case p.at < 30*time.Millisecond:
			far = append(far, p)
		}
	}
	r, summary := judgeFiles(t, Options{}, ethernet(near), ethernet(far))
	if r.Failed() || r.Count(reports.Inconclusive) == 0 || !strings.Contains(strings.Join(summary.Notes, " "), "1 TCP connections were open when their file ended") {
		t.Error(having(r, reports.Fail), summary.Notes)
	}
}

func TestOneTapMakesGoodAnothersLossAndSnapLength(t *testing.T) {
	snapped := pcapFile(1, cleanCall(), func(p packet) [][]byte { return [][]byte{p.frame()[:min(len(p.frame()), 96)]} })
	n := 0
	odd := slices.DeleteFunc(cleanCall(), func(packet) bool { n++; return n%2 == 0 })
	for name, other := range map[string][]byte{"snapped": snapped, "lossy": ethernet(odd)} {
		r, summary := judgeFiles(t, Options{}, other, ethernet(later(cleanCall(), 300*time.Millisecond)))
		if verdicts(r) != cleanVerdicts(t) || !strings.Contains(strings.Join(summary.Notes, " "), "1 files or interfaces had their times moved, by up to 300ms") {
			t.Error(name, difference(cleanVerdicts(t), verdicts(r)), summary.Notes)
		}
	}
}

func TestInterfacesWrittenInBatches(t *testing.T) {
	var file bytes.Buffer
	w, _ := pcapgo.NewNgWriter(&file, layers.LinkTypeEthernet)
	_, _ = w.AddInterface(pcapgo.NgInterface{LinkType: layers.LinkTypeEthernet})
	for _, side := range []int{1, 0} {
		for _, p := range cleanCall() {
			if far := strings.Contains(p.src.String()+p.dst.String(), "192.0.2.3:"); far == (side == 1) {
				_ = w.WritePacket(gopacket.CaptureInfo{Timestamp: epoch.Add(p.at), CaptureLength: len(p.frame()), Length: len(p.frame()), InterfaceIndex: side}, p.frame())
			}
		}
	}
	_ = w.Flush()
	got := streamsOf(t, Reading{}, file.Bytes())
	want := streamsOf(t, Reading{}, ethernet(cleanCall()))
	if r, _ := judgeFile(t, file.Bytes(), nil); verdicts(r) != cleanVerdicts(t) || got.all != want.all {
		t.Error(difference(cleanVerdicts(t), verdicts(r)))
	}
}

func TestAClockThatStepsBackChangesNoVerdict(t *testing.T) {
	packets := later(cleanCall(), 50*time.Second)
	for _, p := range cleanCall(ipv6Hosts...) {
		p.payload = bytes.ReplaceAll(p.payload, []byte("id00"), []byte("idxx"))
		packets = append(packets, p)
	}
	if r, summary := judgeFile(t, ethernet(packets), nil); verdicts(r) != cleanVerdicts(t) || summary.Stats.MSRPMessages != 32 {
		t.Error(difference(cleanVerdicts(t), verdicts(r)), summary)
	}
}

// discard is a sink and a stream that does nothing.
type discard struct{ transcript }

func (d *discard) Open(tcp.Connection) tcp.Stream               { return d }
func (*discard) Data(int, []byte, capture.Stamp, capture.Marks) {}

// chatter is a capture of short messages on a hundred connections, inside some tunnels.
func chatter(messages int, layers ...string) []byte {
	var s script
	var hops []*hop
	for range 100 {
		hops = append(hops, s.hop("192.0.2.1", "192.0.2.2"))
		hops[len(hops)-1].connect(0)
	}
	for i := range messages {
		hops[i%100].respond(hops[i%100].send(sds(100)), 200)
	}
	return tunnelled(s.packets, layers...)
}

func TestAPacketCostsNoAllocation(t *testing.T) {
	allocations := func(messages int) float64 {
		file := chatter(messages, "GTP-U", "VXLAN")
		return testing.AllocsPerRun(2, func() { _, _ = read(t.Context(), inputsOf([][]byte{file}), Reading{}, Excerpt{}, &discard{}) })
	}
	if few, many := allocations(500), allocations(1500); many > few+20 {
		t.Errorf("%v allocations for 1000 packets, and %v for 3000", few, many)
	}
}

func BenchmarkRead(b *testing.B) {
	file := chatter(20_000)
	b.SetBytes(int64(len(file)))
	for b.Loop() {
		_, _ = read(b.Context(), inputsOf([][]byte{file}), Reading{}, Excerpt{}, &discard{})
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/40_300, "ns/packet")
}
