package upgrade

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func TestNewStorageWaitsForTheLastOldNode(t *testing.T) {
	t.Parallel()
	cluster := newCluster(harness.StartRedis(t).URL())
	old := harness.StartReleasedGateway(t, cluster...)
	o := operator{t, todaysRcctl, harness.StartGateway(t, cluster...)}
	o.await("status", "2 serving")
	o.do("config set backend_timeout 1m")
	items := storeSamples(t, connect(t, old, "", ""), "hash:")

	for _, change := range []string{"value_encoding=compact", "hash_tags=false"} {
		if _, err := o.try("", "config set "+change); !strings.Contains(fmt.Sprint(err), change+" needs a newer gateway on "+old.Name) {
			t.Errorf("%s beside a released node: %v", change, err)
		}
	}
	restart(t, old, todaysGateway)
	harness.Eventually(t, "compact items to be allowed", func() error {
		_, err := o.try("", "config set value_encoding=compact")
		return err
	})
	items = append(items, storeSamples(t, connect(t, o.node, "", ""), "compact:")...)
	wantItems(t, connect(t, old, "", ""), items)
	wantItems(t, connect(t, o.node, "", ""), items)
}
