package redis

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
)

var (
	_ store.Locator = (*Store)(nil)
	_ store.Recoder = (*Store)(nil)
)

var locateScript = routing.NewScript(`local hex = redis.pcall('HEXISTS', KEYS[1], 'v')
return type(hex) == 'table' and 'compact' or hex == 1 and 'hex' or redis.call('HEXISTS', KEYS[1], 'd') == 1 and 'raw' or ''`)

// Locate implements store.Locator. It takes any string for an item.
func (s *Store) Locate(ctx context.Context, terms store.Terms, collection string, keys [][]byte) ([]store.Location, error) {
	t, err := s.flushable(terms.Namespace)
	if err != nil {
		return nil, err
	}
	space, shares := t.space, store.Shares(nil)
	if collection != "" {
		space = space.In(collection)
	} else if terms.Shares != nil {
		shares = *terms.Shares
	}
	names, shared := make([]string, len(keys)), make([]bool, len(keys))
	for i, key := range keys {
		names[i] = space.Before(key, terms.IgnoreHashTags) + string(key)
		if at := slices.IndexFunc(shares, func(share store.Share) bool { return share.Covers(key) }); at >= 0 {
			names[i], shared[i] = shares[at].As+string(shares[at].Rest(key)), true
		}
	}
	found := make([]store.Location, 0, len(keys))
	err = s.onEach(ctx, t.space.Prefix, names, func(c *routing.Batch, _ string) { c.Script(locateScript, 0) }, func(name string, answer []routing.Value) {
		var at store.Location
		switch isShared := shared[len(found)]; {
		case len(answer) == 0 || len(answer[0].Bytes) == 0:
		case !isShared:
			at = store.Location{Encoding: string(answer[0].Bytes), Key: name}
		case string(answer[0].Bytes) == store.Compact.String():
			at = store.Location{Encoding: store.Bare, Key: name}
		}
		found = append(found, at)
	})
	return found, err
}

var recodeScripts = func() (all [len(encodings)]*routing.Script) {
	for i := range encodings {
		all[i] = encodings[i].newScript(lua("clock"), lua("load", "recode", "save"))
	}
	return all
}()

// recodeStep is how many items are rewritten at once. Clients' requests wait behind at most these.
const recodeStep = 128

// Recode implements store.Recoder. Each item is rewritten by one script, so no write is lost.
func (s *Store) Recode(ctx context.Context, terms store.Terms, expected *atomic.Uint64, done func(int, int) error) error {
	t, err := s.flushable(terms.Namespace)
	if err == nil {
		err = s.walk(ctx, func(keys []string) error { expected.Add(uint64(len(keys))); return nil }, t.space.Prefix, t.space.Collections)
	}
	if err != nil {
		return err
	}
	ask := func(c *routing.Batch, _ string) {
		c.Script(recodeScripts[terms.Encoding], 7)
		c.Words(recodeWords)
		if encodings[terms.Encoding].gatewayCAS {
			c.Uint(s.clock.compactCAS(s.clock.now())) // It only tells the time.
		} else {
			c.Uint(s.clock.hashCAS(s.clock.now()))
		}
		c.Words(recodeVerb)
	}
	return s.walk(ctx, func(keys []string) error {
		for some := range slices.Chunk(keys, recodeStep) {
			rewritten := 0
			err := s.onEach(ctx, t.space.Prefix, some, ask, func(_ string, answer []routing.Value) {
				if len(answer) > 0 && string(answer[0].Bytes) == "ok" {
					rewritten++
				}
			})
			if err := cmp.Or(err, done(len(some), rewritten)); err != nil {
				return err
			}
		}
		return nil
	}, t.space.Prefix, t.space.Collections)
}

var (
	recodeWords = routing.NewWords("", "0", "")
	recodeVerb  = routing.NewWords("recode", "older_peers", "1")
)
