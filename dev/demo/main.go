// Command demo is `make run`: Redis Cluster, etcd and three gateways on
// loopback, with throwaway data, until it is interrupted.
package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// nodes are the gateways and the addresses that they take if those are free.
var nodes = []struct{ name, listen, admin string }{
	{"a", "127.0.0.1:11210", "127.0.0.1:11290"},
	{"b", "127.0.0.1:11220", "127.0.0.1:11291"},
	{"c", "127.0.0.1:11230", "127.0.0.1:11292"},
}

func main() {
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	var scope harness.Scope
	defer scope.Close()

	harness.RcctlBinary(&scope)
	harness.GatewayBinary(&scope)
	args := []string{"--etcd", harness.StartEtcd(&scope).Addr}

	var cluster *harness.Cluster
	wanted := nodes
	if _, err := exec.LookPath("redis-server"); err == nil {
		cluster = harness.StartCluster(&scope, 3, "--maxmemory", "256mb", "--maxmemory-policy", "allkeys-lru",
			"--hash-max-listpack-value", "2048")
		args = append(args, "--redis", cluster.URL())
	} else {
		// Several gateways would each have items of their own.
		fmt.Println("redis-server is not installed, so one gateway runs on its in-process store.")
		wanted = nodes[:1]
	}

	var gateways []*harness.Gateway
	for _, n := range wanted {
		g := harness.NewGatewayAt(&scope, orAnyFree(&scope, n.listen),
			append([]string{"--node", n.name, "--admin", orAnyFree(&scope, n.admin)}, args...)...)
		g.Start()
		gateways = append(gateways, g)
	}
	greet(gateways, cluster)
	<-interrupted.Done()
	fmt.Println("\nStopping.")
}

func orAnyFree(t harness.T, addr string) string {
	if harness.Free(addr) {
		return addr
	}
	return harness.Addr(t)
}

func greet(gateways []*harness.Gateway, cluster *harness.Cluster) {
	fmt.Print("\nRedCouch Gateway is running.\n\n")
	for _, g := range gateways {
		fmt.Printf("  gateway %s   memcached clients %s   admin %s   log %s\n", g.Name, g.Addr, g.Admin, g.LogFile())
	}
	first, last := gateways[0], gateways[len(gateways)-1]
	commands := []string{
		"bin/rcctl --server " + first.Addr + " set greeting hello",
		"bin/rcctl --server " + last.Addr + " get greeting",
	}
	if cluster != nil {
		fmt.Printf("  Redis       %s\n", cluster.URL())
		commands = append(commands, "redis-cli -c -p "+harness.Port(cluster.Masters[0].Addr)+" get rc:greeting")
	}
	for _, command := range []string{"nodes", "stats", "config set max_value_size 1MiB"} {
		commands = append(commands, "bin/rcctl --admin "+first.Admin+" "+command)
	}
	fmt.Printf("\nTry, in another terminal:\n\n  %s\n\nCtrl-C stops everything and deletes its data.\n",
		strings.Join(commands, "\n  "))
}
