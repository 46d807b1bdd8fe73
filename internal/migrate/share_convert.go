package migrate

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/redcouch/redcouch/store"
)

// sampled bounds the items whose flags a Census reads.
const sampled = 100_000

// Census is what a rule would meet.
type Census struct {
	// Items counts the keys that would be converted.
	Items uint64
	// Flags describes a sample of them, by their flags.
	Flags map[uint32]Sample
}

// Sample is some items that have the same flags.
type Sample struct {
	Items uint64
	Key   string // of one
}

// sourceKeys walks the keys that a rule in a state has to convert.
func (s *Store) sourceKeys(ctx context.Context, terms store.Terms, rule Rule, visit func([][]byte) error) error {
	share := rule.Share()
	covered := func(keys [][]byte) error {
		return visit(slices.DeleteFunc(keys, func(key []byte) bool { return len(key) > store.MaxKeyLength || !share.Covers(key) }))
	}
	if rule.State == Removing {
		return s.sharer.SharedKeys(ctx, share, covered)
	}
	return s.sharer.OwnKeys(ctx, terms, share.Prefix, covered)
}

// Census counts the items that rule is about to convert, and samples those that it adds.
func (s *Store) Census(ctx context.Context, terms store.Terms, rule Rule) (Census, error) {
	var mu sync.Mutex
	census := Census{Flags: map[uint32]Sample{}}
	err := s.sourceKeys(ctx, terms, rule, func(keys [][]byte) error {
		mu.Lock()
		defer mu.Unlock()
		if census.Items += uint64(len(keys)); census.Items > sampled || rule.State == Removing {
			return nil
		}
		b := store.Batch{Terms: terms, Pipelined: true}
		for _, key := range keys {
			b.Ops = append(b.Ops, lookAt(key))
		}
		s.redis.Do(&b)
		for i := range b.Ops {
			switch res := &b.Ops[i].Result; {
			case res.Err != nil:
				return res.Err
			case res.Status == store.OK:
				census.Flags[res.Flags] = Sample{census.Flags[res.Flags].Items + 1, string(keys[i])}
			}
		}
		return nil
	})
	return census, err
}

var errFound = errors.New("found")

// Occupant returns one Redis key that a rule would take for an item, or "".
func (s *Store) Occupant(ctx context.Context, share store.Share) (redisKey string, _ error) {
	var once sync.Once
	err := s.sharer.SharedKeys(ctx, share, func(keys [][]byte) error {
		if len(keys) == 0 {
			return nil
		}
		once.Do(func() { redisKey = share.As + string(share.Rest(keys[0])) })
		return errFound
	})
	if redisKey != "" {
		return redisKey, nil
	}
	return "", err
}

// MayShare finds out whether Redis lets this node read and write under a rule. It changes nothing.
func (s *Store) MayShare(terms store.Terms, share store.Share) error {
	key := []byte(share.Prefix + rand.Text())
	key = key[:min(len(key), store.MaxKeyLength)]
	terms.Shares = &store.Shares{share}
	b := store.Batch{Terms: terms, Ops: []store.Op{
		{Verb: store.Get, Key: key, Options: store.WantValue},
		{Verb: store.Set, Key: key, Flags: share.Flags, Options: store.WithCompare, Compare: 1},
	}}
	s.redis.Do(&b)
	return cmp.Or(b.Ops[0].Result.Err, b.Ops[1].Result.Err)
}

// Tidy removes the placeholders that a conversion has left where Redis clients look.
func (s *Store) Tidy(ctx context.Context, share store.Share) error {
	return s.sharer.TidyShared(ctx, share)
}

// Convert moves every item of the rule that is being added or removed to its new form.
// It counts as Copy does. With dropMisfits, it deletes an item whose flags are not the rule's.
func (s *Store) Convert(ctx context.Context, namespace string, options CopyOptions, dropMisfits bool) (Tally, error) {
	return s.copy(ctx, namespace, Sharing, options, func(c *copier) error {
		rule, converting := c.rules.rules.Converting()
		if !converting {
			return ErrStage
		}
		return s.sourceKeys(c.ctx, options.Terms().Terms, rule, func(keys [][]byte) error {
			for some := range slices.Chunk(keys, c.pace.Burst()) {
				if err := c.start(len(some), func(e *errand) { e.convert(some, dropMisfits) }); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

// allowance is a store.Room of carryBytes.
type allowance struct{ used atomic.Int64 }

func (a *allowance) Reserve(n int) bool { return a.used.Add(int64(n)) <= carryBytes }
func (a *allowance) Arrive(n int) bool  { return a.Reserve(n) }
func (a *allowance) Foresee(n int) bool { return a.used.Load()+int64(n) <= carryBytes }
func (*allowance) Lend(n int) []byte    { return make([]byte, n) }

// convert does to some keys what a client's write does before it runs.
func (e *errand) convert(names [][]byte, dropMisfits bool) {
	e.batch.Shares = &e.sharing.Load().to
	guardCarry(&e.batch.Terms)
	e.batch.Pipelined, e.timeout = true, max(2*e.timeout, patience)
	for _, name := range names {
		e.keys = append(e.keys, key{name: name, atSource: true})
	}
	// Most batches fit one carry, so only the items that do not are asked for their size.
	e.allowance = new(allowance)
	e.carrySome(pull{}, e.keys, carryBytes)
	e.allowance = nil
	first := len(e.keys)
	for i := first - 1; i >= 0; i-- {
		if errors.Is(e.keys[i].err, errTooLarge) {
			first--
			e.keys[i], e.keys[first] = e.keys[first], key{name: e.keys[i].name}
		}
	}
	e.look(first)
	e.carry(pull{}, first)
	for i := range e.keys {
		if k := &e.keys[i]; !k.atSource && k.err == nil || dropMisfits && isMisfit(k.err) {
			k.fate, k.err = absent, nil
		}
	}
	e.deleteOldCopies()
}
