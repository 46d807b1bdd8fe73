// Package room tells how much memory Redis has left, what items will take of it,
// and whether it has evicted any.
package room

import (
	"context"
	"maps"
	"math"
	"slices"
	"strconv"
	"sync"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
)

// Room is what the masters of one Redis said at one moment.
type Room struct {
	// Free is how many bytes of evenly spread items fill the first master. One
	// without maxmemory counts with its machine's memory.
	Free uint64
	// Known is false if a master hides its figures, as some services do.
	Known   bool
	Evicted Evicted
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

// Read asks every master.
func Read(ctx context.Context, router *routing.Router) (Room, error) {
	var mu sync.Mutex
	r, free := Room{Free: math.MaxUint64, Known: true, Evicted: Evicted{}}, map[string]uint64{}
	err := router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		info := m.Client.InfoMap(ctx)
		if info.Err() != nil && !refusal.Lasting(info.Err()) {
			return info.Err()
		}
		figure := func(section, name string) uint64 {
			n, _ := strconv.ParseUint(info.Item(section, name), 10, 64)
			return n
		}
		limit := figure("Memory", "maxmemory")
		if limit == 0 {
			limit = figure("Memory", "total_system_memory")
		}
		layout := readLayout(ctx, m, info.Item("Server", "redis_version"), info.Item("Server", "valkey_version"))
		mu.Lock()
		defer mu.Unlock()
		free[m.Addr], r.Known, r.Layout = limit-min(figure("Memory", "used_memory"), limit), r.Known && limit > 0, layout
		r.Evicted[info.Item("Server", "run_id")] += figure("Stats", "evicted_keys")
		return nil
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
