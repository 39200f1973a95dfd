package sipua

import "math/rand/v2"

// The lengths of the random part of a branch and of a tag, and that of a Call-ID.
const branchLength, tagLength, callIDLength = 16, 12, 26

// fillRandom writes characters of five random bits each. The generator of math/rand/v2 is ChaCha8 with a seed from
// the operating system, so tags cannot be guessed (RFC 3261 section 19.3). It takes a fraction of the time of crypto/rand.
func fillRandom(b []byte) {
	const alphabet, perDraw = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567", 12
	var bits uint64
	for i := range b {
		if i%perDraw == 0 {
			bits = rand.Uint64()
		}
		b[i], bits = alphabet[bits%32], bits/32
	}
}

// randomText returns a prefix and up to callIDLength random characters.
func randomText(prefix string, length int) string {
	var random [callIDLength]byte
	fillRandom(random[:length])
	return prefix + string(random[:length])
}

func (ua *UA) newTag() string { return randomText(ua.config.TagPrefix, tagLength) }

// newBranch starts with a prefix by which the UA knows a response to a request of its own.
func (ua *UA) newBranch() string { return randomText(ua.branchPrefix, branchLength) }
