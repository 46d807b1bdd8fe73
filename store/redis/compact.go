package redis

import (
	"errors"
	"strconv"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/compact"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

// Items as strings, for the encoding compact. lua/compact.lua is the other half.

var headerRange = routing.NewWords("0", strconv.Itoa(compact.LongHeader-1))

func (r *run) askForString(op *store.Op, _ *step) {
	c := &r.calls
	if op.Options.Has(store.WantValue) {
		c.Command("GET", 0)
		return
	}
	c.Command("GETRANGE", 2)
	c.Words(headerRange)
	c.Command("STRLEN", 0)
}

func (r *run) readString(op *store.Op, _ *step, values []routing.Value) error {
	wanted := op.Options.Has(store.WantValue)
	if wanted && len(values) != 1 || !wanted && len(values) != 2 {
		return errGarbled
	}
	length := int(values[len(values)-1].Int)
	if length == 0 {
		return errAbsent
	}
	var h compact.Header
	value, err := h.Read(values[0].Bytes)
	switch {
	case err == nil:
	case errors.Is(err, compact.ErrNewer):
		return errNewerFormat
	case errors.Is(err, compact.ErrPlaceholder):
		return errAbsent
	default:
		return err
	}
	it := &r.item
	it.flags, it.cas, it.marks, it.used, it.born, it.lockedUntil = h.Flags, h.CAS, h.State, h.Used, h.Born, h.LockedUntil
	if it.size = length - (len(values[0].Bytes) - len(value)); wanted {
		it.value = value
	}
	return nil
}

// placeString leaves a placeholder if the key is free.
func (r *run) placeString(op *store.Op, st *step) {
	var text [compact.LongHeader]byte
	c := &r.calls
	c.Command("SET", 4)
	c.Prefixed(compact.AppendPlaceholder(text[:0], st.cas, op.Compare), nil)
	c.String("NX")
	c.String("EX")
	c.Int(int64(placeholder.Lifetime.Seconds()))
}

func (r *run) setString(op *store.Op, st *step, ifFree bool) {
	var header [compact.LongHeader]byte
	r.sendSet(op, compact.AppendPlain(header[:0], op.Flags, st.cas, len(op.Value)), ifFree)
}

// sendSet adds the command that stores a header and op's value.
func (r *run) sendSet(op *store.Op, header []byte, ifFree bool) {
	c, args := &r.calls, 1
	if ifFree {
		args++
	}
	if op.TTL != 0 {
		args += 2
	}
	c.Command("SET", args)
	c.Prefixed(header, op.Value)
	if ifFree {
		c.String("NX")
	}
	if op.TTL != 0 {
		c.String("EX")
		c.Uint(uint64(op.TTL))
	}
}
