package topology

import (
	"context"
	"errors"
	"net"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/routing/refusal"
)

// ConnectTimeout bounds a dial with its handshake and login.
const ConnectTimeout = 3 * time.Second

// greeting is what is said on a new connection before it is used.
type greeting struct {
	as       *Login
	database int
	// check runs after the login. It sends at least one command.
	check func(context.Context, *redis.Client) error
}

// Connect returns a connection to the data node at addr that has logged in and
// passed check, which must send a command. It also reports whether that took the
// previous password.
func (t *Target) Connect(ctx context.Context, addr string, check func(context.Context, *redis.Client) error) (conn net.Conn, oldLogin bool, err error) {
	return t.greet(ctx, addr, greeting{t.Data, t.database, check})
}

func (t *Target) greet(ctx context.Context, addr string, g greeting) (conn net.Conn, oldLogin bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, ConnectTimeout)
	defer cancel()
	current, previous := g.as.passwords()
	if conn, err = t.greetWith(ctx, addr, g, current); err == nil {
		g.as.Accepted(current)
	} else if previous != "" && refusal.Of(err) == refusal.Login {
		if conn, again := t.greetWith(ctx, addr, g, previous); again == nil {
			return conn, true, nil
		}
	}
	return conn, false, err
}

func (t *Target) greetWith(ctx context.Context, addr string, g greeting, password string) (net.Conn, error) {
	conn, err := redis.NewDialer(&redis.Options{DialTimeout: ConnectTimeout, TLSConfig: t.tls()})(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	lent := &lentConn{Conn: conn}
	err = g.say(ctx, lent, addr, password)
	if !stop() {
		return nil, errors.New("no reply to the login in time")
	}
	if err == nil {
		err = conn.SetDeadline(time.Time{})
	}
	if err != nil {
		_ = conn.Close()
		return nil, WithoutPassword(lent.explain(err), password)
	}
	return conn, nil
}

func (g greeting) say(ctx context.Context, conn net.Conn, addr, password string) error {
	options := clientOptions(addr, g.database, func(context.Context) net.Conn { return conn })
	options.Username, options.Password = g.as.User, password
	// OnConnect runs only after the login, so it tells a refused login or SELECT
	// from a refused check.
	loggedIn := false
	options.OnConnect = func(context.Context, *redis.Conn) error {
		loggedIn = true
		return nil
	}
	client := redis.NewClient(options)
	defer client.Close() // It holds only the lent connection.
	err := g.check(ctx, client)
	if loggedIn && errors.Is(err, errAlive) {
		return nil
	}
	return err
}

// errAlive marks the refusal of a PING by a server that may well serve calls: it
// is loading, cannot save, or does not let the user ping.
var errAlive = errors.New("the server is there")

// Ping is the check that any server passes if it lets the user in.
func Ping(ctx context.Context, client *redis.Client) error {
	err := client.Ping(ctx).Err()
	if kind := refusal.Of(err); refusal.Is(err) && kind != refusal.Login && kind != refusal.MaxClients {
		return errors.Join(err, errAlive)
	}
	return err
}

// WithoutPassword turns a refusal into words that may be shown.
func WithoutPassword(err error, password string) error {
	if !refusal.Is(err) {
		return err
	}
	words := string(refusal.Words(err))
	// A short one would be found in Redis's own words.
	if len(password) >= 8 {
		words = strings.ReplaceAll(words, password, "***")
	}
	return refusal.Line(words)
}

// lentConn is a connection that outlives the client which uses it.
type lentConn struct {
	net.Conn
	firstLine string
}

func (*lentConn) Close() error { return nil }

func (c *lentConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.firstLine == "" {
		c.firstLine, _, _ = strings.Cut(string(p[:n]), "\r\n")
	}
	return n, err
}

// explain finds the cause of a broken connection. A full or protected server
// says why and hangs up, and go-redis takes that for a server without HELLO.
func (c *lentConn) explain(err error) error {
	line := refusal.Line(strings.TrimPrefix(c.firstLine, "-"))
	if kind := refusal.Of(line); !refusal.Is(err) && (kind == refusal.MaxClients || kind == refusal.Protected) {
		return line
	}
	return err
}

// Passes reports whether a connection whose check gave err is fit for use.
func Passes(err error) bool { return err == nil || errors.Is(err, errAlive) }
