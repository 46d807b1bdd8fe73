package moving

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func TestAnAbortTakesTheNewerItemsAlong(t *testing.T) {
	t.Parallel()
	old, cluster := startPool(t, 2), newCluster(t, sharedEtcd)
	a, b := startNode(t, "a", cluster...), startNode(t, "b", cluster...)
	a.do("migrate start " + old.url)
	a.do("migrate switch --force")
	c, large := b.dial(), strings.Repeat("v", 1<<20)
	c.Has("key0", "old")
	c.Set("key1", "new")
	c.Expect("delete key2\r\n", "DELETED\r\n")
	c.Set("large", large)

	// The namespace is served in between, and can go either way from there.
	a.refuses("migrate abort", "stays returning", `did not take 1 items, such as "large"`)
	b.do("migrate status --interval 100ms", "returning", "Pushed", "rcctl migrate abort")
	b.awaitMetrics(`redcouch_migration_stage{namespace="default",stage="returning"} 1`)
	b.refuses("migrate finish", "is returning")
	c.Has("large", large)
	c.Set("key3", "returning")
	old.home("key3").Has("key3", "returning")
	b.do("migrate switch --force", "default is warming")
	c.Has("key3", "returning")
	c.Has("large", large)
	c.Set("large", "small")

	b.do("migrate abort", "default is passing", "Pushed 1 item", "Point each application at the old pool")
	for key, value := range map[string]string{"key0": "old", "key1": "new", "key3": "returning", "key4": "old", "large": "small"} {
		old.home(key).Has(key, value)
	}
	misses(old.home("key2"), "key2")
}

func TestTheWayBackRemembersThePool(t *testing.T) {
	t.Parallel()
	old, a := startPool(t, 3), startNode(t, "a", newCluster(t, sharedEtcd)...)
	a.refuses("migrate back", "remember no pool")
	a.refuses("migrate back "+old.url, "give --placement")
	a.do("migrate start " + old.url)
	a.do("migrate switch --force")
	a.do("migrate copy")
	a.do("migrate finish")
	a.dial().Set("key0", "new")
	a.Stop()
	a.Start()

	a.refuses("migrate back --force", "would beat the newer ones in Redis", "flush_all")
	a.refuses("migrate back memcached://"+harness.StartMemcached(t, "-t", "1", "-C").Addr, "without CAS values")
	a.refuses("migrate back memcached://"+twemproxy(t, old.servers[0]), "cannot make sure", "--force")
	a.do("config set item_locks true")
	a.refuses("migrate back --force", "extended attributes")
	a.do("config set item_locks false")
	a.do("migrate status", "No namespace is migrating")
	for _, direct := range old.conns {
		direct.Expect("flush_all\r\n", "OK\r\n")
	}
	a.do("migrate back", "default is passing", "Pushed 200 items")
	a.do("migrate back", "Nothing changed")
	old.home("key0").Has("key0", "new")
	for i := 1; i < 200; i++ {
		old.home(key(i)).Has(key(i), "old")
	}
	a.do("migrate abort --observe 4s --request-timeout 3s", "has ended") // A step may outlast that.
	contains(t, a.Log(), `action="migrate back"`)
}

func TestAPoolThatIsTooSmallForTheWayBackLosesNothingYet(t *testing.T) {
	t.Parallel()
	small, a := harness.StartMemcached(t, "-t", "1", "-m", "2"), startNode(t, "a", newCluster(t, sharedEtcd)...)
	c, value := a.dial(), strings.Repeat("v", 10_000)
	for i := range 400 {
		c.Set(key(i), value)
	}
	a.refuses("migrate back memcached://"+small.Addr, "rcctl migrate")
	a.do("migrate switch --force")
	for i := range 400 {
		c.Has(key(i), value)
	}
}

func TestAnAbortWithoutRedisSaysWhatItMayLose(t *testing.T) {
	t.Parallel()
	old, redis := startPool(t, 1), harness.StartRedis(t)
	a := startNode(t, "a", append(newCluster(t, sharedEtcd)[:4], "--redis", redis.URL())...)
	a.do("migrate start " + old.url)
	a.do("migrate switch --force")
	c := a.dial()
	for i := range 3 {
		c.Set(key(i), "new")
	}
	redis.Kill()
	a.do("migrate abort", "default is passing", "may have lost 3 items")
	misses(c, "key0")
	c.Has("key3", "old")
}

// The last release takes memcached 1.6.6 for a current one, and stores that.
func TestAMoveOfTheLastReleaseGoesOnAfterTheUpgrade(t *testing.T) {
	t.Parallel()
	old, cluster := startPool(t, 1), newCluster(t, sharedEtcd)
	early := harness.StartImpostor(t, harness.Manner{Version: "1.6.6", EarlyMeta: true}, old.servers[0].Addr)
	older := harness.StartReleasedGateway(t, append(cluster, "--node", "older")...)
	a := startNode(t, "a", cluster...)
	a.refuses("migrate start memcached://"+early.Addr, "before 1.6.10 needs a newer gateway on older")
	older.Rcctl(t, "", "migrate", "start", "memcached://"+early.Addr)
	c := a.dial()
	c.Send(fmt.Sprintf("ms key1 11 c\r\n%s\r\n", "delete key0"))
	contains(t, c.Line(), "HD")
	c.Has("key0", "old")

	a.do("migrate switch --force")
	c.Set("key2", "new")
	a.refuses("migrate abort", "moving items back needs a newer gateway on older", "--discard")
	older.Stop()
	a.await("migrate abort", "default is passing")
	old.conns[0].Has("key2", "new")
	old.conns[0].Has("key1", "delete key0")
}
