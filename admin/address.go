package admin

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/redcouch/redcouch/admin/internal/cluster"
)

// The kinds of listener, as the prefixes of their addresses.
const (
	tcpKind  = ""
	tlsKind  = "tls:"
	unixKind = "unix:"
)

// listener is one value of --listen.
type listener struct{ kind, address string }

func (l listener) String() string { return l.kind + l.address }

func parseListener(text string) (listener, error) {
	if path, ok := strings.CutPrefix(text, unixKind); ok && path != "" {
		return listener{unixKind, path}, nil
	}
	l := listener{tcpKind, text}
	if address, ok := strings.CutPrefix(text, tlsKind); ok {
		l = listener{tlsKind, address}
	}
	if checkAddress(l.address) != nil {
		return l, fmt.Errorf("%q is not HOST:PORT, tls:HOST:PORT or unix:PATH", text)
	}
	return l, nil
}

func checkAddress(address string) error {
	_, port, _ := net.SplitHostPort(address)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return fmt.Errorf("%q is not HOST:PORT", address)
	}
	return nil
}

func checkAdvertised(address string) error {
	host, port := splitAddress(address)
	_, notIP := netip.ParseAddr(host)
	if !validHost.MatchString(host) || isWildcard(host) || port < 0 || notIP != nil && strings.Contains(host, ":") {
		return fmt.Errorf("%q is not a HOST or HOST:PORT that others could dial", address)
	}
	return nil
}

// splitAddress gives the port as 0 if there is none, and as -1 if it is no port.
func splitAddress(address string) (string, int) {
	host, text, err := net.SplitHostPort(address)
	if err != nil {
		return strings.Trim(address, "[]"), 0
	}
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return host, -1
	}
	return host, int(port)
}

func joinAddress(host string, port int) string { return net.JoinHostPort(host, strconv.Itoa(port)) }

// isLoopback trusts no name but localhost, since a name can come to mean anything.
func isLoopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

func isWildcard(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return host == "" || ip.IsUnspecified()
}

// dialable turns the host of a listener into one that others can dial. For a
// wildcard that is the machine's first address, with IPv4 preferred.
func dialable(host string) string {
	if !isWildcard(host) {
		return host
	}
	addrs, _ := net.InterfaceAddrs() // With none, loopback is all there is.
	var v6 string
	for _, addr := range addrs {
		if n, ok := addr.(*net.IPNet); ok && n.IP.IsGlobalUnicast() {
			if n.IP.To4() != nil {
				return n.IP.String()
			}
			v6 = cmp.Or(v6, n.IP.String())
		}
	}
	return cmp.Or(v6, "127.0.0.1")
}

// nodeName falls back on the admin port when no client port is known beforehand.
func (c Config) nodeName(machine string, api net.Addr) string {
	if c.Node != "" {
		return c.Node
	}
	_, port := splitAddress(api.String())
	for _, address := range slices.Backward(c.Listen) {
		l, _ := parseListener(address)
		if _, p := splitAddress(l.address); l.kind != unixKind && p > 0 {
			port = p
		}
	}
	if machine = fmt.Sprintf("%.94s", machine); checkName(machine) != nil {
		machine = "localhost"
	}
	return fmt.Sprintf("%s:%d", machine, port)
}

// adminAddress is where the other nodes reach the admin API that is bound at api.
func (c Config) adminAddress(api net.Addr) string {
	bound, port := splitAddress(api.String())
	host, given := splitAddress(c.API.Advertise)
	if public, _ := splitAddress(c.Advertise); host == "" && isWildcard(bound) {
		host = public
	}
	return joinAddress(dialable(cmp.Or(host, bound)), cmp.Or(given, port))
}

// advertised says how clients reach the listeners, for discovery and for people.
// The port of --advertise stands for the plain listener, or else the TLS one.
func (c Config) advertised(ctx context.Context, name string, bound []listener) (cluster.Member, string) {
	m := cluster.Member{Name: name}
	// One on loopback is of use to nobody else, and so comes last.
	bound = slices.Clone(bound)
	slices.SortStableFunc(bound, func(a, b listener) int { return cmp.Compare(a.rank(), b.rank()) })
	for _, l := range bound {
		host, port := splitAddress(l.address)
		if l.kind == unixKind || l.rank() > bound[0].rank() && c.Advertise == "" {
			continue
		}
		if m.Host = cmp.Or(m.Host, host); l.kind == tlsKind {
			m.TLSPort = cmp.Or(m.TLSPort, port)
		} else {
			m.Port = cmp.Or(m.Port, port)
		}
	}
	host, port := splitAddress(c.Advertise)
	if m.Port == 0 && m.TLSPort != 0 {
		m.TLSPort = cmp.Or(port, m.TLSPort)
	} else {
		m.Port = cmp.Or(port, m.Port)
	}
	if m.Port == 0 && m.TLSPort == 0 {
		return m, bound[0].String()
	}
	m.Host = dialable(cmp.Or(host, m.Host))
	m.IP = lookUp(ctx, m.Host, "")
	if m.Port == 0 {
		return m, tlsKind + joinAddress(m.Host, m.TLSPort)
	}
	return m, joinAddress(m.Host, m.Port)
}

// rank is lower for a listener that more clients can reach.
func (l listener) rank() int {
	host, _ := splitAddress(l.address)
	switch {
	case l.kind == unixKind:
		return 2
	case isLoopback(host):
		return 1
	}
	return 0
}
