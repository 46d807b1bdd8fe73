package gateway

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

const (
	// maxListings is how many namespaces a gateway lists at once.
	maxListings = 4
	// After each stretch of listingWork, a listing rests for as long as it worked,
	// up to maxListingRest. That leaves the store at least half of its time.
	listingWork    = 2 * time.Millisecond
	maxListingRest = 50 * time.Millisecond
)

// The reasons for the gateway to stop a listing.
var (
	errListedEnough = errors.New("the client has all the keys that it asked for")
	errListingEnded = errors.New("the connection is ending, or may no longer list")
)

// lister is nil unless clients may list their keys.
func (c *conn) lister() store.Lister {
	if lister, ok := store.As[store.Lister](c.tenant.store); ok && c.tenant.settings.DumpEnabled {
		return lister
	}
	return nil
}

// listKeys sends the keys of c's namespace as the store finds them, so that it
// holds only one part at a time. It returns the reply that ends the listing.
func (c *conn) listKeys(w *workspace, r *request) wire.Reply {
	if err := c.tenant.refusal(); err != nil {
		return wire.Reply{Outcome: wire.Failure, Err: err}
	}
	lister := c.lister()
	if lister == nil {
		return wire.Reply{Outcome: wire.Denied}
	}
	if r.Args().Limit == 0 {
		return wire.Reply{}
	}
	c.send(w) // earlier replies do not wait for a turn
	ctx, cancel := c.context()
	defer cancel()
	namespace := c.session.Namespace()
	endTurn := c.g.listings.enter(ctx, namespace, c.tenant.settings.BackendTimeout)
	if endTurn == nil {
		return wire.Reply{Outcome: wire.Busy}
	}
	defer endTurn()

	// The first key may be long in coming, so the client learns now that it may wait.
	c.answer(w, r, wire.Reply{Outcome: wire.More})
	c.send(w)
	l := listing{conn: c, w: w, r: r, left: r.Args().Limit, resumed: c.g.now()}
	err := lister.List(ctx, namespace, r.Args().Name, l.send)
	if err == nil && r.Args().Collections {
		err = c.listCollections(ctx, r.Args().Name, l.send)
	}
	if err == nil || errors.Is(err, errListedEnough) {
		return wire.Reply{}
	}
	// Tools read until END, and would wait for ever after an error line.
	c.finish(hangUp)
	switch {
	case !c.tenant.settings.DumpEnabled:
		return wire.Reply{Outcome: wire.Denied}
	case errors.Is(err, errListingEnded), ctx.Err() != nil:
		err = store.ErrUnavailable
	default:
		c.g.log.Warn("a listing of keys failed", "namespace", namespace, "client", c.remote, "error", observe.Quote(err.Error()))
	}
	return wire.Reply{Outcome: wire.Failure, Err: err}
}

// context ends when c is killed, or the gateway closes.
func (c *conn) context() (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(c.g.ctx)
	go func() {
		select {
		case <-c.killed:
			cancel()
		case <-ctx.Done():
		}
	}()
	return ctx, cancel
}

// listing is one running listing. The store may call send on a goroutine of its
// own, while the connection's waits for List to return.
type listing struct {
	conn    *conn
	w       *workspace
	r       *request
	left    int           // keys that the client still wants
	resumed time.Duration // when send last returned
	worked  time.Duration // by the store, since the last rest
}

func (l *listing) send(entries []store.Entry) error {
	c := l.conn
	l.worked += c.g.now() - l.resumed
	if !c.refresh() || c.ordered(leaveNow) || !c.tenant.settings.DumpEnabled {
		return errListingEnded
	}
	entries = entries[:min(len(entries), l.left)]
	c.answer(l.w, l.r, wire.Reply{Outcome: wire.More, Entries: entries})
	c.send(l.w)
	if l.left -= len(entries); l.left == 0 {
		return errListedEnough
	}
	if l.worked >= listingWork {
		pause.Unless(min(l.worked, maxListingRest), c.killed)
		l.worked = 0
	}
	l.resumed = c.g.now()
	return nil
}

// listingTurns lets one listing run for each namespace, and maxListings in all,
// so that one tenant cannot take every turn.
type listingTurns struct {
	all *semaphore.Weighted
	own sync.Map // a semaphore of 1, by namespace
}

// enter waits for a turn, and returns nil unless it got one in time.
func (t *listingTurns) enter(ctx context.Context, namespace string, patience time.Duration) (leave func()) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	known, _ := t.own.LoadOrStore(namespace, semaphore.NewWeighted(1))
	own := known.(*semaphore.Weighted)
	if own.Acquire(ctx, 1) != nil {
		return nil
	}
	if t.all.Acquire(ctx, 1) != nil {
		own.Release(1)
		return nil
	}
	return func() {
		t.all.Release(1)
		own.Release(1)
	}
}

// classStats answers the groups items and slabs. There are no slabs here, but
// tools learn from these groups which classes to list. So the whole store is
// shown as class 1, even while its figures, which may lag, say that it is empty.
func (c *conn) classStats(l *statList, group string) {
	figures := map[string]int64{}
	for _, counter := range c.storeCounters() {
		figures[counter.Name] = int64(counter.Value)
	}
	switch items := figures["curr_items"]; {
	case len(figures) == 0:
	case group == "items":
		l.number("items:1:number", items)
		l.number("items:1:evicted", figures["evictions"])
	default:
		l.number("1:chunk_size", figures["bytes"]/max(items, 1))
		l.number("1:used_chunks", items)
		l.number("active_slabs", 1)
		l.number("total_malloced", figures["bytes"])
	}
}
