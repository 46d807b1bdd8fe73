package memcache

import "bufio"

// Writer gathers requests into few writes.
//
// No write holds the tail of one request together with another request.
// Memcached 1.6.18 overlooks what follows such a tail in a TLS record, and hangs.
type Writer struct{ buffer *bufio.Writer }

// NewWriter returns a Writer to c.
func (c *Conn) NewWriter() Writer {
	if c.raw != nil {
		return Writer{bufio.NewWriterSize(c, 4*recordSize)}
	}
	return Writer{bufio.NewWriterSize(c, recordSize)}
}

// Put adds one request, given in pieces. Only if it returns begun can any of the
// request have left.
func (w Writer) Put(pieces ...[]byte) (begun bool, err error) {
	size := 0
	for _, piece := range pieces {
		size += len(piece)
	}
	if size > w.buffer.Available() {
		if err := w.buffer.Flush(); err != nil {
			return false, err
		}
	}
	for _, piece := range pieces {
		_, _ = w.buffer.Write(piece) // A bufio.Writer repeats its first error at the next Flush.
	}
	if size > w.buffer.Size() {
		return true, w.buffer.Flush()
	}
	return true, nil
}

// Flush writes what has been put.
func (w Writer) Flush() error { return w.buffer.Flush() }
