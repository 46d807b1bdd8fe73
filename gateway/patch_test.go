package gateway_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

// Values keep their length, grow and shrink at every place, on items of every kind.
func TestEditsOfALargeDocumentChangeOnlyTheirBytes(t *testing.T) {
	eachEncoding(t, func(t *testing.T, s *gatewaytest.Server) {
		c, random, values := dialSDK(t, s), rand.New(rand.NewPCG(26, 1)), make([]string, 40)
		for i := range values {
			values[i] = `"` + strings.Repeat("x", 100) + `"`
		}
		text := func() string { return "[" + strings.Join(values, ",") + "]" }
		c.Expect(0, set("k", text()))
		for round := range 120 {
			i := random.IntN(len(values))
			values[i] = fmt.Sprintf(`"%0*d"`, len(values[i])-2+random.IntN(3)-1, round)
			request := edit("k", packet.Numbers(uint32(round%2*500)), change(0xca, 0, fmt.Sprintf("[%d]", i), values[i]))
			switch round {
			case 100:
				request.CAS = c.Expect(0, packet.Packet{Opcode: packet.Lock, Key: "k", Extras: packet.Numbers[uint32](30)}).CAS
			case 110:
				c.Expect(0, edit("k", "", change(upsert, attribute, "x", "1")))
			}
			edited := c.Expect(0, request)
			if got := c.wants(0, get("k"), text()); got.CAS != edited.CAS || got.Extras != packet.Numbers[uint32](7) {
				t.Fatalf("round %d: after an edit with the CAS %d: %v", round, edited.CAS, got)
			}
			never := c.Expect(0, lookup("k", look(getPath, attribute, "$document.exptime"))).Value == found(0, "0")
			must.Be(t, "no expiry", never, round%2 == 0)
		}
		c.wants(0, lookup("k", look(getPath, attribute, "x")), found(0, "1"))
	})
}

func TestAnEditSendsRedisOnlyWhatChanges(t *testing.T) {
	t.Parallel()
	redis, rival := harness.StartRedis(t), true
	items := gatewaytest.RedisAt(t, redis.URL())
	padding := `,"pad":"` + strings.Repeat("x", 100<<10) + `"}`
	s := gatewaytest.Start(t, gateway.Config{Store: gatewaytest.Intercept{Store: items, Before: func(b *store.Batch) bool {
		if b.Ops[0].Options.Has(store.Patch) && rival {
			rival = false // It comes between the first edit's read and its write.
			items.Do(&store.Batch{Terms: b.Terms, Ops: []store.Op{{Verb: store.Set, Flags: 7, Key: []byte("k"), Value: []byte(`{"n":5` + padding)}}})
		}
		return true
	}}})
	s.Set(func(s *gateway.Settings) { s.Encoding = store.Compact })
	c := dialSDK(t, s)
	c.Expect(0, set("k", `{"n":1`+padding))
	c.wants(0, edit("k", "", change(add, 0, "n", "1")), "\x00", found(0, "6"))

	must.Succeed(t, redis.Client.ConfigResetStat(t.Context()).Err())
	c.wants(0, edit("k", "", change(add, 0, "n", "1")), "\x00", found(0, "7"))
	c.Expect(0, edit("k", "", change(upsert, 0, "last", "true")))
	if sent := redis.Client.InfoMap(t.Context(), "stats").Item("Stats", "total_net_input_bytes"); sent == "" || len(sent) > 4 {
		t.Errorf("two edits sent Redis %q bytes", sent)
	}
	c.wants(0, get("k"), `{"n":7`+strings.TrimSuffix(padding, "}")+`,"last":true}`)
}
