package redis

import (
	"bytes"
	"math"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// The places in the script's reply. With a status other than ok, it ends after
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
	replyInHex
	replyPayload // the value or the counter
	replyLength
)

// The places in quick.lua's reply, which may end after the CAS.
const (
	quickCAS = iota
	quickFlags
	quickSize
	quickPayload
	quickLength
)

// verdicts are the script's statuses that end an operation without an effect.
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
	switch len(values) {
	case 0:
		fail(op, errGarbled)
		return
	case 1, quickLength:
	default:
		if bytes.IndexByte(values[replyFacts].Bytes, '!') >= 0 && op.Verb != store.Set {
			r.countCorrupt(op, st)
		}
	}

	unused := st.limit
	st.limit = 0
	switch status := values[replyStatus].Bytes; {
	case len(values) == 1 && describeShort(op, st, status):
	case len(values) == 1 || len(values) == quickLength:
		r.describeQuick(op, st, values)
		unused -= len(res.Value)
	case string(status) == "ok" && len(values) == replyLength:
		r.describe(op, st, values)
		unused -= len(res.Value)
	case string(status) == "no_room" && len(values) > replySize:
		r.room.refund(unused)
		if size := int(number(values[replySize])); r.room.Reserve(size) {
			st.limit = size
		} else {
			res.Status, res.Size = store.Deferred, size
			// A plain read in its place would need more room than it has asked for.
			r.store.lastCountedRead(op.Key).Store(0)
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

// describeQuick reads the reply of quick.lua, and the token of a placeholder.
func (r *run) describeQuick(op *store.Op, st *step, values []routing.Value) {
	res := &op.Result
	res.Status, res.CAS = store.OK, decimal(values[quickCAS].Bytes, math.MaxUint64, 1)
	r.noteClock(st, res.CAS)
	switch {
	case len(values) == quickLength:
		res.Flags, res.Size = flagsIn(values[quickFlags]), int(number(values[quickSize]))
		r.takePayload(op, values[quickPayload].Bytes, false)
	case op.Verb == store.Set:
		res.Flags, res.Size = op.Flags, len(op.Value)
	}
}

// noteClock finds out whether a script had to take the gateway's clock for a
// hash. If Redis's merely agrees to the microsecond, no harm is done.
func (r *run) noteClock(st *step, cas uint64) {
	if cas == st.cas && !r.encoding.gatewayCAS && !r.store.timeless.Load() {
		r.store.timeless.Store(true)
	}
}

func (r *run) describe(op *store.Op, st *step, values []routing.Value) {
	res := &op.Result
	res.Status = store.OK
	res.State = parseLetters(values[replyFacts].Bytes)
	res.Size = int(number(values[replySize]))
	res.Flags = flagsIn(values[replyFlags])
	res.CAS = decimal(values[replyCAS].Bytes, math.MaxUint64, 1)
	res.Idle = number(values[replyIdle])
	r.noteClock(st, res.CAS)
	r.takePayload(op, values[replyPayload].Bytes, values[replyInHex].Int == 1)
	if op.Options.Has(store.WantTTL) {
		now, deadline := number(values[replyNow]), number(values[replyDeadline])
		res.TTL, res.ExpiresAt = rules.TTL(deadline, now), rules.ExpiresAt(deadline)
		res.PriorTTL = res.TTL
		if op.Verb == store.Get || op.Verb == store.Arithmetic {
			res.PriorTTL = rules.TTL(number(values[replyPriorDeadline]), now)
		}
	}
}

func (r *run) takePayload(op *store.Op, payload []byte, inHex bool) {
	if op.Verb == store.Arithmetic {
		op.Result.Number = decimal(payload, math.MaxUint64, 0)
	} else if rules.ReturnsValue(op) {
		op.Result.Value, _ = r.keep(payload, inHex) // The script has checked the hex.
	}
}

// flagsIn reads an item's flags, which are 0 if they are no 32-bit number.
func flagsIn(v routing.Value) uint32 {
	if n := number(v); n <= math.MaxUint32 {
		return uint32(n)
	}
	return 0
}
