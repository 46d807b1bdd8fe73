package governor

import (
	"testing"
	"testing/fstest"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

func TestTheLowestMemoryHighCounts(t *testing.T) {
	root := fstest.MapFS{
		"proc/self/cgroup":                    {Data: []byte("0::/pods/ours\n")},
		"sys/fs/cgroup/pods/ours/memory.high": {Data: []byte("max\n")},
		"sys/fs/cgroup/pods/memory.high":      {Data: []byte("500\n")},
		"sys/fs/cgroup/memory.high":           {Data: []byte("700\n")},
	}
	unlimited := func() (uint64, error) { return 0, memlimit.ErrNoLimit }
	for _, c := range []struct {
		limit memlimit.Provider
		want  uint64
	}{{unlimited, 500}, {memlimit.Limit(600), 500}, {memlimit.Limit(400), 400}} {
		if got, err := orHigh(c.limit, root)(); got != c.want || err != nil {
			t.Errorf("got %d, %v, want %d", got, err, c.want)
		}
	}
}
