package pool

import (
	"errors"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

// subject is a pool of one server.
type subject struct {
	*Pool
	t       *testing.T
	timeout time.Duration
}

func identify(t *testing.T, addr string) Identity {
	t.Helper()
	id, err := Identify(t.Context(), memcache.Endpoint{Addr: addr}, harness.Patience)
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func open(t *testing.T, addr string) *subject { return openAs(t, addr, identify(t, addr)) }

func openAs(t *testing.T, addr string, id Identity) *subject {
	p := New(Config{
		Members: []Member{{addr, id}}, Logger: hclog.NewNullLogger(),
		Endpoint: func(addr string) memcache.Endpoint { return memcache.Endpoint{Addr: addr} },
	})
	t.Cleanup(p.Close)
	return &subject{p, t, harness.Patience}
}

func (s *subject) do(ops ...store.Op) []store.Op {
	b := store.Batch{Ops: append([]store.Op(nil), ops...)}
	s.Do(&b, s.timeout)
	return b.Ops
}

func (s *subject) expect(want store.Status, op store.Op) store.Result {
	s.t.Helper()
	res := s.do(op)[0].Result
	if res.Status != want {
		s.t.Fatalf("verb %d, mode %d on %q: status %d (%v), want %d", op.Verb, op.Mode, op.Key, res.Status, res.Err, want)
	}
	return res
}

func (s *subject) has(key, value string) store.Result {
	s.t.Helper()
	res := s.expect(store.OK, get(key))
	if string(res.Value) != value {
		s.t.Fatalf("%q is %.40q, want %.40q", key, res.Value, value)
	}
	return res
}

func (s *subject) fails(want error, op store.Op) {
	s.t.Helper()
	if err := s.expect(store.Failed, op).Err; !errors.Is(err, want) {
		s.t.Fatalf("verb %d on %q: %v, want %v", op.Verb, op.Key, err, want)
	}
}

// set is as a text client sends it.
func set(key, value string) store.Op {
	return store.Op{Verb: store.Set, Key: []byte(key), Value: []byte(value), Options: store.IgnoreCAS}
}

func get(key string) store.Op {
	return store.Op{Verb: store.Get, Key: []byte(key), Options: store.WantValue}
}

func with(op store.Op, options store.Option) store.Op {
	op.Options |= options
	return op
}

func mustGreet(t *testing.T, addr string) *memcache.Conn {
	t.Helper()
	c, err := greet(t.Context(), memcache.Endpoint{Addr: addr}, Text, harness.Patience)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}
