package gateway_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

func TestANodeLeavesTheCouchbaseMapInTwoSteps(t *testing.T) {
	t.Parallel()
	s := gatewaytest.Start(t, gateway.Config{})
	members := []gateway.Member{{Name: "a", Host: "127.0.0.1", Port: 1}, {Name: "b", Host: "127.0.0.1", Port: 2}}
	s.Change(func(s *gateway.Snapshot) { s.Cluster = gateway.Cluster{Version: 10, Members: members, Self: "b"} })
	describe := func(c sdk) string {
		var config struct {
			Rev              int
			VBucketServerMap struct {
				ServerList []string
				VBucketMap [][1]int
			}
		}
		c.Expect(0, packet.Packet{Opcode: packet.SelectBucket, Key: store.DefaultNamespace})
		if err := json.Unmarshal([]byte(c.Expect(0, packet.Packet{Opcode: packet.ClusterMap}).Value), &config); err != nil {
			t.Fatal(err)
		}
		return fmt.Sprint(config.Rev, config.VBucketServerMap.ServerList, slices.Compact(config.VBucketServerMap.VBucketMap))
	}
	const first, second = "19 [127.0.0.1:2 127.0.0.1:1] [[0]]", "20 [127.0.0.1:2] [[0]]"
	early := dialSDK(t, s)
	s.Change(func(s *gateway.Snapshot) { s.Cluster.Version, s.Cluster.Members = 20, members[1:] })
	if got, late := describe(early), describe(dialSDK(t, s)); got != first || late != second {
		t.Errorf("a client from before has %.80s, and a new one %.80s", got, late)
	}
	harness.Eventually(t, "the second step", func() error {
		if got := describe(early); got != second {
			return fmt.Errorf("got %.80s", got)
		}
		return nil
	})
}
