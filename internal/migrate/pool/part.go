package pool

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

const (
	// maxPartCost is the cost past which a batch starts another part, so that
	// other batches get their turns in between.
	maxPartCost = 64 << 10
	// ownFrom is the size from which a value gets memory of its own.
	ownFrom = 16 << 10
	// maxKeptData bounds the values' buffer that a part keeps for reuse.
	maxKeptData = 256 << 10
)

// request is a copy of an operation, which a link can go on using after the
// caller has given up. Once it is encoded, only the length of its Value is read.
type request struct {
	op     store.Op
	index  int // in the batch
	uses   ability
	joined int // how many requests share the get that this one starts
}

// part is some of one batch's requests for one link. It belongs to the link from
// submit until it is settled, and for good if it is recalled in flight.
type part struct {
	link     *link
	trip     *trip // nil for a probe
	requests []request
	keys     []byte
	data     []byte // the small values that were read
	cost     int
	uses     ability // of all its requests
	writes   bool
	// follows says that an earlier part of the same batch is on the link. Only a batch's
	// first part is refused for lack of time. The others get time as the replies come.
	follows bool
	group   string
	ticket  flow.Ticket[*part]

	// These are guarded by the link's mutex.
	flight   flow.Flight
	sent     bool
	resent   bool // It only reads, and its first connection was lost.
	settled  bool
	recalled bool
	answered int   // how many requests have their results
	cause    error // why the others do not

	mu   sync.Mutex
	room store.Room // nil is unbounded
	gone bool       // the caller has left, and its room with it
}

func (p *part) reset() {
	clear(p.requests)
	if cap(p.data) > maxKeptData {
		p.data = nil
	}
	*p = part{requests: p.requests[:0], keys: p.keys[:0], data: p.data[:0]}
}

func (p *part) add(op *store.Op, uses ability, index, cost int) {
	start := len(p.keys)
	p.keys, p.requests = append(p.keys, op.Key...), append(p.requests, request{op: *op, uses: uses, index: index})
	p.requests[len(p.requests)-1].op.Key = p.keys[start:]
	p.cost, p.uses, p.writes = p.cost+cost, p.uses|uses, p.writes || op.Writes()
}

// repeatable reports whether p may go over another connection after it was sent.
func (p *part) repeatable() bool { return !p.writes && !p.resent }

// reserve takes room for the value of op, and reports whether to keep it.
func (p *part) reserve(op *store.Op, size int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if size >= ownFrom && !p.gone && p.trip != nil {
		p.trip.fetched.Add(int64(size))
	}
	// An operation that has taken a lease or ended the item cannot run again.
	spent := op.Result.State.Has(store.Won) || op.Options.Has(store.WithTTL) && op.TTL < 0
	return !p.gone && (p.room == nil || size == 0 || p.room.Reserve(size) || spent)
}

// leave ends the part's use of its caller's room.
func (p *part) leave() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.gone, p.room = true, nil
}

// readValue reads the value of op's item, if it is wanted and there is room.
func (p *part) readValue(r *bufio.Reader, op *store.Op, size int) error {
	res := &op.Result
	res.Size = size
	switch {
	case !op.Options.Has(store.WantValue):
	case !p.reserve(op, size):
		*res = store.Result{Status: store.Deferred, Size: size}
	case size >= ownFrom:
		res.Value = make([]byte, size)
	default:
		start := len(p.data)
		p.data = slices.Grow(p.data, size)[:start+size]
		res.Value = p.data[start:]
	}
	if res.Value == nil {
		_, err := r.Discard(size)
		return err
	}
	_, err := io.ReadFull(r, res.Value)
	return err
}

// readBlock is readValue for a value that a line ending follows.
func (p *part) readBlock(r *bufio.Reader, op *store.Op, size int) error {
	if err := p.readValue(r, op, size); err != nil {
		return err
	}
	rest, err := memcache.ReadLine(r)
	if err == nil && len(rest) > 0 {
		return errors.New("a value is longer than the server declared")
	}
	return err
}

func fail(op *store.Op, err error) { op.Result = store.Result{Status: store.Failed, Err: err} }

// lost is the error of an operation that got no proper reply.
func lost(op *store.Op, sent bool, cause error) error {
	if sent && op.Writes() {
		return fmt.Errorf("%w: %w", store.ErrOutcomeUnknown, cause)
	}
	return fmt.Errorf("%w: %w", store.ErrUnavailable, cause)
}
