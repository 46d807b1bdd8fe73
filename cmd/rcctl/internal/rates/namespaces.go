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

// HasTenants reports whether namespaces say more than the totals do.
func HasTenants[N interface{ GetName() string }](namespaces []N) bool {
	return slices.ContainsFunc(namespaces, func(n N) bool { return n.GetName() != store.DefaultNamespace })
}

func namespacesBetween(before, after *adminv1.GetStatsResponse) []Namespace {
	list, figures := []Namespace{}, map[string]*Figures{}
	for _, total := range after.GetNamespaces() {
		figures[total.GetName()] = new(newFigures())
		figures[total.GetName()].setLevels(total.GetCounters(), after.GetGauges())
	}
	for _, node := range after.GetNodes() {
		old, seconds := earlier(before, node)
		// A namespace that the node has only just met counts from 0.
		was := map[string]map[string]uint64{}
		for _, n := range old.GetNamespaces() {
			was[n.GetName()] = n.GetCounters()
		}
		for _, n := range node.GetNamespaces() {
			if f := figures[n.GetName()]; f != nil && seconds > 0 {
				f.addRates(was[n.GetName()], n.GetCounters(), seconds, after.GetGauges())
			}
		}
	}
	for _, total := range after.GetNamespaces() {
		f := figures[total.GetName()]
		f.finish()
		f.Operations = f.Rates[Operations]
		list = append(list, Namespace{total.GetName(), *f})
	}
	return list
}
