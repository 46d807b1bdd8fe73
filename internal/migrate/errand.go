package migrate

import (
	"hash/maphash"
	"slices"
	"time"

	"github.com/redcouch/redcouch/store"
)

// maxPooledKeys bounds the errands that are kept for reuse.
const maxPooledKeys = 4096

// errand is the work of one batch that needs both stores, and its scratch space.
type errand struct {
	*move
	batch    *store.Batch
	deadline time.Time
	// timeout is what each step of a pipeline gets, in place of the deadline.
	timeout time.Duration

	keys  []key
	index map[uint64]int // into keys, by the name's hash
	// aside is the operations of one step. For each, from has the index of the key
	// or of the batch's operation that it stands for.
	aside store.Batch
	from  []int

	// allowance, unless nil, bounds a carry's reads of items whose size is not known.
	allowance store.Room

	guards []guard // by key
	wave   []int   // into the batch's operations
}

// key is a key of the batch, and what has been found out about it.
type key struct {
	name  []byte
	first int // its first operation that matters
	// atSource says that the side that is being left had a copy, of size bytes.
	atSource bool
	size     int
	// told says that its item ends at expires, or never if that is zero, although
	// its server's reads do not tell.
	told    bool
	expires time.Time
	// token is that of its placeholder, and then the CAS of the item that was carried.
	token  uint64
	placed uint64 // as package placeholder asks
	fate   fate
	err    error
	// cleared says that the batch has written the key, so it has no old copy.
	cleared bool
	missed  bool // by a read of this step
	// won says that a pull's read took the lease of the old copy with wonCAS.
	won    bool
	wonCAS uint64
	// state is that of the item in Redis, and markedStale that of its old copy.
	state       store.State
	markedStale bool
	dropped     bool // from Redis, since the old pool does not take it
}

// fate is what a carry came to.
type fate uint8

const (
	undecided fate = iota
	copied
	present // the target had the item already
	absent  // the source no longer had it
)

func (m *move) newErrand(b *store.Batch, deadline time.Time) *errand {
	e, ok := m.errands.Get().(*errand)
	if !ok {
		e = &errand{move: m, index: map[uint64]int{}}
	}
	e.batch, e.deadline, e.timeout = b, deadline, b.Timeout
	e.aside.Namespace, e.aside.Pipelined = b.Namespace, b.Pipelined
	if m.sharing.Load() != nil {
		e.aside.Terms = b.Terms
	}
	return e
}

func (e *errand) done() {
	e.begin()
	clear(e.keys)
	clear(e.index)
	clear(e.guards)
	e.guards = e.guards[:0]
	if e.keys, e.batch = e.keys[:0], nil; cap(e.keys) <= maxPooledKeys && cap(e.from) <= maxPooledKeys {
		e.errands.Put(e)
	}
}

// find returns nil for a key that was not noted.
func (e *errand) find(name []byte) *key {
	if i, ok := e.index[maphash.Bytes(e.seed, name)]; ok {
		return &e.keys[i]
	}
	return nil
}

func (e *errand) indexOf(name []byte) int { return e.index[maphash.Bytes(e.seed, name)] }

// note adds a key, unless it is there.
func (e *errand) note(name []byte, op int) {
	hash := maphash.Bytes(e.seed, name)
	if _, ok := e.index[hash]; !ok {
		e.index[hash], e.keys = len(e.keys), append(e.keys, key{name: name, first: op})
	}
}

// begin starts a step.
func (e *errand) begin() {
	e.aside.Reset()
	e.aside.Room, e.from = nil, e.from[:0]
}

func (e *errand) add(from int, op store.Op) {
	op.Result = store.Result{}
	e.aside.Ops, e.from = append(e.aside.Ops, op), append(e.from, from)
}

func (e *errand) left() time.Duration {
	if e.batch.Pipelined {
		return e.timeout
	}
	return max(time.Until(e.deadline), time.Millisecond)
}

// share is the time for a step that is not the last: half of what is left. A silent server
// takes all that it is given, and the other servers' keys must still get through.
func (e *errand) share() time.Duration { return e.left() / 2 }

// onOld runs the step on the old pool.
func (e *errand) onOld() {
	if len(e.aside.Ops) > 0 {
		e.deadline = e.deadline.Add(e.runOld(&e.aside, e.share()))
	}
}

// onRedis runs the step on Redis, under the terms of the batch.
func (e *errand) onRedis(timeout time.Duration) {
	if b, ops := e.batch, e.batch.Ops; len(e.aside.Ops) > 0 {
		b.Ops, b.Timeout = e.aside.Ops, timeout
		e.store.redis.Do(b)
		b.Ops = ops
	}
}

// keepValues makes the values that the step has read from the old pool outlast it.
func (e *errand) keepValues() {
	for i := range e.aside.Ops {
		res := &e.aside.Ops[i].Result
		res.Value = slices.Clone(res.Value)
	}
}

// answer gives the batch's operations the results of the step.
func (e *errand) answer() {
	for i, at := range e.from {
		e.batch.Ops[at].Result = e.aside.Ops[i].Result
	}
}
