package control

import (
	"fmt"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func TestCollectionsOutliveAnEmptiedEtcd(t *testing.T) {
	t.Parallel()
	args := inSharedEtcd()
	add := func(n *node, name string) *adminv1.Collection {
		wanted := &adminv1.Collection{Namespace: "shop", Scope: "_default", Name: name}
		return call(t, n.api.CreateCollection, &adminv1.CreateCollectionRequest{Collection: wanted}).Collection
	}
	old := startNode(t, "old", args...)
	users := add(old, "users")
	old.stop()
	emptyEtcd(t, args)

	old.Start()
	fresh := startNode(t, "fresh", args...)
	harness.Eventually(t, "the new node has the collection", func() error {
		if listed := call(t, fresh.api.ListCollections, &adminv1.ListCollectionsRequest{}).Collections; len(listed) != 1 || listed[0].Id != users.Id {
			return fmt.Errorf("it lists %v, and not %v", listed, users)
		}
		return nil
	})
	call(t, fresh.api.DropCollection, &adminv1.DropCollectionRequest{Namespace: "shop", Scope: "_default", Name: "users"})
	if again := add(fresh, "users"); again.Id <= users.Id {
		t.Errorf("the ID %d follows %d", again.Id, users.Id)
	}
}
