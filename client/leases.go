package client

import (
	"context"
	"sync"
	"time"
)

// mostLeases bounds the leases of others that a client keeps the time of.
const mostLeases = 4096

// leases times those that others hold on stale items. A server ends such a lease only
// with the item, so one whose holder has died, or was cut off in a Get, would keep the
// old value in place for good.
type leases struct {
	mu   sync.Mutex
	seen map[string]sighting
}

type sighting struct {
	cas   uint64
	first time.Time
}

// overdue reports whether r shows a lease that was already held a limit ago.
func (l *leases) overdue(r *Result, limit time.Duration) bool {
	if !r.leased || !r.Item.Stale {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if s, known := l.seen[r.Item.Key]; known && s.cas == r.Item.CAS {
		return time.Since(s.first) >= limit
	}
	if l.seen == nil {
		l.seen = map[string]sighting{}
	}
	for key := range l.seen {
		if len(l.seen) < mostLeases {
			break
		}
		delete(l.seen, key)
	}
	l.seen[r.Item.Key] = sighting{r.Item.CAS, time.Now()}
	return false
}

// ending is the operation that ends r's lease. Its CAS spares an item that was written since.
func (r *Result) ending() Op {
	if r.placeholder() {
		return Op{Verb: Delete, Key: r.Item.Key, CAS: r.Item.CAS}
	}
	return Op{Verb: release, Key: r.Item.Key, CAS: r.Item.CAS}
}

// giveUp ends leases, also when ctx has ended, so that the others need not wait them out.
func (c *Client) giveUp(ctx context.Context, endings ...Op) {
	if len(endings) > 0 {
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), c.config.Timeout)
		defer cancel()
		c.run(grace, endings)
	}
}
