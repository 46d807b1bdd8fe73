package faults

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// farRedis is the delay between one gateway and Redis. That gateway's pulls take
// long enough for a write through the other to land in the middle of them.
const farRedis = 5 * time.Millisecond

// move is three memcached, two gateways, and applications that use one or the other.
type move struct {
	*fleet
	far   *harness.Gateway
	relay *harness.Relay // between far and Redis
}

// startMove returns once the applications have moved to the gateways, one at a time.
func startMove(t *testing.T, encoding string) move {
	var pool []string
	for range 3 {
		pool = append(pool, harness.StartMemcached(t, "-t", "1").Addr)
	}
	etcd, redis, relay := harness.StartEtcd(t), harness.StartRedis(t), harness.NewRelay(t)
	relay.Shape(farRedis, 0)
	near := harness.StartGateway(t, "--etcd", etcd.Addr, "--redis", redis.URL())
	far := harness.StartGateway(t, "--etcd", etcd.Addr, "--redis", "redis://"+relay.Forward(redis.Addr))
	near.Rcctl(t, "", "config", "set", "backend_timeout="+patient.String(), "value_encoding="+encoding)

	m := move{startFleet(t, pool, near, far), far, relay}
	m.step("start", "memcached://"+strings.Join(pool, ","))
	m.point(true)
	return m
}

// step returns the interval in which the command ran.
func (m move) step(args ...string) (from, to int64) {
	m.t.Helper()
	m.advance(2)
	from = m.now()
	m.far.Rcctl(m.t, "", append([]string{"migrate"}, args...)...)
	to = m.now()
	m.advance(2)
	return from, to
}

// warm switches, and has the applications meet half of the cold keys.
func (m move) warm() (from int64) {
	from, _ = m.step("switch", "--force")
	m.exploring.Store(true)
	m.advance(coldKeys / freshKeys / 2)
	return from
}

func TestAMoveIsLinearizable(t *testing.T) {
	t.Parallel()
	for _, encoding := range []string{"raw", "compact"} {
		t.Run(encoding, func(t *testing.T) {
			t.Parallel()
			m := startMove(t, encoding)
			m.warm()
			m.step("copy", "--rate", "2000")
			m.step("finish")
			for _, history := range m.stop() {
				if unexplained(history, newModel(encoding != "compact")) != nil {
					t.Fatal(describe(history))
				}
			}
		})
	}
}

// renewed is the event of a key's push, which gives its item the old pool's next CAS.
func renewed(key string, from, to int64) event {
	return event{request{verb: "renew", key: key}, reply{}, from, to}
}

// losesNothing checks histories in which the items went back between from and to.
func (m move) losesNothing(from, to int64) {
	m.point(false)
	m.step("abort", "--observe", "100ms")
	for key, history := range m.stop() {
		if unexplained(history, newModel(false)) != nil && unexplained(append(history, renewed(key, from, to)), newModel(false)) != nil {
			m.t.Fatalf("the items went back in %d..%d, and %s", from, to, describe(history))
		}
	}
}

func TestAnAbortLosesNothing(t *testing.T) {
	t.Parallel()
	m := startMove(t, "compact")
	m.step("switch", "--force")
	m.sweep(request{verb: "append", arg: "1"}) // Only Redis has the items now.
	m.losesNothing(m.explore("abort"))
}

func TestTheWayBackLosesNothing(t *testing.T) {
	t.Parallel()
	m := startMove(t, "raw")
	m.step("switch", "--force")
	m.step("copy")
	m.step("finish")
	for _, server := range m.sweeper.pool {
		server.conn.Expect("flush_all\r\n", "OK\r\n")
	}
	m.losesNothing(m.explore("back"))
}

// explore has the applications meet the cold keys while the command runs. Their rounds
// may miss the far gateway's pushes. So those are slowed, and the sweeper appends all the
// while through the near one.
func (m move) explore(command string) (from, to int64) {
	from = m.now()
	m.exploring.Store(true)
	m.relay.Shape(10*farRedis, 0)
	defer m.relay.Shape(farRedis, 0)
	var done atomic.Bool
	var appending errgroup.Group
	appending.Go(func() (err error) {
		for a := m.sweeper; err == nil && !done.Load(); time.Sleep(farRedis) {
			var appends []request
			for _, key := range m.keys[hotKeys+a.random.IntN(coldKeys-10):][:10] {
				appends = append(appends, request{verb: "append", key: key, arg: "2"})
			}
			err = m.do(a, appends)
		}
		return err
	})
	defer func() {
		done.Store(true)
		must.Succeed(m.t, appending.Wait())
	}()
	m.far.Rcctl(m.t, "", "migrate", command)
	return from, m.now()
}

func TestAnAbortThatDiscardsLosesOnlyWhatWasWrittenSinceTheSwitch(t *testing.T) {
	t.Parallel()
	m := startMove(t, "hex")
	switched := m.warm()
	from, to := m.step("abort", "--discard")
	m.point(false)
	m.step("abort", "--observe", "100ms")

	lost, model := 0, newModel(true)
	for key, history := range m.stop() {
		if unexplained(history, model) == nil {
			continue
		}
		written := slices.ContainsFunc(history, func(e event) bool { return !strings.HasPrefix(e.verb, "get") && e.to > switched && e.from < to })
		loss := event{request{verb: "delete", key: key}, reply{text: "DELETED"}, from, to}
		if lost++; !written || unexplained(append(history, loss), model) != nil {
			t.Fatalf("the abort ran in %d..%d, and %s", from, to, describe(history))
		}
	}
	if lost == 0 {
		t.Error("no key was written between the switch and the abort")
	}
}
