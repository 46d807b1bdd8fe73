package cluster

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/gateway/manifest"
)

const (
	collectionKeys = "collections/" // + namespace
	// collects is the feature of a node that serves collections, and flushes their items.
	collects = "collections"
)

// Collections are the Couchbase scopes and collections of a namespace. A UID or an ID
// is at least a count of seconds. So none is used again even if every copy is lost, and
// it tells which of two records knows more.
type Collections struct {
	Format stamp `json:"format"`
	manifest.Manifest
	// Dropped has the paths of the collections whose items are yet to be removed.
	Dropped []string `json:"dropped,omitempty"`
	// Blind is a gap between two UIDs. The record was begun, or put back from a snapshot,
	// at the second, and knows of no change after the first.
	Blind [2]uint32 `json:"blind"`
}

func (c Collections) check() error { return c.Check() }

func nextUID(after uint32) uint32 { return uint32(nextVersion(uint64(after), time.Now())) }

// outdoes reports whether c knows of changes that stored has lost.
func (c Collections) outdoes(stored Collections) bool {
	return c.UID > stored.UID || stored.Blind[0] < c.UID && c.UID < stored.Blind[1]
}

// mend returns stored with what only c knows.
func (c Collections) mend(stored Collections) Collections {
	if !c.outdoes(stored) {
		return stored
	}
	next := Collections{Dropped: slices.Concat(c.Dropped, stored.Dropped)}
	next.UID, next.Entries = nextUID(max(c.UID, stored.UID)), slices.Clone(c.Entries)
	if next.Blind = [2]uint32{c.UID, next.UID}; c.UID < stored.UID {
		next.Blind[1] = stored.Blind[1]
	}
	for _, e := range stored.Entries {
		// What was created since stays, and needs its scope.
		if (e.ID > c.UID || e.Name == "" && hasNewer(stored, e.Scope, c.UID)) && next.Index(e.Scope, e.Name) < 0 {
			next.Entries = append(next.Entries, e)
		}
	}
	slices.SortFunc(next.Entries, func(a, b manifest.Entry) int { return cmp.Compare(a.ID, b.ID) })
	next.Entries = slices.CompactFunc(next.Entries, func(a, b manifest.Entry) bool { return a.ID == b.ID })
	next.Dropped = slices.DeleteFunc(next.Dropped, func(path string) bool {
		return slices.ContainsFunc(next.Entries, func(e manifest.Entry) bool { return e.Path() == path })
	})
	return next
}

func hasNewer(c Collections, scope string, than uint32) bool {
	return slices.ContainsFunc(c.Entries, func(e manifest.Entry) bool { return e.Scope == scope && e.ID > than })
}

// newestCollections keeps those of last that etcd has to be given again.
func newestCollections(last map[string]Collections, m *mirror) map[string]Collections {
	next := map[string]Collections{}
	maps.Copy(next, last)
	for _, namespace := range m.names(collectionKeys) {
		if stored, ok := get[Collections](m, collectionKeys+namespace); ok && !last[namespace].outdoes(stored) {
			next[namespace] = stored
		}
	}
	return next
}

// keepCollections puts back what etcd has lost.
func (a *Agent) keepCollections(ctx context.Context, now state) (err error) {
	for namespace, held := range now.snapshot.Collections {
		key := collectionKeys + namespace
		if stored, _ := get[Collections](now.mirror, key); held.outdoes(stored) && now.mirror.replaceable(key) {
			_, failure := a.txn(ctx, a.unchanged(now.mirror, key), a.put(key, held.mend(stored)))
			err = errors.Join(err, failure)
		}
	}
	return err
}

// ReadCollections returns a namespace's as etcd has them now.
func (a *Agent) ReadCollections(ctx context.Context, namespace string) (Collections, error) {
	c, _, err := a.readCollections(ctx, namespace)
	return c, err
}

func (a *Agent) readCollections(ctx context.Context, namespace string) (Collections, *mirror, error) {
	key, held := collectionKeys+namespace, a.Snapshot().Collections[namespace]
	m, err := a.readPatiently(ctx, clientv3.OpGet(a.path(key)))
	if err != nil {
		return Collections{}, nil, err
	}
	if !m.replaceable(key) {
		return Collections{}, nil, refused(m.entries[key].err)
	}
	stored, _ := get[Collections](m, key)
	return held.mend(stored), m, nil
}

// ErrNotEmptied refuses to create a collection while items of a dropped one lie under its name.
var ErrNotEmptied = errors.New("the items of a dropped collection of that name are not yet removed")

// ChangeCollections returns a namespace's after a change, and etcd's revision of that.
func (a *Agent) ChangeCollections(ctx context.Context, namespace string, change manifest.Change) (Collections, int64, error) {
	return a.updateCollections(ctx, namespace, func(c *Collections) (guard []clientv3.Cmp, err error) {
		if change.Action == manifest.Create {
			if guard, err = a.admit(ctx, settings.Need{Feature: collects, For: "a scope or a collection"}); err != nil {
				return nil, err
			}
			if slices.Contains(c.Dropped, change.Path()) {
				return nil, refused(ErrNotEmptied)
			}
		}
		var dropped []string
		c.Manifest, dropped, err = c.With(change, nextUID(c.UID))
		c.Dropped = append(c.Dropped, dropped...)
		return guard, err
	})
}

// NoteEmptied records that the items of the collections which had been dropped by
// a UID are removed. After a later change it does nothing, as one may have been dropped again.
func (a *Agent) NoteEmptied(ctx context.Context, namespace string, uid uint32) error {
	_, _, err := a.updateCollections(ctx, namespace, func(c *Collections) ([]clientv3.Cmp, error) {
		if c.UID != uid {
			return nil, ErrConflict
		}
		c.UID, c.Dropped = nextUID(c.UID), nil
		return nil, nil
	})
	return err
}

func (a *Agent) updateCollections(ctx context.Context, namespace string, update func(*Collections) ([]clientv3.Cmp, error)) (Collections, int64, error) {
	for key := collectionKeys + namespace; ; {
		c, m, err := a.readCollections(ctx, namespace)
		if err != nil {
			return c, 0, err
		}
		begins := c.UID == 0
		guard, err := update(&c)
		if err != nil {
			return c, 0, err
		}
		if begins {
			c.Blind[1] = c.UID
		}
		if revision, err := a.commitAt(ctx, append(a.unchanged(m, key), guard...), a.put(key, c)); revision > 0 || err != nil {
			return c, revision, err
		}
	}
}
