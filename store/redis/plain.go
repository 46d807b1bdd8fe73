package redis

import (
	"errors"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/compact"
)

// A plain write must leave a hash alone, since that may be a locked item. The
// commands that refuse a hash all return the old value: SET with GET, GETDEL and
// GETEX. That is cheaper than a script for values of up to maxEchoed bytes.
const maxEchoed = 4 << 10

// guard lets a SET with NX overwrite a string and nothing else. So a large value
// neither comes back nor passes through Lua, which would copy and hash it.
const guard = "if type(redis.pcall('STRLEN',KEYS[1]))=='number' then redis.call('UNLINK',KEYS[1]) end"

// harmless are the options that ask nothing of a plain write.
const harmless = store.WantSize | store.NoBump | store.IgnoreCAS

var headerRange = routing.NewWords("0", "27") // compact.LongHeader bytes

func isRelative(e store.Expiry) bool { return 0 <= e && e <= store.MaxRelativeExpiry }

func isPlainSet(op *store.Op) bool {
	return op.Verb == store.Set && op.Mode == 0 && isRelative(op.TTL) &&
		!op.Options.Has(store.WithCompare|store.WithCAS|store.WantTTL|store.KeepTTL)
}

func isPlainTouch(op *store.Op) bool {
	return op.Verb == store.Get && op.Options&^harmless == store.WithTTL && isRelative(op.TTL)
}

// isPlainWrite reports whether op can run on a string without the script.
func (r *run) isPlainWrite(op *store.Op) bool {
	switch {
	case isPlainSet(op):
		return true
	case r.cut != 0:
		return false // The others would take a flushed item for a live one.
	case op.Verb == store.Set && op.Options&^(harmless|store.WithTTL) == 0 && isRelative(op.TTL):
		return op.Mode == store.Add || op.Mode == store.Replace && len(op.Value) <= maxEchoed && !r.store.isBulky(op.Key)
	default:
		return (op.Verb == store.Delete && op.Options&^harmless == 0 || isPlainTouch(op)) && !r.store.isBulky(op.Key)
	}
}

func (r *run) sendPlainWrite(op *store.Op, st *step) {
	c := &r.calls
	st.call = c.Write(r.prefixOf(op.Key), op.Key)
	c.Trim(compact.LongHeader)
	if op.Verb != store.Get {
		st.cas = r.store.clock.compactCAS()
	}
	switch {
	case op.Verb == store.Delete:
		c.Command("GETDEL", 0)
	case op.Verb == store.Get && op.TTL == 0:
		c.Command("GETEX", 1)
		c.String("PERSIST")
	case op.Verb == store.Get:
		c.Command("GETEX", 2)
		c.String("EX")
		c.Int(int64(op.TTL))
	case op.Mode == store.Add:
		r.sendSet(op, st, "NX")
		c.Command("GETRANGE", 2)
		c.Words(headerRange)
	case op.Mode == store.Replace:
		r.sendSet(op, st, "XX", "GET")
	case len(op.Value) > maxEchoed || r.store.isBulky(op.Key):
		st.guarded = true
		c.Eval(guard)
		r.sendSet(op, st, "NX")
	default:
		r.sendSet(op, st, "GET")
	}
}

func (r *run) sendSet(op *store.Op, st *step, conditions ...string) {
	c, args := &r.calls, 1+len(conditions)
	if op.TTL != 0 {
		args += 2
	}
	var header [compact.ShortHeader]byte
	c.Command("SET", args)
	c.Joined(compact.AppendPlain(header[:0], op.Flags, st.cas), op.Value)
	for _, word := range conditions {
		c.String(word)
	}
	if op.TTL != 0 {
		c.String("EX")
		c.Int(int64(op.TTL))
	}
}

func (r *run) receivePlainWrite(op *store.Op, st *step, values []routing.Value) {
	add, want := op.Verb == store.Set && op.Mode == store.Add, 1
	if add || st.guarded {
		want = 2
	}
	switch {
	case len(values) != want:
		fail(op, errGarbled)
	case op.Verb != store.Set:
		r.receiveOldItem(op, st, values[0])
	case st.guarded && values[1].Kind == routing.Nil:
		st.method = scripted
	case add && values[0].Kind == routing.Nil:
		if _, err := new(item).readHeader(values[1].Bytes, 0); err != nil {
			st.method = scripted // which replaces what is no item
		} else {
			op.Result.Status = store.NotStored
		}
	case op.Mode == store.Replace && values[0].Kind == routing.Nil:
		op.Result.Status = store.NotStored
	default:
		if st.guarded || len(op.Value) > maxEchoed {
			r.store.noteSize(op.Key, len(op.Value))
		}
		op.Result = store.Result{Status: store.OK, Flags: op.Flags, Size: len(op.Value), CAS: st.cas}
	}
}

// receiveOldItem ends a delete or a touch.
func (r *run) receiveOldItem(op *store.Op, st *step, old routing.Value) {
	var it item
	switch _, err := it.readHeader(old.Bytes, int(old.Int)); {
	case old.Kind == routing.Nil:
		op.Result.Status = store.NotFound
	case errors.Is(err, errNoItem):
		r.countCorrupt(st)
		op.Result.Status = store.NotFound
	case op.Verb == store.Delete:
		op.Result = store.Result{Status: store.OK, CAS: st.cas}
	case err != nil:
		fail(op, err)
	default:
		r.store.noteSize(op.Key, it.size)
		op.Result = store.Result{Status: store.OK, State: it.marks &^ store.Fetched, Flags: it.flags, Size: it.size, CAS: it.cas}
	}
}
