package migrate

import (
	"bytes"
	"context"
	"sync"
	"time"

	"github.com/redcouch/redcouch/store"
)

// A memcached without meta commands does not tell how long an item has left, and a
// lock of 5 seconds must not get the plan's MaxTTL in Redis. So a gateway that gives
// an item there a shorter life notes that in Redis, as an empty item of the same
// life in a namespace of the move's own. A note that is lost leaves the MaxTTL.

const (
	// maxNotes bounds the notes that wait for Redis.
	maxNotes = 1 << 14
	// noteSlack is how many seconds a note outlives its item, since memcached's clock is coarse.
	noteSlack = 2
)

// notes are written beside the requests, which so do not depend on Redis.
type notes struct {
	mu      sync.Mutex
	waiting []store.Op
	writing bool
}

func notesOf(id string) string { return "move." + id }

func (m *move) noteTerms() store.Terms {
	return store.Terms{Namespace: notesOf(m.id), Encoding: store.Compact, PlainWrites: true}
}

// lifeGiven returns the expiry that op has given an item of the old pool.
func lifeGiven(op *store.Op) (_ store.Expiry, gave bool) {
	if op.Result.Status != store.OK {
		return 0, false
	}
	if op.Verb == store.Arithmetic {
		return op.Vivify, op.Options.Has(store.WithVivify) && op.Result.Number == op.Initial
	}
	return op.TTL, op.Verb == store.Set && op.Mode < store.Append && op.Flags != placeholderFlags || op.Verb == store.Get && op.Options.Has(store.WithTTL)
}

// noteLifetimes must be called inside the turnstile.
func (m *move) noteLifetimes(ops []store.Op) {
	for i := range ops {
		expiry, gave := lifeGiven(&ops[i])
		if !gave || m.source.TellsTTL(ops[i].Key) {
			continue
		}
		note, seconds := store.Op{Verb: store.Delete, Key: bytes.Clone(ops[i].Key), Options: store.StatusOnly}, int64(expiry)
		if expiry > store.MaxRelativeExpiry {
			seconds -= time.Now().Unix()
		}
		if seconds > 0 && seconds < m.plan.MaxTTL {
			note.Verb, note.TTL, note.Options = store.Set, expiryIn(seconds+noteSlack), 0
		}
		m.notes.mu.Lock()
		if len(m.notes.waiting) < maxNotes {
			m.notes.waiting = append(m.notes.waiting, note)
		}
		if !m.notes.writing {
			// A change of stage waits for the notes.
			m.notes.writing = true
			m.turnstile.inside.Add(1)
			go m.writeNotes()
		}
		m.notes.mu.Unlock()
	}
}

func (m *move) writeNotes() {
	defer m.turnstile.leave()
	for b := (store.Batch{Terms: m.noteTerms(), Pipelined: true}); ; m.store.redis.Do(&b) {
		b.Reset()
		m.notes.mu.Lock()
		b.Ops, m.notes.waiting = m.notes.waiting, b.Ops
		m.notes.writing = len(b.Ops) > 0
		m.notes.mu.Unlock()
		if len(b.Ops) == 0 {
			return
		}
	}
}

// recallLifetimes reads the notes of the keys whose server does not tell.
func (e *errand) recallLifetimes(keys []key) {
	if !e.untold {
		return
	}
	e.begin()
	for i := range keys {
		if k := &keys[i]; k.awaitsCarry() && !k.told && !e.source.TellsTTL(k.name) {
			e.add(i, store.Op{Verb: store.Get, Key: k.name, Options: store.WantTTL | store.NoBump})
		}
	}
	terms := e.batch.Terms
	e.batch.Terms = e.noteTerms()
	e.onRedis(e.share())
	e.batch.Terms = terms
	for i, at := range e.from {
		if res, k := &e.aside.Ops[i].Result, &keys[at]; res.Status == store.OK {
			k.told, k.expires = true, time.Now().Add(time.Duration(res.TTL-noteSlack)*time.Second)
		}
	}
}

// ForgetLifetimes removes the notes of the move with that ID, which has ended.
func (s *Store) ForgetLifetimes(ctx context.Context, id string, plan Plan) error {
	if !plan.untold() {
		return nil
	}
	return s.redis.Flush(ctx, notesOf(id))
}

// untold reports whether some server does not tell an item's remaining time.
func (p Plan) untold() bool {
	for _, s := range p.Servers {
		if !s.Dialects[0].TellsTTL() {
			return true
		}
	}
	return false
}
