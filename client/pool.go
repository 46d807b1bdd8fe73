package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/pause"
)

// probePause separates the attempts to reach an address that is down.
const probePause = 250 * time.Millisecond

var (
	errBusy   = errors.New("every connection that MaxConns allows stayed in use")
	errSilent = errors.New("the server has stopped answering")
)

// pool holds the connections to one address, and knows whether it is up.
type pool struct {
	client   *Client
	endpoint memcache.Endpoint
	hash     uint64
	slots    chan struct{} // one token per connection in use

	downSince atomic.Pointer[time.Time] // nil while up
	returned  atomic.Pointer[time.Time] // when it last stopped being down
	reached   atomic.Bool               // the last handshake that got an answer succeeded
	silent    atomic.Bool               // the last handshake timed out
	retired   atomic.Bool

	mu   sync.Mutex
	idle []*conn
}

func (c *Client) newPool(addr string) *pool {
	return &pool{
		client:   c,
		endpoint: memcache.Endpoint{Addr: addr, TLS: c.config.TLS, User: c.config.User, Password: c.config.Password},
		hash:     hash(strings.TrimPrefix(addr, memcache.TLSPrefix)),
		slots:    make(chan struct{}, c.config.MaxConns),
	}
}

// run sends calls and sets their results. It returns the calls that failed
// and are safe to send elsewhere.
func (p *pool) run(ctx context.Context, calls []call) []call {
	if p.silent.Load() && p.isDown() {
		// Each call would wait a whole Timeout to learn what the probe will tell.
		return settle(calls, 0, fmt.Errorf("%s: %w", p.endpoint.Addr, errSilent))
	}
	// One broken connection does not mean that the server is down: a firewall may have
	// dropped it. The second attempt dials, and so finds out.
	for range 2 {
		var answered, sent int
		err := p.use(ctx, func(cn *conn) (err error) {
			answered, sent, err = cn.exchange(calls)
			return err
		})
		if err == nil {
			return nil
		}
		calls = settle(calls[answered:], sent-answered, fmt.Errorf("%s: %w", p.endpoint.Addr, err))
		if errors.Is(err, errBusy) {
			return nil // the server is up, so its keys stay with it
		}
		if len(calls) == 0 || sent == 0 || p.isDown() {
			break
		}
	}
	return calls
}

// use lends a working connection to f. If f fails, the connection is closed.
func (p *pool) use(ctx context.Context, f func(*conn) error) error {
	if err := p.takeSlot(ctx); err != nil {
		return err
	}
	defer func() { <-p.slots }()
	cn, err := p.take(ctx)
	if err != nil {
		return err
	}
	if err = cn.During(ctx, func() error { return f(cn) }); err == nil {
		p.put(cn)
		return nil
	}
	if ctx.Err() == nil {
		// A server that drains will close the other connections too, perhaps
		// just as a write is on its way.
		p.closeIdle()
		if errors.Is(err, os.ErrDeadlineExceeded) {
			p.markDown()
		}
	}
	return err
}

func (p *pool) takeSlot(ctx context.Context) error {
	select {
	case p.slots <- struct{}{}:
		return nil
	default:
	}
	// Twice the Timeout outlasts the calls ahead, if the server has gone silent.
	select {
	case p.slots <- struct{}{}:
		return nil
	case <-time.After(2 * p.client.config.Timeout):
		return errBusy
	case <-ctx.Done():
		return ctx.Err()
	}
}

// take returns the connection that was used last, or a new one.
func (p *pool) take(ctx context.Context) (*conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	p.mu.Lock()
	var cn *conn
	if last := len(p.idle) - 1; last >= 0 {
		cn, p.idle = p.idle[last], p.idle[:last]
	}
	p.mu.Unlock()
	if cn != nil {
		if cn.usable(ctx) {
			return cn, nil
		}
		cn.Close()
		p.closeIdle()
	}

	cn, err := dial(ctx, p.endpoint, p.client.config.Timeout)
	switch {
	case err == nil:
		p.reached.Store(true)
		p.silent.Store(false)
		p.markUp()
	case errors.Is(err, ErrLogin):
		p.reached.Store(false)
		p.silent.Store(false)
	case !ended(ctx):
		var cause net.Error
		p.silent.Store(errors.As(err, &cause) && cause.Timeout())
		p.markDown()
	}
	return cn, err
}

// ended reports whether ctx is over. It looks at the clock too, since a dial can time out
// a moment before ctx.Err reports the deadline.
func ended(ctx context.Context) bool {
	deadline, ok := ctx.Deadline()
	return ctx.Err() != nil || ok && !time.Now().Before(deadline)
}

func (p *pool) put(cn *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if cn.spent || cn.Closed() || p.retired.Load() {
		cn.Close()
		return
	}
	p.idle = append(p.idle, cn)
}

func (p *pool) closeIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, cn := range p.idle {
		cn.Close()
	}
	p.idle = nil
}

// retire closes each connection as soon as no call uses it.
func (p *pool) retire() {
	p.retired.Store(true)
	p.closeIdle()
}

func (p *pool) isDown() bool { return p.downSince.Load() != nil }

// mayReturn reports whether the server worked until a moment ago, and so may
// be restarting. In a longer outage, calls fail at once instead of piling up.
// If it is up, it reports whether another call has seen it return since start.
func (p *pool) mayReturn(start time.Time) bool {
	if since := p.downSince.Load(); since != nil {
		return p.reached.Load() && time.Since(*since) < p.client.config.Timeout
	}
	returned := p.returned.Load()
	return returned != nil && returned.After(start)
}

func (p *pool) markUp() {
	if p.isDown() {
		now := time.Now()
		p.returned.Store(&now)
		p.downSince.Store(nil)
	}
}

// markDown sends the address's keys elsewhere until it answers again. The
// probing is done in the background, so that no call waits on a silent host.
func (p *pool) markDown() {
	since := time.Now()
	if !p.downSince.CompareAndSwap(nil, &since) {
		return
	}
	life := p.client.tasks.Ctx
	p.client.tasks.Go(func() {
		for pause.For(life, probePause) && p.downSince.Load() == &since && !p.retired.Load() {
			if p.use(life, (*conn).ping) == nil {
				p.markUp()
			}
		}
	})
}
