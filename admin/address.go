package admin

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/internal/address"
)

func checkAddress(text string) error {
	_, err := address.ParseTCP(text)
	return err
}

func checkAdvertised(text string) error {
	host, port := address.Split(text)
	_, notIP := netip.ParseAddr(host)
	if !validHost.MatchString(host) || address.IsWildcard(host) || port < 0 || notIP != nil && strings.Contains(host, ":") {
		return fmt.Errorf("%q is not a HOST or HOST:PORT that others could dial; give this machine's name or IP address", text)
	}
	return nil
}

// dialable turns the host of a listener into one that others can dial. For a
// wildcard that is the machine's first address, with IPv4 preferred.
func dialable(host string) string {
	if !address.IsWildcard(host) {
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
	_, port := address.Split(api.String())
	for _, text := range slices.Backward(c.Listen) {
		l, _ := address.Parse(text)
		port = cmp.Or(l.Port, port)
	}
	if machine = fmt.Sprintf("%.94s", machine); checkName(machine) != nil {
		machine = "localhost"
	}
	return fmt.Sprintf("%s:%d", machine, port)
}

// adminAddress is where the other nodes reach the admin API that is bound at api.
func (c Config) adminAddress(api net.Addr) string {
	bound, port := address.Split(api.String())
	host, given := address.Split(c.API.Advertise)
	if public, _ := address.Split(c.Advertise); host == "" && address.IsWildcard(bound) {
		host = public
	}
	return address.Join(dialable(cmp.Or(host, bound)), cmp.Or(given, port))
}

// advertised says how clients reach the listeners, for discovery and for people.
// The port of --advertise stands for the plain listener, or else the TLS one.
func (c Config) advertised(ctx context.Context, name string, bound []address.Address) (cluster.Member, string) {
	m := cluster.Member{Name: name}
	// One on loopback is of use to nobody else, and so comes last.
	bound = slices.Clone(bound)
	slices.SortStableFunc(bound, func(a, b address.Address) int { return cmp.Compare(rank(a), rank(b)) })
	for _, l := range bound {
		if l.Path != "" || rank(l) > rank(bound[0]) && c.Advertise == "" {
			continue
		}
		if m.Host = cmp.Or(m.Host, l.Host); l.TLS {
			m.TLSPort = cmp.Or(m.TLSPort, l.Port)
		} else {
			m.Port = cmp.Or(m.Port, l.Port)
		}
	}
	host, port := address.Split(c.Advertise)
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
		return m, address.TLSPrefix + address.Join(m.Host, m.TLSPort)
	}
	return m, address.Join(m.Host, m.Port)
}

// rank is lower for a listener that more clients can reach.
func rank(l address.Address) int {
	switch {
	case l.Path != "":
		return 2
	case address.IsLoopback(l.Host):
		return 1
	}
	return 0
}
