package rates

import (
	"slices"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

// Namespace is the traffic of one namespace on all nodes. It has no latency.
type Namespace struct {
	Name string `json:"name"`
	Figures
}

// GetName makes a Namespace fit HasTenants.
func (n Namespace) GetName() string { return n.Name }

// HasTenants reports whether any namespace but the default is in use.
func HasTenants[N interface{ GetName() string }](namespaces []N) bool {
	return slices.ContainsFunc(namespaces, func(n N) bool { return n.GetName() != store.DefaultNamespace })
}

func namespacesBetween(before, after *adminv1.GetStatsResponse) []Namespace {
	list := []Namespace{}
	for _, total := range after.GetNamespaces() {
		f := newFigures()
		f.setLevels(total.GetCounters(), after.GetGauges())
		for _, node := range after.GetNodes() {
			if old, seconds := earlier(before, node); seconds > 0 {
				f.addRates(countersOf(old, total.GetName()), countersOf(node, total.GetName()), seconds, after.GetGauges())
			}
		}
		f.finish()
		f.Operations = f.Rates[Operations]
		list = append(list, Namespace{total.GetName(), f})
	}
	return list
}

// countersOf is nil for a namespace that the node has not met, which so counts from 0.
func countersOf(node *adminv1.NodeStats, namespace string) map[string]uint64 {
	if i := slices.IndexFunc(node.GetNamespaces(), func(n *adminv1.NamespaceStats) bool { return n.GetName() == namespace }); i >= 0 {
		return node.GetNamespaces()[i].GetCounters()
	}
	return nil
}
