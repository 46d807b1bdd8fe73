package load

import (
	"bufio"
	"encoding/binary"

	"github.com/redcouch/redcouch/internal/memcache"
)

type binaryProtocol struct {
	*items
	key    []byte
	extras [20]byte
}

var opcodes = [verbCount]byte{
	Get: memcache.OpGet, Set: memcache.OpSet, Delete: memcache.OpDelete,
	Incr: memcache.OpIncrement, Append: memcache.OpAppend, Touch: memcache.OpTouch,
}

// encode spells a get of several keys as quiet gets, closed by a loud one.
// Each packet's opaque is its place in the request.
func (p *binaryProtocol) encode(dst []byte, req *request) []byte {
	be := binary.BigEndian
	for i, k := range req.keys {
		p.key = p.appendKey(p.key[:0], k)
		packet := memcache.Packet{Opcode: opcodeAt(req, i), Opaque: uint32(i), Key: p.key}
		switch extras := p.extras[:0]; req.verb {
		case Set:
			packet.Extras, packet.Value = be.AppendUint32(be.AppendUint32(extras, p.flags(k)), uint32(p.expiry)), p.value(k)
		case Append:
			packet.Value = p.value(k)
		case Incr:
			packet.Extras = be.AppendUint32(be.AppendUint64(be.AppendUint64(extras, 1), 0), memcache.NoCreate)
		case Touch:
			packet.Extras = be.AppendUint32(extras, uint32(p.expiry))
		}
		dst = packet.Append(dst)
	}
	return dst
}

func opcodeAt(req *request, i int) byte {
	if i < len(req.keys)-1 {
		return memcache.OpGetQuiet
	}
	return opcodes[req.verb]
}

func (p *binaryProtocol) check(r *bufio.Reader, req *request) (hits int, refusal error) {
	for next := 0; next < len(req.keys); {
		h, err := memcache.ReadHeader(r)
		if err != nil {
			return hits, err
		}
		at := int(h.Opaque)
		if at < next || at >= len(req.keys) || h.Opcode != opcodeAt(req, at) {
			return hits, wrong("opcode %#x with opaque %d to a %v", h.Opcode, h.Opaque, req.verb)
		}
		next = at + 1

		switch k := req.keys[at]; {
		case h.Status == memcache.StatusOK:
			hits++
			err = p.checkSuccess(r, h, req.verb, k)
		case h.Status == memcache.StatusNotFound && req.verb != Set, h.Status == memcache.StatusNotStored && req.verb == Append:
			_, err = r.Discard(h.Size)
		default:
			var message []byte
			message, err = h.ReadValue(r)
			refusal = refused(message)
		}
		if err != nil {
			return hits, err
		}
	}
	return hits, refusal
}

func (p *binaryProtocol) checkSuccess(r *bufio.Reader, h memcache.Header, verb Verb, k key) error {
	switch {
	case verb == Get && h.Flags == p.flags(k):
		return p.verify(r, k, h.Size)
	case verb == Get, verb == Incr && h.Size != 8, verb != Incr && h.Size != 0:
		return wrong("flags %d and %d bytes to a %v of %s", h.Flags, h.Size, verb, p.appendKey(nil, k))
	}
	_, err := r.Discard(h.Size)
	return err
}
