// Package etcd reaches an etcd, remote or in this process, behind one type, so
// that everything above runs the same code for both.
//
//	Call ─▶ the current link ─▶ member
//	  └─ no answer yet ─▶ the next link ─▶ member     the first answer wins
//
// etcd's own client spreads calls over every member that takes connections, also
// one that has lost its peers and can answer none. Here all calls go to one
// member for as long as it answers first.
package etcd

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// Timeout bounds a call to etcd that can be repeated later.
	Timeout = 3 * time.Second
	// Stagger is how long a member has for a small call before the next is asked too.
	Stagger = 500 * time.Millisecond
)

var errClosed = errors.New("the node is stopping")

// Conn is a connection that may not be up yet. It is safe for concurrent use.
type Conn struct {
	remote    Remote
	links     []*link // one for an embedded etcd, and otherwise several
	current   atomic.Pointer[link]
	login     *login // nil without a user
	connected chan struct{}
	stop      func()

	mu     sync.Mutex
	closed bool
}

// Embedded reports whether etcd runs in this process, where no other node can
// reach it.
func (c *Conn) Embedded() bool { return len(c.remote.Endpoints) == 0 }

// Name tells this etcd from another, as far as the flags do.
func (c *Conn) Name() string {
	return cmp.Or(strings.Join(slices.Sorted(slices.Values(c.remote.Endpoints)), ","), "embedded")
}

// Request is one call to one member.
type Request[T any] func(context.Context, *clientv3.Client) (T, error)

// Call returns the first answer that a member gives to request within limit. It
// asks one more member after each stagger, so request may run several times, and
// at once. None is still running when Call returns.
func Call[T any](ctx context.Context, c *Conn, limit, stagger time.Duration, request Request[T]) (reply T, err error) {
	var token, stale *string
	// A change of etcd's users ends every token, also one that was just given, and
	// fails the calls in progress of a user that has only a certificate.
	for range 3 {
		if c.login != nil {
			if token, err = c.logIn(ctx, stale); err != nil {
				return reply, err
			}
		}
		reply, err = race(ctx, c, limit, stagger, request)
		// A restored etcd does not refuse a token from a later index of its log. It
		// waits to get there, so silence also calls for a new login.
		if _, silent := errors.AsType[silentError](err); silent && token != nil && ctx.Err() == nil {
			c.login.token.CompareAndSwap(token, nil)
		}
		if !errors.Is(err, rpctypes.ErrAuthOldRevision) && (token == nil || !needsLogin(err, *token)) {
			break
		}
		stale = token
	}
	return reply, err
}

// outcome is what came of a request on one link.
type outcome[T any] struct {
	link  *link
	reply T
	err   error
}

func race[T any](caller context.Context, c *Conn, limit, stagger time.Duration, request Request[T]) (T, error) {
	// A member without a leader then says so at once.
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(caller), limit)
	defer cancel()
	first := c.current.Load()
	if c.Embedded() {
		reply, err := attempt(ctx, first, request)
		if errors.Is(err, context.DeadlineExceeded) {
			err = silence()
		}
		return reply, err
	}
	won := firstAnswer(ctx, c, first, stagger, request)
	if won.link == nil {
		won.err = silence(c.links...)
	}
	switch {
	case won.link == nil && caller.Err() == nil:
		// Their connections may have been cut without a word, and a new one may work.
		for _, l := range c.links {
			if l != c.current.Load() {
				l.drop()
			}
		}
	case won.link != nil && won.link != first && c.current.CompareAndSwap(first, won.link):
		c.signalConnected()
		first.drop()
	}
	return won.reply, won.err
}

// firstAnswer returns an outcome without a link if ctx ends before any answer.
func firstAnswer[T any](ctx context.Context, c *Conn, first *link, stagger time.Duration, request Request[T]) outcome[T] {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	outcomes, asked, offset := make(chan outcome[T]), 0, slices.Index(c.links, first)
	askNext := func() {
		o := outcome[T]{link: c.links[(offset+asked)%len(c.links)]}
		asked++
		running.Go(func() {
			o.reply, o.err = attempt(ctx, o.link, request)
			select {
			case outcomes <- o:
			case <-ctx.Done():
			}
		})
	}
	// Members are asked again, since a request that was passed to a dying leader
	// is lost without a word.
	ticker := time.NewTicker(stagger)
	defer ticker.Stop()
	for askNext(); ; {
		select {
		case o := <-outcomes:
			if !transient(o.err) {
				return o
			}
			if asked < len(c.links) {
				askNext()
			}
		case <-ticker.C:
			askNext()
		case <-ctx.Done():
			return outcome[T]{}
		}
	}
}

func attempt[T any](ctx context.Context, l *link, request Request[T]) (reply T, err error) {
	client, err := l.open()
	if err != nil {
		return reply, err
	}
	return request(ctx, client)
}

// transient reports whether another member, or the same one later, may answer.
func transient(err error) bool {
	code := status.Code(err)
	if known, ok := errors.AsType[rpctypes.EtcdError](err); ok {
		code = known.Code()
	}
	switch code {
	case codes.Unavailable, codes.DeadlineExceeded, codes.Canceled, codes.Internal:
		return true
	case codes.Unknown:
		return !errors.Is(err, errClosed)
	}
	return turnedAway(err)
}

// turnedAway reports whether a member refused a request for its own state, before
// it looked at it. A learner does so until it is promoted.
func turnedAway(err error) bool {
	return slices.ContainsFunc([]error{
		rpctypes.ErrNoLeader, rpctypes.ErrNotLeader, rpctypes.ErrNotCapable, rpctypes.ErrTooManyRequests,
		rpctypes.Error(rpctypes.ErrGRPCNotSupportedForLearner),
	}, func(kind error) bool { return errors.Is(err, kind) })
}

// MayHaveRun reports whether a request that ended with err, which may be nil, can
// have changed etcd, or still can.
func MayHaveRun(err error) bool { return err == nil || transient(err) && !turnedAway(err) }

// Watch follows the keys under prefix on the member that answered last. The
// channel closes when ctx ends, or when calls move to another member.
func (c *Conn) Watch(ctx context.Context, prefix string, from int64) (clientv3.WatchChan, error) {
	client, err := c.current.Load().open()
	if err != nil {
		return nil, err
	}
	return client.Watch(clientv3.WithRequireLeader(ctx), prefix, clientv3.WithPrefix(), clientv3.WithRev(from)), nil
}

// Connected signals that calls go over another network connection. What was read
// before may have come from another history, since a restore always breaks the
// old one.
func (c *Conn) Connected() <-chan struct{} { return c.connected }

func (c *Conn) signalConnected() {
	select {
	case c.connected <- struct{}{}:
	default:
	}
}

// Close ends the connections, and stops an embedded server.
func (c *Conn) Close() {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	for _, l := range c.links {
		l.drop()
	}
	c.stop()
}
