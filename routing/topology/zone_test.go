package topology

import (
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestZones(t *testing.T) {
	networks, err := ParseNetworks(" a=10.0.0.9/16, b=10.0.2.0/24,\r\nb=fd00::/8\n")
	must.Equal(t, err, nil)
	target, err := Config{URLs: []string{"redis://a"}, Zone: "a", Networks: networks}.Target()
	must.Equal(t, err, nil)
	for addr, want := range map[string]string{"10.0.1.1:1": "a", "10.0.2.1:1": "b", "[fd00::1]:1": "b", "10.1.0.1:1": "own"} {
		must.Equal(t, target.ZoneOf(t.Context(), addr, Info{"availability_zone": "own"}), want)
	}
	must.Equal(t, target.ZoneOf(t.Context(), "10.1.0.1:1", Info{"availability_zone": "\x1b[2J"}), "")

	for list, want := range map[string]string{
		"10.0.0.0/8": "ZONE=NETWORK", "a=10.0.0.1": "ZONE=NETWORK", "=10.0.0.0/8": "ZONE=NETWORK", "a=10.0.0.0/8,b=10.1.0.0/8": "keep one",
	} {
		_, err := ParseNetworks(list)
		must.Equal(t, err != nil && strings.Contains(err.Error(), want), true)
	}
	must.Equal(t, CheckZone("", networks) != nil && CheckZone("a b", nil) != nil, true)
}
