package cluster

import (
	"maps"
	"slices"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/store"
)

// Member is a node as clients reach it.
type Member = gateway.Member

func sameMember(m, other Member) bool {
	return m.Name == other.Name && m.IP == other.IP && sameAddresses(m, other) && slices.Equal(m.Refuses, other.Refuses)
}

// sameAddresses reports whether clients reach m and other in the same places.
func sameAddresses(m, other Member) bool {
	return m.Host == other.Host && m.Port == other.Port && m.TLSPort == other.TLSPort && maps.Equal(m.Pools, other.Pools)
}

// AddressesOf lists each HOST:PORT at which clients may reach m.
func AddressesOf(m Member) (list []string) {
	for _, pool := range append(slices.Collect(maps.Values(m.Pools)), gateway.Pool{Port: m.Port, TLSPort: m.TLSPort}) {
		for _, host := range []string{m.Host, m.IP, pool.Host} {
			for _, port := range []int{pool.Port, pool.TLSPort} {
				if host != "" && port != 0 {
					list = append(list, address.Join(host, port))
				}
			}
		}
	}
	return list
}

// Reaches reports whether a listener of n leads to a namespace: for a client
// without a login, or with byLogin for a user who has the right to it.
func (n Node) Reaches(namespace string, byLogin bool) bool {
	general := byLogin || namespace == store.DefaultNamespace
	if len(n.Listeners) == 0 { // an older node's record
		return general
	}
	return slices.ContainsFunc(n.Listeners, func(text string) bool {
		l, _ := address.ParseListener(text)
		return l.Namespace == namespace || l.Namespace == "" && general
	})
}
