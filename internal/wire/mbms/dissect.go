package mbms

import (
	"fmt"

	"github.com/mcdspec/mcdspec/internal/wire/field"
)

// Title names the message.
func (p *Packet) Title() string { return p.Family.Name() + " " + p.Kind.String() }

// Dissect shows a packet of a datagram, field by field.
func (p *Packet) Dissect(datagram []byte) field.Field {
	b := datagram[p.offset:][:p.size]
	_, header := FamilyOf(datagram[p.offset:])
	out := field.Field{Name: p.Title(), Length: len(b)}
	out.Add("Version", fmt.Sprint(b[0]>>6), 0, 1)
	out.Add("Padding", fmt.Sprint(b[0]>>5&1), 0, 1)
	out.Add("Subtype", fmt.Sprint(b[0]&31), 0, 1)
	out.Add("Packet type", fmt.Sprint(b[1]), 1, 1)
	if out.Add("Length", fmt.Sprint(Size(b)/4-1), 2, 2); !p.NoSSRC {
		out.Add("SSRC", field.Hex(b[4:8]), 4, 4)
	}
	out.Add("Name", field.Text(b[header-4:header]), header-4, 4)
	end := max(header, min(len(b), Size(b)))
	fields, brokenAt := split(b[:end], header, -1)
	for _, f := range fields {
		out.Add(p.fieldName(f.id), p.show(f), f.at, f.valueAt-f.at+len(f.value)+len(f.padding))
	}
	if brokenAt >= 0 {
		out.Add(field.Problem, "a field does not fit the packet", brokenAt, end-brokenAt)
	}
	if end < len(b) {
		out.Add("Trailer", field.Hex(b[end:]), end, len(b)-end)
	}
	return out.At(p.offset)
}

func (p *Packet) show(f placed) string {
	one := Packet{Message: Message{Family: p.Family}}
	switch f.id {
	case GroupField:
		return field.Text(f.value)
	case SubchannelField:
		if one.readSubchannel(f); one.Subchannel.Addr.IsValid() {
			return fmt.Sprintf("%s, m-line %d", one.Subchannel.Addr, one.Subchannel.Line)
		}
	case MonitoringField:
		if one.readMonitoring(f); one.Monitoring != nil {
			return fmt.Sprint(f.value[0])
		}
	}
	return field.Hex(f.value)
}
