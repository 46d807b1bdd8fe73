package gateway

import (
	"cmp"
	"context"
	"fmt"
	"reflect"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// Namespace is what one namespace has of its own. What it leaves out, it shares
// with the others.
type Namespace struct {
	// Settings stand in for the Snapshot's, but for those that concern the whole
	// gateway: MaxConnections, MaxConnectionsPerIP, MaxBufferedBytes and LogLevel.
	Settings *Settings
	// Store stands in for the Config's. It stays the caller's to close.
	Store store.Store
	// Refusal, unless nil, is why the namespace is not served. Its requests fail
	// with store.ErrUnavailable and this text, which must hold no secret.
	Refusal error
}

// tenant is a namespace, resolved to all that its requests need.
type tenant struct {
	store    store.Store
	settings *Settings
	terms    store.Terms
}

// tenant resolves a namespace under the snapshot in force.
func (g *Gateway) tenant(name string) *tenant { return g.resolve(g.policy.Load(), name) }

// resolve does its work once for each policy and namespace.
func (g *Gateway) resolve(p *policy, name string) *tenant {
	if t, ok := p.tenants.Load(name); ok {
		return t.(*tenant)
	}
	own := p.Namespaces[name]
	t := &tenant{store: own.Store, settings: p.settingsOf(name)}
	if t.store == nil {
		t.store = g.config.Store
	}
	if own.Refusal == store.ErrUnavailable { //nolint:errorlint // It says no more than clients hear anyway.
		t.store = refusing{own.Refusal}
	} else if own.Refusal != nil {
		t.store = refusing{wire.Notice(own.Refusal.Error())}
	}
	t.terms = t.settings.Terms(name)
	if g.config.NeedLocks == nil {
		t.terms.PlainWrites = false // Nobody would turn the locks on.
	}
	p.tenants.Store(name, t)
	return t
}

func (s *Snapshot) settingsOf(namespace string) *Settings {
	return cmp.Or(s.Namespaces[namespace].Settings, &s.Settings)
}

// nearCaches gives each store's near cache the largest size that a namespace on
// it asks for.
func (g *Gateway) nearCaches(s *Snapshot) map[store.NearCacher]int64 {
	sizes, shared := map[store.NearCacher]int64{}, nearCacheOf(g.config.Store)
	sizes[shared] = s.Settings.NearCacheSize
	for name, n := range s.Namespaces {
		cacher := shared
		if n.Store != nil {
			cacher = nearCacheOf(n.Store)
		}
		sizes[cacher] = max(sizes[cacher], s.settingsOf(name).NearCacheSize)
	}
	delete(sizes, nil)
	return sizes
}

// nearCacheOf returns a store's near cache as a key for a map, or nil.
func nearCacheOf(s store.Store) store.NearCacher {
	cacher, ok := store.As[store.NearCacher](s)
	if ok && !reflect.ValueOf(cacher).Comparable() {
		return &struct{ store.NearCacher }{cacher}
	}
	return cacher
}

// refusing is the store of a namespace that is not served.
type refusing struct{ why error }

func (r refusing) Do(b *store.Batch)                          { fail(b, r.why) }
func (r refusing) Flush(context.Context, string) error        { return r.why }
func (r refusing) Stats(context.Context) (store.Stats, error) { return store.Stats{}, r.why }
func (refusing) Close() error                                 { return nil }

// refusal is nil if t is served.
func (t *tenant) refusal() error {
	r, _ := t.store.(refusing)
	return r.why
}

func fail(b *store.Batch, why error) {
	for i := range b.Ops {
		b.Ops[i].Result = store.Result{Status: store.Failed, Err: why}
	}
}

func (s *Snapshot) check() error {
	if err := s.Settings.check(); err != nil {
		return fmt.Errorf("settings: %w", err)
	}
	for name, n := range s.Namespaces {
		if !store.ValidNamespace(name) {
			return fmt.Errorf("%.100q is no name for a namespace", name)
		}
		if n.Settings != nil {
			if err := n.Settings.check(); err != nil {
				return fmt.Errorf("settings of the namespace %s: %w", name, err)
			}
		}
	}
	return nil
}
