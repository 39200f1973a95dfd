package synth

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// dialog is the SIP between two nodes, in which the offerer sends every request.
type dialog struct {
	node   [2]node
	callID string
	tag    [2]string
	// via is the branch of the latest request.
	via string
}

func (c *call) newDialog(nodes [2]node) dialog {
	return dialog{node: nodes, callID: c.token(16), tag: [2]string{c.token(8), c.token(8)}}
}

func (c *call) request(d *dialog, sequence int, method, headers string, parts ...multipart.Part) {
	d.via = c.token(12)
	to := d.node[answerer]
	start := fmt.Sprintf("%s sip:%s@%s SIP/2.0", method, to.name, to.sip)
	c.sip(d, offerer, start, sequence, method, "Max-Forwards: 70\r\n"+headers, parts)
}

func (c *call) sip(d *dialog, side int, start string, sequence int, method, headers string, parts []multipart.Part) {
	toTag := ""
	if side == answerer || method == "ACK" || method == "BYE" {
		toTag = ";tag=" + d.tag[answerer]
	}
	b := fmt.Appendf(c.scratch[:0], "%s\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%s\r\nFrom: <%s>;tag=%s\r\nTo: <%s>%s\r\nCall-ID: %s\r\nCSeq: %d %s\r\n%s",
		start, d.node[offerer].sip, d.via, d.node[offerer].id, d.tag[offerer], d.node[answerer].id, toTag, d.callID, sequence, method, headers)
	var body []byte
	if len(parts) > 0 {
		var contentType string
		contentType, body = c.join(parts)
		b = fmt.Appendf(b, "Content-Type: %s\r\n", contentType)
	}
	c.scratch = append(fmt.Appendf(b, "Content-Length: %d\r\n\r\n", len(body)), body...)
	c.udp(d.node[side].sip, d.node[1-side].sip, c.scratch)
	c.Stats.SIPMessages++
}

// join is multipart.Build with a boundary that follows from the seed.
func (c *call) join(parts []multipart.Part) (contentType string, body []byte) {
	if len(parts) == 1 {
		return parts[0].Type, parts[0].Body
	}
	boundary := c.token(12)
	return multipart.Mixed + ";boundary=" + boundary, multipart.Join(boundary, parts...)
}

// service returns the ICSI of the call, and its two feature tags.
func (c *call) service() (icsi, tag, reference string) {
	name := "sds"
	switch {
	case c.kind.isFile():
		name = "fd"
	case c.kind == Tunnel:
		name = "ipconn"
	}
	icsi = "urn:urn-7:3gpp-service.ims.icsi.mcdata." + name
	return icsi, "+g.3gpp.mcdata." + name, `+g.3gpp.icsi-ref="` + strings.ReplaceAll(icsi, ":", "%3A") + `"`
}

func (c *call) serviceHeaders(asserted node) string {
	icsi, tag, reference := c.service()
	return fmt.Sprintf("Accept-Contact: *;%s;require;explicit\r\nAccept-Contact: *;%s;require;explicit\r\nP-Asserted-Service: %s\r\nP-Asserted-Identity: <%s>\r\n",
		tag, reference, icsi, asserted.id)
}

func (c *call) contact(h *hop, side int) string {
	_, tag, reference := c.service()
	if side != h.outer {
		reference += ";isfocus"
	}
	return fmt.Sprintf("Contact: <sip:%s@%s>;%s;%s\r\n", h.node[side].name, h.node[side].sip, tag, reference)
}

func (c *call) invite(h *hop, callee node) {
	caller := c.branches[0]
	info, asserted := mcdata.Info{Type: mcdata.SDSType(c.kind.isSession(), c.kind.isGroup())}, caller.user
	switch {
	case c.kind.isFile():
		info.Type = mcdata.FileType(c.kind.isGroup())
	case c.kind == Tunnel:
		info.Type = mcdata.IPConnectivity
	}
	if h != caller.hops[0] {
		info.CallingUser = caller.user.id
	}
	switch {
	case h.focused && c.kind.isGroup():
		info.CallingGroup = c.group()
		fallthrough
	case h.focused:
		info.RequestURI, asserted = callee.id, c.controlling()
	case c.kind.isGroup():
		info.RequestURI, info.ClientID = c.group(), fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012s", strings.TrimPrefix(caller.user.name, "user"))
	default:
		info.Recipient = callee.id
	}
	parts := slices.Concat([]multipart.Part{c.description(h, offerer)}, info.Parts(), c.fileSignalling)
	c.request(&h.dialog, 1, "INVITE", c.contact(h, offerer)+c.serviceHeaders(asserted), parts...)
}

func (c *call) answer(h *hop) {
	c.sip(&h.dialog, answerer, "SIP/2.0 200 OK", 1, "INVITE", c.contact(h, answerer), []multipart.Part{c.description(h, answerer)})
	c.request(&h.dialog, 1, "ACK", "")
}

func (c *call) bye(h *hop, side int) {
	d := h.dialog
	if side == answerer {
		slices.Reverse(d.node[:])
		slices.Reverse(d.tag[:])
	}
	c.request(&d, 2, "BYE", "")
	c.sip(&d, answerer, "SIP/2.0 200 OK", 2, "BYE", "", nil)
}

// description is written here because the codec stamps its own with the time of day.
func (c *call) description(h *hop, side int) multipart.Part {
	host, family := h.node[side].sip.Addr(), "IP4"
	if host.Is6() {
		family = "IP6"
	}
	b := fmt.Appendf(nil, "v=0\r\no=- %d 1 IN %s %s\r\ns=-\r\nc=IN %[2]s %[3]s\r\nt=0 0\r\n", c.rand.Uint32(), family, host)
	attribute := func(name, value string) {
		if value != "" {
			b = fmt.Appendf(b, "a=%s:%s\r\n", name, value)
		}
	}
	if c.kind == Tunnel {
		m := sdp.Tunnel(h.addr[side])
		b = fmt.Appendf(b, "m=%s %d %s %s\r\n", m.Kind, m.Port, m.Proto, m.Format)
		attribute("fmtp", m.Fmtp)
		return multipart.Part{Type: sdp.Type, Body: b}
	}
	direction, setup, file, accepted := sdp.SendOnly, sdp.ActPass, c.file, mcdata.TypeSignalling+" "+mcdata.TypePayload
	if c.kind.isSession() {
		direction = sdp.SendRecv
	}
	if c.kind.isFile() {
		accepted = mcdata.TypeSignalling + " " + mcdata.TypeFile
	}
	if side == answerer {
		direction, setup, file = sdp.Reverse(direction), sdp.Passive, file.Answer()
	}
	if h == c.branches[1].hops[0] && side == answerer && c.commits(clientNoAcceptTypes) {
		accepted = ""
	}
	b = fmt.Appendf(b, "m=message %d %s *\r\na=%s\r\n", h.node[side].msrp.Port(), sdp.ProtoTCP, direction)
	attribute("path", h.path[side])
	attribute("accept-types", accepted)
	attribute("setup", setup)
	attribute("file-selector", file.Selector)
	attribute("file-transfer-id", file.TransferID)
	return multipart.Part{Type: sdp.Type, Body: b}
}

// notifyBySIP is how a disposition reaches the caller outside a session (TS 24.282 12.2).
func (c *call) notifyBySIP(from *branch, n mcdata.Notification) {
	caller := c.branches[0]
	var way []node
	for _, h := range from.hops {
		way = append(way, h.node[h.outer])
	}
	turn := len(way)
	for _, h := range slices.Backward(caller.hops) {
		way = append(way, h.node[1-h.outer])
	}
	way = append(way, caller.user)
	signalling := multipart.Part{Type: mcdata.TypeSignalling, Body: must(n.Marshal())}
	dialogs := make([]dialog, len(way)-1)
	for i := range dialogs {
		info := mcdata.Info{Recipient: caller.user.id}
		if i >= turn {
			info = mcdata.Info{RequestURI: caller.user.id}
		}
		if i > 0 {
			info.CallingUser = from.user.id
		}
		if c.kind.isGroup() {
			info.CallingGroup = c.group()
		}
		dialogs[i] = c.newDialog([2]node{way[i], way[i+1]})
		c.request(&dialogs[i], 1, "MESSAGE", c.serviceHeaders(from.user), append(info.Parts(), signalling)...)
	}
	for i := range slices.Backward(dialogs) {
		c.sip(&dialogs[i], answerer, "SIP/2.0 200 OK", 1, "MESSAGE", "", nil)
	}
}

// must is for encoders whose only error is an element too long, which the limits of Options rule out.
func must(b []byte, err error) []byte {
	if err != nil {
		panic(err)
	}
	return b
}
