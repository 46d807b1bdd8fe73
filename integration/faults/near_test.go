package faults

import (
	"context"
	"errors"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// mostlyReads lets keys stay unchanged for long enough to be cached.
var mostlyReads = append(slices.Repeat([]string{"get", "gets"}, 25), verbs...)

// nearGateways are gateways with a near cache, of which one writes compact items.
type nearGateways []*harness.Gateway

func startNearGateways(t *testing.T, url string) nearGateways {
	gateways := startGateways(t, url, patient)
	for i, g := range gateways {
		g.Rcctl(t, "", "config", "set", "near_cache_size=1MiB", "value_encoding="+[]string{"raw", "compact"}[i])
	}
	return gateways
}

// nearLoad is a load with a further worker, which writes straight to Redis.
type nearLoad struct {
	*load
	direct redis.UniversalClient
	keys   []string
	stats  []*client // of each gateway
}

func (gateways nearGateways) startLoad(t *testing.T, direct redis.UniversalClient, keys []string) *nearLoad {
	l := &nearLoad{load: startLoadOf(t, gateways, keys, mostlyReads), direct: direct, keys: keys}
	l.model = newModel(false)
	for _, g := range gateways {
		l.stats = append(l.stats, dial(t, g))
	}
	w := &worker{random: rand.New(rand.NewPCG(seed, workerCount))}
	l.run(w, func() error { return l.writeDirectly(w) })
	l.awaitHits()
	return l
}

func (l *nearLoad) now() int64 { return int64(time.Since(l.started)) }

func (l *nearLoad) writeDirectly(w *worker) (err error) {
	defer w.rounds.Add(1)
	ctx, key := context.Background(), l.keys[w.random.IntN(sharedKeys)]
	e := event{request: request{verb: "set", key: key, arg: strconv.Itoa(1000 + w.random.IntN(9000))}, reply: reply{text: "STORED"}, from: l.now()}
	switch w.random.IntN(8) {
	case 0:
		e.verb, e.text = "delete", "DELETED"
		var found int64
		if found, err = l.direct.Del(ctx, "rc:"+key).Result(); found == 0 {
			e.text = "NOT_FOUND"
		}
	case 1, 2:
		// No gateway makes a CAS this small.
		err = l.direct.HSet(ctx, "rc:"+key, "d", e.arg, "c", e.from).Err()
	default:
		return nil
	}
	if e.to = l.now(); err == nil {
		w.history = append(w.history, e)
	} else if _, refused := errors.AsType[redis.Error](err); refused {
		return nil // The item is compact, or Redis is full.
	}
	return err
}

func (l *nearLoad) count(gateway int, name string) int {
	n, err := strconv.Atoi(l.stats[gateway].conn.Stats("")["near_cache_"+name])
	must.Succeed(l.t, err)
	return n
}

// awaitHits waits until each gateway's near cache has served more of the load,
// and has been told of more changes.
func (l *nearLoad) awaitHits() {
	l.t.Helper()
	for i := range l.stats {
		hits, invalidations := l.count(i, "hits"), l.count(i, "invalidations")
		l.until("near cache hits and invalidations", func() bool {
			return l.count(i, "hits") > hits+100 && l.count(i, "invalidations") > invalidations+10
		})
	}
}

// repeat causes a fault several times, with hits after each.
func (l *nearLoad) repeat(times int, fault func()) {
	l.t.Helper()
	for range times {
		fault()
		l.awaitHits()
	}
}

// allowLoss lets an item vanish at any time, never to be seen again.
func allowLoss(model porcupine.Model) porcupine.Model {
	exact := model.Step
	model.Step = func(state, input, output any) (bool, any) {
		if ok, after := exact(state, input, output); ok {
			return true, after
		}
		return exact(item{turn: state.(item).turn}, input, output)
	}
	return model
}

func TestNearCacheUnderFaults(t *testing.T) {
	t.Parallel()
	m := newMover(t, named("moved", keyCount))
	cluster, direct := m.cluster, m.cluster.NewClient(t)
	masters := slices.Clone(cluster.Masters)
	gateways := startNearGateways(t, cluster.URL())
	onAll := func(t *testing.T, words ...any) {
		for _, master := range masters {
			command(t, master, words...)
		}
	}

	t.Run("resharding", func(t *testing.T) {
		l := gateways.startLoad(t, direct, named("moved", keyCount))
		for _, target := range masters[:2] {
			for _, step := range []func(*harness.Redis){m.begin, m.carry, m.end} {
				step(target)
				l.advance(20)
			}
			l.awaitHits()
		}
		l.verify()
	})

	t.Run("cut connections", func(t *testing.T) {
		l := gateways.startLoad(t, direct, named("cut", keyCount))
		l.repeat(3, func() {
			cut := int64(0)
			for _, master := range masters {
				for line := range strings.Lines(master.Client.ClientList(t.Context()).Val()) {
					if strings.Contains(line, " resp=3") {
						cut += master.Client.ClientKillByFilter(t.Context(), "ID", strings.TrimPrefix(strings.Fields(line)[0], "id=")).Val()
					}
				}
			}
			if cut == 0 {
				t.Error("found no tracking connection to cut")
			}
		})
		l.verify(outcomeUnknown, unavailable)
	})

	t.Run("tiny tracking table", func(t *testing.T) {
		onAll(t, "CONFIG", "SET", "tracking-table-max-keys", 3)
		defer onAll(t, "CONFIG", "SET", "tracking-table-max-keys", 1000)
		l := gateways.startLoad(t, direct, named("tiny", keyCount))
		l.awaitHits()
		l.verify()
	})

	t.Run("switching and resizing", func(t *testing.T) {
		l := gateways.startLoad(t, direct, named("switched", keyCount))
		l.repeat(2, func() {
			for _, size := range []string{"0", "2MiB", "1MiB"} {
				gateways[0].Rcctl(t, "", "config", "set", "near_cache_size", size)
			}
		})
		l.verify()
	})

	t.Run("expiry", func(t *testing.T) {
		l := gateways.startLoad(t, direct, named("expired", keyCount))
		l.model = allowLoss(l.model)
		for range 2 {
			for i, key := range l.keys {
				must.Succeed(t, direct.PExpire(t.Context(), "rc:"+key, time.Duration(1+5*i)*time.Millisecond).Err())
			}
			l.awaitHits()
		}
		l.verify()
		if stat(t, masters[0], "expired_keys:")+stat(t, masters[1], "expired_keys:")+stat(t, masters[2], "expired_keys:") == 0 {
			t.Error("no item expired")
		}
	})

	t.Run("flush_all", func(t *testing.T) {
		l := gateways.startLoad(t, direct, named("flushed", keyCount))
		flushes := &worker{}
		for _, g := range gateways {
			flushes.client = dial(t, g)
			must.Succeed(t, flushes.exchange(l.started, request{verb: flushAll}))
			l.awaitHits()
		}
		l.check(append(l.stop(), flushes.history...))
	})

	t.Run("eviction", func(t *testing.T) {
		l := gateways.startLoad(t, direct, named("evicted", keyCount))
		l.model = allowLoss(l.model)
		onAll(t, "CONFIG", "SET", "maxmemory-policy", "allkeys-random")
		l.repeat(3, func() {
			onAll(t, "CONFIG", "SET", "maxmemory", 1)
			onAll(t, "CONFIG", "SET", "maxmemory", 0)
		})
		l.verify(outOfMemory)
		if stat(t, masters[0], "evicted_keys:") == 0 {
			t.Error("no item was evicted")
		}
	})

	// The deposed master stays up, and keeps its connections. No write is lost.
	t.Run("failover", func(t *testing.T) {
		replica := cluster.AddReplica(masters[2])
		l := gateways.startLoad(t, direct, keysOn(t, cluster, "deposed", 2))
		command(t, replica, "CLUSTER", "FAILOVER")
		awaitPromotion(t, replica)
		l.advance(20)
		l.awaitHits()
		l.verify(outcomeUnknown, unavailable)
	})
}

// Each invalidation is on its way for a while after its write has been answered.
// Only the barrier keeps the gateways from serving the old value then.
func TestNearCacheWithLateInvalidations(t *testing.T) {
	t.Parallel()
	server := harness.StartRedis(t)
	proxy := startProxy(t, server)
	l := startNearGateways(t, "redis://"+proxy.Listen).startLoad(t, server.Client, named("key", keyCount))
	spoilReplies(t, proxy, "latency", `{"latency": 5, "jitter": 4}`)
	l.repeat(2, func() { l.advance(20) })
	l.verify()
}

func TestOnlyOneNamespaceMayBeStale(t *testing.T) {
	t.Parallel()
	server, relay, pool := harness.StartRedis(t), harness.NewRelay(t), harness.Addr(t)
	g := harness.StartGateway(t, "--redis", "redis://"+relay.Forward(server.Addr), "--listen", "catalog="+pool)
	g.Rcctl(t, "", "config", "set", "near_cache_size=1MiB", "backend_timeout="+patient.String())
	g.Rcctl(t, "", "config", "set", "--namespace", "catalog", "near_cache_max_stale=10s")
	exact, lax := dial(t, g), &client{t, gatewaytest.Dial(t, pool)}
	// Among several namespaces, a client's stats lack the store's figures.
	hits := func() string {
		return regexp.MustCompile(`"near_cache_hits":\d+`).FindString(g.Rcctl(t, "", "stats", "near_cache_hits", "-o", "json"))
	}
	for _, c := range []*client{exact, lax} {
		c.expect("set key 1", "STORED")
		until(t, "a hit", func() bool {
			before := hits()
			for range 20 {
				c.expect("gets key", "1")
			}
			return hits() != before
		})
	}
	setTimeout(t, g, impatient)
	lax.expect("get key", "1")
	relay.Cut()
	lax.expect("get key", "1")
	lax.post("gets key")
	exact.expect("get key", unavailable)
	lax.await(unavailable)
}
