// Package etcd reaches an etcd, remote or in this process, behind one type, so
// that everything above runs the same code for both.
package etcd

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/stats"

	"github.com/redcouch/redcouch/admin/internal/redial"
)

// Timeout bounds one call to etcd.
const Timeout = 3 * time.Second

// Remote says how to reach an etcd cluster.
type Remote struct {
	Endpoints      []string
	TLS            func() *tls.Config // nil for plain text, or for the system's roots with https://
	User, Password string
}

// Conn is a connection that may not be up yet. It is safe for concurrent use.
type Conn struct {
	config clientv3.Config
	client atomic.Pointer[clientv3.Client]
	events *events
	stop   func()
}

// Dial returns without waiting for etcd. r must have passed Check.
func Dial(r Remote) *Conn {
	if r.TLS == nil && r.uses("https") {
		r.TLS = func() *tls.Config { return &tls.Config{MinVersion: tls.VersionTLS12} }
	}
	c := &Conn{events: &events{connected: make(chan struct{}, 1)}, stop: func() {}}
	c.config = clientv3.Config{
		Endpoints: r.Endpoints,
		Username:  r.User,
		Password:  r.Password,
		// Pings find a connection that was cut without a word. Ten seconds is
		// the least that gRPC allows.
		DialKeepAliveTime:    10 * time.Second,
		DialKeepAliveTimeout: Timeout,
		DialTimeout:          Timeout,
		DialOptions:          append(redial.Options(r.TLS), grpc.WithStatsHandler(c.events)),
		Logger:               zap.NewNop(),
	}
	return c
}

func (r Remote) uses(scheme string) bool {
	return slices.ContainsFunc(r.Endpoints, func(e string) bool { return strings.HasPrefix(e, scheme+"://") })
}

// Check refuses endpoints that could never work.
func (r Remote) Check() error {
	for _, e := range r.Endpoints {
		if strings.Contains(e, "@") {
			return errors.New("an endpoint holds a login; use --etcd-user and --etcd-password-file")
		}
		scheme, address, found := strings.Cut(e, "://")
		if !found {
			scheme, address = "", scheme
		}
		host, port, err := net.SplitHostPort(strings.TrimSuffix(address, "/"))
		if n, _ := strconv.Atoi(port); err != nil || host == "" || n < 1 || n > 65535 || found && scheme != "http" && scheme != "https" {
			return fmt.Errorf("%q is not HOST:PORT, http://HOST:PORT or https://HOST:PORT", e)
		}
	}
	if r.uses("http") && (r.TLS != nil || r.uses("https")) {
		return errors.New("an http:// endpoint does not go with TLS files or with https:// endpoints")
	}
	return nil
}

// Client returns the client. The first call that succeeds logs in, which is why
// it can fail, and why Dial does not do it: a node starts without etcd too.
func (c *Conn) Client(ctx context.Context) (*clientv3.Client, error) {
	if client := c.client.Load(); client != nil {
		return client, nil
	}
	// The client lives as long as its context, so ctx may only end the login.
	config := c.config
	var abandon context.CancelFunc
	config.Context, abandon = context.WithCancel(context.Background())
	detach := context.AfterFunc(ctx, abandon)
	client, err := clientv3.New(config)
	attached := detach()
	if err != nil {
		abandon()
		return nil, err
	}
	if !attached {
		_ = client.Close()
		return nil, ctx.Err()
	}
	if !c.client.CompareAndSwap(nil, client) {
		_ = client.Close()
	}
	return c.client.Load(), nil
}

// Connected signals each new network connection. What was read before it may
// have come from another history, since a restore always breaks the old one.
func (c *Conn) Connected() <-chan struct{} { return c.events.connected }

// Explain adds to a timeout why there is no connection, which etcd's client
// keeps to itself: a refused port, say, or a certificate that is not trusted.
func (c *Conn) Explain(err error) error {
	if !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	if cause := c.events.cause.Load(); cause != nil {
		return errors.New(*cause)
	}
	return errors.New("it does not answer")
}

// Denied reports whether etcd answered and turned the login down.
func Denied(err error) bool {
	return errors.Is(err, rpctypes.ErrAuthFailed) || errors.Is(err, rpctypes.ErrUserEmpty) || errors.Is(err, rpctypes.ErrPermissionDenied)
}

// Close ends the connection, and stops an embedded server.
func (c *Conn) Close() {
	if client := c.client.Load(); client != nil {
		_ = client.Close()
	}
	c.stop()
}

// events listens to gRPC.
type events struct {
	connected chan struct{}
	cause     atomic.Pointer[string]
}

func (e *events) HandleConn(_ context.Context, s stats.ConnStats) {
	if _, ok := s.(*stats.ConnBegin); ok {
		select {
		case e.connected <- struct{}{}:
		default:
		}
	}
}

func (e *events) HandleRPC(_ context.Context, s stats.RPCStats) {
	end, ok := s.(*stats.End)
	if !ok {
		return
	}
	if end.Error == nil {
		e.cause.Store(nil)
	} else if cause := redial.Cause(end.Error); !strings.Contains(cause, "context") {
		e.cause.Store(&cause)
	}
}

func (*events) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context { return ctx }
func (*events) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context   { return ctx }
