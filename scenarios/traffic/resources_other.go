//go:build !unix

package traffic

import (
	"math"
	"time"
)

func fileLimit() int         { return math.MaxInt32 }
func cpuTime() time.Duration { return 0 }
