//go:build clients

package couchbase_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/couchbase/gocb/v2"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// A memcached holds neither collections nor attributes, but its documents can be edited.
func TestDuringAMove(t *testing.T) {
	g, old := harness.StartGateway(t, "--redis", harness.StartRedis(t).URL()), "memcached://"+harness.StartMemcached(t).Addr
	g.Rcctl(t, password, "user", "add", "app", "--password-stdin", "--namespace", "shop")
	g.Rcctl(t, "", "collection", "add", "s.c", "--namespace", "shop")
	out, _ := exec.CommandContext(t.Context(), harness.RcctlBinary(t), "--admin", g.Admin, "migrate", "start", old, "--namespace", "shop").CombinedOutput()
	if !strings.Contains(string(out), "collections") {
		t.Fatalf("a start in a namespace with collections: %s", out)
	}
	g.Rcctl(t, "", "collection", "drop", "s", "--namespace", "shop")
	g.Rcctl(t, "", "migrate", "start", old, "--namespace", "shop")

	bucket := open(t, (&cluster{gateways: []*harness.Gateway{g}}).connect(t, "app", password), "shop")
	items := bucket.DefaultCollection()
	fails(t, gocb.ErrInvalidArgument, bucket.CollectionsV2().CreateScope("s", nil))
	for want := range uint64(2) {
		n, err := countIn(items, "k")
		must.Succeed(t, err)
		must.Equal(t, n, want+1)
	}
	attribute := gocb.UpsertSpec("by", "go", &gocb.UpsertSpecOptions{IsXattr: true})
	fails(t, gocb.ErrInternalServerFailure, errOf(items.MutateIn("k", []gocb.MutateInSpec{attribute}, nil)))
}
