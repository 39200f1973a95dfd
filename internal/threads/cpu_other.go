//go:build !unix

package threads

import "time"

func cpuTime() time.Duration { return 0 }
