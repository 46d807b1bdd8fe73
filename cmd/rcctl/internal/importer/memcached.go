package importer

import (
	"bufio"
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
)

// memcachedReader fetches the items of a listing.
//
// It prefers the meta protocol, which gives the TTL as it is now and leaves
// the LRU order alone. The binary protocol serves for the keys that meta
// cannot carry, and for a memcached older than 1.6.
type memcachedReader struct {
	source       Source
	keys         *memcache.Listing
	text, binary *memcache.Conn
	hasMeta      bool
}

// dial opens a connection, which the end of ctx closes.
func dial(ctx context.Context, e memcache.Endpoint, timeout time.Duration, binary bool) (*memcache.Conn, error) {
	c, err := e.Connect(ctx, memcache.Options{Timeout: timeout, Binary: binary, Reader: bufio.NewReaderSize(nil, 64<<10)})
	if err == nil {
		context.AfterFunc(ctx, c.Close)
	}
	return c, err
}

func openMemcached(ctx context.Context, s Source, books *ledger, progress func(listed, expected uint64)) (*memcachedReader, error) {
	text, err := dial(ctx, s.Server, s.Timeout, false)
	if err != nil {
		return nil, err
	}
	m := &memcachedReader{source: s, text: text}
	m.keys, err = s.Server.List(ctx, memcache.DumpOptions{Timeout: s.Timeout, Prefix: s.Prefix, Progress: progress}, "")
	if err == nil {
		var answer string
		answer, err = text.Ask("mn")
		m.hasMeta = answer == "MN"
	}
	if err != nil {
		m.close()
		return nil, err
	}
	if m.keys.Inexact {
		warning := "memcached " + s.Server.Addr + " can list its keys only in a way that may miss items in use. Run the import again to catch more"
		books.update(func(s *Summary) { s.Warnings = append(s.Warnings, warning) })
	}
	return m, nil
}

func (m *memcachedReader) close() {
	m.keys.Close()
	m.text.Close()
	m.binary.Close()
}

// read is a reader's, but fetches only the keys that belong on this server.
func (m *memcachedReader) read(ctx context.Context, n int, belongs func(key string) bool, emit func(item)) (bool, error) {
	listed, err := m.keys.Next(n)
	if err != nil {
		return false, err
	}
	var byMeta, byBinary []item
	for _, key := range listed {
		switch it := (item{key: key.Key, expires: key.Expires, err: key.Err}); {
		case it.err != nil:
			emit(it)
		case !belongs(it.key):
			emit(item{key: it.key, misplaced: true})
		case m.hasMeta && memcache.FitsMeta(it.key):
			byMeta = append(byMeta, it)
		default:
			byBinary = append(byBinary, it)
		}
	}
	if len(byMeta) > 0 {
		if err := m.fetchMeta(byMeta, emit); err != nil {
			return false, err
		}
	}
	if len(byBinary) > 0 {
		if left, err := m.fetchBinary(ctx, byBinary, emit); err != nil {
			if !m.hasMeta || ctx.Err() != nil {
				return false, err
			}
			// The binary protocol may be turned off, which must not cost the other keys.
			for _, it := range left {
				it.err = fmt.Errorf("only the binary protocol can fetch this key, and that failed: %w", err)
				emit(it)
			}
		}
	}
	return len(listed) == n, nil
}

func (m *memcachedReader) fetchMeta(items []item, emit func(item)) error {
	var requests []byte
	for _, it := range items {
		requests = append(memcache.AppendMeta(requests, "mg", it.key, -1), " v f t c u\r\n"...)
	}
	var releases []string
	err := m.text.Exchange(requests, func() error {
		for _, it := range items {
			lease, err := m.readMeta(&it)
			if err != nil {
				return err
			}
			if lease != "" {
				releases = append(releases, string(memcache.AppendMeta(nil, "md", it.key, -1))+" I C"+lease)
			}
			emit(it)
		}
		return nil
	})
	// Any mg takes the lease of an invalidated item. It goes back, so that one
	// of the source's own clients can win it and refill the item.
	for i := 0; err == nil && i < len(releases); i++ {
		_, err = m.text.Ask(releases[i])
	}
	return err
}

// readMeta fills it from a reply. If that gave a lease, it returns the item's CAS.
func (m *memcachedReader) readMeta(it *item) (lease string, err error) {
	line, err := m.text.Line()
	fields := strings.Fields(line)
	switch {
	case err != nil:
		return "", err
	case strings.HasPrefix(line, "EN"):
		it.gone = true
		return "", nil
	case strings.HasPrefix(line, "SERVER_ERROR"):
		it.err = fmt.Errorf("the source answered %.100q", line)
		return "", nil
	case len(fields) < 5 || fields[0] != "VA":
		return "", fmt.Errorf("unexpected reply %.100q", line)
	}
	size, sizeErr := strconv.ParseUint(fields[1], 10, 31)
	flags, flagsErr := strconv.ParseUint(fields[2][1:], 10, 32)
	ttl, ttlErr := strconv.ParseInt(fields[3][1:], 10, 64)
	if sizeErr != nil || flagsErr != nil || ttlErr != nil || size > memcache.MaxValueSize {
		return "", fmt.Errorf("unexpected reply %.100q", line)
	}
	it.flags, it.expires = uint32(flags), time.Time{}
	if ttl >= 0 {
		// Memcached subtracts without a sign, so an item just expired has a huge TTL.
		it.expires, it.gone = time.Now().Add(time.Duration(ttl)*time.Second), ttl > math.MaxInt32
	}
	marks := strings.Join(fields[5:], "")
	if it.gone = it.gone || unfit(marks, int(size)); strings.Contains(marks, "W") {
		lease = fields[4][1:]
	}
	it.value, err = memcache.ReadBlock(m.text.Replies, int(size))
	return lease, err
}

// fetchBinary returns the items that an error left unfetched.
func (m *memcachedReader) fetchBinary(ctx context.Context, items []item, emit func(item)) (left []item, err error) {
	if m.binary == nil {
		if m.binary, err = dial(ctx, m.source.Server, m.source.Timeout, true); err != nil {
			return items, err
		}
	}
	var requests []byte
	for _, it := range items {
		get := memcache.Packet{Opcode: memcache.OpGet, Key: []byte(it.key)}
		requests = get.Append(requests)
	}
	err = m.binary.Exchange(requests, func() error {
		for ; len(items) > 0; items = items[1:] {
			h, value, err := memcache.ReadPacket(m.binary.Replies)
			if err != nil {
				return err
			}
			it := items[0]
			switch h.Status {
			case memcache.StatusOK:
				it.value, it.flags = value, h.Flags
			case memcache.StatusNotFound:
				it.gone = true
			default:
				it.err = fmt.Errorf("the source answered %.100q", value)
			}
			emit(it)
		}
		return nil
	})
	if err != nil {
		m.binary = nil
	}
	return items, err
}
