package traffic

import (
	"container/list"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
)

const (
	// maxUnfinished bounds the messages of which one leg has some chunks, and msrp.MaxMessage their octets.
	maxUnfinished = 4096
	// chunkCost is charged beside a chunk's octets, so that tiny ones meet the limit too.
	chunkCost = 64
)

// unfinished joins a leg's chunks. Where one msrp.Assembler would refuse new messages, it
// forgets the stalest: a chunk that a server drops or repeats must cost no other message.
type unfinished struct {
	byID map[string]*list.Element
	// stalest has each *partial, in the order of their latest chunks.
	stalest *list.List
	held    int
}

type partial struct {
	msrp.Assembler
	id     string
	held   int
	latest time.Time
}

// add is msrp.Assembler.Add. A message that has had no chunk within patience may be forgotten.
func (u *unfinished) add(f *msrp.Frame, now time.Time, patience time.Duration) (*msrp.Message, error) {
	var p partial
	if e := u.byID[f.MessageID]; e != nil {
		p = *u.remove(e)
	}
	m, err := p.Add(f)
	if m != nil || err != nil || f.Flag == msrp.FlagAbort || p.held == 0 && !f.HasBody {
		return m, err
	}
	if u.byID == nil {
		u.byID, u.stalest = map[string]*list.Element{}, list.New()
	}
	kept := &partial{p.Assembler, f.MessageID, p.held + len(f.Body) + chunkCost, now}
	u.held += kept.held
	for e := u.stalest.Front(); e != nil; e = u.stalest.Front() {
		if len(u.byID) < maxUnfinished && u.held <= msrp.MaxMessage && now.Sub(e.Value.(*partial).latest) <= patience {
			break
		}
		u.remove(e)
	}
	u.byID[kept.id] = u.stalest.PushBack(kept)
	return nil, nil
}

func (u *unfinished) remove(e *list.Element) *partial {
	p := u.stalest.Remove(e).(*partial)
	delete(u.byID, p.id)
	u.held -= p.held
	return p
}
