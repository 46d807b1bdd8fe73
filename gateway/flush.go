package gateway

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

const (
	// flushTimeout bounds a flush, which scans the whole store.
	flushTimeout = 10 * time.Minute
	// cancelTimeout is how long a flush waits to cancel a delayed one. It is
	// short, since traffic must go on while the schedule's keeper is away.
	cancelTimeout = 500 * time.Millisecond
	// flushRetry is the pause before a delayed flush that failed runs again.
	flushRetry = 5 * time.Second
)

// flushAll empties c's namespace. As in memcached, the newest flush replaces a
// delayed one that has not yet run.
func (c *conn) flushAll(delay store.Expiry) wire.Reply {
	g, namespace := c.g, c.session.Identity().Namespace()
	g.observer.Count(observe.Flushes)
	if !c.policy.Settings.FlushEnabled || !c.session.MayFlush() {
		return wire.Reply{Outcome: wire.FlushDisabled}
	}
	at := time.Unix(int64(delay), 0)
	if 0 < delay && delay <= store.MaxRelativeExpiry {
		at = time.Now().Add(time.Duration(delay) * time.Second)
	}

	var err error
	if time.Until(at) > 0 {
		if err = g.scheduleFlush(namespace, at, c.policy.Settings.BackendTimeout); err != nil {
			err = fmt.Errorf("%w: recording a delayed flush: %w", store.ErrUnavailable, err)
		}
	} else {
		if err := g.scheduleFlush(namespace, time.Time{}, cancelTimeout); err != nil {
			g.log.Warn("a delayed flush_all, if there is one, was not cancelled", "namespace", namespace, "error", err)
		}
		err = g.flush(namespace)
	}
	if err != nil {
		g.log.Warn("flush_all failed", "namespace", namespace, "error", err)
		return wire.Reply{Outcome: wire.Failure, Err: err}
	}
	g.log.Debug("flush_all", "namespace", namespace, "delay", int64(delay), "user", c.session.Identity().User(), "client", c.remote)
	return wire.Reply{}
}

func (g *Gateway) scheduleFlush(namespace string, at time.Time, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(g.ctx, timeout)
	defer cancel()
	return g.config.ScheduleFlush(ctx, namespace, at)
}

func (g *Gateway) flush(namespace string) error {
	// A flush may rightly outlast backend_timeout, but a silent store must not.
	probe, cancel := context.WithTimeout(g.ctx, g.policy.Load().Settings.BackendTimeout)
	defer cancel()
	_, err := g.config.Store.Stats(probe)
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("%w: no answer before the flush: %w", store.ErrUnavailable, err)
	}
	ctx, cancel := context.WithTimeout(g.ctx, flushTimeout)
	defer cancel()
	return g.config.Store.Flush(ctx, namespace)
}

// flushSchedule keeps the delayed flushes of a gateway without a ScheduleFlush.
type flushSchedule struct {
	mu  sync.Mutex
	due map[string]time.Time
}

func (s *flushSchedule) set(_ context.Context, namespace string, at time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.due == nil {
		s.due = map[string]time.Time{}
	}
	if s.due[namespace] = at; at.IsZero() {
		delete(s.due, namespace)
	}
	return nil
}

// retry schedules a flush again, unless a newer one has replaced it.
func (s *flushSchedule) retry(namespace string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, replaced := s.due[namespace]; !replaced {
		s.due[namespace] = time.Now().Add(flushRetry)
	}
}

func (g *Gateway) runDueFlushes() {
	s := &g.flushes
	s.mu.Lock()
	defer s.mu.Unlock()
	for namespace, at := range s.due {
		if time.Until(at) > 0 {
			continue
		}
		delete(s.due, namespace)
		g.goroutines.Go(func() {
			if err := g.flush(namespace); err != nil {
				g.log.Warn("a delayed flush_all failed, and will run again", "namespace", namespace, "error", err)
				s.retry(namespace)
			}
		})
	}
}
