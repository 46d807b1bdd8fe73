package client_test

import (
	"context"
	"crypto/tls"
	"errors"
	"testing"

	"go.uber.org/goleak"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
	"github.com/redcouch/redcouch/store/redis"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

// node is a gateway in this process.
type node struct {
	*gateway.Gateway
	addr string
}

func memoryStore(t *testing.T) store.Store {
	s := memory.New(0)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func redisStore(t *testing.T) store.Store {
	s, err := redis.Open(redis.Config{URLs: []string{harness.StartRedis(t).URL()}})
	must.Succeed(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func patientSnapshot() gateway.Snapshot {
	settings := gateway.DefaultSettings()
	settings.BackendTimeout, settings.WriteTimeout, settings.MaxValueSize = harness.Patience, harness.Patience, 1<<20
	return gateway.Snapshot{Settings: settings}
}

func startNode(t *testing.T, s store.Store, addr string, secure *tls.Config) node {
	t.Helper()
	snapshot := patientSnapshot()
	g, err := gateway.New(gateway.Config{Store: s, TLS: secure, Snapshot: &snapshot})
	must.Succeed(t, err)
	t.Cleanup(func() { _ = g.Close() })
	_, err = g.Listen(addr)
	must.Succeed(t, err)
	return node{g, addr}
}

func connect(t *testing.T, config client.Config) *client.Client {
	t.Helper()
	if config.Timeout == 0 {
		config.Timeout = harness.Patience
	}
	c, err := client.New(config)
	must.Succeed(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func connectTo(t *testing.T, addrs ...string) *client.Client {
	t.Helper()
	return connect(t, client.Config{Addrs: addrs})
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func set(t *testing.T, c *client.Client, key, value string) {
	t.Helper()
	must.Succeed(t, c.Set(context.Background(), client.Item{Key: key, Value: []byte(value)}))
}

func wantValue(t *testing.T, c *client.Client, key, want string) client.Item {
	t.Helper()
	item, err := c.Get(context.Background(), key)
	if err != nil || string(item.Value) != want || item.Key != key {
		t.Fatalf("Get(%q) = %q under %q, %v; want %q", key, item.Value, item.Key, err, want)
	}
	return item
}

func wantMiss(t *testing.T, c *client.Client, key string) {
	t.Helper()
	_, err := c.Get(context.Background(), key)
	wantError(t, err, client.ErrNotFound)
}
