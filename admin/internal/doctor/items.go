package doctor

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

const (
	// A master is crowded if it has a quarter more keys than the average, and
	// more than chance would explain.
	crowdedRatio  = 1.25
	crowdedExcess = 250
	sampleSize    = 500
	// A tag is to blame if it has this share of a crowded master's keys.
	blamedShare = 0.1
	mostBlamed  = 3
)

// Items is how the settings have items stored, and how their keys are spread.
type Items struct {
	Encoding       store.Encoding
	IgnoreHashTags bool

	Keys    int // on all masters
	Crowded []Crowded
}

// Crowded is a master with more than its share of the keys.
type Crowded struct {
	Addr   string
	Keys   int
	Sample []string // some of them; none if it refused
}

// survey finds the crowded masters, and asks each for a sample of its keys.
func (it *Items) survey(ctx context.Context, router *routing.Router, r *Redis) {
	counts := map[string]int{}
	for _, m := range r.answering() {
		if m.Info != nil {
			// The line is keys=N,expires=..., and absent if there are none.
			count, _, _ := strings.Cut(strings.TrimPrefix(m.Info["db0"], "keys="), ",")
			counts[m.Addr], _ = strconv.Atoi(count)
			it.Keys += counts[m.Addr]
		}
	}
	for _, addr := range slices.Sorted(maps.Keys(counts)) {
		keys, average := float64(counts[addr]), float64(it.Keys)/float64(len(counts))
		if keys > crowdedRatio*average && keys > average+crowdedExcess {
			it.Crowded = append(it.Crowded, Crowded{Addr: addr, Keys: counts[addr]})
		}
	}
	if it.Crowded == nil {
		return
	}
	// A master that fails now has no sample, and checkSkew says so.
	_ = router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		for i := range it.Crowded { // No copy, which would read another master's sample.
			if c := &it.Crowded[i]; c.Addr == m.Addr {
				c.Sample = slices.DeleteFunc(sample(ctx, m.Client), func(key string) bool { return strings.HasPrefix(key, keyspace.Marks) })
			}
		}
		return nil
	})
}

// sample prefers RANDOMKEY, since newer servers scan one slot after another.
func sample(ctx context.Context, c *goredis.Client) (keys []string) {
	if c.RandomKey(ctx).Err() != nil {
		keys, _ = c.Scan(ctx, 0, "", sampleSize).Val()
		return keys
	}
	pipe := c.Pipeline()
	draws := make([]*goredis.StringCmd, sampleSize)
	for i := range draws {
		draws[i] = pipe.RandomKey(ctx)
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return nil
	}
	for _, draw := range draws {
		keys = append(keys, draw.Val())
	}
	return keys
}

// tagOf returns the hash tag of an item's Redis key with its braces, or "".
func tagOf(key string) string {
	_, rest, _ := strings.Cut(key, "{")
	tag, _, closed := strings.Cut(rest, "}")
	if _, ours := keyspace.Parse(key); !ours || !closed || tag == "" {
		return ""
	}
	return "{" + tag + "}"
}

func checkSkew(it Items, f *findings) {
	remedy := "If the braces are not meant to keep keys together, run 'rcctl config set hash_tags false'. Each key with a tag then misses once"
	if it.IgnoreHashTags {
		remedy = "These items are from before hash_tags was turned off, and nothing reads them. Let them expire, or run 'rcctl flush --namespace NAME'"
	}
	for _, c := range it.Crowded {
		crowding := fmt.Sprintf("it holds %.0f%% of all keys", 100*float64(c.Keys)/float64(it.Keys))
		counts := map[string]int{}
		for _, key := range c.Sample {
			counts[tagOf(key)]++
		}
		maps.DeleteFunc(counts, func(tag string, n int) bool { return tag == "" || float64(n) < blamedShare*float64(len(c.Sample)) })
		tags := slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(counts[b]-counts[a], strings.Compare(a, b)) })
		for _, tag := range tags[:min(len(tags), mostBlamed)] {
			f.add(warning, c.Addr, fmt.Sprintf("%s, and about %d%% of those have the hash tag %+q", crowding, 100*counts[tag]/len(c.Sample), tag), remedy)
		}
		switch {
		case len(c.Sample) == 0:
			f.add(note, c.Addr, crowding+", and gave no sample of them", "Allow the gateway's Redis user RANDOMKEY, and run doctor again")
		case len(tags) == 0:
			f.add(note, c.Addr, crowding+", and no hash tag explains that", "If it owns more slots than the others, run 'redis-cli --cluster rebalance "+c.Addr+"'")
		}
	}
}

func checkEncoding(it Items, f *findings) {
	if it.Encoding == store.Raw {
		f.add(note, "", "items are stored as hashes, which take more of Redis's memory and time than compact items",
			"Unless Redis clients read or write the items, run 'rcctl config set value_encoding compact'. No item is lost")
	}
}
