package upgrade

import (
	"fmt"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

// A released node takes a collection's ID for part of the key, and flushes no collection.
func TestCollectionsWaitForTheLastOldNode(t *testing.T) {
	t.Parallel()
	cluster := newCluster(harness.StartRedis(t).URL())
	old, current := harness.StartReleasedGateway(t, cluster...), harness.StartGateway(t, cluster...)
	o := operator{t, todaysRcctl, current}
	agreed := func() bool {
		return packet.Dial(t, current.Addr).Expect(0, packet.Packet{Opcode: packet.Hello, Value: packet.Numbers[uint16](0x12)}).Value != ""
	}
	if _, err := o.try("", "collection add s.c"); err == nil || agreed() {
		t.Fatalf("beside an old node: adding gave %v, and HELLO agreed: %t", err, agreed())
	}
	old.Stop()
	harness.Eventually(t, "HELLO agrees on collections", func() error {
		if !agreed() {
			return fmt.Errorf("not yet on %s", current.Name)
		}
		return nil
	})
	o.do("collection add s.c")
}
