package redis

import (
	"strconv"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/compact"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

// A migration makes the two calls of package placeholder for every item, and Redis
// pays for each argument of a script and each string that Lua makes. So for strings
// the gateway spells out what is compared and stored. A reply of nil means that the
// key holds something else, which the whole script then judges.

var (
	placeBareScript = routing.NewScript(`if redis.call('EXISTS', KEYS[1]) == 0 then
  redis.call('HSET', KEYS[1], 'm', ARGV[1])
  return redis.call('EXPIRE', KEYS[1], '` + strconv.Itoa(int(placeholder.Lifetime.Seconds())) + `')
end`)
	fillBareScript    = fillScript(`redis.pcall('HMGET', KEYS[1], 'm')[1]`)
	fillCompactScript = fillScript(`redis.pcall('GET', KEYS[1])`)
)

// fillScript takes the placeholder as look reads it, the string to store, and any seconds to live.
func fillScript(look string) *routing.Script {
	return routing.NewScript(`if ` + look + ` == ARGV[1] then
  if ARGV[3] then redis.call('SET', KEYS[1], ARGV[2], 'EX', ARGV[3]) else redis.call('SET', KEYS[1], ARGV[2]) end
  return 1
end`)
}

func isUsualFill(op *store.Op) bool {
	return op.Verb == store.Set && op.Mode == placeholder.Fill && op.Options&^store.WithCAS == 0 && isRelative(op.TTL)
}

// fillsCompact reports whether op replaces a string that placeString has left by a compact item.
func (r *run) fillsCompact(op *store.Op) bool {
	return isUsualFill(op) && op.Initial != 0 && r.batch.Encoding == store.Compact && !r.judgesBirth(op) &&
		op.Options.Has(store.WithCAS) && op.NewCAS < 1e18
}

func (r *run) sendCarry(op *store.Op, st *step) {
	var scratch [compact.LongHeader]byte
	c, script, args := &r.calls, fillBareScript, 2
	st.call = c.Write(r.keyOf(op, st))
	switch {
	case op.Mode == placeholder.Place:
		script, args = placeBareScript, 1
	case op.TTL != 0:
		args++
	}
	if st.share == 0 {
		c.Script(fillCompactScript, args)
		c.Prefixed(compact.AppendPlaceholder(scratch[:0], op.Initial, op.Compare), nil)
		c.Prefixed(compact.AppendBorn(scratch[:0], op.Flags, op.NewCAS, op.Initial), op.Value)
	} else {
		c.Script(script, args)
		if c.Prefixed(strconv.AppendUint(append(scratch[:0], "p:"...), op.Compare, 10), nil); args > 1 {
			c.Bytes(op.Value)
		}
	}
	if args > 2 {
		c.Int(int64(op.TTL))
	}
}

func receiveCarry(op *store.Op, st *step, values []routing.Value) {
	switch {
	case len(values) != 1 || values[0].Kind == routing.Nil:
		st.method = scripted
	case op.Mode == placeholder.Place:
		op.Result = store.Result{Status: store.OK, CAS: op.Compare}
	default:
		op.Result = store.Result{Status: store.OK, CAS: op.NewCAS, Flags: op.Flags, Size: len(op.Value)}
	}
}
