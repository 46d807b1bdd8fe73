// Package gatewaytest runs a gateway inside a test, and talks text to it.
package gatewaytest

import (
	"fmt"
	"slices"
	"testing"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
	"github.com/redcouch/redcouch/store/redis"
)

// Server is a gateway on a loopback port.
type Server struct {
	*gateway.Gateway
	Addr string

	t        testing.TB
	snapshot gateway.Snapshot
}

// Memory returns an unbounded store that lasts as long as t.
func Memory(t testing.TB) store.Store {
	s := memory.New(0)
	t.Cleanup(func() { s.Close() })
	return s
}

// Start runs a gateway until t ends. Without a store it gets one in memory. Its
// timeouts are long, so that a busy machine fails nothing.
func Start(t testing.TB, config gateway.Config) *Server {
	t.Helper()
	if config.Store == nil {
		config.Store = Memory(t)
	}
	g, err := gateway.New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { g.Close() })
	// A reserved port is still free after a drain.
	addr, err := g.Listen(harness.Addr(t))
	if err != nil {
		t.Fatal(err)
	}
	s := &Server{Gateway: g, Addr: addr.String(), t: t, snapshot: gateway.Snapshot{Settings: gateway.DefaultSettings()}}
	s.Set(func(s *gateway.Settings) {
		s.ReadTimeout, s.WriteTimeout, s.BackendTimeout = harness.Patience, harness.Patience, harness.Patience
		s.LoginTimeout = harness.Patience
	})
	return s
}

// Change applies a changed copy of the snapshot.
func (s *Server) Change(change func(*gateway.Snapshot)) {
	s.t.Helper()
	s.snapshot.Users = slices.Clone(s.snapshot.Users)
	change(&s.snapshot)
	if err := s.Apply(s.snapshot); err != nil {
		s.t.Fatal(err)
	}
}

// Set changes the settings.
func (s *Server) Set(change func(*gateway.Settings)) {
	s.t.Helper()
	s.Change(func(snapshot *gateway.Snapshot) { change(&snapshot.Settings) })
}

// SetUsers replaces the users.
func (s *Server) SetUsers(users ...gateway.User) {
	s.t.Helper()
	s.Change(func(snapshot *gateway.Snapshot) { snapshot.Users = users })
}

// WithPassword gives u a password.
func WithPassword(t testing.TB, u gateway.User, password string) gateway.User {
	t.Helper()
	u, err := u.WithPassword(password, 0)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

// Counter is a counter's total.
func (s *Server) Counter(name string) uint64 {
	s.t.Helper()
	for _, c := range s.Counters() {
		if c.Name == name {
			return c.Total
		}
	}
	s.t.Fatalf("there is no counter %s", name)
	return 0
}

// Await waits until a counter has a value.
func (s *Server) Await(name string, want uint64) {
	s.t.Helper()
	s.AwaitRange(name, want, want)
}

// AwaitRange waits until a counter is within two bounds.
func (s *Server) AwaitRange(name string, least, most uint64) {
	s.t.Helper()
	harness.Eventually(s.t, name, func() error {
		if got := s.Counter(name); got < least || got > most {
			return fmt.Errorf("got %d, want %d to %d", got, least, most)
		}
		return nil
	})
}

// Dial connects to s.
func (s *Server) Dial() *Conn {
	s.t.Helper()
	return Dial(s.t, s.Addr)
}

// Intercept is a store whose batches go through Before first.
type Intercept struct {
	store.Store
	// Before reports whether the batch is still to run.
	Before func(*store.Batch) bool
}

// Do implements store.Store.
func (s Intercept) Do(b *store.Batch) {
	if s.Before(b) {
		s.Store.Do(b)
	}
}

// Redis returns a store on a Redis server of its own, and that server.
func Redis(t testing.TB) (store.Store, *harness.Redis) {
	t.Helper()
	server := harness.StartRedis(t)
	return RedisAt(t, server.URL()), server
}

// RedisAt returns a store on the Redis at url, which lasts as long as t.
func RedisAt(t testing.TB, url string) store.Store {
	t.Helper()
	s, err := redis.Open(redis.Config{URLs: []string{url}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

// EachStore runs test with a gateway on each kind of store, one after the other.
func EachStore(t *testing.T, test func(*testing.T, *Server)) {
	t.Run("memory", func(t *testing.T) { test(t, Start(t, gateway.Config{})) })
	t.Run("redis", func(t *testing.T) {
		s, _ := Redis(t)
		test(t, Start(t, gateway.Config{Store: s}))
	})
}
