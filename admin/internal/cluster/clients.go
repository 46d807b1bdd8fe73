package cluster

import (
	"context"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/gateway"
)

const (
	clientsKey = "clients"
	// mostFormerClients keeps the record well within what etcd takes.
	mostFormerClients = 1000
)

// FormerClients are those of the nodes that have stopped, the latest first. Without them,
// a client that comes once a week would be forgotten with the node that it last reached.
// Since rises when one is dropped for room, and when a node is forgotten that left none.
type FormerClients struct {
	Format stamp `json:"format"`
	gateway.Visitors
}

func (FormerClients) check() error { return nil }

// with keeps the latest account of each client, so it may be given the same ones again.
func (f FormerClients) with(seen gateway.Visitors) FormerClients {
	all, known := slices.Concat(seen.Visitors, f.Visitors.Visitors), map[[3]string]bool{}
	slices.SortStableFunc(all, func(a, b gateway.Visitor) int { return b.LastSeen.Compare(a.LastSeen) })
	f.Visitors.Visitors = nil
	for _, v := range all {
		switch who := [3]string{v.Namespace, v.Address, v.User}; {
		case known[who]:
		case len(known) == mostFormerClients:
			return f.lacking(v.LastSeen)
		default:
			v.Prefixes, known[who] = nil, true
			f.Visitors.Visitors = append(f.Visitors.Visitors, v)
		}
	}
	return f
}

// lacking notes that a client may be missing that was last seen by a moment.
func (f FormerClients) lacking(moment time.Time) FormerClients {
	if moment.After(f.Since) {
		f.Since = moment.UTC()
	}
	return f
}

// formerClients takes a record that cannot be read for one that lacks everybody.
func (m *mirror) formerClients() FormerClients {
	f, ok := get[FormerClients](m, clientsKey)
	if !ok && m.has(clientsKey) {
		return f.lacking(time.Now())
	}
	return f
}

// FormerClients returns them from etcd, or during an outage as last seen.
func (a *Agent) FormerClients(ctx context.Context) gateway.Visitors {
	if m := a.latest(ctx, clientsKey); m != nil {
		return m.formerClients().Visitors
	}
	return gateway.Visitors{Since: time.Now()}
}

// LeaveClients adds those of this node, which is stopping. During an outage it does
// nothing, since the node then stays listed as out of touch.
func (a *Agent) LeaveClients(ctx context.Context, seen gateway.Visitors) error {
	for len(seen.Visitors) > 0 && a.Outage() == nil {
		m, err := a.read(ctx, clientsKey)
		if err != nil {
			return err
		}
		reply, err := a.txn(ctx, a.unchanged(m, clientsKey), a.putClients(m, m.formerClients().with(seen))...)
		if err != nil || reply.Succeeded {
			return err
		}
	}
	return nil
}

// putClients leaves a record of a later release alone.
func (a *Agent) putClients(m *mirror, f FormerClients) []clientv3.Op {
	if !m.replaceable(clientsKey) {
		return nil
	}
	return []clientv3.Op{a.put(clientsKey, f)}
}
