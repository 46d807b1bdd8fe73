package client

import "slices"

// candidates returns the pools to spread keys over, leaving out those tried:
// the nodes that are up, or else the seeds that are up, or else any.
func (c *Client) candidates(tried []*pool) []*pool {
	nodes := *c.nodes.Load()
	if len(tried) == 0 && !slices.ContainsFunc(nodes, (*pool).isDown) {
		return nodes
	}
	for _, desperate := range []bool{false, true} {
		for _, list := range [][]*pool{nodes, c.seeds} {
			usable := slices.DeleteFunc(slices.Clone(list), func(p *pool) bool {
				return slices.Contains(tried, p) || p.isDown() && !desperate
			})
			if len(usable) > 0 {
				return usable
			}
		}
	}
	return nil
}

// place returns the index of the pool that ranks highest for key. When a pool
// comes or goes, only its own keys move.
//
// Programs that share memcached servers must agree on this function, whichever
// version of the package they were built with. It cannot change.
func place(pools []*pool, key string) int {
	keyHash := hash(key)
	best, bestRank := 0, uint64(0)
	for i, p := range pools {
		if rank := mix(keyHash ^ p.hash); rank > bestRank {
			best, bestRank = i, rank
		}
	}
	return best
}

// hash is 64-bit FNV-1a, mixed.
func hash(s string) uint64 {
	h := uint64(14695981039346656037)
	for i := range len(s) {
		h = (h ^ uint64(s[i])) * 1099511628211
	}
	return mix(h)
}

// mix is the finalizer of SplitMix64. FNV alone ranks similar names alike.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
