package observe

import (
	"testing"
	"time"
)

func TestLatencyBuckets(t *testing.T) {
	for d, want := range map[time.Duration]int{
		0: 0, firstBound: 0, firstBound + 1: 1, 2 * firstBound: 1, 2*firstBound + 1: 2, 4 * firstBound: 2, time.Hour: numBuckets - 1,
	} {
		if got := bucketOf(d); got != want {
			t.Errorf("%v is in bucket %d, want %d", d, got, want)
		}
	}
}
