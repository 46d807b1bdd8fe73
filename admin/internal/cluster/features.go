package cluster

import (
	"context"
	"fmt"
	"slices"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/settings"
)

// Features lists what this build can do, as far as other nodes must know. The
// names are stored, and older nodes ask for theirs, so none may change or go.
// A setting's feature is named in its table entry, and any other here.
func Features() []string {
	features := append(settings.Features(), "compact_items", "hash_tags", "known", "migration", delivers, returns, placesGroups, toShare.Feature, hastens, collects)
	slices.Sort(features)
	return slices.Compact(features)
}

func (n Node) has(feature string) bool { return slices.Contains(n.Features, feature) }

// Lacking names the nodes without feature, for people. It includes those that
// are out of touch, since they may come back as they were.
func (r Roster) Lacking(feature string) []string {
	var names []string
	for _, n := range r.Members() {
		if !n.has(feature) {
			names = append(names, fmt.Sprintf("%s (version %s)", n.Name, n.Version))
		}
	}
	for _, n := range r.OutOfTouch {
		if !n.has(feature) {
			names = append(names, fmt.Sprintf("%s (version %s, out of touch)", n.Name, n.Version))
		}
	}
	return names
}

// Outdated describes the nodes that mishandle values, having joined after
// those were set.
func (r Roster) Outdated(values settings.Values) []string {
	var found []string
	for _, need := range settings.Needs(nil, values) {
		if err := r.meets(need); err != nil {
			found = append(found, err.Error())
		}
	}
	return found
}

func (r Roster) meets(needs ...settings.Need) error {
	for _, need := range needs {
		if names := r.Lacking(need.Feature); len(names) > 0 {
			return fmt.Errorf("%s needs a newer gateway on %s; upgrade or stop each, and use `rcctl forget` on one that is gone for good", need.For, enumerate(names))
		}
	}
	return nil
}

// admit refuses a change unless every node meets its needs. The conditions that
// it returns hold for as long as no node has joined since.
func (a *Agent) admit(ctx context.Context, needs ...settings.Need) ([]clientv3.Cmp, error) {
	if len(needs) == 0 {
		return nil, nil
	}
	m, err := a.read(ctx, nodeKeys, knownKeys)
	if err != nil {
		return nil, err
	}
	if err := m.roster().meets(needs...); err != nil {
		return nil, refused(err)
	}
	return []clientv3.Cmp{clientv3.Compare(clientv3.ModRevision(a.path(nodeKeys)), "<", m.revision+1).WithPrefix()}, nil
}

// enumerate keeps a message readable in a large cluster.
func enumerate(names []string) string {
	const most = 10
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
