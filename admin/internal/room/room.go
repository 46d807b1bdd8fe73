// Package room tells how much memory Redis has left, what items will take of it,
// and whether it has evicted any.
package room

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"strconv"
	"sync"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/topology"
)

// Room is what the masters of one Redis said at one moment.
type Room struct {
	// Free is how many bytes of evenly spread items fill the first master. One
	// without maxmemory counts with its machine's memory.
	Free uint64
	// Known is false if a master hides its figures, as some services do.
	Known bool
	Layout
}

// Evicted has how many keys each master has evicted, by the ID of its process.
type Evicted map[string]uint64

// Since returns how many keys today's masters have evicted after earlier.
func (e Evicted) Since(earlier Evicted) (keys uint64) {
	for process, now := range e {
		if keys += now; now >= earlier[process] { // or else its count was reset
			keys -= earlier[process]
		}
	}
	return keys
}

// Processes returns the sorted IDs. They change when a master restarts or is replaced.
func (e Evicted) Processes() []string { return slices.Sorted(maps.Keys(e)) }

func figure(i topology.Info, name string) uint64 {
	n, _ := strconv.ParseUint(i[name], 10, 64)
	return n
}

// eachInfo calls visit for every master, one call at a time.
func eachInfo(ctx context.Context, router *routing.Router, visit func(routing.Master, topology.Info)) error {
	var mu sync.Mutex
	return router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		info, err := topology.AskInfo(ctx, m.Client)
		mu.Lock()
		defer mu.Unlock()
		visit(m, info)
		return err
	})
}

// ReadEvicted asks every master.
func ReadEvicted(ctx context.Context, router *routing.Router) (Evicted, error) {
	e := Evicted{}
	return e, eachInfo(ctx, router, func(_ routing.Master, i topology.Info) { e[i["run_id"]] += figure(i, "evicted_keys") })
}

// Read asks every master. The Layout is that of one of them.
func Read(ctx context.Context, router *routing.Router) (Room, error) {
	r, free := Room{Free: math.MaxUint64, Known: true}, map[string]uint64{}
	err := eachInfo(ctx, router, func(m routing.Master, i topology.Info) {
		if len(free) == 0 {
			r.Layout = readLayout(ctx, m, i["redis_version"], i["valkey_version"])
		}
		limit := cmp.Or(figure(i, "maxmemory"), figure(i, "total_system_memory"))
		free[m.Addr], r.Known = limit-min(figure(i, "used_memory"), limit), r.Known && limit > 0
	})
	const draws = 1 << 15
	drawn := map[string]float64{}
	for i := range draws {
		drawn[router.MasterOf([]byte(strconv.Itoa(i)))]++
	}
	for addr, n := range drawn {
		r.Free = min(r.Free, uint64(float64(free[addr])*draws/n))
	}
	return r, err
}
