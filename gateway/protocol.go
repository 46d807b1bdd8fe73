package gateway

import (
	"bytes"

	"github.com/redcouch/redcouch/gateway/internal/clustermap"
	"github.com/redcouch/redcouch/wire/binary"
	"github.com/redcouch/redcouch/wire/text"
)

type protocol uint32

const (
	textProtocol protocol = iota + 1
	binaryProtocol
)

func (p protocol) String() string { return [...]string{"", "text", "binary"}[p] }

// chooseCodec picks the protocol by the first bytes, if they are enough.
func (c *conn) chooseCodec() bool {
	if c.strayProxyHeader(c.in.buf) {
		c.refuse("CLIENT_ERROR this listener takes no PROXY header\r\n")
		return false
	}
	c.consumeInput(len(c.in.buf) - len(bytes.TrimLeft(c.in.buf, "\r\n")))
	switch isHTTP, sure := clustermap.SniffHTTP(c.in.buf); {
	case !sure:
	case isHTTP:
		c.finish(management)
	case c.in.buf[0] == binary.Magic:
		c.codec = &binary.Codec{NoCollections: c.g.policy.Load().NoCollections}
		c.protocol.Store(uint32(binaryProtocol))
	default:
		c.codec = text.NewCodec()
		c.protocol.Store(uint32(textProtocol))
	}
	return c.codec != nil
}
