package redis

import (
	"math"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

// allowance is the room that a write which returns a value takes in advance.
// The script leaves a larger item alone and tells its size, and runs again once
// there is room for that. So no value ever has to be dropped after its write.
const allowance = 4 << 10

// option is a named number for the script. A switch is there or not, and its
// number means nothing.
type option struct {
	name   string
	number uint64
	signed bool
}

// switches are the options that reach the script as they are.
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
	{store.KeepTTL, "keep_ttl"},
	{store.KeepOld, "keep_old"},
	{store.Attributes, "attributes"},
}

func (r *run) sendScript(op *store.Op, st *step) {
	if short := r.shortScript(op, st); short != nil {
		r.sendShort(op, st, short)
		return
	}
	script, inHex := scripts[r.batch.Encoding], r.encoding.inHex
	if r.encoding.gatewayCAS || st.share != 0 {
		st.cas = r.store.clock.compactCAS(r.planTime())
	} else {
		st.cas = r.store.clock.hashCAS(r.planTime())
	}
	if rules.ReturnsValue(op) && st.limit == 0 {
		if r.room.outer == nil {
			st.limit = math.MaxInt32
		} else if r.room.Reserve(allowance) {
			st.limit = allowance
		}
	}

	c := &r.calls
	st.call = c.Write(r.keyOf(op, st))
	var buf [24]option
	options := r.appendOptions(buf[:0], op, st)
	if st.share != 0 {
		script, inHex, options = bareScript, false, r.appendBareOptions(options, op, st)
	}
	named := len(options) > 0 || !isPlainSet(op)
	if named {
		c.Script(script, 5+2*len(options))
	} else {
		c.Script(script, 4)
	}

	switch {
	case op.Verb == store.Arithmetic:
		c.Uint(st.delta(op))
	case op.Verb != store.Set:
		c.String("")
	case inHex:
		c.Hex(op.Value)
	default:
		c.Bytes(op.Value)
	}
	c.Uint(uint64(op.Flags))
	if expiry, given := expiryOf(op); given && isRelative(expiry) {
		c.Int(int64(expiry))
	} else {
		c.String("")
	}
	c.Uint(st.cas)
	if named {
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

// expiryOf returns the expiry that op gives an item, if it gives one.
func expiryOf(op *store.Op) (store.Expiry, bool) {
	switch {
	case op.Verb != store.Set:
		return op.TTL, op.Options.Has(store.WithTTL)
	case op.Mode == placeholder.Place:
		return store.Expiry(placeholder.Lifetime / time.Second), true
	default:
		return op.TTL, op.Mode != store.Append && op.Mode != store.Prepend
	}
}

// isQuick reports whether quick.lua knows op and all its options.
func isQuick(op *store.Op) bool {
	switch options := op.Options &^ harmless; op.Verb {
	case store.Get:
		return options&^(store.WantValue|store.Leases) == store.WithTTL
	case store.Set:
		options &^= store.WithTTL
		return op.Mode <= store.Prepend && options == 0 || op.Mode == 0 && options == store.WithCompare && op.Compare != 0
	case store.Arithmetic:
		return options&^(store.WithVivify|store.DropValue) == 0
	default:
		return op.Verb == store.Delete && options == 0
	}
}

func verbName(op *store.Op) string {
	switch {
	case op.Verb == store.Set && op.Mode == placeholder.Place:
		return "place"
	case op.Verb == store.Set && op.Mode == placeholder.Fill:
		return "fill"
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
	ttl, dated := expiryOf(op)
	dated = dated && !isRelative(ttl)
	hide := r.hiddenBy(op)
	number(r.cut != 0 || hide != 0 || dated || !isQuick(op), "whole", 1)
	expiry(dated, "expiry", ttl)
	for _, s := range switches {
		number(has(s.option), s.name, 1)
	}
	number(rules.CountsRead(op), "count", 1)
	number(has(store.WithCompare) || op.Verb == store.Unlock || op.Mode >= placeholder.Place, "compare", op.Compare)
	number(has(store.WithCAS), "cas", op.NewCAS)
	number(rules.ReturnsValue(op), "room", uint64(st.limit))
	number(op.Verb == store.Set && op.Mode >= store.Append && r.batch.MaxValueSize > 0, "max", uint64(r.batch.MaxValueSize))
	number(r.cut != 0, "cut", uint64(r.cut))
	number(hide != 0, "hide", uint64(hide))
	if has(store.SpareNewer) {
		number(true, "born_by", uint64(r.store.clock.latestAt(time.UnixMicro(int64(op.Delta)))))
	}
	number(op.Verb == store.Arithmetic && has(store.WithVivify), "initial", op.Initial)
	number(op.Verb == store.Lock, "hold", uint64(max(op.LockFor.Milliseconds(), 0)))
	number(r.batch.OlderPeers && (op.Verb == store.Lock || has(store.WithCAS)), "older_peers", 1)
	expiry(has(store.WithVivify), "vivify", op.Vivify)
	expiry(has(store.WithRecache), "recache", op.Recache)
	return options
}
