// Package packet builds and reads packets of the binary protocol for tests. It
// shares no code with the codec that they check.
package packet

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
)

// The opcodes that tests name.
const (
	Get          = 0x00
	Set          = 0x01
	Add          = 0x02
	Replace      = 0x03
	Delete       = 0x04
	Incr         = 0x05
	Decr         = 0x06
	Quit         = 0x07
	Flush        = 0x08
	GetQ         = 0x09
	Noop         = 0x0a
	Version      = 0x0b
	GetK         = 0x0c
	GetKQ        = 0x0d
	Append       = 0x0e
	Prepend      = 0x0f
	Stat         = 0x10
	SetQ         = 0x11
	AddQ         = 0x12
	ReplaceQ     = 0x13
	DeleteQ      = 0x14
	IncrQ        = 0x15
	DecrQ        = 0x16
	QuitQ        = 0x17
	FlushQ       = 0x18
	AppendQ      = 0x19
	PrependQ     = 0x1a
	Verbosity    = 0x1b
	Touch        = 0x1c
	GAT          = 0x1d
	GATQ         = 0x1e
	Hello        = 0x1f
	SASLList     = 0x20
	SASLAuth     = 0x21
	SASLStep     = 0x22
	GATK         = 0x23
	GATKQ        = 0x24
	Config       = 0x60
	SelectBucket = 0x89
	Lock         = 0x94
	Unlock       = 0x95
	Exists       = 0xa0
	ClusterMap   = 0xb5
	Lookup       = 0xd0
	ErrorMap     = 0xfe
)

// Packet is a request or a reply.
type Packet struct {
	Opcode, Datatype   uint8
	Status             uint16 // in a request, the vbucket
	Opaque             uint32
	CAS                uint64
	Extras, Key, Value string
}

// header is the wire layout of a packet's first 24 bytes.
type header struct {
	Magic, Opcode    uint8
	Key              uint16
	Extras, Datatype uint8
	Status           uint16
	Body, Opaque     uint32
	CAS              uint64
}

// Bytes encodes requests, one after another.
func Bytes(requests ...Packet) []byte {
	var out []byte
	for _, p := range requests {
		body := p.Extras + p.Key + p.Value
		out = append(out, Numbers(header{
			0x80, p.Opcode, uint16(len(p.Key)), uint8(len(p.Extras)), p.Datatype,
			p.Status, uint32(len(body)), p.Opaque, p.CAS,
		})...)
		out = append(out, body...)
	}
	return out
}

// Numbers encodes numbers of fixed size, such as those of a packet's extras.
func Numbers[T any](numbers ...T) string {
	out, err := binary.Append(nil, binary.BigEndian, numbers)
	if err != nil {
		panic(err)
	}
	return string(out)
}

// Item gives the extras of a store.
func Item(flags, expiry uint32) string { return Numbers(flags, expiry) }

// Count gives the extras of an increment or decrement.
func Count(delta, initial uint64, expiry uint32) string {
	return Numbers(delta, initial) + Numbers(expiry)
}

// Read reads one reply. The error is io.EOF only between replies.
func Read(r io.Reader) (Packet, error) {
	var h header
	if err := binary.Read(r, binary.BigEndian, &h); err != nil {
		return Packet{}, err
	}
	keyAt := int(h.Extras)
	valueAt := keyAt + int(h.Key)
	if h.Magic != 0x81 || valueAt > int(h.Body) {
		return Packet{}, fmt.Errorf("malformed reply header %+v", h)
	}
	var body bytes.Buffer
	if n, _ := io.CopyN(&body, r, int64(h.Body)); n < int64(h.Body) {
		return Packet{}, fmt.Errorf("reply ends after %d of %d bytes", n, h.Body)
	}
	s := body.String()
	return Packet{h.Opcode, h.Datatype, h.Status, h.Opaque, h.CAS, s[:keyAt], s[keyAt:valueAt], s[valueAt:]}, nil
}

// String shows the packet, with long parts cut short.
func (p Packet) String() string {
	return fmt.Sprintf("{op %#02x status %#02x type %d opaque %d cas %d extras %x key %.40q value[%d] %.60q}",
		p.Opcode, p.Status, p.Datatype, p.Opaque, p.CAS, p.Extras, p.Key, len(p.Value), p.Value)
}
