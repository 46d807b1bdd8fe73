package memcache

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/redcouch/redcouch/store"
)

// noCreate is the expiry that keeps an increment from creating its counter.
const noCreate = math.MaxUint32

func binaryLacks(op *store.Op) string {
	counts := op.Verb == store.Arithmetic
	if op.Options.Has(metaOnly) || op.Options.Has(store.WithVivify) && !counts || op.Options.Has(store.WithTTL) && counts {
		return "meta flags"
	}
	return metaLacks(op)
}

// binaryExpiry has no sign, so the past is a Unix time in 1970.
func binaryExpiry(e store.Expiry) uint32 {
	if e < 0 {
		e = store.MaxRelativeExpiry + 1
	}
	return uint32(min(e, math.MaxInt32))
}

func opcodeOf(op *store.Op) byte {
	switch {
	case op.Verb == store.Set:
		return [...]byte{OpSet, OpAdd, opReplace, OpAppend, opPrepend}[min(op.Mode, store.Prepend)]
	case op.Verb == store.Delete:
		return OpDelete
	case op.Verb == store.Arithmetic && op.Mode == store.Decrement:
		return opDecrement
	case op.Verb == store.Arithmetic:
		return OpIncrement
	case !op.Options.Has(store.WithTTL):
		return OpGet
	case op.Options.Has(store.WantValue):
		return opGetAndTouch
	}
	return OpTouch
}

func encodeBinary(dst []byte, calls []call) ([]byte, int) {
	op, be := &calls[0].op, binary.BigEndian
	var extras [20]byte
	packet := Packet{Opcode: opcodeOf(op), Key: op.Key, Extras: extras[:0]}
	switch packet.Opcode {
	case OpSet, OpAdd, opReplace:
		packet.Extras, packet.Value = be.AppendUint32(be.AppendUint32(extras[:0], op.Flags), binaryExpiry(op.TTL)), op.Value
	case OpAppend, opPrepend:
		packet.Value = op.Value
	case OpTouch, opGetAndTouch:
		packet.Extras = be.AppendUint32(extras[:0], binaryExpiry(op.TTL))
	case OpIncrement, opDecrement:
		expiry := uint32(noCreate)
		if op.Options.Has(store.WithVivify) {
			expiry = binaryExpiry(op.Vivify)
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

func decodeBinary(r *bufio.Reader, p *part, calls []call) (int, error) {
	op := &calls[0].op
	h, err := ReadHeader(r)
	switch {
	case err != nil:
		return 0, err
	case h.Opcode != opcodeOf(op):
		return 0, fmt.Errorf("unexpected reply with opcode %#x", h.Opcode)
	case h.Status == statusNoLogin:
		return 0, fmt.Errorf("%w: the server wants a user and a password", ErrLogin)
	case h.Status != StatusOK:
		op.Result = binaryVerdict(h.Status, op)
	case op.Verb == store.Get:
		describeRead(op, h.Flags)
		op.Result.CAS = h.CAS
		return 1, p.readValue(r, op, h.Size)
	case op.Verb == store.Arithmetic:
		counter, err := r.Peek(8)
		if err != nil {
			return 0, err
		}
		op.Result = store.Result{Status: store.OK, CAS: h.CAS, Number: binary.BigEndian.Uint64(counter)}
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
	case status == StatusNotStored, unconditional && (status == StatusNotFound || status == StatusExists):
		return store.Result{Status: store.NotStored}
	case status == StatusNotFound:
		return store.Result{Status: store.NotFound}
	case status == StatusExists:
		return store.Result{Status: store.Exists}
	case status == statusTooLarge:
		return store.Result{Status: store.TooLarge}
	case status == statusNonNumeric:
		return store.Result{Status: store.NonNumeric}
	case status == statusNoMemory:
		return store.Result{Status: store.Failed, Err: store.ErrOutOfMemory}
	}
	return store.Result{Status: store.Failed, Err: lost(op, true, fmt.Errorf("memcached gave the status %#x", status))}
}
