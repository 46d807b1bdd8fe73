package redis

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/compact"
)

// The short way to call the script. lua/short.lua is the other half.

var shortIncr, shortDecr, shortAppend = newShort("incr"), newShort("decr"), newShort("append")

func newShort(verb string) *routing.Script {
	return routing.NewScript(fmt.Sprintf("local VERB = %q\n", verb) + lua("short") + encodings[store.Compact].wholeSource())
}

// shortScript returns the script that takes op in a short call, or nil.
func (r *run) shortScript(op *store.Op, st *step) *routing.Script {
	switch options := op.Options &^ harmless; {
	case r.batch.Encoding != store.Compact || st.share != 0 || r.judgesBirth(op):
		return nil
	case st.turn != nil:
		return nil // In a transaction of two scripts, one that Redis lacks would be overtaken.
	case op.Verb == store.Set && op.Mode == store.Append && options&^store.WithTTL == 0:
		return shortAppend
	case op.Verb != store.Arithmetic || options != 0:
		return nil
	case op.Mode == store.Decrement:
		return shortDecr
	}
	return shortIncr
}

func (r *run) sendShort(op *store.Op, st *step, script *routing.Script) {
	c := &r.calls
	st.cas, st.call = r.store.clock.compactCAS(r.planTime()), c.Write(r.keyOf(op, st))
	c.Script(script, 2)
	if op.Verb == store.Arithmetic {
		c.Uint(op.Delta)
	} else {
		c.Bytes(op.Value)
	}
	var terms [12]byte
	largest := min(cmp.Or(r.batch.MaxValueSize, math.MaxInt32), math.MaxInt32)
	c.Prefixed(binary.BigEndian.AppendUint32(compact.AppendCAS(terms[:0], st.cas), uint32(largest)), nil)
}

// describeShort reports whether reply is that of short.lua, and has then read it.
func describeShort(op *store.Op, st *step, reply []byte) bool {
	flags, rest, ok := compact.CutFlags(reply)
	switch {
	case ok && op.Verb == store.Arithmetic:
		op.Result = store.Result{Status: store.OK, Flags: flags, CAS: st.cas, Size: len(rest), Number: decimal(rest, math.MaxUint64, 0)}
	case ok && len(rest) == 4:
		op.Result = store.Result{Status: store.OK, Flags: flags, CAS: st.cas, Size: int(binary.BigEndian.Uint32(rest))}
	default:
		return false
	}
	return true
}
