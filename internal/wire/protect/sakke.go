package protect

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"math/big"
	"slices"
)

// SAKKE (RFC 6508) with parameter set 1 of RFC 6509. The standard library has no such
// curve, so this is our own: it is for testing, and not constant-time.

const (
	coordinateSize = 128
	// PointSize is the length of a KMS public key, and of a receiver secret key.
	PointSize = 1 + 2*coordinateSize
)

func number(text string) *big.Int {
	n, _ := new(big.Int).SetString(text, 16)
	return n
}

var (
	prime = number("997abb1f0a563fda65c61198dad0657a416c0ce19cb48261be9ae358b3e01a2ef40aab27e2fc0f1b228730d531a59cb0e791b39ff7c88a19356d27f4a666a6d0" +
		"e26c6487326b4cd4512ac5cd65681ce1b6aff4a831852a82a7cf3c521c3c09aa9f94d6af56971f1ffce3e82389857db080c5df10ac7ace87666d807afea85feb")
	// order is that of generator: the prime is four times as much, less one.
	order     = new(big.Int).Rsh(new(big.Int).Add(prime, big.NewInt(1)), 2)
	generator = point{
		number("53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbfb5edb6c0f6ce2308ab10db9030b09e1043d5f22cdb9dfa55718bd9e7406ce890" +
			"9760af765dd5bccb337c86548b72f2e1a702c3397a60de74a7c1514dba66910dd5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895"),
		number("0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178f5ea69f4654ec2b9e7f7f5e5f0de55f66b598ccf9a140b2e416cff0ca9e032b9" +
			"70dae117ad547c6ccad696b5b7652fe0ac6f1e80164aa989492d979fc5a4d5f213515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7"),
	}
)

func reduce(n *big.Int) *big.Int  { return n.Mod(n, prime) }
func less(a, b *big.Int) *big.Int { return reduce(new(big.Int).Sub(a, b)) }
func mul(a, b *big.Int) *big.Int  { return reduce(new(big.Int).Mul(a, b)) }

// over returns nil for a division by zero.
func over(a, b *big.Int) *big.Int {
	if inverse := new(big.Int).ModInverse(b, prime); inverse != nil {
		return mul(a, inverse)
	}
	return nil
}

// point is on y² = x³ - 3x. The zero value is the point at infinity.
type point struct{ x, y *big.Int }

var (
	three         = big.NewInt(3)
	errNotOnCurve = errors.New("it is not a point of the SAKKE curve")
)

func parsePoint(b []byte) (point, error) {
	if len(b) != PointSize || b[0] != 4 {
		return point{}, errNotOnCurve
	}
	p := point{new(big.Int).SetBytes(b[1 : 1+coordinateSize]), new(big.Int).SetBytes(b[1+coordinateSize:])}
	if p.x.Cmp(prime) >= 0 || p.y.Cmp(prime) >= 0 || mul(p.y, p.y).Cmp(mul(p.x, less(mul(p.x, p.x), three))) != 0 {
		return point{}, errNotOnCurve
	}
	return p, nil
}

// CheckPoint says why octets cannot be a KMS public key or a receiver secret key, if so.
func CheckPoint(b []byte) error {
	_, err := parsePoint(b)
	return err
}

func hash(parts ...[]byte) []byte {
	digest := sha256.Sum256(slices.Concat(parts...))
	return digest[:]
}

// stretch is HashToIntegerRange before its reduction.
func stretch(s []byte, blocks int) (out []byte) {
	a, h := hash(s), make([]byte, sha256.Size)
	for range blocks {
		h = hash(h)
		out = append(out, hash(h, a)...)
	}
	return out
}

func mask(w *big.Int) []byte {
	return stretch(w.FillBytes(make([]byte, coordinateSize)), 1)[sha256.Size-KeySize:]
}

// decapsulate recovers a key for the receiver with an identifier.
func decapsulate(data, identifier, receiverKey, kmsKey []byte) ([]byte, error) {
	if len(data) != PointSize+KeySize {
		return nil, errors.New("the SAKKE data has another length than parameter set 1 gives")
	}
	r, err1 := parsePoint(data[:PointSize])
	secret, err2 := parsePoint(receiverKey)
	public, err3 := parsePoint(kmsKey)
	if errors.Join(err1, err2, err3) != nil {
		return nil, errors.New("the SAKKE data, or a key, is not a point of the curve")
	}
	if w := pairing(r, secret); w != nil {
		key := make([]byte, KeySize)
		subtle.XORBytes(key, data[PointSize:], mask(w))
		n := new(big.Int).SetBytes(stretch(slices.Concat(key, identifier), 4))
		base := generator.times(new(big.Int).SetBytes(identifier)).plus(public)
		if again := base.times(n.Mod(n, order)); again.x != nil && again.x.Cmp(r.x) == 0 && again.y.Cmp(r.y) == 0 {
			return key, nil
		}
	}
	return nil, errors.New("the receiver key does not open it, and may be of another key period")
}
