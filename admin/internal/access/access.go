// Package access decides who may call the admin API: by token, by certificate, or
// without either by the caller's account on this machine.
package access

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/internal/credentials/operator"
	"github.com/redcouch/redcouch/internal/credentials/secret"
	"github.com/redcouch/redcouch/internal/pause"
)

const (
	// TokenHeader is the metadata that carries a token.
	TokenHeader = "authorization"
	// readmitEvery is how soon a stream ends after its caller has lost the right to it.
	readmitEvery = time.Second
)

var errSharedAuthority = errors.New("--admin-tls-client-ca trusts an authority of --tls-client-ca, so every application's certificate would be an admin's; " +
	"list the admins and the nodes in --admin-tls-names-file, or give the admin API an authority of its own")

// Config is what a Policy is made from. Its names are those of admin.API.
type Config struct {
	Token, TokenFile, NamesFile string
	Insecure                    bool
	// SignsForClients reports whether applications have certificates that the API takes.
	// It may be nil.
	SignsForClients func() bool
	Logger          hclog.Logger
}

// Policy decides who may make a call.
type Policy struct {
	config  Config
	tokens  *secret.File[operator.Tokens] // with none, no token is asked for
	names   *secret.File[operator.Names]
	account int // the gateway's uid
}

// Open reads the files that config names, and follows them.
func Open(config Config) (_ *Policy, err error) {
	p := &Policy{config: config, account: os.Geteuid()}
	if p.tokens, err = operator.FollowTokens(config.TokenFile, config.Token, config.Logger); err != nil {
		return nil, fmt.Errorf("--admin-token-file: %w", err)
	}
	if config.TokenFile != "" && p.tokens.Get().Doubtful() {
		config.Logger.Warn("the token file has one line, and all of it is used as an admin's token; if you meant NAME ROLE TOKEN, "+
			"use the role admin or read-only and a token of 16 characters or more", "file", config.TokenFile)
	}
	if p.names, err = operator.FollowNames(config.NamesFile, config.Logger); err != nil {
		return nil, fmt.Errorf("--admin-tls-names-file: %w", err)
	}
	if p.admitsApplications() {
		return nil, errSharedAuthority
	}
	return p, nil
}

// admitsApplications is also asked at each call, since an authority's file may change.
func (p *Policy) admitsApplications() bool {
	return p.config.NamesFile == "" && p.tokens.Get() == nil && p.config.SignsForClients != nil && p.config.SignsForClients()
}

// OwnTokens returns those that this node shows to the others.
func (p *Policy) OwnTokens() []string { return p.tokens.Get().Own() }

// Admit checks a call. It returns a context for Caller, also with an error.
func (p *Policy) Admit(ctx context.Context, method string) (context.Context, error) {
	name, err := p.admit(ctx, method)
	return context.WithValue(ctx, callerKey{}, name), err
}

// admit checks the token and the certificate, of which the lesser role counts. It
// returns as much of the caller's name as it has learnt, also with an error.
func (p *Policy) admit(ctx context.Context, method string) (name string, _ error) {
	role, tokens := operator.Admin, p.tokens.Get()
	switch cert := certificateOf(ctx); {
	case cert != nil:
		if name, role = p.names.Get().Find(cert); role == 0 {
			return name, status.Errorf(codes.PermissionDenied, "the certificate named %.200q is not in the gateway's --admin-tls-names-file", name)
		}
		if p.admitsApplications() {
			return name, status.Error(codes.PermissionDenied, errSharedAuthority.Error())
		}
	case p.config.NamesFile != "":
		return "", status.Error(codes.PermissionDenied, "a client certificate is needed")
	case tokens == nil && !p.config.Insecure:
		if err := checkAccount(ctx, p.account); err != nil {
			return "", status.Errorf(codes.PermissionDenied, "%v; call as the gateway's account or as root, or give both sides --admin-token-file", err)
		}
	}
	if tokens != nil {
		token, ok := findToken(ctx, tokens)
		if !ok {
			return name, status.Error(codes.Unauthenticated, "the admin token is missing or wrong")
		}
		if role = min(role, token.Role); token.Name != "" && token.Name != name {
			name = strings.TrimSuffix(token.Name+"/"+name, "/")
		}
	}
	if role != operator.Admin && !operator.OnlyReads(method) {
		return name, status.Errorf(codes.PermissionDenied, "%.200q has the role read-only, and %s needs the role admin", name, path.Base(method))
	}
	return name, nil
}

func findToken(ctx context.Context, tokens operator.Tokens) (operator.Token, bool) {
	shown := metadata.ValueFromIncomingContext(ctx, TokenHeader)
	for _, value := range shown[:min(len(shown), operator.MostShown)] {
		scheme, text, _ := strings.Cut(value, " ")
		if token, ok := tokens.Find(text); ok && strings.EqualFold(scheme, "Bearer") {
			return token, true
		}
	}
	return operator.Token{}, false
}

// certificateOf returns the caller's certificate, if TLS has verified one.
func certificateOf(ctx context.Context) *x509.Certificate {
	if p, ok := peer.FromContext(ctx); ok {
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok && len(info.State.VerifiedChains) > 0 {
			return info.State.VerifiedChains[0][0]
		}
	}
	return nil
}

// WhileAdmitted runs a stream, and ends it if its caller is no longer admitted.
func (p *Policy) WhileAdmitted(ctx context.Context, method string, run func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	refusal := make(chan error, 1)
	go func() {
		defer cancel()
		for pause.For(ctx, readmitEvery) {
			if _, err := p.admit(ctx, method); err != nil {
				refusal <- err
				return
			}
		}
	}()
	err := run(ctx)
	if err != nil && len(refusal) > 0 {
		return <-refusal
	}
	return err
}

// callerKey holds, in a call's context, the name that admit gave.
type callerKey struct{}

// Caller names the other end of the connection: its address, after the names of
// its token and its certificate if it has any.
func Caller(ctx context.Context) string {
	p, ok := peer.FromContext(ctx)
	if !ok {
		return "this node"
	}
	if name, _ := ctx.Value(callerKey{}).(string); name != "" {
		return name + "@" + p.Addr.String()
	}
	return p.Addr.String()
}
