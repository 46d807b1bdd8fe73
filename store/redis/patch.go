package redis

import (
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/compact"
)

// Lua copies and hashes each byte that it is given. So a Set with the option Patch
// sends only the bytes that change, if the item is a large compact one.

var patchScript = routing.NewScript(lua("patch"))

// The replies of patch.lua. Any other means that the item needs the whole script.
const (
	patchStored  = 1
	patchTooLate = 2
)

const (
	// largeHeader is the size of a large item's header, and beforeBirth of the part that a write changes.
	largeHeader, beforeBirth = 28, 20
	// leastPatched is more than the size from which every item has that header.
	leastPatched = 2 << 10
)

// isPatch reports whether op can run as patch.lua.
func (r *run) isPatch(op *store.Op) bool {
	return op.Verb == store.Set && op.Mode == 0 && op.Options&^(harmless|store.KeepTTL) == store.WithCompare && op.Options.Has(store.Patch) &&
		len(op.Value) >= leastPatched && isRelative(op.TTL) && r.batch.Encoding == store.Compact && !r.judgesBirth(op)
}

func (r *run) sendPatch(op *store.Op, st *step) {
	var header [compact.LongHeader]byte
	c, from, to := &r.calls, op.Initial, op.Initial+op.Delta
	st.cas, st.call = r.store.clock.compactCAS(r.planTime()), c.Write(r.keyOf(op, st))
	c.Script(patchScript, 5)
	for _, cas := range [...]uint64{op.Compare, st.cas} {
		c.Prefixed(compact.AppendPlain(header[:0], op.Flags, cas, len(op.Value))[:beforeBirth], nil)
	}
	c.Uint(largeHeader + from)
	c.Bytes(op.Value[from:to])
	if op.Options.Has(store.KeepTTL) {
		c.String("")
	} else {
		c.Int(int64(op.TTL))
	}
}

func receivePatch(op *store.Op, st *step, values []routing.Value) {
	switch {
	case len(values) != 1:
		fail(op, errGarbled)
	case number(values[0]) == patchStored:
		op.Result = store.Result{Status: store.OK, Flags: op.Flags, Size: len(op.Value), CAS: st.cas}
	case number(values[0]) == patchTooLate:
		op.Result.Status = store.Exists
	default:
		st.method = scripted
	}
}
