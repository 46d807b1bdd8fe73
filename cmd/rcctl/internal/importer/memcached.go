package importer

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
)

// memcachedReader fetches the items of a dump.
//
// It prefers the meta protocol, which gives the TTL as it is now and leaves
// the LRU order alone. The binary protocol serves for the keys that meta
// cannot carry, and for a memcached older than 1.6.
type memcachedReader struct {
	source       Source
	dump         *dump
	text, binary *conn
	hasMeta      bool
}

func openMemcached(ctx context.Context, s Source, books *ledger) (reader, error) {
	text, err := dial(ctx, s.Server, s.Timeout, s.Server.LoginText)
	if err != nil {
		return nil, err
	}
	m := &memcachedReader{source: s, text: text}
	if m.dump, err = takeDump(ctx, text, books); err == nil {
		var answer string
		answer, err = text.ask("mn")
		m.hasMeta = answer == "MN"
	}
	if err != nil {
		m.close()
		return nil, err
	}
	return m, nil
}

func (m *memcachedReader) close() {
	m.dump.close()
	m.text.close()
	m.binary.close()
}

func (m *memcachedReader) read(ctx context.Context, n int, emit func(item)) (bool, error) {
	listed, err := m.dump.next(n)
	if err != nil {
		return false, spoolError(err)
	}
	var byMeta, byBinary []item
	for _, it := range listed {
		switch {
		case it.err != nil:
			emit(it)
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
	err := m.text.exchange(requests, func() error {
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
		_, err = m.text.ask(releases[i])
	}
	return err
}

// readMeta fills it from a reply. If that gave a lease, it returns the item's CAS.
func (m *memcachedReader) readMeta(it *item) (lease string, err error) {
	line, err := m.text.line()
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
	it.value, err = memcache.ReadBlock(m.text.r, int(size))
	return lease, err
}

// fetchBinary returns the items that an error left unfetched.
func (m *memcachedReader) fetchBinary(ctx context.Context, items []item, emit func(item)) (left []item, err error) {
	if m.binary == nil {
		if m.binary, err = dial(ctx, m.source.Server, m.source.Timeout, m.source.Server.LoginBinary); err != nil {
			return items, err
		}
	}
	var requests []byte
	for _, it := range items {
		get := memcache.Packet{Opcode: memcache.OpGet, Key: []byte(it.key)}
		requests = get.Append(requests)
	}
	err = m.binary.exchange(requests, func() error {
		for ; len(items) > 0; items = items[1:] {
			h, value, err := m.binary.readPacket()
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
