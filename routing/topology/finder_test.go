package topology

import (
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func finderOf(t *testing.T, urls ...string) *Finder {
	t.Helper()
	target, err := Config{URLs: urls}.Target()
	equal(t, err, nil)
	f := NewFinder(t.Context(), target)
	t.Cleanup(f.Close)
	return f
}

func TestLaggingSentinelIsNotBelieved(t *testing.T) {
	f := finderOf(t, "redis://"+harness.Addr(t))
	f.adopt(&Layout{Mode: Sentinel, epoch: 2, IDs: []string{"a", "b"}, Ranges: []Range{{0, Slots - 1, "new:1"}}})
	lagging := finding{from: &source{}, layout: &Layout{Mode: Sentinel, epoch: 1, IDs: []string{"b"}}}
	foreign := finding{from: &source{}, layout: &Layout{Mode: Sentinel, epoch: 3, IDs: []string{"c"}}}
	equal(t, f.judge(lagging) != nil, true)
	equal(t, f.judge(foreign), errForeign)
	equal(t, f.successor([]finding{foreign, lagging}), nil)
	f.lastAt = f.lastAt.Add(-trustFor)
	equal(t, f.successor([]finding{foreign, lagging}), lagging.layout)
}

func TestASentinelAtAReusedAddressIsNotBelieved(t *testing.T) {
	f := finderOf(t, "redis://"+harness.Addr(t), "redis://"+harness.Addr(t))
	watching := func(master, id string) finding {
		told := &Layout{Mode: Sentinel, epoch: 1, IDs: []string{id}, Ranges: []Range{{0, Slots - 1, master}}}
		return finding{from: &source{seed: true}, layout: told}
	}
	f.adopt(watching("ours:1", "a").layout)
	equal(t, f.judge(watching("ours:1", "restarted")), nil)
	equal(t, f.judge(watching("theirs:1", "stranger")), errForeign)
}

func TestOneOfTwoURLsIntroducesNoCluster(t *testing.T) {
	f := finderOf(t, "redis://"+harness.Addr(t), "redis://"+harness.Addr(t))
	f.adopt(&Layout{Mode: Cluster, IDs: []string{"a", "b"}})
	f.lastAt = f.lastAt.Add(-trustFor)
	other := &Layout{Mode: Cluster, IDs: []string{"c", "d"}}
	seed, peer := finding{from: &source{seed: true, foreign: true}, layout: other}, finding{from: &source{foreign: true}, layout: other}
	equal(t, f.successor([]finding{seed, peer}), nil)
	equal(t, f.successor([]finding{seed, seed}), other)
}
