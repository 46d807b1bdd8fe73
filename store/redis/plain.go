package redis

import (
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/compact"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

// Under Terms.PlainWrites the commonest writes are Redis's own commands, which do
// not look at what the key holds, and never return it. All others are the script.

// harmless are the options that ask nothing of a write.
const harmless = store.WantSize | store.NoBump | store.IgnoreCAS | store.StatusOnly | store.KeepOld | store.Patch

func isRelative(e store.Expiry) bool { return 0 <= e && e <= store.MaxRelativeExpiry }

func isPlainSet(op *store.Op) bool {
	return op.Verb == store.Set && op.Mode == 0 && isRelative(op.TTL) &&
		!op.Options.Has(store.WithCompare|store.WithCAS|store.WantTTL|store.KeepTTL|store.Attributes)
}

// isPlainWrite reports whether op can run without the script.
func (r *run) isPlainWrite(op *store.Op) bool {
	switch options := op.Options &^ harmless; {
	case op.Verb == store.Set && op.Mode != 0 && r.store.blindNX.Load():
		return false
	case op.Verb == store.Set && op.Mode == placeholder.Place:
		return r.batch.Encoding == store.Compact && !r.batch.OlderPeers && op.Compare < placeholder.ShortToken
	case !r.batch.PlainWrites:
		return false
	case isPlainSet(op):
		return r.encoding.set != nil
	case r.judgesBirth(op):
		return false // The others would take a flushed or hidden item for a live one.
	case op.Verb == store.Set:
		return op.Mode == store.Add && options&^store.WithTTL == 0 && isRelative(op.TTL) && r.encoding.set != nil
	case op.Verb == store.Delete:
		return options == 0 && (op.Options.Has(store.StatusOnly) || r.encoding.gatewayCAS)
	default:
		return op.Verb == store.Get && options == store.WithTTL && op.Options.Has(store.StatusOnly) && isRelative(op.TTL)
	}
}

func (r *run) sendPlainWrite(op *store.Op, st *step) {
	c := &r.calls
	st.call = c.Write(r.keyOf(op, st))
	if op.Verb != store.Get && r.encoding.gatewayCAS {
		st.cas = r.store.clock.compactCAS(r.planTime())
	}
	switch {
	case op.Verb == store.Delete || st.method == dropOld:
		c.Command("UNLINK", 0)
	case op.Verb == store.Get && op.TTL == 0:
		c.Command("PERSIST", 0) // which gives the same for a missing key as for one without an expiry
		c.Command("EXISTS", 0)
	case op.Verb == store.Get:
		c.Command("EXPIRE", 1)
		c.Int(int64(op.TTL))
	case st.share != 0:
		r.sendSet(op, nil, op.Mode == store.Add)
	case op.Mode == placeholder.Place:
		r.placeString(op, st)
	case op.Mode == store.Add:
		r.encoding.set(r, op, st, true)
		c.Command("GETRANGE", 2)
		c.Words(headerRange)
	default:
		r.encoding.set(r, op, st, false)
	}
}

func (r *run) receivePlainWrite(op *store.Op, st *step, values []routing.Value) {
	switch {
	case len(values) == 0:
		fail(op, errGarbled)
	case st.share != 0 && op.Verb == store.Set:
		r.receiveBareSet(op, st, values[0])
	case st.method == dropOld:
		fail(op, store.ErrOutOfMemory)
	case op.Verb != store.Set && values[len(values)-1].Int == 0:
		op.Result.Status = store.NotFound
	case op.Verb != store.Set:
		op.Result = store.Result{Status: store.OK, CAS: st.cas}
	case op.Mode == placeholder.Place && values[0].Kind == routing.Nil:
		st.method = scripted // which tells an item from another placeholder
	case op.Mode == placeholder.Place:
		op.Result = store.Result{Status: store.OK, CAS: op.Compare, Number: st.cas}
	case values[0].Kind != routing.Nil:
		op.Result = store.Result{Status: store.OK, Flags: op.Flags, Size: len(op.Value), CAS: st.cas}
	default:
		if _, err := new(compact.Header).Read(values[len(values)-1].Bytes); err != nil {
			st.method = scripted // which lets an add replace what is no item
		} else {
			op.Result.Status = store.NotStored
		}
	}
}
