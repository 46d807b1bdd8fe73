package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/redcouch/redcouch/internal/textfile"
)

// endpoint is the flags that say where to connect, and whether with TLS.
type endpoint struct {
	flag          string // "admin" or "server", which starts each flag's name
	address       string
	ca, cert, key string
}

func (e *endpoint) addFlags(flags *pflag.FlagSet, name, address, usage string) {
	e.flag = name
	flags.StringVar(&e.address, name, address, usage)
	flags.StringVar(&e.ca, name+"-tls-ca", "", "use TLS, and trust the authorities in this `FILE`")
	flags.StringVar(&e.cert, name+"-tls-cert", "", "use TLS, and present the certificate in this `FILE`")
	flags.StringVar(&e.key, name+"-tls-key", "", "the `FILE` with that certificate's key")
}

// resolve checks one address of the endpoint. It returns HOST:PORT or
// unix:PATH, and the TLS configuration, which is nil for a plain connection.
func (e *endpoint) resolve(address string) (string, *tls.Config, error) {
	address, secure := strings.CutPrefix(strings.TrimSpace(address), "tls:")
	if !strings.HasPrefix(address, "unix:") {
		_, port, err := net.SplitHostPort(address)
		if n, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil || n == 0 {
			return "", nil, usagef("--%s must be HOST:PORT or tls:HOST:PORT, not %q", e.flag, address)
		}
	}
	if !secure && e.ca == "" && e.cert == "" && e.key == "" {
		return address, nil, nil
	}
	config, err := e.tlsConfig()
	return address, config, err
}

func (e *endpoint) tlsConfig() (*tls.Config, error) {
	if (e.cert == "") != (e.key == "") {
		return nil, usagef("--%[1]s-tls-cert and --%[1]s-tls-key go together", e.flag)
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if e.ca != "" {
		pem, err := e.readPEM("ca", e.ca)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--%s-tls-ca: %s holds no PEM certificate", e.flag, e.ca)
		}
	}
	if e.cert == "" {
		return config, nil
	}
	cert, err := e.readPEM("cert", e.cert)
	if err != nil {
		return nil, err
	}
	key, err := e.readPEM("key", e.key)
	if err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("--%[1]s-tls-cert and --%[1]s-tls-key: %w", e.flag, err)
	}
	config.Certificates = []tls.Certificate{pair}
	return config, nil
}

func (e *endpoint) readPEM(part, path string) ([]byte, error) {
	text, err := readTextFile(path)
	if err != nil {
		return nil, fmt.Errorf("--%s-tls-%s: %w", e.flag, part, err)
	}
	return []byte(text), nil
}

func readTextFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	text, err := textfile.Read(f)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// readSecret takes a secret from the file that a flag names, or else from the
// first of the variables that is set. There is no flag for a secret itself,
// since other users can read a command line.
func readSecret(flag, path string, variables ...string) (string, error) {
	if path != "" {
		secret, err := textfile.ReadSecretFile(path)
		if err != nil {
			return "", fmt.Errorf("%s: %w", flag, err)
		}
		return secret, nil
	}
	for _, name := range variables {
		if value := os.Getenv(name); value != "" {
			secret, err := textfile.ReadSecret(strings.NewReader(value))
			if err != nil {
				return "", fmt.Errorf("%s: %w", name, err)
			}
			return secret, nil
		}
	}
	return "", nil
}
