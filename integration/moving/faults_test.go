package moving

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

const (
	unavailable = "SERVER_ERROR backend unavailable\r\n"
	holding     = `redcouch_migration_holding{namespace="default"} 1`
)

// stuck is a switch that two nodes are in the middle of. It waits for a write
// through b, whose old server is stopped.
type stuck struct {
	a, b   *node
	old    *pool
	rcctl  *exec.Cmd
	writer *gatewaytest.Conn
}

func stickSwitch(t *testing.T, etcd *harness.Etcd) *stuck {
	cluster := newCluster(t, etcd)
	s := &stuck{a: startNode(t, "a", cluster...), b: startNode(t, "b", cluster...), old: startPool(t, 1)}
	s.a.do("migrate start " + s.old.url)
	s.writer = s.b.dial()
	s.writer.Set("count", "1")
	s.old.servers[0].Signal(syscall.SIGSTOP)
	s.writer.Send("incr count 1\r\n")
	s.b.await("migrate status --interval 100ms -o json", `"total":{"operations":2`)

	s.rcctl = s.a.command("migrate switch --force")
	must.Succeed(t, s.rcctl.Start())
	s.a.awaitMetrics(holding)
	s.b.awaitMetrics(holding)
	return s
}

func (s *stuck) release() {
	s.old.servers[0].Signal(syscall.SIGCONT)
	s.writer.Receive("2\r\n")
}

// goOn repeats the command, and checks that both nodes have the write once.
func (s *stuck) goOn() {
	s.a.await("migrate switch --force", "default is warming")
	s.a.dial().Expect("incr count 1\r\n", "3\r\n")
	s.b.dial().Expect("incr count 1\r\n", "4\r\n")
	misses(s.old.conns[0], "count")
}

func TestAStepOutlivesRcctl(t *testing.T) {
	t.Parallel()
	s := stickSwitch(t, sharedEtcd)
	held := s.a.dial()
	held.Send("get count\r\n")
	must.Succeed(t, s.rcctl.Process.Kill())
	_ = s.rcctl.Wait() // It was killed.
	s.release()
	held.Receive(gatewaytest.Hit("count", "2") + "END\r\n")
	s.goOn()
	harness.Eventually(t, "the audit line", func() error { return lacks(s.a.Log(), []string{`action="migrate switch"`}) })
}

func TestAStepOutlivesTheGatewayThatBeganIt(t *testing.T) {
	t.Parallel()
	s := stickSwitch(t, sharedEtcd)
	s.a.Kill()
	if s.rcctl.Wait() == nil {
		t.Error("rcctl reports a success")
	}
	s.release()
	s.a.Start()
	s.goOn()
}

func TestAStepOutlivesAnEtcdOutage(t *testing.T) {
	t.Parallel()
	etcd := harness.StartEtcd(t)
	s := stickSwitch(t, etcd)
	etcd.Kill()
	s.release()
	s.b.await("migrate status --interval 100ms", "passing", "etcd is unavailable", "Wait.")
	s.b.awaitMetrics(holding) // It cannot know what the other node was told.
	etcd.Start()
	_ = s.rcctl.Wait() // Whether it outlasted the outage depends on the machine.
	s.goOn()

	// Between steps, a move needs no etcd.
	etcd.Kill()
	s.a.dial().Has("key0", "old")
	s.a.refuses("migrate finish", "etcd is unavailable")

	// A node that starts now cannot know the stage, and holds its clients' requests.
	s.b.Kill()
	s.b.Start()
	s.b.awaitMetrics(holding)
	c := s.b.dial()
	c.Send("get key1\r\n")
	etcd.Start()
	c.Receive(gatewaytest.Hit("key1", "old") + "END\r\n")
	s.a.await("migrate finish --force", "The old pool can be shut down")
}

func TestAnEmptiedEtcdLearnsTheStageAgain(t *testing.T) {
	t.Parallel()
	etcd, old := harness.StartEtcd(t), startPool(t, 1)
	cluster := newCluster(t, etcd)
	a := startNode(t, "a", cluster...)
	a.do("migrate start " + old.url)
	a.do("migrate switch --force")
	a.dial().Set("key0", "new")
	etcd.Kill()
	must.Succeed(t, os.RemoveAll(etcd.DataDir))
	etcd.Start()
	a.await("migrate switch", "Nothing changed: default is warming")

	c := startNode(t, "late", cluster...).dial()
	c.Has("key0", "new")
	c.Has("key1", "old")
}

func TestANodeOutOfTouchBlocksAStepAndIsNamed(t *testing.T) {
	t.Parallel()
	old, cluster := startPool(t, 1), newCluster(t, sharedEtcd)
	a, b := startNode(t, "a", cluster...), startNode(t, "lost", cluster...)
	a.do("migrate start " + old.url)
	b.Kill()
	a.refuses("migrate switch --force", "old stage: lost")
	a.awaitMetrics(`redcouch_migration_held_seconds_total{namespace="default"} 0` + "\n")
	a.await("migrate status --interval 100ms", "passing", "old stage: lost", "rcctl forget")
	a.do("forget lost")
	a.do("migrate switch --force", "default is warming")
}

func TestAStepThatANodeCannotTakeIsUndone(t *testing.T) {
	t.Parallel()
	s := stickSwitch(t, sharedEtcd)
	s.a.do("config set backend_timeout 100ms") // The nodes now wait less long than the write does.
	if s.rcctl.Wait() == nil {
		t.Error("rcctl reports a success")
	}
	s.a.do("config set backend_timeout 1m")
	s.a.do("migrate status --interval 100ms", "passing")
	s.release()
	s.goOn()
}

func TestADeadServerIsGivenUp(t *testing.T) {
	t.Parallel()
	old, cluster := startPool(t, 2), newCluster(t, sharedEtcd)
	relay := harness.NewRelay(t)
	cut := relay.Forward(old.servers[0].Addr)
	a := startNode(t, "a", cluster...)
	a.do("migrate start memcached://" + cut + "," + old.servers[1].Addr)
	a.do("migrate switch --force")
	c, lost, kept := a.dial(), old.keysOn(0), old.keysOn(1)
	c.Has(lost[0], "old")

	relay.Cut()
	a.do("config set backend_timeout 200ms")
	c.Expect("delete "+lost[1]+"\r\n", unavailable)
	a.do("config set backend_timeout 1m")
	c.Has(lost[0], "old")
	c.Has(kept[0], "old")
	a.await("migrate status --interval 100ms", "Down", cut, "give-up")
	a.awaitMetrics(`redcouch_migration_server_up{namespace="default",server="` + cut + `"} 0`)

	a.refuses("migrate give-up "+old.servers[0].Addr, "is no server of the pool")
	a.do("migrate give-up "+cut, "is given up")
	c.Expect("delete "+lost[1]+"\r\n", "NOT_FOUND\r\n")

	// It comes back with the value that missed its delete. A restart forgets nothing.
	relay.Mend()
	old.conns[0].Has(lost[1], "old")
	a.Stop()
	a.Start()
	c = a.dial()
	misses(c, lost[1])
	a.do("migrate copy")
	misses(c, lost[1])
	c.Has(kept[1], "old")
	c.Set(lost[2], "new")
	a.refuses("migrate abort", "cannot go back, since they are given up: "+cut)
	a.do("migrate abort --force", "did not take 2 items", "have missed deletes", cut)
	c.Expect("get "+lost[1]+"\r\n", unavailable)

	// Empty, it has nothing stale, and is taken back.
	a.do("migrate switch --force")
	c.Set(lost[2], "newer")
	old.conns[0].Expect("flush_all\r\n", "OK\r\n")
	a.do("migrate abort", "Pushed 1 item")
	old.conns[0].Has(lost[2], "newer")
	misses(c, lost[1])
}

func TestANodeWhoseNameWasTakenStillBlocksAStep(t *testing.T) {
	t.Parallel()
	old, cluster, relay := startPool(t, 1), newCluster(t, sharedEtcd), harness.NewRelay(t)
	a := startNode(t, "a", cluster...)
	first := startNode(t, "b", append([]string{"--etcd", relay.Forward(sharedEtcd.Addr)}, cluster[2:]...)...)
	a.do("migrate start " + old.url)
	relay.Cut()
	a.await("migrate status --interval 100ms", "old stage: b")
	startNode(t, "b", cluster...)
	a.refuses("migrate switch --force", "old stage: b@", "rcctl forget")
	first.dial().Set("key0", "new")

	first.Kill()
	name := regexp.MustCompile(`b@\w+`).FindString(a.do("nodes"))
	a.do("forget " + name)
	a.do("migrate switch --force", "default is warming")
	a.dial().Has("key0", "new")
}

func TestAStepThatANodeCannotStoreFails(t *testing.T) {
	t.Parallel()
	old, cluster := startPool(t, 1), newCluster(t, sharedEtcd)
	a, b := startNode(t, "a", cluster...), startNode(t, "b", cluster...)
	// Not even root can put a file in the place of a folder.
	snapshot := filepath.Join(b.DataDir, "snapshot.json")
	for _, step := range []string{"start " + old.url, "switch --force"} {
		harness.Eventually(t, "a moment between two saves", func() error {
			return errors.Join(os.RemoveAll(snapshot), os.Mkdir(snapshot, 0o700))
		})
		a.refuses("migrate "+step, "node b cannot save its snapshot")
		a.refuses("doctor", "node b cannot save its snapshot")
		must.Succeed(t, os.Remove(snapshot))
		if out := a.do("migrate " + step); strings.Contains(out, "Nothing changed") {
			t.Errorf("the step had been taken: %s", out)
		}
	}
}
