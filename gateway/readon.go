package gateway

import (
	"github.com/redcouch/redcouch/internal/sys"
)

// A round reads on before it runs. Each round costs a trip to the store, so it
// takes in what else the client has sent, as far as that needs no waiting.

// maxReadAhead bounds the input that a round gathers.
const maxReadAhead = maxPooledInput

// readOn adds what has arrived to c's input. It returns the number of bytes, and
// whether it left the socket empty. The next ordinary read meets any error again.
func (c *conn) readOn() (total int, emptied bool) {
	if c.session.NeedsLogin() || c.decoding() || c.in.need > len(c.in.buf) {
		return 0, false // The bytes would be refused, discarded or part of one value.
	}
	if c.tls != nil {
		return c.readOnTLS()
	}
	for waiting := sys.Unread(c.fd); waiting > 0; waiting = sys.Unread(c.fd) {
		space := c.spaceAhead(waiting)
		if len(space) == 0 {
			return total, false
		}
		n, errno := sys.Read(c.fd, space)
		if errno != 0 || n == 0 {
			return total, false
		}
		c.in.extend(n)
		total += n
	}
	return total, true
}

// spaceAhead returns space for about n more bytes of input, or none if the
// budget has nothing to spare.
func (c *conn) spaceAhead(n int) []byte {
	held := len(c.in.buf)
	size := min(held+n, maxReadAhead)
	if size <= held {
		return nil
	}
	if size > smallInput {
		size = max(smallInput<<inputClass(size), cap(c.in.buf))
		if !c.memory.TakeSpare(size - c.in.charged) {
			return nil
		}
		if size > cap(c.in.buf) {
			c.moveInput(c.in.buf, size)
		}
		c.in.charged = size
	}
	return c.in.buf[held:min(cap(c.in.buf), maxReadAhead)]
}
