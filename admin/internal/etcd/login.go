package etcd

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/credentials"
)

// refusalLasts is how long a password that etcd turned down is not sent again.
const refusalLasts = 2 * time.Second

// login holds one token for all links, and gets another only when etcd refuses
// it. etcd's own client logs in for every stream, and so for every renewal of a
// lease, and each login costs etcd a bcrypt hash.
type login struct {
	token atomic.Pointer[string] // nil while a login is due, and "" if etcd wants none

	turn         *semaphore.Weighted // guards the rest
	worked       string              // the password of the last login
	refused      string
	refusedUntil time.Time
}

// logIn returns the token, after replacing it if it is the stale one.
func (c *Conn) logIn(ctx context.Context, stale *string) (*string, error) {
	l := c.login
	if token := l.token.Load(); token != nil && token != stale {
		return token, nil
	}
	// The timeout includes the wait for other calls' logins.
	ctx, cancel := context.WithTimeout(ctx, 2*Timeout)
	defer cancel()
	if l.turn.Acquire(ctx, 1) != nil {
		return nil, silence(c.links...)
	}
	defer l.turn.Release(1)
	if token := l.token.Load(); token != nil && token != stale {
		return token, nil
	}
	password := c.remote.Password()
	if password == l.refused && time.Now().Before(l.refusedUntil) {
		return nil, rpctypes.ErrAuthFailed
	}
	token, err := c.authenticate(ctx, password)
	// In a rotation the file changes before etcd does, since etcd keeps only one password
	// for a user. So try the last one that worked.
	if errors.Is(err, rpctypes.ErrAuthFailed) && l.worked != "" && l.worked != password {
		token, err = c.authenticate(ctx, l.worked)
	}
	if errors.Is(err, rpctypes.ErrAuthFailed) {
		l.refused, l.refusedUntil = password, time.Now().Add(refusalLasts)
	}
	return token, err
}

func (c *Conn) authenticate(ctx context.Context, password string) (*string, error) {
	token, err := race(ctx, c, Timeout, 2*Stagger, func(ctx context.Context, client *clientv3.Client) (string, error) {
		reply, err := client.Authenticate(ctx, c.remote.User, password)
		if err != nil {
			return "", err
		}
		return reply.Token, nil
	})
	if err != nil && !errors.Is(err, rpctypes.ErrAuthNotEnabled) {
		return nil, err
	}
	c.login.token.Store(&token)
	c.login.worked = password
	return &token, nil
}

// GetRequestMetadata adds the token to a call. Older versions of etcd refuse a
// login that carries an ended one.
func (l *login) GetRequestMetadata(ctx context.Context, _ ...string) (map[string]string, error) {
	call, _ := credentials.RequestInfoFromContext(ctx)
	metadata := map[string]string{}
	if token := l.token.Load(); token != nil && *token != "" && !strings.HasSuffix(call.Method, "/Authenticate") {
		metadata[rpctypes.TokenFieldNameGRPC] = *token
	}
	return metadata, nil
}

func (*login) RequireTransportSecurity() bool { return false }

// needsLogin reports whether a call that carried token may succeed with a new one.
func needsLogin(err error, token string) bool {
	return errors.Is(err, rpctypes.ErrInvalidAuthToken) || errors.Is(err, rpctypes.ErrUserEmpty) || errors.Is(err, rpctypes.ErrAuthNotEnabled) ||
		token == "" && Denied(err)
}

// Denied reports whether etcd answered and turned the login down.
func Denied(err error) bool {
	return errors.Is(err, rpctypes.ErrAuthFailed) || errors.Is(err, rpctypes.ErrUserEmpty) || errors.Is(err, rpctypes.ErrPermissionDenied)
}
