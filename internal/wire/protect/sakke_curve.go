package protect

import "math/big"

// jacobian is the point (x/z², y/z³), or the point at infinity if z is zero. In this form a sum needs no division.
type jacobian struct{ x, y, z residue }

func (p point) jacobian() jacobian {
	if p.x == nil {
		return jacobian{}
	}
	return jacobian{residueOf(p.x), residueOf(p.y), one}
}

func (p jacobian) point() point {
	inverse := over(big.NewInt(1), p.z.number())
	if inverse == nil {
		return point{}
	}
	squared := mul(inverse, inverse)
	return point{mul(p.x.number(), squared), mul(p.y.number(), mul(squared, inverse))}
}

// doubled returns twice the point. The slope of the tangent is rise/twice.z.
func (p jacobian) doubled() (twice jacobian, rise residue) {
	zz, yy2 := p.z.times(p.z), p.y.times(p.y).twice()
	rise = p.x.minus(zz).times(p.x.plus(zz))
	rise = rise.twice().plus(rise)
	xyy4 := p.x.times(yy2).twice()
	x := rise.times(rise).minus(xyy4.twice())
	return jacobian{x, rise.times(xyy4.minus(x)).minus(yy2.times(yy2).twice()), p.y.times(p.z).twice()}, rise
}

// plus returns the sum with a point whose z is one or zero. The slope of the line through both is rise/sum.z.
func (p jacobian) plus(q jacobian) (sum jacobian, rise residue) {
	switch {
	case p.z.isZero():
		return q, residue{}
	case q.z.isZero():
		return p, residue{}
	}
	zz := p.z.times(p.z)
	run := q.x.times(zz).minus(p.x)
	rise = q.y.times(zz).times(p.z).minus(p.y)
	if run.isZero() && rise.isZero() {
		return p.doubled()
	}
	squared := run.times(run)
	cubed, scaledX := squared.times(run), squared.times(p.x)
	x := rise.times(rise).minus(cubed).minus(scaledX.twice())
	return jacobian{x, rise.times(scaledX.minus(x)).minus(p.y.times(cubed)), p.z.times(run)}, rise
}

func (p point) plus(q point) point {
	sum, _ := p.jacobian().plus(q.jacobian())
	return sum.point()
}

func (p point) times(n *big.Int) point {
	var product jacobian
	base := p.jacobian()
	for bit := n.BitLen() - 1; bit >= 0; bit-- {
		product, _ = product.doubled()
		if n.Bit(bit) == 1 {
			product, _ = product.plus(base)
		}
	}
	return product.point()
}

// pairing is the Tate-Lichtenbaum pairing, as b/a. It is nil if r is of too small an order.
// The value of each line at q is multiplied by some number of the field, which does not change that ratio.
func pairing(r, q point) *big.Int {
	base, at := r.jacobian(), q.jacobian()
	v, c, steps := gaussian{a: one}, base, new(big.Int).Sub(order, big.NewInt(1))
	for bit := steps.BitLen() - 2; bit >= 0; bit-- {
		twice, rise := c.doubled()
		zz := c.z.times(c.z)
		tangent := gaussian{rise.times(at.x.times(zz).plus(c.x)).minus(c.y.times(c.y).twice()), at.y.times(twice.z).times(zz)}
		v, c = v.squared().times(tangent), twice
		if steps.Bit(bit) == 1 && !c.z.isZero() {
			c, rise = c.plus(base)
			v = v.times(gaussian{rise.times(at.x.plus(base.x)).minus(base.y.times(c.z)), at.y.times(c.z)})
		}
		if c.z.isZero() {
			return nil
		}
	}
	return v.squared().squared().ratio()
}
