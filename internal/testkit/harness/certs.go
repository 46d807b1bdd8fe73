package harness

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"time"
)

// Cert is a certificate and its key, in memory and as PEM files.
type Cert struct {
	CertFile, KeyFile string
	TLS               tls.Certificate
}

// CA is a throwaway certificate authority.
type CA struct {
	Cert
	Pool *x509.CertPool
}

// NewCA makes an authority.
func NewCA(t T) *CA {
	t.Helper()
	ca := &CA{Pool: x509.NewCertPool(), Cert: issue(t, nil, &x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})}
	ca.Pool.AddCert(ca.TLS.Leaf)
	return ca
}

// Issue makes a certificate that serves a loopback server and a client alike.
func (ca *CA) Issue(t T, commonName string) Cert {
	t.Helper()
	return ca.IssueEnding(t, commonName, time.Time{})
}

// IssueEnding is Issue for a certificate that lasts for a day up to end.
func (ca *CA) IssueEnding(t T, commonName string, end time.Time) Cert {
	t.Helper()
	return issue(t, ca, &x509.Certificate{
		NotAfter:    end,
		Subject:     pkix.Name{CommonName: commonName},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	})
}

// issue signs template with ca, or with its own key if ca is nil.
func issue(t T, ca *CA, template *x509.Certificate) Cert {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, "making a key", err)
	if template.NotAfter.IsZero() {
		template.NotAfter = time.Now().Add(23 * time.Hour)
	}
	template.NotBefore = template.NotAfter.Add(-24 * time.Hour)
	parent, signer := template, any(key)
	if ca != nil {
		parent, signer = ca.TLS.Leaf, ca.TLS.PrivateKey
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, parent, &key.PublicKey, signer)
	must(t, "making a certificate", err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, "encoding a key", err)

	dir := Dir(t)
	write := func(name, kind string, der []byte) string {
		path := filepath.Join(dir, name)
		must(t, "writing "+name, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	c := Cert{CertFile: write("cert.pem", "CERTIFICATE", certDER), KeyFile: write("key.pem", "PRIVATE KEY", keyDER)}
	c.TLS, err = tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	must(t, "loading a certificate", err)
	return c
}
