package gateway

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/store"
)

// A client does not learn that its quiet write has failed, and would go on to
// read the value that it meant to replace. So the gateway notes the key, and
// removes the item as soon as the store lets it. Until then it runs nothing else
// on that key: a read could be stale, and the removal could undo a write.
//
// Other gateways know nothing of the note. They serve the older item from the
// store's return until the next pass, and a pass may remove what they wrote since.

const (
	// The notes of a namespace, and of all, take at most so many bytes.
	namespaceNoteBytes, allNoteBytes = 8 << 20, 32 << 20
	noteOverhead                     = 64
	// Passes over the notes are removalPause apart, and remove removalBatch at a time.
	removalPause = 20 * time.Millisecond
	removalBatch = 256
)

var errAwaitsRemoval = fmt.Errorf("%w: a quiet write of the key has failed, and its older item is not yet removed", store.ErrUnavailable)

// removals holds the notes. Its zero value is ready.
type removals struct {
	count atomic.Int64 // which is all that a request looks at while there are none

	mu          sync.Mutex
	byNamespace map[string]*notes // each with a goroutine that passes over it
	bytes       int
}

// notes are the keys of one namespace whose items are to go.
type notes struct {
	keys   map[string]int // each with the pass in which it was last noted
	bytes  int
	pass   int
	passed chan struct{} // closed when that pass ends
}

// supersedes reports whether the item that op was meant for is out of date
// without it. A failed add or touch leaves nothing wrong behind.
func supersedes(op *store.Op) bool {
	switch {
	case op.Verb == store.Get:
		return op.TTL < 0
	case errors.Is(op.Result.Err, store.ErrOutOfMemory):
		return !op.DropsOld() && !op.Options.Has(store.KeepOld)
	}
	return op.Mode != store.Add
}

// noteRemoval reports whether there was room for the note.
func (g *Gateway) noteRemoval(namespace string, key []byte) bool {
	r, size := &g.removals, len(key)+noteOverhead
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.byNamespace[namespace]
	if n == nil {
		n = &notes{keys: map[string]int{}, passed: make(chan struct{})}
		if r.byNamespace == nil {
			r.byNamespace = map[string]*notes{}
		}
		r.byNamespace[namespace] = n
		g.goroutines.Go(func() { g.removeNoted(namespace, n) })
	}
	if _, known := n.keys[string(key)]; !known {
		if n.bytes+size > namespaceNoteBytes || r.bytes+size > allNoteBytes {
			g.observer.Count(observe.RemovalsDropped)
			return false
		}
		n.bytes, r.bytes = n.bytes+size, r.bytes+size
		r.count.Add(1)
	}
	n.keys[string(key)] = n.pass
	return true
}

// removeNoted passes over a namespace's notes until none is left.
func (g *Gateway) removeNoted(namespace string, n *notes) {
	r := &g.removals
	for g.ctx.Err() == nil {
		r.mu.Lock()
		keys, pass := slices.Collect(maps.Keys(n.keys)), n.pass+1
		close(n.passed)
		if n.pass, n.passed = pass, make(chan struct{}); len(keys) == 0 {
			delete(r.byNamespace, namespace)
			r.mu.Unlock()
			return
		}
		r.mu.Unlock()

		failed := 0
		for part := range slices.Chunk(keys, removalBatch) {
			failed += g.remove(namespace, n, part)
		}
		if failed > 0 {
			// Pause for longer the more removals have failed: about half a second when the
			// namespace's notes are at their limit.
			pause.Unless(removalPause+time.Duration(failed)*4*time.Microsecond, g.ctx.Done())
		}
	}
	g.log.Warn("stopping before the older items of failed quiet writes are removed; flush the namespace unless they may be served", "namespace", namespace)
}

// remove deletes the items of keys, and returns for how many that failed.
func (g *Gateway) remove(namespace string, n *notes, keys []string) (failed int) {
	if g.ctx.Err() != nil {
		return len(keys)
	}
	t := g.tenant(namespace)
	b := store.Batch{Terms: t.terms, Pipelined: true}
	for _, key := range keys {
		b.Ops = append(b.Ops, store.Op{Verb: store.Delete, Options: store.IgnoreCAS | store.StatusOnly, Key: []byte(key)})
	}
	t.store.Do(&b)

	r := &g.removals
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, key := range keys {
		switch result := &b.Ops[i].Result; {
		case result.Status == store.Failed && !errors.Is(result.Err, store.ErrRefused):
			failed++
		case n.keys[key] < n.pass: // A note from meanwhile may be for a later item.
			delete(n.keys, key)
			n.bytes, r.bytes = n.bytes-len(key)-noteOverhead, r.bytes-len(key)-noteOverhead
			r.count.Add(-1)
		}
	}
	return failed
}

// await waits for the notes on b's keys until a whole pass has left them in place,
// or until ctx ends. It fails those operations, and reports whether there are any.
func (r *removals) await(ctx context.Context, b *store.Batch) (failed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.byNamespace[b.Namespace]
	if n == nil {
		return false
	}
	for i, lastPass := 0, n.pass+1; i < len(b.Ops); {
		if _, noted := n.keys[string(b.Ops[i].Key)]; !noted {
			i++
		} else if n.pass > lastPass || ctx.Err() != nil {
			b.Ops[i].Result, failed = store.Result{Status: store.Failed, Err: errAwaitsRemoval}, true
			i++
		} else {
			passed := n.passed
			r.mu.Unlock()
			select {
			case <-passed:
			case <-ctx.Done():
			}
			r.mu.Lock()
		}
	}
	return failed
}

// doBesideNotes is Store.Do for the operations whose keys await no removal.
func (c *conn) doBesideNotes(b *store.Batch) {
	began := c.g.now()
	ctx, cancel := context.WithTimeout(c.g.ctx, b.Timeout/2)
	defer cancel()
	failed := c.g.removals.await(ctx, b)
	if b.Timeout = max(b.Timeout-(c.g.now()-began), b.Timeout/2); !failed {
		c.tenant.store.Do(b)
		return
	}
	all := b.Ops
	if b.Ops = slices.DeleteFunc(slices.Clone(all), func(op store.Op) bool { return op.Result.Status != 0 }); len(b.Ops) > 0 {
		c.tenant.store.Do(b)
	}
	takeResults(b, all, 0)
}

// takeResults is called after b has run copies of those operations in all that have the
// given status. It puts the copies back in their places, with their results, and makes all
// the operations of b again.
func takeResults(b *store.Batch, all []store.Op, status store.Status) {
	ran := b.Ops
	for i := 0; len(ran) > 0; i++ {
		if all[i].Result.Status == status {
			all[i], ran = ran[0], ran[1:]
		}
	}
	b.Ops = all
}
