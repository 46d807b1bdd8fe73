package cluster

import (
	"maps"
	"slices"

	"github.com/redcouch/redcouch/gateway"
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

// Equal reports whether p and other say the same.
func (p Place) Equal(other Place) bool {
	return p.Address == other.Address && slices.Equal(p.Servers, other.Servers)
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

// SetPlace records WithPlace for this node. It does nothing before Join.
func (a *Agent) SetPlace(backend string, namespaces []string, p Place) {
	if self, joined := a.Self(); joined && !self.PlaceOf(backend).Equal(p) {
		a.amend(func(n *Node) { *n = n.WithPlace(backend, namespaces, p) })
	}
}

// Refusing is the state of a node that listens, and may serve no namespace. No
// release gives such a node to clients.
const Refusing gateway.State = "refusing"

// StateIf returns n's state if its data plane is in state.
func (n Node) StateIf(state gateway.State) gateway.State {
	switch {
	case state != gateway.Serving && state != Refusing:
		return state
	case n.Unfit:
		return Refusing
	}
	return gateway.Serving
}

// Serves reports whether n does not refuse a namespace.
func (n Node) Serves(namespace string) bool {
	return !n.Unfit && !slices.Contains(n.Refuses, namespace)
}

// Refused is what a node does not serve.
type Refused struct {
	Namespaces []string // sorted
	Reasons    []string
	All        bool
}

// WithRefused returns n with r.
func (n Node) WithRefused(r Refused) Node {
	n.Refuses, n.Refusals, n.Unfit = r.Namespaces, r.Reasons, r.All
	return n
}

// SetRefused records WithRefused for this node. It does nothing before Join.
func (a *Agent) SetRefused(r Refused) {
	if n, joined := a.Self(); joined && (n.Unfit != r.All || !slices.Equal(n.Refuses, r.Namespaces) || !slices.Equal(n.Refusals, r.Reasons)) {
		a.amend(func(n *Node) { *n = n.WithRefused(r) })
	}
}
