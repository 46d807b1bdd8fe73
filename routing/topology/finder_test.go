package topology

import (
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func finderOf(t *testing.T, urls ...string) *Finder {
	t.Helper()
	target, err := Config{URLs: urls}.Target()
	must.Equal(t, err, nil)
	f := NewFinder(t.Context(), target)
	t.Cleanup(f.Close)
	return f
}

func TestLaggingSentinelIsNotBelieved(t *testing.T) {
	f := finderOf(t, "redis://"+harness.Addr(t))
	f.adopt(&Layout{Mode: Sentinel, epoch: 2, IDs: []string{"a", "b"}, Ranges: []Range{{0, Slots - 1, "new:1"}}})
	lagging := finding{from: &source{}, layout: &Layout{Mode: Sentinel, epoch: 1, IDs: []string{"b"}}}
	foreign := finding{from: &source{}, layout: &Layout{Mode: Sentinel, epoch: 3, IDs: []string{"c"}}}
	must.Equal(t, f.judge(lagging) != nil, true)
	must.Equal(t, f.judge(foreign), errForeign)
	must.Equal(t, f.successor([]finding{foreign, lagging}), nil)
	f.lastAt = f.lastAt.Add(-trustFor)
	must.Equal(t, f.successor([]finding{foreign, lagging}), lagging.layout)
}

func TestASentinelAtAReusedAddressIsNotBelieved(t *testing.T) {
	f := finderOf(t, "redis://"+harness.Addr(t), "redis://"+harness.Addr(t))
	watching := func(master, id string) finding {
		told := &Layout{Mode: Sentinel, epoch: 1, IDs: []string{id}, Ranges: []Range{{0, Slots - 1, master}}}
		return finding{from: &source{seed: true}, layout: told}
	}
	f.adopt(watching("ours:1", "a").layout)
	must.Equal(t, f.judge(watching("ours:1", "restarted")), nil)
	must.Equal(t, f.judge(watching("theirs:1", "stranger")), errForeign)
}

func TestOneOfTwoURLsIntroducesNoCluster(t *testing.T) {
	f := finderOf(t, "redis://"+harness.Addr(t), "redis://"+harness.Addr(t))
	f.adopt(&Layout{Mode: Cluster, IDs: []string{"a", "b"}})
	f.lastAt = f.lastAt.Add(-trustFor)
	other := &Layout{Mode: Cluster, IDs: []string{"c", "d"}}
	seed, peer := finding{from: &source{seed: true, foreign: true}, layout: other}, finding{from: &source{foreign: true}, layout: other}
	must.Equal(t, f.successor([]finding{seed, peer}), nil)
	must.Equal(t, f.successor([]finding{seed, seed}), other)
}
