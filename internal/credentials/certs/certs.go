// Package certs reads certificate, key and authority files, however they were
// saved, and gives TLS configurations that follow those files.
package certs

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"slices"
	"sync"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/internal/credentials/secret"
)

// Files names PEM files. Any may be empty, but Cert and Key go together.
type Files struct {
	Cert, Key string
	CA        string // who may sign the other side's certificate
}

// Source holds the newest sound contents of Files. It is safe for concurrent use.
type Source struct {
	files    Files
	log      hclog.Logger
	warned   sync.Map // of the warnings that were logged
	contents *secret.File[material]
}

type material struct {
	own                []tls.Certificate
	chain, authorities []*x509.Certificate
	trusted            *x509.CertPool
}

// Load reads files, which must be sound now. The logger hears of reloads, and of
// any authority in a bundle that cannot be used.
func Load(files Files, log hclog.Logger) (*Source, error) {
	s := &Source{files: files, log: log}
	var err error
	if s.contents, err = secret.Follow(s.read, log, files.Cert, files.Key, files.CA); err != nil {
		return nil, err
	}
	return s, nil
}

// Files returns what s was loaded from.
func (s *Source) Files() Files { return s.files }

// InUse returns the certificates of Files.Cert and of Files.CA, as a handshake
// would use them now.
func (s *Source) InUse() (chain, authorities []*x509.Certificate) {
	m := s.contents.Get()
	return slices.Clone(m.chain), slices.Clone(m.authorities)
}

// Server returns a configuration for listeners. With a CA, clients must show a
// certificate that it signed.
func (s *Source) Server() *tls.Config {
	current := func(*tls.ClientHelloInfo) (*tls.Config, error) {
		m := s.contents.Get()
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
		RootCAs:    s.contents.Get().trusted,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			if own := s.contents.Get().own; len(own) > 0 {
				return &own[0], nil
			}
			return &tls.Certificate{}, nil
		},
	}
}

func (s *Source) read() (m material, err error) {
	if s.files.Cert != "" {
		if m.own, m.chain, err = readPair(s.files.Cert, s.files.Key); err != nil {
			return m, err
		}
	}
	if s.files.CA == "" {
		return m, nil
	}
	// Public bundles hold a few old authorities that Go refuses. The rest serve.
	authorities, unusable, err := readCertificates(s.files.CA)
	if err != nil {
		return m, err
	}
	for _, cause := range unusable {
		if _, again := s.warned.LoadOrStore(cause.Error(), true); !again {
			s.log.Warn("an authority is left out", "error", cause)
		}
	}
	m.authorities, m.trusted = authorities, x509.NewCertPool()
	for _, c := range authorities {
		m.trusted.AddCert(c)
	}
	return m, nil
}

func readPair(certPath, keyPath string) ([]tls.Certificate, []*x509.Certificate, error) {
	chain, unusable, err := readCertificates(certPath)
	if err == nil && len(unusable) > 0 {
		err = unusable[0]
	}
	if err != nil {
		return nil, nil, err
	}
	key, err := readKey(keyPath)
	if err != nil {
		return nil, nil, err
	}
	var text []byte
	for _, c := range chain {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw})...)
	}
	pair, err := tls.X509KeyPair(text, key)
	if err != nil {
		return nil, nil, fmt.Errorf("certificate %s with key %s: %w", certPath, keyPath, err)
	}
	return []tls.Certificate{pair}, chain, nil
}
