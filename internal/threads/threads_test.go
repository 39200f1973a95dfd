package threads

import (
	"runtime"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestOneThreadIsChosenSlowlyAndGivenUpAtOnce(t *testing.T) {
	var c choice
	for i, step := range []struct {
		// cpu is the milliseconds used in 50.
		cpu     time.Duration
		waiting uint64
		single  bool
	}{
		{10, 0, false}, {10, 0, false}, {10, 0, false}, {10, 0, true}, // light for 200 ms
		{34, 64, true}, {36, 0, false}, // one heavy measurement
		{32, 0, false}, {32, 0, false}, {32, 0, false}, {32, 0, false}, // between light and heavy
		{0, 0, false}, {0, 0, false}, {0, 0, false}, {0, 0, true},
		{5, 65, false}, // a busy host gives it little time, and work waits
	} {
		c.measured(50*time.Millisecond, step.cpu*time.Millisecond, step.waiting)
		if c.single != step.single {
			t.Errorf("after measurement %d, one thread is chosen: %t", i+1, c.single)
		}
	}
}

func TestStopGivesTheThreadsBack(t *testing.T) {
	t.Setenv("GOMAXPROCS", "")
	if cpuTime() == 0 {
		t.Skip("this system does not tell the CPU time")
	}
	runtime.SetDefaultGOMAXPROCS()
	usual := runtime.GOMAXPROCS(0)
	stop := FollowLoad()
	runtime.GOMAXPROCS(1)
	stop()
	if got := runtime.GOMAXPROCS(0); got != usual {
		t.Errorf("%d threads, not %d", got, usual)
	}
}
