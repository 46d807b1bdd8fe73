//go:build clients

package clients

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// oldPool is the memcached servers that a client moves from.
type oldPool []*harness.Memcached

func startOldPool(t *testing.T) (pool oldPool) {
	for range serverCount {
		pool = append(pool, harness.StartMemcached(t, "-t", "1"))
	}
	return pool
}

func (pool oldPool) addrs() (addrs []string) {
	for _, server := range pool {
		addrs = append(addrs, server.Addr)
	}
	return addrs
}

func (pool oldPool) shutDown() {
	for _, server := range pool {
		server.Kill()
	}
}

func TestEachClientFindsEveryKeyThroughAMove(t *testing.T) {
	for _, p := range placers {
		t.Run(p.command, func(t *testing.T) {
			t.Parallel()
			pool := startOldPool(t)
			servers := p.servers(pool.addrs())
			p.run(t, servers, true)
			g := harness.StartGateway(t, "--redis", harness.StartRedis(t).URL())
			g.Rcctl(t, "", "config", "set", "backend_timeout", "30s")

			type detection struct {
				Step struct {
					Migration struct {
						Placement placement.Scheme `json:"placement"`
						Prefix    string           `json:"strip_prefix"`
					} `json:"migration"`
				} `json:"step"`
				Keys  int     `json:"sampled_keys"`
				Score float64 `json:"placement_score"`
			}
			var got detection
			out := g.Rcctl(t, "", "migrate", "start", migrate.Pool{Servers: servers}.String(), "-o", "json")
			want := detection{Keys: len(p.keys()), Score: 1}
			if want.Step.Migration.Placement = p.scheme; p.strip {
				want.Step.Migration.Prefix = p.prefix
			}
			if err := json.Unmarshal([]byte(out), &got); err != nil || got != want {
				t.Fatalf("got %s, %v; want %+v", out, err, want)
			}
			get := "get " + p.prefix + strings.Join(p.keys(), " "+p.prefix) + "\r\n"
			wantAll := func(stage string) {
				if found := strings.Count(target{}.ask(t, g.Addr, get), "VALUE "); found != len(p.keys()) {
					t.Fatalf("%s: %d of %d keys are found", stage, found, len(p.keys()))
				}
			}
			wantAll("passing")

			// The client's own reads are all that brings its items to Redis.
			g.Rcctl(t, "", "migrate", "switch", "--force")
			p.run(t, []placement.Server{{Addr: g.Addr, Weight: 1}}, false)
			g.Rcctl(t, "", "migrate", "finish", "--force")
			pool.shutDown()
			wantAll("finished")
		})
	}
}

func TestPHPsCacheAndSessionsGoThereAndBack(t *testing.T) {
	t.Parallel()
	pool, redis, etcd := startOldPool(t), harness.StartCluster(t, 3), harness.StartEtcd(t)
	g := harness.StartGateway(t, "--redis", redis.URL(), "--etcd", etcd.Addr)
	gateways := []string{g.Addr, harness.StartGateway(t, "--redis", redis.URL(), "--etcd", etcd.Addr).Addr}
	g.Rcctl(t, "", "config", "set", "backend_timeout", "30s")
	// Each session counts its visits, and the script checks the count.
	run := func(servers []string, script string, args ...string) {
		t.Helper()
		if out := (target{servers: servers}).run(t, filepath.Join("testdata", script), args...); out != "ok" {
			t.Fatalf("%s ended early: %q", script, out)
		}
	}
	visit := func(servers []string, group string, visitsSoFar int) {
		t.Helper()
		run(servers, "visit_sessions.php", group, fmt.Sprint(visitsSoFar))
	}
	run(pool.addrs(), "visit_cache.php", "0")
	for _, group := range []string{"busy", "idle", "leaving"} {
		visit(pool.addrs(), group, 0)
	}

	g.Rcctl(t, "", "migrate", "start", "memcached://"+strings.Join(pool.addrs(), ","))
	visit(gateways, "busy", 1)
	visit(pool.addrs(), "busy", 2) // by a web server that has not moved yet
	visit(gateways, "busy", 3)
	run(gateways, "visit_cache.php", "1")

	g.Rcctl(t, "", "migrate", "switch", "--observe", "200ms")
	visit(gateways, "busy", 4)
	visit(gateways, "new", 0)
	visit(gateways, "leaving", -1)

	g.Rcctl(t, "", "migrate", "abort")
	visit(pool.addrs(), "busy", 5)
	visit(pool.addrs(), "new", 1)

	g.Rcctl(t, "", "migrate", "switch", "--force")
	g.Rcctl(t, "", "migrate", "copy")
	g.Rcctl(t, "", "migrate", "finish")
	pool.shutDown()
	visit(gateways, "busy", 6)
	visit(gateways, "idle", 1)
	run(gateways, "visit_cache.php", "2")

	for _, server := range pool {
		server.Start()
	}
	g.Rcctl(t, "", "migrate", "back")
	for group, visitsSoFar := range map[string]int{"busy": 7, "idle": 2, "new": 2, "leaving": 0} {
		visit(pool.addrs(), group, visitsSoFar)
	}
	run(pool.addrs(), "visit_cache.php", "3")
}
