package memcache

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
)

// The opcodes of the binary protocol that this module's clients send.
const (
	OpGet         = 0x00
	OpSet         = 0x01
	OpAdd         = 0x02
	OpReplace     = 0x03
	OpDelete      = 0x04
	OpIncrement   = 0x05
	OpDecrement   = 0x06
	OpGetQuiet    = 0x09
	OpAppend      = 0x0e
	OpPrepend     = 0x0f
	OpTouch       = 0x1c
	OpGetAndTouch = 0x1d

	opFlush    = 0x08
	opVersion  = 0x0b
	opStat     = 0x10
	opSASLAuth = 0x21
)

// The statuses that are no errors.
const (
	StatusOK        = 0x00
	StatusNotFound  = 0x01
	StatusExists    = 0x02
	StatusNotStored = 0x05
)

// The errors that are told apart.
const (
	StatusTooLarge   = 0x03
	StatusNonNumeric = 0x06
	StatusNoLogin    = 0x20
	StatusNoMemory   = 0x82
)

const (
	headerSize   = 24
	requestMagic = 0x80
	replyMagic   = 0x81
)

// MaxValueSize is memcached's largest item. It bounds what a reply can make a
// client allocate.
const MaxValueSize = 1 << 30

// NoCreate is the expiry that keeps a binary increment from creating its counter.
const NoCreate = 0xffffffff

// Packet is a binary request.
type Packet struct {
	Opcode             byte
	Opaque             uint32
	CAS                uint64
	Extras, Key, Value []byte
}

// Append appends the packet's bytes.
func (p *Packet) Append(dst []byte) []byte {
	header := [headerSize]byte{0: requestMagic, 1: p.Opcode, 4: byte(len(p.Extras))}
	binary.BigEndian.PutUint16(header[2:], uint16(len(p.Key)))
	binary.BigEndian.PutUint32(header[8:], uint32(len(p.Extras)+len(p.Key)+len(p.Value)))
	binary.BigEndian.PutUint32(header[12:], p.Opaque)
	binary.BigEndian.PutUint64(header[16:], p.CAS)
	return append(append(append(append(dst, header[:]...), p.Extras...), p.Key...), p.Value...)
}

// Header is a binary reply up to its value.
type Header struct {
	Opcode byte
	Status uint16
	Opaque uint32
	CAS    uint64
	Flags  uint32 // the item's, in the reply to a get
	Size   int    // of the value, which is yet to be read
}

// ReadHeader reads a reply's header, extras and key.
func ReadHeader(r *bufio.Reader) (Header, error) { return readHeader(r, nil) }

// readHeader keeps the reply's key, if it is given a place for it.
func readHeader(r *bufio.Reader, name *string) (Header, error) {
	// The first byte comes alone, since a refusal in text may be shorter than
	// a header.
	raw, err := r.Peek(1)
	if err != nil {
		return Header{}, err
	}
	if raw[0] != replyMagic {
		raw, _ = r.Peek(r.Buffered())
		return Header{}, fmt.Errorf("the reply %.100q is not in the binary protocol", raw)
	}
	if raw, err = r.Peek(headerSize); err != nil {
		return Header{}, err
	}
	extras, key := int(raw[4]), int(binary.BigEndian.Uint16(raw[2:]))
	h := Header{
		Opcode: raw[1],
		Status: binary.BigEndian.Uint16(raw[6:]),
		Opaque: binary.BigEndian.Uint32(raw[12:]),
		CAS:    binary.BigEndian.Uint64(raw[16:]),
		Size:   int(binary.BigEndian.Uint32(raw[8:])) - extras - key,
	}
	if h.Size < 0 || h.Size > MaxValueSize {
		return Header{}, fmt.Errorf("bad value size %d in a reply", h.Size)
	}
	if extras == 4 {
		if raw, err = r.Peek(headerSize + extras); err != nil {
			return Header{}, err
		}
		h.Flags = binary.BigEndian.Uint32(raw[headerSize:])
	}
	if name != nil {
		if raw, err = r.Peek(headerSize + extras + key); err != nil {
			return Header{}, err
		}
		*name = string(raw[headerSize+extras:])
	}
	_, err = r.Discard(headerSize + extras + key)
	return h, err
}

// ReadValue reads the rest of the reply that h began.
func (h Header) ReadValue(r *bufio.Reader) ([]byte, error) {
	value := make([]byte, h.Size)
	_, err := io.ReadFull(r, value)
	return value, err
}

// ReadPacket reads one whole reply.
func ReadPacket(r *bufio.Reader) (Header, []byte, error) {
	h, err := ReadHeader(r)
	if err != nil {
		return h, nil, err
	}
	value, err := h.ReadValue(r)
	return h, value, err
}

// LoginBinary logs in by SASL PLAIN, if e has a user.
func (e Endpoint) LoginBinary(w io.Writer, r *bufio.Reader) error {
	if e.User == "" {
		return nil
	}
	login := Packet{Opcode: opSASLAuth, Key: []byte("PLAIN"), Value: []byte("\x00" + e.User + "\x00" + e.Password)}
	if _, err := w.Write(login.Append(nil)); err != nil {
		return err
	}
	h, message, err := ReadPacket(r)
	if err == nil && h.Status != StatusOK {
		return fmt.Errorf("%w for user %q: %.100q", ErrLogin, e.User, message)
	}
	return err
}
