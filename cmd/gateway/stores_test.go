package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func TestEachRedisIsOpenedOnce(t *testing.T) {
	// Nothing listens at these.
	servers := []string{"A", "redis://" + harness.Addr(t), "B", "redis://" + harness.Addr(t)}
	spell, name := strings.NewReplacer(servers...), strings.NewReplacer(servers[1], "A", servers[3], "B")
	for _, c := range []struct{ flags, variable, want string }{
		{"--redis A --redis x=B --redis y=B --redis z=A", "", "A[z] B[x y]"},
		{"--redis x=A,B --redis y=B,A", "", "memory[] A,B[x y]"},
		{"--redis x=B", "A", "A[] B[x]"},
		{"", "A, x=A,B", "A[] A,B[x]"},
		{"--redis default=A?mode=single", "", "A?mode=single[]"},
		{"--redis x=A --redis x=B", "", "a namespace has one Redis"},
		{"--redis A --redis default=B", "", "a namespace has one Redis"},
		{"--redis x=", "", "is empty"},
		{"--redis x*=A", "", "is no namespace"},
		{"--redis x=A --redis-user y=name", "", "need --redis y=URLS"},
		{"--redis x=A --redis-user name", "", "need --redis"},
		{"--redis x=nowhere", "", "--redis x=URLS: the Redis URL must begin with"},
	} {
		var got []string
		variables := map[string]string{}
		if c.variable != "" {
			variables["REDCOUCH_REDIS"] = spell.Replace(c.variable)
		}
		o, err := parse(spell.Replace(c.flags), variables)
		if err == nil {
			_ = o.openLog() // The default format is valid.
			err = o.openStores()
			for _, b := range o.node.Backends {
				got = append(got, fmt.Sprint(name.Replace(b.Address), b.Namespaces))
			}
			o.closeStores()
		}
		if err == nil && strings.Join(got, " ") != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s with %q: got %v, %v; want %s", c.flags, c.variable, got, err, c.want)
		}
	}
}
