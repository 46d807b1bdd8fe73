package binary

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"strconv"

	"github.com/redcouch/redcouch/wire"
)

// features is what HELLO agreed on.
type features uint16

const (
	// greeted marks a client that has sent HELLO, and so expects Couchbase's
	// ways where memcached's differ.
	greeted features = 1 << iota
	tcpNoDelay
	mutationTokens
	attributes
	extendedError
	selectBucket
	framing
	// durability lets a client send durable writes, which are all refused. Were it
	// declined, gocb would meet one by dropping its connection, and with it the
	// other calls in flight.
	durability
	preserveExpiry
	tracing // each reply says how long the server took
	collections
	// cppCore marks the SDKs that are built on Couchbase's C++ library: those for Node,
	// Python, PHP and Ruby. It is no feature, but HELLO's key tells it.
	cppCore
)

// offered gives each feature its number in HELLO.
var offered = [...]features{
	0x03: tcpNoDelay,
	0x04: mutationTokens,
	0x06: attributes,
	0x07: extendedError,
	0x08: selectBucket,
	0x0f: tracing,
	0x10: framing,
	0x11: durability,
	0x12: collections,
	0x14: preserveExpiry,
}

// datatypeJSON is a hint that SDKs send whether or not it was agreed on.
const datatypeJSON = 0x01

func (f features) has(x features) bool { return f&x != 0 }

// list gives the body of the reply to HELLO.
func (f features) list() []byte {
	var body []byte
	for n, feature := range offered {
		if f.has(feature) {
			body = binary.BigEndian.AppendUint16(body, uint16(n))
		}
	}
	return body
}

// decodeHello replaces the features, unless the list is malformed.
func (c *Codec) decodeHello(agent, list []byte, r *wire.Request) {
	if len(list)%2 != 0 {
		refuse(r, statusInvalid)
		return
	}
	if c.features = greeted; bytes.Contains(agent, []byte("cxx/")) {
		c.features |= cppCore
	}
	for ; len(list) > 0; list = list[2:] {
		if n := int(binary.BigEndian.Uint16(list)); n < len(offered) {
			c.features |= offered[n]
		}
	}
	if c.NoCollections {
		c.features &^= collections
	}
	r.Echo.Bits = uint16(c.features)
}

// Collections reports whether HELLO has agreed on collections.
func (c *Codec) Collections() bool { return c.features.has(collections) }

// CPPCore reports whether HELLO came from an SDK that is built on Couchbase's C++ library.
func (c *Codec) CPPCore() bool { return c.features.has(cppCore) }

// errorMapVersion is the newest format of the map. Ours is valid in each.
const errorMapVersion = 2

func decodeErrorMap(version []byte, r *wire.Request) {
	if len(version) != 2 || binary.BigEndian.Uint16(version) == 0 {
		refuse(r, statusInvalid)
		return
	}
	r.Args().Body = version
}

func putErrorMap(out *wire.Buffer, r *wire.Request) {
	type entry struct {
		Name       string    `json:"name"`
		Text       string    `json:"desc"`
		Attributes [1]string `json:"attrs"`
	}
	entries := map[string]entry{}
	for code, s := range statuses {
		if s.name != "" {
			entries[strconv.FormatInt(int64(code), 16)] = entry{s.name, s.text, [1]string{s.attribute}}
		}
	}
	body, err := json.Marshal(struct {
		Version  uint16           `json:"version"`
		Revision int              `json:"revision"`
		Errors   map[string]entry `json:"errors"`
	}{min(binary.BigEndian.Uint16(r.Args().Body), errorMapVersion), 1, entries})
	if err != nil {
		putFailure(out, r, err)
		return
	}
	putBytes(out, r, statusOK, body)
}
