package traffic

import (
	"testing"

	"github.com/mcdspec/mcdspec/sut"
)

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
