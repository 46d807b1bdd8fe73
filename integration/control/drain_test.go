package control

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// drain follows a drain to its end.
func (n *node) drain(request *adminv1.DrainRequest) error {
	reports, err := n.api.Drain(patient(n.t), request)
	var last *adminv1.DrainResponse
	for err == nil {
		var report *adminv1.DrainResponse
		if report, err = reports.Recv(); err == nil {
			last = report
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	if last.GetState() != adminv1.NodeState_NODE_STATE_DRAINED || last.Connections != 0 {
		return fmt.Errorf("the last report is %v", last)
	}
	return nil
}

func (n *node) undrain(name string) {
	n.t.Helper()
	call(n.t, n.api.Undrain, &adminv1.UndrainRequest{Node: name})
}

func TestDrain(t *testing.T) {
	t.Parallel()
	args, web := inSharedEtcd(), harness.Addr(t)
	a, b := startNode(t, "a", args...), startNode(t, "b", append(args, "--http", web)...)
	health := grpc_health_v1.NewHealthClient(dialAdmin(t, b.Admin, insecure.NewCredentials()))
	probes := func() string {
		return fmt.Sprint(httpStatus(web, "/healthz"), httpStatus(web, "/readyz"), call(t, health.Check, &grpc_health_v1.HealthCheckRequest{}).Status)
	}
	version := awaitMembership(t, a, b)

	t.Run("drain and undrain", func(t *testing.T) {
		must.Be(t, "probes", probes(), "200 200 SERVING")
		must.Be(t, "pprof without its flag", httpStatus(web, "/debug/pprof/"), http.StatusNotFound)
		idle := b.dial()
		must.Be(t, "get", idle.get("drain-none"), miss)
		must.Succeed(t, a.drain(&adminv1.DrainRequest{Node: "b"}))
		must.Be(t, "its connection", idle.line(), closed)
		must.Be(t, "listens", listens(b.Addr), false)
		must.Be(t, "probes", probes(), "200 503 NOT_SERVING")
		a.awaitNodes("a:serving b:drained")
		version = rose(t, version, awaitMembership(t, a))
		must.Succeed(t, a.drain(&adminv1.DrainRequest{Node: "b"}))
		must.Be(t, "audit lines", strings.Count(b.Log(), "action=drain"), 1)

		a.undrain("b")
		must.Be(t, "probes", probes(), "200 200 SERVING")
		version = rose(t, version, awaitMembership(t, a, b))
	})

	t.Run("a node is unlisted before it closes a connection", func(t *testing.T) {
		first, last := b.dial(), b.dial()
		must.Be(t, "get", first.get("drain-none")+last.get("drain-none"), miss+miss)
		ended := make(chan error)
		go func() { ended <- a.drain(&adminv1.DrainRequest{Node: "b", Timeout: durationpb.New(time.Hour)}) }()
		must.Be(t, "the first connection", first.line(), closed)
		_, members := last.discover(t)
		must.Be(t, "members", members, "127.0.0.1|127.0.0.1|"+harness.Port(a.Addr))
		a.awaitNodes("a:serving b:draining")

		a.undrain("b")
		wantStatus(t, <-ended, codes.Aborted, "undrained")
		must.Be(t, "the last connection", last.get("drain-none"), miss)
		last.Close()
	})

	t.Run("of two last nodes that drain at once, one is refused", func(t *testing.T) {
		for range 10 {
			awaitMembership(t, a, b)
			ended := make(chan error)
			go func() { ended <- b.drain(&adminv1.DrainRequest{Node: "b"}) }()
			errA, errB := a.drain(&adminv1.DrainRequest{Node: "a"}), <-ended
			if (errA == nil) == (errB == nil) {
				t.Fatalf("a: %v, b: %v", errA, errB)
			}
			wantStatus(t, cmp.Or(errA, errB), codes.FailedPrecondition, "last serving node")
			a.undrain("a")
			a.undrain("b")
		}
	})

	t.Run("force drains the last", func(t *testing.T) {
		must.Succeed(t, a.drain(&adminv1.DrainRequest{Node: "a"}))
		wantStatus(t, a.drain(&adminv1.DrainRequest{Node: "b"}), codes.FailedPrecondition, "--force")
		wantStatus(t, a.drain(&adminv1.DrainRequest{Node: "z"}), codes.NotFound, "z")
		wantStatus(t, a.drain(&adminv1.DrainRequest{}), codes.InvalidArgument, "name the node")
		must.Succeed(t, a.drain(&adminv1.DrainRequest{Node: "b", Force: true}))
		b.awaitNodes("a:drained b:drained")
		must.Be(t, "exit code", b.Stop(), 0)
		a.awaitNodes("a:drained")
	})
}

// Each writer counts up its own key. Since every request that ran gets its reply,
// the count in Redis must equal the replies exactly, and not only reach them.
func TestRollingRestartLosesNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	redis := harness.StartCluster(t, 3)
	nodes := startNodes(t, "abc", "--etcd", sharedEtcd.Addr, "--cluster", clusterName(), "--redis", redis.URL(), "--drain-timeout", "2s")
	revision := nodes[0].set("backend_timeout", "1m")
	for _, n := range nodes {
		n.awaitRevision(revision)
	}

	var (
		stop         atomic.Bool
		writing      sync.WaitGroup
		acknowledged [6]atomic.Int64
	)
	finish := func() { stop.Store(true); writing.Wait() }
	defer finish()
	for w := range acknowledged {
		key := fmt.Sprint("count", w)
		must.Be(t, "set", nodes[0].once(func(c *client) string { return c.set(key, "0") }), stored)
		writing.Go(func() {
			for next := w; !stop.Load(); next++ {
				conn, err := net.Dial("tcp", nodes[next%len(nodes)].Addr)
				if err != nil {
					continue
				}
				for c := newClient(t, conn); !stop.Load(); time.Sleep(time.Millisecond) {
					reply := c.ask("incr " + key + " 1")
					if reply == closed {
						break
					}
					if want := fmt.Sprint(acknowledged[w].Add(1)); reply != want {
						t.Errorf("%s: got %q, want %s", key, reply, want)
						stop.Store(true)
					}
				}
				conn.Close()
			}
		})
	}
	progress := func() {
		for w := range acknowledged {
			from := acknowledged[w].Load()
			harness.Eventually(t, "writes", func() error {
				if acknowledged[w].Load() < from+20 && !stop.Load() {
					return errors.New("a writer is stuck")
				}
				return nil
			})
		}
	}

	version := awaitMembership(t, nodes...)
	for _, n := range nodes {
		progress()
		must.Be(t, "exit code", n.Stop(), 0)
		n.Start()
		version = rose(t, version, awaitMembership(t, nodes...))
	}
	progress()
	finish()
	var total int64
	for w := range acknowledged {
		must.Be(t, "the count", nodes[w%3].get(fmt.Sprint("count", w)), fmt.Sprint(acknowledged[w].Load()))
		total += acknowledged[w].Load()
	}
	t.Logf("%d writes acknowledged, none lost or doubled", total)
}

func TestDelayedFlushOutlivesItsNode(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	nodes := startNodes(t, "abc", "--etcd", sharedEtcd.Addr, "--cluster", clusterName(), "--redis", redis.URL())
	a, b, c := nodes[0], nodes[1], nodes[2]
	conn := a.dial()
	must.Be(t, "set", conn.set("k", "old"), stored)
	must.Be(t, "flush_all", conn.ask("flush_all 4"), "OK")
	a.Kill()

	await(t, "the flush", miss, func() string { return b.get("k") })
	etcd, prefix := dialEtcd(t, sharedEtcd), "/redcouch/"+b.status().Cluster+"/v1/flush"
	await(t, "its record to go", 0, func() int64 {
		reply, err := etcd.Get(patient(t), prefix, clientv3.WithPrefix(), clientv3.WithCountOnly())
		must.Succeed(t, err)
		return reply.Count
	})
	must.Be(t, "set", c.dial().set("k", "new"), stored)
	a.Start()
	must.Be(t, "a later item", a.get("k"), "new")
	must.Be(t, "runs", strings.Count(a.Log()+b.Log()+c.Log(), "ran a delayed flush"), 1)
}
