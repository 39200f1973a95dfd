package adapter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcdspec/mcdspec/sut"
	"github.com/mcdspec/mcdspec/sut/config"
	"github.com/mcdspec/mcdspec/sut/internal/protocol"
)

// child is a process with a role started in it.
type child struct {
	*process
	pool   *pool
	traits sut.Traits
	broken error
}

// startChild starts a role. Without calls, the child does its own SIP.
func (c *pool) startChild(p *process, setup sut.Setup, calls *protocol.Calls) (*child, error) {
	p.attach(func(m protocol.Message) error {
		if m.Type == protocol.Event && setup.Emit != nil {
			event, err := m.AsEvent()
			if err == nil {
				setup.Emit(event)
			}
			return err
		}
		if calls != nil {
			if handled, err := calls.Handle(m); handled {
				return err
			}
		}
		return fmt.Errorf("this role has no message of type %q", m.Type)
	}, setup.Log)
	signalling, address := config.Exec, cmp.Or(c.role.Media, setup.Host.IP())
	if calls == nil {
		signalling, address = config.SIP, cmp.Or(c.role.Address.Addr(), address)
	}
	start, err := protocol.NewStart(setup, signalling, address)
	var ready protocol.Message
	if err == nil {
		p.out.Send(start)
		ready, err = p.await(protocol.Ready)
	}
	traits := c.product.Traits
	traits.Basis = cmp.Or(sut.SizeBasis(ready.SizeBasis), traits.Basis)
	traits.TransactionTimer = cmp.Or(time.Duration(max(ready.TransactionTimerMS, 0))*time.Millisecond, traits.TransactionTimer)
	if b := traits.Basis; err == nil && b != sut.BasisUndeclared && b != sut.BasisPayload && b != sut.BasisBody {
		err = fmt.Errorf("its size_basis is %q, not payload or body", b)
	}
	if err != nil {
		p.end()
		return nil, err
	}
	return &child{process: p, pool: c, traits: traits}, nil
}

func (c *child) Traits() sut.Traits { return c.traits }

func (c *child) Do(_ context.Context, a sut.Action) error {
	c.out.Send(protocol.FromAction(a))
	done, err := c.await(protocol.Done)
	switch {
	case err != nil:
		c.broken = err
		return err
	case done.Unsupported:
		return fmt.Errorf("the action %s is %w", a.Kind, sut.ErrUnsupported)
	case done.Reason != "":
		return errors.New(done.Reason)
	}
	return nil
}

// Close keeps the process for the next scenario, if it is sound.
func (c *child) Close() error {
	err := c.broken
	if err == nil {
		c.out.Send(protocol.Message{Type: protocol.Stop})
		_, err = c.await(protocol.Stopped)
	}
	if err == nil {
		c.attach(nil, nil)
		c.pool.idle = append(c.pool.idle, c.process)
		return nil
	}
	if c.ended() {
		return c.err
	}
	if c.end(); c.product.ctx.Err() != nil {
		return nil
	}
	return &sut.Crash{Reason: "its process was ended, because " + err.Error()}
}
