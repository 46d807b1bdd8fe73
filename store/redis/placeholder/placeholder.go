// Package placeholder names two operations of the Redis store that no client
// can ask for. They let a migration copy an item into Redis without undoing a
// write that happened while the copy was on its way.
//
// A placeholder stands under an item's key and holds a token. It is no item:
// no read, verb, listing or count of corrupt keys sees it. It ends after
// Lifetime, with a flush, and with any operation on its key that Op.Writes,
// whatever that operation's outcome.
package placeholder

import (
	"time"

	"github.com/redcouch/redcouch/store"
)

// Lifetime is how long a placeholder lasts if nothing ends it.
const Lifetime = 30 * time.Second

// ShortToken bounds the tokens whose placeholder can be a string, which a plain
// command leaves.
const ShortToken = 1e18

// The operations, as modes of the verb Set. Both end with Exists, and change
// nothing, if the key has an item.
const (
	// Place leaves a placeholder with the token Op.Compare, unless there is one
	// already. It ends with OK, and Result.CAS is the token that is there.
	// Result.Number, given to Fill as Op.Initial, makes that cheaper.
	Place store.Mode = 200 + iota
	// Fill replaces the placeholder whose token is Op.Compare by an item, as a
	// Set would write it. WithCAS applies, Invalidate marks the item stale, and
	// Leases marks it leased. Without that placeholder, it ends with NotFound.
	Fill
)
