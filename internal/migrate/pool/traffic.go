package pool

import "github.com/redcouch/redcouch/store"

// Traffic counts requests by the kinds that memcached's stats tell apart.
type Traffic struct{ Reads, Stores, Deletes, Counts uint64 }

// count adds op to t. In doubt it counts too much, so that none of our requests is taken
// for another client's.
func (t *Traffic) count(op *store.Op, n int) {
	switch op.Verb {
	case store.Set:
		t.Stores++
	case store.Delete:
		if t.Deletes++; comparesCAS(op) {
			t.Stores++
		}
	case store.Arithmetic:
		t.Counts++
	default:
		if t.Reads += uint64(n); op.Options.Has(store.WithTTL) && op.Options.Has(store.WantValue|store.WantTTL) {
			t.Reads++
		}
	}
}

// Add adds other to t.
func (t *Traffic) Add(other Traffic) {
	*t = Traffic{t.Reads + other.Reads, t.Stores + other.Stores, t.Deletes + other.Deletes, t.Counts + other.Counts}
}

// Beyond returns how many requests t has more than other, kind by kind.
func (t Traffic) Beyond(other Traffic) (n uint64) {
	over := func(a, b uint64) uint64 { return a - min(a, b) }
	return over(t.Reads, other.Reads) + over(t.Stores, other.Stores) + over(t.Deletes, other.Deletes) + over(t.Counts, other.Counts)
}

// Since returns what t has gained over an earlier count. A count that has
// fallen was started again.
func (t Traffic) Since(earlier Traffic) Traffic {
	gain := func(a, b uint64) uint64 {
		if a < b {
			return a
		}
		return a - b
	}
	return Traffic{gain(t.Reads, earlier.Reads), gain(t.Stores, earlier.Stores), gain(t.Deletes, earlier.Deletes), gain(t.Counts, earlier.Counts)}
}

// Served reads from a server's stats what all its clients have sent it.
func Served(stats map[string]int64) Traffic {
	sum := func(names ...string) (n uint64) {
		for _, name := range names {
			n += uint64(stats[name])
		}
		return n
	}
	return Traffic{
		Reads: sum("cmd_get", "cmd_touch"), Stores: sum("cmd_set"), Deletes: sum("delete_hits", "delete_misses"),
		Counts: sum("incr_hits", "incr_misses", "decr_hits", "decr_misses"),
	}
}
