package cluster

import (
	"maps"
	"slices"

	"github.com/redcouch/redcouch/store"
)

// Place is where items are kept.
type Place struct {
	Address string `json:"store"` // Redis's URLs without a login, or "memory"
	// Servers identify the store's servers. They are empty until it answers.
	Servers []string `json:"store_ids,omitempty"`
}

// Meets reports whether p and other are known to be one store. One server in common
// is enough, as they may have been seen at different moments of a failover.
func (p Place) Meets(other Place) bool {
	return slices.ContainsFunc(p.Servers, func(id string) bool { return slices.Contains(other.Servers, id) })
}

// MayBe reports whether p and other are one store, as far as is known.
func (p Place) MayBe(other Place) bool {
	return len(p.Servers) == 0 || len(other.Servers) == 0 || p.Meets(other)
}

// PlaceOf returns where n keeps the items of a namespace.
func (n Node) PlaceOf(namespace string) Place {
	if own, ok := n.Own[namespace]; ok {
		return own
	}
	return n.Place
}

// WithPlace returns n with the place of a back end, and of the namespaces that have it.
func (n Node) WithPlace(backend string, namespaces []string, p Place) Node {
	if backend == store.DefaultNamespace {
		n.Place = p
		return n
	}
	own := map[string]Place{}
	maps.Copy(own, n.Own)
	for _, namespace := range namespaces {
		own[namespace] = p
	}
	n.Own = own
	return n
}

// SetPlace records WithPlace for this node. It must come after Join.
func (a *Agent) SetPlace(backend string, namespaces []string, p Place) {
	a.amend(func(n *Node) { *n = n.WithPlace(backend, namespaces, p) })
}
