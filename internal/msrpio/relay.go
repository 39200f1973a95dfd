package msrpio

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

// behind is the relay through which an endpoint is reached (RFC 4976).
type behind struct {
	conn    *conn
	usePath string
	// responses takes the responses to AUTH.
	responses chan *msrp.Frame
}

// UseRelay authenticates with a relay. Every later session is passive, and has
// the relay in its path.
func (e *Endpoint) UseRelay(ctx context.Context, uri, username, password string) error {
	relay, err := msrp.ParseURI(uri)
	if err != nil {
		return err
	}
	self := e.plainURI
	self.TLS, self.Session = relay.TLS, msrp.NewID()
	e.mu.Lock()
	c := e.newConn(target{address: relay.Authority(), tls: relay.TLS, host: relay.Host})
	e.relay = &behind{conn: c, responses: make(chan *msrp.Frame, 1)}
	e.workers.Go(c.dial)
	e.mu.Unlock()

	var response *msrp.Frame
	for range 2 {
		request, err := msrp.NewAuth(uri, self.String(), response, username, password)
		if err != nil {
			return err
		}
		e.mu.Lock()
		c.writeControl(&request)
		e.mu.Unlock()
		select {
		case response = <-e.relay.responses:
		case <-c.ctx.Done():
			return context.Cause(c.ctx)
		case <-ctx.Done():
			return errors.New("the relay does not answer AUTH")
		}
		if response.Code != msrp.StatusUnauthorized {
			break
		}
	}
	usePath, err := msrp.ParsePath(response.Header("Use-Path"))
	if response.Code != msrp.StatusOK || err != nil {
		return fmt.Errorf("the relay answers AUTH with %d and Use-Path %q", response.Code, response.Header("Use-Path"))
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.relay.usePath = usePath.String()
	return nil
}

// authenticating reports whether a response is for UseRelay, and hands it over. The caller holds e.mu.
func (c *conn) authenticating(response *msrp.Frame) bool {
	r := c.e.relay
	if r == nil || r.conn != c || r.usePath != "" {
		return false
	}
	select {
	case r.responses <- new(*response):
	default:
	}
	return true
}

func (c *conn) isRelay() bool { return c.e.relay != nil && c.e.relay.conn == c }
