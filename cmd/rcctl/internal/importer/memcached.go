package importer

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// poolReader reads the servers of a pool in turn. It fetches only the keys that
// are on their own server: any other copy is left over from an outage.
type poolReader struct {
	*examined
	prefix     string
	books      *ledger
	do         func([]store.Op)
	attributes *attributeLink // nil unless the source is a gateway

	server int
	keys   *memcache.Listing // nil until the server's turn begins
}

func openPool(ctx context.Context, s Source, books *ledger) (reader, error) {
	e, err := s.Pool.examine(ctx, s.Timeout, s.Prefix)
	if err != nil {
		return nil, err
	}
	books.update(func(s *Summary) {
		s.From, s.Warnings = e.match, append(s.Warnings, e.match.Warnings...)
		for _, stats := range e.stats {
			s.Expected += uint64(stats["curr_items"])
		}
	})
	p := &poolReader{examined: e, prefix: s.Prefix, books: books, do: e.connect(ctx), attributes: e.attributeLink()}
	return p, p.list(ctx)
}

// list lists the keys of the server whose turn it is.
func (p *poolReader) list(ctx context.Context) (err error) {
	addr, before := p.Servers[p.server].Addr, uint64(p.stats[p.server]["curr_items"])
	p.keys, err = p.endpoint(addr).List(ctx, memcache.DumpOptions{Timeout: p.timeout, Prefix: p.prefix, Progress: func(listed, expected uint64) {
		p.books.update(func(s *Summary) { s.Listed, s.Expected, before = listed, s.Expected+expected-before, expected })
	}}, "")
	if err == nil && p.keys.Inexact {
		warning := "memcached " + addr + " can list its keys only in a way that may miss items in use. Run the import again to catch more"
		p.books.update(func(s *Summary) { s.Warnings = append(s.Warnings, warning) })
	}
	return p.blame(p.server, err)
}

func (p *poolReader) read(ctx context.Context, n int, emit func(item)) (bool, error) {
	if p.keys == nil {
		if err := p.list(ctx); err != nil {
			return false, err
		}
	}
	listed, err := p.keys.Next(n, batchBytes)
	var wanted []memcache.Listed
	for _, k := range listed {
		switch {
		case k.Err != nil:
			emit(item{key: k.Key, err: k.Err})
		case k.Collection != "":
			emit(inCollection(k.Key, k.Collection))
		case p.config.Place([]byte(k.Key)) != p.server:
			emit(item{key: k.Key, misplaced: true})
		default:
			wanted = append(wanted, k)
		}
	}
	if err = cmp.Or(err, p.fetch(ctx, wanted, emit)); err != nil || len(listed) > 0 {
		return err == nil, p.blame(p.server, err)
	}
	p.close()
	p.server++
	return p.server < len(p.Servers), nil
}

// fetch takes an item's lifetime from the list where a read does not tell it.
func (p *poolReader) fetch(ctx context.Context, keys []memcache.Listed, emit func(item)) error {
	ops := make([]store.Op, len(keys))
	for i, k := range keys {
		ops[i] = store.Op{Verb: store.Get, Key: []byte(k.Key), Options: store.WantValue | store.WantTTL | store.NoBump}
	}
	p.do(ops)
	attributes, err := p.attributes.read(ctx, keys)
	if err != nil {
		return err
	}
	for i, k := range keys {
		res := &ops[i].Result
		if errors.Is(res.Err, store.ErrUnavailable) {
			return res.Err
		}
		it := item{key: k.Key, value: res.Value, attributes: attributes[i], flags: res.Flags, expires: k.Expires, err: res.Err}
		if res.TTL >= 0 {
			it.expires = time.Now().Add(time.Duration(res.TTL) * time.Second)
		}
		it.gone = res.Status != store.OK || unfit(res.State, len(res.Value))
		emit(it)
	}
	return nil
}

func (p *poolReader) close() {
	p.keys.Close()
	p.keys = nil
}
