package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/sipua"
	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/sut"
)

// The playing of an SDS or a notification in a SIP MESSAGE. Its script has the request as the step
// invite of each leg, and the final response as the step answer.

// messageKey ties a request of the live role's to the captured one that it stands for.
type messageKey struct {
	// id is the captured Message ID. An SDS from a live client has one of its own, and goes by its data.
	id          uuid.UUID
	data        string
	disposition mcdata.Disposition
	// recipient is set at the controlling function.
	recipient string
}

// expectedMessages has the legs on which the live role is to send, and the play of each content. The bed's lock guards it.
type expectedMessages struct {
	legs  map[messageKey][]*leg
	plays map[messageKey]*play
}

func (s *scene) keyOf(r reading, id uuid.UUID) messageKey {
	if s.Live == catalog.Client && r.Notification == nil {
		return messageKey{data: describeData(r)}
	}
	return messageKey{id: id, disposition: r.identity().disposition}
}

// expectMessages enters every request that a captured node has sent. One may come before its play has begun.
func (s *scene) expectMessages() {
	s.expected = expectedMessages{map[messageKey][]*leg{}, map[messageKey]*play{}}
	for _, p := range s.plays {
		r := p.legs[0].message.read()
		content := s.keyOf(r, r.identity().id)
		if s.Live != catalog.Client || !p.legs[0].inward {
			s.expected.plays[content] = p
		}
		for _, l := range p.legs {
			if key := content; !l.inward {
				key.recipient = strings.ToLower(p.names.of(p.user(l)))
				s.expected.legs[key] = append(s.expected.legs[key], l)
			}
		}
	}
}

// onMessage takes a request of the live role's, and answers it as the captured neighbour did.
func (s *scene) onMessage(request sipua.Request) (refusal error) {
	if !request.GoesToRecipient() {
		request.Success.Status = sip.StatusAccepted
	}
	s.bed.Update(func() {
		bodies := request.SignallingBodies()
		for i := range max(len(bodies), 1) {
			single := request
			single.SetSignallingBodies(bodies[i:min(i+1, len(bodies))])
			if l := s.hearMessage(shortMessage{single}); l != nil && l.answer != nil && l.answer.refusal != nil {
				refusal = l.answer.refusal
			}
		}
	})
	return refusal
}

// hearMessage returns the leg that has waited for a message, or nil. The caller holds the bed's lock.
func (s *scene) hearMessage(m shortMessage) *leg {
	r := m.read()
	content := s.keyOf(r, s.aliases.captured[r.identity().id])
	key := content
	if s.Live == catalog.Controlling {
		key.recipient = strings.ToLower(m.Info.RequestURI)
	}
	waiting, isKnown := s.expected.legs[key]
	if len(waiting) == 0 {
		p := s.expected.plays[content]
		if p != nil && (isKnown || p.legs[0].answer != nil && p.legs[0].answer.refusal != nil) {
			p.surplus = append(p.surplus, m)
		}
		return nil
	}
	l := waiting[0]
	l.heardMessage, s.expected.legs[key] = &m, waiting[1:]
	if was, is := l.message.read().identity(), r.identity(); s.Live == catalog.Client && r.Notification == nil {
		s.aliases.learn(was.id, is.id)
		s.aliases.learn(was.conversation, is.conversation)
	}
	return l
}

func (p *play) playMessage(ctx context.Context) {
	first := p.legs[0]
	if first.inward {
		p.sendMessage(ctx, first)
	} else {
		p.promptMessage(ctx, first)
	}
	for _, l := range p.legs {
		if !l.inward && !l.uncast && p.stopped == "" {
			p.expect(ctx, l.invite.Elapsed-first.invite.Elapsed, func() bool { return l.heardMessage != nil })
		}
	}
	p.scene.bed.Update(func() { p.setUp, p.through = true, true })
	if p.role != catalog.Client || !first.inward {
		p.within(ctx, lull, func() bool { return len(p.surplus) > 0 })
	}
	p.scene.bed.Update(func() {
		p.compared = true
		if ctx.Err() != nil {
			p.stopped = "the replay was ended"
		} else if p.stopped == "" {
			p.compareMessages()
		}
	})
}

// sendMessage sends the captured bodies, with live IDs and users.
func (p *play) sendMessage(ctx context.Context, l *leg) {
	request := sipua.Request{Payload: l.message.Payload}
	p.scene.bed.Update(func() {
		var bodies [][]byte
		for _, body := range l.message.SignallingBodies() {
			bodies = append(bodies, p.rewriter().signalling(body, l.invite.Time))
		}
		request.SetSignallingBodies(bodies)
	})
	waiting, cancel := context.WithTimeout(ctx, p.scene.Patience+p.scene.MaxPause)
	defer cancel()
	err := p.scene.playback.Message(waiting, p.live(), request)
	refusal, isRefusal := errors.AsType[*sipua.Refusal](err)
	l.liveAnswer = nothing
	if err == nil || isRefusal {
		l.liveAnswer = describeAnswer(refusal)
	}
}

// promptMessage has the user of a live client do what made the captured one send a request.
func (p *play) promptMessage(ctx context.Context, l *leg) {
	r, action := l.message.read(), sut.Action{Communication: uuid.NewString()}
	switch n := r.Notification; {
	case n == nil:
		action.Kind, action.Target, action.Message = sut.SendStandalone, cmp.Or(p.live().Group, p.live().Callee), p.composeFrom(r)
	case n.Disposition == mcdata.Read || n.Disposition == mcdata.DeliveredAndRead:
		action.Kind, action.Message.ID = sut.Read, locked(p, func() uuid.UUID { return p.scene.aliases.live[n.Message] })
	default:
		return
	}
	p.scene.acting.Lock()
	defer p.scene.acting.Unlock()
	err := p.scene.playback.Role().Do(ctx, action)
	if err != nil && ctx.Err() == nil {
		p.stopped = "the client did not take the action " + string(action.Kind) + ": " + err.Error()
	}
}

// compareMessages holds what the live role has done against what the node did. The caller holds the bed's lock.
func (p *play) compareMessages() {
	for _, l := range p.legs {
		switch what := "the SIP MESSAGE to " + cmp.Or(p.user(l), p.towards(l)); {
		case l.inward && l.answer != nil:
			p.differ(l.answer, "the response to the SIP MESSAGE", describeAnswer(l.answer.refusal), l.liveAnswer, nil)
		case l.inward || l.uncast:
		case l.heardMessage == nil:
			p.differ(l.invite, what, l.message.describe(), nothing, nil)
		default:
			p.differ(l.invite, what, l.message.describe(), l.heardMessage.describe(), nil)
		}
	}
	for _, m := range p.surplus {
		p.differ(p.steps[len(p.steps)-1], "a further SIP MESSAGE", nothing, m.describe(), nil)
	}
	if first := p.legs[0]; first.inward && p.role != catalog.Client && len(p.legs) == 1 && (first.answer == nil || first.answer.refusal == nil) {
		p.lacks = cmp.Or(p.lacks, "the capture does not show what the node sent on, so only its response is compared")
	}
	slices.SortStableFunc(p.differences, func(a, b *difference) int { return cmp.Compare(a.order, b.order) })
}

// describeAnswer has the code of a warning, and not its words. Which 2xx a role chooses is left to the wire checks.
func describeAnswer(refusal *sipua.Refusal) string {
	if refusal == nil {
		return "a success"
	}
	if code := refusal.Code(); code != "" {
		return fmt.Sprintf("%s with the warning %s", sipStatus(refusal.Status), code)
	}
	return sipStatus(refusal.Status)
}
