package binary

import (
	"encoding/binary"
	"math"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// maxCollectionKey is the length of the longest key outside the default collection.
const maxCollectionKey = 246

// maxKey is the length of the longest key that a packet may have, with its collection.
func (c *Codec) maxKey() int {
	if c.Collections() {
		return store.MaxKeyLength + 1
	}
	return store.MaxKeyLength
}

// decodeCollection takes the collection's ID off the front of p's key.
func decodeCollection(code *opcode, p *packet, r *wire.Request, op *store.Op) status {
	id, n := binary.Uvarint(p.key)
	if n <= 0 || n == len(p.key) || id > math.MaxUint32 || n > 1 && p.key[n-1] == 0 {
		return statusInvalid // Only the shortest form counts, so that an item has one name.
	}
	switch p.key = p.key[n:]; {
	case id == 0:
	case len(p.key) > maxCollectionKey:
		return statusInvalid
	case code.quiet || code.withKey:
		return statusUnsupported // No SDK sends these.
	default:
		op.Collection = uint32(id)
		r.Traits |= wire.Composite
	}
	return statusOK
}

// decodeCollectionName takes the name from the value, or from the key as older SDKs send it.
func decodeCollectionName(p *packet, r *wire.Request) {
	if r.Args().Name = p.value; len(p.value) == 0 {
		r.Args().Name = p.key
	}
}
