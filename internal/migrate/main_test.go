package migrate

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis"
)

// shared is a Redis for the tests that do not disturb it.
var shared store.Store

func TestMain(m *testing.M) {
	var scope harness.Scope
	shared = openRedis(&scope, harness.StartRedis(&scope))
	code := m.Run()
	scope.Close()
	os.Exit(code)
}

func openRedis(t harness.T, server *harness.Redis) store.Store {
	s, err := redis.Open(redis.Config{URLs: []string{server.URL()}})
	must.Succeed(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// subject is one migration, on one node.
type subject struct {
	*Store
	t     *testing.T
	order Order
	terms store.Batch
}

// begin starts to pass a new namespace to the pool at url.
func begin(t *testing.T, config Config, url string, maxTTL int64) *subject {
	t.Helper()
	if config.Dir = t.TempDir(); config.Redis == nil {
		config.Redis = shared
	}
	s := &subject{Store: New(config), t: t, terms: store.Batch{Terms: store.Terms{Namespace: rand.Text(), Timeout: harness.Patience}}}
	t.Cleanup(func() { _ = s.Close() })
	pool, err := ParsePool(url)
	must.Succeed(t, err)
	found, err := s.Survey(t.Context(), pool, placement.Rules{Scheme: "gomemcache"}, func(Items) {})
	must.Succeed(t, err)
	must.Succeed(t, found.Unplaced)
	s.order.Plan, s.order.Plan.MaxTTL = found.Plan, maxTTL
	s.order.ID = rand.Text()
	s.enter(Passing)
	return s
}

func startPool(t *testing.T, n int, args ...string) (servers []*harness.Memcached, url string) {
	var addrs []string
	for range n {
		m := harness.StartMemcached(t, append([]string{"-t", "1"}, args...)...)
		servers, addrs = append(servers, m), append(addrs, m.Addr)
	}
	return servers, "memcached://" + strings.Join(addrs, ",")
}

func (s *subject) enter(stage Stage) {
	s.order.Stage = stage
	s.Apply(map[string]Order{s.terms.Namespace: s.order})
}

func (s *subject) do(ops ...store.Op) []store.Result { return run(s.Store, s.terms, ops...) }

func run(on store.Store, b store.Batch, ops ...store.Op) []store.Result {
	b.Ops = append(b.Ops, ops...)
	on.Do(&b)
	results := make([]store.Result, len(ops))
	for i := range results {
		results[i] = b.Ops[i].Result
	}
	return results
}

// within returns s with another timeout.
func (s subject) within(timeout time.Duration) *subject {
	s.terms.Timeout = timeout
	return &s
}

func (s *subject) expect(want store.Status, op store.Op) store.Result {
	s.t.Helper()
	res := s.do(op)[0]
	if res.Status != want {
		s.t.Fatalf("verb %d on %.40q: status %d (%v), want %d", op.Verb, op.Key, res.Status, res.Err, want)
	}
	return res
}

func (s *subject) has(key, value string) {
	s.t.Helper()
	if got := s.expect(store.OK, get(key)).Value; string(got) != value {
		s.t.Fatalf("%.40q is %.40q, want %.40q", key, got, value)
	}
}

func (s *subject) fails(want error, op store.Op) {
	s.t.Helper()
	if err := s.expect(store.Failed, op).Err; !errors.Is(err, want) {
		s.t.Fatalf("verb %d on %q: %v, want %v", op.Verb, op.Key, err, want)
	}
}

// evict removes an item from Redis behind the migration's back.
func (s *subject) evict(key string) { run(s.redis, s.terms, remove(key)) }

// keyOn returns the n-th key that belongs on a server.
func (s *subject) keyOn(server, n int) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint("key", i); s.find(s.terms.Namespace).place([]byte(key)) == server {
			if n--; n < 0 {
				return key
			}
		}
	}
}

func set(key, value string) store.Op {
	return store.Op{Verb: store.Set, Key: []byte(key), Value: []byte(value)}
}

func get(key string) store.Op {
	return store.Op{Verb: store.Get, Key: []byte(key), Options: store.WantValue}
}

func remove(key string) store.Op { return store.Op{Verb: store.Delete, Key: []byte(key)} }

func with(op store.Op, options store.Option) store.Op {
	op.Options |= options
	return op
}

// hooked is a store that calls before ahead of each batch.
type hooked struct {
	store.Store
	before func(*store.Batch)
}

func (h *hooked) Unwrap() store.Store { return h.Store }

func (h *hooked) Hide(namespace string, moments ...time.Time) {
	store.CutterOf(h.Store).Hide(namespace, moments...)
}

func (h *hooked) FlushBefore(ctx context.Context, namespace string, moment time.Time) error {
	return store.CutterOf(h.Store).FlushBefore(ctx, namespace, moment)
}

func (h *hooked) Do(b *store.Batch) {
	if h.before != nil {
		h.before(b)
	}
	h.Store.Do(b)
}

// once has the first batch whose first operation is chosen wait for f.
func (h *hooked) once(chosen func(*store.Op) bool, f func()) {
	h.before = func(b *store.Batch) {
		if chosen(&b.Ops[0]) {
			h.before = nil
			f()
		}
	}
}

func twemproxy(t *testing.T, servers []*harness.Memcached) string {
	var list []string
	for _, m := range servers {
		list = append(list, m.Addr+":1")
	}
	return harness.StartTwemproxy(t, "ketama", list...).Addr
}
