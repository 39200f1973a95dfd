package protect

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"sync"

	"github.com/mcdspec/mcdspec/internal/recent"
)

// opened has the latest keys that decapsulate has recovered, by a digest of all its input. That takes
// some 20 milliseconds, and one message is opened by its recipient, and by the judge on each hop.
var opened = struct {
	sync.Mutex
	keys recent.Map[[sha256.Size]byte, []byte]
}{keys: recent.Map[[sha256.Size]byte, []byte]{Limit: 64}}

func decapsulateOnce(data, identifier, receiverKey, kmsKey []byte) ([]byte, error) {
	input := sha256.Sum256(fmt.Appendf(nil, "%x %x %x %x", data, identifier, receiverKey, kmsKey))
	opened.Lock()
	key := opened.keys.Get(input)
	opened.Unlock()
	if key != nil {
		return bytes.Clone(key), nil
	}
	key, err := decapsulate(data, identifier, receiverKey, kmsKey)
	if err == nil {
		opened.Lock()
		defer opened.Unlock()
		opened.keys.Put(input, bytes.Clone(key))
	}
	return key, err
}
