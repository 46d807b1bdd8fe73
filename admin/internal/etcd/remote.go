package etcd

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/stats"

	"github.com/redcouch/redcouch/admin/internal/redial"
	"github.com/redcouch/redcouch/internal/address"
)

// Remote says how to reach an etcd cluster.
type Remote struct {
	Endpoints []string
	TLS       func() *tls.Config // nil for plain text, or for the system's roots with https://
	User      string
	Password  func() string // is called for each login
}

func (r Remote) uses(scheme string) bool {
	return slices.ContainsFunc(r.Endpoints, func(e string) bool { return strings.HasPrefix(e, scheme+"://") })
}

// Check refuses endpoints that could never work.
func (r Remote) Check() error {
	for _, e := range r.Endpoints {
		if strings.Contains(e, "@") {
			return errors.New("an endpoint holds a login, which other users of this machine could read; use --etcd-user and --etcd-password-file")
		}
		scheme, rest, found := strings.Cut(e, "://")
		if !found {
			scheme, rest = "", scheme
		}
		if host, port := address.Split(strings.TrimSuffix(rest, "/")); host == "" || port < 1 || found && scheme != "http" && scheme != "https" {
			return fmt.Errorf("%q is not HOST:PORT, http://HOST:PORT or https://HOST:PORT", e)
		}
	}
	if r.uses("http") && (r.TLS != nil || r.uses("https")) {
		return errors.New("an http:// endpoint does not go with TLS files or with https:// endpoints")
	}
	return nil
}

// Dial returns without waiting for etcd. r must have passed Check.
func Dial(r Remote) *Conn {
	if r.TLS == nil && r.uses("https") {
		r.TLS = func() *tls.Config { return &tls.Config{MinVersion: tls.VersionTLS12} }
	}
	c := &Conn{remote: r, connected: make(chan struct{}, 1), stop: func() {}}
	if r.User != "" {
		c.login = &login{turn: semaphore.NewWeighted(1)}
	}
	// One endpoint may be a load balancer, where a second connection can reach
	// another member.
	for i := range max(len(r.Endpoints), 2) {
		c.links = append(c.links, &link{conn: c, endpoint: r.Endpoints[i%len(r.Endpoints)]})
	}
	c.current.Store(c.links[0])
	return c
}

// link is the way to one endpoint. It also listens to gRPC, for what etcd's
// client keeps to itself.
type link struct {
	conn     *Conn
	endpoint string
	client   *clientv3.Client       // under conn.mu; nil until it is needed
	cause    atomic.Pointer[string] // why its last call failed
}

// open returns the link's client, which connects in the background.
func (l *link) open() (_ *clientv3.Client, err error) {
	c := l.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, errClosed
	}
	if l.client != nil {
		return l.client, nil
	}
	options := append(redial.Options(c.remote.TLS), grpc.WithStatsHandler(l))
	if c.login != nil {
		options = append(options, grpc.WithPerRPCCredentials(c.login))
	}
	l.client, err = clientv3.New(clientv3.Config{
		Endpoints: []string{l.endpoint},
		// Pings find a connection that was cut without a word. Ten seconds is
		// the least that gRPC allows.
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: Timeout,
		DialOptions: options, Logger: zap.NewNop(),
	})
	if err == nil {
		// The client's own Maintenance would open a new connection for each Status.
		l.client.Maintenance = clientv3.NewMaintenanceFromMaintenanceClient(pb.NewMaintenanceClient(l.client.ActiveConnection()), l.client)
	}
	return l.client, err
}

// drop ends the link's connection, with its calls and its watch.
func (l *link) drop() {
	l.conn.mu.Lock()
	client := l.client
	l.client = nil
	l.conn.mu.Unlock()
	if client != nil {
		_ = client.Close()
	}
}

func (l *link) HandleConn(_ context.Context, s stats.ConnStats) {
	if _, ok := s.(*stats.ConnBegin); !ok {
		return
	}
	if l.cause.Store(nil); l.conn.current.Load() == l {
		l.conn.signalConnected()
	}
}

func (l *link) HandleRPC(_ context.Context, s stats.RPCStats) {
	end, ok := s.(*stats.End)
	if !ok {
		return
	}
	if end.Error == nil {
		l.cause.Store(nil)
	} else if cause := redial.Cause(end.Error); !strings.Contains(cause, "context") && !strings.Contains(cause, "is closing") {
		l.cause.Store(&cause)
	}
}

func (*link) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context { return ctx }
func (*link) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context   { return ctx }

// silentError is a call that no member answered.
type silentError struct{ error }

// silence says why links gave no answer: a refused port, say, or a certificate
// that is not trusted.
func silence(links ...*link) error {
	var causes []string
	for _, l := range links {
		if cause := l.cause.Load(); cause != nil && !slices.Contains(causes, *cause) {
			causes = append(causes, *cause)
		}
	}
	if causes == nil {
		return silentError{errors.New("it does not answer")}
	}
	return silentError{errors.New(strings.Join(causes, ", and "))}
}
