package redis

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

// listStep is how many items a listing looks up at once. The lookups share their
// link with clients' requests, which wait behind at most this many.
const listStep = 128

var _ store.Lister = (*Store)(nil)

// List scans every master, and looks each key up as a read without the value
// would. It lists the items of both settings of Batch.IgnoreHashTags.
func (s *Store) List(ctx context.Context, namespace string, prefix []byte, visit func([]store.Entry) error) error {
	return s.list(ctx, namespace, prefix, visit, func(space keyspace.Space) []string { return space.Starts(string(prefix), true) })
}

// list takes the Redis keys that have one of the starts.
func (s *Store) list(ctx context.Context, namespace string, prefix []byte, visit func([]store.Entry) error, starts func(keyspace.Space) []string) error {
	space, err := keyspace.Of(namespace)
	if err != nil {
		return err
	}
	l := &listing{store: s, prefix: prefix, visit: visit}
	l.batch.Namespace = namespace
	return l.run(ctx, func(ctx context.Context) error {
		return s.walk(ctx, func(keys []string) error { return l.step(ctx, keys) }, starts(space)...)
	})
}

// run lists the keys that walk hands to l.
func (l *listing) run(ctx context.Context, walk func(context.Context) error) error {
	if l.store.closed.Load() {
		return rules.ErrClosed
	}
	ctx, l.stop = context.WithCancel(ctx)
	defer l.stop()
	err := walk(ctx)
	return cmp.Or(l.visitErr, incomplete(err))
}

// listing is one call of List. The scans of all masters take turns at it.
type listing struct {
	store  *Store
	prefix []byte
	visit  func([]store.Entry) error
	stop   context.CancelFunc

	mu       sync.Mutex
	batch    store.Batch
	entries  []store.Entry
	visitErr error
}

// place is what the keys of one lookup have in common.
type place struct {
	collection string
	spread     bool
}

// step lists the items under some Redis keys.
func (l *listing) step(ctx context.Context, redisKeys []string) error {
	byPlace := map[place][][]byte{}
	for _, redisKey := range redisKeys {
		name, _ := keyspace.Parse(redisKey)
		at := place{name.Collection, name.Spread}
		byPlace[at] = append(byPlace[at], []byte(name.Key))
	}
	for at, keys := range byPlace {
		if err := l.lookUpAll(ctx, keys, at); err != nil {
			return err
		}
	}
	return nil
}

func (l *listing) lookUpAll(ctx context.Context, keys [][]byte, at place) error {
	keys = slices.DeleteFunc(keys, func(key []byte) bool {
		return len(key) == 0 || len(key) > store.MaxKeyLength || !bytes.HasPrefix(key, l.prefix)
	})
	for some := range slices.Chunk(keys, listStep) {
		if err := l.lookUp(ctx, some, at); err != nil {
			return err
		}
	}
	return nil
}

func (l *listing) lookUp(ctx context.Context, keys [][]byte, at place) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	b := &l.batch
	b.Reset()
	b.Timeout, b.Collection, b.IgnoreHashTags = stepTime(ctx), at.collection, at.spread
	for _, key := range keys {
		b.Ops = append(b.Ops, store.Op{Verb: store.Get, Key: key, Options: store.WantSize | store.WantTTL | store.WantAccess | store.NoBump})
	}
	l.store.Do(b)

	l.entries = l.entries[:0]
	compact := 0
	for i := range b.Ops {
		switch res := &b.Ops[i].Result; {
		case res.Status == store.OK:
			if res.State.Has(store.Held) {
				res.CAS = math.MaxUint64
			}
			l.entries = append(l.entries, store.Entry{
				Key: b.Ops[i].Key, Size: res.Size, Flags: res.Flags, Fetched: res.State.Has(store.Fetched),
				Collection: b.Collection, CAS: res.CAS, ExpiresAt: res.ExpiresAt, Idle: res.Idle,
			})
			if res.CAS >= 1e18 {
				compact++
			}
		case res.Status == store.Failed && !errors.Is(res.Err, errNewerFormat):
			return res.Err
		}
	}
	// The next keys are tried first in the format that most of these seem to have.
	if b.Encoding = store.Raw; 2*compact > len(l.entries) {
		b.Encoding = store.Compact
	}
	if len(l.entries) > 0 {
		if l.visitErr = l.visit(l.entries); l.visitErr != nil {
			l.stop()
		}
	}
	return l.visitErr
}
