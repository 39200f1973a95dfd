package traffic

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// isEndpoint reports whether the product is plain MSRP that only answers. Its 200 is then the delivery.
func (p *Plan) isEndpoint() bool { return p.bare == catalog.Client }

// openBare connects to plain MSRP. At a relay the recipient authenticates, and the
// sender uses the path that this earns (RFC 4976).
func (t *terminal) openBare(ctx context.Context, f *flow, c *cell) (_ *line, err error) {
	at, err := msrp.ParseURI(t.account.URI)
	if err != nil {
		return nil, err
	}
	newLeg := func(u *user) *leg {
		l := t.newLeg(u, f.kind, "", at.TLS)
		l.keys.media, _, _ = t.plan.security.OfferKey(u.id, "", "") // only a KMS can fail, and there is none
		l.list()
		return l
	}
	sender := newLeg(c.members[0])
	release := func() { sender.end(errReleased) }
	defer func() {
		if err != nil {
			release()
		}
	}()
	path, lifetime := t.account.URI, time.Duration(0)
	if !t.plan.isEndpoint() {
		recipient := newLeg(c.members[1])
		context.AfterFunc(sender.ctx, func() { recipient.end(errReleased) })
		context.AfterFunc(recipient.ctx, func() { sender.end(context.Cause(recipient.ctx)) })
		var usePath string
		usePath, lifetime, err = recipient.authenticate(ctx, at)
		if err != nil {
			return nil, err
		}
		recipient.agree(usePath + " " + sender.self)
		path = usePath + " " + recipient.self
	}
	sender.agree(path)
	conn, err := sender.open(ctx, at, "")
	if err == nil {
		err = sender.bind(ctx, conn)
	}
	return &line{send: sender.send, ctx: sender.ctx, release: release, abort: release, lifetime: lifetime}, err
}

// authenticate returns the path that the relay grants, and for how long if it says.
func (l *leg) authenticate(ctx context.Context, relay msrp.URI) (usePath string, lifetime time.Duration, err error) {
	c, err := l.open(ctx, relay, "")
	if err != nil {
		return "", 0, err
	}
	var response *msrp.Frame
	for range 2 {
		account := l.t.account
		request, err := msrp.NewAuth(account.URI, l.self, response, account.Username, account.Password)
		if err == nil {
			response, err = c.ask(ctx, l, &request)
		}
		if err != nil {
			return "", 0, err
		}
		if response.Code != msrp.StatusUnauthorized {
			break
		}
	}
	if usePath = response.Header("Use-Path"); response.Code != msrp.StatusOK || usePath == "" {
		return "", 0, fmt.Errorf("AUTH got MSRP %s and no Use-Path; check username and password", status(response.Code))
	}
	seconds, _ := strconv.ParseUint(response.Header("Expires"), 10, 31)
	return usePath, time.Duration(seconds) * time.Second, nil
}
