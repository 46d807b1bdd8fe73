package routing

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/routing/topology"
)

// Master is a Redis server that owns keys.
type Master struct {
	Addr string
	// Client is for commands without a key. It belongs to the Router, and never
	// repeats a command.
	Client *redis.Client
	Slots  []topology.Range
}

func slotsOf(addr string, all []topology.Range) []topology.Range {
	return slices.DeleteFunc(slices.Clone(all), func(slots topology.Range) bool { return slots.Addr != addr })
}

// known returns the table, and waits for one attempt to get it if there is none.
func (r *Router) known(ctx context.Context) (*table, error) {
	if t := r.table.Load(); t.err == nil {
		return t, nil
	}
	return r.refresh(ctx)
}

// Masters returns the sorted addresses of the masters.
func (r *Router) Masters(ctx context.Context) ([]string, error) {
	t, err := r.known(ctx)
	if err != nil {
		return nil, err
	}
	return t.addrs(), nil
}

// MasterOf returns the address of the master of a Redis key, or "" if none is known.
func (r *Router) MasterOf(key []byte) string {
	n, err := r.table.Load().owner(key)
	if err != nil {
		return ""
	}
	return n.addr
}

// EachMaster runs visit for all masters in parallel, and returns the first of
// their errors once all have ended.
func (r *Router) EachMaster(ctx context.Context, visit func(context.Context, Master) error) error {
	t, err := r.known(ctx)
	if err != nil {
		return err
	}
	if err = t.each(ctx, visit); err != nil {
		r.requestRefresh()
	}
	return err
}

func (t *table) each(ctx context.Context, visit func(context.Context, Master) error) error {
	return t.eachNode(ctx, func(ctx context.Context, n *node, c *redis.Client) error {
		return visit(ctx, Master{n.addr, c, slotsOf(n.addr, t.ranges)})
	})
}

func (t *table) eachNode(ctx context.Context, visit func(context.Context, *node, *redis.Client) error) error {
	errs := make([]error, len(t.masters))
	var visits sync.WaitGroup
	for i, n := range t.masters {
		visits.Go(func() {
			if errs[i] = n.outage(ctx); errs[i] != nil {
				return
			}
			c, err := n.control()
			if err == nil {
				err = visit(ctx, n, c.Client)
			}
			if err == nil {
				return
			}
			errs[i] = n.links.Describe(err)
			// A refused login is no redis.Error, and its dial has noted it.
			if _, ok := errors.AsType[redis.Error](err); ok {
				n.noteRefusal(err)
				c.Renew()
			}
		})
	}
	visits.Wait()
	return cmp.Or(errs...)
}
