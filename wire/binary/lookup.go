package binary

import (
	"encoding/binary"
	"strconv"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

const (
	maxLookups       = 16   // Couchbase's limit
	pathIsAttribute  = 0x04 // a flag of one lookup
	accessDeleted    = 0x04 // a flag of the request, and idle where nothing deleted is kept
	lookupHeaderSize = 4    // opcode 1, flags 1, path length 2
	resultHeaderSize = 6    // status 2, length 4
)

// field is what one lookup asks for.
type field uint8

const (
	fieldMalformed field = iota
	fieldUnsupported
	fieldDocument
	fieldExpiry
	fieldFlags
)

// lookupFields are the lookups of an SDK's get with expiry. Any other would
// have to parse the value as JSON.
var lookupFields = [...]struct {
	field         field
	opcode, flags uint8
	path          string
}{
	{fieldDocument, opGet, 0, ""},
	{fieldExpiry, opSubdocGet, pathIsAttribute, "$document.exptime"},
	{fieldFlags, opSubdocGet, pathIsAttribute, "$document.flags"},
}

// nextLookup takes one lookup off the front of list.
func nextLookup(list []byte) (f field, rest []byte) {
	if len(list) < lookupHeaderSize {
		return fieldMalformed, nil
	}
	end := lookupHeaderSize + int(binary.BigEndian.Uint16(list[2:]))
	if end > len(list) {
		return fieldMalformed, nil
	}
	for _, known := range lookupFields {
		if list[0] == known.opcode && list[1] == known.flags && string(list[lookupHeaderSize:end]) == known.path {
			return known.field, list[end:]
		}
	}
	return fieldUnsupported, list[end:]
}

func decodeLookup(p *packet, r *wire.Request, op *store.Op) status {
	var asked [fieldFlags + 1]int
	total := 0
	for list := p.value; len(list) > 0; total++ {
		var f field
		f, list = nextLookup(list)
		asked[f]++
	}
	switch {
	case asked[fieldMalformed] > 0, total > maxLookups:
		return statusInvalid
	case asked[fieldUnsupported] > 0, len(p.extras) > 0 && p.extras[0]&^accessDeleted != 0:
		return statusUnsupported
	case asked[fieldDocument] > 1:
		// The gateway has counted the value against its memory only once.
		return statusUnsupported
	}
	op.Verb, op.Options, r.Echo.Raw = store.Get, store.WantTTL, p.value
	if asked[fieldDocument] > 0 {
		op.Options |= store.WantValue
	}
	return statusOK
}

func putLookup(out *wire.Buffer, r *wire.Request, item *store.Result) {
	var expiry, flags [len("4294967295")]byte
	values := [...][]byte{
		fieldDocument: item.Value,
		fieldExpiry:   strconv.AppendUint(expiry[:0], uint64(expiresAt(item)), 10),
		fieldFlags:    strconv.AppendUint(flags[:0], uint64(item.Flags), 10),
	}
	var asked []field
	size := 0
	for list := r.Echo.Raw; len(list) > 0; {
		var f field
		f, list = nextLookup(list)
		asked, size = append(asked, f), size+resultHeaderSize+len(values[f])
	}

	putHeader(out, r, statusOK, header{value: size, cas: visibleCAS(item)})
	for _, f := range asked {
		out.B = binary.BigEndian.AppendUint16(out.B, uint16(statusOK))
		out.B = binary.BigEndian.AppendUint32(out.B, uint32(len(values[f])))
		out.Value(values[f])
	}
}
