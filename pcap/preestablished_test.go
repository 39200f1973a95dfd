package pcap

import (
	"net/url"
	"strings"
	"testing"

	"github.com/mcdspec/mcdspec/reports"
)

// refer has the client start a standalone SDS in its pre-established session.
func (h *hop) refer() {
	info := url.PathEscape("<mcdatainfo><mcdata-Params>" + oneToOne + "</mcdata-Params></mcdatainfo>")
	entry := "sip:b@x?Content-Type=application%2Fvnd.3gpp.mcdata-info%2Bxml&amp;body=" + info
	h.sip(0, "REFER sip:b@x SIP/2.0", "2 REFER", "Target-Dialog: "+h.callID+"|Refer-To: <cid:list@x>|", "application/resource-lists+xml",
		`<resource-lists><list><entry uri="`+entry+`"/></list></resource-lists>`)
	h.sip(1, "SIP/2.0 200 OK", "2 REFER", "", "", "")
}

func TestASendOnTheLastConnectionMayCrossTheNewOneOfACommunication(t *testing.T) {
	for _, refusal := range []string{"before the new connection", "after it", "never"} {
		s := &script{}
		h := s.hop("192.0.2.10", "192.0.2.2").invite(false, "<anyExt><pre-established-session-ind>true</pre-established-session-ind></anyExt>")
		h.accept()
		h.bind()
		h.refer()
		fromServer := func(on *hop) (answer func(status string)) {
			tid := on.request(1, "SEND", h.path[0], h.path[1], "Message-ID: "+s.id()+"|Byte-Range: 1-0/0|", "")
			return func(status string) {
				on.write(0, crlf("MSRP "+tid+" "+status+"|To-Path: "+h.path[1]+"|From-Path: "+h.path[0]+"|-------"+tid+"$|"))
			}
		}
		last := *h
		answerOnLast := fromServer(&last)
		if refusal == "before the new connection" {
			answerOnLast("481")
		}
		h.bind()
		if refusal == "after it" {
			answerOnLast("481")
		}
		last.close()
		h.respond(h.send(sds(10)), 200)
		fromServer(h)("200")
		h.bye()
		h.close()

		r, _ := judgeFile(t, ethernet(s.packets), nil)
		if failed := having(r, reports.Fail); failed != "" {
			t.Errorf("with a 481 %s: %s", refusal, failed)
		}
		if !strings.Contains(verdicts(r), "24.582/6.1.1.2.3/message pass") {
			t.Errorf("with a 481 %s, the message is not judged as the client's:\n%s", refusal, verdicts(r))
		}
	}
}
