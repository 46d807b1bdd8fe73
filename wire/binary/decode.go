package binary

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

const (
	// discoveryKey is the item that older ElastiCache clients ask for.
	discoveryKey = "AmazonElastiCache:cluster"
	// noCreate is the expiry with which a count leaves a missing item missing.
	noCreate = math.MaxUint32
)

// header is what a request's first 24 bytes say, with the lengths of the parts.
type header struct {
	frames, extras, key, value int // value is negative if the lengths disagree
	datatype                   uint8
	cas                        uint64
}

func (h *header) body() int { return h.frames + h.extras + h.key + h.value }

// packet is a whole request.
type packet struct {
	frames, extras, key, value []byte
	cas                        uint64
}

// Decode implements wire.Codec.
func (c *Codec) Decode(in []byte, maxValueSize int, r *wire.Request, op *store.Op) int {
	switch {
	case c.ended:
		return len(in)
	case c.skip > 0:
		n := min(c.skip, len(in))
		c.skip -= n
		return n
	case len(in) > 0 && in[0] != Magic && (in[0] != framedMagic || !c.features.has(framing)):
		return c.end(r, statusNoReply, len(in))
	case len(in) < headerSize:
		return 0
	}

	h := header{
		key: int(binary.BigEndian.Uint16(in[2:])), extras: int(in[4]),
		datatype: in[5], cas: binary.BigEndian.Uint64(in[16:]),
	}
	if in[0] == framedMagic {
		h.frames, h.key = int(in[2]), int(in[3])
	}
	h.value = int(binary.BigEndian.Uint32(in[8:])) - h.frames - h.extras - h.key
	r.Echo = wire.Echo{Form: in[1], Bits: uint16(c.features), Opaque: binary.BigEndian.Uint32(in[12:])}
	code := &opcodes[in[1]]
	if c.features.has(tracing) {
		c.watch.start()
	}

	if s, fatal := c.check(code, &h); fatal {
		return c.end(r, s, headerSize)
	} else if s != statusOK {
		refuse(r, s)
		c.skip = h.body()
		return headerSize
	}

	extrasAt := headerSize + h.frames
	keyAt := extrasAt + h.extras
	valueAt := keyAt + h.key
	oversized := shapes[code.kind].item && maxValueSize > 0 && h.value > maxValueSize
	size := valueAt
	if !oversized {
		size += h.value
	}
	if len(in) < size {
		r.Need = size
		return 0
	}

	p := packet{in[headerSize:extrasAt], in[extrasAt:keyAt], in[keyAt:valueAt:valueAt], in[valueAt:size:size], h.cas}
	r.Command = code.command
	switch {
	case h.frames > 0 && p.frames[0] != framePreserveExpiry:
		c.skip = headerSize + h.body() - size
		refuse(r, statusUnsupported)
	case oversized:
		c.skip = h.value
		c.refuseOversized(code, p.key, r, op)
	case code.command == wire.Data:
		decodeData(code, &p, r, op)
	default:
		c.decodeCommand(code, &p, r)
	}
	return size
}

// check judges a request by its header. A fatal fault closes the connection,
// which memcached does for each malformed request that it knows.
func (c *Codec) check(code *opcode, h *header) (s status, fatal bool) {
	switch {
	case h.value < 0:
		return statusUnknown, true
	case h.key > c.maxKey():
		return statusInvalid, !code.kind.couchbase()
	case code.kind == kindUnknown:
		return statusUnknown, false
	case code.kind == kindUnsupported, h.frames > 1, h.frames > 0 && !code.mayPreserveExpiry():
		return statusUnsupported, false
	case !shapes[code.kind].fits(h):
		return statusInvalid, !code.kind.couchbase()
	case !shapes[code.kind].item && h.value > maxMessage:
		return statusInvalid, false
	case c.features.has(greeted) && h.datatype&^datatypeJSON != 0:
		// Stored as it is, a compressed value would be garbage to every reader.
		return statusInvalid, false
	}
	return statusOK, false
}

func refuse(r *wire.Request, s status) { r.Command, r.Echo.Fault = wire.Invalid, uint8(s) }

// end refuses a request after which the stream cannot be trusted.
func (c *Codec) end(r *wire.Request, s status, n int) int {
	refuse(r, s)
	r.Traits, c.ended = wire.Close, true
	return n
}

// refuseOversized follows memcached, where a failed set drops the old value so
// that it is not served as if it were the new one. Couchbase keeps it.
func (c *Codec) refuseOversized(code *opcode, key []byte, r *wire.Request, op *store.Op) {
	refuse(r, statusTooLarge)
	r.Traits = wire.Oversized
	if code.kind == kindStore && code.mode == 0 && !c.features.has(greeted) {
		r.Command, op.Verb, op.Key = wire.Data, store.Delete, key
	}
}

func decodeData(code *opcode, p *packet, r *wire.Request, op *store.Op) {
	if features(r.Echo.Bits).has(collections) {
		if s := decodeCollection(code, p, r, op); s != statusOK {
			refuse(r, s)
			return
		}
	}
	op.Key, op.Mode = p.key, code.mode
	switch code.kind {
	case kindGet:
		op.Verb, op.Options = store.Get, store.WantValue
		if string(p.key) == discoveryKey && op.Collection == 0 {
			r.Command, *op = wire.Discovery, store.Op{}
		}
	case kindGetAndTouch:
		op.Verb, op.Options, op.TTL = store.Get, store.WantValue|store.WithTTL, expiry(p.extras)
	case kindTouch:
		op.Verb, op.Options, op.TTL = store.Get, store.WithTTL, expiry(p.extras)
	case kindStore:
		op.Verb, op.Value = store.Set, p.value
		op.Flags, op.TTL = binary.BigEndian.Uint32(p.extras), expiry(p.extras[4:])
		if compare(op, p.cas) {
			op.Mode = 0 // with a CAS, memcached takes ADD and REPLACE for SET
		}
		if len(p.frames) > 0 {
			op.Options |= store.KeepTTL
		}
		if features(r.Echo.Bits).has(greeted) {
			op.Options |= store.KeepOld
		}
	case kindConcat:
		op.Verb, op.Value = store.Set, p.value
		compare(op, p.cas)
	case kindDelete:
		if op.Verb = store.Delete; !features(r.Echo.Bits).has(greeted) {
			op.Options = store.StatusOnly // Only Couchbase tells a deleted item's CAS.
		}
		compare(op, p.cas)
	case kindCount:
		op.Verb, op.Delta = store.Arithmetic, binary.BigEndian.Uint64(p.extras)
		if ttl := expiry(p.extras[16:]); ttl != noCreate {
			op.Options, op.Vivify, op.Initial = store.WithVivify, ttl, binary.BigEndian.Uint64(p.extras[8:])
		}
		if features(r.Echo.Bits).has(greeted) {
			op.Options |= store.DropValue // Couchbase does not pad a counter that shrinks
		}
		compare(op, p.cas)
	default:
		if s := decodeCouchbase(code, p, r, op); s != statusOK {
			refuse(r, s)
			*op = store.Op{}
		}
	}
}

// compare makes op conditional, unless cas is 0.
func compare(op *store.Op, cas uint64) bool {
	if cas != 0 {
		op.Options |= store.WithCompare
		op.Compare = cas
	}
	return cas != 0
}

// expiry is unsigned here, unlike in the text protocol.
func expiry(b []byte) store.Expiry { return store.Expiry(binary.BigEndian.Uint32(b)) }

func (c *Codec) decodeCommand(code *opcode, p *packet, r *wire.Request) {
	switch code.command {
	case wire.Quit:
		r.Traits, c.ended = wire.Close, true
	case wire.Flush:
		if len(p.extras) > 0 {
			r.Args().Delay = int64(expiry(p.extras))
		}
	case wire.Stats:
		if r.Args().Name = bytes.TrimRight(p.key, " "); string(r.Args().Name) == "reset" {
			r.Command, r.Args().Name = wire.StatsReset, nil
		}
	case wire.SASLAuth, wire.SASLStep, wire.SelectBucket:
		r.Args().Name, r.Args().Body = p.key, p.value
	case wire.Discovery:
		if string(p.key) != "cluster" {
			refuse(r, statusNotFound)
		}
	case wire.Hello:
		c.decodeHello(p.key, p.value, r)
	case wire.ErrorMap:
		decodeErrorMap(p.value, r)
	case wire.CollectionID:
		decodeCollectionName(p, r)
	default:
	}
}
