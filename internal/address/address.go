// Package address reads the addresses that flags and configurations hold:
// HOST:PORT, tls:HOST:PORT and unix:PATH.
package address

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// The prefixes of an address.
const (
	TLSPrefix  = "tls:"
	UnixPrefix = "unix:"
)

// Address is a TCP address or a Unix socket.
type Address struct {
	Host string // without brackets
	Port int
	TLS  bool
	Path string // of a Unix socket, which has none of the others
}

// Parse reads an address to listen on. An empty host and port 0 leave the
// choice to the system.
func Parse(text string) (Address, error) {
	if path, ok := strings.CutPrefix(text, UnixPrefix); ok && path != "" {
		return Address{Path: path}, nil
	}
	hostPort, secure := strings.CutPrefix(text, TLSPrefix)
	a, err := ParseTCP(hostPort)
	if err != nil {
		return Address{}, malformed(text)
	}
	a.TLS = secure
	return a, nil
}

// ParseRemote reads an address to dial, which needs a port.
func ParseRemote(text string) (Address, error) {
	a, err := Parse(text)
	if err == nil && a.Path == "" && a.Port == 0 {
		return Address{}, malformed(text)
	}
	return a, err
}

func malformed(text string) error {
	return fmt.Errorf("%q is not HOST:PORT, tls:HOST:PORT or unix:PATH", text)
}

// ParseTCP reads a HOST:PORT with no prefix.
func ParseTCP(text string) (Address, error) {
	host, digits, _ := net.SplitHostPort(text)
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return Address{}, fmt.Errorf("%q is not HOST:PORT", text)
	}
	return Address{Host: host, Port: int(port)}, nil
}

// Split reads HOST or HOST:PORT. It gives the port as 0 if there is none, and
// as -1 if it is no port.
func Split(text string) (host string, port int) {
	if a, err := ParseTCP(text); err == nil {
		return a.Host, a.Port
	}
	if host, _, err := net.SplitHostPort(text); err == nil {
		return host, -1
	}
	return strings.Trim(text, "[]"), 0
}

// Join is the reverse of Split.
func Join(host string, port int) string { return net.JoinHostPort(host, strconv.Itoa(port)) }

// Network returns the first argument of net.Dial and net.Listen.
func (a Address) Network() string {
	if a.Path != "" {
		return "unix"
	}
	return "tcp"
}

// Bare returns their second argument: the address without its prefix.
func (a Address) Bare() string {
	if a.Path != "" {
		return a.Path
	}
	return Join(a.Host, a.Port)
}

// String is the reverse of Parse.
func (a Address) String() string {
	switch {
	case a.Path != "":
		return UnixPrefix + a.Bare()
	case a.TLS:
		return TLSPrefix + a.Bare()
	}
	return a.Bare()
}

// Bound returns a with the host and port that listening on it gave.
func (a Address) Bound(at net.Addr) Address {
	if a.Path == "" {
		a.Host, a.Port = Split(at.String())
	}
	return a
}

// IsLocal reports whether what is sent to a stays on this machine.
func (a Address) IsLocal() bool { return a.Path != "" || a.Host == "" || IsLoopback(a.Host) }

// IsLoopback trusts no name but localhost, since a name can come to mean anything.
func IsLoopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// IsWildcard reports whether a listener on host takes every interface.
func IsWildcard(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return host == "" || ip.IsUnspecified()
}
