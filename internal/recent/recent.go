// Package recent has a map that a peer cannot make grow without end.
package recent

// Kept is how many of its latest entries a Map has at least. It has at most twice as many.
const Kept = 16384

// Map forgets its older half when it is full. The zero value is ready for use.
type Map[K comparable, V any] struct{ now, before map[K]V }

// Put reports whether the key is new.
func (m *Map[K, V]) Put(key K, value V) bool {
	known := m.Has(key)
	if m.now == nil || len(m.now) >= Kept {
		m.now, m.before = map[K]V{}, m.now
	}
	m.now[key] = value
	return !known
}

// Lookup returns a key's value, if that is remembered.
func (m *Map[K, V]) Lookup(key K) (value V, found bool) {
	if value, found = m.now[key]; !found {
		value, found = m.before[key]
	}
	return value, found
}

// Get returns the zero value for a key that is not remembered.
func (m *Map[K, V]) Get(key K) V {
	value, _ := m.Lookup(key)
	return value
}

// Has reports whether a key is remembered.
func (m *Map[K, V]) Has(key K) bool {
	_, found := m.Lookup(key)
	return found
}
