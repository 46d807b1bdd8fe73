package memory

import (
	"context"
	"strings"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

var _ store.Cutter = (*Store)(nil)

// Flush removes every item that one namespace holds when it begins.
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
	return s.cuts.Run(ctx, namespace, moment, func(_ context.Context, moment time.Time) error {
		s.remove(namespace+":", moment.Sub(s.epoch))
		return nil
	})
}

// cut returns the age of the store by which a namespace's items are flushed,
// or -1.
func (s *Store) cut(namespace string) time.Duration {
	if moment, ok := s.cuts.Latest(namespace); ok {
		return moment.Sub(s.epoch)
	}
	return -1
}

// remove drops the items with a prefix that were born by a certain age.
func (s *Store) remove(prefix string, bornBy time.Duration) {
	for i := range s.stripes {
		st := &s.stripes[i]
		st.mu.Lock()
		for name, it := range st.items {
			if it.born <= bornBy && strings.HasPrefix(name, prefix) {
				st.remove(it)
			}
		}
		st.shrink()
		st.mu.Unlock()
	}
}
