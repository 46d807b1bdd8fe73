package redis

import (
	"bytes"
	"errors"
	"math"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// The places in the reply to the read of a hash, after the birth and the CAS if
// they are read.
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

// What a read finds in place of an item, besides errNoItem and errNewerFormat.
var (
	errAbsent      = errors.New("the key is free")
	errPlaceholder = errors.New("the key has a placeholder")
)

// unmetered is the size up to which routing takes no room for a string.
const unmetered = 32

// readsString reports which format the read expects.
func (r *run) readsString(st *step) bool { return (r.batch.Encoding == store.Compact) != st.turned }

// readsCAS is false for most gets of a hash. Each field that Redis finds costs
// it several misses in the processor's cache.
func (r *run) readsCAS(op *store.Op, st *step) bool {
	return st.method != plainRead || !op.Options.Has(store.IgnoreCAS) || r.cut != 0 || st.near.ticket.Valid()
}

func (r *run) sendRead(op *store.Op, st *step) {
	c := &r.calls
	if st.near.ticket.Valid() {
		st.call = c.NearFill(r.prefixOf(op.Key), op.Key)
	} else {
		st.call = c.Read(r.prefixOf(op.Key), op.Key)
	}
	switch {
	case !r.readsString(st):
		r.askForHash(op, st)
	case op.Options.Has(store.WantValue):
		c.Command("GET", 0)
	default:
		c.Command("GETRANGE", 2)
		c.Words(headerRange)
		c.Command("STRLEN", 0)
	}
	if st.method == timedRead {
		c.Command("PTTL", 0)
		if st.timed = !r.store.timeRefused.Load(); st.timed {
			c.Keyless("TIME")
		}
	}
}

func (r *run) askForHash(op *store.Op, st *step) {
	c, fields, count := &r.calls, allFields, 5
	switch {
	case !r.readsCAS(op, st):
		fields, count = fieldsButCAS, 4
	case !op.Options.Has(store.WantValue):
		fields, count = fieldsButRaw, 4
	}
	if r.cut != 0 {
		c.Command("HMGET", count+1)
		c.String(bornField)
	} else {
		c.Command("HMGET", count)
	}
	c.Words(fields)
	if !op.Options.Has(store.WantValue) {
		c.Command("HEXISTS", 1)
		c.String(rawField)
		c.Command("HSTRLEN", 1)
		c.String(rawField)
	}
}

// reading is the times that a read found, in Unix milliseconds. They are 0 unless it was timed.
type reading struct{ now, deadline int64 }

func (r *run) receiveRead(op *store.Op, st *step, values []routing.Value) {
	var times reading
	if st.method == timedRead {
		values, times = r.takeTimes(st, values)
	}
	var it item
	var err error
	if r.readsString(st) {
		err = r.readString(op, &it, values)
	} else {
		err = r.readHash(op, st, &it, values)
	}
	switch {
	case err == nil:
		r.judgeRead(op, st, &it, times)
	case errors.Is(err, errAbsent):
		miss(op, st)
	case errors.Is(err, errNoItem):
		r.countCorrupt(st)
		miss(op, st)
	case errors.Is(err, errPlaceholder):
		if miss(op, st); op.Writes() {
			op.Result.Status, st.method = 0, scripted // which ends it
		}
	default:
		fail(op, err)
	}
	if st.near.ticket.Valid() {
		r.endFill(op, st, &it)
	}
	if op.Result.Value == nil {
		for _, v := range values {
			if len(v.Bytes) > unmetered {
				r.room.refund(len(v.Bytes))
			}
		}
	}
}

// takeTimes splits off the end of a timed read's reply.
func (r *run) takeTimes(st *step, values []routing.Value) (rest []routing.Value, times reading) {
	at := len(values) - 1
	if st.timed {
		at -= 2
	}
	switch {
	case at < 0:
		return nil, times
	case st.timed:
		times.now = number(values[at+1])*1000 + number(values[at+2])/1000
	default:
		times.now = r.store.clock.now() / 1000
	}
	if left := values[at].Int; left != -1 {
		times.deadline = times.now + left
	}
	return values[:at], times
}

// number reads a part of TIME's reply, which some servers give as an integer.
func number(v routing.Value) int64 {
	if v.Kind == routing.Integer {
		return v.Int
	}
	return int64(decimal(v.Bytes, math.MaxInt64, 0))
}

func (r *run) readString(op *store.Op, it *item, values []routing.Value) error {
	wanted := op.Options.Has(store.WantValue)
	if wanted && len(values) != 1 || !wanted && len(values) != 2 {
		return errGarbled
	}
	length := values[len(values)-1].Int
	if length == 0 {
		return errAbsent
	}
	value, err := it.readHeader(values[0].Bytes, int(length))
	if it.size > maxEchoed {
		r.store.noteSize(op.Key, it.size)
	}
	if err == nil && wanted {
		it.value, _ = r.keep(value, false)
	}
	return err
}

func (r *run) readHash(op *store.Op, st *step, it *item, fields []routing.Value) error {
	it.born = -1
	if r.cut != 0 && len(fields) > 0 {
		if fields[0].Kind != routing.Nil {
			it.born = int64(decimal(fields[0].Bytes, math.MaxInt64, 0))
		}
		fields = fields[1:]
	}
	if r.readsCAS(op, st) && len(fields) > 0 {
		it.cas, fields = decimal(fields[0].Bytes, math.MaxUint64, 1), fields[1:]
	}
	wanted := op.Options.Has(store.WantValue)
	if wanted && len(fields) != atRaw+1 || !wanted && len(fields) != atRawSize+1 {
		return errGarbled
	}
	if state := fields[atState]; state.Kind != routing.Nil {
		if bytes.HasPrefix(state.Bytes, []byte(placeholderState)) {
			return errPlaceholder
		}
		var err error
		if it.itemState, err = parseState(state.Bytes); err != nil {
			return err
		}
	}
	it.flags = uint32(decimal(fields[atFlags].Bytes, math.MaxUint32, 0))

	found := false
	switch {
	case fields[atHex].Kind != routing.Nil:
		it.value, found = r.keep(fields[atHex].Bytes, true)
		it.size = len(it.value)
	case !wanted:
		it.size, found = int(fields[atRawSize].Int), fields[atRaw].Int == 1
	case fields[atRaw].Kind != routing.Nil:
		it.value, found = r.keep(fields[atRaw].Bytes, false)
		it.size = len(it.value)
	}
	switch {
	case found:
		return nil
	case fields[atHex].Kind == routing.Nil && fields[atFlags].Kind == routing.Nil && fields[atState].Kind == routing.Nil:
		return errAbsent
	default:
		return errNoItem
	}
}

// judgeRead answers op from the item, unless that takes another step. The script
// decides anew, since another client may be faster.
func (r *run) judgeRead(op *store.Op, st *step, it *item, times reading) {
	now, ttl := times.now, rules.TTL(times.deadline, times.now)
	switch {
	case r.cut != 0 && it.flushed(r.cut, r.store.clock.now()):
		st.method = scripted // which removes it, so that no other gateway serves it either
		return
	case it.lockedUntil != 0 && st.method == plainRead:
		st.method = timedRead // only Redis's clock can tell whether the lock holds
		return
	case rules.WinsLease(op, it.marks, ttl, now), rules.CountsRead(op) && (!it.marks.Has(store.Fetched) || it.used < now/1000):
		st.method = scripted
		return
	}

	res := &op.Result
	res.Status, res.State, res.Size, res.Flags, res.CAS = store.OK, it.marks&^store.Fetched, it.size, it.flags, it.cas
	if it.lockedUntil > now {
		res.State |= store.Held
	}
	if op.Options.Has(store.WantValue) {
		res.Value = it.value
	}
	if op.Options.Has(store.WantTTL) {
		res.TTL, res.PriorTTL, res.ExpiresAt = ttl, ttl, rules.ExpiresAt(times.deadline)
	}
	if op.Options.Has(store.WantAccess) {
		res.State |= it.marks & store.Fetched
		res.Idle = it.idle(now / 1000)
	}
}

// miss ends a read that found no item, unless it is to create one.
func miss(op *store.Op, st *step) {
	if op.Options.Has(store.WithVivify) {
		st.method = scripted
	} else {
		op.Result.Status = store.NotFound
	}
}

// countCorrupt counts what is no item, once for each operation.
func (r *run) countCorrupt(st *step) {
	if !st.counted {
		st.counted = true
		r.store.corrupt.Add(1)
	}
}
