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
)

// flushAll empties c's namespace. As in memcached, the newest flush replaces a
// delayed one that has not yet run.
func (c *conn) flushAll(delay store.Expiry, quiet bool) wire.Reply {
	g, namespace := c.g, c.session.Namespace()
	g.observer.Count(observe.Flushes)
	if !c.tenant.settings.FlushEnabled || !c.session.MayFlush() {
		return wire.Reply{Outcome: wire.FlushDisabled}
	}
	if err := c.tenant.refusal(); err != nil {
		return wire.Reply{Outcome: wire.Failure, Err: err}
	}
	began, at := time.Now(), time.Unix(int64(delay), 0)
	if 0 < delay && delay <= store.MaxRelativeExpiry {
		at = began.Add(time.Duration(delay) * time.Second)
	}

	if audit := g.config.Audit; audit != nil { // Also a flush that fails may remove items.
		g.flushAudit.Record(audit, c.session.Identity().User(), namespace, c.remote, int64(delay), began)
	}

	var err error
	if at.After(began) {
		if err = g.scheduleFlush(g.ctx, namespace, at, c.tenant.settings.BackendTimeout); err != nil {
			err = fmt.Errorf("%w: recording a delayed flush: %w", store.ErrUnavailable, err)
		}
	} else {
		err = g.Flush(store.WithHaste(g.ctx, store.Haste{Terms: c.tenant.terms, Tell: g.config.TellFlush}), namespace)
	}
	if err != nil && quiet && !at.After(began) {
		// The client cannot try again, so the flush goes on as a delayed one that is due.
		err = errors.Join(err, g.scheduleFlush(g.ctx, namespace, began, c.tenant.settings.BackendTimeout))
	}
	if err != nil {
		g.log.Warn("flush_all failed", "namespace", namespace, "error", err)
		return wire.Reply{Outcome: wire.Failure, Err: err}
	}
	g.log.Debug("flush_all", "namespace", namespace, "delay", int64(delay), "user", c.session.Identity().User(), "client", c.remote)
	return wire.Reply{}
}

func (g *Gateway) scheduleFlush(ctx context.Context, namespace string, at time.Time, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return g.config.ScheduleFlush(ctx, namespace, at)
}

// HeedFlush takes part in the flush_all of another gateway: see Config.TellFlush.
func (g *Gateway) HeedFlush(ctx context.Context, n store.Notice) (store.Receipt, error) {
	heeder, ok := store.As[store.Heeder](g.tenant(n.Namespace).store)
	if !ok {
		return store.Receipt{}, nil // It serves none of those items.
	}
	return heeder.Heed(ctx, n)
}

// Flush empties a namespace, and cancels a delayed flush that is not yet due,
// whatever the setting FlushEnabled says. It returns once the items are removed.
func (g *Gateway) Flush(ctx context.Context, namespace string) error {
	// Cancel the delayed flush in the background. The flush takes the items that exist when
	// it begins, so it must begin now.
	var cancelling sync.WaitGroup
	defer cancelling.Wait()
	cancelling.Go(func() {
		if err := g.scheduleFlush(ctx, namespace, time.Time{}, cancelTimeout); err != nil {
			g.log.Warn("a delayed flush_all, if there is one, was not cancelled", "namespace", namespace, "error", err)
		}
	})
	return g.watchFlush(ctx, namespace, func(ctx context.Context) error { return g.tenant(namespace).store.Flush(ctx, namespace) })
}

// watchFlush runs a flush. That may rightly outlast backend_timeout, but a
// silent store must not.
func (g *Gateway) watchFlush(ctx context.Context, namespace string, flush func(context.Context) error) error {
	ctx, stop := context.WithTimeout(ctx, flushTimeout)
	defer stop()
	t := g.tenant(namespace)
	ended, probed := make(chan error, 1), make(chan error, 1)
	go func() { ended <- flush(ctx) }() // A read from a silent store may take seconds to notice stop.
	go func() {
		probe, cancel := context.WithTimeout(context.WithoutCancel(ctx), t.settings.BackendTimeout)
		defer cancel()
		_, err := t.store.Stats(probe)
		probed <- err
	}()
	select {
	case err := <-ended:
		return err
	case err := <-probed:
		if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
			return fmt.Errorf("%w: no answer during the flush: %w", store.ErrUnavailable, err)
		}
		return <-ended
	}
}
