package redis

import (
	"bytes"
	"embed"
	"math"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

//go:embed lua
var luaFiles embed.FS

// There is one script for each encoding, which spares every call an argument.
var (
	rawScript     = newScript("local FIELD, OTHER, COMPACT = 'd', 'v', false", "clock", "quick", "codec", "format", "load", "verbs", "save")
	hexScript     = newScript("local FIELD, OTHER, COMPACT = 'v', 'd', false", "clock", "quick", "codec", "format", "load", "verbs", "save")
	compactScript = newScript("local FIELD, OTHER, COMPACT = 'd', 'v', true", "counter", "clock", "codec", "format", "load", "verbs", "save")
	flushScript   = newScript("", "format", "flush")
)

// newScript joins a first line and files of the folder lua.
func newScript(source string, files ...string) *routing.Script {
	for _, name := range files {
		text, err := luaFiles.ReadFile("lua/" + name + ".lua")
		if err != nil {
			panic(err) // They are part of the program.
		}
		source += "\n" + string(text)
	}
	return routing.NewScript(source)
}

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
}

func (r *run) sendScript(op *store.Op, st *step) {
	c, script := &r.calls, rawScript
	switch {
	case r.batch.Encoding == store.Compact:
		script, st.cas = compactScript, r.store.clock.compactCAS()
	case r.batch.Encoding == store.Hex:
		script, st.cas = hexScript, r.store.clock.hashCAS()
	default:
		st.cas = r.store.clock.hashCAS()
	}
	if rules.ReturnsValue(op) && st.limit == 0 {
		if r.room.outer == nil {
			st.limit = math.MaxInt32
		} else if r.room.Reserve(allowance) {
			st.limit = allowance
		}
	}

	st.call = c.Write(r.prefixOf(op.Key), op.Key)
	var buf [20]option
	options, plain := buf[:0], isPlainSet(op) && r.cut == 0
	if plain {
		c.Script(script, 4)
	} else {
		options = r.appendOptions(options, op, st)
		c.Script(script, 5+2*len(options))
	}

	switch {
	case op.Verb == store.Arithmetic:
		c.Uint(op.Delta + st.moreDelta)
	case op.Verb != store.Set:
		c.String("")
	case script == hexScript:
		c.Hex(op.Value)
	default:
		c.Bytes(op.Value)
	}
	c.Uint(uint64(op.Flags))
	switch {
	case op.Verb == store.Set && op.Mode == placeholder.Place:
		c.Int(int64(placeholder.Lifetime / time.Second))
	case op.Verb == store.Set || op.Options.Has(store.WithTTL):
		c.Int(int64(min(op.TTL, rules.MaxExpiry)))
	default:
		c.String("")
	}
	c.Uint(st.cas)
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

func verbName(op *store.Op) string {
	switch {
	case isPlainTouch(op):
		return "touch"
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
	for _, s := range switches {
		number(has(s.option), s.name, 1)
	}
	number(rules.CountsRead(op), "count", 1)
	number(has(store.WithCompare) || op.Verb == store.Unlock || op.Mode >= placeholder.Place, "compare", op.Compare)
	number(has(store.WithCAS), "cas", op.NewCAS)
	number(rules.ReturnsValue(op), "room", uint64(st.limit))
	number(op.Verb == store.Set && op.Mode >= store.Append && r.batch.MaxValueSize > 0, "max", uint64(r.batch.MaxValueSize))
	number(r.cut != 0, "cut", uint64(r.cut))
	number(op.Verb == store.Arithmetic && has(store.WithVivify), "initial", op.Initial)
	number(op.Verb == store.Lock, "hold", uint64(max(op.LockFor.Milliseconds(), 0)))
	expiry(has(store.WithVivify), "vivify", op.Vivify)
	expiry(has(store.WithRecache), "recache", op.Recache)
	return options
}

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
	replyField
	replyPayload // the value as that field holds it, or the counter
	replyLength
)

// The places in quick.lua's reply, which may end after the CAS.
const (
	quickCAS = iota
	quickFlags
	quickSize
	quickNumber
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
		r.describeQuick(op, st, values)
		return
	}
	if bytes.IndexByte(values[replyFacts].Bytes, '!') >= 0 && op.Verb != store.Set {
		r.countCorrupt(st)
	}

	unused := st.limit
	st.limit = 0
	switch status := values[replyStatus].Bytes; {
	case string(status) == "ok" && len(values) == replyLength:
		r.describe(op, st, values)
		unused -= len(res.Value)
	case string(status) == "no_room" && len(values) > replySize:
		r.room.refund(unused)
		if size := int(values[replySize].Int); r.room.Reserve(size) {
			st.limit = size
		} else {
			res.Status, res.Size = store.Deferred, size
			// A plain read in its place would need more room than it has asked for.
			r.store.forgetRead(op.Key)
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
		res.Flags = uint32(decimal(values[quickFlags].Bytes, math.MaxUint32, 0))
		res.Size = int(values[quickSize].Int)
		res.Number = decimal(values[quickNumber].Bytes, math.MaxUint64, 0)
	case op.Verb == store.Set:
		res.Flags, res.Size = op.Flags, len(op.Value)
	}
}

// noteClock finds out whether a script had to take the gateway's clock for a
// hash. If Redis's merely agrees to the microsecond, no harm is done.
func (r *run) noteClock(st *step, cas uint64) {
	if cas == st.cas && r.batch.Encoding != store.Compact && !r.store.timeless.Load() {
		r.store.timeless.Store(true)
	}
}

func (r *run) describe(op *store.Op, st *step, values []routing.Value) {
	res := &op.Result
	res.Status = store.OK
	res.State = parseLetters(values[replyFacts].Bytes)
	res.Size = int(values[replySize].Int)
	res.Flags = uint32(decimal(values[replyFlags].Bytes, math.MaxUint32, 0))
	res.CAS = decimal(values[replyCAS].Bytes, math.MaxUint64, 1)
	res.Idle = values[replyIdle].Int
	if r.noteClock(st, res.CAS); r.batch.Encoding == store.Compact {
		r.store.noteSize(op.Key, res.Size)
	}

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
