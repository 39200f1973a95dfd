package flow

import (
	"cmp"
	"hash/maphash"
	"slices"
	"strings"
	"time"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
)

// A server sends a SIP MESSAGE on as a new request, so only its content ties the two together.

// guessWithin is how soon a request with other IDs must follow one with the same data, to be taken for its copy.
const guessWithin = 2 * time.Second

// linkShortMessage puts a leg into its call. before is the same request on an earlier hop, if a proxy has changed it.
func (f *Follower) linkShortMessage(l *Leg, m *SIPMessage, before *Leg) {
	from, parent := m.origin(), before
	if parent == nil {
		f.noteGroupInRequestURI(l)
		parent = f.parentOfShortMessage(l, from)
	}
	f.adopt(l, parent)
	switch {
	case before != nil:
		l.passedOnBy, l.Caller.SIP.Proxied = EndsMedia, false
	case parent != nil:
		f.noteBackToBack(l, from)
		l.followServerBehindProxy(from)
		f.noteCopyForMember(l, m.end)
	}
	f.addMessageHop(l, m)
	content, recipient := &l.Short.Content, ""
	if l.Terminating { // so that the copies for a large group do not hide their original
		recipient = l.Invitee()
	}
	f.legs.byContent.enter(f.contentKey(content.Key, recipient), l, &l.keys.contents)
	if content.HasData {
		f.legs.byContent.enter(f.contentKey(content.Data, recipient), l, &l.keys.contents)
	}
}

// noteGroupInRequestURI is for a controlling function that names no member in the XML of its copies. Each then looks like
// a request on its way to that function, but there is only one of those that names the caller.
func (f *Follower) noteGroupInRequestURI(l *Leg) {
	if l.Terminating || !l.Info.Type.IsGroup() || !l.Short.namesCaller {
		return
	}
	for _, other := range f.legs.byContent.latest(l.Short.Content.Key) {
		if !other.Short.namesCaller || other.toKey == l.toKey || other.Short.Refused() && !other.Terminating {
			continue
		}
		l.Terminating, l.requestsGroup = true, true
		if l.hasSenderOf(other) && !other.Terminating {
			other.Terminating, other.requestsGroup = true, true
			other.markChanged()
		}
	}
}

func (l *Leg) hasSenderOf(other *Leg) bool {
	return other.Caller.SIP.Hop == l.Caller.SIP.Hop && other.Caller.SIP.Contact == l.Caller.SIP.Contact
}

func (f *Follower) contentKey(key uint64, recipient string) uint64 {
	if recipient == "" {
		return key
	}
	return key ^ f.uriKey(recipient)
}

// candidates returns the legs with some content that a leg may follow from, the originating ones first.
func (f *Follower) candidates(l *Leg, key uint64) []*Leg {
	found := f.legs.byContent.latest(key)
	if recipient := l.Invitee(); recipient != "" {
		return slices.Concat(found, f.legs.byContent.latest(f.contentKey(key, recipient)))
	}
	return found
}

// parentOfShortMessage returns the leg on which a server has received the content that it sends on another, or nil.
func (f *Follower) parentOfShortMessage(l *Leg, from origin) *Leg {
	content := &l.Short.Content
	if content.IsNotification {
		if parent := f.parentOfNotification(l, content.About, from); parent != nil {
			return parent
		}
		return f.parentWithOtherDisposition(l, from)
	}
	var latest *Leg
	for _, other := range slices.Backward(f.candidates(l, content.Key)) {
		if other.Short.Content.Key != content.Key || !l.mayBeCopyOf(other, from) {
			continue
		}
		// A sender may have sent the same message twice. A group's copies all go with the latest.
		if l.Info.Type.IsGroup() || len(other.Children) == 0 && (latest == nil || other.Short.Accepted() && other.Terminating == latest.Terminating) {
			return other
		}
		latest = cmp.Or(latest, other)
	}
	if latest != nil {
		return latest
	}
	return f.parentByData(l, from)
}

// mayBeCopyOf reports whether the sender of a request may be the node that has received another.
func (l *Leg) mayBeCopyOf(other *Leg, from origin) bool {
	if from.proxied && !l.Terminating && !l.Short.namesCaller { // every client's requests pass that proxy
		from.sender = from.via
	}
	switch {
	case other.Terminating && !l.Terminating, len(other.Call.Legs) >= maxLegs:
		return false
	case l.hasSenderOf(other) && other.Terminating == l.Terminating:
		return false
	case l.repeats(other) || slices.ContainsFunc(other.Dialog.Hops, from.isAt):
		return true
	}
	return l.Terminating && !other.Terminating // the server has several addresses, or is behind a proxy
}

// isAt reports whether a hop ends at the node that has sent or made a request.
func (o origin) isAt(h Hop) bool {
	sameHost := !h.Dst.Addr().IsLoopback() && (h.Dst.Addr() == o.via.Addr() || h.Dst.Addr() == o.sender.Addr())
	return h.Dst == o.via || h.Dst == o.sender || sameHost
}

// parentOfNotification allows for a server that adds the sender's ID. Without that, those of a group's members are all alike.
func (f *Follower) parentOfNotification(l *Leg, about Identity, from origin) (parent *Leg) {
	key := l.Short.Content.Key
	if about != l.Short.Content.About {
		key = maphash.Comparable(f.Seed, about)
	}
	all := f.candidates(l, key)
	if about.Sender != "" {
		about.Sender = ""
		all = slices.Concat(f.candidates(l, maphash.Comparable(f.Seed, about)), all)
	}
	notifier, best := l.notifier(), 0
	for _, other := range all {
		score, theirs := 1, other.notifier()
		switch {
		case !l.mayBeCopyOf(other, from), notifier != "" && theirs != "" && !strings.EqualFold(notifier, theirs):
			continue
		case strings.EqualFold(notifier, cmp.Or(theirs, other.Asserted)):
			score += 2
		}
		if len(other.Children) == 0 {
			score++
		}
		if score >= best {
			parent, best = other, score
		}
	}
	return parent
}

// parentWithOtherDisposition finds the original of a notification whose disposition a server has changed.
func (f *Follower) parentWithOtherDisposition(l *Leg, from origin) *Leg {
	// A server may itself say that a message is undelivered or prevented.
	byUsers := []mcdata.Disposition{mcdata.Delivered, mcdata.Read, mcdata.DeliveredAndRead}
	about := l.Short.Content.About
	if !slices.Contains(byUsers, about.Disposition) || !l.Terminating && !l.Short.namesCaller {
		return nil
	}
	for _, about.Disposition = range byUsers {
		other := f.parentOfNotification(l, about, from)
		if other != nil && len(other.Children) == 0 && !other.Short.Refused() && l.Began.Time-other.Began.Time < guessWithin {
			l.Short.Guessed = true
			return other
		}
	}
	return nil
}

// notifier returns the MCData ID of the user whose notification a leg carries, if the request says that.
func (l *Leg) notifier() string { return cmp.Or(l.Short.Content.About.Sender, l.Info.CallingUser) }

// parentByData finds the original of a message whose IDs a server has changed or spoilt.
func (f *Follower) parentByData(l *Leg, from origin) *Leg {
	content := &l.Short.Content
	if !content.HasData || !l.Terminating && !l.Short.namesCaller { // a client sends no copies
		return nil
	}
	for _, other := range slices.Backward(f.candidates(l, content.Data)) {
		hasOwnCopy := len(other.Children) > 0 && !other.Children[0].Short.Guessed
		isRecent := l.Began.Time-other.Began.Time < guessWithin
		if isRecent && !hasOwnCopy && !other.Short.Refused() && !l.IsForOtherUsers(other) && l.mayBeCopyOf(other, from) {
			l.Short.Guessed = true
			return other
		}
	}
	return nil
}

// followServerBehindProxy is for a tap that sees a request go into an IMS core, and its copy come out. The
// parent's callee is then the server that has made the copy, and not the proxy at which the capture loses the request.
func (l *Leg) followServerBehindProxy(from origin) {
	server, hops := l.Parent.Callee, l.Parent.Dialog.Hops
	reached := func(h Hop) bool { return origin{via: from.via}.isAt(h) }
	last := hops[len(hops)-1].Dst.Addr()
	isProxy := last == from.sender.Addr() || l.Parent.Caller.SIP.Hop.Addr() == last || !l.Parent.Caller.SIP.Proxied && len(hops) == 1
	if from.proxied && from.via.IsValid() && isProxy && !slices.ContainsFunc(hops, reached) {
		server.SIP.Proxied, server.SIP.Contact = true, l.Caller.SIP.Contact
	}
}

// WasSentAgain reports whether the capture has another request like that of a leg, to the same server, which has no copy of its own.
func (f *Follower) WasSentAgain(l *Leg) bool {
	return slices.ContainsFunc(f.candidates(l, l.Short.Content.Key), func(other *Leg) bool {
		return other != l && len(other.Children) == 0 && other.Terminating == l.Terminating && other.Callee.SIP.Hop == l.Callee.SIP.Hop
	})
}

// WasUndelivered reports whether any recipient has answered the message of a leg with UNDELIVERED.
func (f *Follower) WasUndelivered(l *Leg) bool {
	return f.undelivered.Has(l.Short.Content.About.Message)
}
