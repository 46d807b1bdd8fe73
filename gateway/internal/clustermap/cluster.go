// Package clustermap tells clients which gateways there are: by ElastiCache's
// auto-discovery, or by Couchbase's cluster map and its management HTTP.
//
//	Cluster ─▶ For one client ─▶ Map ─▶ Discovery, Couchbase
//
// It keeps no state.
package clustermap

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/wire"
)

// Cluster is the membership that clients discover, by ElastiCache's
// auto-discovery or as a Couchbase cluster map. With the zero Cluster, a
// gateway names only itself, at the address that the client reached.
type Cluster struct {
	// Version rises with each change of Members. It never falls, since clients
	// ignore all but a higher one. Gateways with the same Version must have the
	// same Members. Keep it below 2^31: some clients parse it as a 32-bit int.
	Version uint64
	// Members are the serving gateways, in any order. One that drains is left out.
	Members []Member
	// Self is this gateway's name, whether or not it is among Members.
	Self string
}

// Member is a serving gateway, as clients reach it. Its JSON is a stored form.
type Member struct {
	Name    string `json:"name"`
	Host    string `json:"host"`               // a host name or an IP address, without brackets
	IP      string `json:"ip,omitempty"`       // Host's address, or "" to leave the look-up to the client
	Port    int    `json:"port,omitempty"`     // 0 without a plain TCP listener
	TLSPort int    `json:"tls_port,omitempty"` // 0 without a TLS listener

	// Pools has the listeners that serve only one namespace, by its name.
	Pools map[string]Pool `json:"pools,omitempty"`
	// Refuses names the namespaces that the gateway does not serve.
	Refuses []string `json:"refuses,omitempty"`
}

// Pool is where a Member serves one namespace.
type Pool struct {
	Host    string `json:"host,omitempty"` // if it is not the Member's
	Port    int    `json:"port,omitempty"`
	TLSPort int    `json:"tls_port,omitempty"`
}

// in returns m as the clients of a pool reach it.
func (m Member) in(name string) Member {
	pool := m.Pools[name]
	if m.Port, m.TLSPort = pool.Port, pool.TLSPort; pool.Host != "" {
		m.Host, m.IP = pool.Host, ""
	}
	return m
}

// port is the one that a client with or without TLS can use, or 0.
func (m Member) port(secure bool) int {
	if secure {
		return m.TLSPort
	}
	return m.Port
}

// Map is a Cluster as the client of one connection can use it.
type Map struct {
	// CPPCore says that the client is an SDK on Couchbase's C++ library. Asked to wait until a
	// write is on disk, that reports success whatever a server answers. Without a nodeLocator
	// in the map, for which it has no other use, it reports a missing feature.
	CPPCore bool

	version uint64
	members []Member // sorted by name, each with a port for this client
	leavers []Member // listed to Couchbase SDKs, without vbuckets
	self    string
	secure  bool
}

// Client is who asks for the map.
type Client struct {
	Namespace string   // the one in use
	Pool      string   // the namespace of its listener, if that has one
	Reached   net.Addr // where it connected to
	TLS       bool
}

// For gives the cluster as one client can use it.
func For(c Cluster, client Client) Map {
	secure := client.TLS
	cm := Map{version: max(c.Version, 1), self: c.Self, secure: secure}
	for _, m := range c.Members {
		if client.Pool != "" {
			m = m.in(client.Pool)
		}
		if m.port(secure) != 0 && !slices.Contains(m.Refuses, client.Namespace) {
			cm.members = append(cm.members, m)
		}
	}
	slices.SortFunc(cm.members, func(a, b Member) int { return strings.Compare(a.Name, b.Name) })

	// Clients fail on an empty list, and this one has evidently found a way in.
	if tcp, ok := client.Reached.(*net.TCPAddr); ok && len(cm.members) == 0 {
		ip := tcp.IP.String()
		cm.members = []Member{{Name: c.Self, Host: ip, IP: ip, Port: tcp.Port}}
		if secure {
			cm.members[0].Port, cm.members[0].TLSPort = 0, tcp.Port
		}
	}
	return cm
}

// Discovery answers wire.Discovery with ElastiCache's payload: a line with the
// version, and a line with the nodes.
func (cm Map) Discovery() wire.Reply {
	if len(cm.members) == 0 {
		return wire.Reply{Outcome: wire.Unknown}
	}
	nodes := make([]string, len(cm.members))
	for i, m := range cm.members {
		if _, err := netip.ParseAddr(m.Host); err == nil && m.IP == "" {
			m.IP = m.Host
		}
		nodes[i] = fmt.Sprintf("%s|%s|%d", m.Host, m.IP, m.port(cm.secure))
	}
	return wire.Reply{Body: fmt.Appendf(nil, "%d\n%s\n", cm.version, strings.Join(nodes, " "))}
}
