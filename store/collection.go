package store

import (
	"context"
	"strings"
	"time"
)

// Collector is a Store that keeps collections apart: see Batch.Collection. Find it
// with As. A flush of a namespace takes the items of its collections too.
type Collector interface {
	// ListCollections is Lister.List for the items of all of a namespace's collections.
	ListCollections(ctx context.Context, namespace string, prefix []byte, visit func([]Entry) error) error
	// EmptyCollections removes the items of some collections that were written before
	// a moment that has passed.
	EmptyCollections(ctx context.Context, namespace string, collections []string, moment time.Time) error
}

// ValidCollection reports whether path is a scope's name, a slash and a collection's.
func ValidCollection(path string) bool {
	scope, name, _ := strings.Cut(path, "/")
	return ValidScope(scope) && ValidScope(name)
}

// ValidScope reports whether name, of a scope or a collection, matches [A-Za-z0-9_%-]{1,251}.
func ValidScope(name string) bool {
	for i := range len(name) {
		if name[i] == '.' || !ValidNamespace(name[i:i+1]) {
			return false
		}
	}
	return len(name) >= 1 && len(name) <= 251
}
