package warden

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/marks"
)

// selfIn knows the cluster's etcd by its secret, and gives nothing of that away.
func (w *Warden) selfIn(s *cluster.Snapshot) marks.Mark {
	digest := sha256.Sum256(append([]byte("marks "), s.Secret...))
	return marks.Mark{Cluster: w.config.Cluster, Node: w.config.Self.Name, Etcd: hex.EncodeToString(digest[:8]), Lone: w.config.Lone}
}

// whose names another gateway's cluster for a message.
func (w *Warden) whose(name string) string {
	if name == w.config.Cluster {
		return fmt.Sprintf("a cluster %q with another etcd", name)
	}
	return fmt.Sprintf("the cluster %q", name)
}

// Outsiders asks Redis for the gateways that have served a namespace from it and do
// not follow this cluster's etcd. Those that are not Live have stopped.
func (w *Warden) Outsiders(ctx context.Context, namespace string) ([]marks.Gateway, error) {
	r, err := w.Read(ctx)
	self := w.facts.Load().self
	return slices.DeleteFunc(slices.Clone(r.Others), func(g marks.Gateway) bool {
		_, uses := g.Uses[namespace]
		return !uses || g.Cluster == self.Cluster && g.Etcd == self.Etcd
	}), err
}

// LastBeat asks Redis when a node of this cluster last wrote a heartbeat. It is zero if none is there.
func (w *Warden) LastBeat(ctx context.Context, node string) (last time.Time, _ error) {
	r, err := w.Read(ctx)
	for _, g := range r.Others {
		if g.Cluster == w.config.Cluster && g.Node == node && g.Seen.After(last) {
			last = g.Seen
		}
	}
	return last, err
}

// Rivalries describes each other cluster that runs and serves a namespace as its own, as
// this one does, while neither shares it. That is left from before there were marks.
func (w *Warden) Rivalries() (found []string) {
	f, first := w.facts.Load(), map[string]string{}
	for _, g := range f.others() {
		for namespace, theirs := range g.Uses {
			ours, uses := f.reading.Own.Uses[namespace]
			if uses && g.Live() && !g.Kin(f.self) && !ours.Guest && !theirs.Guest &&
				!slices.Contains(ours.SharedWith, g.Cluster) && !slices.Contains(theirs.SharedWith, w.config.Cluster) {
				first[g.Cluster] = min(cmp.Or(first[g.Cluster], namespace), namespace)
			}
		}
	}
	for _, other := range slices.Sorted(maps.Keys(first)) {
		found = append(found, fmt.Sprintf("the cluster %q and %s both serve the namespace %s from %s, so each reads, overwrites and flushes the other's items; "+
			"give one another Redis, or if that is meant, run `rcctl config set --namespace %[3]s shared_with %[5]s`",
			w.config.Cluster, w.whose(other), first[other], w.config.Backend.Address, other))
	}
	return found
}

// Trouble returns why the marks cannot be read or written, or nil.
func (w *Warden) Trouble() error {
	f := w.facts.Load()
	return cmp.Or(f.trouble, f.unwritten)
}
