package redis

import (
	"errors"
	"math"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// The places in the reply to a read, after the CAS if it is read. A timed read
// ends with three more: the milliseconds left, and the time in seconds and
// microseconds.
const (
	atHex = iota
	atFlags
	atState
	atRaw     // the value if it is wanted, or else whether there is one
	atRawSize // only if the value is not wanted
)

var (
	allFields    = routing.NewWords(casField, hexField, flagsField, stateField, rawField)
	fieldsButRaw = routing.NewWords(casField, hexField, flagsField, stateField)
	fieldsButCAS = routing.NewWords(hexField, flagsField, stateField, rawField)
)

// unmetered is the size up to which routing takes no room for a string.
const unmetered = 32

// readsCAS is false for most gets. Each field that Redis finds costs it several
// misses in the processor's cache.
func readsCAS(op *store.Op, st *step) bool {
	return st.method != plainRead || !op.Options.Has(store.IgnoreCAS)
}

func (r *run) sendRead(op *store.Op, st *step) {
	c := &r.calls
	st.call = c.Read(r.prefix, op.Key)
	switch {
	case !readsCAS(op, st):
		c.Command("HMGET", 4)
		c.Words(fieldsButCAS)
	case op.Options.Has(store.WantValue):
		c.Command("HMGET", 5)
		c.Words(allFields)
	default:
		c.Command("HMGET", 4)
		c.Words(fieldsButRaw)
		c.Command("HEXISTS", 1)
		c.String(rawField)
		c.Command("HSTRLEN", 1)
		c.String(rawField)
	}
	if st.method == timedRead {
		c.Command("PTTL", 0)
		c.Keyless("TIME")
	}
}

func (r *run) receiveRead(op *store.Op, st *step, values []routing.Value) {
	var cas uint64
	if readsCAS(op, st) && len(values) > 0 {
		cas, values = decimal(values[0].Bytes, math.MaxUint64, 1), values[1:]
	}
	end := atRaw + 1
	if !op.Options.Has(store.WantValue) {
		end++
	}
	if len(values) != end && st.method == plainRead || len(values) != end+3 && st.method == timedRead {
		fail(op, errGarbled)
		return
	}
	r.judgeRead(op, st, cas, values[:end], values[end:])
	if op.Result.Value == nil {
		for _, at := range [...]int{atHex, atRaw} {
			if n := len(values[at].Bytes); n > unmetered {
				r.room.refund(n)
			}
		}
	}
}

func (r *run) judgeRead(op *store.Op, st *step, cas uint64, fields, times []routing.Value) {
	var state itemState
	var err error
	if fields[atState].Kind != routing.Nil {
		if state, err = parseState(fields[atState].Bytes); errors.Is(err, errNewerFormat) {
			fail(op, err)
			return
		}
	}
	value, size, found := r.readValue(fields)
	if !found || err != nil {
		for _, field := range fields[:atRaw] {
			if field.Kind != routing.Nil {
				r.store.corrupt.Add(1)
				break
			}
		}
		miss(op, st)
		return
	}

	var now, deadline int64
	if len(times) > 0 {
		now = int64(decimal(times[1].Bytes, math.MaxInt64, 0)*1000 + decimal(times[2].Bytes, math.MaxInt64, 0)/1000)
		if left := times[0].Int; left != -1 {
			deadline = now + left
		}
	} else if state.lockedUntil != 0 {
		st.method = timedRead // only Redis's clock can tell whether the lock holds
		return
	}
	ttl := rules.TTL(deadline, now)
	if rules.WinsLease(op, state.marks, ttl, now) {
		st.method = scripted // which decides anew, since another client may be faster
		return
	}

	res := &op.Result
	res.Status, res.State, res.Size = store.OK, state.marks&^store.Fetched, size
	res.Flags = uint32(decimal(fields[atFlags].Bytes, math.MaxUint32, 0))
	res.CAS = cas
	if state.lockedUntil > now {
		res.State |= store.Held
	}
	if op.Options.Has(store.WantValue) {
		res.Value = value
	}
	if op.Options.Has(store.WantTTL) {
		res.TTL, res.PriorTTL, res.ExpiresAt = ttl, ttl, rules.ExpiresAt(deadline)
	}
	if op.Options.Has(store.WantAccess) {
		res.State |= state.marks & store.Fetched
		res.Idle = state.idle(res.CAS, now/1000)
	}
}

func (r *run) readValue(fields []routing.Value) (value []byte, size int, found bool) {
	switch {
	case fields[atHex].Kind != routing.Nil:
		value, found = r.keep(fields[atHex].Bytes, true)
	case len(fields) > atRawSize:
		return nil, int(fields[atRawSize].Int), fields[atRaw].Int == 1
	case fields[atRaw].Kind != routing.Nil:
		value, found = r.keep(fields[atRaw].Bytes, false)
	}
	return value, len(value), found
}

// miss ends a read that found no item, unless it is to create one.
func miss(op *store.Op, st *step) {
	if op.Options.Has(store.WithVivify) {
		st.method = scripted
	} else {
		op.Result.Status = store.NotFound
	}
}
