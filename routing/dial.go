package routing

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	// connectTimeout bounds a dial with its handshake and login.
	connectTimeout = 3 * time.Second
	// commandTimeout bounds one command of a go-redis client.
	commandTimeout = 5 * time.Second
)

// options configures a go-redis client of one server. It speaks RESP2, which
// every server knows, and never repeats a command.
func (t *target) options(addr string, as login) *redis.Options {
	return &redis.Options{
		Addr:     addr,
		Username: as.user,
		Password: as.password,
		DB:       as.database,
		Dialer: func(ctx context.Context, _, addr string) (net.Conn, error) {
			conn, err := t.dial(ctx, addr)
			if err != nil {
				return failedConn{err}, nil //nolint:nilerr // See failedConn.
			}
			return conn, nil
		},
		Protocol:                 2,
		MaxRetries:               -1,
		PoolSize:                 8,
		ReadTimeout:              commandTimeout,
		ContextTimeoutEnabled:    true,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
}

func (t *target) dial(ctx context.Context, addr string) (net.Conn, error) {
	return redis.NewDialer(&redis.Options{DialTimeout: connectTimeout, TLSConfig: t.tls})(ctx, "tcp", addr)
}

// connect returns a connection to a data node, on which go-redis has logged in
// and selected the database.
func (t *target) connect(ctx context.Context, addr string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	conn, err := t.dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	options := t.options(addr, t.data)
	options.Dialer = func(context.Context, string, string) (net.Conn, error) { return lentConn{conn}, nil }
	// OnConnect runs only after the login, so it tells a refused login from a
	// refused PING, as that of a node that is loading.
	loggedIn := false
	options.OnConnect = func(context.Context, *redis.Conn) error {
		loggedIn = true
		return nil
	}
	client := redis.NewClient(options)
	err = client.Ping(ctx).Err()
	_ = client.Close() // It holds only the lent connection.
	if loggedIn && (redis.HasErrorPrefix(err, "NOPERM") || redis.HasErrorPrefix(err, "LOADING")) {
		err = nil
	}
	if !stop() {
		return nil, errors.New("no reply to the login in time")
	}
	if err == nil {
		err = conn.SetDeadline(time.Time{})
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

// lentConn is a connection that outlives the client which uses it.
type lentConn struct{ net.Conn }

func (lentConn) Close() error { return nil }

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
