package gateway

import (
	"cmp"
	"fmt"

	"github.com/redcouch/redcouch/store"
)

// Namespace is what one namespace has of its own. What it leaves out, it shares
// with the others.
type Namespace struct {
	// Settings stand in for the Snapshot's. Those that concern the whole gateway,
	// such as MaxBufferedBytes, are not read from here.
	Settings *Settings
	// Store stands in for the Config's. It stays the caller's to close.
	Store store.Store
}

// tenant is a namespace, resolved to all that its requests need.
type tenant struct {
	store    store.Store
	settings *Settings
	terms    store.Terms
}

// tenant resolves a namespace.
func (p *policy) tenant(name string, shared store.Store) tenant {
	own := p.Namespaces[name]
	t := tenant{store: own.Store, settings: cmp.Or(own.Settings, &p.Settings)}
	if t.store == nil {
		t.store = shared
	}
	t.terms = t.settings.Terms(name)
	return t
}

func checkNamespaces(all map[string]Namespace) error {
	for name, n := range all {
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
