package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/pflag"

	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/credentials/certs"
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
	flags.StringVar(&e.ca, name+"-tls-ca", "", "use TLS, and trust the CAs in this `FILE`")
	flags.StringVar(&e.cert, name+"-tls-cert", "", "use TLS, and present the certificate in this `FILE`")
	flags.StringVar(&e.key, name+"-tls-key", "", "the `FILE` with the key of --"+name+"-tls-cert")
}

// resolve returns each address as HOST:PORT or unix:PATH, and the TLS configuration,
// which is nil for plain connections.
func (e *endpoint) resolve() (addresses []string, config *tls.Config, _ error) {
	for i, given := range strings.Split(e.address, ",") {
		bare, secure, err := e.parse(given)
		switch {
		case err != nil:
			return nil, nil, err
		case i == 0 && secure:
			if config, err = e.tlsConfig(); err != nil {
				return nil, nil, err
			}
		case secure != (config != nil):
			return nil, nil, usagef("--%s mixes addresses with and without TLS. Write tls: before all of them, or before none", e.flag)
		}
		addresses = append(addresses, bare)
	}
	return addresses, config, nil
}

func (e *endpoint) parse(text string) (bare string, secure bool, _ error) {
	text = strings.TrimSpace(text)
	bare, secure = strings.CutPrefix(text, address.TLSPrefix)
	if a, err := address.ParseRemote(bare); err != nil || a.TLS {
		return "", false, usagef("--%s must be HOST:PORT or tls:HOST:PORT, not %q", e.flag, text)
	}
	return bare, secure || e.ca+e.cert+e.key != "", nil
}

func (e *endpoint) tlsConfig() (*tls.Config, error) {
	if (e.cert == "") != (e.key == "") {
		return nil, usagef("--%[1]s-tls-cert and --%[1]s-tls-key go together. Pass both or neither", e.flag)
	}
	warnings := hclog.New(&hclog.LoggerOptions{Name: "rcctl", Level: hclog.Warn, DisableTime: true})
	source, err := certs.Load(certs.Files{Cert: e.cert, Key: e.key, CA: e.ca}, warnings)
	if err != nil {
		return nil, fmt.Errorf("--%s-tls-*: %w", e.flag, err)
	}
	chain, authorities := source.InUse()
	for _, end := range certs.Ends(map[string][]*x509.Certificate{e.cert: chain, e.ca: authorities}, time.Now()) {
		if end.Near && !end.Spare {
			warnings.Warn(end.String())
		}
	}
	return source.Client(), nil
}

// readSecret takes a secret from the file that a flag names, or else from a variable.
// There is no flag for a secret itself, since other users can read a command line.
func readSecret(flag, path, variable string) (string, error) {
	return textfile.Secret(flag, path, variable, os.Getenv(variable))
}
