package workers

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
)

// A bubble of synctest fails if one of its goroutines is left.

func TestAFunctionNeverWaitsForAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p Pool
		var started atomic.Int32
		release := make(chan struct{})
		for range 200 {
			p.Go(func() {
				started.Add(1)
				<-release
			})
		}
		synctest.Wait()
		if started.Load() != 200 {
			t.Errorf("%d have started", started.Load())
		}
		close(release)
		synctest.Wait()
		if len(p.idle) != 64 {
			t.Errorf("%d are idle", len(p.idle))
		}
		p.Close()
		p.Wait()
	})
}

func TestAGoroutineIsUsedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p Pool
		ran := 0
		for range 5 {
			p.Go(func() { ran++ })
			synctest.Wait()
		}
		if ran != 5 || len(p.idle) != 1 {
			t.Errorf("%d ran on %d goroutines", ran, len(p.idle))
		}
		p.Close()
		p.Wait()
	})
}

func TestAClosedPoolFinishesWhatItHasAndTakesNoMore(t *testing.T) {
	var p Pool
	release, finished := make(chan struct{}), false
	p.Go(func() {
		<-release
		finished = true
	})
	p.Close()
	taken := p.Go(func() { t.Error("it ran") })
	close(release)
	p.Wait()
	if taken || !finished {
		t.Errorf("taken %t, finished %t", taken, finished)
	}
}
