package redis

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// method is a way to put an operation to Redis. Every method but the last may
// find that it cannot finish the operation. It then has changed nothing, leaves
// the Result without a status, and names the method for the next step.
type method uint8

const (
	plainRead  method = iota // HMGET or GET
	timedRead                // that, PTTL and TIME in a transaction
	plainWrite               // Redis's own commands on a string
	scripted                 // any operation on either format
)

// approach is how an operation is put to Redis in its next step.
type approach struct {
	method  method
	turned  bool   // a read expects the format that the batch does not write
	counted bool   // what is under the key was counted as corrupt
	timed   bool   // the read asked for TIME
	guarded bool   // the write begins with guard
	cas     uint64 // that the gateway gave the write
}

// prepare readies r for the terms of its batch.
func (r *run) prepare(timeout time.Duration) {
	clock := &r.store.clock
	moment, cut := r.store.cuts.Latest(r.namespace)
	if cut || r.batch.Encoding == store.Compact || r.store.timeless.Load() {
		clock.follow(timeout / 4)
	}
	if r.cut = 0; cut {
		r.cut = clock.at(moment)
	}
}

func (r *run) firstApproach(op *store.Op) approach {
	switch {
	case op.Verb == store.Get && op.Options&(store.WantValue|store.WantTTL|store.WantAccess|store.WithRecache|store.WithTTL) == store.WantValue:
		return approach{method: plainRead}
	case r.batch.Encoding == store.Compact && r.isPlainWrite(op):
		return approach{method: plainWrite}
	case op.Verb != store.Get || op.Options.Has(store.WithTTL):
		return approach{method: scripted}
	case rules.CountsRead(op) && !r.store.readThisSecond(op.Key):
		// Looking first would most likely fetch the value twice.
		return approach{method: scripted}
	default:
		return approach{method: timedRead}
	}
}

// prefixOf returns what comes before key in Redis.
func (r *run) prefixOf(key []byte) string { return r.space.Before(key, r.batch.IgnoreHashTags) }

// send makes the call for the next step of op.
func (r *run) send(op *store.Op, st *step) {
	switch st.method {
	case scripted:
		r.sendScript(op, st)
	case plainWrite:
		r.sendPlainWrite(op, st)
	default:
		r.sendRead(op, st)
	}
}

// hints remembers a number for some keys, whatever their namespace. Keys share
// places, so a hint may be wrong: it only chooses between methods.
type hints [1 << 14]atomic.Uint32

// of returns the place of key, and a number other than 0 that tells key from
// most others in that place.
func (h *hints) of(seed maphash.Seed, key []byte) (place *atomic.Uint32, tag uint32) {
	hash := maphash.Bytes(seed, key)
	return &h[hash%uint64(len(h))], uint32(hash>>32) | 1
}

// readThisSecond notes a counted read, and reports whether key has had another
// in the same second.
func (s *Store) readThisSecond(key []byte) bool {
	place, _ := s.countedReads.of(s.seed, key)
	second := uint32(s.clock.now() / 1e6)
	return place.Swap(second) == second
}

// forgetRead undoes the note of readThisSecond, for a read that did not happen.
func (s *Store) forgetRead(key []byte) {
	place, _ := s.countedReads.of(s.seed, key)
	place.Store(0)
}

// isBulky reports whether key was last seen with a value above maxEchoed.
func (s *Store) isBulky(key []byte) bool {
	place, tag := s.bulky.of(s.seed, key)
	return place.Load() == tag
}

// noteSize tells isBulky the size of the value that key has.
func (s *Store) noteSize(key []byte, size int) {
	if place, tag := s.bulky.of(s.seed, key); size > maxEchoed {
		place.Store(tag)
	} else {
		place.CompareAndSwap(tag, 0)
	}
}
