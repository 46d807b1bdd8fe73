package access_test

import (
	"testing"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestStatsShowNothingOfAnotherNamespace(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	enrol(t, s, gateway.User{Name: "ann", Namespaces: []string{"shop"}}, gateway.User{Name: "bob", Namespaces: []string{"blog"}})
	ann, bob, anonymous := s.Dial().Login("ann", password), s.Dial().Login("bob", password), s.Dial()
	ann.Set("k", "v")
	ann.Has("k", "v")
	bob.Lacks("k")
	figures := func(c *gatewaytest.Conn) (all string) {
		stats := c.Stats("")
		for _, name := range []string{"cmd_set", "get_hits", "get_misses", "curr_connections", "auth_cmds", "curr_items", "bytes"} {
			all += stats[name] + ","
		}
		return all + c.Stats("items")["items:1:number"]
	}
	must.Equal(t, figures(ann), "1,1,0,1,,,,0")
	must.Equal(t, figures(bob), "0,0,1,1,,,,0")
	must.Equal(t, figures(anonymous), "0,0,0,1,,,,0")
	ann.Expect("stats reset\r\n", "RESET\r\n")
	ann.Has("k", "v")
	must.Equal(t, figures(ann), "0,1,0,1,,,,0")
	must.Equal(t, figures(bob), "0,0,1,1,,,,0")
}
