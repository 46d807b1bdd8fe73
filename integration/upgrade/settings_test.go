package upgrade

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func TestNewFeaturesWaitForTheLastOldNode(t *testing.T) {
	t.Parallel()
	cluster := newCluster(harness.StartRedis(t).URL())
	old := harness.StartReleasedGateway(t, cluster...)
	o := operator{t, todaysRcctl, harness.StartGateway(t, cluster...)}
	o.await("status", "2 serving")
	o.do("config set backend_timeout 1m")
	items := storeSamples(t, connect(t, old, "", ""), "hash:")
	operator{t, releasedRcctl, old}.do("config set value_encoding compact")
	items = append(items, storeSamples(t, connect(t, old, "", ""), "compact:")...)
	wantItems(t, connect(t, o.node, "", ""), items)

	const change = "config set --namespace default max_value_size=1MiB"
	if _, err := o.try("", change); !strings.Contains(fmt.Sprint(err), "needs a newer gateway on "+old.Name) {
		t.Errorf("a namespace's own setting beside a released node: %v", err)
	}
	if _, err := o.try("", "share add hash:"); !strings.Contains(fmt.Sprint(err), "needs a newer gateway on "+old.Name) {
		t.Errorf("a shared prefix beside a released node: %v", err)
	}
	restart(t, old, todaysGateway)
	o.await("status", "2 serving")
	o.do(change)
	wantItems(t, connect(t, old, "", ""), items)
	wantItems(t, connect(t, o.node, "", ""), items)
}
