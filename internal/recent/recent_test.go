package recent

import "testing"

func TestTheLatestAreKeptAndTheOldestForgotten(t *testing.T) {
	var m Map[int, int]
	const n = 2*Kept + 1
	for i := range n {
		if !m.Put(i, -i) {
			t.Fatalf("%d is not new", i)
		}
	}
	for i := n - Kept; i < n; i++ {
		if m.Get(i) != -i {
			t.Fatalf("%d is forgotten", i)
		}
	}
	if m.Has(0) || m.Put(n-Kept, 7) || m.Get(n-Kept) != 7 {
		t.Error("the oldest is kept, or one that is put again is new or unchanged")
	}
}
