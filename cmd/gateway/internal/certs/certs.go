// Package certs gives TLS configurations that follow their files.
//
// The files are looked at on each handshake, which costs far less than the
// handshake does and needs no goroutine. A rotation that is half done, or
// broken, leaves the last good files in use.
package certs

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/hashicorp/go-hclog"
)

// Files names PEM files. Any may be empty, but Cert and Key go together.
type Files struct {
	Cert, Key string
	CA        string // who may sign the other side's certificate
}

// Source holds the contents of Files. It is safe for concurrent use.
type Source struct {
	files Files
	log   hclog.Logger

	mu      sync.Mutex
	seen    []os.FileInfo
	current material
}

type material struct {
	own     []tls.Certificate
	trusted *x509.CertPool
}

// Load reads files, which must be sound now.
func Load(files Files, log hclog.Logger) (*Source, error) {
	seen := files.stat()
	current, err := files.read()
	if err != nil {
		return nil, err
	}
	return &Source{files: files, log: log, seen: seen, current: current}, nil
}

// Server returns a configuration for listeners. With a CA, clients must show a
// certificate that it signed.
func (s *Source) Server() *tls.Config {
	current := func(*tls.ClientHelloInfo) (*tls.Config, error) {
		m := s.fresh()
		c := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: m.own}
		if m.trusted != nil {
			c.ClientAuth, c.ClientCAs = tls.RequireAndVerifyClientCert, m.trusted
		}
		return c, nil
	}
	// The outer one serves no handshake, but tells its reader what is required.
	outer, _ := current(nil)
	outer.GetConfigForClient = current
	return outer
}

// Client returns a configuration for dialling. It trusts the CA as it is now,
// or the system's roots without one, and shows the newest certificate.
func (s *Source) Client() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		RootCAs:    s.fresh().trusted,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			if own := s.fresh().own; len(own) > 0 {
				return &own[0], nil
			}
			return &tls.Certificate{}, nil
		},
	}
}

func (s *Source) fresh() material {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.files.stat()
	if slices.EqualFunc(now, s.seen, unchanged) {
		return s.current
	}
	s.seen = now
	m, err := s.files.read()
	if err != nil {
		s.log.Warn("keeping the previous TLS files", "error", err)
		return s.current
	}
	s.log.Info("reloaded TLS files", "cert", s.files.Cert, "ca", s.files.CA)
	s.current = m
	return m
}

func unchanged(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == nil && b == nil
	}
	return os.SameFile(a, b) && a.ModTime().Equal(b.ModTime()) && a.Size() == b.Size() && a.Mode() == b.Mode()
}

// stat has nil for a file that is not there. Reading it gives the reason.
func (f Files) stat() []os.FileInfo {
	infos := make([]os.FileInfo, 3)
	for i, path := range []string{f.Cert, f.Key, f.CA} {
		infos[i], _ = os.Stat(path)
	}
	return infos
}

func (f Files) read() (material, error) {
	var m material
	if f.Cert != "" {
		pair, err := tls.LoadX509KeyPair(f.Cert, f.Key)
		if err != nil {
			return m, fmt.Errorf("certificate %s with key %s: %w", f.Cert, f.Key, err)
		}
		m.own = []tls.Certificate{pair}
	}
	if f.CA != "" {
		pem, err := os.ReadFile(f.CA)
		if err != nil {
			return m, err
		}
		m.trusted = x509.NewCertPool()
		if !m.trusted.AppendCertsFromPEM(pem) {
			return m, fmt.Errorf("%s holds no PEM certificate", f.CA)
		}
	}
	return m, nil
}
