package pool

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// Dialect is one of the three ways to put an operation to a server.
type Dialect string

// The dialects, most exact first.
const (
	// Meta tells an item's remaining time. It also uses the text commands.
	Meta Dialect = "meta"
	// Binary is all that a memcached with SASL speaks.
	Binary Dialect = "binary"
	// Text is the commands that even twemproxy passes on.
	Text Dialect = "text"
)

// probeKey is read to see whether a server answers. No item needs to have it.
const probeKey = "redcouch:probe"

// spelling is how a Dialect is written and read.
type spelling struct {
	// carries reports whether a request can name key.
	carries func(key []byte) bool
	// lacks names what op asks for and the dialect cannot say, or returns "".
	lacks func(op *store.Op) string
	// encode appends the request of the first requests, and returns their number.
	encode func(dst []byte, requests []request) ([]byte, int)
	// decode reads the reply to what one encode made of requests, and returns their
	// number. After an error, the connection is out of step.
	decode func(r *bufio.Reader, p *part, requests []request) (int, error)
}

var dialects = map[Dialect]*spelling{
	Meta:   {memcache.FitsMeta[[]byte], metaLacks, encodeMeta, decodeMeta},
	Binary: {func([]byte) bool { return true }, binaryLacks, encodeBinary, decodeBinary},
	Text:   {func(key []byte) bool { return !memcache.NeedsEncoding(key) }, textLacks, encodeText, decodeText},
}

// Known reports whether d is one of the dialects.
func (d Dialect) Known() bool { return dialects[d] != nil }

// Dialects finds out how to speak to the server. The first is the best. Binary
// follows Meta if the server has it, for the keys that Meta cannot carry.
func Dialects(ctx context.Context, e memcache.Endpoint, timeout time.Duration) ([]Dialect, error) {
	var spoken []Dialect
	var refusal error
	for _, d := range []Dialect{Meta, Binary, Text} {
		// A proxy hangs up on what it does not know, so each gets a new connection.
		c, err := Greet(ctx, e, d, timeout)
		c.Close()
		switch {
		case err == nil:
			spoken = append(spoken, d)
		case errors.As(err, new(memcache.DialError)), errors.Is(err, memcache.ErrLogin) && len(spoken) == 0:
			return nil, err
		default:
			refusal = err
		}
		// A memcached that takes the text login has the binary protocol turned off.
		if len(spoken) > 0 && (d != Meta || e.User != "") {
			return spoken, nil
		}
	}
	return nil, fmt.Errorf("it does not answer as a memcached does: %w", refusal)
}

// Greet returns a connection that has answered a request in the dialect d. A
// server that is full or wants a login is so found out before a write is at stake.
func Greet(ctx context.Context, e memcache.Endpoint, d Dialect, timeout time.Duration) (*memcache.Conn, error) {
	c, err := e.Connect(ctx, memcache.Options{Timeout: timeout, Binary: d == Binary})
	if err != nil {
		return nil, err
	}
	probe := []request{{op: store.Op{Verb: store.Get, Key: []byte(probeKey)}}}
	if d == Binary {
		// A server that takes this for text then answers, and does not wait for more.
		probe[0].op.Key = []byte(probeKey + "\r\n")
	}
	request, _ := dialects[d].encode(nil, probe)
	err = c.During(ctx, func() error {
		return c.Exchange(request, func() error {
			_, err := dialects[d].decode(c.Replies, new(part), probe)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}
