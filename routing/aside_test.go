package routing

import (
	"context"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/routing/refusal"
)

func TestAsideAndReconnectReachEveryLink(t *testing.T) {
	t.Parallel()
	server := harness.StartRedis(t)
	r := reach(t, server.URL())
	expect(t, r, "OK", "SET small 1")
	large := strings.Repeat("x", 1<<20)
	command(t, server, "SET", "large", large)
	for range 2 {
		must.Equal(t, run(r, harness.Patience, "GET large") == large, true)
	}
	named := func() int {
		return strings.Count(server.Client.ClientList(context.Background()).Val(), "name=link ")
	}

	n, links := r.table.Load().masters[0], 0
	for l := range n.links.Links() {
		links++
		must.Succeed(t, l.Aside("CLIENT", "SETNAME", "link"))
		must.Equal(t, refusal.Of(l.Aside("AUTH", "nobody", "wrong")), refusal.Login)
	}
	must.Equal(t, links >= 2, true)
	must.Equal(t, named(), links)

	until(t, "the links to be replaced", func() bool {
		n.reconnect(false)
		expect(t, r, "1", "GET small")
		return named() == 0
	})
}
