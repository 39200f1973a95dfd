package msrpio

import "testing"

func TestAPendingTransactionIsTakenOnceInAnyOrder(t *testing.T) {
	var p pending
	add := func(ids ...string) {
		for _, id := range ids {
			p.add(&transaction{id: id})
		}
	}
	take := func(id, want string, left int) {
		t.Helper()
		got := ""
		if taken := p.take([]byte(id)); taken != nil {
			got = taken.id
		}
		if got != want || p.len() != left {
			t.Errorf("%q gives %q and leaves %d, not %q and %d", id, got, p.len(), want, left)
		}
	}
	take("a", "", 0)
	add("a", "b", "c")
	take("a", "a", 2)
	take("c", "c", 1)
	add("d", "e")
	take("b", "b", 2)
	take("d", "d", 1)
	take("a", "", 1)
	take("e", "e", 0)
	take("e", "", 0)
}
