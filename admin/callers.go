package admin

import (
	"context"
	"crypto/x509"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/hashicorp/go-hclog"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/internal/credentials/operator"
	"github.com/redcouch/redcouch/internal/credentials/secret"
)

// readmitEvery is how soon a stream ends after its caller has lost the right to it.
const readmitEvery = time.Second

// gate decides who may make a call.
type gate struct {
	tokens *secret.File[operator.Tokens] // with none, no token is asked for
	names  *secret.File[operator.Names]
	// named says that the operator gave names, so that a certificate is needed.
	named bool
}

func openGate(api API, log hclog.Logger) (g gate, err error) {
	if g.tokens, err = operator.FollowTokens(api.TokenFile, api.Token, log); err != nil {
		return g, fmt.Errorf("--admin-token-file: %w", err)
	}
	if api.TokenFile != "" && g.tokens.Get().Doubtful() {
		log.Warn("the token file has one line, and all of it is used as an admin's token; if you meant NAME ROLE TOKEN, "+
			"use the role admin or read-only and a token of 16 characters or more", "file", api.TokenFile)
	}
	g.named = api.NamesFile != ""
	if g.names, err = operator.FollowNames(api.NamesFile, log); err != nil {
		return g, fmt.Errorf("--admin-tls-names-file: %w", err)
	}
	return g, nil
}

// admit checks the token and the certificate, of which the lesser role counts. It
// returns as much of the caller's name as it has learnt, also with an error.
func (g gate) admit(ctx context.Context, method string) (name string, _ error) {
	role := operator.Admin
	if cert := certificateOf(ctx); cert != nil {
		if name, role = g.names.Get().Find(cert); role == 0 {
			return name, status.Errorf(codes.PermissionDenied, "the certificate named %.200q is not in the gateway's --admin-tls-names-file", name)
		}
	} else if g.named {
		return "", status.Error(codes.PermissionDenied, "a client certificate is needed")
	}
	if tokens := g.tokens.Get(); tokens != nil {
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
	shown := metadata.ValueFromIncomingContext(ctx, tokenHeader)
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

// whileAdmitted runs a stream, and ends it if its caller is no longer admitted.
func (g gate) whileAdmitted(ctx context.Context, method string, run func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	refusal := make(chan error, 1)
	go func() {
		defer cancel()
		for ticks := time.Tick(readmitEvery); ; {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
			}
			if _, err := g.admit(ctx, method); err != nil {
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

// directCaller names the other end of the connection: its address, after the
// names of its token and its certificate if it has any.
func directCaller(ctx context.Context) string {
	p, ok := peer.FromContext(ctx)
	if !ok {
		return "this node"
	}
	if name, _ := ctx.Value(callerKey{}).(string); name != "" {
		return printable(name) + "@" + p.Addr.String()
	}
	return p.Addr.String()
}

// printable makes a caller's words fit for one line of a log.
func printable(text string) string {
	runes := []rune(fmt.Sprintf("%.200s", text))
	return string(slices.DeleteFunc(runes, func(r rune) bool { return !unicode.IsPrint(r) }))
}
