// Package ledger keeps in Redis what the stores that use a namespace must agree
// on: its last flush, what became of a rollback, and who they are.
//
// A store takes a lease and reads the record in one step, before it serves the
// namespace. A flush writes the cut and reads the leases in one step. So either
// the store knows of the cut, or the flush knows of the store.
//
// The marks of package admin cannot stand in for the leases. An embedded gateway keeps
// none, and they lie on one master.
//
// There are three copies, in slots far apart. A flush needs all of them, and a
// store any one, so that a dead master holds up only its own keys. Each visit
// writes what the store knows, which restores a copy that was evicted or lost.
package ledger

import (
	"context"
	_ "embed" // for the script
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

//go:embed ledger.lua
var source string

var script = routing.NewScript(source)

// Keys are those of the copies. Each is a hash with a field for each namespace.
var Keys = [...]string{keyspace.Marks + "cuts:{b}", keyspace.Marks + "cuts:{c}", keyspace.Marks + "cuts:{a}"}

// IDField of a copy holds a name that no other database has.
const IDField = ":id"

// Facts are what is known of a namespace. None is ever taken back.
type Facts struct {
	// Items born by Cut are flushed, and those born by Swept are also removed.
	// Both are Unix microseconds.
	Cut, Swept int64
	// Settled is when the last rollback was found whose items are kept or removed.
	Settled int64
	// SDK says that Couchbase SDKs use it.
	SDK bool
}

// With returns all that f and other know.
func (f Facts) With(other Facts) Facts {
	return Facts{max(f.Cut, other.Cut), max(f.Swept, other.Swept), max(f.Settled, other.Settled), f.SDK || other.SDK}
}

// Visit is what a store brings to the record of a namespace.
type Visit struct {
	Namespace string
	Name      string        // of the store, in letters and digits
	Lease     time.Duration // 0 gives it up
	Now       int64         // Unix seconds, for a Redis whose scripts may not ask the time
	Facts
}

// Record is what a visit finds, and leaves.
type Record struct {
	Facts
	Users   []string // the stores with a lease
	Sweeper string   // the one that is to remove the flushed items
	// Stored is false if Redis takes no writes, as a replica does not.
	Stored bool
	// Full says that Redis takes no new items until others are removed.
	Full bool
}

// With returns what two copies say together. The first decides who sweeps.
func (r Record) With(other Record) Record {
	r.Facts, r.Users = r.Facts.With(other.Facts), slices.Concat(r.Users, other.Users)
	r.Stored, r.Full = r.Stored && other.Stored, r.Full || other.Full
	return r
}

// ErrRefused means that Redis will not run the visit, so that no store with
// these rights can have recorded a cut.
var ErrRefused = errors.New("the record of flushes cannot be kept in Redis")

// Make makes the visit to the copy under one of Keys.
func (v Visit) Make(router *routing.Router, key string, timeout time.Duration) (Record, error) {
	sdk := int64(0)
	if v.SDK {
		sdk = 1
	}
	// The script is safe to run twice, but is sent as a write. As a read, it would hold up
	// the link that carries the reads while Redis pauses writes.
	reply := routing.Reply{Outcome: routing.Unknown, Err: context.DeadlineExceeded}
	for deadline := time.Now().Add(timeout); reply.Outcome == routing.Unknown && time.Until(deadline) > 0; {
		calls := routing.Batch{Timeout: time.Until(deadline), Group: keyspace.Marks}
		calls.Write(key, nil)
		calls.Script(script, 8)
		calls.String(v.Namespace)
		calls.String(v.Name)
		for _, n := range []int64{int64(v.Lease / time.Second), v.Now, v.Cut, v.Swept, v.Settled, sdk} {
			calls.Int(n)
		}
		calls.Expect(0)
		router.Do(&calls)
		reply = calls.Reply(0)
	}
	switch {
	case reply.Outcome == routing.Refused:
		return Record{}, fmt.Errorf("%w: %w", ErrRefused, reply.Err)
	case reply.Outcome != routing.Answered:
		return Record{}, reply.Err
	case len(reply.Values) != 2:
		return Record{}, ErrRefused
	default:
		return parse(string(reply.Values[0].Bytes), string(reply.Values[1].Bytes))
	}
}

func parse(written, text string) (Record, error) {
	r := Record{Stored: written != "refused", Full: written == "full"}
	if _, err := fmt.Sscan(text, &r.Cut, &r.Swept, &r.Settled, &r.SDK, &r.Sweeper); err != nil {
		return Record{}, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	for _, lease := range strings.Fields(text)[5:] {
		user, _, _ := strings.Cut(lease, "=")
		r.Users = append(r.Users, user)
	}
	return r, nil
}
