package bed

import (
	"bytes"
	"net/netip"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	"github.com/mcdspec/mcdspec/sut"
)

// isBehindSIP reports whether a setup is for a role of a product that the sip adapter reaches.
func (b *Bed) isBehindSIP(setup sut.Setup) bool {
	d := b.config.Declaration
	return d.IsExternal(setup) && d.External[setup.Role].Single && !setup.Bare
}

// hasSIPOfAdapter reports whether the exec adapter, and not the product, writes the SIP of a role.
func (b *Bed) hasSIPOfAdapter(role catalog.Role) bool {
	e, isExternal := b.config.Declaration.External[role]
	return isExternal && !e.Single
}

// NeedOwnSIP ends a scenario about SIP header fields, unless the role writes those itself.
func (b *Bed) NeedOwnSIP() {
	if b.hasSIPOfAdapter(b.position.Role) {
		b.NeverArises("the exec adapter writes the SIP header fields, and not the product")
	}
}

// recordSIPOf returns the function that records the real SIP of a role. It also tells the judge whose the
// addresses are. A proxy's address is asked for last, so two roles behind one proxy are told apart by their paths.
func (b *Bed) recordSIPOf(role catalog.Role) func(sut.SIPMessage) {
	return func(m sut.SIPMessage) {
		b.tap.AddSIP(m)
		b.update(func() {
			if m.Sent {
				b.roles[m.To] = role
				return
			}
			b.roles[m.From] = role
			if path, found := firstPathAddress(m.Octets); found {
				b.roles[path] = role
			}
		})
	}
}

// firstPathAddress returns the address that the first a=path line in a SIP message leads to.
func firstPathAddress(message []byte) (netip.AddrPort, bool) {
	_, after, _ := bytes.Cut(message, []byte("\na=path:"))
	line, _, _ := bytes.Cut(after, []byte("\n"))
	path, err := msrp.ParsePath(string(bytes.TrimSpace(line)))
	if err != nil {
		return netip.AddrPort{}, false
	}
	address, err := netip.ParseAddrPort(path[0].Authority())
	return address, err == nil
}
