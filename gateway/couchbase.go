package gateway

import (
	"context"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/composite"
	"github.com/redcouch/redcouch/gateway/manifest"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/binary"
)

func (c *conn) manifest() manifest.Manifest { return c.policy.Manifests[c.tenant.terms.Namespace] }

// hasCollections reports whether c's keys begin with a collection's ID.
func (c *conn) hasCollections() bool {
	codec, ok := c.codec.(*binary.Codec)
	return ok && codec.Collections()
}

// admitComposite reports whether op's collection is there, and applies its limit.
func (c *conn) admitComposite(r *request, op *store.Op) bool {
	c.composite = true
	if op.Collection == 0 {
		return true
	}
	// Any other store would put the item in the default collection.
	_, keptApart := store.As[store.Collector](c.tenant.store)
	entry, found := c.manifest().Collection(op.Collection)
	if !found || !keptApart && c.tenant.refusal() == nil {
		r.verdict, r.Args().Body = wire.NoCollection, c.manifest().Lacks()
		return false
	}
	(&store.Terms{MaxTTL: max(entry.MaxTTL, 0)}).Cap(op)
	return true
}

// doComposite is Store.Do for a batch with collections or sub-document calls.
func (c *conn) doComposite(w *workspace) {
	run := composite.Run{
		Batch: &w.batch, Room: &w.room, Turns: &c.g.edits, Gone: c.killed,
		Collection: func(id uint32) (path string) {
			if entry, found := c.manifest().Collection(id); found {
				path = entry.Path()
			}
			return path
		},
		Do: func(b *store.Batch) {
			if b.Collection == "" && c.g.removals.count.Load() > 0 {
				c.doBesideNotes(b)
			} else {
				c.tenant.store.Do(b)
			}
		},
	}
	run.Finish()
}

// Release takes back reserved bytes, for the next values of the same window.
func (r *room) Release(n int) { r.credit.Add(int64(n)) }

// listCollections goes on with a listing of c's namespace.
func (c *conn) listCollections(ctx context.Context, prefix []byte, visit func([]store.Entry) error) error {
	collector, ok := store.As[store.Collector](c.tenant.store)
	if !ok || len(c.manifest().Entries) == 0 {
		return nil
	}
	return collector.ListCollections(ctx, c.session.Namespace(), prefix, visit)
}

// EmptyCollections removes what was written to some collections of a namespace before
// a moment that has passed. A collection is named by its manifest.Entry's Path.
func (g *Gateway) EmptyCollections(ctx context.Context, namespace string, paths []string, moment time.Time) error {
	t := g.tenant(namespace)
	collector, ok := store.As[store.Collector](t.store)
	if !ok {
		return t.refusal()
	}
	return g.watchFlush(ctx, namespace, func(ctx context.Context) error { return collector.EmptyCollections(ctx, namespace, paths, moment) })
}
