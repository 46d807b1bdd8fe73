package near

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/routing/link"
)

func open() (*Table, *Feed) {
	c := new(Cache)
	c.Resize(1 << 20)
	return c.Table(), c.NewFeed(Fitness{})
}

func push(key string) []byte {
	return fmt.Appendf(nil, ">2\r\n$10\r\ninvalidate\r\n*1\r\n$%d\r\n%s\r\n", len(key), key)
}

const emptied = ">2\r\n$10\r\ninvalidate\r\n_\r\n"

// beginFill reads key until it is admitted, and returns the function that ends the fill.
func beginFill(table *Table, feed *Feed, key string, ttl int64) func() {
	var ticket Ticket
	for !ticket.Valid() {
		_, ticket = find(table, key, time.Hour)
	}
	tracking := Tracking{feed: feed, era: feed.Drops()}
	tracking.TTL = ttl
	return func() { table.Keep(ticket, tracking, 0, []byte(key), Item{Value: []byte("v")}) }
}

func find(table *Table, key string, now time.Duration) (*Entry, Ticket) {
	return table.Find(table.Hash([]byte(key)), []byte(key), now)
}

func live(table *Table, key string, now time.Duration) bool {
	e, _ := find(table, key, now)
	if e == nil {
		return false
	}
	_, ok := table.Confirm(e)
	return ok
}

func TestEventsEndFillsAndHits(t *testing.T) {
	for name, event := range map[string]func(*Table, *Feed){
		"an invalidation":            func(_ *Table, f *Feed) { _, _ = f.Receive(push("k")) },
		"an emptied database":        func(_ *Table, f *Feed) { _, _ = f.Receive([]byte(emptied)) },
		"a lost connection":          func(_ *Table, f *Feed) { f.Drop() },
		"another reply to a barrier": func(_ *Table, f *Feed) { f.Witness([]link.Value{{Kind: link.Integer, Int: 7}}) },
		"a jump of the wall clock":   func(t *Table, _ *Feed) { t.gap.Add(int64(time.Hour)); t.Now() },
		"a switch":                   func(t *Table, _ *Feed) { t.cache.Resize(0); t.cache.Resize(1 << 20) },
		"an eviction, and then an invalidation": func(t *Table, f *Feed) {
			t.cache.Resize(1)
			t.cache.Resize(1 << 20)
			_, _ = f.Receive(push("k"))
		},
		"another fill, and then an invalidation": func(t *Table, f *Feed) {
			beginFill(t, f, "k", -1)()
			_, _ = f.Receive(push("k"))
		},
	} {
		table, feed := open()
		keep := beginFill(table, feed, "k", -1)
		event(table, feed)
		if keep(); live(table, "k", 0) {
			t.Errorf("a fill outlived %s", name)
		}

		table, feed = open()
		beginFill(table, feed, "k", -1)()
		if !live(table, "k", 0) {
			t.Fatal("a fill left no entry")
		}
		e, _ := find(table, "k", 0)
		event(table, feed)
		if _, ok := table.Confirm(e); ok {
			t.Errorf("an entry that awaited its barrier outlived %s", name)
		}
	}
}

func TestLifeOfAnEntry(t *testing.T) {
	for _, c := range []struct {
		ttl         int64
		live, ended time.Duration // live is -1 for never
	}{
		{-1, minAge - 1, 2 * minAge},
		{1 << 62, minAge - 1, 2 * minAge},
		{1000, 990 * time.Millisecond, 999 * time.Millisecond},
		{1, -1, 0},
		{0, -1, 0},
		{-2, -1, 0},
	} {
		table, feed := open()
		beginFill(table, feed, "k", c.ttl)()
		if c.live >= 0 && !live(table, "k", c.live) || live(table, "k", c.ended) {
			t.Errorf("with %d ms to live, the entry does not end between %v and %v", c.ttl, c.live, c.ended)
		}
	}
}

func TestOnlyAKeyThatRepaidItsFillIsFilledAgainAtOnce(t *testing.T) {
	for hits := range fillCost + 2 {
		table, feed := open()
		beginFill(table, feed, "k", -1)()
		for range hits {
			live(table, "k", 0)
		}
		_, _ = feed.Receive(push("k"))
		if _, ticket := find(table, "k", 0); ticket.Valid() != (hits >= fillCost) {
			t.Errorf("after %d hits, a fill at once is %v", hits, ticket.Valid())
		}
	}
}

func TestGateStopsEvenReads(t *testing.T) {
	table, _ := open()
	const keys = 500_000
	fills := 0
	for i := range 3 * keys {
		if table.gate.pass(uint64(i%keys+1) * 0x9e3779b97f4a7c15) {
			fills++
		}
	}
	if fills > keys/100 {
		t.Errorf("three scans of %d keys made %d fills", keys, fills)
	}
}

func TestGatePassesKeysThatShareAPlace(t *testing.T) {
	table, _ := open()
	waiting := []uint64{1 << 60, 2 << 60}
	for i := 0; len(waiting) > 0 && i < 10_000; i++ {
		waiting = slices.DeleteFunc(waiting, table.gate.pass)
	}
	if len(waiting) > 0 {
		t.Errorf("%d of two keys that are read in turn never pass", len(waiting))
	}
}

func TestReceive(t *testing.T) {
	_, feed := open()
	for _, message := range []string{string(push("a\r\nb")), emptied, ">2\r\n$10\r\ninvalidate\r\n*2\r\n$1\r\na\r\n$0\r\n\r\n"} {
		for n := range len(message) {
			if used, err := feed.Receive([]byte(message[:n])); used != 0 || err != nil {
				t.Errorf("%q: used %d, %v", message[:n], used, err)
			}
		}
		if used, err := feed.Receive([]byte(message + "+OK\r\n")); used != len(message) || err != nil {
			t.Errorf("%q: used %d, %v", message, used, err)
		}
	}
	for _, message := range []string{">3\r\n", ">2\r\n$10\r\ninvalidate\r\n:1\r\n", ">2\r\n$10\r\ninvalidate\r\n*1\r\n$-1\r\n"} {
		if used, err := feed.Receive([]byte(message)); used != 0 || err == nil {
			t.Errorf("%q: used %d, %v", message, used, err)
		}
	}
}

func TestJudge(t *testing.T) {
	const tracks = "tracking_clients:1 total_reads_processed:5 gcc_version:12 "
	for _, c := range []struct {
		info      string
		inCluster bool
		problem   string
	}{
		{tracks + "redis_version:7.0.15 cluster_enabled:1", true, ""},
		{tracks + "redis_version:8.10.0 cluster_enabled:0", false, ""},
		{tracks + "redis_version:7.2.4 valkey_version:9.0.0 cluster_enabled:1", true, ""},
		{tracks + "redis_version:7.0.8", false, "can lose"},
		{tracks + "redis_version:7.4.0 dragonfly_version:df-v1", false, "dragonfly_version"},
		{tracks + "redis_version:7.2.0 cluster_enabled:1", false, "proxy"},
		{"redis_version:7.2.0 tracking_clients:0 total_reads_processed:5", false, "proxy"},
		{"", false, "proxy"},
	} {
		got := judge(strings.ReplaceAll(c.info, " ", "\r\n"), c.inCluster)
		if !strings.Contains(got.Problem, c.problem) || (got.Problem == "") != (c.problem == "") || got.InCluster != (c.inCluster && c.problem == "") {
			t.Errorf("%s: %+v", c.info, got)
		}
	}
}

func TestABarrierVouchesForAWhile(t *testing.T) {
	const maxStale = 100 * time.Millisecond
	_, feed := open()
	sent := time.Since(epoch) + time.Hour
	if feed.Vouches(sent, maxStale) {
		t.Error("it vouches before any barrier")
	}
	feed.Prove(sent)
	for i, c := range []struct {
		ms   int
		want bool
	}{{0, true}, {49, true}, {50, false}, {51, true}, {99, true}, {100, false}, {101, false}} {
		if got := feed.Vouches(sent+time.Duration(c.ms)*time.Millisecond, maxStale); got != c.want {
			t.Errorf("read %d, %d ms after the barrier: %v", i, c.ms, got)
		}
	}
	feed.cache.doubted.Store(int64(sent))
	if feed.Vouches(sent+1, maxStale) {
		t.Error("it vouches after a flush")
	}
}

// Each load is a batch that comes over and over.
func TestTheCacheRestsWhereItDoesNotHelp(t *testing.T) {
	for name, c := range map[string]struct {
		reads, hits, size, barriers, fills int
		helps                              bool
	}{
		"keys that are read once":  {reads: 100},
		"lone small hits":          {reads: 1, hits: 1, size: 100, barriers: 1},
		"keys that change often":   {reads: 100, hits: 40, size: 100, barriers: 3, fills: 20},
		"gets of many hot keys":    {reads: 100, hits: 90, size: 100, barriers: 36, fills: 2, helps: true},
		"lone hits on large items": {reads: 1, hits: 1, size: 64 << 10, barriers: 1, helps: true},
	} {
		table, _ := open()
		const batches = 200_000
		rested, spent := 0, int64(0)
		for range batches {
			batch, worth := table.Begin(c.reads, false)
			if !worth {
				rested++
				continue
			}
			for range c.hits {
				batch.Hit(c.size)
			}
			for range c.fills {
				batch.Fill()
			}
			batch.Barrier(c.barriers)
			table.Count(batch)
			spent += int64(c.reads)*lookPrice - batch.gain
		}
		if share := float64(spent) / readPrice / float64(batches*c.reads); c.helps && rested > 0 || share > 0.05 {
			t.Errorf("%s: it rested for %d batches, and added %.1f%% to the cost", name, rested, 100*share)
		}
	}
}
