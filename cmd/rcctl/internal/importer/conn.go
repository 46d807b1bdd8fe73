package importer

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
)

const (
	bufferSize = 64 << 10
	// writeSize keeps each TLS record within memcached's read buffer. It would
	// overlook the rest of a larger one until more arrived.
	writeSize = 8 << 10
)

// errHungUp stands in for io.EOF, which would not say who ended what.
var errHungUp = errors.New("the server closed the connection")

// conn is a logged-in connection to a memcached endpoint, which the end of its
// context closes.
type conn struct {
	socket  net.Conn
	timeout time.Duration
	detach  func() bool
	r       *bufio.Reader
}

func dial(ctx context.Context, e memcache.Endpoint, timeout time.Duration, login func(io.Writer, *bufio.Reader) error) (*conn, error) {
	dialCtx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	socket, err := e.Dial(dialCtx)
	if err != nil {
		return nil, err
	}
	c := &conn{socket: socket, timeout: timeout, detach: context.AfterFunc(ctx, func() { _ = socket.Close() })}
	c.r = bufio.NewReaderSize(c, bufferSize)
	if err := login(socket, c.r); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *conn) Read(p []byte) (int, error) {
	if err := c.socket.SetReadDeadline(time.Now().Add(c.timeout)); err != nil {
		return 0, err
	}
	n, err := c.socket.Read(p)
	if errors.Is(err, io.EOF) {
		err = errHungUp
	}
	return n, err
}

// exchange sends requests while receive reads the replies, since a server stops
// reading while those go unread. After an error, the connection is closed.
func (c *conn) exchange(requests []byte, receive func() error) error {
	written := make(chan error)
	go func() {
		var err error
		for piece := range slices.Chunk(requests, writeSize) {
			if _, err = c.socket.Write(piece); err != nil {
				break
			}
		}
		written <- err
	}()
	if err := receive(); err != nil {
		c.close()
		return cmp.Or(err, <-written)
	}
	return <-written
}

// ask sends one line, and returns the first line of the answer.
func (c *conn) ask(request string) (line string, err error) {
	err = c.exchange([]byte(request+"\r\n"), func() error {
		line, err = c.line()
		return err
	})
	return line, err
}

func (c *conn) line() (string, error) {
	line, err := memcache.ReadLine(c.r)
	return string(line), err
}

// readPacket reads one whole reply of the binary protocol.
func (c *conn) readPacket() (memcache.Header, []byte, error) {
	h, err := memcache.ReadHeader(c.r)
	if err != nil {
		return h, nil, err
	}
	value, err := h.ReadValue(c.r)
	return h, value, err
}

// close may be called on a conn that was never opened.
func (c *conn) close() {
	if c != nil {
		c.detach()
		_ = c.socket.Close()
	}
}
