package admin

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
	"unicode"

	"github.com/redcouch/redcouch/admin/internal/access"
)

// callers reads the files that say who may call the admin API.
func (c Config) callers() (*access.Policy, error) {
	return access.Open(access.Config{
		Token: c.API.Token, TokenFile: c.API.TokenFile, NamesFile: c.API.NamesFile, Insecure: c.API.Insecure,
		SignsForClients: c.adminTrustsClients, Logger: c.Logger,
	})
}

// adminTrustsClients reports whether the admin API would take the certificates of
// an authority that signs for memcached clients.
func (c Config) adminTrustsClients() bool {
	clients, admins := authorities(c.TLS), authorities(c.API.TLS)
	if clients == nil || admins == nil || c.Certificates == nil {
		return false
	}
	chains := func(cert *x509.Certificate, roots *x509.CertPool) [][]*x509.Certificate {
		found, _ := cert.Verify(x509.VerifyOptions{Roots: roots, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}})
		return found
	}
	isRoot := func(chain []*x509.Certificate) bool { return len(chain) == 1 }
	for _, certs := range c.Certificates() {
		for _, cert := range certs {
			if slices.ContainsFunc(chains(cert, clients), isRoot) && chains(cert, admins) != nil {
				return true
			}
		}
	}
	return false
}

// authorities returns those that config takes callers' certificates from now, or nil.
func authorities(config *tls.Config) *x509.CertPool {
	if config != nil && config.GetConfigForClient != nil {
		config, _ = config.GetConfigForClient(&tls.ClientHelloInfo{})
	}
	if config == nil {
		return nil
	}
	return config.ClientCAs
}

// directCaller names the other end of a call's connection.
func directCaller(ctx context.Context) string { return printable(access.Caller(ctx)) }

// printable makes a caller's words fit for one line of a log.
func printable(text string) string {
	runes := []rune(fmt.Sprintf("%.250s", text))
	return string(slices.DeleteFunc(runes, func(r rune) bool { return !unicode.IsPrint(r) }))
}

// audit records a change, or a look at the traffic, on the node that it is about.
// The caller is what the connection shows; on_behalf_of is only that caller's word.
func (s *service) audit(ctx context.Context, action string, details ...any) {
	line := []any{"action", action, "caller", directCaller(ctx)}
	if origin := header(ctx, callerHeader); origin != "" {
		line = append(line, "on_behalf_of", printable(origin))
	}
	s.config.Notices.Info("audit", append(line, details...)...)
}
