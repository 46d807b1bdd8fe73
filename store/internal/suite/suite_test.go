package suite

import (
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
	"github.com/redcouch/redcouch/store/redis"
)

func openRedis(t *testing.T, urls string) store.Store {
	t.Helper()
	s, err := redis.Open(redis.Config{URLs: strings.Split(urls, ",")})
	if err != nil {
		t.Fatalf("opening %s: %v", urls, err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func TestStores(t *testing.T) {
	inProcess, single := memory.New(256<<20), openRedis(t, harness.StartRedis(t).URL())
	defer inProcess.Close()
	clusterURL := harness.StartCluster(t, 3).URL()
	cluster := openRedis(t, clusterURL)
	Run(t,
		Subject{Name: "memory", Store: inProcess},
		Subject{Name: "redis", Store: single},
		Subject{Name: "hex", Store: single, Terms: store.Terms{Encoding: store.Hex}},
		Subject{Name: "warming", Store: newWarming(t, single), Terms: store.Terms{Encoding: store.Compact, PlainWrites: true}},
		Subject{Name: "cluster", Store: cluster, Terms: store.Terms{PlainWrites: true}},
		Subject{Name: "guarded", Store: single, Terms: store.Terms{Encoding: store.Compact}},
		Subject{Name: "compact", Store: cluster, Terms: store.Terms{Encoding: store.Compact, IgnoreHashTags: true, PlainWrites: true}},
		Subject{Name: "near", Store: newHeated(t, clusterURL), Terms: store.Terms{Encoding: store.Compact, PlainWrites: true}},
	)
}
