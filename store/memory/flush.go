package memory

import (
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

var _ store.Cutter = (*Store)(nil)

// quickRemoval is the size of a store whose items take about a millisecond to go through.
const quickRemoval = 4 << 20

// flushes are those that have begun, and whose items are yet to be removed.
type flushes struct {
	mu sync.Mutex // held to replace cuts
	// cuts has the store's age at the last flush of each namespace. It is
	// immutable, and nil if it would be empty.
	cuts atomic.Pointer[map[string]time.Duration]
	// removing lets the flushes that wait share the next pass over the items.
	removing sync.Mutex
}

// Flush removes every item that one namespace holds when it begins. With
// store.Haste, it leaves the items of a large store hidden for the next sweep.
func (s *Store) Flush(ctx context.Context, namespace string) error {
	return s.FlushBefore(ctx, namespace, time.Now())
}

// Hide implements store.Cutter.
func (s *Store) Hide(namespace string, moments ...time.Time) { s.cuts.Announce(namespace, moments) }

// FlushBefore implements store.Cutter.
func (s *Store) FlushBefore(ctx context.Context, namespace string, moment time.Time) error {
	namespace, err := rules.Namespace(namespace)
	if err != nil {
		return err
	}
	if s.closed.Load() {
		return rules.ErrClosed
	}
	age := min(moment.Sub(s.epoch), time.Since(s.epoch))
	s.flushes.change(func(cuts map[string]time.Duration) { cuts[namespace] = max(cuts[namespace], age) })
	if _, hasty := store.HasteOf(ctx); !hasty || s.bytes.Load() <= quickRemoval {
		s.removeFlushed()
	}
	return nil
}

func (f *flushes) change(edit func(map[string]time.Duration)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := map[string]time.Duration{}
	if cuts := f.cuts.Load(); cuts != nil {
		maps.Copy(next, *cuts)
	}
	if edit(next); len(next) == 0 {
		f.cuts.Store(nil)
	} else {
		f.cuts.Store(&next)
	}
}

// cut returns the age of the store by which a namespace's items are flushed,
// or -1. An operation asks while it holds its stripe: had it asked before a
// flush, its item would be born flushed, and could replace one written after.
func (s *Store) cut(namespace string) time.Duration {
	cut := time.Duration(-1)
	if moment, ok := s.cuts.Latest(namespace); ok {
		cut = moment.Sub(s.epoch)
	}
	if cuts := s.flushes.cuts.Load(); cuts != nil {
		if age, ok := (*cuts)[namespace]; ok {
			return max(cut, age)
		}
	}
	return cut
}

// removeFlushed carries out all the flushes that have begun, in one pass.
func (s *Store) removeFlushed() {
	f := &s.flushes
	f.removing.Lock()
	defer f.removing.Unlock()
	begun := f.cuts.Load()
	if begun == nil {
		return
	}
	s.remove(func(name string, it *item) bool {
		namespace, _, _ := splitName(name)
		cut, ok := (*begun)[namespace]
		return ok && it.born <= cut
	})
	f.change(func(cuts map[string]time.Duration) {
		maps.DeleteFunc(cuts, func(namespace string, cut time.Duration) bool {
			done, ok := (*begun)[namespace]
			return ok && done == cut
		})
	})
}

func (s *Store) remove(unwanted func(name string, it *item) bool) {
	for i := range s.stripes {
		st := &s.stripes[i]
		st.mu.Lock()
		for name, it := range st.items {
			if unwanted(name, it) {
				st.remove(it)
			}
		}
		st.shrink()
		st.mu.Unlock()
	}
}
