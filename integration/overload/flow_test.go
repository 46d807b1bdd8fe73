package overload_test

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// readers are clients that repeat one get each.
type readers struct {
	served, refused atomic.Int64 // gets
	stopping        atomic.Bool
	running         sync.WaitGroup
}

func (r *readers) add(t *testing.T, c *gatewaytest.Conn, it items) {
	t.Cleanup(r.stop)
	r.running.Go(func() {
		for !r.stopping.Load() {
			switch hits, last, err := tryGet(c, it); {
			case err == nil && last == "END" && hits == len(it.keys):
				r.served.Add(1)
			case err == nil && last == unavailable:
				r.refused.Add(1)
				time.Sleep(50 * time.Millisecond) // or the refused would take all the CPU
			default:
				t.Errorf("got %d of %d values, then %q, %v", hits, len(it.keys), last, err)
				return
			}
		}
	})
}

func tryGet(c *gatewaytest.Conn, it items) (hits int, last string, err error) {
	for err = c.TrySend(it.request()); err == nil; hits++ {
		if last, err = c.TryLine(); !strings.HasPrefix(last, "VALUE ") {
			break
		}
		_, err = c.In.Discard(len(it.value) + len("\r\n"))
	}
	return hits, last, err
}

func (r *readers) await(t *testing.T, more int64) {
	t.Helper()
	goal := r.served.Load() + more
	harness.Eventually(t, "the readers to be served", func() error {
		if got := r.served.Load(); got < goal {
			return fmt.Errorf("%d of %d gets were, and %d were refused", got, goal, r.refused.Load())
		}
		return nil
	})
}

func (r *readers) stop() {
	r.stopping.Store(true)
	r.running.Wait()
}

func TestAFullLinkCarriesWhatIsServed(t *testing.T) {
	t.Parallel()
	d, it := startDistant(t, gateway.Config{}), newItems("page:", 20, 50_000)
	it.store(d.Dial())
	d.relay.Shape(time.Millisecond, 10_000_000)
	d.Set(func(s *gateway.Settings) { s.BackendTimeout = 2 * time.Second })
	d.relay.Count()
	var crowd readers
	for range 30 {
		crowd.add(t, d.Dial(), it)
	}
	crowd.await(t, 50)
	crowd.stop()
	served, carried := int(crowd.served.Load())*it.size(), d.relay.Count().Received
	t.Logf("the link carried %d bytes for %d served, and %d gets were refused", carried, served, crowd.refused.Load())
	if served < carried*4/5 || crowd.refused.Load() == 0 {
		t.Error("want four fifths served, and the rest refused")
	}

	d.Set(func(s *gateway.Settings) { s.BackendTimeout = harness.Patience })
	it.fetch(d.Dial())
	if backlog := d.relay.Count().Received - it.size(); backlog > 2*it.size() {
		t.Errorf("a get after the load waited behind %d bytes", backlog)
	}
}

func TestOneNamespaceCannotTakeTheLink(t *testing.T) {
	t.Parallel()
	d, it := startDistant(t, gateway.Config{}), newItems("page:", 10, 50_000)
	d.SetUsers(gatewaytest.WithPassword(t, gateway.User{Name: "shop", Namespaces: []string{"shop"}}, "secret"))
	shop := func() *gatewaytest.Conn { return d.Dial().Login("shop", "secret") }
	d.Set(func(s *gateway.Settings) { s.AuthRequired = true })
	it.store(shop())
	conns := []*gatewaytest.Conn{shop(), shop(), shop()}
	d.Set(func(s *gateway.Settings) { s.AuthRequired = false })
	it.store(d.Dial())
	d.relay.Shape(time.Millisecond, 10_000_000)

	var crowd, few readers
	for range 30 {
		crowd.add(t, d.Dial(), it)
	}
	crowd.await(t, 5)
	before := crowd.served.Load()
	for _, c := range conns {
		few.add(t, c, it)
	}
	few.await(t, 20)
	// By connection it would be ten to one.
	if got := crowd.served.Load() - before; got > 3*few.served.Load() {
		t.Errorf("30 connections were served %d times, and 3 of another namespace %d times", got, few.served.Load())
	}
	if refused := few.refused.Load(); refused > 0 {
		t.Errorf("the other namespace was refused %d times", refused)
	}
}

func TestSmallGetsPassLargeOnes(t *testing.T) {
	t.Parallel()
	d, large := startDistant(t, gateway.Config{}), newItems("page:", 10, 280_000)
	c := d.Dial()
	large.store(c)
	// Each large value takes long enough that a busy machine fits many small gets in.
	d.relay.Shape(0, 1_500_000)
	smallGetsDuring := func(verb string) (gets int) {
		var crowd readers
		conn := d.Dial()
		crowd.running.Go(func() {
			defer crowd.stopping.Store(true)
			if err := conn.TrySend(strings.Replace(large.request(), "get", verb, 1)); err != nil {
				t.Error(err)
			}
			if _, err := conn.In.Discard(large.size()); err != nil {
				t.Error(err)
			}
		})
		for d.relay.Count(); !crowd.stopping.Load(); gets++ {
			c.Has("ready", "v")
		}
		crowd.running.Wait()
		if crossed := d.relay.Count().Received; crossed > large.size()*11/10 {
			t.Errorf("%s: %d bytes crossed for %d, want each value sent once", verb, crossed, large.size())
		}
		return gets
	}
	for _, verb := range []string{"get", "gat 100"} {
		if gets := smallGetsDuring(verb); gets <= len(large.keys) {
			t.Errorf("%s: %d small gets, want more than the %d large values", verb, gets, len(large.keys))
		}
	}
}

func checkNothingEvicted(t *testing.T, d distant) {
	t.Helper()
	if got := d.redis.Client.InfoMap(t.Context(), "stats").Item("Stats", "evicted_keys"); got != "0" {
		t.Errorf("Redis evicted %s items", got)
	}
}

func TestReadersEvictNothing(t *testing.T) {
	t.Parallel()
	d := startDistant(t, gateway.Config{}, "--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru")
	it, c := newItems("page:", 140, 500_000), d.Dial()
	for i := range it.keys {
		it.part(i, 1).store(c)
	}
	var crowd readers
	for i := range 16 {
		crowd.add(t, d.Dial(), it.part(8*i, 20))
	}
	crowd.await(t, 16)
	crowd.stop()
	checkNothingEvicted(t, d)
}

func TestLargeValuesAfterSmallOnesAreSentOnce(t *testing.T) {
	t.Parallel()
	d := startDistant(t, gateway.Config{}, "--maxmemory", "70mb", "--maxmemory-policy", "allkeys-lru")
	// Another gateway has written them, so this one knows no size.
	writer := gatewayOn(t, d.redis.URL(), gateway.Config{}).Dial()
	small, large := newItems("user:", 500, 100), newItems("page:", 55, 1_000_000)
	small.store(writer)
	for i := range large.keys {
		large.part(i, 1).store(writer)
	}
	c := d.Dial()
	small.fetch(c)
	d.relay.Count()
	large.fetch(c)
	if sent := d.relay.Count().Received; sent > large.size()+len(large.value)/2 {
		t.Errorf("Redis sent %d bytes for %d", sent, large.size())
	}
	checkNothingEvicted(t, d)
}

func TestRequestsInFlightAreCounted(t *testing.T) {
	const clients, budget = 500, 16 * mib
	store, server := gatewaytest.Redis(t)
	s, it := gatewaytest.Start(t, gateway.Config{Store: store}), newItems("user:", 100, 100)
	limit(s, budget)
	it.store(s.Dial())
	inUse := func() int64 {
		var m runtime.MemStats
		heap := liveHeap()
		runtime.ReadMemStats(&m)
		return heap + int64(m.StackInuse)
	}
	conns := make([]*gatewaytest.Conn, clients)
	for i := range conns {
		conns[i] = s.Dial()
		conns[i].Has(it.keys[0], it.value)
	}
	before := inUse()

	server.Signal(syscall.SIGSTOP)
	defer server.Signal(syscall.SIGCONT)
	for _, c := range conns {
		c.Send(it.request())
	}
	// Half of the budget goes to whole gets, and nearly as much to those that wait their turn.
	s.AwaitRange("buffered_bytes", budget*7/8, 2*budget)
	gauge, grown := int64(s.Counter("buffered_bytes")), inUse()-before
	t.Logf("buffered_bytes is %.1f MiB, and %.1f MiB more are in use", float64(gauge)/mib, float64(grown)/mib)
	if grown > 2*budget {
		t.Error("want under twice the limit")
	}
	server.Signal(syscall.SIGCONT)
	for _, c := range conns {
		for _, key := range it.keys {
			c.Receive(gatewaytest.Hit(key, it.value))
		}
	}
	s.Await("buffered_bytes", 0)
}
