package client

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
)

var lineEnd = []byte("\r\n")

// conn is a connection that carries calls.
type conn struct {
	*memcache.Conn
	requests memcache.Writer
	line     []byte
	spent    bool // not to be used again
}

// dial returns a connection that has answered a request. A server that is
// full, draining or wants a login is noticed here, before any write is sent.
func dial(ctx context.Context, e memcache.Endpoint, timeout time.Duration) (*conn, error) {
	c, err := e.Connect(ctx, memcache.Options{Timeout: timeout})
	if err != nil {
		return nil, err
	}
	cn := &conn{Conn: c, requests: c.NewWriter()}
	if err := cn.During(ctx, cn.prove); err != nil {
		return nil, err
	}
	return cn, nil
}

// usable reports whether an idle connection is still open and in step.
func (cn *conn) usable(ctx context.Context) bool {
	// Bytes on an idle socket may be a close or only a TLS message. Asking
	// settles it.
	return cn.Replies.Buffered() == 0 && (cn.Quiet() || cn.During(ctx, cn.prove) == nil)
}

// prove checks a connection that is about to carry a write. A draining gateway may
// answer a ping and close at once, so if more has arrived behind the answer, it pings again.
func (cn *conn) prove() error {
	if err := cn.ping(); err != nil || !cn.Stirring() {
		return err
	}
	return cn.ping()
}

func (cn *conn) ping() error {
	line, err := cn.Ask("mn")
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
	return cn.stream(calls)
}

// stream reads while it writes. A server stops reading while its replies go
// unread, so a client that wrote a large batch whole would wait for ever.
func (cn *conn) stream(calls []call) (answered, sent int, err error) {
	err = cn.Stream(func() (err error) {
		sent, err = cn.send(calls)
		return err
	}, func() (err error) {
		answered, err = cn.receive(calls)
		return err
	})
	return answered, sent, err
}

func fitsInline(calls []call) bool {
	size := 0
	for _, cl := range calls {
		if size += cl.op.maxSize(); size > memcache.InlineSize {
			return false
		}
	}
	return true
}

// send returns how many of calls it began to write.
func (cn *conn) send(calls []call) (sent int, err error) {
	for _, cl := range calls {
		var value, end []byte
		if cl.op.has(sendsData) {
			value, end = cl.op.Value, lineEnd
		}
		cn.line = cl.op.appendLine(cn.line[:0])
		begun, err := cn.requests.Put(cn.line, value, end)
		if begun {
			sent++
		}
		if err != nil {
			return sent, err
		}
	}
	return sent, cn.requests.Flush()
}

func (cn *conn) receive(calls []call) (int, error) {
	for i, cl := range calls {
		result, err := readResult(cn.Replies, cl.op)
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
