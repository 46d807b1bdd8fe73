package harness

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/redis/go-redis/v9"
)

// Redis is one redis-server.
type Redis struct {
	*Process
	Addr string
	// Client reaches this server alone, as the default user and without TLS.
	Client *redis.Client
}

// StartRedis starts a server that saves nothing by itself. The args are
// redis-server's, such as "--maxmemory", "1mb".
func StartRedis(t T, args ...string) *Redis {
	t.Helper()
	r := newRedis(t, args...)
	r.Start()
	return r
}

func newRedis(t T, args ...string) *Redis {
	t.Helper()
	addr := Addr(t)
	args = append([]string{
		"--bind", "127.0.0.1", "--port", Port(addr), "--save", "", "--appendonly", "no",
		"--repl-diskless-sync-delay", "0",
	}, args...)
	client := redis.NewClient(&redis.Options{Addr: addr, Protocol: 2, ReadTimeout: Patience})
	t.Cleanup(func() { _ = client.Close() })
	return &Redis{NewProcess(t, "redis-server", Listening(addr), args...), addr, client}
}

// URL is the server's value for --redis.
func (r *Redis) URL() string { return "redis://" + r.Addr }

// waitForSync waits until r, a replica, has its master's data.
func (r *Redis) waitForSync() {
	r.t.Helper()
	Eventually(r.t, "a replica's first sync", func() error {
		return contains(r.Client.Info(context.Background(), "replication"), "master_link_status:up")
	})
}

func contains(cmd *redis.StringCmd, want string) error {
	got, err := cmd.Result()
	if err == nil && !strings.Contains(got, want) {
		return fmt.Errorf("no %q in %q", want, got)
	}
	return err
}

// SentinelMaster is the name under which StartSentinel's master is watched.
const SentinelMaster = "cache"

// Sentinel is a master and its replica, and one Sentinel that promotes the
// replica when the master has been silent for two seconds.
type Sentinel struct {
	Master, Replica, Watcher *Redis
}

// StartSentinel starts the three servers.
func StartSentinel(t T) *Sentinel {
	t.Helper()
	master := StartRedis(t)
	replica := StartRedis(t, "--replicaof", "127.0.0.1", Port(master.Addr))
	replica.waitForSync()

	watcher := StartWatcher(t, master.Addr)
	Eventually(t, "Sentinel to find the replica", func() error {
		cmd := redis.NewMapStringStringSliceCmd(context.Background(), "sentinel", "replicas", SentinelMaster)
		if err := watcher.Client.Process(context.Background(), cmd); err != nil {
			return err
		}
		if replicas := cmd.Val(); len(replicas) == 0 || replicas[0]["master-link-status"] != "ok" {
			return errors.New("it knows no replica in sync")
		}
		return nil
	})
	return &Sentinel{master, replica, watcher}
}

// StartWatcher starts one more Sentinel, for whatever is at master.
func StartWatcher(t T, master string) *Redis {
	t.Helper()
	watcher := newRedis(t)
	config := filepath.Join(watcher.Dir, "sentinel.conf")
	must(t, "configuring Sentinel", os.WriteFile(config, fmt.Appendf(nil,
		"bind 127.0.0.1\nport %s\nsentinel monitor %s 127.0.0.1 %s 1\n"+
			"sentinel down-after-milliseconds %[2]s 2000\nsentinel failover-timeout %[2]s 5000\n",
		Port(watcher.Addr), SentinelMaster, Port(master)), 0o600))
	watcher.Args = []string{config, "--sentinel"}
	watcher.Start()
	return watcher
}
