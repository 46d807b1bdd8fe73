package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
)

// retryPause separates the attempts on a server that may be restarting.
const retryPause = 25 * time.Millisecond

// call is an operation on its way, and the place for its result.
type call struct {
	op     *Op
	result *Result
}

func (cl call) fail(err error) { *cl.result = Result{Item: Item{Key: cl.op.Key}, Err: err} }

// Do runs ops as one pipeline per address, and returns a result for each, in
// order. Operations on one key run in the order given. The batch is not a
// transaction: each operation succeeds or fails by itself.
func (c *Client) Do(ctx context.Context, ops []Op) []Result {
	results := c.run(ctx, ops)
	var unwanted []Op
	for i := range results {
		r := &results[i]
		if r.won {
			// Any mg takes the lease of a stale item. Kept, it would stop Fetch
			// from ever filling the item again.
			unwanted = append(unwanted, Op{Verb: release, Key: r.Item.Key, CAS: r.Item.CAS})
		}
		if ops[i].Verb != Touch && r.placeholder() {
			*r = Result{Item: Item{Key: ops[i].Key}, Err: ErrNotFound}
		}
	}
	c.giveUp(ctx, unwanted...)
	return results
}

// run sends ops, and sends again those that failed and are safe to repeat, until no
// server is left to try.
func (c *Client) run(ctx context.Context, ops []Op) []Result {
	results := make([]Result, len(ops))
	pending := make([]call, 0, len(ops))
	for i := range ops {
		cl := call{&ops[i], &results[i]}
		if err := cl.op.check(); err != nil {
			cl.fail(err)
		} else {
			pending = append(pending, cl)
		}
	}

	var tried []*pool
	start := time.Now()
	for len(pending) > 0 {
		if err := c.interrupted(ctx); err != nil {
			for _, cl := range pending {
				if cl.result.Err == nil {
					cl.fail(err)
				} else {
					cl.fail(fmt.Errorf("%w (%w)", cl.result.Err, err))
				}
			}
			break
		}
		candidates := c.candidates(tried)
		if len(candidates) == 0 {
			if time.Since(start) >= c.config.Timeout || !slices.ContainsFunc(tried, func(p *pool) bool { return p.mayReturn(start) }) {
				break
			}
			pause.For(ctx, retryPause)
			tried = nil
			continue
		}
		var failed []*pool
		pending, failed = scatter(ctx, candidates, pending)
		tried = append(tried, failed...)
	}
	return results
}

func (c *Client) interrupted(ctx context.Context) error {
	if c.tasks.Ctx.Err() != nil {
		return ErrClosed
	}
	return ctx.Err()
}

// scatter runs each call on its key's pool, the pools in parallel. It returns
// the calls to send again, and the pools that failed them.
func scatter(ctx context.Context, pools []*pool, calls []call) (again []call, failed []*pool) {
	if len(pools) == 1 || len(calls) == 1 {
		p := pools[place(pools, calls[0].op.Key)]
		if again = p.run(ctx, calls); len(again) > 0 {
			failed = []*pool{p}
		}
		return again, failed
	}
	shares := make([][]call, len(pools))
	for _, cl := range calls {
		i := place(pools, cl.op.Key)
		shares[i] = append(shares[i], cl)
	}
	var wg sync.WaitGroup
	for i, p := range pools {
		if len(shares[i]) > 0 {
			wg.Go(func() { shares[i] = p.run(ctx, shares[i]) })
		}
	}
	wg.Wait()
	for i, left := range shares {
		if len(left) > 0 {
			again, failed = append(again, left...), append(failed, pools[i])
		}
	}
	return again, failed
}

// settle fails the calls that a broken connection left unanswered, of which
// the first sent may have reached the server. It returns those that are safe
// to send again.
func settle(calls []call, sent int, cause error) (again []call) {
	unknown := fmt.Errorf("%w: %w", ErrOutcomeUnknown, cause)
	unavailable := fmt.Errorf("%w: %w", ErrUnavailable, cause)
	if errors.Is(cause, ErrLogin) {
		unavailable = cause
	}
	doubtful := make(map[string]bool)
	for i, cl := range calls {
		if i < sent && !cl.op.has(readOnly) {
			// The write left this process, so the server may have run it. Sent
			// again, it could count twice or undo another client's later write.
			cl.fail(unknown)
			doubtful[cl.op.Key] = true
		} else {
			cl.fail(unavailable)
		}
	}
	for _, cl := range calls {
		// Another call on that key could overtake the write, which may still run.
		if !doubtful[cl.op.Key] {
			again = append(again, cl)
		}
	}
	return again
}
