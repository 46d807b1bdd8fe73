//go:build soak

// Package soak_test runs gateway processes on Redis Cluster under a long mix of
// traffic, churn, overload and faults, and checks that nothing piles up. It
// reads /proc, so it needs Linux.
package soak_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

var (
	duration  = flag.Duration("duration", 10*time.Minute, "how long the soak runs, at least")
	seed      = flag.Uint64("seed", 1, "seeds the clients")
	budgetMiB = flag.Int64("budget", 64, "max_buffered_bytes in MiB, with enough hogs to fill it")
)

const (
	mib = 1 << 20
	// The load stops after each cycle, so that usage is compared at rest.
	cycle     = 15 * time.Second
	minCycles = 4
)

// node is a gateway with its profiler.
type node struct {
	*harness.Gateway
	http string
}

// usage is what a gateway holds.
type usage struct{ heap, goroutines, descriptors int64 }

func TestSoak(t *testing.T) {
	budget := *budgetMiB * mib
	cluster, etcd := harness.StartCluster(t, 3), harness.StartEtcd(t)
	var nodes [2]node
	for i := range nodes {
		addr := harness.Addr(t)
		nodes[i] = node{harness.StartGateway(t, "--redis", cluster.URL(), "--etcd", etcd.Addr, "--http", addr, "--pprof"), addr}
	}
	nodes[0].Rcctl(t, "", "config", "set", fmt.Sprint("max_buffered_bytes=", budget), "read_timeout=3s", "write_timeout=2s")
	nodes[0].Rcctl(t, password+"\n", "user", "add", user, "--password-stdin")

	faults := []struct {
		name  string
		cause func()
	}{
		{"a silent master", func() { stall(cluster.Masters[0].Process) }},
		{"cut links and flushed scripts", func() {
			client := cluster.Masters[1].Client
			if err := errors.Join(client.ScriptFlush(t.Context()).Err(), client.ClientKillByFilter(t.Context(), "TYPE", "normal").Err()); err != nil {
				t.Fatal(err)
			}
		}},
		{"a restarted master", func() {
			cluster.Masters[2].Kill()
			cluster.Masters[2].Start()
			cluster.WaitSettled()
		}},
		{"a drain", func() {
			nodes[0].Rcctl(t, "", "drain", nodes[1].Name, "--timeout", "2s")
			nodes[0].Rcctl(t, "", "undrain", nodes[1].Name)
		}},
		{"a silent etcd", func() { stall(etcd.Process) }},
	}

	var baseline [len(nodes)]usage
	for n, end := 0, time.Now().Add(*duration); n < minCycles || time.Now().Before(end); n++ {
		fault := faults[n%len(faults)]
		ctx, stop := context.WithCancel(t.Context())
		load := startLoad(ctx, t, *seed+uint64(n)<<32, nodes[0].Addr, nodes[1].Addr)
		t.Cleanup(load.clients.Wait)
		resident, buffered := nodes[0].peaks(t, cycle/2)
		fault.cause()
		time.Sleep(cycle / 2)
		stop()
		load.clients.Wait()

		t.Logf("cycle %d, with %s: %d round trips, errors %v; under hogs, buffered_bytes peaked at %d MiB and RSS at %d MiB",
			n, fault.name, load.served.Load(), load.failures, buffered/mib, resident/mib)
		if load.served.Load() == 0 || buffered > budget+hugeValue+8*mib {
			t.Fatalf("want clients served, and buffered_bytes within one value of %d MiB", budget/mib)
		}
		for i, node := range nodes {
			now := node.rest(t, baseline[i])
			t.Logf("  gateway %d at rest: heap %.1f MiB, %d goroutines, %d descriptors", i, float64(now.heap)/mib, now.goroutines, now.descriptors)
			if n == 0 {
				baseline[i] = now
			}
		}
	}
}

// stall stops a server for longer than backend_timeout.
func stall(p *harness.Process) {
	p.Signal(syscall.SIGSTOP)
	time.Sleep(3 * time.Second)
	p.Signal(syscall.SIGCONT)
}

// peaks samples n's resident memory and buffered_bytes for a while.
func (n node) peaks(t *testing.T, d time.Duration) (resident, buffered int64) {
	c := gatewaytest.Dial(t, n.Addr)
	defer c.Close()
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(200 * time.Millisecond) {
		resident = max(resident, gatewaytest.Resident(t, n.PID()))
		buffered = max(buffered, number(t, c.Stats("")["buffered_bytes"]))
	}
	return resident, buffered
}

// rest waits until n has no clients and holds little more than baseline, if
// there is one. The margins are for pools of Redis and gRPC connections.
func (n node) rest(t *testing.T, baseline usage) (now usage) {
	c := gatewaytest.Dial(t, n.Addr)
	defer c.Close()
	harness.Eventually(t, n.Name+" to come to rest", func() error {
		stats := c.Stats("")
		if stats["connection_structures"] != "1" || stats["buffered_bytes"] != "0" || stats["connection_panics"] != "0" {
			return fmt.Errorf("its stats are %v", stats)
		}
		descriptors, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", n.PID()))
		if err != nil {
			return err
		}
		n.profile(t, "heap?gc=1&debug=1", `# HeapAlloc = (\d+)`) // pools keep their contents through one collection
		now = usage{
			n.profile(t, "heap?gc=1&debug=1", `# HeapAlloc = (\d+)`),
			n.profile(t, "goroutine?debug=1", `total (\d+)`),
			int64(len(descriptors)),
		}
		grown := now.heap > baseline.heap+4*mib || now.goroutines > baseline.goroutines+20 || now.descriptors > baseline.descriptors+12
		if grown && baseline != (usage{}) {
			return fmt.Errorf("it holds %+v, and held %+v after the first cycle", now, baseline)
		}
		return nil
	})
	return now
}

// profile finds a number in one of n's profiles.
func (n node) profile(t *testing.T, query, pattern string) int64 {
	response, err := http.Get("http://" + n.http + "/debug/pprof/" + query)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	match := regexp.MustCompile(pattern).FindSubmatch(body)
	if match == nil {
		t.Fatalf("%s: no %s in %.200q (%v)", query, pattern, body, err)
	}
	return number(t, string(match[1]))
}

func number(t *testing.T, text string) int64 {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		t.Fatal(err)
	}
	return n
}
