package redis

import (
	"bytes"
	_ "embed"
	"fmt"
	"math"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

var (
	//go:embed set.lua
	setLua string
	//go:embed codec.lua
	codecLua string
	//go:embed item.lua
	itemLua string
)

// newScript makes the script that writes values to field. One script for each
// encoding spares every call an argument.
func newScript(field, other string) *routing.Script {
	return routing.NewScript(fmt.Sprintf("local FIELD, OTHER = '%s', '%s'\n%s%s%s", field, other, setLua, codecLua, itemLua))
}

// allowance is the room that a write which returns a value takes in advance.
// The script leaves a larger item alone and tells its size, and runs again once
// there is room for that. So no value ever has to be dropped after its write.
const allowance = 4 << 10

// option is a named number for item.lua. A switch is there or not, and its
// number means nothing.
type option struct {
	name   string
	number uint64
	signed bool
}

// switches are the options that reach item.lua as they are.
var switches = [...]struct {
	option store.Option
	name   string
}{
	{store.WantTTL, "ttl"},
	{store.WantAccess, "access"},
	{store.Invalidate, "invalidate"},
	{store.DropValue, "drop"},
	{store.Leases, "leases"},
	{store.RecacheFirst, "recache_first"},
}

func (r *run) sendScript(op *store.Op, st *step) {
	c, script := &r.calls, r.store.rawScript
	if r.batch.Hex {
		script = r.store.hexScript
	}
	if rules.ReturnsValue(op) && st.limit == 0 {
		if r.room.outer == nil {
			st.limit = math.MaxInt32
		} else if r.room.Reserve(allowance) {
			st.limit = allowance
		}
	}

	st.call = c.Write(r.prefix, op.Key)
	var buf [16]option
	options, plain := buf[:0], isPlainSet(op)
	if plain {
		c.Script(script, 3)
	} else {
		options = r.appendOptions(options, op, st)
		c.Script(script, 4+2*len(options))
	}

	switch {
	case op.Verb != store.Set:
		c.String("")
	case r.batch.Hex:
		c.Hex(op.Value)
	default:
		c.Bytes(op.Value)
	}
	c.Uint(uint64(op.Flags))
	if op.Verb == store.Set || op.Options.Has(store.WithTTL) {
		c.Int(int64(min(op.TTL, rules.MaxExpiry)))
	} else {
		c.String("")
	}
	if !plain {
		c.String(verbName(op))
	}
	for _, o := range options {
		c.String(o.name)
		if o.signed {
			c.Int(int64(o.number))
		} else {
			c.Uint(o.number)
		}
	}
}

func isPlainSet(op *store.Op) bool {
	return op.Verb == store.Set && op.Mode == 0 && op.TTL >= 0 && op.TTL <= store.MaxRelativeExpiry &&
		!op.Options.Has(store.WithCompare|store.WithCAS|store.WantTTL)
}

func verbName(op *store.Op) string {
	switch {
	case op.Verb == store.Set && op.Mode <= store.Prepend:
		return [...]string{"set", store.Add: "add", store.Replace: "replace", store.Append: "append", store.Prepend: "prepend"}[op.Mode]
	case op.Verb == store.Arithmetic && op.Mode == store.Decrement:
		return "decr"
	default:
		return [...]string{store.Get: "get", store.Set: "set", store.Delete: "delete", store.Arithmetic: "incr", store.Lock: "lock", store.Unlock: "unlock"}[op.Verb]
	}
}

func (r *run) appendOptions(options []option, op *store.Op, st *step) []option {
	number := func(when bool, name string, n uint64) {
		if when {
			options = append(options, option{name: name, number: n})
		}
	}
	expiry := func(when bool, name string, e store.Expiry) {
		if when {
			options = append(options, option{name: name, number: uint64(min(e, rules.MaxExpiry)), signed: true})
		}
	}
	has := op.Options.Has
	for _, s := range switches {
		number(has(s.option), s.name, 1)
	}
	number(rules.CountsRead(op), "count", 1)
	number(has(store.WithCompare) || op.Verb == store.Unlock, "compare", op.Compare)
	number(has(store.WithCAS), "cas", op.NewCAS)
	number(rules.ReturnsValue(op), "room", uint64(st.limit))
	number(op.Verb == store.Set && op.Mode >= store.Append && r.batch.MaxValueSize > 0, "max", uint64(r.batch.MaxValueSize))
	number(op.Verb == store.Arithmetic, "delta", op.Delta)
	number(op.Verb == store.Arithmetic && has(store.WithVivify), "initial", op.Initial)
	number(op.Verb == store.Lock, "hold", uint64(max(op.LockFor.Milliseconds(), 0)))
	expiry(has(store.WithVivify), "vivify", op.Vivify)
	expiry(has(store.WithRecache), "recache", op.Recache)
	return options
}

// The places in item.lua's reply. With a status other than ok, it ends after
// the facts or the size.
const (
	replyStatus = iota
	replyFacts
	replySize
	replyFlags
	replyCAS
	replyNow
	replyPriorDeadline
	replyDeadline
	replyIdle
	replyField
	replyPayload // the value as that field holds it, or the counter
	replyLength
)

// verdicts are item.lua's statuses that end an operation without an effect.
var verdicts = map[string]store.Status{
	"not_found":   store.NotFound,
	"not_stored":  store.NotStored,
	"exists":      store.Exists,
	"non_numeric": store.NonNumeric,
	"too_large":   store.TooLarge,
	"locked":      store.Locked,
	"not_locked":  store.NotLocked,
}

func (r *run) receiveScript(op *store.Op, st *step, values []routing.Value) {
	res := &op.Result
	if len(values) == 1 { // set.lua's reply is the CAS alone
		res.Status, res.Flags, res.Size = store.OK, op.Flags, len(op.Value)
		res.CAS = decimal(values[0].Bytes, math.MaxUint64, 1)
		return
	}
	if len(values) <= replyFacts {
		fail(op, errGarbled)
		return
	}
	// An operation that began as a read has counted what it found.
	if bytes.IndexByte(values[replyFacts].Bytes, '!') >= 0 && op.Verb != store.Set && firstMethod(op) == scripted {
		r.store.corrupt.Add(1)
	}

	unused := st.limit
	st.limit = 0
	switch status := values[replyStatus].Bytes; {
	case string(status) == "ok" && len(values) == replyLength:
		r.describe(op, values)
		unused -= len(res.Value)
	case string(status) == "no_room" && len(values) > replySize:
		r.room.refund(unused)
		if size := int(values[replySize].Int); r.room.Reserve(size) {
			st.limit = size
		} else {
			res.Status, res.Size = store.Deferred, size
		}
		return
	case string(status) == "newer":
		fail(op, errNewerFormat)
	default:
		if res.Status = verdicts[string(status)]; res.Status == 0 {
			fail(op, errGarbled)
		}
	}
	r.room.refund(unused)
}

func (r *run) describe(op *store.Op, values []routing.Value) {
	res := &op.Result
	res.Status = store.OK
	res.State = parseLetters(values[replyFacts].Bytes)
	res.Size = int(values[replySize].Int)
	res.Flags = uint32(decimal(values[replyFlags].Bytes, math.MaxUint32, 0))
	res.CAS = decimal(values[replyCAS].Bytes, math.MaxUint64, 1)
	res.Idle = values[replyIdle].Int

	if payload := values[replyPayload].Bytes; op.Verb == store.Arithmetic {
		res.Number = decimal(payload, math.MaxUint64, 0)
	} else if rules.ReturnsValue(op) {
		// The script has checked the hex.
		res.Value, _ = r.keep(payload, string(values[replyField].Bytes) == hexField)
	}
	if op.Options.Has(store.WantTTL) {
		now, deadline := values[replyNow].Int, values[replyDeadline].Int
		res.TTL, res.ExpiresAt = rules.TTL(deadline, now), rules.ExpiresAt(deadline)
		res.PriorTTL = res.TTL
		if op.Verb == store.Get || op.Verb == store.Arithmetic {
			res.PriorTTL = rules.TTL(values[replyPriorDeadline].Int, now)
		}
	}
}
