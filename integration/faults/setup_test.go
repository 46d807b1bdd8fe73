package faults

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	toxiproxy "github.com/Shopify/toxiproxy/v2"
	"github.com/rs/zerolog"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// Values of backend_timeout: one that a busy machine does not reach, and one for
// requests that are meant to.
const (
	patient   = time.Minute
	impatient = time.Second
)

func until(t testing.TB, what string, holds func() bool) {
	t.Helper()
	harness.Eventually(t, what, func() error {
		if !holds() {
			return errors.New("it has not happened")
		}
		return nil
	})
}

// startGateways starts two gateways on the Redis at url, which know nothing of
// each other.
func startGateways(t *testing.T, url string, backendTimeout time.Duration) []*harness.Gateway {
	t.Helper()
	return startPair(t, backendTimeout, "--redis", url)
}

// startMembers is startGateways for two nodes of one cluster.
func startMembers(t *testing.T, etcd *harness.Etcd, url string) []*harness.Gateway {
	t.Helper()
	gateways := startPair(t, patient, "--redis", url, "--etcd", etcd.Addr)
	for i, g := range gateways {
		other := gateways[1-i].Admin
		until(t, "the nodes to meet", func() bool { return strings.Contains(g.Rcctl(t, "", "nodes", "-o", "json"), other) })
	}
	return gateways
}

func startPair(t *testing.T, backendTimeout time.Duration, args ...string) []*harness.Gateway {
	t.Helper()
	gateways := []*harness.Gateway{harness.NewGateway(t, args...), harness.NewGateway(t, args...)}
	for _, g := range gateways {
		g.Launch()
	}
	for _, g := range gateways {
		g.WaitReady()
		g.Rcctl(t, "", "config", "set", "backend_timeout="+backendTimeout.String(), "value_encoding="+firstEncoding(t))
	}
	t.Cleanup(func() {
		for _, g := range gateways {
			if log := g.Log(); !g.Running() || strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
				t.Errorf("gateway %s came to harm:\n%s", g.Name, log)
			}
		}
	})
	return gateways
}

func setTimeout(t *testing.T, g *harness.Gateway, backendTimeout time.Duration) {
	t.Helper()
	g.Rcctl(t, "", "config", "set", "backend_timeout", backendTimeout.String())
}

func command(t testing.TB, server *harness.Redis, words ...any) {
	t.Helper()
	must.Succeed(t, server.Client.Do(context.Background(), words...).Err())
}

// stat returns the number that follows prefix in the server's INFO, or 0.
func stat(t *testing.T, server *harness.Redis, prefix string) int {
	t.Helper()
	info, err := server.Client.Info(context.Background(), "everything").Result()
	must.Succeed(t, err)
	_, rest, _ := strings.Cut(info, prefix)
	n, _ := strconv.Atoi(regexp.MustCompile(`^\d*`).FindString(rest))
	return n
}

// named returns n keys that begin with prefix.
func named(prefix string, n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = prefix + strconv.Itoa(i)
	}
	return keys
}

func slotOf(t *testing.T, c *harness.Cluster, key string) int {
	t.Helper()
	slot, err := c.Masters[0].Client.ClusterKeySlot(context.Background(), "rc:"+key).Result()
	must.Succeed(t, err)
	return int(slot)
}

// firstOwner returns the index of the master, of three, that a slot began on.
func firstOwner(slot int) int { return (3*slot + 2) / 16384 }

// keysOn returns keyCount keys that began on the given masters.
func keysOn(t *testing.T, c *harness.Cluster, prefix string, masters ...int) []string {
	t.Helper()
	var keys []string
	for i := 0; len(keys) < keyCount; i++ {
		if key := prefix + strconv.Itoa(i); slices.Contains(masters, firstOwner(slotOf(t, c, key))) {
			keys = append(keys, key)
		}
	}
	return keys
}

// startProxy puts a toxiproxy in front of server, with delay and bandwidth each way.
func startProxy(t *testing.T, server *harness.Redis) *toxiproxy.Proxy {
	t.Helper()
	zerolog.SetGlobalLevel(zerolog.Disabled) // The bandwidth toxic ignores its server's logger.
	api := toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop())
	proxy := toxiproxy.NewProxy(api, "redis", harness.Addr(t), server.Addr)
	must.Succeed(t, proxy.Start())
	t.Cleanup(proxy.Stop)
	for _, stream := range []string{"upstream", "downstream"} {
		addToxic(t, proxy, stream+" delay", stream, "latency", fmt.Sprintf(`{"latency": %d}`, delay.Milliseconds()))
		addToxic(t, proxy, stream+" rate", stream, "bandwidth", fmt.Sprintf(`{"rate": %d}`, bandwidth/1000))
	}
	return proxy
}

func addToxic(t *testing.T, proxy *toxiproxy.Proxy, name, stream, kind, attributes string) {
	t.Helper()
	_, err := proxy.Toxics.AddToxicJson(strings.NewReader(
		fmt.Sprintf(`{"name": %q, "stream": %q, "type": %q, "attributes": %s}`, name, stream, kind, attributes)))
	must.Succeed(t, err)
}

// spoilReplies adds a toxic, and returns the function that removes it.
func spoilReplies(t *testing.T, proxy *toxiproxy.Proxy, kind, attributes string) func() {
	t.Helper()
	addToxic(t, proxy, "fault", "downstream", kind, attributes)
	return func() { must.Succeed(t, proxy.Toxics.RemoveToxic(context.Background(), "fault")) }
}
