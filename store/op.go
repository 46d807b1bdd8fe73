package store

import "time"

// Verb is the kind of an operation. The first four are the meta protocol's
// mg, ms, md and ma, which can express every text and binary data command.
type Verb uint8

// The verbs. The zero Verb is no operation.
const (
	Get        Verb = iota + 1 // read; with WithTTL, also touch
	Set                        // write a value, as Mode says
	Delete                     // remove, or with Invalidate or DropValue, mark
	Arithmetic                 // count up or down, as Mode says
	Lock                       // read, take a new CAS and refuse other writers for Op.LockFor
	Unlock                     // release the lock whose CAS is Op.Compare
)

// Mode refines Set and Arithmetic.
type Mode uint8

// The modes. The zero Mode stores always, or counts up.
const (
	Add       Mode = iota + 1 // Set only if absent
	Replace                   // Set only if present
	Append                    // Set after the old value
	Prepend                   // Set before the old value
	Decrement                 // Arithmetic downward, stopping at zero
)

// Option is a set of switches on an operation. The letters are meta flags.
type Option uint32

// The options.
const (
	WantValue   Option = 1 << iota // v: fill Result.Value
	WantSize                       // s: fill Result.Size even without WantValue
	WantTTL                        // t: fill Result.TTL, PriorTTL and ExpiresAt
	WantAccess                     // h, l: fill Result.Idle and Fetched, and count this read
	NoBump                         // u: do not count this read
	WithTTL                        // T: apply Op.TTL. A Set that is no append applies it regardless.
	WithVivify                     // N: create a missing item, expiring by Op.Vivify alone
	WithRecache                    // R: win the lease if the item expires before Op.Recache
	WithCompare                    // C: write only if the item's CAS is Op.Compare
	WithCAS                        // E: a write gives the item Op.NewCAS
	Invalidate                     // I: Delete marks stale; Set with an older Compare stores as stale
	DropValue                      // x: Delete leaves an empty item; Arithmetic pads no number
	// Leases makes a Get take the lease of a stale item, as mg does and the
	// classic retrievals do not.
	Leases
	// RecacheFirst judges WithRecache by the expiry before WithTTL changes it,
	// for a request with R before T.
	RecacheFirst
	// IgnoreCAS lets a store leave Result.CAS 0 for any verb but Delete, if that
	// saves work.
	IgnoreCAS
	// KeepTTL makes a Set over an item leave its expiry as it is. Op.TTL then
	// applies only if there is no item.
	KeepTTL
	// KeepOld makes a Set that finds no room leave the old value, as Couchbase
	// does: see Op.DropsOld.
	KeepOld
	// StatusOnly lets a store leave out all of a Delete's or a touch's Result but
	// the Status, if that saves work.
	StatusOnly
	// Attributes makes the Value of a plain Set, or of a Get with WantValue, the item's
	// attributes and value as JoinAttributes has them. Any other write keeps the attributes.
	Attributes
	// Patch says that a Set with WithCompare leaves all but Op.Delta bytes, from the offset
	// Op.Initial, as the item has them. A store may then write only those. See Op.Replaces.
	Patch
	// Paths makes Op.Value the specs of a Couchbase sub-document call. The gateway runs
	// it as a read and a write, and no store sees it. Result.Value and Result.Number are
	// the body and the status of the reply. A Set keeps the item's flags if Op.Flags is 0.
	Paths
	// SpareNewer lets a Delete leave an item that a set or add wrote after Op.Delta, which is
	// Unix microseconds on this machine. The status is then Exists. A store may ignore it.
	SpareNewer
)

// Has reports whether any option of x is set.
func (o Option) Has(x Option) bool { return o&x != 0 }

// Expiry is a time as memcached clients give it: 0 is never, up to
// MaxRelativeExpiry is seconds from now, more is a Unix time, and less than 0
// is already past.
type Expiry int64

// MaxRelativeExpiry is the largest Expiry that counts from now: 30 days.
const MaxRelativeExpiry Expiry = 30 * 24 * 60 * 60

// Op is one operation on one key, and its outcome.
type Op struct {
	Verb    Verb
	Mode    Mode
	Options Option
	Flags   uint32 // the client's flags, for Set and DropValue
	// Collection is the ID of a Couchbase collection. A store goes by Batch.Collection.
	Collection uint32

	Key   []byte // 1 to MaxKeyLength bytes of any kind
	Value []byte // for Set

	TTL     Expiry
	Vivify  Expiry
	Recache Expiry
	LockFor time.Duration

	Compare uint64
	NewCAS  uint64
	Delta   uint64 // for Arithmetic
	Initial uint64 // the number that WithVivify creates

	Result Result
}

// Writes reports whether op asks to change an item's value, expiry, lease or
// lock. A Get with Leases or WantAccess alone does not, although a store may
// record it.
func (op *Op) Writes() bool {
	return op.Verb != Get || op.Options.Has(WithTTL|WithVivify|WithRecache)
}

// DropsOld reports whether op removes the key's item if the store has no room for
// the new one. memcached does that, lest the old value be taken for the new.
func (op *Op) DropsOld() bool {
	return op.Verb == Set && op.Mode == 0 && !op.Options.Has(WithCompare|KeepOld)
}
