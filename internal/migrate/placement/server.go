package placement

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/redcouch/redcouch/internal/address"
)

// The bounds of a pool, which keep its ring small.
const (
	maxServers = 1024
	maxWeight  = 10_000
)

const usualPort = ":11211"

// Server is one entry in a client's list of servers.
type Server struct {
	// Addr is the HOST:PORT or unix:PATH to dial.
	Addr string `json:"addr"`
	// Name is how the client spells the server, if not as Addr.
	Name string `json:"name,omitempty"`
	// Weight is the server's share of the keys. 0 counts as 1.
	Weight int `json:"weight,omitempty"`
	// IP is what the host name resolved to, which spymemcached hashes too.
	IP string `json:"ip,omitempty"`
}

// CutOptions splits ADDRESS[*WEIGHT][=NAME], which is how a user writes a
// server. It leaves the address unchecked.
func CutOptions(text string) (Server, error) {
	rest, name, named := strings.Cut(strings.TrimSpace(text), "=")
	addr, weight, weighed := strings.Cut(rest, "*")
	s := Server{Addr: addr, Name: name}
	if named && name == "" {
		return s, fmt.Errorf("the server %.100q has no name after its =", text)
	}
	if weighed {
		var err error
		if s.Weight, err = strconv.Atoi(weight); err != nil || s.Weight < 1 || s.Weight > maxWeight {
			return s, fmt.Errorf("the weight of the server %.100q must be a number from 1 to %d", text, maxWeight)
		}
	}
	return s, nil
}

// String writes s as CutOptions reads it.
func (s Server) String() string {
	text := s.Addr
	if s.Weight > 1 {
		text += "*" + strconv.Itoa(s.Weight)
	}
	if s.Name != "" {
		text += "=" + s.Name
	}
	return text
}

// Resolve fills in the IP of each server that has a host name and no Name. One
// that does not resolve is left as it is, since dialling it will tell why.
func Resolve(ctx context.Context, servers []Server) {
	for i, s := range servers {
		a, err := address.ParseTCP(s.Addr)
		if _, notIP := netip.ParseAddr(a.Host); err != nil || notIP == nil || s.Name != "" {
			continue
		}
		// Java prefers IPv4.
		if ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip4", a.Host); err == nil && len(ips) > 0 {
			servers[i].IP = ips[0].Unmap().String()
		}
	}
}

// Distinct returns the first entry of each address in list, and for every entry
// the index of its address among those.
func Distinct(list []Server) (servers []Server, indexes []int) {
	seen := map[string]int{}
	for _, s := range list {
		if _, again := seen[s.Addr]; !again {
			seen[s.Addr], servers = len(servers), append(servers, s)
		}
		indexes = append(indexes, seen[s.Addr])
	}
	return servers, indexes
}

func checkServers(servers []Server) error {
	switch {
	case len(servers) == 0:
		return errors.New("the pool has no server")
	case len(servers) > maxServers:
		return fmt.Errorf("the pool has %d servers, and at most %d are supported", len(servers), maxServers)
	}
	for _, s := range servers {
		if s.Weight < 0 || s.Weight > maxWeight {
			return fmt.Errorf("the weight of %s is outside 1 to %d", s.Addr, maxWeight)
		}
	}
	return nil
}

func (s Server) weight() int { return max(s.Weight, 1) }

func (s Server) name() string { return cmp.Or(s.Name, strings.TrimPrefix(s.Addr, address.UnixPrefix)) }

// shortName is the name in libmemcached and twemproxy, which leave out
// memcached's usual port. libmemcached gives a socket the port 0.
func (s Server) shortName() string {
	if s.Name == "" && strings.HasPrefix(s.Addr, address.UnixPrefix) {
		return s.name() + ":0"
	}
	return strings.TrimSuffix(s.name(), usualPort)
}

// javaName is how Java prints a socket address, less its leading slash.
func (s Server) javaName() string {
	a, err := address.ParseTCP(s.Addr)
	if err != nil || s.Name != "" || s.IP == "" {
		return s.name()
	}
	return fmt.Sprintf("%s/%s:%d", a.Host, s.IP, a.Port)
}

func totalWeight(servers []Server) (total int) {
	for _, s := range servers {
		total += s.weight()
	}
	return total
}
