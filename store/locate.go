package store

import (
	"bytes"
	"context"
	"sync/atomic"
)

// Location is how and where an item is stored. The zero Location is no item.
type Location struct {
	Encoding string // one of EncodingNames, or Bare
	Key      string // in the store
}

// Bare is the Location.Encoding of an item under a Share.
const Bare = "shared"

// Locator is a Store that other programs can look into. Find it with As.
type Locator interface {
	// Locate returns one Location for each key. The collection is as in Batch.
	Locate(ctx context.Context, terms Terms, collection string, keys [][]byte) ([]Location, error)
}

// Recoder is a Store with several encodings. Find it with As.
type Recoder interface {
	// Recode gives each item of a namespace the encoding of terms, and changes nothing that
	// a client can see. It first counts the keys into expected. After each few it tells done
	// how many of them it has rewritten, perhaps concurrently, and ends if that fails.
	Recode(ctx context.Context, terms Terms, expected *atomic.Uint64, done func(keys, rewritten int) error) error
}

// PrefixOf guesses the part of key that says what kind of item it is: up to the first
// colon, or without one, the leading words that have no digit. It passes over the
// version that Django puts first, as in ":1:".
func PrefixOf(key []byte) []byte {
	const longest = 64
	key, end := key[:min(len(key), longest)], 0
	if len(key) > 0 && key[0] == ':' {
		end = 1 + bytes.IndexByte(key[1:], ':') + 1
	}
	if colon := bytes.IndexByte(key[end:], ':'); colon >= 0 {
		return key[:end+colon+1]
	}
	for i := end; i < len(key) && (key[i] < '0' || key[i] > '9'); i++ {
		if bytes.IndexByte([]byte("./_-|"), key[i]) >= 0 {
			end = i + 1
		}
	}
	return key[:end]
}
