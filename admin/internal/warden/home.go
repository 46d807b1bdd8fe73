package warden

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/marks"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/routing"
)

const identifyTimeout = 2 * time.Second

// homeID tells one choice of a store from the next.
type homeID struct {
	namespace string
	since     int64
}

// homeOf returns the store that etcd records for a namespace, and the name that it is
// recorded under. A namespace without a record has the default store, unless it was never
// served: then it may get a store of its own.
func (w *Warden) homeOf(f *facts, s *cluster.Snapshot, namespace string) (_ cluster.Home, key string, _ bool) {
	key = namespace
	if _, own := s.Stores.Homes[namespace]; !own && (w.config.Backend.Name == backend.Default || w.servedBefore(f, s, namespace)) {
		key = backend.Default
	}
	home, ok := s.Stores.Homes[key]
	return home, key, ok
}

func (w *Warden) servedBefore(f *facts, s *cluster.Snapshot, namespace string) bool {
	return s.Stores.MayHaveServed(namespace) || w.inherits(f, s) && reachedByUsers(s)[namespace]
}

// misplaced refuses a namespace whose items are in another store.
func (w *Warden) misplaced(f *facts, s *cluster.Snapshot, namespace string) Refusal {
	home, key, recorded := w.homeOf(f, s, namespace)
	elsewhere := home.Address
	switch fallback := w.config.Backends.Of(backend.Default); {
	case recorded && home.Address != backend.Memory:
		if f.fitted[homeID{key, home.Since}] || w.fits(f, home, key) {
			return Refusal{}
		}
	case recorded && w.book == nil:
		return Refusal{}
	case !recorded && key != namespace && fallback != w.config.Backend && fallback.Redis != nil:
		elsewhere = fallback.Address // It is about to be recorded.
	case recorded || w.config.Backend.Name == backend.Default:
		if elsewhere = w.incumbent(f, key); elsewhere == "" {
			return Refusal{}
		}
	default:
		return Refusal{}
	}
	if w.config.Backend.Name != backend.Default {
		key = namespace
	}
	return Refusal{
		Cause:  "this gateway's store is not its cluster's",
		Detail: fmt.Sprintf(" (%s, not %s)", f.place.Address, elsewhere),
		Remedy: "correct its --redis, or if the items are to be kept there from now on, run " + w.command(key),
	}
}

// fits reports whether the back end is the store that home records. URLs alone cannot
// tell: two nodes may name different seeds of one Redis Cluster, and localhost is another
// server on each machine.
func (w *Warden) fits(f *facts, home cluster.Home, key string) bool {
	if w.book == nil {
		return false
	}
	contradicted := false
	for _, n := range f.roster.Members() {
		there := n.PlaceOf(key)
		if n.Instance == w.config.Self.Instance || there.Address != home.Address || !there.MayBe(home.Place) {
			continue
		}
		if f.place.Meets(there) || w.beatsHere(f, n, key) {
			return true
		}
		contradicted = contradicted || n.Machine != w.config.Self.Machine && !f.place.MayBe(there)
	}
	return f.place.Meets(home.Place) || f.place.Address == home.Address && !contradicted
}

// beatsHere reports whether n serves a namespace from this Redis. That also shows
// through a proxy which hides the servers.
func (w *Warden) beatsHere(f *facts, n cluster.Node, key string) bool {
	return slices.ContainsFunc(f.others(), func(g marks.Gateway) bool {
		_, uses := g.Uses[key]
		return g.Beating && g.Live() && g.Kin(f.self) && g.Node == n.Name && (uses || len(n.Own) == 0)
	})
}

// incumbent returns the address of the store from which the members that started earlier
// serve a namespace, or "" if that may be this node's store too. It is for a namespace
// whose store etcd does not record, because those members are of an older release or keep
// their items in memory.
func (w *Warden) incumbent(f *facts, namespace string) (address string) {
	for _, n := range f.roster.Members() {
		there := n.PlaceOf(namespace)
		switch {
		case !n.Started.Before(w.config.Self.Started) || !n.Serves(namespace) || n.Folder == w.config.Self.Folder:
		case there.Address == backend.Memory && n.State == gateway.Drained: // It has nothing to lose.
		case (there.Address == backend.Memory) != (w.book == nil), w.book != nil && !f.place.MayBe(there) && !w.beatsHere(f, n, namespace):
			address = there.Address
		default:
			return ""
		}
	}
	return address
}

func (w *Warden) noteFitted(s *cluster.Snapshot) {
	w.learn(func(f *facts) {
		fitted := map[homeID]bool{}
		for key, home := range s.Stores.Homes {
			id := homeID{key, home.Since}
			fitted[id] = f.fitted[id] || f.reading != nil && w.fits(f, home, key)
		}
		f.fitted = fitted
	})
}

// record keeps in etcd what this node has found out. It reports whether the record
// has changed since s.
func (w *Warden) record(ctx context.Context, s *cluster.Snapshot, used []string) bool {
	f, next := w.facts.Load(), s.Stores.Next()
	next.Inherited = w.inherits(f, s)
	if w.config.Backend.Name == backend.Default && (f.reading != nil || w.book == nil) && w.misplaced(f, s, Others) == (Refusal{}) {
		if next.Inherited && w.book != nil {
			// On the first start after an upgrade, every namespace in use was served from this
			// store, also one that now has its own.
			for _, namespace := range slices.Sorted(maps.Keys(reachedByUsers(s))) {
				next.Serve(namespace, w.config.Backends.Of(namespace) != w.config.Backend)
			}
		}
		next.Inherited = false
	}
	for _, namespace := range used {
		if f.reading != nil {
			w.recordOne(f, s, namespace, &next)
		}
	}
	if err := w.config.Agent.KeepStores(ctx, s.Stores, next); err != nil {
		w.config.Logger.Debug("cannot record the stores in etcd; trying again", "error", err)
	}
	return w.config.Agent.Snapshot().Stores.Step != s.Stores.Step
}

func (w *Warden) recordOne(f *facts, s *cluster.Snapshot, namespace string, next *cluster.Stores) {
	t := w.tenureOf(f, s, namespace)
	if taken := s.Stores.Taken[namespace]; t.owner != "" && !t.ours && (taken.By != t.owner || taken.Shared != (t.Cause == "")) {
		next.Take(namespace, cluster.Taken{By: t.owner, Shared: t.Cause == "", Address: f.place.Address})
	}
	if t.Refusal != (Refusal{}) {
		return // Nor has it a home here, so that a corrected --redis needs no command.
	}
	if t.owner == "" || t.ours {
		next.Serve(namespace, t.owner != "")
	}
	_, key, _ := w.homeOf(f, s, namespace)
	if w.config.Backend.Name != backend.Default {
		key = namespace
	}
	home, recorded := next.Homes[key]
	if !recorded || home.Address == backend.Memory {
		home.Since = next.Step
	}
	// The record follows failovers and new addresses. It stays while another member still
	// agrees with it, or two nodes would overwrite each other's for ever.
	if !recorded || !home.Equal(f.place) && !slices.ContainsFunc(f.roster.Members(), func(n cluster.Node) bool {
		return n.Instance != w.config.Self.Instance && n.PlaceOf(key).Equal(home.Place)
	}) {
		home.Place = f.place
	}
	next.Homes[key] = home
}

// identify records two ids for each master. Its run id is the same under any address, and
// its address is the same after a restart.
func (w *Warden) identify(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, identifyTimeout)
	defer cancel()
	var mu sync.Mutex
	var ids []string
	b := w.config.Backend
	// Any master that answers will do.
	_ = b.Redis.Router().EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		info := m.Client.InfoMap(ctx, "server")
		if info.Err() != nil {
			return info.Err()
		}
		place := m.Addr
		if host, port := address.Split(place); address.IsLoopback(host) {
			place = w.config.Self.Machine + "/" + address.Join(host, port)
		}
		mu.Lock()
		defer mu.Unlock()
		for _, id := range []string{place, info.Item("Server", "run_id")} {
			if id != "" {
				ids = append(ids, fmt.Sprintf("%s/%d", id, m.Client.Options().DB))
			}
		}
		return nil
	})
	if w.identified = time.Now(); len(ids) > 0 {
		slices.Sort(ids)
		w.learn(func(f *facts) { f.place.Servers = ids })
	}
}

// Adopt returns the change that makes the back end the home of a namespace, and the
// namespaces in use that it concerns. It takes them over from a cluster that has
// stopped, but from none that runs, except lone gateways that are being given an etcd.
func (w *Warden) Adopt(ctx context.Context, s *cluster.Snapshot, namespace string) (change func(*cluster.Stores), concerned []string, _ error) {
	b, place := w.config.Backend, w.Place()
	_, own := s.Stores.Homes[namespace]
	whole := b.Name == backend.Default && (!own || namespace == backend.Default)
	if concerned = []string{namespace}; whole {
		concerned = slices.DeleteFunc(w.NamespacesInUse(s), func(name string) bool {
			_, own := s.Stores.Homes[name]
			return own && name != backend.Default
		})
	}
	contested := map[string]bool{} // by each namespace to serve
	reading, err := w.Read(ctx)
	if err != nil && !marks.Unusable(err) {
		return nil, nil, fmt.Errorf("%s does not answer: %w", b.Address, err)
	}
	for _, name := range concerned {
		switch owner, ours := ownerIn(reading, w.selfIn(s), name); {
		case !owner.Live() || ours || owner.Lone && owner.Cluster == w.config.Cluster:
			contested[name] = owner.Cluster != ""
		case !slices.Contains(owner.Uses[name].SharedWith, w.config.Cluster):
			return nil, nil, fmt.Errorf("the gateway %q of %s serves the namespace %s from %s; stop that cluster, or run `rcctl config set --namespace %[3]s shared_with %[5]s` in it",
				owner.Node, w.whose(owner.Cluster), name, b.Address, w.config.Cluster)
		}
	}
	return func(next *cluster.Stores) {
		next.Served = slices.DeleteFunc(next.Served, func(name string) bool { return slices.Contains(concerned, name) })
		for _, name := range slices.Sorted(maps.Keys(contested)) {
			next.Serve(name, contested[name])
		}
		switch home := (cluster.Home{Place: place, Since: next.Step}); {
		case whole:
			next.Homes[backend.Default], next.Inherited = home, false
		case b.Name == backend.Default:
			delete(next.Homes, namespace)
		default:
			next.Homes[namespace] = home
		}
	}, concerned, nil
}

// Read returns the marks as they are now. A store in memory has none.
func (w *Warden) Read(ctx context.Context) (marks.Reading, error) {
	if w.book == nil {
		return marks.Reading{}, nil
	}
	return w.book.Read(ctx)
}
