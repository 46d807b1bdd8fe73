// Package memcache is one connection to a memcached server, for one user at a
// time: the Go client, the importer, the load generator, or a link of an old pool.
//
// It also holds the rules that they all need: how an address, a key, an expiry
// and a login are spelled, and how a server's keys are listed.
package memcache

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"strings"

	"github.com/redcouch/redcouch/internal/address"
)

// TLSPrefix marks an address that is reached over TLS.
const TLSPrefix = address.TLSPrefix

// Endpoint is a server and the way to log in to it.
type Endpoint struct {
	// Addr is HOST:PORT, tls:HOST:PORT or unix:PATH.
	Addr string
	// TLS, if set, applies to a TCP address with or without the prefix.
	TLS *tls.Config
	// User is empty for no login.
	User     string
	Password string
}

// Check reports an address or a login that cannot work.
func (e Endpoint) Check() error {
	if strings.ContainsAny(e.User, " \r\n\x00") {
		return fmt.Errorf("the user name %q has a space or a control character", e.User)
	}
	if _, err := address.ParseRemote(e.Addr); err != nil {
		return fmt.Errorf("the address %w", err)
	}
	return nil
}

// Dial connects, and completes the TLS handshake if there is one. It does not
// log in, since that depends on the protocol.
func (e Endpoint) Dial(ctx context.Context) (net.Conn, error) {
	a, err := address.ParseRemote(e.Addr)
	if err != nil {
		return nil, err
	}
	if a.Path != "" || !a.TLS && e.TLS == nil {
		return new(net.Dialer).DialContext(ctx, a.Network(), a.Bare())
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if e.TLS != nil {
		config = e.TLS.Clone()
	}
	// Each write of up to 16 KiB is then one record, which memcached takes whole.
	config.DynamicRecordSizingDisabled = true
	return (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", a.Bare())
}
