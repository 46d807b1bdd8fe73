package routing

import (
	"context"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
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
		equal(t, run(r, harness.Patience, "GET large") == large, true)
	}
	named := func() int {
		return strings.Count(server.Client.ClientList(context.Background()).Val(), "name=link ")
	}

	n, links := r.table.Load().masters[0], 0
	for l := range n.links.Links() {
		links++
		must(t, l.Aside("CLIENT", "SETNAME", "link"))
		equal(t, refusal.Of(l.Aside("AUTH", "nobody", "wrong")), refusal.Login)
	}
	equal(t, links >= 2, true)
	equal(t, named(), links)

	until(t, "the links to be replaced", func() bool {
		n.reconnect(false)
		expect(t, r, "1", "GET small")
		return named() == 0
	})
}
