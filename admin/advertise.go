package admin

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
)

const (
	lookupTimeout = 2 * time.Second
	lookUpEvery   = 5 * time.Second
)

// followName keeps the IP address in the node's record in step with its
// advertised name, until ctx ends.
func (s *service) followName(ctx context.Context) {
	self := s.self()
	if _, err := netip.ParseAddr(self.Host); err == nil || self.Host == "" {
		return
	}
	for pause.For(ctx, lookUpEvery) {
		if ip := lookUp(ctx, self.Host, self.IP); ip != self.IP {
			s.log.Info("the advertised name has another address", "host", self.Host, "from", self.IP, "to", ip)
			self.IP = ip
			s.agent.SetIP(ip)
		}
	}
}

// lookUp returns an address of host, IPv4 if it has one. It keeps to the last
// one while host still has it or DNS fails, since each change makes clients
// reconnect. With "" the look-up is left to them.
func lookUp(ctx context.Context, host, last string) string {
	ips := addressesOf(ctx, host)
	if len(ips) == 0 || slices.ContainsFunc(ips, func(ip netip.Addr) bool { return ip.String() == last }) {
		return last
	}
	return ips[max(slices.IndexFunc(ips, netip.Addr.Is4), 0)].String()
}

// addressesOf returns none if DNS fails.
func addressesOf(ctx context.Context, host string) []netip.Addr {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	ips, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	for i, ip := range ips {
		ips[i] = ip.Unmap()
	}
	return ips
}
