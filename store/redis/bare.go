package redis

import (
	"strconv"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

// Items as bare strings, for the keys of Terms.Shares. lua/bare.lua is the other half.
// They have no birth, so no cut or rollback hides them, and no near cache keeps them.

var bare = encoding{ask: (*run).askForBare, read: (*run).readBare}

var bareScript = func() *routing.Script {
	parts := luaParts("bare")
	return encodings[store.Compact].newScript(parts[1]+lua("clock"), parts[2]+lua("load", "verbs")+parts[3])
}()

var integerRange = routing.NewWords("0", strconv.Itoa(store.MaxInteger))

// admitShared gives st the rule that covers op, if any. It reports false if that refuses op.
func (r *run) admitShared(op *store.Op, st *step) bool {
	shares := *r.batch.Shares
	for i := range shares {
		share := &shares[i]
		if !share.Covers(op.Key) {
			continue
		}
		var err error
		switch {
		case op.Mode == placeholder.Place:
		case (op.Mode == store.Add || op.Mode == placeholder.Fill || op.Options.Has(store.KeepOld)) && !share.Fits(op):
			err = r.misfit(op, share)
		case op.Mode != placeholder.Fill:
			err = share.Refusal(op)
		}
		if err != nil {
			fail(op, err)
			return false
		}
		st.share, st.otherFormat = uint8(i+1), true
		break
	}
	return true
}

func (r *run) misfit(op *store.Op, share *store.Share) error {
	if op.Mode != placeholder.Fill {
		r.store.misfits.Add(1)
	}
	return share.Misfit(op)
}

func (r *run) shareOf(st *step) *store.Share { return &(*r.batch.Shares)[st.share-1] }

// keyOf returns the two parts of op's Redis key.
func (r *run) keyOf(op *store.Op, st *step) (prefix string, rest []byte) {
	if st.share == 0 {
		return r.prefixOf(op.Key), op.Key
	}
	share := r.shareOf(st)
	return share.As, share.Rest(op.Key)
}

// bareMethod corrects the first method of an operation on a shared key.
func (r *run) bareMethod(op *store.Op, st *step) method {
	switch {
	case op.Verb == store.Get && st.method == timedRead && !op.Options.Has(store.WantValue|store.IgnoreCAS):
		return scripted // which makes the digest without sending the value
	case op.Verb != store.Set:
		return st.method
	case op.Mode == placeholder.Place, isUsualFill(op):
		return carried
	case !r.shareOf(st).Fits(op):
		return dropOld // The old value must not be taken for the one that was refused.
	case isPlainSet(op), op.Mode == store.Add && r.batch.PlainWrites && !r.store.blindNX.Load() && op.Options&^(harmless|store.WithTTL) == 0 && isRelative(op.TTL):
		return plainWrite
	}
	return scripted
}

func (r *run) askForBare(op *store.Op, _ *step) {
	c := &r.calls
	if op.Options.Has(store.WantValue) {
		c.Command("GET", 0)
		return
	}
	c.Command("GETRANGE", 2)
	c.Words(integerRange)
	c.Command("STRLEN", 0)
	c.Command("EXISTS", 0)
}

func (r *run) readBare(op *store.Op, st *step, values []routing.Value) error {
	it := &r.item
	switch wanted := op.Options.Has(store.WantValue); {
	case wanted && len(values) != 1, !wanted && len(values) != 3:
		return errGarbled
	case values[0].Kind == routing.Nil, !wanted && values[2].Int == 0:
		return errAbsent
	case wanted:
		it.value, it.size = values[0].Bytes, len(values[0].Bytes)
	default:
		it.size = int(values[1].Int)
	}
	if it.flags = r.shareOf(st).FlagsOf(values[0].Bytes); !op.Options.Has(store.IgnoreCAS) {
		it.cas = store.Digest(it.value)
	}
	if r.cut != 0 || r.hidden != nil {
		it.born = r.store.clock.now()
	}
	return nil
}

func (r *run) receiveBareSet(op *store.Op, st *step, reply routing.Value) {
	switch share := r.shareOf(st); {
	case st.method == dropOld && !share.Fits(op):
		fail(op, r.misfit(op, share))
	case st.method == dropOld:
		fail(op, store.ErrOutOfMemory)
	case reply.Kind == routing.Nil:
		op.Result.Status = store.NotStored
	default:
		op.Result = store.Result{Status: store.OK, Flags: op.Flags, Size: len(op.Value)}
		if !op.Options.Has(store.IgnoreCAS) {
			op.Result.CAS = store.Digest(op.Value)
		}
	}
}

// appendBareOptions ends with the flags of an integer, where the script looks for them.
func (r *run) appendBareOptions(options []option, op *store.Op, st *step) []option {
	if !op.Options.Has(store.IgnoreCAS | store.StatusOnly) {
		options = append(options, option{name: "digest", number: 1})
	}
	share := r.shareOf(st)
	return append(options, option{name: "flags", number: uint64(share.Flags)}, option{name: "integer_flags", number: uint64(share.IntegerFlags)})
}
