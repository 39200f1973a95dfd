package controlling

import (
	"sync"
	"time"

	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/reference/internal/node"
)

const (
	statusAccepted = 202
	// maxAggregated is how many notifications go in one request.
	maxAggregated = 8
)

// onMessage takes an SDS, an FD request or a notification (TS 24.282 clauses 9.2.2.4, 10.2.4 and 12.2.3).
func (c *function) onMessage(request sipua.Request) error {
	request, err := c.OpenSignalling(request, c.hopOf(request.Asserted))
	switch {
	case err != nil:
	case request.Info.Type == "":
		err = c.onNotification(request)
	default:
		err = c.onShortData(request)
	}
	request.Success.Status = statusAccepted
	return err
}

// hopOf returns the user whose key protects a hop, or "" for a hop between servers.
func (c *function) hopOf(user string) string {
	if c.Collocated {
		return user
	}
	return ""
}

// onShortData does not wait for the recipients: 202 only says that the message is on its way.
func (c *function) onShortData(request sipua.Request) error {
	caller := c.caller(request)
	recipients, err := c.admitMessage(request, caller)
	if err != nil {
		return err
	}
	for _, user := range recipients {
		onward := invitation(request, caller, user)
		onward.Focus, onward.Payload, onward.MIKEY = false, request.Payload, request.MIKEY
		c.UA.Go(func() { c.Note(c.sendMessage(onward)) })
	}
	return nil
}

// admitMessage is clause 11.1. It returns whom the message is for.
func (c *function) admitMessage(r sipua.Request, caller string) ([]string, error) {
	if c.Collocated {
		err := c.AdmitFromUser(r)
		if err != nil {
			return nil, err
		}
	}
	recipients, _, err := c.admit(r.Info, caller)
	group, isSDS := c.Provision.Groups[r.Info.RequestURI], r.Info.Type.IsStandalone()
	switch member := group.Members[caller]; {
	case r.Signalling == nil || isSDS && r.Payload == nil:
		err = node.Forbidden("199 a body is missing")
	case err != nil:
	case r.Info.Type.IsGroup() && !member.AllowTransmit:
		err = node.Forbidden("201 the user may not transmit data in this group")
	case r.Info.Type == mcdata.GroupSDS && c.IsOver(r, member.MaxSingleRequest):
		err = node.Forbidden("208 the message is over the member's limit for a single request")
	case r.Info.Type == mcdata.GroupSDS && c.IsOver(r, group.MaxSDS):
		err = node.Forbidden("217 the message is over the group's limit")
	case r.Info.Type == mcdata.OneToOneSDS && c.IsOver(r, c.Provision.MaxDataSizeSDS):
		err = node.Forbidden("218 the message is over max-data-size-sds-bytes")
	case !r.Info.Type.IsGroup():
		_, err = c.Route(c.nextRole(), recipients[0])
	}
	return recipients, err
}

// sendMessage sends a request to the user in its mcdata-request-uri.
func (c *function) sendMessage(request sipua.Request) error {
	user := request.Info.RequestURI
	request, err := c.SealSignalling(request, c.hopOf(user))
	if err != nil {
		return err
	}
	if c.Style.GroupInRequestURI && c.Collocated && request.Info.Type.IsGroup() {
		request.Info.RequestURI = request.Info.CallingGroup
	}
	return c.Message(c.nextRole(), user, request)
}

// onNotification passes a notification to the sender of the message that it is about.
func (c *function) onNotification(request sipua.Request) error {
	onward := sipua.Request{
		Info:       mcdata.Info{RequestURI: request.Info.Recipient, CallingUser: c.caller(request), CallingGroup: request.Info.CallingGroup},
		Signalling: request.Signalling,
	}
	notified, isUser := c.Provision.Users[request.Info.Recipient]
	switch {
	case request.Info.Recipient == "":
		return node.Forbidden("145 the notification has no single target")
	case isUser && !notified.AllowTransmit: // the function keeps no Message IDs, but this user cannot have sent any
		return node.Forbidden("216 the notification is about no known message")
	case c.Style.AggregationTimer > 0 && onward.Info.CallingGroup != "":
		return c.aggregate(onward)
	}
	return c.sendMessage(onward)
}

// aggregation holds the notifications of a group that wait for timer TDC1, by the mcdata-info of their request.
type aggregation struct {
	mu      sync.Mutex
	waiting map[mcdata.Info][][]byte
}

// aggregate has a notification go with the others that come in time. The request then names no calling user, so each names its sender.
func (c *function) aggregate(r sipua.Request) error {
	n, _, err := mcdata.ParseNotification(r.Signalling)
	if err != nil {
		return &sipua.Refusal{Status: 400}
	}
	n.Sender, r.Info.CallingUser = r.Info.CallingUser, ""
	body, err := n.Marshal()
	if err != nil {
		return err
	}
	a := &c.aggregation
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.waiting == nil {
		a.waiting = map[mcdata.Info][][]byte{}
	}
	a.waiting[r.Info] = append(a.waiting[r.Info], body)
	if len(a.waiting[r.Info]) == 1 {
		c.UA.Go(func() { c.sendAggregated(r.Info) })
	}
	return nil
}

func (c *function) sendAggregated(info mcdata.Info) {
	select {
	case <-time.After(c.Style.AggregationTimer):
	case <-c.Context().Done():
		return
	}
	a := &c.aggregation
	a.mu.Lock()
	bodies := a.waiting[info]
	delete(a.waiting, info)
	a.mu.Unlock()
	for len(bodies) > 0 {
		n, request := min(len(bodies), maxAggregated), sipua.Request{Info: info}
		request.SetSignallingBodies(bodies[:n])
		c.Note(c.sendMessage(request))
		bodies = bodies[n:]
	}
}
