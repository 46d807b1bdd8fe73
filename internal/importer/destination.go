package importer

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/endpoint"
	"github.com/redcouch/redcouch/store"
)

// destination stores items, or in a dry run only looks for them.
type destination struct {
	client *client.Client
	dryRun bool

	// The few keys that the meta protocol cannot carry go one at a time, by the
	// binary protocol, to the first address.
	server  endpoint.Endpoint
	timeout time.Duration
	mu      sync.Mutex
	binary  *conn
}

// openDestination fails before the source is troubled, if no server answers.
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
		server: endpoint.Endpoint{Addr: config.Addrs[0], TLS: config.TLS, User: config.User, Password: config.Password},
	}, nil
}

func (d *destination) close() {
	_ = d.client.Close()
	d.binary.close()
}

// store copies a batch and counts it. An error means that the import must stop.
func (d *destination) store(ctx context.Context, batch []item, books *ledger) (stop error) {
	verb := client.Add
	if d.dryRun {
		verb = client.Inspect
	}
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
		if it.err == nil && !it.gone {
			ops = append(ops, client.Op{Verb: verb, Key: it.key, Value: it.value, Flags: it.flags, TTL: ttl})
		}
	}
	results := d.client.Do(ctx, ops)
	for i := range results {
		if errors.Is(results[i].Err, client.ErrInvalidKey) {
			results[i].Err = d.sendBinary(ctx, ops[i])
		}
	}

	books.update(func(s *Summary) {
		for _, it := range batch {
			if it.err != nil {
				s.fail(it.key, it.err)
			} else if it.gone {
				s.Gone++
			}
		}
		for i, r := range results {
			switch {
			case d.dryRun && errors.Is(r.Err, client.ErrNotFound), !d.dryRun && r.Err == nil:
				s.Copied, s.Bytes, books.inARow = s.Copied+1, s.Bytes+uint64(len(ops[i].Value)), 0
			case r.Err == nil, errors.Is(r.Err, client.ErrNotStored):
				s.Existing, books.inARow = s.Existing+1, 0
			case ctx.Err() != nil:
				// The import was stopped, which is no fault of this item.
			default:
				s.fail(ops[i].Key, r.Err)
				if books.inARow++; books.inARow == maxFailuresInARow {
					stop = fmt.Errorf("the destination failed %d items in a row, the last because %w", maxFailuresInARow, r.Err)
				}
			}
		}
	})
	return stop
}

// sendBinary runs an Add or an Inspect, and returns what the client would.
func (d *destination) sendBinary(ctx context.Context, op client.Op) (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.binary == nil {
		if d.binary, err = dial(ctx, d.server, d.timeout, d.server.LoginBinary); err != nil {
			return err
		}
	}
	request := endpoint.Packet{Opcode: endpoint.OpGet, Key: []byte(op.Key)}
	if op.Verb == client.Add {
		request.Opcode, request.Value = endpoint.OpAdd, op.Value
		request.Extras = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, op.Flags), uint32(endpoint.Expiry(op.TTL)))
	}
	var h endpoint.Header
	var message []byte
	err = d.binary.exchange(request.Append(nil), func() (err error) {
		h, message, err = d.binary.readPacket()
		return err
	})
	switch {
	case err != nil:
		d.binary = nil
		return err
	case h.Status == endpoint.StatusOK:
		return nil
	case h.Status == endpoint.StatusNotFound:
		return client.ErrNotFound
	case h.Status == endpoint.StatusExists, h.Status == endpoint.StatusNotStored:
		return client.ErrNotStored
	}
	return fmt.Errorf("%w: %.100q", client.ErrRefused, message)
}
