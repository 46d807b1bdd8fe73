package redis

import (
	"errors"
	"math"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// What a read finds in place of an item, besides errNoItem and errNewerFormat.
var (
	errAbsent      = errors.New("the key is free")
	errPlaceholder = errors.New("the key has a placeholder")
)

// unmetered is the size up to which routing takes no room for a string.
const unmetered = 32

// reader returns the encoding that a read expects.
func (r *run) reader(st *step) *encoding {
	if st.otherFormat {
		if st.share != 0 {
			return &bare
		}
		return &encodings[r.encoding.other]
	}
	return r.encoding
}

func (r *run) sendRead(op *store.Op, st *step) {
	c := &r.calls
	st.call = c.Read(r.keyOf(op, st))
	r.reader(st).ask(r, op, st)
	if st.method == timedRead {
		c.Command("PTTL", 0)
		if st.timed = !r.store.timeRefused.Load(); st.timed {
			c.Keyless("TIME")
		}
	}
}

// reading is the times that a read found, in Unix milliseconds. They are 0 unless it was timed.
type reading struct{ now, deadline int64 }

func (r *run) receiveRead(op *store.Op, st *step, values []routing.Value) {
	var times reading
	if st.method == timedRead {
		values, times = r.takeTimes(st, values)
	}
	r.item = item{}
	switch err := r.reader(st).read(r, op, st, values); {
	case err == nil:
		r.judgeRead(op, st, &r.item, times)
	case errors.Is(err, errAbsent):
		miss(op, st)
	case errors.Is(err, errNoItem):
		r.countCorrupt(op, st)
		miss(op, st)
	case errors.Is(err, errPlaceholder):
		if miss(op, st); op.Writes() {
			op.Result.Status, st.method = 0, scripted // which ends it
		}
	default:
		fail(op, err)
	}
	if r.item.value, r.item.attributes = nil, nil; op.Result.Value == nil {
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

// number reads an integer. Servers differ in which ones they give as text: the
// parts of TIME's reply, and in a script's, those that came of a division.
func number(v routing.Value) int64 {
	if v.Kind == routing.Integer {
		return v.Int
	}
	return int64(decimal(v.Bytes, math.MaxInt64, 0))
}

// judgeRead answers op from the item, unless that takes another step. The script
// decides anew, since another client may be faster.
func (r *run) judgeRead(op *store.Op, st *step, it *item, times reading) {
	now, ttl := times.now, rules.TTL(times.deadline, times.now)
	switch {
	case r.cut != 0 && it.flushed(r.cut, r.store.clock.now()):
		st.method = scripted // which removes it, so that no other gateway serves it either
		return
	case r.hidden != nil && r.hides(op, it):
		miss(op, st)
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
		if res.Value = it.value; op.Options.Has(store.Attributes) {
			res.Value = store.JoinAttributes(it.attributes, it.value)
		}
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
func (r *run) countCorrupt(op *store.Op, st *step) {
	if !st.counted {
		st.counted = true
		if r.store.corrupt.Add(1); st.share == 0 {
			r.store.strays.note(r.keyOf(op, st))
		}
	}
}
