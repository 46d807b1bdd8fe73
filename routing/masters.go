package routing

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"
)

// ErrSlotsMoved means that keys may have changed masters during a Sweep.
var ErrSlotsMoved = errors.New("slots are moving between Redis nodes")

// Master is a Redis server that owns keys.
type Master struct {
	Addr string
	// Client is for commands without a key. It belongs to the Router, and never
	// repeats a command.
	Client *redis.Client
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

// Ping returns an error unless every master answers.
func (r *Router) Ping(ctx context.Context) error {
	return r.EachMaster(ctx, func(ctx context.Context, m Master) error { return m.Client.Ping(ctx).Err() })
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
	errs := make([]error, len(t.masters))
	var visits sync.WaitGroup
	for i, n := range t.masters {
		visits.Go(func() {
			client, err := n.control()
			if err == nil {
				err = visit(ctx, Master{n.addr, client})
			}
			if err != nil {
				errs[i] = n.describe(err)
			}
		})
	}
	visits.Wait()
	return cmp.Or(errs...)
}

// Sweep is EachMaster for a visit that must meet every key, such as a scan. It
// returns ErrSlotsMoved if a key may have dodged the visits by moving. It paces
// itself, so the caller may try again at once.
func (r *Router) Sweep(ctx context.Context, visit func(context.Context, Master) error) error {
	t, err := r.known(ctx)
	if err != nil {
		return err
	}
	if t.mode == modeCluster {
		err = t.sweepCluster(ctx, visit)
	} else {
		err = t.each(ctx, visit)
	}
	// Only a Sentinel knows whether its master still is one.
	if err == nil && t.mode != modeSentinel {
		return nil
	}
	fresh, refreshErr := r.refresh(ctx)
	if refreshErr == nil && !slices.Equal(fresh.masters, t.masters) {
		return ErrSlotsMoved
	}
	return cmp.Or(err, refreshErr)
}

func (t *table) sweepCluster(ctx context.Context, visit func(context.Context, Master) error) error {
	before, err := t.claims(ctx)
	if err != nil {
		return err
	}
	if err = t.each(ctx, visit); err != nil {
		return err
	}
	after, err := t.claims(ctx)
	if err == nil && !slices.Equal(before, after) {
		return ErrSlotsMoved
	}
	return err
}

// claims returns each master's own account of its epoch and slots. The epoch
// rises even if a slot leaves and comes back. It is ErrSlotsMoved if a slot is
// in transit, or if the masters do not hold all slots between them.
func (t *table) claims(ctx context.Context) ([]string, error) {
	var (
		mu     sync.Mutex
		claims []string
		held   [slotCount]bool
	)
	err := t.each(ctx, func(ctx context.Context, m Master) error {
		nodes, err := m.Client.ClusterNodes(ctx).Result()
		if err != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		for line := range strings.Lines(nodes) {
			// id address flags master ping pong epoch link slots...
			if f := strings.Fields(line); len(f) >= 8 && strings.Contains(f[2], "myself") {
				claims = append(claims, f[0]+" "+strings.Join(f[6:], " "))
				return markSlots(&held, f[8:])
			}
		}
		return errors.New("CLUSTER NODES does not list the node itself")
	})
	if err == nil && slices.Contains(held[:], false) {
		err = ErrSlotsMoved
	}
	slices.Sort(claims)
	return claims, err
}

// markSlots takes ranges such as 7 and 9-12. A slot in transit is in brackets.
func markSlots(held *[slotCount]bool, ranges []string) error {
	for _, text := range ranges {
		from, to, _ := strings.Cut(text, "-")
		first, errFirst := strconv.Atoi(from)
		last, errLast := strconv.Atoi(cmp.Or(to, from))
		if errFirst != nil || errLast != nil || last >= slotCount {
			return ErrSlotsMoved
		}
		for slot := first; slot <= last; slot++ {
			held[slot] = true
		}
	}
	return nil
}
