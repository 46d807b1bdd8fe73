package gateway

import "github.com/redcouch/redcouch/store"

// hideRollbacks must come before s is in force, since it covers only later requests.
func (g *Gateway) hideRollbacks(s *Snapshot) {
	keeps := func(namespace string) bool { return g.policy.Load().settingsOf(namespace).KeepAfterRollback }
	hide := func(items store.Store) {
		if hider, ok := store.As[store.RollbackHider](items); ok {
			hider.HideRollbacks(keeps)
		}
	}
	hide(g.config.Store)
	for _, n := range s.Namespaces {
		hide(n.Store)
	}
}
