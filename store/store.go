// Package store says what a cache operation means, whichever protocol asked
// for it and wherever the items are kept.
//
//	codec ─▶ Op ─▶ Batch ─▶ Store.Do ─▶ Op.Result ─▶ codec
//
// A Batch belongs to one goroutine at a time: its caller, or the Store while
// Do runs. The stores are in the packages memory and redis.
package store

import (
	"context"
	"errors"
	"fmt"
)

// DefaultNamespace holds the items of clients that have not logged in.
const DefaultNamespace = "default"

// MaxKeyLength is the length in bytes of the longest key.
const MaxKeyLength = 250

// Store keeps items. Its methods are safe for concurrent use.
type Store interface {
	// Do runs b.Ops and sets the Result of each, within b.Timeout. Operations
	// on one key take effect in the order given, each atomically and at most
	// once. Do keeps no reference to an Op's Key or Value.
	Do(b *Batch)
	// Flush removes every item that one namespace holds when it begins. It
	// returns an error unless it is sure that it missed none.
	Flush(ctx context.Context, namespace string) error
	// Stats reports the store's size without scanning it.
	Stats(ctx context.Context) (Stats, error)
	// Close releases the store. Later operations fail with ErrUnavailable.
	Close() error
}

// Stats describes a whole store, over all namespaces.
type Stats struct {
	Items     uint64
	Bytes     uint64
	MaxBytes  uint64 // 0 if unbounded
	Evictions uint64
	Expired   uint64
	// Corrupt counts the reads by this process that met something other than
	// an item under an item's key.
	Corrupt uint64
	// Misfits counts the writes by this process that a Share has refused for their flags.
	Misfits uint64
}

// The causes of the status Failed. A Result's Err wraps exactly one of them.
var (
	// ErrUnavailable means that the operation did not run.
	ErrUnavailable = errors.New("backend unavailable")
	// ErrOutcomeUnknown means that a write may or may not have run.
	ErrOutcomeUnknown = errors.New("outcome unknown, the write may have run")
	// ErrOutOfMemory means that the store had no room. It changed nothing, but
	// see Op.DropsOld.
	ErrOutOfMemory = errors.New("out of memory storing object")
	// ErrRefused means that the store will not run the operation, and that
	// trying again will not help: a missing permission, or an item of a newer
	// format.
	ErrRefused = errors.New("backend refused the request")
)

// ErrLocksOff means that the operation did not run, because other writers would
// not respect it while Terms.PlainWrites or Terms.LocksPending holds. It wraps
// ErrUnavailable.
var ErrLocksOff = fmt.Errorf("%w: item_locks is being turned on for this namespace; try again", ErrUnavailable)

// ErrBusy means that the operation did not run, because more were waiting than the
// store could serve in time. It wraps ErrUnavailable.
var ErrBusy = fmt.Errorf("%w: more requests are waiting than can be served in time", ErrUnavailable)

// ValidNamespace reports whether name matches [A-Za-z0-9_.%-]{1,100}.
func ValidNamespace(name string) bool {
	for _, c := range []byte(name) {
		switch {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9':
		case c == '_', c == '.', c == '%', c == '-':
		default:
			return false
		}
	}
	return len(name) >= 1 && len(name) <= 100
}
