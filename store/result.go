package store

// Status is how an operation ended.
type Status uint8

// The statuses. The zero Status means that the operation has not run.
const (
	OK         Status = iota + 1
	NotFound          // no item; also for a Set with WithCompare
	NotStored         // Add met an item, or Replace, Append or Prepend met none
	Exists            // the item's CAS is not Op.Compare
	NonNumeric        // Arithmetic met a value that is no counter
	TooLarge          // the value would outgrow Batch.MaxValueSize, or the store
	Locked            // the item is locked, and Op.Compare is not the lock's CAS
	NotLocked         // Unlock met an item without a lock
	// Deferred means that Batch.Room had no space for the value. The operation
	// had no effect, and neither had any later one on its key, which are
	// Deferred too. The caller makes room and submits them again.
	Deferred
	Failed // Result.Err says why
)

// State is a set of facts about an item. The letters are meta reply flags.
type State uint8

// The facts.
const (
	Won     State = 1 << iota // W: this operation took the lease
	Stale                     // X
	Leased                    // Z: another operation took the lease before
	Fetched                   // h: the item was read before this operation
	Created                   // WithVivify made the item
	Held                      // the item is locked, and not by this operation
)

// Has reports whether any fact of x is set.
func (s State) Has(x State) bool { return s&x != 0 }

// Result is the outcome of an operation. Unless a field says otherwise, it
// holds only when Status is OK, and describes the item afterwards.
type Result struct {
	Status Status
	State  State
	Flags  uint32

	// Value is read-only, and valid until the Batch is reset.
	Value []byte
	// Size is the length of the item's value. With Deferred, it is the room
	// that this operation needs, or 0 if that is not known.
	Size int
	// CAS is the item's, also while it is locked. After a Delete that removed
	// the item it is a fresh one.
	CAS    uint64
	Number uint64 // after Arithmetic

	TTL       int64 // seconds left, or -1 for never
	PriorTTL  int64 // TTL before WithTTL applied; -1 for an item just Created
	ExpiresAt int64 // Unix time, or 0 for never
	Idle      int64 // seconds since the last write or counted read before this one

	Err error // with Failed
}
