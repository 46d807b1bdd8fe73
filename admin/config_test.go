package admin

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/address"
)

// Nothing in this file binds or dials: the addresses are only text.

func TestAdminAPIOffLoopbackNeedsProtection(t *testing.T) {
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	for _, address := range []string{"127.0.0.1:1", "127.1.2.3:1", "[::1]:1", "localhost:1"} {
		if err := (API{Address: address}).check(); err != nil {
			t.Errorf("%s: %v", address, err)
		}
	}
	for _, address := range []string{":1", "0.0.0.0:1", "[::]:1", "192.0.2.1:1", "localhost.example:1", "127.0.0.1.example:1"} {
		for i, c := range []struct {
			api     API
			allowed bool
		}{
			{API{}, false}, {API{Token: "t"}, false}, {API{TLS: secure}, false}, {API{MutualTLS: true}, false},
			{API{TLS: secure, Token: "t"}, true}, {API{TLS: secure, MutualTLS: true}, true}, {API{Insecure: true}, true},
		} {
			c.api.Address = address
			if err := c.api.check(); (err == nil) != c.allowed {
				t.Errorf("%s, case %d: %v", address, i, err)
			}
		}
	}
}

func TestAdvertisedAddresses(t *testing.T) {
	own := dialable("")
	if address.IsWildcard(own) {
		t.Fatalf("a wildcard is advertised as %q", own)
	}
	pools := map[string]map[string]gateway.Pool{
		"a=[::]:1 a=tls:[::]:2":     {"a": {Port: 9, TLSPort: 2}},
		"a=192.0.2.1:3 127.0.0.1:1": {"a": {Host: "192.0.2.1", Port: 3}},
	}
	for _, c := range []struct {
		listen, advertise, host string
		port, tlsPort           int
	}{
		{"127.0.0.1:1", "", "127.0.0.1", 1, 0},
		{"unix:/s tls:[::1]:2 [::1]:1", "", "::1", 1, 2},
		{"0.0.0.0:1", "", own, 1, 0},
		{"127.0.0.1:1 tls:[::]:2", "", own, 0, 2},
		{"127.0.0.1:1 192.0.2.1:3", "", "192.0.2.1", 3, 0},
		{"[::]:1 tls:[::]:2", "192.0.2.7", "192.0.2.7", 1, 2},
		{"[::]:1 tls:[::]:2", "192.0.2.7:9", "192.0.2.7", 9, 2},
		{"tls:[::]:2", "[2001:db8::1]:9", "2001:db8::1", 0, 9},
		{"unix:/s", "", "", 0, 0},
		{"proxy:[::]:1", "", "", 0, 0},
		{"a=[::]:1 a=tls:[::]:2", "192.0.2.7:9", "192.0.2.7", 0, 0},
		{"a=192.0.2.1:3 127.0.0.1:1", "", "127.0.0.1", 1, 0},
	} {
		var bound []address.Listener
		for _, text := range strings.Fields(c.listen) {
			l, err := address.ParseListener(text)
			if err != nil {
				t.Fatal(err)
			}
			bound = append(bound, l)
		}
		got, _ := Config{Advertise: c.advertise}.advertised(t.Context(), "n", bound)
		want := cluster.Member{Name: "n", Host: c.host, IP: c.host, Port: c.port, TLSPort: c.tlsPort, Pools: pools[c.listen]}
		if fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s as %q: got %+v, want %+v", c.listen, c.advertise, got, want)
		}
	}

	for _, c := range []struct{ bound, advertise, adminAdvertise, want string }{
		{"127.0.0.1:5", "a.example", "", "127.0.0.1:5"},
		{"[::]:5", "", "", net.JoinHostPort(own, "5")},
		{"[::]:5", "a.example:9", "", "a.example:5"},
		{"[::]:5", "a.example", "b.example", "b.example:5"},
		{"[::]:5", "", "b.example:6", "b.example:6"},
	} {
		config := Config{Advertise: c.advertise, API: API{Advertise: c.adminAdvertise}}
		if got := config.adminAddress(net.TCPAddrFromAddrPort(netip.MustParseAddrPort(c.bound))); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}

	// Discovery separates its fields by spaces and bars.
	for _, bad := range []string{"0.0.0.0", ":1", "a b", "a|b", "a:b", "a:70000", "tls:a:1", "http://a"} {
		if checkAdvertised(bad) == nil {
			t.Errorf("%q may be advertised", bad)
		}
	}
}
