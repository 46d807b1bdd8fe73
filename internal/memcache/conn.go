package memcache

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// recordSize is the most that one TLS record holds.
	recordSize = 16 << 10
	// InlineSize is how much any socket takes without its peer reading.
	InlineSize = 4 << 10
	// writeChunk is the unit in which a large write shows progress.
	writeChunk = 256 << 10
	// lookEvery is how long a read trusts the poller before it looks at the
	// socket itself. See sys.Reader for the close that the poller can miss.
	lookEvery = 100 * time.Millisecond
)

// ErrHungUp stands in for io.EOF, which would not say who ended what.
var ErrHungUp error = hungUpError{}

type hungUpError struct{}

func (hungUpError) Error() string { return "the server closed the connection" }
func (hungUpError) Unwrap() error { return io.EOF }

// Options are the terms of a connection.
type Options struct {
	// Timeout bounds the dial, and then how long a read waits while no byte
	// moves in either direction.
	Timeout time.Duration
	// Binary logs in by SASL, and not by the text convention.
	Binary bool
	// Reader, if not nil, is reused to buffer the replies.
	Reader *bufio.Reader
}

// Conn is one logged-in connection. One goroutine reads it, and Write and Close
// may be called beside that.
type Conn struct {
	// Replies buffers what the server sends.
	Replies *bufio.Reader

	socket  net.Conn
	binary  bool
	raw     syscall.RawConn // nil under TLS
	timeout time.Duration
	armed   time.Time   // when the read deadline was last moved
	heard   time.Time   // when bytes last arrived, or a request left
	wrote   atomic.Bool // a write has made progress since the reader last looked

	out    []byte // to be sent by the next read
	sender sender

	// What the socket cannot take at once goes to a writer goroutine. A server
	// stops reading while its replies go unread, so the reading must go on.
	overflow chan []byte
	written  chan error
	writing  bool

	closing sync.Once
	closed  chan struct{}
}

// Connect dials and logs in. The end of ctx stops that, and no later use.
func (e Endpoint) Connect(ctx context.Context, o Options) (*Conn, error) {
	dialCtx, cancel := context.WithTimeout(ctx, o.Timeout)
	defer cancel()
	socket, err := e.Dial(dialCtx)
	if err != nil {
		return nil, DialError{err}
	}
	c := &Conn{Replies: o.Reader, socket: socket, binary: o.Binary, timeout: o.Timeout, closed: make(chan struct{})}
	if c.Replies == nil {
		c.Replies = bufio.NewReaderSize(nil, recordSize)
	}
	c.Replies.Reset(readerFunc(c.read))
	c.raw = rawConn(socket)
	login := e.LoginText
	if o.Binary {
		login = e.LoginBinary
	}
	if err := c.During(ctx, func() error { return login(c, c.Replies) }); err != nil {
		return nil, err
	}
	return c, nil
}

// DialError is a failure before any request.
type DialError struct{ error }

func (e DialError) Unwrap() error { return e.error }

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// During runs f, and closes the connection if f fails or ctx ends first.
func (c *Conn) During(ctx context.Context, f func() error) error {
	stop := context.AfterFunc(ctx, c.Close)
	err := f()
	if !stop() {
		c.Close() // The other call may not have got that far.
		if err != nil {
			return ctx.Err()
		}
	}
	if err != nil {
		c.Close()
	}
	return err
}

// Close skips the farewell of TLS, which could wait on a silent server. It may
// be called on a nil Conn, and more than once.
func (c *Conn) Close() {
	if c != nil {
		c.closing.Do(func() {
			close(c.closed)
			_ = c.transport().Close()
		})
	}
}

// Reset is Close that drops what has not been sent. The kernel would otherwise go
// on delivering writes that have long been reported as failed.
func (c *Conn) Reset() {
	if tcp, ok := c.transport().(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // It fails only once closed.
	}
	c.Close()
}

// Listen makes reads wait without end, and set heard when bytes come. It returns
// the cheapest way to write, or nil under TLS.
func (c *Conn) Listen(heard *atomic.Bool) (plain io.Writer) {
	from := io.Reader(c.socket)
	if c.raw != nil {
		stream := c.stream()
		from, plain = stream, stream
	}
	_ = c.socket.SetReadDeadline(time.Time{}) // If it is closed, the first read says so.
	c.Replies = bufio.NewReaderSize(readerFunc(func(p []byte) (int, error) {
		n, err := from.Read(p)
		heard.Store(n > 0)
		return n, hungUp(err)
	}), 4*recordSize)
	return plain
}

// Done is closed by Close.
func (c *Conn) Done() <-chan struct{} { return c.closed }

// Closed reports whether Close has been called.
func (c *Conn) Closed() bool {
	select {
	case <-c.closed:
		return true
	default:
		return false
	}
}

// transport returns the socket under TLS, or the socket itself.
func (c *Conn) transport() net.Conn {
	if secure, ok := c.socket.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return c.socket
}

// Quiet reports, without waiting, that the connection is surely open and has
// nothing to read. Waiting bytes may be a close, or only a message of TLS.
func (c *Conn) Quiet() bool {
	raw := rawConn(c.transport())
	return raw != nil && c.Replies.Buffered() == 0 && nothingToRead(raw)
}

// Stirring reports, without waiting, that the connection has something to read or has
// closed. Unlike !Quiet, it is false for a socket that cannot be inspected.
func (c *Conn) Stirring() bool { return rawConn(c.transport()) != nil && !c.Quiet() }

// Heard returns when the last bytes arrived.
func (c *Conn) Heard() time.Time { return c.heard }

// Send has the next read of Replies send requests, which must stay untouched
// until Finish. An ordinary read right after a write finds nothing yet, and so
// wastes one system call in three.
func (c *Conn) Send(requests []byte) { c.out = requests }

// Finish waits until what was given to Send has left.
func (c *Conn) Finish() error {
	if !c.writing {
		return nil
	}
	c.writing = false
	select {
	case err := <-c.written:
		return err
	default:
		return c.await(c.written)
	}
}

// await bounds the wait for a writer that the server has answered in full.
func (c *Conn) await(written <-chan error) error {
	defer time.AfterFunc(c.timeout, c.Close).Stop()
	return <-written
}

// Exchange sends requests while receive reads the replies. After an error, the
// connection is closed.
func (c *Conn) Exchange(requests []byte, receive func() error) error {
	if c.raw == nil && len(requests) > InlineSize {
		return c.Stream(func() error { return c.writeHalves(requests) }, receive)
	}
	c.Send(requests)
	if err := receive(); err != nil {
		c.Close()
		_ = c.Finish() // It failed because of the close, if at all.
		return err
	}
	return c.Finish()
}

// writeHalves keeps each TLS record within memcached's read buffer, which may
// hold part of a request already. It would overlook the rest of a larger one
// until more arrived.
func (c *Conn) writeHalves(requests []byte) error {
	for piece := range slices.Chunk(requests, recordSize/2) {
		if _, err := c.Write(piece); err != nil {
			return err
		}
	}
	return nil
}

// Stream is Exchange for requests that send writes as it makes them. If only
// the writing fails, the replies stand and the connection is closed.
func (c *Conn) Stream(send, receive func() error) error {
	written := make(chan error, 1)
	go func() { written <- send() }()
	err := receive()
	if err != nil {
		c.Close()
	}
	if c.await(written) != nil {
		c.Close()
	}
	return err
}

// Ask sends one line, and returns the first line of the answer.
func (c *Conn) Ask(request string) (line string, err error) {
	err = c.Exchange([]byte(request+"\r\n"), func() error {
		line, err = c.Line()
		return err
	})
	return line, err
}

// Line returns the next line of a reply.
func (c *Conn) Line() (string, error) {
	line, err := ReadLine(c.Replies)
	return string(line), err
}

// Write has no deadline. More than InlineSize must be written beside a read,
// which then notices a silent server.
func (c *Conn) Write(p []byte) (written int, err error) {
	for piece := range slices.Chunk(p, writeChunk) {
		n, err := c.socket.Write(piece)
		if written += n; err != nil {
			return written, err
		}
		c.wrote.Store(true)
	}
	return written, nil
}

func (c *Conn) read(p []byte) (n int, err error) {
	for now, since := time.Now(), (time.Time{}); ; {
		// Moving a deadline costs a timer update, so it is done now and then.
		if wait := min(lookEvery, c.timeout); now.Sub(c.armed) > wait/2 {
			if err = c.socket.SetReadDeadline(now.Add(wait)); err != nil {
				return 0, err
			}
			c.armed = now
		}
		if n, err = c.readOnce(p); n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			c.heard = time.Now()
			return n, hungUp(err)
		}
		if c.wrote.Swap(false) || since.IsZero() {
			since = now
		} else if now.Sub(since) >= c.timeout {
			return 0, err
		}
		now = time.Now()
	}
}

func hungUp(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrHungUp
	}
	return err
}

func (c *Conn) readOnce(p []byte) (int, error) {
	switch {
	case len(c.out) == 0:
	case c.raw != nil:
		return c.sendAndRead(p)
	case len(c.out) > InlineSize:
		c.writeLater(c.out)
	default:
		if _, err := c.Write(c.out); err != nil {
			return 0, err
		}
	}
	c.out = nil
	return c.socket.Read(p)
}

func (c *Conn) writeLater(out []byte) {
	if c.overflow == nil {
		c.overflow, c.written = make(chan []byte), make(chan error, 1)
		go func() {
			for {
				select {
				case out := <-c.overflow:
					_, err := c.Write(out)
					c.written <- err
				case <-c.closed:
					return
				}
			}
		}()
	}
	select {
	case c.overflow <- out:
		c.writing = true
	case <-c.closed:
	}
}
