// Package rules holds the decisions that both stores make in Go, so that they
// cannot drift apart. Times are Unix milliseconds by the clock of whatever
// keeps the item, and a deadline of 0 is never.
package rules

import (
	"bytes"
	"fmt"

	"github.com/redcouch/redcouch/store"
)

// ShareFrom is the size from which a value that a batch fetches again takes no
// more room. Callers copy smaller values into their replies.
const ShareFrom = 16 << 10

// MaxExpiry is the last Unix time that an item can expire at, in the year 9999.
// Later times are cut to it, which keeps milliseconds exact in Lua's doubles.
const MaxExpiry store.Expiry = 253402300799

// The operations that no store can run.
var (
	ErrClosed    = fmt.Errorf("%w: the store is closed", store.ErrUnavailable)
	ErrNamespace = fmt.Errorf("%w: a namespace must match [A-Za-z0-9_.%%-]{1,100}", store.ErrRefused)
	errKey       = fmt.Errorf("%w: a key must have 1 to %d bytes", store.ErrRefused, store.MaxKeyLength)
	errTags      = fmt.Errorf("%w: hash_tags is changing; try again", store.ErrUnavailable)
	errForm      = fmt.Errorf("%w: a collection's name or an item's attributes are malformed", store.ErrRefused)
	errVerb      = fmt.Errorf("%w: unknown verb", store.ErrRefused)
)

// Namespace resolves the empty name, and refuses one that could reach into
// another namespace.
func Namespace(name string) (string, error) {
	if name == "" || name == store.DefaultNamespace {
		return store.DefaultNamespace, nil
	}
	if !store.ValidNamespace(name) {
		return "", ErrNamespace
	}
	return name, nil
}

// FailAll ends every operation of b with err.
func FailAll(b *store.Batch, err error) {
	for i := range b.Ops {
		b.Ops[i].Result = store.Result{Status: store.Failed, Err: err}
	}
}

// Admit clears op's Result and reports whether op is fit to run. If it is not,
// the Result says why.
func Admit(b *store.Batch, op *store.Op) bool {
	switch {
	case len(op.Key) == 0 || len(op.Key) > store.MaxKeyLength:
		op.Result = store.Result{Status: store.Failed, Err: errKey}
	case op.Verb < store.Get || op.Verb > store.Unlock:
		op.Result = store.Result{Status: store.Failed, Err: errVerb}
	case b.TagsChanging && bytes.IndexByte(op.Key, '{') >= 0:
		op.Result = store.Result{Status: store.Failed, Err: errTags}
	case op.Verb == store.Lock && (b.PlainWrites || b.LocksPending):
		op.Result = store.Result{Status: store.Failed, Err: store.ErrLocksOff}
	case op.Options.Has(store.Attributes) && op.Verb == store.Set:
		op.Result = admitAttributes(b, op)
		return op.Result.Status == 0
	case op.Verb == store.Set && b.MaxValueSize > 0 && len(op.Value) > b.MaxValueSize:
		op.Result = store.Result{Status: store.TooLarge}
	default:
		op.Result = store.Result{}
		return true
	}
	return false
}

// admitAttributes refuses attributes while a plain write could drop them.
func admitAttributes(b *store.Batch, op *store.Op) store.Result {
	switch attributes, value, ok := store.SplitAttributes(op.Value); {
	case !ok || op.Mode > store.Replace:
		return store.Result{Status: store.Failed, Err: errForm}
	case len(attributes) > 0 && (b.PlainWrites || b.LocksPending):
		return store.Result{Status: store.Failed, Err: store.ErrLocksOff}
	case b.MaxValueSize > 0 && len(attributes)+len(value) > b.MaxValueSize:
		return store.Result{Status: store.TooLarge}
	}
	return store.Result{}
}

// Collection refuses a batch whose collection could reach into another.
func Collection(b *store.Batch) error {
	if b.Collection != "" && !store.ValidCollection(b.Collection) {
		return errForm
	}
	return nil
}

// ReturnsValue reports whether op's Result carries the item's value.
func ReturnsValue(op *store.Op) bool {
	return op.Options.Has(store.WantValue) && (op.Verb == store.Get || op.Verb == store.Lock)
}

// CountsRead reports whether op is a read that the flags h and l remember.
func CountsRead(op *store.Op) bool {
	return op.Options&(store.WantAccess|store.NoBump) == store.WantAccess
}

// Reserve takes room for a value of n bytes.
func Reserve(b *store.Batch, n int) bool {
	return b.Room == nil || n == 0 || b.Room.Reserve(n)
}

// Deadline is when an item that is given the expiry e at now expires.
func Deadline(e store.Expiry, now int64) int64 {
	switch {
	case e == 0:
		return 0
	case e < 0:
		return now
	case e <= store.MaxRelativeExpiry:
		return now + int64(e)*1000
	default:
		return int64(min(e, MaxExpiry)) * 1000
	}
}

// TTL is the seconds left until deadline, or -1 for never. It rounds up, so
// that an item just stored for 30 seconds has 30, as in memcached.
func TTL(deadline, now int64) int64 {
	if deadline == 0 {
		return -1
	}
	return (max(deadline-now, 0) + 999) / 1000
}

// ExpiresAt is deadline in Unix seconds. It rounds to the nearest, since Redis
// reports the time left and the time of day a moment apart.
func ExpiresAt(deadline int64) int64 { return (deadline + 500) / 1000 }

// WinsLease reports whether the Get op takes the lease of an item that it found
// in the given state, with ttl seconds left.
func WinsLease(op *store.Op, state store.State, ttl, now int64) bool {
	if state.Has(store.Leased) {
		return false
	}
	if state.Has(store.Stale) && op.Options.Has(store.Leases) {
		return true
	}
	return op.Options.Has(store.WithRecache) && ttl >= 0 && ttl < TTL(Deadline(op.Recache, now), now)
}
