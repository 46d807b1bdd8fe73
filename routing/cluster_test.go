package routing

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/routing/topology"
)

// Keys with the tag {b} begin on the first of three masters, {c} on the second
// and {a} on the third.
func TestCluster(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 3, "--cluster-node-timeout", "120000")
	for _, test := range []struct {
		name string
		run  func(*testing.T, *harness.Cluster, *Router)
	}{
		{"slots", testSlots},
		{"spread", testSpread},
		{"seed of another cluster", testForeignSeed},
		{"silent shard", testSilentShard},
		{"bouncing", testBouncing},
		{"migration", testMigration},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, cluster, reach(t, cluster.Masters[0].URL())) })
	}
}

func testSlots(t *testing.T, cluster *harness.Cluster, _ *Router) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		key := make([]byte, random.IntN(9))
		for i := range key {
			key[i] = "{{}}ab\x00\xff"[random.IntN(8)]
		}
		want, err := cluster.Masters[0].Client.ClusterKeySlot(context.Background(), string(key)).Result()
		must.Succeed(t, err)
		if got := topology.SlotOf(key); int64(got) != want {
			t.Errorf("topology.SlotOf(%q) = %d, want %d", key, got, want)
		}
	}
}

func testSpread(t *testing.T, cluster *harness.Cluster, r *Router) {
	expect(t, r, "OK,OK,OK", "SET a 1", "SET b 2", "SET c 3")
	expect(t, r, "3,1,2", "GET c", "GET a", "GET b")
	must.Equal(t, r.Mode(), topology.Cluster)
	masters, err := r.Masters(context.Background())
	must.Succeed(t, err)
	for _, master := range cluster.Masters {
		must.Equal(t, stat(t, master, "db0:keys="), 1)
		must.Equal(t, slices.Contains(masters, master.Addr), true)
	}
	slots := 0
	for _, shard := range r.Shards() {
		must.Equal(t, [...]uint64{shard.Calls, shard.Redirects}, [...]uint64{2, 0})
		slots += shard.Slots
	}
	must.Equal(t, slots, topology.Slots)
}

func testForeignSeed(t *testing.T, cluster *harness.Cluster, _ *Router) {
	foreign := harness.StartRedis(t, "--cluster-enabled", "yes")
	r := reach(t, cluster.Masters[0].URL(), foreign.URL())
	command(t, foreign, "CLUSTER", "ADDSLOTSRANGE", 0, topology.Slots-1)
	for range 8 {
		table, err := r.refresh(context.Background())
		must.Succeed(t, err)
		must.Equal(t, len(table.masters), 3)
	}
	must.Equal(t, stat(t, foreign, "cmdstat_cluster|slots:calls=") > 0, true)
}

func testSilentShard(t *testing.T, cluster *harness.Cluster, r *Router) {
	expect(t, r, "OK", "SET {b}s 0")
	silent := linkOf(r.node(cluster.Masters[0].Addr))
	cluster.Masters[0].Signal(syscall.SIGSTOP)
	defer cluster.Masters[0].Signal(syscall.SIGCONT)
	// The calls on the healthy key must not wait for the silent one.
	must.Equal(t, run(r, 4*time.Second, "INCR {b}s", "+GET {b}s", "INCR {c}s", "+INCR {c}s", "+GET {c}s"), "unknown,unjoined,1,2,2")
	until(t, "the silent link to be given up", silent.Dead)
	_, err := r.refresh(context.Background())
	must.Succeed(t, err)
}

func testBouncing(t *testing.T, cluster *harness.Cluster, r *Router) {
	owner, other, slot := cluster.Masters[0], cluster.Masters[1], topology.SlotOf([]byte("f"))
	command(t, owner, "CLUSTER", "SETSLOT", slot, "NODE", cluster.ID(other))
	must.Equal(t, run(r, time.Second, "GET f"), "notrun")
	bounces := stat(t, owner, "errorstat_MOVED:count=") + stat(t, other, "errorstat_MOVED:count=")
	if bounces < 2 || bounces > 30 {
		t.Errorf("the call bounced %d times in a second", bounces)
	}
	command(t, owner, "CLUSTER", "SETSLOT", slot, "NODE", cluster.ID(owner))
	expect(t, r, "1", "INCR f")
}

func testMigration(t *testing.T, cluster *harness.Cluster, r *Router) {
	ctx, from, to, slot := context.Background(), cluster.Masters[0], cluster.Masters[2], topology.SlotOf([]byte("j"))
	var visits atomic.Int32
	count := func(context.Context, Master) error {
		visits.Add(1)
		return nil
	}
	must.Succeed(t, r.Sweep(ctx, count))
	must.Equal(t, visits.Load(), 3)
	expect(t, r, "OK", "SET {j}old 1")

	// The slot moves wholly within one sweep.
	inside, leave, swept := make(chan struct{}, 3), make(chan struct{}), make(chan error, 1)
	go func() {
		swept <- r.Sweep(ctx, func(context.Context, Master) error {
			inside <- struct{}{}
			select {
			case <-leave:
			case <-t.Context().Done():
			}
			return nil
		})
	}()
	<-inside
	command(t, to, "CLUSTER", "SETSLOT", slot, "IMPORTING", cluster.ID(from))
	command(t, from, "CLUSTER", "SETSLOT", slot, "MIGRATING", cluster.ID(to))
	must.Equal(t, errors.Is(r.Sweep(ctx, count), ErrSlotsMoved), true)

	b := &Batch{Timeout: harness.Patience}
	add(b, "INCR {j}old")
	b.Write("", []byte("{j}new"))
	b.Script(NewScript("return redis.call('INCRBY', KEYS[1], 5)"), 0)
	r.Do(b)
	must.Equal(t, describe(b), "2,5")
	b.Reset()
	add(b, "APPEND {j}new 0")
	add(b, "+GET {j}new")
	b.Command("PTTL", 0)
	r.Do(b)
	must.Equal(t, describe(b), "2,50 -1")
	must.Equal(t, stat(t, from, "errorstat_ASK:count=") >= 2, true)

	command(t, from, "MIGRATE", "127.0.0.1", harness.Port(to.Addr), "{j}old", 0, 60000)
	for _, master := range []*harness.Redis{to, from, cluster.Masters[1]} {
		command(t, master, "CLUSTER", "SETSLOT", slot, "NODE", cluster.ID(to))
	}
	expect(t, r, "3,2,30,51", "INCR {j}old", "+APPEND {j}old 0", "+GET {j}old", "INCR {j}new")
	until(t, "the table to follow", func() bool {
		owner, err := r.table.Load().owner([]byte("{j}old"))
		return err == nil && owner.addr == to.Addr
	})
	close(leave)
	must.Equal(t, errors.Is(<-swept, ErrSlotsMoved), true)
	harness.Eventually(t, "a sweep to succeed", func() error { return r.Sweep(ctx, count) })
}
