package importer

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// alwaysFits is a value size that memcached's smallest limit, 1 KiB, allows.
const alwaysFits = 512

// destination stores items, or in a dry run only looks for them.
type destination struct {
	client *client.Client
	dryRun bool
	// inARow counts the failures since the last success. The ledger guards it.
	inARow int

	// The few keys that the meta protocol cannot carry go one at a time, by the
	// binary protocol, to the first address.
	server  memcache.Endpoint
	timeout time.Duration
	mu      sync.Mutex
	binary  *memcache.Conn
}

// openDestination fails if no server answers.
func openDestination(ctx context.Context, config client.Config, dryRun bool) (*destination, error) {
	c, err := client.New(config)
	if err != nil {
		return nil, err
	}
	if _, err := c.Inspect(ctx, "redcouch:import"); err != nil && !errors.Is(err, client.ErrNotFound) {
		_ = c.Close()
		return nil, err
	}
	return &destination{
		client: c, dryRun: dryRun, timeout: config.Timeout,
		server: memcache.Endpoint{Addr: config.Addrs[0], TLS: config.TLS, User: config.User, Password: config.Password},
	}, nil
}

func (d *destination) close() {
	_ = d.client.Close()
	d.binary.Close()
}

// store copies a batch and counts it. An error means that the import must stop.
func (d *destination) store(ctx context.Context, batch []item, books *ledger) (stop error) {
	ops := make([]client.Op, 0, len(batch))
	for i := range batch {
		it, ttl := &batch[i], time.Duration(0)
		if !it.expires.IsZero() {
			ttl = time.Until(it.expires)
			it.gone = it.gone || ttl <= 0
		}
		if it.err == nil && (it.key == "" || len(it.key) > store.MaxKeyLength) {
			it.err = fmt.Errorf("its key has %d bytes, and memcached takes 1 to %d", len(it.key), store.MaxKeyLength)
		}
		if it.err == nil && !it.gone && !it.misplaced {
			ops = append(ops, client.Op{Verb: client.Add, Key: it.key, Value: it.value, Flags: it.flags, TTL: ttl})
		}
	}
	errs := d.send(ctx, ops)

	books.update(func(s *Summary) {
		for _, it := range batch {
			switch {
			case it.err != nil:
				s.fail(it.key, it.err)
			case it.misplaced:
				s.Misplaced++
			case it.gone:
				s.Gone++
			}
		}
		for i, err := range errs {
			switch {
			case err == nil:
				s.Copied, s.Bytes, d.inARow = s.Copied+1, s.Bytes+uint64(len(ops[i].Value)), 0
			case errors.Is(err, client.ErrNotStored):
				s.Existing, d.inARow = s.Existing+1, 0
			case ctx.Err() != nil:
				// The import was stopped, which is no fault of this item.
			default:
				s.fail(ops[i].Key, err)
				if d.inARow++; d.inARow == maxFailuresInARow {
					stop = fmt.Errorf("the destination failed %d items in a row, the last because %w", maxFailuresInARow, err)
				}
			}
		}
	})
	return stop
}

// send returns the outcome of each add, which in a dry run is a forecast.
func (d *destination) send(ctx context.Context, adds []client.Op) []error {
	errs := make([]error, len(adds))
	// A server that refuses a meta add as too large may drop the item that is
	// there. So a value that could be too large is sent only for a free key.
	d.run(ctx, adds, errs, client.Inspect, func(i int) bool { return d.dryRun || len(adds[i].Value) > alwaysFits })
	if !d.dryRun {
		d.run(ctx, adds, errs, client.Add, func(i int) bool { return errs[i] == nil })
	}
	return errs
}

// run applies verb to the chosen adds. It sets their errors: nil for a key that
// was free, and ErrNotStored for one that was taken.
func (d *destination) run(ctx context.Context, adds []client.Op, errs []error, verb client.Verb, chosen func(i int) bool) {
	var ops []client.Op
	var places []int
	for i, op := range adds {
		if op.Verb = verb; chosen(i) {
			ops, places = append(ops, op), append(places, i)
		}
	}
	for i, r := range d.client.Do(ctx, ops) {
		if errors.Is(r.Err, client.ErrInvalidKey) {
			r.Err = d.sendBinary(ctx, ops[i])
		}
		if verb == client.Inspect && r.Err == nil {
			r.Err = client.ErrNotStored
		} else if verb == client.Inspect && errors.Is(r.Err, client.ErrNotFound) {
			r.Err = nil
		}
		errs[places[i]] = r.Err
	}
}

// sendBinary runs an Add or an Inspect, and returns what the client would.
func (d *destination) sendBinary(ctx context.Context, op client.Op) (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.binary == nil {
		if d.binary, err = dial(ctx, d.server, d.timeout, true); err != nil {
			return err
		}
	}
	request := memcache.Packet{Opcode: memcache.OpGet, Key: []byte(op.Key)}
	if op.Verb == client.Add {
		request.Opcode, request.Value = memcache.OpAdd, op.Value
		request.Extras = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, op.Flags), uint32(memcache.Expiry(op.TTL)))
	}
	var h memcache.Header
	var message []byte
	err = d.binary.Exchange(request.Append(nil), func() (err error) {
		h, message, err = memcache.ReadPacket(d.binary.Replies)
		return err
	})
	switch {
	case err != nil:
		d.binary = nil
		return err
	case h.Status == memcache.StatusOK:
		return nil
	case h.Status == memcache.StatusNotFound:
		return client.ErrNotFound
	case h.Status == memcache.StatusExists, h.Status == memcache.StatusNotStored:
		return client.ErrNotStored
	}
	return fmt.Errorf("%w: %.100q", client.ErrRefused, message)
}
