package importing

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// The item has more attributes than one edit takes, and the destination has item_locks off.
func TestImportKeepsExtendedAttributes(t *testing.T) {
	t.Parallel()
	source, destination := harness.StartRedis(t), harness.StartRedis(t)
	to := startGateway(t, "--redis", destination.URL())
	attributes := []string{"\"t`k\":{\"big\":18014398509481985}"}
	for i := range 20 {
		attributes = append(attributes, fmt.Sprintf(`"a%d":[%[1]d]`, i))
	}
	stored := "{" + strings.Join(attributes, ",") + "}"
	must.Succeed(t, source.Client.HSet(t.Context(), "rc:k", "d", "\xff", "f", "7", "x", stored).Err())

	runImport(t, to.Addr, source.URL()).want(t, counts{Copied: 1})
	if got := destination.Client.HGetAll(t.Context(), "rc:k").Val(); got["x"] != stored || got["d"] != "\xff" || got["f"] != "7" {
		t.Errorf("the copy is %q", got)
	}
	runImport(t, to.Addr, source.URL()).want(t, counts{Existing: 1})

	// From a gateway too. Neither source passes over a collection in silence.
	onward := harness.StartRedis(t)
	next := startGateway(t, "--redis", onward.URL())
	must.Succeed(t, destination.Client.HSet(t.Context(), "rc.default/shop/carts:c", "d", "{}").Err())
	must.Succeed(t, destination.Client.HSet(t.Context(), "rc:plain", "d", "1").Err())
	must.Succeed(t, destination.Client.HSet(t.Context(), "rc.other:o", "d", "1").Err())
	to.Rcctl(t, "", "collection", "add", "shop.carts")
	for _, from := range []struct {
		url  string
		want counts
	}{{"memcached://" + to.Addr, counts{Copied: 2, Failed: 1}}, {destination.URL(), counts{Existing: 2, Failed: 1}}} {
		o := runImport(t, next.Addr, from.url)
		if o.want(t, from.want); !strings.Contains(o.output, "shop.carts") {
			t.Errorf("the import from %s said %s", from.url, o.output)
		}
	}
	must.Equal(t, onward.Client.HGet(t.Context(), "rc:k", "x").Val(), stored)
}
