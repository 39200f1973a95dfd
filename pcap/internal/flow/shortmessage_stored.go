package flow

import (
	"slices"
	"time"
)

// A server may keep a SIP MESSAGE for a user who cannot be reached, and sends it again after UNDELIVERED when
// timer TDP1 expires. Such a call is followed for longer than others, so that the later copy is tied to its original.

const (
	// storedWait is how long that is, from the first request.
	storedWait = 15 * time.Minute
	// maxStored bounds the calls that wait at one time.
	maxStored = 10_000

	statusAccepted = 202
)

// storage says whether a call waits for a message that a server may have stored.
type storage struct {
	isWaiting bool
	// legsSeen is how many legs the call had when it was last found to lack nothing.
	legsSeen int32
}

// waitForStoredMessage is called when a message of a call is due to be settled. It postpones that, if a further copy may come.
func (f *Follower) waitForStoredMessage(c *Call) {
	if !c.Legs[0].ByMessage || f.Live || f.Excerpt || int(c.storage.legsSeen) == len(c.Legs) {
		return
	}
	f.stopWaitingForStoredMessage(c)
	if f.Now-c.began.Time >= storedWait || f.storedCalls >= maxStored || !slices.ContainsFunc(c.Legs, f.mayBeSentLater) {
		c.storage.legsSeen = int32(len(c.Legs))
		return
	}
	c.storage.isWaiting, c.lastProgress = true, f.Now
	f.storedCalls++
}

func (f *Follower) stopWaitingForStoredMessage(c *Call) {
	if c.storage.isWaiting {
		c.storage.isWaiting = false
		f.storedCalls--
	}
}

// mayBeSentLater reports whether the message of a leg has not yet reached everyone whom it is for.
func (f *Follower) mayBeSentLater(l *Leg) bool {
	switch s := l.Short; {
	case s.Content.IsNotification:
		return false
	case len(l.Children) > 0:
		return s.numberInGroup > 0 && len(f.Absentees(l)) > 0
	case s.Refused():
		return l.Terminating && l.Parent != nil && !l.Parent.Short.Refused()
	case !l.Terminating:
		return s.Accepted()
	}
	return l.Short.Response.Code == statusAccepted || f.WasUndelivered(l)
}
