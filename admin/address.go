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
	"github.com/redcouch/redcouch/gateway"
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
		l, _ := address.ParseListener(text)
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
// The port of --advertise stands for the first listener without a namespace, or
// else the first pool's: its plain port if it has one, or its TLS port.
func (c Config) advertised(ctx context.Context, name string, bound []address.Listener) (cluster.Member, string) {
	// One on loopback is of use to nobody else, and so comes last.
	bound = slices.Clone(bound)
	slices.SortStableFunc(bound, func(a, b address.Listener) int { return cmp.Compare(rank(a), rank(b)) })
	host, port := address.Split(c.Advertise)
	pools, ranks := map[string]gateway.Pool{}, map[string]int{}
	for _, l := range bound {
		pool, begun := pools[l.Namespace]
		if l.Path != "" || l.Proxy || begun && rank(l) > ranks[l.Namespace] && host == "" {
			continue
		}
		if !begun {
			pool.Host, ranks[l.Namespace] = dialable(cmp.Or(host, l.Host)), rank(l)
		}
		if l.TLS {
			pool.TLSPort = cmp.Or(pool.TLSPort, l.Port)
		} else {
			pool.Port = cmp.Or(pool.Port, l.Port)
		}
		pools[l.Namespace] = pool
	}
	if len(pools) == 0 {
		if port == 0 || bound[0].Namespace != "" {
			return cluster.Member{Name: name}, bound[0].String()
		}
		pools[""] = gateway.Pool{Host: host} // Something in front passes that port on.
	}

	shown := address.Listener{Namespace: bound[0].Namespace}
	if _, general := pools[""]; general {
		shown.Namespace = ""
	}
	first := pools[shown.Namespace]
	if shown.TLS = first.Port == 0 && first.TLSPort != 0; shown.TLS {
		first.TLSPort = cmp.Or(port, first.TLSPort)
	} else {
		first.Port = cmp.Or(port, first.Port)
	}
	pools[shown.Namespace], shown.Host, shown.Port = first, first.Host, cmp.Or(first.Port, first.TLSPort)

	m := cluster.Member{Name: name, Host: first.Host, IP: lookUp(ctx, first.Host, ""), Port: pools[""].Port, TLSPort: pools[""].TLSPort, Pools: pools}
	delete(pools, "")
	for namespace, pool := range pools {
		if pool.Host == m.Host {
			pool.Host = ""
			pools[namespace] = pool
		}
	}
	return m, shown.String()
}

// rank is lower for a listener that more clients can reach.
func rank(l address.Listener) int {
	switch {
	case l.Path != "", l.Proxy:
		return 2
	case address.IsLoopback(l.Host):
		return 1
	}
	return 0
}
