package pool

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// probeKey is read to see whether a server answers. No item needs to have it. A
// request for it is as long as a binary header, so that a server without the text
// protocol hangs up, and does not wait for more.
const probeKey = memcache.Scratch + "anybody-there"

// Identity is what a server has shown itself to be. It is stored.
type Identity struct {
	// Version is empty if the server does not say.
	Version memcache.Version `json:"version,omitempty"`
	// Dialects has that of the text protocol first, and then Binary, as far as the
	// server has them.
	Dialects []Dialect `json:"dialects"`
	// NoCAS says that it runs with -C.
	NoCAS bool `json:"no_cas,omitempty"`
}

// IsProxy reports whether the server has only the classic text commands, as twemproxy and mcrouter do.
func (id Identity) IsProxy() bool { return len(id.Dialects) == 1 && id.Dialects[0] == Text }

// Lacks says what a move cannot do with the server, for people.
func (id Identity) Lacks() (lacks []string) {
	switch can := id.abilities(); {
	case can&metaReads == 0:
		lacks = append(lacks, "a read does not tell an item's remaining lifetime", "meta flags such as leases are refused until the switch")
	case can&metaCompares == 0:
		lacks = append(lacks, "the meta flags E and x, and I with a CAS, are refused until the switch")
	case can&metaRewrites == 0:
		lacks = append(lacks, "the meta flags E and x are refused until the switch")
	}
	if id.IsProxy() {
		lacks = append(lacks, "flush_all may fail until the switch")
	}
	if id.NoCAS {
		lacks = append(lacks, "without CAS values, no item can be moved back to it")
	}
	return lacks
}

// Identify finds out how to speak to a server. Neither a version nor one reply
// shows that: twemproxy passes version on and hangs up on mg. So it tries each
// dialect on a key of its own, which it removes again.
func Identify(ctx context.Context, e memcache.Endpoint, timeout time.Duration) (id Identity, err error) {
	// Each try has a new connection, since the last may have been hung up on.
	on := func(d Dialect, f func(*memcache.Conn) error) error {
		c, err := greet(ctx, e, d, timeout)
		if err != nil {
			return err
		}
		defer c.Close()
		return c.During(ctx, func() error { return f(c) })
	}
	proves := func(d Dialect) error { return on(d, func(c *memcache.Conn) error { return id.prove(c, d) }) }
	askVersion := func(c *memcache.Conn) (err error) {
		id.Version, err = c.Version()
		return err
	}

	refusal := proves(Text)
	switch {
	case errors.As(refusal, new(memcache.DialError)), errors.Is(refusal, memcache.ErrLogin):
		return id, refusal
	case refusal == nil:
		_ = on(Text, askVersion) // Then it has none.
		best := Text
		if !id.Version.Before(1, 6, 0) && proves(EarlyMeta) == nil {
			if best = EarlyMeta; !id.Version.Before(1, 6, 10) && proves(Meta) == nil {
				best = Meta
			}
		}
		// A memcached that takes the text login has the binary protocol turned off.
		if id.Dialects = []Dialect{best}; e.User == "" && proves(Binary) == nil {
			id.Dialects = append(id.Dialects, Binary)
		}
		return id, ctx.Err()
	}
	if err := proves(Binary); errors.Is(err, memcache.ErrLogin) {
		return id, err
	} else if err != nil {
		return id, fmt.Errorf("it does not answer as a memcached does: %w", refusal)
	}
	_ = on(Binary, askVersion) // Then it has none.
	id.Dialects = []Dialect{Binary}
	return id, ctx.Err()
}

// prove stores, reads, counts and deletes a scratch key in the dialect d. Its
// value is no command, and it ends by itself if the proof breaks off.
func (id *Identity) prove(c *memcache.Conn, d Dialect) error {
	const flags, seconds = 7, 30
	key := []byte(probeKey + ":" + rand.Text())
	var reads, stores ability
	if d.TellsTTL() {
		reads = metaReads
	}
	if d == Meta {
		stores = metaReads
	}
	// A proxy that hangs up on meta commands does so before the key is stored.
	if _, err := exchange(c, d, request{uses: reads, op: probe(d).op}); err != nil {
		return err
	}
	for _, try := range []struct {
		request
		holds func(*store.Result) bool
	}{
		{request{uses: stores, op: store.Op{Verb: store.Set, Value: []byte("41"), Flags: flags, TTL: seconds}}, nil},
		{request{uses: reads, op: store.Op{Verb: store.Arithmetic, Delta: 1}}, func(r *store.Result) bool { return r.Number == 42 }},
		{request{uses: reads, op: store.Op{Verb: store.Get, Options: store.WantValue | store.WantTTL}}, func(r *store.Result) bool {
			id.NoCAS = r.CAS == 0
			return string(r.Value) == "42" && r.Flags == flags && (reads == 0 || r.TTL > 0)
		}},
		{request{uses: reads, op: store.Op{Verb: store.Delete}}, nil},
	} {
		try.op.Key = key
		switch res, err := exchange(c, d, try.request); {
		case err != nil:
			return err
		case errors.Is(res.Err, store.ErrOutOfMemory):
			return nil // A full memcached with -M has understood the request.
		case res.Err != nil:
			return fmt.Errorf("a request for a scratch key failed: %w", res.Err)
		case res.Status != store.OK || try.holds != nil && !try.holds(&res):
			return errors.New("it does not keep what is stored under a scratch key")
		}
	}
	return nil
}

// Ask runs a classic operation on a new connection. The status is 0 if that fails.
func Ask(ctx context.Context, e memcache.Endpoint, d Dialect, timeout time.Duration, op store.Op) store.Status {
	c, err := greet(ctx, e, d, timeout)
	if err != nil {
		return 0
	}
	defer c.Close()
	res, _ := exchange(c, d, request{op: op})
	return res.Status
}

// exchange runs one request on a connection that nothing else uses.
func exchange(c *memcache.Conn, d Dialect, r request) (store.Result, error) {
	p, spelling := &part{requests: []request{r}}, spellingOf(d)
	bytes, _ := spelling.encode(nil, p.requests, 0)
	err := c.Exchange(bytes, func() error {
		_, err := spelling.decode(c.Replies, p, p.requests)
		return err
	})
	return p.requests[0].op.Result, err
}

// probe is a request that changes nothing, and that every proxy answers.
func probe(d Dialect) request {
	key := probeKey
	if d == Binary {
		key += "\r\n" // A server that takes this for text then answers.
	}
	return request{op: store.Op{Verb: store.Get, Key: []byte(key)}}
}

// greet returns a connection that has answered a request in the dialect d. A
// server that is full or wants a login is so found out before a write is at stake.
func greet(ctx context.Context, e memcache.Endpoint, d Dialect, timeout time.Duration) (*memcache.Conn, error) {
	c, err := e.Connect(ctx, memcache.Options{Timeout: timeout, Binary: d == Binary})
	if err == nil {
		err = c.During(ctx, func() error {
			_, err := exchange(c, d, probe(d))
			return err
		})
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}
