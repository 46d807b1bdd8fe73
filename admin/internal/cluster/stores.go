package cluster

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/settings"
)

const (
	storesKey = "stores"
	// mostServed bounds Stores.Served. For the other namespaces, the cluster's own
	// marks in Redis say the same.
	mostServed = 256
	// youth is for how long a record that was begun in an emptied etcd can be replaced by a
	// node that brings an older one.
	youth = 10 * time.Minute
)

// KeepsMarks is the feature of a node that checks its stores, and says in Redis what it does.
const KeepsMarks = "marks"

// Stores records which Redis each namespace has. It is immutable once shared.
type Stores struct {
	Format stamp `json:"format"`
	// Step rises with every write, also across a restore of etcd. A node never goes
	// back to a lower one, and puts its own back into an etcd that has.
	Step int64 `json:"step"`
	// Born is the first Step.
	Born int64 `json:"born"`
	// Inherited says that the cluster served before it had this record, and that
	// Served does not list those namespaces yet.
	Inherited bool `json:"inherited,omitempty"`
	// Homes are by namespace. That of the default one also has every namespace
	// that is not listed. A gateway's memory is recorded only by an operator.
	Homes map[string]Home `json:"homes,omitempty"`
	// Served lists namespaces that the cluster has served from their present homes.
	// No other cluster's mark locks it out of these.
	Served []string `json:"served,omitempty"`
	// Taken has the namespaces that are another cluster's. Its mark may be evicted,
	// and this knowledge must not go with it.
	Taken map[string]Taken `json:"taken,omitempty"`
}

// Taken says whose a namespace is in the Redis at Address.
type Taken struct {
	By      string `json:"by"`
	Address string `json:"store"`
	Shared  bool   `json:"shared,omitempty"`
}

// Home is the Redis of a namespace.
type Home struct {
	Place
	// Since is the Step at which it was chosen.
	Since int64 `json:"since"`
}

func (s Stores) check() error { return need(s.Step > 0, "step") }

// MayHaveServed is HasServed, but says yes if the list is too long to tell.
func (s Stores) MayHaveServed(namespace string) bool {
	return len(s.Served) >= mostServed || s.HasServed(namespace)
}

// HasServed reports whether Served lists a namespace.
func (s Stores) HasServed(namespace string) bool { return slices.Contains(s.Served, namespace) }

// Serve adds a namespace to Served if there is room, or if it is contested.
func (s *Stores) Serve(namespace string, contested bool) {
	if delete(s.Taken, namespace); !s.HasServed(namespace) && (contested || len(s.Served) < mostServed) {
		s.Served = append(s.Served, namespace)
	}
}

// Take records that a namespace is another cluster's, if there is room.
func (s *Stores) Take(namespace string, t Taken) {
	if _, known := s.Taken[namespace]; known || len(s.Taken) < mostServed {
		s.Taken[namespace] = t
	}
}

// Next returns a copy to change, with the step of its write.
func (s Stores) Next() Stores {
	next := s
	next.Step = max(s.Step+1, time.Now().UnixMilli())
	next.Born, next.Served, next.Homes, next.Taken = cmp.Or(s.Born, next.Step), slices.Clone(s.Served), map[string]Home{}, map[string]Taken{}
	maps.Copy(next.Homes, s.Homes)
	maps.Copy(next.Taken, s.Taken)
	return next
}

// newestStores chooses between last and m's. A new node that finds etcd empty must
// not make its own store that of the nodes which have served all along.
func newestStores(last Stores, m *mirror) Stores {
	stored, ok := get[Stores](m, storesKey)
	upstart := 0 < last.Born && last.Born < stored.Born && time.Since(time.UnixMilli(stored.Born)) < youth
	if !ok || upstart || stored.Born == last.Born && stored.Step < last.Step {
		return last
	}
	return stored
}

// KeepStores stores next, which was made from the record from, unless etcd holds that
// already or another node's change came first. This node then runs with what etcd has.
func (a *Agent) KeepStores(ctx context.Context, from, next Stores) error {
	now, _ := a.state()
	if !now.connected() || !now.mirror.replaceable(storesKey) || newestStores(from, now.mirror).Step != from.Step {
		return nil
	}
	stored, ok := get[Stores](now.mirror, storesKey)
	if stored.Step = next.Step; ok && encode(stored) == encode(next) {
		return nil
	}
	_, err := a.txn(ctx, a.unchanged(now.mirror, storesKey), a.put(storesKey, next))
	if err == nil {
		a.settle(ctx, func(s state) bool {
			return s.mirror.entries[storesKey].revision != now.mirror.entries[storesKey].revision
		})
	}
	return err
}

// ChangeStores makes an operator's change. An older node would go on serving from the
// store that it has.
func (a *Agent) ChangeStores(ctx context.Context, change func(*Stores)) error {
	for {
		m, err := a.readPatiently(ctx, clientv3.OpGet(a.path(storesKey)))
		if err != nil {
			return err
		}
		if !m.replaceable(storesKey) {
			return refused(m.entries[storesKey].err)
		}
		guard, err := a.admit(ctx, settings.Need{Feature: KeepsMarks, For: "a change of store"})
		if err != nil {
			return err
		}
		next := newestStores(a.Snapshot().Stores, m).Next()
		change(&next)
		if stored, err := a.commit(ctx, append(a.unchanged(m, storesKey), guard...), a.put(storesKey, next)); stored || err != nil {
			return err
		}
	}
}
