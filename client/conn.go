package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
)

const (
	bufferSize = 16 << 10
	// inlineSize is the most that is written before anything is read. Any
	// socket takes that much without the server's help.
	inlineSize = 4 << 10
	// writeChunk is the unit in which a large value shows progress.
	writeChunk = 256 << 10
)

// conn is one logged-in connection.
type conn struct {
	socket  net.Conn
	timeout time.Duration
	r       *bufio.Reader
	w       *bufio.Writer
	spent   bool // not to be used again
}

// dial returns a connection that has answered a request. A server that is
// full, draining or wants a login is so found out before a write is at stake.
func dial(ctx context.Context, e memcache.Endpoint, timeout time.Duration) (*conn, error) {
	dialCtx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	socket, err := e.Dial(dialCtx)
	if err != nil {
		return nil, err
	}
	cn := &conn{socket: socket, timeout: timeout}
	cn.r, cn.w = bufio.NewReaderSize(cn, bufferSize), bufio.NewWriterSize(cn, bufferSize)
	err = cn.during(ctx, func(cn *conn) error {
		if err := e.LoginText(cn, cn.r); err != nil {
			return err
		}
		return cn.ping()
	})
	if err != nil {
		return nil, err
	}
	return cn, nil
}

// Read and Write move both deadlines, since progress in either direction
// shows that the server is alive.
func (cn *conn) Read(p []byte) (int, error) {
	if err := cn.socket.SetDeadline(time.Now().Add(cn.timeout)); err != nil {
		return 0, err
	}
	return cn.socket.Read(p)
}

func (cn *conn) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		if err = cn.socket.SetDeadline(time.Now().Add(cn.timeout)); err == nil {
			var n int
			n, err = cn.socket.Write(p[written:min(written+writeChunk, len(p))])
			written += n
		}
	}
	return written, err
}

// close skips the farewell of TLS, which could wait on a silent server.
func (cn *conn) close() { _ = transport(cn.socket).Close() }

// transport returns the socket under TLS, or the socket itself.
func transport(socket net.Conn) net.Conn {
	if wrapper, ok := socket.(interface{ NetConn() net.Conn }); ok {
		return wrapper.NetConn()
	}
	return socket
}

// during runs f, and closes the connection if f fails or ctx ends first.
func (cn *conn) during(ctx context.Context, f func(*conn) error) error {
	stop := context.AfterFunc(ctx, cn.close)
	err := f(cn)
	if !stop() {
		cn.spent = true
		if err != nil {
			return ctx.Err()
		}
	}
	if err != nil {
		cn.close()
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the server closed the connection (%w)", err)
	}
	return err
}

// usable reports whether an idle connection is still open and in step.
func (cn *conn) usable(ctx context.Context) bool {
	if cn.r.Buffered() > 0 {
		return false
	}
	// Bytes on an idle socket may be a close or only a TLS message. Asking
	// settles it.
	return quiet(transport(cn.socket)) || cn.during(ctx, (*conn).ping) == nil
}

// ask sends one line and returns the first line of the answer.
func (cn *conn) ask(request string) (string, error) {
	if _, err := io.WriteString(cn, request+"\r\n"); err != nil {
		return "", err
	}
	line, err := memcache.ReadLine(cn.r)
	return string(line), err
}

func (cn *conn) ping() error {
	line, err := cn.ask("mn")
	switch {
	case err != nil || line == "MN":
		return err
	case line == "ERROR":
		return errors.New("the server does not speak the meta protocol, which memcached has since 1.6")
	case strings.HasPrefix(line, "CLIENT_ERROR"):
		return fmt.Errorf("%w: the server wants a user and a password: %.100q", ErrLogin, line)
	}
	return fmt.Errorf("the server turned the connection away with %.100q", line)
}

// exchange sends calls and reads their results. If it fails, it tells how many
// were answered, and how many may have reached the server.
func (cn *conn) exchange(calls []call) (answered, sent int, err error) {
	if fitsInline(calls) {
		if sent, err = cn.send(calls); err == nil {
			answered, err = cn.receive(calls)
		}
		return answered, sent, err
	}
	// A server stops reading while its replies go unread, so a client that
	// wrote a large batch whole before reading would wait for ever.
	written := make(chan error)
	go func() {
		var writeErr error
		sent, writeErr = cn.send(calls)
		written <- writeErr
	}()
	if answered, err = cn.receive(calls); err != nil {
		cn.close()
	}
	if <-written != nil {
		cn.spent = true
	}
	return answered, sent, err
}

func fitsInline(calls []call) bool {
	size := 0
	for _, cl := range calls {
		if size += cl.op.maxSize(); size > inlineSize {
			return false
		}
	}
	return true
}

// send returns how many of calls it began to write.
//
// No write holds the tail of one request together with another request.
// Memcached 1.6.18 overlooks what follows such a tail in a TLS record, and hangs.
func (cn *conn) send(calls []call) (int, error) {
	for i, cl := range calls {
		size := cl.op.maxSize()
		if size > cn.w.Available() {
			if err := cn.w.Flush(); err != nil {
				return i, err
			}
		}
		// A bufio.Writer repeats its first error at the next Flush.
		_, _ = cn.w.Write(cl.op.appendLine(cn.w.AvailableBuffer()))
		if cl.op.has(sendsData) {
			_, _ = cn.w.Write(cl.op.Value)
			_, _ = cn.w.WriteString("\r\n")
		}
		if size > bufferSize {
			if err := cn.w.Flush(); err != nil {
				return i + 1, err
			}
		}
	}
	return len(calls), cn.w.Flush()
}

func (cn *conn) receive(calls []call) (int, error) {
	for i, cl := range calls {
		result, err := readResult(cn.r, cl.op)
		if err != nil {
			return i, err
		}
		*cl.result = result
		if errors.Is(result.Err, ErrLogin) || errors.Is(result.Err, ErrRefused) && cl.op.has(sendsData) {
			// The server may have taken the data block for another request.
			cn.spent = true
		}
	}
	return len(calls), nil
}
