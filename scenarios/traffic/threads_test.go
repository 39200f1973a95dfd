package traffic

import (
	"testing"
	"time"

	"github.com/mcdspec/mcdspec/sut"
)

func TestOneThreadIsUsedWhileItIsEnough(t *testing.T) {
	var choice threadChoice
	for i, step := range []struct {
		cpuMilliseconds, waiting int
		single                   bool
	}{
		{10, 0, false}, {10, 0, false}, {10, 0, false}, {10, 0, true}, // light for 200 ms
		{34, 16, true}, {36, 0, false}, // one heavy measurement
		{31, 0, false}, {31, 0, false}, {31, 0, false}, {31, 0, false}, // not light enough
		{45, 0, false}, {20, 0, false}, {20, 0, false}, {20, 0, true}, // light as a whole
		{1, 17, false}, // the host gives the thread too little time
		{1, 0, false}, {1, 0, false}, {1, 0, false}, {1, 0, true},
	} {
		choice.measured(50*time.Millisecond, time.Duration(step.cpuMilliseconds)*time.Millisecond, step.waiting)
		if choice.single != step.single {
			t.Fatalf("after step %d, one thread: %t", i, choice.single)
		}
	}
}

func TestOnlyEvenWorkIsLeftToOneThread(t *testing.T) {
	const steady, held = "arrivals: [{rate: 100, duration: 10s}]\n", "mix: [{service: sds-session}]\n"
	for profile, even := range map[string]bool{
		steady + held: true,
		steady + "mix: [{service: signalling-sds, group-size: 8}]":                                    true,
		steady + "mix: [{service: signalling-sds, group-size: 9}]":                                    false,
		steady + "mix: [{service: fd}]":                                                               false,
		steady + held + "protection: true":                                                            false,
		steady + held + "tls: true":                                                                   false,
		steady + held + "clients: 6000":                                                               false,
		held + "arrivals: [{shape: burst, rate: 10, to: 1000, every: 5s, length: 1s, duration: 10s}]": false,
	} {
		if planOf(t, profile, sut.Reference(), Shard{Of: 1}).hasEvenWork() != even {
			t.Errorf("want %t for\n%s", even, profile)
		}
	}
}
