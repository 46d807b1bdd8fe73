package gateway_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

// The specs' opcodes and flags, and the request's.
const (
	getBody, setBody, dropItem = 0x00, 0x01, 0x04
	getPath, hasPath, count    = 0xc5, 0xc6, 0xd2
	upsert, remove, push, add  = 0xc8, 0xc9, 0xcb, 0xcf
	attribute                  = 0x04
	mayCreate, mustCreate      = "\x01", "\x02"
)

var look, change, found = packet.LookupSpec, packet.EditSpec, packet.Found

// sdk is a binary connection that has said HELLO.
type sdk struct {
	*packet.Conn
	t testing.TB
}

func dialSDK(t testing.TB, s *gatewaytest.Server, features ...uint16) sdk {
	c := sdk{packet.Dial(t, s.Addr), t}
	c.Expect(0, packet.Packet{Opcode: packet.Hello, Value: packet.Numbers(append(features, 7)...)})
	return c
}

func edit(key, extras string, specs ...string) packet.Packet {
	return packet.Packet{Opcode: packet.Edit, Key: key, Extras: extras, Value: strings.Join(specs, "")}
}

func lookup(key string, specs ...string) packet.Packet {
	return packet.Packet{Opcode: packet.Lookup, Key: key, Value: strings.Join(specs, "")}
}

func set(key, value string) packet.Packet {
	return packet.Packet{Opcode: packet.Set, Key: key, Extras: packet.Item(7, 0), Value: value}
}

func get(key string) packet.Packet { return packet.Packet{Opcode: packet.Get, Key: key} }

func (c sdk) wants(status uint16, request packet.Packet, value ...string) packet.Packet {
	c.t.Helper()
	reply := c.Expect(status, request)
	if want := strings.Join(value, ""); reply.Value != want {
		c.t.Errorf("%v: got %.200q, want %.200q", request, reply.Value, want)
	}
	return reply
}

// eachEncoding runs test in memory, and on Redis with each encoding.
func eachEncoding(t *testing.T, test func(*testing.T, *gatewaytest.Server)) {
	t.Parallel()
	t.Run("memory", func(t *testing.T) { test(t, gatewaytest.Start(t, gateway.Config{})) })
	items, _ := gatewaytest.Redis(t)
	for encoding, name := range store.EncodingNames {
		t.Run(name, func(t *testing.T) {
			s := gatewaytest.Start(t, gateway.Config{Store: items})
			s.Set(func(s *gateway.Settings) { s.Encoding = store.Encoding(encoding) })
			if err := s.Flush(t.Context(), store.DefaultNamespace); err != nil {
				t.Fatal(err)
			}
			test(t, s)
		})
	}
}

func TestSubDocumentCalls(t *testing.T) {
	eachEncoding(t, func(t *testing.T, s *gatewaytest.Server) {
		const doc = `{ "z": 18014398509481985, "a": [1.0] }`
		c := dialSDK(t, s)
		c.Expect(1, edit("k", "", change(upsert, 0, "a", "1")))
		c.Expect(1, lookup("k", look(getPath, 0, "a")))
		first := c.Expect(0, set("k", doc))
		c.wants(0xcc, lookup("k", look(getPath, 0, "z"), look(hasPath, 0, "no"), look(count, 0, "a"), look(getBody, 0, "")),
			found(0, "18014398509481985"), found(0xc0, ""), found(0, "1"), found(0, doc))

		// Nothing is written unless every spec is good.
		c.wants(0xcc, edit("k", "", change(push, 0, "a", "2"), change(upsert, 0, "b", "{")), "\x01\x00\xc5")
		c.Expect(2, edit("k", mustCreate, change(upsert, 0, "b", "1")))
		c.Expect(0xcb, edit("k", "", strings.Repeat(change(push, 0, "a", "2"), 17)))
		c.Expect(0xcb, edit("k", "", change(getPath, 0, "a", "")))
		c.Expect(0xd4, lookup("k", look(getPath, 0, "a"), look(getPath, attribute, "x")))
		c.Expect(0xd2, edit("k", "", change(upsert, attribute, "$document.flags", "1")))
		c.Expect(0x87, edit("k", "", change(upsert, attribute, "sixteen_letters_", "1")))
		c.Expect(0x83, edit("k", "", change(upsert, attribute|0x10, "x", `"${Mutation.CAS}"`)))
		c.Expect(4, edit("k", "", change(upsert, 0, "a", "1")[:9]))
		c.wants(0, get("k"), doc)

		guarded := edit("k", packet.Numbers[uint32](500), change(push, 0, "a", "2"), change(add, 0, "z", "1"))
		guarded.CAS = first.CAS
		edited := c.wants(0, guarded, "\x01", found(0, "18014398509481986"))
		c.Expect(2, guarded)
		if got := c.wants(0, get("k"), `{ "z": 18014398509481986, "a": [1.0,2] }`); got.CAS != edited.CAS || got.Extras != packet.Numbers[uint32](7) {
			t.Errorf("after an edit with the CAS %d: %v", edited.CAS, got)
		}
		expiry := lookup("k", look(getPath, attribute, "$document.exptime"))
		if got := c.Expect(0, expiry).Value; len(got) != len(found(0, "1900000000")) {
			t.Errorf("the expiry is %q", got)
		}
		last := c.Expect(0, edit("k", "", change(remove, 0, "z", "")))
		c.wants(0, expiry, found(0, "0"))
		c.wants(0, lookup("k", look(getPath, attribute, "$document.CAS"), look(getPath, attribute, "$document.datatype")),
			found(0, fmt.Sprintf(`"0x%016x"`, last.CAS)), found(0, `["json"]`))

		c.wants(0, lookup("k", look(getPath, attribute, "$vbucket.HLC.mode")), found(0, `"real"`))

		// An edit must not open a lock with the CAS that it has read.
		lock := c.Expect(0, packet.Packet{Opcode: packet.Lock, Key: "k", Extras: packet.Numbers[uint32](30)})
		dropping := edit("k", "", change(dropItem, 0, "", ""))
		c.Expect(9, dropping)
		dropping.CAS = lock.CAS
		c.Expect(0, dropping)
		c.Expect(0, edit("k", mustCreate, change(push, 0, "", "1")))
		c.wants(0, get("k"), "[1]")

		s.Set(func(s *gateway.Settings) { s.MaxValueSize = 100 })
		long := change(push, 0, "", `"`+strings.Repeat("x", 60)+`"`)
		c.Expect(0, edit("k", "", long))
		c.Expect(3, edit("k", "", long))
	})
}

func TestAttributesOutliveOtherWrites(t *testing.T) {
	eachEncoding(t, func(t *testing.T, s *gatewaytest.Server) {
		c, large := dialSDK(t, s), strings.Repeat("\xff\x00", 40<<10)
		both := lookup("k", look(getPath, attribute, "cache.slides"), look(getBody, 0, ""))
		c.Expect(0, set("k", "plain"))
		c.wants(0xcc, both, found(0xc0, ""), found(0, "plain"))
		c.Expect(0, edit("k", mayCreate, change(upsert, attribute, "cache.slides", "60"), change(setBody, 0, "", large)))
		c.wants(0, both, found(0, "60"), found(0, large))
		c.wants(0, get("k"), large)
		for encoding := range store.EncodingNames {
			s.Set(func(s *gateway.Settings) { s.Encoding = store.Encoding(encoding) })
			c.Expect(0, set("k", "1"))
			c.Expect(0, packet.Packet{Opcode: packet.Append, Key: "k", Value: "0"})
			c.Expect(0, packet.Packet{Opcode: packet.Incr, Key: "k", Extras: packet.Count(1, 0, 0)})
			c.Expect(0, packet.Packet{Opcode: packet.Touch, Key: "k", Extras: packet.Numbers[uint32](500)})
			c.wants(0, both, found(0, "60"), found(0, "11"))
		}
		c.wants(0, lookup("k", look(getPath, attribute, "$XTOC")), found(0, `["cache"]`))
		c.Expect(0, edit("k", "", change(remove, attribute, "cache", "")))
		c.wants(0xcc, both, found(0xc0, ""), found(0, "11"))

		for _, end := range []packet.Packet{{Opcode: packet.Delete, Key: "k"}, {Opcode: packet.Flush}} {
			c.Expect(0, edit("k", mayCreate, change(upsert, attribute, "cache.slides", "60")))
			c.Expect(0, end)
			c.Expect(0, set("k", "new"))
			c.wants(0xcc, both, found(0xc0, ""), found(0, "new"))
		}
		// Under the flush's cut, the Redis store reads by its script.
		c.Expect(0, edit("k", mayCreate, change(upsert, attribute, "cache.slides", "5"), change(setBody, 0, "", large)))
		c.wants(0, both, found(0, "5"), found(0, large))
	})
}

func TestAnAttributeAsksForItemLocks(t *testing.T) {
	t.Parallel()
	var asked atomic.Bool
	s := gatewaytest.Start(t, gateway.Config{NeedLocks: func(string) { asked.Store(true) }})
	c, request := dialSDK(t, s), edit("k", mayCreate, change(upsert, attribute, "x", "1"))
	if c.Expect(0x86, request); !asked.Load() {
		t.Error("nobody was asked to turn item_locks on")
	}
	c.Expect(1, get("k"))
	s.Set(func(s *gateway.Settings) { s.ItemLocks = true })
	c.Expect(0, request)
}

// The documents are larger than a window's room, so some calls are deferred.
func TestAPipelineOfEditsKeepsItsOrder(t *testing.T) {
	eachEncoding(t, func(t *testing.T, s *gatewaytest.Server) {
		s.Set(func(s *gateway.Settings) { s.MaxBufferedBytes = 1 << 20 })
		c, padding := dialSDK(t, s), `"`+strings.Repeat("x", 100<<10)+`"`
		var requests []packet.Packet
		var want []string
		for key := range strings.SplitSeq("abcdefghijkl", "") {
			c.Expect(0, set(key, `{"pad":`+padding+`}`))
		}
		for round := 1; round <= 3; round++ {
			for key := range strings.SplitSeq("abcdefghijkl", "") {
				n := found(0, fmt.Sprint(round))
				requests = append(requests, edit(key, "", change(add, 0, "n", "1")), lookup(key, look(getPath, 0, "n"), look(getPath, 0, "pad")))
				want = append(want, "\x00"+n, n+found(0, padding))
			}
		}
		requests = append(requests, set("a", "[]"), edit("a", "", change(push, 0, "", "1")), get("a"), set("a", "{}"), get("a"))
		want = append(want, "", "", "[1]", "", "{}")
		c.Send(packet.Bytes(requests...))
		for i := range requests {
			if reply, _ := c.Next(); reply.Status != 0 || reply.Value != want[i] {
				t.Fatalf("request %d: got %v, want %.40q", i, reply, want[i])
			}
		}
	})
}

// pushAll has 32 writers append n numbers each to one array, through all the servers.
func pushAll(t testing.TB, n int, servers ...*gatewaytest.Server) {
	const writers = 32
	var all sync.WaitGroup
	for w := range writers {
		c := dialSDK(t, servers[w%len(servers)])
		all.Go(func() {
			for i := range n {
				if reply := c.Call(edit("queue", mayCreate, change(push, 0, "", fmt.Sprint(w*n+i)))); reply.Status != 0 {
					t.Errorf("push %d of writer %d: %v", i, w, reply)
				}
			}
		})
	}
	all.Wait()
	c := dialSDK(t, servers[0])
	var got []int
	if err := json.Unmarshal([]byte(c.Expect(0, get("queue")).Value), &got); err != nil {
		t.Fatal(err)
	}
	slices.Sort(got)
	if pushed := len(got); pushed != writers*n || len(slices.Compact(got)) != pushed {
		t.Errorf("the queue has %d elements after %d pushes, or some twice", pushed, writers*n)
	}
	c.Expect(0, packet.Packet{Opcode: packet.Delete, Key: "queue"})
}

// twoGateways share a Redis that is delay away.
func twoGateways(t testing.TB, delay time.Duration) (both []*gatewaytest.Server) {
	addr := harness.StartRedis(t).Addr
	if delay > 0 {
		relay := harness.NewRelay(t)
		relay.Shape(delay, 0)
		addr = relay.Forward(addr)
	}
	for range 2 {
		both = append(both, gatewaytest.Start(t, gateway.Config{Store: gatewaytest.RedisAt(t, "redis://"+addr)}))
	}
	return both
}

// With a delay, the gateways race in step, and one could win every time.
func TestNoEditIsLostOrDoubled(t *testing.T) {
	t.Parallel()
	pushAll(t, 20, twoGateways(t, time.Millisecond)...)
}

func TestAnEditOfUnknownOutcomeIsNotSentAgain(t *testing.T) {
	t.Parallel()
	items := gatewaytest.Memory(t)
	s := gatewaytest.Start(t, gateway.Config{Store: gatewaytest.Intercept{Store: items, Before: func(b *store.Batch) bool {
		if items.Do(b); b.Ops[0].Writes() {
			b.Ops[0].Result = store.Result{Status: store.Failed, Err: store.ErrOutcomeUnknown}
		}
		return false
	}}})
	c := dialSDK(t, s)
	c.Expect(0x84, edit("k", mayCreate, change(push, 0, "", "1")))
	c.wants(0, get("k"), "[1]")
}
