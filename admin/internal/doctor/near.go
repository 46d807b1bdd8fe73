package doctor

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store/redis/near"
)

// NearCache is the fitness of each master that answered, by address. It is nil
// while the near cache is off.
type NearCache map[string]near.Fitness

// surveyNearCache puts the masters to the test that a gateway's links do.
func surveyNearCache(ctx context.Context, router *routing.Router) NearCache {
	var mu sync.Mutex
	found := NearCache{}
	// Other checks report a master that does not answer.
	_ = router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		if fitness, err := near.Examine(ctx, m.Client, router.Mode() == "cluster"); err == nil {
			mu.Lock()
			defer mu.Unlock()
			found[m.Addr] = fitness
		}
		return nil
	})
	return found
}

func checkNearCache(masters NearCache, f *findings) {
	for _, addr := range slices.Sorted(maps.Keys(masters)) {
		switch m := masters[addr]; {
		case m.Problem != "":
			f.add(warning, addr, "its keys are served without the near cache: "+m.Problem, m.Remedy)
		case m.FieldExpiry && !m.FieldTTL:
			f.add(note, addr, "the near cache copies only its compact items, since it cannot ask when the fields of a hash expire",
				"With value_encoding raw or hex, add +hpttl to the Redis user")
		}
	}
}
