package load

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
)

const (
	minReadBuffer = 4 << 10
	maxReadBuffer = 256 << 10
	// redialPause keeps a lost server from being dialled in a tight loop.
	redialPause = 50 * time.Millisecond
)

// worker drives one connection.
type worker struct {
	config   *Config
	clock    clock
	protocol protocol
	chooser  chooser

	conn   *memcache.Conn // nil while not connected
	detach func() bool
	reader *bufio.Reader
	sent   int // requests on this connection

	batch []request
	keys  []key
	out   []byte

	tally    tally
	progress atomic.Uint64 // tally.requests, for other goroutines
}

func newWorker(g *Generator, id int) *worker {
	c := &g.config
	replies := c.Pipeline * c.KeysPerGet * (c.ValueSize + len(c.Prefix) + 64)
	return &worker{
		config: c, clock: g.clock, protocol: protocols[c.Protocol](g.items), chooser: newChooser(c, id),
		reader: bufio.NewReaderSize(nil, min(max(replies, minReadBuffer), maxReadBuffer)),
	}
}

// connect opens a connection, which the end of ctx closes.
func (w *worker) connect(ctx context.Context) (err error) {
	options := memcache.Options{Timeout: w.config.Timeout, Binary: w.config.Protocol == Binary, Reader: w.reader}
	if w.conn, err = w.config.Server.Connect(ctx, options); err == nil {
		w.detach = context.AfterFunc(ctx, w.conn.Close)
	}
	return err
}

func (w *worker) disconnect() {
	if w.conn != nil {
		w.detach()
		w.conn.Close()
		_ = w.conn.Finish() // it failed because of the close, if at all
	}
	w.conn, w.sent = nil, 0
}

// run sends batches until the clock reaches end. With a schedule, each request
// waits for its turn there. It returns only the errors that spoil a whole run.
func (w *worker) run(ctx context.Context, end time.Duration, schedule <-chan time.Duration) error {
	for first := true; ctx.Err() == nil; first = false {
		depth := w.config.Pipeline
		if w.config.Reconnect > 0 {
			depth = min(depth, w.config.Reconnect-w.sent)
		}
		if schedule != nil {
			w.drawDue(schedule, depth)
		}
		now := w.clock.now()
		// A worker that got its thread late still sends once, or a short run could measure nothing.
		if now >= end && !first {
			return nil
		}
		for schedule == nil && len(w.batch) < depth {
			w.draw(now)
		}
		if len(w.batch) == 0 {
			return nil
		}
		switch err := w.exchange(ctx); {
		case errors.Is(err, errWrong), errors.Is(err, memcache.ErrLogin):
			return err
		case err != nil:
			time.Sleep(redialPause)
		case w.sent == w.config.Reconnect:
			w.disconnect()
		}
	}
	return nil
}

func (w *worker) draw(due time.Duration) {
	first := len(w.keys)
	var verb Verb
	verb, w.keys = w.chooser.next(w.keys)
	w.batch = append(w.batch, request{verb, w.keys[first:], due})
}

// drawDue waits for one request to be due, and adds those that are due too.
func (w *worker) drawDue(schedule <-chan time.Duration, depth int) {
	due, open := <-schedule
	for open {
		if w.draw(due); len(w.batch) == depth {
			return
		}
		select {
		case due, open = <-schedule:
		default:
			return
		}
	}
}

func (w *worker) forgetBatch() { w.batch, w.keys = w.batch[:0], w.keys[:0] }

// exchange sends the batch and tallies its replies. After an error, the worker
// is not connected.
func (w *worker) exchange(ctx context.Context) error {
	defer w.forgetBatch()
	answered, err := w.roundTrip(ctx)
	w.progress.Store(w.tally.requests)
	if err == nil {
		return nil
	}
	if ctx.Err() == nil {
		w.tally.fail(len(w.batch)-answered, err)
	}
	w.disconnect()
	return err
}

func (w *worker) roundTrip(ctx context.Context) (answered int, err error) {
	if w.conn == nil {
		if err := w.connect(ctx); err != nil {
			return 0, err
		}
	}
	w.out = w.out[:0]
	for i := range w.batch {
		w.out = w.protocol.encode(w.out, &w.batch[i])
	}
	w.conn.Send(w.out)
	w.sent += len(w.batch)
	for i := range w.batch {
		req := &w.batch[i]
		switch hits, err := w.protocol.check(w.reader, req); {
		case err == nil:
			w.tally.record(len(req.keys), hits, w.clock.at(w.conn.Heard())-req.due)
		case errors.Is(err, errRefused):
			w.tally.fail(1, err)
		default:
			return i, err
		}
	}
	if extra, _ := w.reader.Peek(w.reader.Buffered()); len(extra) > 0 {
		return len(w.batch), wrong("%.100q answers no request", extra)
	}
	return len(w.batch), w.conn.Finish()
}

// preload stores every step-th item of s, starting with the first-th.
func (w *worker) preload(ctx context.Context, s space, first, step int) error {
	depth := min(max(maxReadBuffer/w.config.requestSize(), 1), 64)
	for index := first; index < w.config.Keys; {
		for ; index < w.config.Keys && len(w.batch) < depth; index += step {
			w.keys = append(w.keys, key{s, uint32(index)})
			w.batch = append(w.batch, request{verb: Set, keys: w.keys[len(w.keys)-1:]})
		}
		err := w.exchange(ctx)
		if err = cmp.Or(err, w.tally.firstError); err != nil {
			return fmt.Errorf("storing the keys: %w", err)
		}
	}
	return nil
}
