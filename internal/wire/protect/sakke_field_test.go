package protect

import (
	"math/big"
	"testing"

	"pgregory.net/rapid"
)

func TestTheFieldAgreesWithMathBig(t *testing.T) {
	edges := []*big.Int{big.NewInt(0), big.NewInt(1), new(big.Int).Sub(prime, big.NewInt(1)), new(big.Int).Rsh(prime, 1)}
	anyNumber := rapid.Map(rapid.SliceOfN(rapid.Byte(), coordinateSize, coordinateSize), func(b []byte) *big.Int { return reduce(new(big.Int).SetBytes(b)) })
	numbers := rapid.OneOf(rapid.SampledFrom(edges), anyNumber)
	rapid.Check(t, func(t *rapid.T) {
		x, y := numbers.Draw(t, "x"), numbers.Draw(t, "y")
		a, b := residueOf(x), residueOf(y)
		for name, c := range map[string]struct {
			got  residue
			want *big.Int
		}{"sum": {a.plus(b), reduce(new(big.Int).Add(x, y))}, "difference": {a.minus(b), less(x, y)}, "product": {a.times(b), mul(x, y)}} {
			if c.got != residueOf(c.want) || c.got.number().Cmp(c.want) != 0 {
				t.Fatalf("the %s is %x, and not %x", name, c.got.number(), c.want)
			}
		}
	})
}
