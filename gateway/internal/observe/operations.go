package observe

import (
	"cmp"
	"errors"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/store"
)

// VerbStats describes all operations of one verb since the start.
type VerbStats struct {
	// Verb is get, touch, set, add, replace, append, prepend, cas, delete, incr,
	// decr, lock or unlock.
	Verb string
	// Results counts by ok, not_found, not_stored, exists, non_numeric, too_large,
	// locked, not_locked, out_of_memory, outcome_unknown and error. Of these, ok
	// and error are always there, and the others once they have happened.
	Results map[string]uint64
	// Latency is the time from an operation's arrival until its batch had run.
	Latency flow.Histogram
}

// Operations returns the figures of each verb, in a fixed order.
func (o *Observer) Operations() []VerbStats {
	total := o.meter.sum()
	bounds := make([]time.Duration, numBuckets-1)
	for i := range bounds {
		bounds[i] = firstBound << i
	}
	stats := make([]VerbStats, numVerbs)
	for v := range numVerbs {
		t := &total.verbs[v]
		stats[v] = VerbStats{v.String(), map[string]uint64{}, flow.Histogram{Bounds: bounds, Counts: t.buckets[:], Sum: t.time}}
		for r := range numResults {
			if n := t.results[r]; n > 0 || r == resultOK || r == resultError {
				stats[v].Results[r.String()] = n
			}
		}
	}
	return stats
}

// verb is an operation's name in counters and events, the same in every protocol.
type verb uint8

const (
	verbGet verb = iota
	verbTouch
	verbSet
	verbAdd
	verbReplace
	verbAppend
	verbPrepend
	verbCAS
	verbDelete
	verbIncr
	verbDecr
	verbLock
	verbUnlock
	numVerbs
)

func (v verb) String() string {
	return [numVerbs]string{
		"get", "touch", "set", "add", "replace", "append", "prepend", "cas",
		"delete", "incr", "decr", "lock", "unlock",
	}[v]
}

// result is how an operation ended, in counters and events.
type result uint8

const (
	resultOK result = iota
	resultNotFound
	resultNotStored
	resultExists
	resultNonNumeric
	resultTooLarge
	resultLocked
	resultNotLocked
	resultNoMemory
	resultUnknown
	resultError
	numResults
)

func (r result) String() string {
	return [numResults]string{
		"ok", "not_found", "not_stored", "exists", "non_numeric", "too_large",
		"locked", "not_locked", "out_of_memory", "outcome_unknown", "error",
	}[r]
}

// classify names an operation that has run.
func classify(op *store.Op) (verb, result) { return verbOf(op), resultOf(&op.Result) }

// alike reports whether classify is sure to say the same of a and b.
func alike(a, b *store.Op) bool {
	return a.Verb == b.Verb && a.Mode == b.Mode && a.Options == b.Options &&
		a.Result.Status == b.Result.Status && a.Result.Err == nil && b.Result.Err == nil
}

func verbOf(op *store.Op) verb {
	switch op.Verb {
	case store.Get:
		if op.Options.Has(store.WithTTL) {
			return verbTouch // as memcached counts gat
		}
		return verbGet
	case store.Delete:
		return verbDelete
	case store.Arithmetic:
		if op.Mode == store.Decrement {
			return verbDecr
		}
		return verbIncr
	case store.Lock:
		return verbLock
	case store.Unlock:
		return verbUnlock
	}
	switch {
	case op.Mode == store.Append:
		return verbAppend
	case op.Mode == store.Prepend:
		return verbPrepend
	case op.Options.Has(store.WithCompare):
		return verbCAS
	case op.Mode == store.Add:
		return verbAdd
	case op.Mode == store.Replace:
		return verbReplace
	}
	return verbSet
}

// refusals are the results that an item's state leads to.
var refusals = [256]result{
	store.NotFound:   resultNotFound,
	store.NotStored:  resultNotStored,
	store.Exists:     resultExists,
	store.NonNumeric: resultNonNumeric,
	store.TooLarge:   resultTooLarge,
	store.Locked:     resultLocked,
	store.NotLocked:  resultNotLocked,
}

func resultOf(r *store.Result) result {
	switch {
	case r.Status == store.OK:
		return resultOK
	case r.Status == store.Deferred:
		return resultNoMemory
	case r.Err == nil:
	case errors.Is(r.Err, store.ErrOutOfMemory):
		return resultNoMemory
	case errors.Is(r.Err, store.ErrOutcomeUnknown):
		return resultUnknown
	default:
		return resultError // also where the client was told of a miss
	}
	return cmp.Or(refusals[r.Status], resultError)
}
