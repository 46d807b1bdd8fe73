// Command moving is `make demo-migration`: an application moves from three
// memcached to Redis Cluster while it runs, all on loopback.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func main() {
	keys := flag.Int("keys", 50_000, "how many items the application has")
	pace := flag.Duration("pace", 2*time.Second, "how long the application runs after each step")
	flag.Parse()
	if *keys < 100 || *pace <= 0 {
		fmt.Fprintln(os.Stderr, "-keys must be at least 100, and -pace above 0.")
		os.Exit(2)
	}
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	var scope harness.Scope
	total := move(interrupted, &scope, os.Stdout, *keys, *pace)
	scope.Close()
	stop()
	if total.lost+total.stale+total.failed > 0 {
		os.Exit(1)
	}
}

// move tells the whole story, and returns what the application saw.
func move(ctx context.Context, t harness.T, out io.Writer, keys int, pace time.Duration) (total tally) {
	fmt.Fprintln(out, "Starting three memcached, Redis Cluster, etcd and two gateways.")
	var pool []*harness.Memcached
	var old, gateways []string
	for range 3 {
		server := harness.StartMemcached(t, "-t", "1")
		pool, old = append(pool, server), append(old, server.Addr)
	}
	args := []string{"--etcd", harness.StartEtcd(t).Addr, "--redis", harness.StartCluster(t, 3).URL()}
	var g *harness.Gateway
	for range 2 {
		g = harness.StartGateway(t, args...)
		gateways = append(gateways, g.Addr)
	}
	rcctl := func(args ...string) {
		fmt.Fprintf(out, "\n$ rcctl %s\n%s", strings.Join(args, " "), g.Rcctl(t, "", args...))
	}
	g.Rcctl(t, "", "config", "set", "backend_timeout", "10s")

	app := newApplication(keys, old)
	defer app.start(ctx)()
	moveInstance := func(i int) func() { return func() { app.point(i, gateways) } }
	for _, step := range []struct {
		outcome string
		take    func()
	}{
		{"On memcached", func() { fmt.Fprintf(out, "\nThe application has %d items, and runs as two instances.\n", keys) }},
		{"Passing", func() { rcctl("migrate", "start", "memcached://"+strings.Join(old, ",")) }},
		{"One instance moved", moveInstance(0)},
		{"Both instances moved", moveInstance(1)},
		{"Warming", func() { rcctl("migrate", "switch", "--observe", pace.String()) }},
		{"Copied", func() { rcctl("migrate", "status"); rcctl("migrate", "copy") }},
		{"On Redis", func() { rcctl("migrate", "finish") }},
		{"memcached shut down", func() {
			for _, server := range pool {
				server.Kill()
			}
		}},
	} {
		step.take()
		select {
		case <-time.After(pace):
		case <-ctx.Done():
			return total
		}
		seen := app.take()
		fmt.Fprintf(out, "  >> %-22s %s\n", step.outcome+":", seen)
		total.add(seen)
	}
	fmt.Fprintf(out, "\nThe whole move: %s\n", total)
	return total
}
