package redis

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/pulse"
)

const (
	// A crash goes unnoticed if it loses only what came after the last beat. So
	// beats are close together while requests come.
	busyBeat = 100 * time.Millisecond
	idleBeat = time.Second
	// hiddenFor is how long the items of a rollback stay in Redis, for an operator
	// who has restored a backup on purpose.
	hiddenFor = 24 * time.Hour
)

var _ store.RollbackHider = (*Store)(nil)

// rollbackWatch is the state of HideRollbacks.
type rollbackWatch struct {
	*pulse.Watch
	keeps atomic.Pointer[func(namespace string) bool] // nil until the beats begin
	busy  atomic.Bool                                 // a batch has ended since the last beat
	// grace follows hiddenFor. It is random, so that one gateway sweeps before the others.
	grace   time.Duration
	vetted  sync.Map // the run id at each address
	beating sync.Map // has the addresses of the masters that owe an answer
	large   flow.News

	mu      sync.Mutex
	noticed *pulse.Rollbacks
}

func newRollbackWatch() *rollbackWatch {
	w := &rollbackWatch{Watch: pulse.NewWatch(), grace: rand.N(time.Hour)}
	w.noticed = w.Rollbacks()
	return w
}

// Pulse lets a process hand its beats to the next one.
func (s *Store) Pulse() *pulse.Watch { return s.watch.Watch }

// HideRollbacks implements store.RollbackHider.
func (s *Store) HideRollbacks(keeps func(namespace string) bool) {
	if s.watch.keeps.Swap(&keeps) != nil {
		return
	}
	s.router.SetVet(s.vet) // The links that exist had no beat.
	s.tasks.Go(func() {
		for last := time.Now(); pause.For(s.tasks.Ctx, busyBeat); {
			if s.watch.busy.Swap(false) || time.Since(last) >= idleBeat {
				last = time.Now()
				s.tasks.Go(s.beatAll)
			}
		}
	})
}

// beatAll passes over a master that still owes an answer, so that a silent one
// holds up no other.
func (s *Store) beatAll() {
	w, news := s.watch, s.watch.large.Tell(s.router.Sizes())
	s.clock.follow(0)
	ctx, cancel := context.WithTimeout(s.tasks.Ctx, stepTimeout)
	defer cancel()
	// Routing reports a master that fails.
	_ = s.router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		if _, owing := w.beating.LoadOrStore(m.Addr, nil); !owing {
			defer w.beating.Delete(m.Addr)
			_ = s.beat(ctx, m, news)
		}
		return nil
	})
}

// vet precedes the first call on each link. A server that has passed once needs no
// further beat, which would hold up a link for reads while writes are paused.
func (s *Store) vet(ctx context.Context, m routing.Master) error {
	w := s.watch
	info := m.Client.InfoMap(ctx, "server")
	if err := info.Err(); err != nil && !refusal.Is(err) {
		return err
	}
	if info.Item("Server", "kvrocks_version") != "" {
		s.blindNX.Store(true)
	}
	if w.keeps.Load() == nil {
		return nil
	}
	run := info.Item("Server", "run_id")
	// Some look-alikes all give the same zeros.
	if last, _ := w.vetted.Load(m.Addr); last == run && strings.Trim(run, "0") != "" {
		return nil
	}
	err := s.beat(ctx, m, "")
	if err == nil && len(m.Slots) > 0 {
		w.vetted.Store(m.Addr, run)
	}
	return err
}

func (s *Store) beat(ctx context.Context, m routing.Master, news string) error {
	if len(m.Slots) == 0 {
		return nil
	}
	news, err := s.watch.Beat(ctx, m.Client, m.Slots, s.clock.now(), news)
	s.watch.large.Hear(s.router.Sizes(), news)
	s.noticeRollbacks(s.watch)
	// After these errors no beat will ever succeed on this key, so the link is let through.
	// Any other fails the dial: a master that is loading, for one, would later serve on the
	// same link unchecked.
	if kind := refusal.Of(err); refusal.Lasting(err) || kind == refusal.Moved || kind == refusal.Ask || kind == refusal.WrongType {
		return nil
	}
	return err
}

func (s *Store) noticeRollbacks(w *rollbackWatch) {
	w.mu.Lock()
	defer w.mu.Unlock()
	all := w.Rollbacks()
	if all == w.noticed {
		return
	}
	for _, r := range *all {
		known := slices.ContainsFunc(*w.noticed, func(old pulse.Rollback) bool { return old.Found == r.Found })
		if found := time.UnixMicro(r.Found); !known && s.clock.now() < found.Add(hiddenFor).UnixMicro() {
			s.clock.pass(min(r.Point, s.clock.now()+maxLead.Microseconds()))
			s.log.Warn("a Redis master has come back with old data, and those items are now misses; "+
				"to get them back, as after restoring a backup on purpose, run `rcctl config set after_rollback keep` within a day",
				"slots", fmt.Sprint(r.Slots[:min(len(r.Slots), 8)]), "found", found.UTC(), "older_than", time.UnixMicro(r.Point).UTC())
		}
	}
	w.noticed = all
	s.nearCache.Drop()
	s.router.Outdate()
}
