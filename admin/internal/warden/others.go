package warden

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"time"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/marks"
)

// etcdID is the same on the nodes that share an etcd and a cluster's name. It gives
// nothing of their secret away.
func etcdID(s *cluster.Snapshot) string {
	if len(s.Secret) == 0 {
		return ""
	}
	digest := sha256.Sum256(append([]byte("marks "), s.Secret...))
	return hex.EncodeToString(digest[:8])
}

// Outsiders asks Redis for the gateways that have served a namespace from it and do
// not follow this cluster's etcd. Those that are not Live have stopped.
func (w *Warden) Outsiders(ctx context.Context, namespace string) ([]marks.Gateway, error) {
	r, err := w.Read(ctx)
	id := etcdID(w.config.Agent.Snapshot())
	return slices.DeleteFunc(slices.Clone(r.Others), func(g marks.Gateway) bool {
		_, uses := g.Uses[namespace]
		return !uses || g.Cluster == w.config.Cluster && g.Etcd == id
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

// Rivals lists, by cluster, the namespaces that this one and another that runs both
// serve as their own, while neither shares them. That is left from before there were marks.
func (w *Warden) Rivals() map[string][]string {
	f, rivals := w.facts.Load(), map[string][]string{}
	for _, g := range f.others() {
		for namespace, theirs := range g.Uses {
			ours, uses := f.reading.Own.Uses[namespace]
			if uses && g.Live() && g.Cluster != w.config.Cluster && !ours.Guest && !theirs.Guest && !slices.Contains(rivals[g.Cluster], namespace) &&
				!slices.Contains(ours.SharedWith, g.Cluster) && !slices.Contains(theirs.SharedWith, w.config.Cluster) {
				rivals[g.Cluster] = append(rivals[g.Cluster], namespace)
			}
		}
		slices.Sort(rivals[g.Cluster])
	}
	return rivals
}

// Namesake returns a gateway that runs, has this cluster's name but another etcd, and
// serves one of its namespaces. It is "" if there is none.
func (w *Warden) Namesake() (node, namespace string) {
	f := w.facts.Load()
	for _, g := range f.others() {
		if own := f.reading.Own; g.Live() && g.Cluster == w.config.Cluster && g.Etcd != own.Etcd && g.Etcd != "" && own.Etcd != "" {
			for _, namespace := range slices.Sorted(maps.Keys(g.Uses)) {
				if ours, uses := own.Uses[namespace]; uses && !slices.Contains(ours.SharedWith, g.Cluster) {
					return g.Node, namespace
				}
			}
		}
	}
	return "", ""
}

// Trouble returns why the marks cannot be read or written, or nil.
func (w *Warden) Trouble() error {
	f := w.facts.Load()
	return cmp.Or(f.trouble, f.unwritten)
}
