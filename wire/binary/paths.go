package binary

import (
	"encoding/binary"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// The flags of a sub-document request.
const (
	mayCreate     = 0x01
	mustCreate    = 0x02
	accessDeleted = 0x04 // idle, since nothing deleted is kept
)

// decodePaths fills op for a multi-lookup or a multi-mutation. Package subdoc reads the specs.
func decodePaths(code *opcode, p *packet, r *wire.Request, op *store.Op) status {
	// The extras are an expiry, the item's flags and the request's, as far as they are there.
	extras, flags := p.extras, uint8(0)
	if len(extras)%4 == 1 {
		extras, flags = extras[:len(extras)-1], extras[len(extras)-1]&^accessDeleted
	}
	op.Verb, op.Options, op.Value = store.Get, store.Paths, p.value
	r.Traits |= wire.Composite
	switch {
	case flags&^(mayCreate|mustCreate) != 0:
		return statusUnsupported // a replica or a tombstone
	case code.kind == kindLookup && flags == 0:
		return statusOK
	case code.kind == kindLookup, len(extras)%4 != 0, len(extras) > 8, flags == mayCreate|mustCreate, flags == mustCreate && p.cas != 0:
		return statusInvalid
	}
	op.Verb, op.Mode = store.Set, [...]store.Mode{0: store.Replace, mayCreate: 0, mustCreate: store.Add}[flags]
	if len(extras) >= 4 {
		op.TTL = expiry(extras)
	}
	if len(extras) == 8 {
		op.Flags = binary.BigEndian.Uint32(extras[4:])
	}
	if len(p.frames) > 0 {
		op.Options |= store.KeepTTL
	}
	compare(op, p.cas)
	return statusOK
}

// putPaths sends what the specs have come to.
func putPaths(out *wire.Buffer, r *wire.Request, op *store.Op) {
	result := &op.Result
	h := header{value: len(result.Value), cas: visibleCAS(result)}
	if op.Verb == store.Set && result.Status == store.OK {
		putMutation(out, r, h)
	} else {
		putHeader(out, r, status(result.Number), h)
	}
	out.Value(result.Value)
}
