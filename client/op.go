package client

import (
	"fmt"
	"strconv"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
)

// Item is a value and what the server keeps with it.
type Item struct {
	// Key may hold any bytes. See ErrInvalidKey for its length.
	Key   string
	Value []byte
	Flags uint32
	// TTL is the time left, of any length, or 0 for no expiry. It is rounded up
	// to whole seconds.
	TTL time.Duration
	// CAS names this version of the item, for CompareAndSwap.
	CAS uint64
	// Stale is set on an item that was invalidated and not yet written again.
	Stale bool
}

// Verb is the kind of an Op.
type Verb uint8

// The verbs. Each does what the Client's method of the same name does.
const (
	Get Verb = iota + 1
	GetAndTouch
	Touch
	Set
	Add
	Replace
	Append
	Prepend
	Delete
	Invalidate
	Increment
	Decrement
	Inspect

	lease
	release
)

// Op is one operation of a batch. A verb ignores the fields it has no use for.
type Op struct {
	Verb  Verb
	Key   string
	Value []byte
	Flags uint32
	TTL   time.Duration
	// CAS, if not zero, makes any write but a touch or an Add depend on the
	// item being unchanged.
	CAS uint64
	// Delta is the step of Increment and Decrement. With Create, a missing
	// counter is made with the value Initial and the lifetime TTL.
	Delta   uint64
	Create  bool
	Initial uint64

	refresh time.Duration // for lease
}

// Result is the outcome of an Op.
type Result struct {
	// Item is whole after a read. After a write that stores, it has Key and CAS.
	// After Inspect, its Value is the server's line of name=value fields.
	Item Item
	// Number is the counter after Increment or Decrement.
	Number uint64
	Err    error

	won    bool // this request took the item's lease
	leased bool // another request holds it
}

// placeholder reports whether the item only stands in for a value that the
// holder of its lease is computing.
func (r *Result) placeholder() bool { return (r.won || r.leased) && len(r.Item.Value) == 0 }

// trait is a set of facts about a verb.
type trait uint8

const (
	readOnly  trait = 1 << iota // may be sent again
	sendsTTL                    // T
	sendsCAS                    // C
	sendsData                   // F and a data block
	counts                      // D, N and J
)

// verbs says how each verb is spelled.
var verbs = [...]struct {
	command, flags string
	traits         trait
}{
	Get:         {"mg", " v f t c", readOnly},
	GetAndTouch: {"mg", " v f t c", sendsTTL},
	Touch:       {"mg", " c", sendsTTL},
	Set:         {"ms", " c", sendsData | sendsTTL | sendsCAS},
	Add:         {"ms", " c ME", sendsData | sendsTTL},
	Replace:     {"ms", " c MR", sendsData | sendsTTL | sendsCAS},
	Append:      {"ms", " c MA", sendsData | sendsCAS},
	Prepend:     {"ms", " c MP", sendsData | sendsCAS},
	Delete:      {"md", "", sendsCAS},
	Invalidate:  {"md", " I", sendsTTL | sendsCAS},
	Increment:   {"ma", " v c", counts | sendsCAS},
	Decrement:   {"ma", " v c MD", counts | sendsCAS},
	Inspect:     {"me", "", readOnly},
	lease:       {"mg", " v f t c", 0},
	release:     {"md", " I", sendsCAS},
}

func (op *Op) has(t trait) bool { return verbs[op.Verb].traits&t != 0 }

func (op *Op) check() error {
	if op.Verb == 0 || int(op.Verb) >= len(verbs) {
		return fmt.Errorf("unknown verb %d", op.Verb)
	}
	if !memcache.FitsMeta(op.Key) {
		return ErrInvalidKey
	}
	return nil
}

// maxFlagsSize is more than any request takes besides its key and its value.
const maxFlagsSize = 160

// maxSize is at least the size of op's request.
func (op *Op) maxSize() int { return maxFlagsSize + 2*len(op.Key) + len(op.Value) }

// appendLine appends op's request up to its data block.
func (op *Op) appendLine(dst []byte) []byte {
	size := -1
	if op.has(sendsData) {
		size = len(op.Value)
	}
	dst = memcache.AppendMeta(dst, verbs[op.Verb].command, op.Key, size)
	// The times come first, since t reports the TTL as it is at that flag.
	if op.has(sendsTTL) {
		dst = appendExpiry(dst, 'T', op.TTL)
	}
	if op.Verb == lease || op.has(counts) && op.Create {
		dst = appendExpiry(dst, 'N', op.TTL)
	}
	if op.refresh > 0 {
		dst = appendExpiry(dst, 'R', op.refresh)
	}
	if op.has(sendsData) {
		dst = appendNumber(dst, 'F', uint64(op.Flags))
	}
	if op.has(sendsCAS) && op.CAS != 0 {
		dst = appendNumber(dst, 'C', op.CAS)
	}
	if op.has(counts) {
		dst = appendNumber(appendNumber(dst, 'D', op.Delta), 'J', op.Initial)
	}
	return append(append(dst, verbs[op.Verb].flags...), "\r\n"...)
}

func appendExpiry(dst []byte, flag byte, ttl time.Duration) []byte {
	return strconv.AppendInt(append(dst, ' ', flag), memcache.Expiry(ttl), 10)
}

func appendNumber(dst []byte, flag byte, n uint64) []byte {
	return strconv.AppendUint(append(dst, ' ', flag), n, 10)
}
