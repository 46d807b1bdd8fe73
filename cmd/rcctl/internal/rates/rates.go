// Package rates turns two readings of a cluster's counters into what happened
// between them.
package rates

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

// The counters that the tables pick out.
const (
	Gets        = "cmd_get"
	Sets        = "cmd_set"
	Connections = "curr_connections"
	Items       = "curr_items"
	Bytes       = "bytes"
	Read        = "bytes_read"
	Written     = "bytes_written"
	Buffered    = "buffered_bytes"

	NearSize          = "near_cache_size"
	NearBytes         = "near_cache_bytes"
	NearItems         = "near_cache_items"
	NearHits          = "near_cache_hits"
	NearInvalidations = "near_cache_invalidations"
	NearEvictions     = "near_cache_evictions"

	Operations     = "operations" // of a namespace
	Errors         = "errors"     // of a namespace or a shard
	ShardRedirects = "redirects"
)

// Interval is the time between two readings.
type Interval struct {
	Time       time.Time   `json:"time"`
	Total      Figures     `json:"total"`
	Nodes      []Node      `json:"nodes"`
	Shards     []Shard     `json:"shards"`
	Namespaces []Namespace `json:"namespaces"`
	Largest    []Item      `json:"largest,omitempty"`
}

// Item is one that was read or written of late.
type Item struct {
	Namespace string `json:"namespace"`
	Key       string `json:"key"` // escaped
	Size      uint32 `json:"size"`
}

// Node is one gateway's part of an Interval.
type Node struct {
	Name  string `json:"name"`
	State string `json:"state"`
	Error string `json:"error"` // why it did not answer
	Figures
}

// Shard is the traffic of all nodes to one Redis master.
type Shard struct {
	Backend string `json:"backend"`
	Address string `json:"address"`
	Slots   uint32 `json:"slots"`
	Figures
}

// Figures describes traffic.
type Figures struct {
	// Operations and Rates are per second.
	Operations float64            `json:"operations_per_second"`
	Rates      map[string]float64 `json:"rates"`
	// Levels holds the gauges, at the end of the interval.
	Levels map[string]uint64 `json:"levels"`
	// These are nil when there was nothing to measure.
	HitRatio *Ratio   `json:"hit_ratio"`
	P50      *Seconds `json:"p50_seconds"`
	P99      *Seconds `json:"p99_seconds"`

	// buckets counts the interval's durations by their buckets' upper bounds.
	buckets map[float64]uint64
}

// Errors is the rate of a node's operations that the store failed.
func (f *Figures) Errors() float64 {
	return f.Rates["backend_errors"] + f.Rates["backend_outcome_unknown"]
}

// Ratio is a fraction of 1.
type Ratio float64

func (r *Ratio) String() string {
	if r == nil {
		return "-"
	}
	return show.Percent(float64(*r))
}

// HitRatio is the share of the keys asked for that were found, or nil if none was
// asked for.
func HitRatio[N uint64 | float64](counters map[string]N) *Ratio {
	return share(Ratio(counters["get_hits"]), Ratio(counters["get_misses"]))
}

// NearHitRatio is the share of the reads that tried the near cache and were
// answered by it, or nil if none tried.
func (f *Figures) NearHitRatio() *Ratio {
	return share(Ratio(f.Rates[NearHits]), Ratio(f.Rates["near_cache_misses"]))
}

func share(hits, misses Ratio) *Ratio {
	if hits+misses == 0 {
		return nil
	}
	return new(hits / (hits + misses))
}

// Seconds is a latency.
type Seconds float64

func (s *Seconds) String() string {
	if s == nil {
		return "-"
	}
	return show.Latency(time.Duration(*s * Seconds(time.Second)))
}

// Between compares two readings, the second of which was taken at now. A node
// that has just joined or restarted has no rates until the next interval.
func Between(before, after *adminv1.GetStatsResponse, now time.Time) *Interval {
	in := &Interval{Time: now, Total: newFigures(), Nodes: []Node{}, Shards: []Shard{}, Namespaces: namespacesBetween(before, after)}
	gauges := after.GetGauges()
	in.Total.setLevels(after.GetTotal(), gauges)
	shards := map[string]*Shard{}
	for _, n := range after.GetNodes() {
		old, seconds := earlier(before, n)
		node := Node{Name: n.GetName(), State: show.Enum(n.GetState()), Figures: newFigures()}
		node.setLevels(n.GetCounters(), gauges)
		node.add(old, n, seconds, gauges)
		in.Total.add(old, n, seconds, gauges)
		node.finish()
		in.Nodes = append(in.Nodes, node)

		for _, s := range n.GetShards() {
			name := shardName(s)
			if shards[name] == nil {
				shards[name] = &Shard{Backend: cmp.Or(s.GetBackend(), store.DefaultNamespace), Address: s.GetAddress(), Slots: s.GetSlots(), Figures: newFigures()}
			}
			if i := slices.IndexFunc(old.GetShards(), func(o *adminv1.ShardStats) bool { return shardName(o) == name }); i >= 0 {
				shards[name].add(old.GetShards()[i], s, seconds, gauges)
			}
		}
	}
	in.Total.finish()
	for _, silent := range after.GetUnanswered() {
		in.Nodes = append(in.Nodes, Node{Name: silent.GetNode(), State: "unreachable", Error: silent.GetError(), Figures: newFigures()})
	}
	slices.SortStableFunc(in.Nodes, func(a, b Node) int { return cmp.Compare(a.Name, b.Name) })
	for _, name := range slices.Sorted(maps.Keys(shards)) {
		shard := shards[name]
		shard.finish()
		shard.Operations = shard.Rates["commands"]
		in.Shards = append(in.Shards, *shard)
	}
	return in
}

// shardName tells apart two back ends on one server. An older node has only the default one.
func shardName(s *adminv1.ShardStats) string {
	return cmp.Or(s.GetBackend(), store.DefaultNamespace) + " " + s.GetAddress()
}

// earlier finds the reading of the same process as n, and the seconds since. It
// goes by the node's own clock, so a slow answer does not bend a rate.
func earlier(before *adminv1.GetStatsResponse, n *adminv1.NodeStats) (*adminv1.NodeStats, float64) {
	for _, old := range before.GetNodes() {
		if old.GetName() == n.GetName() && old.GetStartTime().AsTime().Equal(n.GetStartTime().AsTime()) {
			return old, n.GetTime().AsTime().Sub(old.GetTime().AsTime()).Seconds()
		}
	}
	return nil, 0
}

func newFigures() Figures {
	return Figures{Rates: map[string]float64{}, Levels: map[string]uint64{}, buckets: map[float64]uint64{}}
}

func (f *Figures) setLevels(counters map[string]uint64, gauges []string) {
	for _, name := range gauges {
		if value, ok := counters[name]; ok {
			f.Levels[name] = value
		}
	}
}

// reading is a node's or a shard's counters.
type reading interface {
	GetCounters() map[string]uint64
	GetLatency() *adminv1.Histogram
}

func (f *Figures) add(before, after reading, seconds float64, gauges []string) {
	if seconds <= 0 {
		return
	}
	f.addRates(before.GetCounters(), after.GetCounters(), seconds, gauges)
	old, bounds := before.GetLatency().GetCounts(), after.GetLatency().GetBoundsSeconds()
	for i, count := range after.GetLatency().GetCounts() {
		if i < len(old) {
			count = increase(old[i], count)
		}
		bound := math.Inf(1)
		if i < len(bounds) {
			bound = bounds[i]
		}
		f.buckets[bound] += count
		f.Operations += float64(count) / seconds
	}
}

func (f *Figures) addRates(before, after map[string]uint64, seconds float64, gauges []string) {
	for name, value := range after {
		if !slices.Contains(gauges, name) {
			f.Rates[name] += float64(increase(before[name], value)) / seconds
		}
	}
}

// increase takes a counter that fell to have been reset to 0.
func increase(before, after uint64) uint64 {
	if after < before {
		return after
	}
	return after - before
}

func (f *Figures) finish() {
	f.HitRatio, f.P50, f.P99 = HitRatio(f.Rates), f.quantile(0.5), f.quantile(0.99)
}

// quantile interpolates within a bucket. Past the last bound it gives that bound.
func (f *Figures) quantile(q float64) *Seconds {
	var total float64
	for _, count := range f.buckets {
		total += float64(count)
	}
	if total == 0 {
		return nil
	}
	rank, lower := q*total, 0.0
	for _, upper := range slices.Sorted(maps.Keys(f.buckets)) {
		if math.IsInf(upper, 1) {
			break
		}
		count := float64(f.buckets[upper])
		if rank <= count {
			return new(Seconds(lower + (upper-lower)*rank/count))
		}
		rank, lower = rank-count, upper
	}
	return new(Seconds(lower))
}
