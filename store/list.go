package store

import "context"

// Lister is a Store that can list its items. Find it with As.
type Lister interface {
	// List calls visit with the items of a namespace whose keys begin with prefix,
	// a few at a time, in no order and never concurrently. The entries are valid
	// until visit returns. An error from visit ends the listing, and is returned.
	//
	// An item that exists throughout is listed, perhaps twice, or else List
	// returns an error. Listing does not count as reading.
	List(ctx context.Context, namespace string, prefix []byte, visit func([]Entry) error) error
}

// Entry describes an item without its value.
type Entry struct {
	Key        []byte
	Collection string // as in Batch
	Size       int
	Flags      uint32
	Fetched    bool   // as in State
	CAS        uint64 // all ones while the item is locked, since the true one opens the lock
	ExpiresAt  int64  // Unix time, or 0 for never
	Idle       int64  // as in Result
}
