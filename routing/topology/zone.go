package topology

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/redcouch/redcouch/internal/address"
)

var zoneName = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,63}$`)

// Networks gives the zone of the servers in each network.
type Networks map[netip.Prefix]string

// ParseNetworks reads a list such as a=10.0.1.0/24,b=10.0.2.0/24. A zone may have several.
func ParseNetworks(list string) (Networks, error) {
	networks := Networks{}
	for _, entry := range strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r <= ' ' }) {
		zone, text, _ := strings.Cut(entry, "=")
		network, err := netip.ParsePrefix(text)
		if err != nil || !zoneName.MatchString(zone) {
			return nil, fmt.Errorf("%q is not of the form ZONE=NETWORK, as in us-east-1a=10.0.1.0/24", entry)
		}
		if other, taken := networks[network.Masked()]; taken && other != zone {
			return nil, fmt.Errorf("%s is given for the zones %s and %s; keep one", text, other, zone)
		}
		networks[network.Masked()] = zone
	}
	return networks, nil
}

// CheckZone returns an error unless a gateway in zone could find replicas by networks.
func CheckZone(zone string, networks Networks) error {
	switch {
	case zone == "" && len(networks) > 0:
		return fmt.Errorf("%d networks are given, but not the gateway's own zone", len(networks))
	case zone != "" && !zoneName.MatchString(zone):
		return fmt.Errorf("the zone %q is not 1 to 63 letters, digits, dots, dashes and underscores", zone)
	}
	return nil
}

// ZoneOf returns the zone of the server at addr, or "". The narrowest network that has
// its address decides, or else its own word.
func (t *Target) ZoneOf(ctx context.Context, addr string, info Info) (zone string) {
	if own := info["availability_zone"]; zoneName.MatchString(own) {
		zone = own
	}
	if len(t.networks) == 0 {
		return zone
	}
	host, _ := address.Split(addr)
	ips, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host) // None is in no network.
	bits := -1
	for network, name := range t.networks {
		for _, ip := range ips {
			if network.Bits() > bits && network.Contains(ip.Unmap()) {
				zone, bits = name, network.Bits()
			}
		}
	}
	return zone
}

// Replicas returns the addresses of the replicas that a master streams its writes to.
func (i Info) Replicas() (addrs []string) {
	for n := 0; i["slave"+strconv.Itoa(n)] != ""; n++ {
		fields := map[string]string{}
		for field := range strings.SplitSeq(i["slave"+strconv.Itoa(n)], ",") {
			name, value, _ := strings.Cut(field, "=")
			fields[name] = value
		}
		if fields["state"] == "online" {
			addrs = append(addrs, net.JoinHostPort(fields["ip"], fields["port"]))
		}
	}
	return addrs
}
