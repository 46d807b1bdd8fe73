package pool

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// binarySays reports whether a binary request can have op's effect.
func binarySays(op *store.Op) bool {
	metaOnly := store.WithRecache | store.WithCAS | store.Invalidate | store.WithVivify
	if op.Verb == store.Arithmetic {
		metaOnly = store.WithCAS | store.WithTTL
	}
	return anySays(op) && !op.Options.Has(metaOnly) && !dropsValue(op)
}

func opcodeOf(op *store.Op) byte {
	switch {
	case op.Verb == store.Set:
		return [...]byte{memcache.OpSet, memcache.OpAdd, memcache.OpReplace, memcache.OpAppend, memcache.OpPrepend}[min(op.Mode, store.Prepend)]
	case op.Verb == store.Delete:
		return memcache.OpDelete
	case op.Verb == store.Arithmetic && op.Mode == store.Decrement:
		return memcache.OpDecrement
	case op.Verb == store.Arithmetic:
		return memcache.OpIncrement
	case !op.Options.Has(store.WithTTL):
		return memcache.OpGet
	case op.Options.Has(store.WantValue):
		return memcache.OpGetAndTouch
	}
	return memcache.OpTouch
}

func encodeBinary(dst []byte, requests []request, _ ability) ([]byte, int) {
	op, be := &requests[0].op, binary.BigEndian
	var extras [20]byte
	packet := memcache.Packet{Opcode: opcodeOf(op), Key: op.Key, Extras: extras[:0]}
	switch packet.Opcode {
	case memcache.OpSet, memcache.OpAdd, memcache.OpReplace:
		packet.Extras, packet.Value = be.AppendUint32(be.AppendUint32(extras[:0], op.Flags), unsigned(op.TTL)), op.Value
	case memcache.OpAppend, memcache.OpPrepend:
		packet.Value = op.Value
	case memcache.OpTouch, memcache.OpGetAndTouch:
		packet.Extras = be.AppendUint32(extras[:0], unsigned(op.TTL))
	case memcache.OpIncrement, memcache.OpDecrement:
		expiry := uint32(memcache.NoCreate)
		if op.Options.Has(store.WithVivify) {
			expiry = unsigned(op.Vivify)
		}
		packet.Extras = be.AppendUint32(be.AppendUint64(be.AppendUint64(extras[:0], op.Delta), op.Initial), expiry)
	}
	if comparesCAS(op) {
		// Here 0 would mean any CAS, and no item has the largest.
		if packet.CAS = op.Compare; packet.CAS == 0 {
			packet.CAS = math.MaxUint64
		}
	}
	return packet.Append(dst), 1
}

func decodeBinary(r *bufio.Reader, p *part, requests []request) (int, error) {
	op := &requests[0].op
	h, err := memcache.ReadHeader(r)
	switch {
	case err != nil:
		return 0, err
	case h.Opcode != opcodeOf(op):
		return 0, fmt.Errorf("unexpected reply with opcode %#x", h.Opcode)
	case h.Status == memcache.StatusNoLogin:
		return 0, errNoLogin
	case h.Status != memcache.StatusOK:
		op.Result = binaryVerdict(h.Status, op)
	case op.Verb == store.Get:
		describeRead(op, h.Flags)
		op.Result.CAS = h.CAS
		return 1, p.readValue(r, op, h.Size)
	case op.Verb == store.Arithmetic:
		digits, err := r.Peek(8)
		if err != nil {
			return 0, err
		}
		op.Result = store.Result{Status: store.OK, CAS: h.CAS, Number: binary.BigEndian.Uint64(digits)}
	default:
		op.Result = store.Result{Status: store.OK, CAS: h.CAS}
		describeSet(op)
	}
	_, err = r.Discard(h.Size)
	return 1, err
}

func binaryVerdict(status uint16, op *store.Op) store.Result {
	unconditional := op.Verb == store.Set && !comparesCAS(op)
	switch {
	case status == memcache.StatusNotStored, unconditional && (status == memcache.StatusNotFound || status == memcache.StatusExists):
		return store.Result{Status: store.NotStored}
	case status == memcache.StatusNotFound:
		return store.Result{Status: store.NotFound}
	case status == memcache.StatusExists:
		return store.Result{Status: store.Exists}
	case status == memcache.StatusTooLarge:
		return store.Result{Status: store.TooLarge}
	case status == memcache.StatusNonNumeric:
		return store.Result{Status: store.NonNumeric}
	case status == memcache.StatusNoMemory:
		return store.Result{Status: store.Failed, Err: store.ErrOutOfMemory}
	}
	return store.Result{Status: store.Failed, Err: lost(op, true, fmt.Errorf("memcached gave the status %#x", status))}
}
