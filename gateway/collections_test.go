package gateway_test

import (
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/gateway/manifest"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

const withCollections, users, orders = 0x12, 9, 1 << 30

func addCollections(s *gatewaytest.Server) {
	s.Change(func(s *gateway.Snapshot) {
		s.Manifests = map[string]manifest.Manifest{store.DefaultNamespace: {UID: orders, Entries: []manifest.Entry{
			{Scope: "app", ID: 8}, {Scope: "app", Name: "users", ID: users}, {Scope: "app", Name: "orders", ID: orders, MaxTTL: 500},
		}}}
	})
}

func TestCollectionsShareNoItem(t *testing.T) {
	eachEncoding(t, func(t *testing.T, s *gatewaytest.Server) {
		addCollections(s)
		c, in := dialSDK(t, s, withCollections), packet.In
		keys := []string{in(0, "42"), in(users, "42"), in(orders, "42"), in(0, "app/users:42"), in(0, strings.Repeat("k", 250)), in(orders, strings.Repeat("k", 246))}
		var requests []packet.Packet
		for _, key := range keys {
			requests = append(requests, set(key, key))
		}
		for _, key := range keys {
			requests = append(requests, get(key))
		}
		c.Send(packet.Bytes(requests...))
		for _, request := range requests {
			if reply, _ := c.Next(); reply.Status != 0 || request.Opcode == packet.Get && reply.Value != request.Key {
				t.Fatalf("%v: got %v", request, reply)
			}
		}
		for _, key := range []string{in(users, strings.Repeat("k", 247)), in(users, ""), "\x89\x00k", "\xff\xff\xff\xff\x7fk"} {
			c.Expect(4, get(key))
		}
		c.wants(0x88, set(in(8, "42"), "a scope holds no items"), `{"manifest_uid":"40000000"}`)
		c.Expect(0x8c, packet.Packet{Opcode: packet.CollectionID, Value: "no.users"})
		c.Expect(0x88, packet.Packet{Opcode: packet.CollectionID, Value: ".users"})
		if got := c.Expect(0, packet.Packet{Opcode: packet.CollectionID, Value: "app.users"}); got.Extras != packet.Numbers[uint32](0, orders, users) {
			t.Errorf("got %v", got)
		}

		listed := s.Dial().Exchange("lru_crawler metadump all prefix=42\r\n")
		if strings.Count(listed, "key=42 ") != 3 || strings.Count(listed, "exp=-1") != 2 || !strings.Contains(listed, " collection=app.orders ") {
			t.Errorf("the listing is %q", listed)
		}
		if err := s.EmptyCollections(t.Context(), store.DefaultNamespace, []string{"app/users"}, time.Now()); err != nil {
			t.Fatal(err)
		}
		c.Expect(1, get(keys[1]))
		c.Expect(0, get(keys[0]))
		c.Expect(0, get(keys[2]))
		if err := s.Flush(t.Context(), store.DefaultNamespace); err != nil {
			t.Fatal(err)
		}
		c.Expect(1, get(keys[2]))
		c.Expect(0, set(keys[2], "again"))
		c.Expect(0, packet.Packet{Opcode: packet.Flush})
		c.Expect(1, get(keys[2]))
	})
}

// One SDK goes by the map and others by HELLO. If they disagree, all collections become one.
func TestHelloAndTheMapAgreeOnCollections(t *testing.T) {
	t.Parallel()
	s := gatewaytest.Start(t, gateway.Config{})
	for _, older := range []bool{false, true} {
		s.Change(func(s *gateway.Snapshot) { s.NoCollections = older })
		c := packet.Dial(t, s.Addr)
		agreed := c.Expect(0, packet.Packet{Opcode: packet.Hello, Value: packet.Numbers[uint16](withCollections)}).Value != ""
		c.Expect(0, packet.Packet{Opcode: packet.SelectBucket, Key: store.DefaultNamespace})
		if listed := strings.Contains(c.Expect(0, packet.Packet{Opcode: packet.ClusterMap}).Value, `"collections"`); agreed == older || listed == older {
			t.Errorf("with older nodes %t: agreed %t, listed %t", older, agreed, listed)
		}
	}
}
