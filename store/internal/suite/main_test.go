package suite

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
	"github.com/redcouch/redcouch/store/redis"
)

// target is a store under test, and the terms of a test's batches.
type target struct {
	name  string
	store store.Store
	terms store.Batch
}

var targets []target

func TestMain(m *testing.M) {
	var scope harness.Scope
	defer scope.Close()
	open := func(urls string) store.Store {
		s, err := redis.Open(redis.Config{URLs: strings.Split(urls, ",")})
		if err != nil {
			scope.Fatalf("opening %s: %v", urls, err)
		}
		scope.Cleanup(func() { _ = s.Close() })
		return s
	}
	inProcess, single := memory.New(256<<20), open(harness.StartRedis(&scope).URL())
	defer inProcess.Close()
	targets = []target{
		{name: "memory", store: inProcess},
		{name: "redis", store: single},
		{name: "hex", store: single, terms: store.Batch{Hex: true}},
		{name: "cluster", store: open(harness.StartCluster(&scope, 3).URL())},
	}
	m.Run()
}

// onEach runs test on every target, in a namespace of its own.
func onEach(t *testing.T, test func(*testing.T, target)) {
	t.Helper()
	for _, s := range targets {
		t.Run(s.name, func(t *testing.T) { test(t, s.fresh()) })
	}
}

func (s target) fresh() target {
	s.terms.Namespace, s.terms.Timeout = rand.Text(), harness.Patience
	return s
}

// do runs ops as one batch.
func (s target) do(ops ...store.Op) []store.Result {
	b := s.terms
	b.Ops = append(b.Ops, ops...)
	s.store.Do(&b)
	results := make([]store.Result, len(ops))
	for i := range results {
		results[i] = b.Ops[i].Result
	}
	return results
}

// expect runs ops as one batch, and fails t unless each ends with want.
func (s target) expect(t *testing.T, want store.Status, ops ...store.Op) []store.Result {
	t.Helper()
	results := s.do(ops...)
	for i, res := range results {
		if res.Status != want {
			t.Fatalf("operation %d on %q: %s (%v), want %s", i, ops[i].Key, statusNames[res.Status], res.Err, statusNames[want])
		}
	}
	return results
}

func set(key, value string) store.Op {
	return store.Op{Verb: store.Set, Key: []byte(key), Value: []byte(value)}
}

func get(key string) store.Op {
	return store.Op{Verb: store.Get, Key: []byte(key), Options: store.WantValue}
}

func with(op store.Op, options store.Option) store.Op {
	op.Options |= options
	return op
}
