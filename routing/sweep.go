package routing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/routing/topology"
)

// ErrSlotsMoved means that keys may have changed masters during a Sweep.
var ErrSlotsMoved = errors.New("slots are moving between Redis nodes")

// unsettled is ErrSlotsMoved in more exact words.
type unsettled string

func (e unsettled) Error() string      { return string(e) }
func (unsettled) Is(target error) bool { return target == ErrSlotsMoved }

// Sweep is EachMaster for a visit that must meet every key, such as a scan. Its
// error matches ErrSlotsMoved if a key may have dodged the visits, by moving or
// in a failover. It paces itself, so the caller may try again at once.
func (r *Router) Sweep(ctx context.Context, visit func(context.Context, Master) error) error {
	t, err := r.known(ctx)
	if err != nil {
		return err
	}
	if err = t.sweep(ctx, visit); r.zones != nil {
		r.zones.sweptAt.Store(int64(link.Now()))
	}
	// Only a Sentinel knows whether its master still is one.
	if err == nil && t.mode != topology.Sentinel {
		return nil
	}
	fresh, refreshErr := r.refresh(ctx)
	if refreshErr == nil && !slices.Equal(fresh.masters, t.masters) {
		return ErrSlotsMoved
	}
	return cmp.Or(err, refreshErr)
}

// sweep visits every master. It fails unless the same servers held all keys before and
// after.
func (t *table) sweep(ctx context.Context, visit func(context.Context, Master) error) error {
	for _, n := range t.masters {
		// An open connection may lead to a server that a failover has left behind.
		if c, err := n.control(); err == nil {
			c.Renew()
		}
		if t.mode == topology.Single && n.runID.Load() == nil {
			n.reconnect(true) // Nothing will tell whether its links do.
		}
	}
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

// claim is a master's own account of what it holds.
type claim struct {
	id string // in its cluster
	// state changes with a restart, and with the epoch, which rises even if a
	// slot leaves and comes back.
	state  string
	slots  []string // as 7 and 9-12, and in brackets if in transit
	owners []string // the ids of the other masters that it credits with slots
}

// claims returns the masters' states, if they hold all slots between them.
func (t *table) claims(ctx context.Context) ([]string, error) {
	var mu sync.Mutex
	var all []claim
	err := t.eachNode(ctx, func(ctx context.Context, n *node, c *redis.Client) error {
		own, err := n.claim(ctx, c, t.mode)
		mu.Lock()
		defer mu.Unlock()
		all = append(all, own)
		return err
	})
	if err != nil {
		return nil, err
	}
	var held [topology.Slots]bool
	var states []string
	for _, c := range all {
		if err := markSlots(&held, c.slots); err != nil {
			return nil, err
		}
		for _, owner := range c.owners {
			// A master that is cut off goes on claiming what its successor now has.
			if !slices.ContainsFunc(all, func(c claim) bool { return c.id == owner }) {
				return nil, unsettled("the Redis node " + owner + " has slots, and is not among the masters that were asked")
			}
		}
		states = append(states, c.state)
	}
	if slot := slices.Index(held[:], false); slot >= 0 {
		return nil, unsettled(fmt.Sprintf("no Redis master holds slot %d", slot))
	}
	slices.Sort(states)
	return states, nil
}

func (n *node) claim(ctx context.Context, c *redis.Client, mode string) (claim, error) {
	info, err := topology.AskInfo(ctx, c)
	if err != nil {
		return claim{}, err
	}
	n.meet(info["run_id"])
	if mode == topology.Cluster || info["cluster_enabled"] == "1" {
		nodes, err := c.ClusterNodes(ctx).Result()
		if err == nil {
			return readClaim(nodes, info["run_id"])
		}
		// A proxy may tell of the cluster behind it, and hide that cluster's nodes.
		if mode == topology.Cluster || !refusal.Lasting(err) {
			return claim{}, fmt.Errorf("CLUSTER NODES, which shows whether slots are moving: %w", err)
		}
	}
	switch {
	case n.partial.Load():
		return claim{}, errors.New("it redirects requests, so it is one node of a cluster and holds only some keys")
	case info["role"] != "slave", info["slave_read_only"] == "0":
	case !n.router.target.ReadOnly:
		return claim{}, unsettled("it is a replica; the Redis URL must lead to its master")
	case info["master_link_status"] != "up":
		return claim{}, unsettled("it is a replica that is out of touch with its master")
	}
	return claim{state: info["run_id"], slots: []string{fmt.Sprint("0-", topology.Slots-1)}}, nil
}

// readClaim reads CLUSTER NODES.
func readClaim(nodes, runID string) (claim, error) {
	var c claim
	for line := range strings.Lines(nodes) {
		// id address flags master ping pong epoch link slots...
		switch f := strings.Fields(line); {
		case len(f) >= 8 && strings.Contains(f[2], "myself"):
			c.id, c.state, c.slots = f[0], runID+" "+f[0]+" "+strings.Join(f[6:], " "), f[8:]
		case len(f) > 8 && strings.Contains(f[2], "master"):
			c.owners = append(c.owners, f[0])
		}
	}
	if c.id == "" {
		return c, errors.New("CLUSTER NODES does not list the node itself")
	}
	return c, nil
}

func markSlots(held *[topology.Slots]bool, ranges []string) error {
	for _, text := range ranges {
		from, to, _ := strings.Cut(text, "-")
		first, errFirst := strconv.Atoi(from)
		last, errLast := strconv.Atoi(cmp.Or(to, from))
		if errFirst != nil || errLast != nil || last >= topology.Slots {
			return ErrSlotsMoved
		}
		for slot := first; slot <= last; slot++ {
			held[slot] = true
		}
	}
	return nil
}
