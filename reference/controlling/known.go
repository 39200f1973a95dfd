package controlling

import (
	"sync"

	"github.com/google/uuid"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
)

// maxKnown is how many Message IDs the function remembers.
const maxKnown = 4096

// knownMessages has the Message IDs of what the function has passed on, so that it can refuse a notification about anything
// else. It does not read the IDs on the media plane. After a call, or after more than it can remember, it takes every notification.
type knownMessages struct {
	mu           sync.Mutex
	ids          map[uuid.UUID]bool
	isIncomplete bool
}

// add takes the signalling body of an SDS or an FD request.
func (k *knownMessages) add(signalling []byte) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.isIncomplete {
		return
	}
	id, isRead := messageIDOf(signalling)
	if !isRead || len(k.ids) == maxKnown {
		k.ids, k.isIncomplete = nil, true
		return
	}
	if k.ids == nil {
		k.ids = map[uuid.UUID]bool{}
	}
	k.ids[id] = true
}

func messageIDOf(signalling []byte) (id uuid.UUID, isRead bool) {
	if kind, _ := mcdata.Classify(signalling); kind == mcdata.FDSignalling {
		file, _, err := mcdata.ParseFileSignalling(signalling)
		return file.Message, err == nil
	}
	s, _, err := mcdata.ParseSignalling(signalling)
	return s.Message, err == nil
}

// addCall notes that messages have gone over the media plane.
func (k *knownMessages) addCall() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.ids, k.isIncomplete = nil, true
}

// lacks reports whether a notification is certainly about no message that the function has passed on.
func (k *knownMessages) lacks(notification []byte) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.isIncomplete {
		return false
	}
	n, _, err := mcdata.ParseNotification(notification)
	return err == nil && !k.ids[n.Message]
}
