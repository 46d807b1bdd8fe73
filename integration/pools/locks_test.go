package pools

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

const (
	statusOK        = 0
	statusTemporary = 0x86
	isLocked        = "SERVER_ERROR item is locked"
)

// tryLock returns the status of one attempt.
func (n *node) tryLock(key string) uint16 {
	return packet.Dial(n.t, n.Addr).Call(packet.Packet{Opcode: packet.Lock, Key: key, Extras: packet.Numbers[uint32](30)}).Status
}

// lock asks again after a temporary failure, as SDKs do, and after no other.
func (n *node) lock(key string) {
	n.t.Helper()
	harness.Eventually(n.t, "a lock", func() error {
		status := n.tryLock(key)
		if status == statusTemporary {
			return fmt.Errorf("status %#x", status)
		} else if status != statusOK {
			n.t.Fatalf("a lock has the status %#x", status)
		}
		return nil
	})
}

// setIsPlain says whether a set through n runs without a script.
func (n *node) setIsPlain(redis *harness.Redis) string {
	must.Succeed(n.t, redis.Client.ConfigResetStat(n.t.Context()).Err())
	n.dial().Set("plain", "v")
	return fmt.Sprint("plain: ", strings.Contains(redis.Client.Info(n.t.Context(), "commandstats").Val(), "cmdstat_set:") &&
		!strings.Contains(redis.Client.Info(n.t.Context(), "commandstats").Val(), "cmdstat_eval"))
}

func TestTheFirstLockTurnsItemLocksOn(t *testing.T) {
	t.Parallel()
	redis, c := harness.StartRedis(t), newCluster("shop")
	a, b := c.start(t, "a", "--redis", redis.URL()), c.start(t, "b", "--redis", redis.URL())
	a.rcctl("config", "set", "value_encoding", "compact")
	a.rcctl("config", "set", "shared_with", c.name)
	// It has the cluster's name, and an etcd of its own.
	lone := cluster{flags: []string{"--cluster", c.name}}.start(t, "lone", "--redis", redis.URL())
	lone.rcctl("config", "set", "value_encoding", "compact")
	lone.await("get k", "END")
	for _, n := range []*node{a, b, lone} {
		await(t, func() string { return n.setIsPlain(redis) }, "plain: true")
	}
	a.dial().Set("k", "v")

	t.Log("no lock is granted while a gateway may still write plainly")
	lone.Signal(syscall.SIGSTOP)
	for range 2 {
		if status := a.tryLock("k"); status != statusTemporary {
			t.Fatalf("the status is %#x", status)
		}
		await(t, func() string { return b.rcctl("config", "get", "item_locks", "--namespace", "default") }, "true")
	}
	lone.Signal(syscall.SIGCONT)
	a.lock("k")
	for _, n := range []*node{a, b, lone} {
		contains(t, n.ask("set k 0 0 1\r\nx"), isLocked)
	}

	t.Log("a lock that is held outlasts the setting, also on a node that starts afterwards")
	a.rcctl("config", "set", "--namespace", "default", "item_locks", "false")
	b.Stop()
	lone.Stop()
	a.restart("a", "a")
	for _, n := range []*node{a, c.start(t, "late", "--redis", redis.URL())} {
		contains(t, n.ask("set k 0 0 1\r\nx"), isLocked)
		contains(t, n.ask("delete k"), isLocked)
	}
}

func TestLocksHoldBesideTheLastRelease(t *testing.T) {
	t.Parallel()
	redis, c := harness.StartRedis(t), newCluster("shop")
	old := &node{Gateway: harness.StartReleasedGateway(t, append(c.flags, "--redis", redis.URL(), "--drain-timeout", "10ms")...), t: t}
	a := c.start(t, "a", "--redis", redis.URL())
	a.rcctl("config", "set", "value_encoding", "compact")
	a.dial().Set("theirs", "v")
	a.dial().Set("ours", "v")
	old.lock("theirs")
	a.lock("ours")
	contains(t, old.ask("set ours 0 0 1\r\nx"), isLocked)
	old.Stop()
	await(t, func() string { return a.rcctl("status") }, "1 serving")
	contains(t, a.ask("set theirs 0 0 1\r\nx"), isLocked)
}
