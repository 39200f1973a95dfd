package msrpio

import "time"

type transaction struct {
	id       string
	job      *job
	deadline time.Time // zero while the chunk is being written
	settled  bool
}

// pending holds the transactions that await a response. Most peers answer in order, and a
// queue then costs far less than a map. A transaction moves to the map only when a search needs that.
type pending struct {
	inOrder fifo[*transaction]
	byID    map[string]*transaction
}

func (p *pending) len() int { return p.inOrder.len() + len(p.byID) }

func (p *pending) add(t *transaction) { p.inOrder.push(t) }

// take removes a transaction. It returns nil if there is none with this ID.
func (p *pending) take(id []byte) *transaction {
	if p.inOrder.len() > 0 && p.inOrder.all()[0].id == string(id) {
		return p.inOrder.pop()
	}
	t := p.byID[string(id)]
	if t == nil {
		t = p.all()[string(id)]
	}
	if t != nil {
		delete(p.byID, t.id)
	}
	return t
}

// all returns every transaction by its ID. The caller may delete from the map.
func (p *pending) all() map[string]*transaction {
	for p.inOrder.len() > 0 {
		if p.byID == nil {
			p.byID = map[string]*transaction{}
		}
		t := p.inOrder.pop()
		p.byID[t.id] = t
	}
	return p.byID
}
