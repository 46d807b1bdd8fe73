package gateway

import (
	"cmp"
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
// Notes that are not settled at once go to the other gateways: see notes.go. So a removal
// may come late, and more than once. It spares an item that is newer than the note.

const (
	// The notes of a namespace, and of all, take at most so many bytes.
	namespaceNoteBytes, allNoteBytes = 8 << 20, 32 << 20
	noteOverhead                     = 64
	// Passes over the notes are removalPause apart, and remove removalBatch at a time.
	removalPause = 20 * time.Millisecond
	removalBatch = 256
	// clockError is how much later than its note an item may seem to be born, and yet be older.
	clockError = time.Second
)

var errAwaitsRemoval = fmt.Errorf("%w: a quiet write of the key has failed, and its older item is not yet removed", store.ErrUnavailable)

// removals holds the notes.
type removals struct {
	count atomic.Int64 // which is all that a request looks at while there are none

	mu          sync.Mutex
	byNamespace map[string]*notes // each with a goroutine that passes over it
	bytes       int
	adopted     map[string]bool // the IDs that ExchangeNotes was last given
}

// notes are the keys of one namespace whose items are to go.
type notes struct {
	keys   map[string]note
	bytes  int
	pass   int
	passed chan struct{} // closed when that pass ends
}

// note is what is known of one key. Its times are Unix microseconds.
type note struct {
	first, failed int64 // when the first and the last quiet write failed
	// The latest Notes with the key.
	sharedID string
	sharedBy int64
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
	n := g.notesOf(namespace)
	k, known := n.keys[string(key)]
	if !known && (n.bytes+size > namespaceNoteBytes || r.bytes+size > allNoteBytes) {
		g.observer.Count(observe.RemovalsDropped)
		return false
	}
	k.failed = max(k.failed+1, time.Now().UnixMicro())
	k.first = cmp.Or(k.first, k.failed)
	r.put(n, string(key), k)
	return true
}

// notesOf needs the lock, as do put and account.
func (g *Gateway) notesOf(namespace string) *notes {
	n := g.removals.byNamespace[namespace]
	if n == nil {
		n = &notes{keys: map[string]note{}, passed: make(chan struct{})}
		g.removals.byNamespace[namespace] = n
		g.goroutines.Go(func() { g.removeNoted(namespace, n) })
	}
	return n
}

func (r *removals) put(n *notes, key string, k note) {
	if _, known := n.keys[key]; !known {
		r.account(n, key, 1)
	}
	n.keys[key] = k
}

func (r *removals) account(n *notes, key string, more int) {
	size := more * (len(key) + noteOverhead)
	n.bytes, r.bytes = n.bytes+size, r.bytes+size
	r.count.Add(int64(more))
}

// removeNoted passes over a namespace's notes until none is left.
func (g *Gateway) removeNoted(namespace string, n *notes) {
	r := &g.removals
	for g.ctx.Err() == nil {
		r.mu.Lock()
		keys := slices.Collect(maps.Keys(n.keys))
		close(n.passed)
		if n.pass, n.passed = n.pass+1, make(chan struct{}); len(keys) == 0 {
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
}

// remove deletes the items of keys, and returns for how many that failed.
func (g *Gateway) remove(namespace string, n *notes, keys []string) (failed int) {
	if g.ctx.Err() != nil {
		return len(keys)
	}
	r, t := &g.removals, g.tenant(namespace)
	bornBy := func(key string) uint64 { return uint64(n.keys[key].failed + clockError.Microseconds()) }
	b := store.Batch{Terms: t.terms, Pipelined: true}
	r.mu.Lock()
	for _, key := range keys {
		b.Ops = append(b.Ops, store.Op{Verb: store.Delete, Options: store.IgnoreCAS | store.StatusOnly | store.SpareNewer, Key: []byte(key), Delta: bornBy(key)})
	}
	r.mu.Unlock()
	t.store.Do(&b)

	r.mu.Lock()
	defer r.mu.Unlock()
	for i, key := range keys {
		switch op := &b.Ops[i]; {
		case op.Result.Status == store.Failed && !errors.Is(op.Result.Err, store.ErrRefused):
			failed++
		case op.Delta == bornBy(key): // A note from meanwhile may be for a later item.
			delete(n.keys, key)
			r.account(n, key, -1)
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
