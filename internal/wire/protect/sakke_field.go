package protect

import (
	"encoding/binary"
	"math/big"
	"math/bits"
)

// One SAKKE message takes some 50,000 multiplications modulo its prime. With math/big,
// each would also be a division and an allocation, and they would be a tenth of a whole run.

const words = coordinateSize / 8

// residue is a number modulo the prime in Montgomery form: multiplied by 2^1024, with its lowest word first.
type residue [words]uint64

var (
	modulus = wordsOf(prime)
	// negatedInverse is -1/prime, modulo 2^64.
	negatedInverse = -new(big.Int).ModInverse(prime, new(big.Int).Lsh(big.NewInt(1), 64)).Uint64()
	one            = residueOf(big.NewInt(1))
)

func wordsOf(n *big.Int) (e residue) {
	octets := n.FillBytes(make([]byte, coordinateSize))
	for i := range e {
		e[i] = binary.BigEndian.Uint64(octets[coordinateSize-8*(i+1):])
	}
	return e
}

func residueOf(n *big.Int) residue { return wordsOf(reduce(new(big.Int).Lsh(n, 64*words))) }

func (a residue) number() *big.Int {
	octets := make([]byte, coordinateSize)
	for i, word := range a.times(residue{1}) {
		binary.BigEndian.PutUint64(octets[coordinateSize-8*(i+1):], word)
	}
	return new(big.Int).SetBytes(octets)
}

func (a residue) isZero() bool { return a == residue{} }

func addWords(a, b residue) (sum residue, carry uint64) {
	for i := range sum {
		sum[i], carry = bits.Add64(a[i], b[i], carry)
	}
	return sum, carry
}

func subtractWords(a, b residue) (difference residue, borrow uint64) {
	for i := range difference {
		difference[i], borrow = bits.Sub64(a[i], b[i], borrow)
	}
	return difference, borrow
}

// reduced takes a number below twice the prime, whose 1025th bit is given apart.
func reduced(a residue, topBit uint64) residue {
	smaller, borrow := subtractWords(a, modulus)
	if borrow > topBit {
		return a
	}
	return smaller
}

func (a residue) plus(b residue) residue { return reduced(addWords(a, b)) }
func (a residue) twice() residue         { return a.plus(a) }

func (a residue) minus(b residue) residue {
	difference, borrow := subtractWords(a, b)
	if borrow != 0 {
		difference, _ = addWords(difference, modulus)
	}
	return difference
}

// times adds a multiple of a for each word of b, and then the multiple of the prime that makes the lowest word zero.
func (a residue) times(b residue) residue {
	var total residue
	var topBit uint64
	for _, factor := range b {
		productCarry, low := multiplyAndAdd(a[0], factor, total[0], 0)
		multiple := low * negatedInverse
		primeCarry, _ := multiplyAndAdd(modulus[0], multiple, low, 0)
		for i := 1; i < words; i++ {
			productCarry, low = multiplyAndAdd(a[i], factor, total[i], productCarry)
			primeCarry, total[i-1] = multiplyAndAdd(modulus[i], multiple, low, primeCarry)
		}
		total[words-1], topBit = bits.Add64(productCarry, primeCarry, topBit)
	}
	return reduced(total, topBit)
}

// multiplyAndAdd returns a*b + c + d, which always fits two words.
func multiplyAndAdd(a, b, c, d uint64) (high, low uint64) {
	high, low = bits.Mul64(a, b)
	low, carry := bits.Add64(low, c, 0)
	high, _ = bits.Add64(high, 0, carry)
	low, carry = bits.Add64(low, d, 0)
	high, _ = bits.Add64(high, 0, carry)
	return high, low
}

// gaussian is a + bi, where i² = -1.
type gaussian struct{ a, b residue }

func (v gaussian) times(w gaussian) gaussian {
	aa, bb := v.a.times(w.a), v.b.times(w.b)
	return gaussian{aa.minus(bb), v.a.plus(v.b).times(w.a.plus(w.b)).minus(aa).minus(bb)}
}

func (v gaussian) squared() gaussian {
	return gaussian{v.a.plus(v.b).times(v.a.minus(v.b)), v.a.times(v.b).twice()}
}

// ratio returns b/a, the form in which RFC 6508 gives the value of a pairing. It is nil if a is zero.
func (v gaussian) ratio() *big.Int { return over(v.b.number(), v.a.number()) }
