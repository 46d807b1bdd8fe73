package migrate

import (
	"bytes"
	"slices"
	"time"

	"github.com/redcouch/redcouch/store"
)

// Some clients keep copies of a key on other servers than its own, and read those after
// a miss or a failure. A copy that missed a logout would bring the session back. So each
// write of such a key goes on to the copies, on whichever servers they are.

// updateReplicas follows b's run on the keys' own servers. Like those clients, it takes
// no notice of a replica that fails.
func (m *move) updateReplicas(b *store.Batch, timeout time.Duration) {
	var writes []store.Op
	for i := range b.Ops {
		op := &b.Ops[i]
		changed := op.Result.Status == store.OK || op.Result.Status == store.NotFound && op.Verb == store.Delete
		if changed && op.Writes() && slices.ContainsFunc(m.plan.Replicated, func(prefix []byte) bool { return bytes.HasPrefix(op.Key, prefix) }) {
			writes = append(writes, forReplica(op))
		}
	}
	if len(writes) == 0 {
		return
	}
	_ = each(m.plan.Pool().Servers, func(server int) error {
		ops := slices.DeleteFunc(slices.Clone(writes), func(op store.Op) bool { return m.place(op.Key) == server })
		m.old.DoOn(server, &store.Batch{Ops: ops, Terms: b.Terms}, timeout/2)
		return nil
	})
}

// forReplica returns a write that makes a copy the same as op has left the item, or else
// removes it. It creates no copy.
func forReplica(op *store.Op) store.Op {
	switch {
	case op.Verb == store.Get && op.Options.Has(store.WithTTL):
		return store.Op{Verb: store.Get, Key: op.Key, TTL: op.TTL, Options: store.WithTTL | store.IgnoreCAS}
	case op.Verb == store.Set && op.Mode <= store.Replace && op.Flags != placeholderFlags && !op.Options.Has(store.Invalidate):
		return store.Op{Verb: store.Set, Mode: store.Replace, Key: op.Key, Value: op.Value, Flags: op.Flags, TTL: op.TTL, Options: store.IgnoreCAS}
	}
	return store.Op{Verb: store.Delete, Key: op.Key}
}
