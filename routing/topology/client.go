package topology

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// commandTimeout bounds one command of a go-redis client.
const commandTimeout = 5 * time.Second

// Client is a go-redis client of one server, for everything but calls.
type Client struct {
	*redis.Client
	renewals atomic.Uint64
}

// NewClient returns a client of the data node at addr, whose connections come
// from connect.
func (t *Target) NewClient(addr string, connect func(context.Context) (net.Conn, error)) *Client {
	return newClient(addr, t.Data, t.database, connect)
}

// newClient returns a client whose connections come from connect, logged in.
// Each serves until the password changes, or until Renew.
func newClient(addr string, as *Login, database int, connect func(context.Context) (net.Conn, error)) *Client {
	c := &Client{}
	c.Client = redis.NewClient(clientOptions(addr, database, func(ctx context.Context) net.Conn {
		renewals, password := c.renewals.Load(), as.Password()
		conn, err := connect(ctx)
		if err != nil {
			return failedConn{err}
		}
		return pooledConn{conn, func() bool { return c.renewals.Load() != renewals || as.Password() != password }}
	}))
	return c
}

// Renew makes later commands use new connections, and harms none under way.
func (c *Client) Renew() { c.renewals.Add(1) }

// clientOptions speak RESP2, which every server knows, and never repeat a command.
func clientOptions(addr string, database int, dial func(context.Context) net.Conn) *redis.Options {
	return &redis.Options{
		Addr:                     addr,
		DB:                       database,
		Dialer:                   func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx), nil },
		Protocol:                 2,
		MaxRetries:               -1,
		PoolSize:                 8,
		ReadTimeout:              commandTimeout,
		ContextTimeoutEnabled:    true,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
}

// pooledConn is a connection in a client's pool.
type pooledConn struct {
	net.Conn
	outdated func() bool
}

// SyscallConn is what go-redis calls to examine an idle connection before using
// it. After an error it dials another. Handing it the socket beneath TLS lets
// it see there too that the server has hung up.
func (c pooledConn) SyscallConn() (syscall.RawConn, error) {
	conn := c.Conn
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	socket, ok := conn.(syscall.Conn)
	if !ok || c.outdated() {
		return nil, errors.New("the connection is to be replaced")
	}
	return socket.SyscallConn()
}

// failedConn reports a failed dial at its first use. Told at once, go-redis
// would print to standard error, and then avoid the node for up to a second.
type failedConn struct{ err error }

func (c failedConn) Read([]byte) (int, error)       { return 0, c.err }
func (c failedConn) Write([]byte) (int, error)      { return 0, c.err }
func (failedConn) Close() error                     { return nil }
func (failedConn) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (failedConn) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
func (failedConn) SetDeadline(time.Time) error      { return nil }
func (failedConn) SetReadDeadline(time.Time) error  { return nil }
func (failedConn) SetWriteDeadline(time.Time) error { return nil }
