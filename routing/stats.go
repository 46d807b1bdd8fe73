package routing

import "github.com/redcouch/redcouch/internal/flow"

// ShardStats describes the traffic to one master. A retry counts as a call.
type ShardStats struct {
	Addr  string
	Slots int
	// Connected is false while the last attempt to connect has failed.
	Connected bool

	Calls     uint64
	Errors    uint64 // calls that got no reply, or an error other than a redirect or NOSCRIPT
	Redirects uint64
	Latency   flow.Histogram // of the calls that got a reply, from queueing on

	// Refusals counts its error replies by kind, such as no_permission.
	Refusals  map[string]uint64
	LastError ShardError // zero if there has been none
}

// Shards returns the counters of the current masters, sorted by address.
func (r *Router) Shards() []ShardStats {
	t := r.table.Load()
	shards := make([]ShardStats, len(t.masters))
	for i, n := range t.masters {
		s := ShardStats{
			Addr:      n.addr,
			Connected: !n.links.Unreachable.Load(),
			Calls:     n.links.Calls.Load(),
			Errors:    n.errors.Load(),
			Redirects: n.redirects.Load(),
			Latency:   n.links.Latency.Read(),
		}
		for _, slots := range t.ranges {
			if slots.Addr == n.addr {
				s.Slots += slots.Last - slots.First + 1
			}
		}
		n.report(&s)
		shards[i] = s
	}
	return shards
}
