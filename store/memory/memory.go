// Package memory is a store.Store inside the process, and a cache that a Go
// program can use by itself.
//
//	Op ─▶ hash of its key ─▶ stripe: map, recency list, expiry heap
//
// Each stripe has a lock, and no goroutine holds two. The stripes share one bound
// on bytes, so a single value may take nearly all of it. Whoever takes the
// store past the bound evicts, from the stripe with the least recently used
// item. One goroutine removes expired items. A stored value is never changed,
// so a read returns it without a copy.
package memory

import (
	"context"
	"hash/maphash"
	"math"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

const (
	stripeCount   = 32
	sweepInterval = 500 * time.Millisecond
	// maxName is the length of the longest namespace, a colon and the longest key.
	maxName = 100 + 1 + store.MaxKeyLength
)

// Store keeps items in memory. It is safe for concurrent use.
type Store struct {
	maxBytes int64
	seed     maphash.Seed
	epoch    time.Time
	cuts     rules.Cuts // of delayed flushes
	flushes  flushes
	closed   atomic.Bool
	stop     chan struct{}
	stopped  chan struct{}

	stripes [stripeCount]stripe

	bytes     atomic.Int64
	lastCAS   atomic.Uint64
	evictions atomic.Uint64
}

var _ store.Store = (*Store)(nil)

// New returns an empty store whose keys, values and bookkeeping take at most
// maxBytes. With 0 or less it is unbounded. Close it to free it.
func New(maxBytes int64) *Store {
	s := &Store{
		maxBytes: max(maxBytes, 0),
		seed:     maphash.MakeSeed(),
		epoch:    time.Now(),
		stop:     make(chan struct{}),
		stopped:  make(chan struct{}),
	}
	// Starting at the clock, a restarted process repeats no CAS that a client
	// may still hold.
	s.lastCAS.Store(uint64(time.Now().UnixMicro()))
	for i := range s.stripes {
		s.stripes[i].init(&s.bytes)
	}
	go s.sweep()
	return s
}

// Do runs b.Ops in order. It never waits for anything but a stripe's lock.
func (s *Store) Do(b *store.Batch) {
	namespace, err := rules.Namespace(b.Namespace)
	if s.closed.Load() {
		err = rules.ErrClosed
	} else if err == nil {
		err = rules.Collection(b)
	}
	if err != nil {
		rules.FailAll(b, err)
		return
	}

	var buf [maxName]byte
	prefix := append(buf[:0], namespace...)
	if b.Collection != "" {
		prefix = append(append(prefix, '/'), b.Collection...)
	}
	prefix = append(prefix, ':')
	var deferred map[string]bool
	now := time.Now()
	clock := now.UnixNano()
	r := run{store: s, batch: b, now: now.UnixMilli(), age: now.Sub(s.epoch), namespace: namespace}

	for i := range b.Ops {
		op := &b.Ops[i]
		if deferred[string(op.Key)] {
			op.Result = store.Result{Status: store.Deferred}
			continue
		}
		if !rules.Admit(b, op) {
			continue
		}
		r.op, r.tick = op, clock+int64(i)
		r.apply(append(prefix, op.Key...))
		if op.Result.Status == store.Deferred {
			if deferred == nil {
				deferred = make(map[string]bool)
			}
			deferred[string(op.Key)] = true
		}
		if op.Writes() {
			s.evict(r.now)
		}
	}
}

// evict brings the store back within its bound.
func (s *Store) evict(now int64) {
	for s.maxBytes > 0 && s.bytes.Load() > s.maxBytes {
		victim, oldest := &s.stripes[0], int64(math.MaxInt64)
		for i := range s.stripes {
			if tick := s.stripes[i].oldest.Load(); tick < oldest {
				victim, oldest = &s.stripes[i], tick
			}
		}
		if victim.evict(now) {
			s.evictions.Add(1)
		}
	}
}

func (s *Store) sweep() {
	defer close(s.stopped)
	for pause.Unless(sweepInterval, s.stop) {
		s.removeFlushed()
		now := time.Now().UnixMilli()
		for i := range s.stripes {
			for more := true; more; {
				more = s.stripes[i].expire(now)
			}
		}
	}
}

// Stats reports the store's size.
func (s *Store) Stats(context.Context) (store.Stats, error) {
	if s.closed.Load() {
		return store.Stats{}, rules.ErrClosed
	}
	stats := store.Stats{
		Bytes:     uint64(s.bytes.Load()),
		MaxBytes:  uint64(s.maxBytes),
		Evictions: s.evictions.Load(),
	}
	for i := range s.stripes {
		st := &s.stripes[i]
		st.mu.Lock()
		stats.Items += uint64(len(st.items))
		stats.Expired += st.expired
		st.mu.Unlock()
	}
	return stats, nil
}

// Close drops every item and stops the store's goroutine.
func (s *Store) Close() error {
	if !s.closed.Swap(true) {
		close(s.stop)
		<-s.stopped
		s.remove(func(string, *item) bool { return true })
	}
	return nil
}
