package binary

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/subdoc"
)

// A lock lasts defaultLock if the client asks for none, or for more than maxLock.
const (
	defaultLock = 15 * time.Second
	maxLock     = 30 * time.Second
)

// framePreserveExpiry is the one frame that is served: ID 5, with no data.
const framePreserveExpiry = 5 << 4

// mayPreserveExpiry reports whether Couchbase takes that frame with code. An
// append or a count keeps the expiry in any case.
func (code *opcode) mayPreserveExpiry() bool {
	return code.kind == kindStore && code.mode != store.Add || code.kind == kindConcat || code.kind == kindCount || code.kind == kindEdit
}

// decodeCouchbase fills op for the data calls that only Couchbase has.
func decodeCouchbase(code *opcode, p *packet, r *wire.Request, op *store.Op) status {
	switch code.kind {
	case kindLock:
		op.Verb, op.Options = store.Lock, store.WantValue
		if len(p.extras) > 0 {
			op.LockFor = time.Duration(binary.BigEndian.Uint32(p.extras)) * time.Second
		}
		if op.LockFor == 0 || op.LockFor > maxLock {
			op.LockFor = defaultLock
		}
	case kindUnlock:
		op.Verb = store.Unlock
		if !compare(op, p.cas) {
			return statusInvalid
		}
	case kindExists:
		op.Verb, op.Options = store.Get, store.WantTTL|store.NoBump
	default:
		return decodePaths(code, p, r, op)
	}
	return statusOK
}

// lockedStatus gives a client without extended errors the older statuses that
// it knows for a locked item.
func lockedStatus(code *opcode, f features) status {
	switch {
	case f.has(extendedError):
		return statusLocked
	case code.kind == kindLock, code.kind == kindUnlock:
		return statusTemporary
	default:
		return statusExists
	}
}

// putMutation begins the reply to a write, with a mutation token if HELLO agreed on those.
func putMutation(out *wire.Buffer, r *wire.Request, h header) {
	if !features(r.Echo.Bits).has(mutationTokens) {
		putHeader(out, r, statusOK, h)
		return
	}
	h.extras = 16
	putHeader(out, r, statusOK, h)
	out.B = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(out.B, subdoc.VBucketUUID), h.cas)
}

func putExists(out *wire.Buffer, r *wire.Request, item *store.Result) {
	putHeader(out, r, statusOK, header{extras: 21, cas: visibleCAS(item)})
	out.B = binary.BigEndian.AppendUint32(out.B, 0) // not deleted
	out.B = binary.BigEndian.AppendUint32(out.B, item.Flags)
	out.B = binary.BigEndian.AppendUint32(out.B, expiresAt(item))
	out.B = binary.BigEndian.AppendUint64(out.B, visibleCAS(item)) // for a sequence number
	out.B = append(out.B, 0)                                       // no datatype
}

// expiresAt fits an expiry to Couchbase's 32 bits. The text protocol can set a later one.
func expiresAt(item *store.Result) uint32 { return uint32(min(item.ExpiresAt, math.MaxUint32)) }
