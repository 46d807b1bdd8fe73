package faults

import (
	"errors"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/anishathalye/porcupine"
	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// digestModel is the model of a key whose CAS may be a digest. A cas may store only
// over the value that was read with its CAS. It may fail over that one too, since a
// conversion gives the item another CAS.
func digestModel(history []event) porcupine.Model {
	values := map[uint64]string{}
	for _, e := range history {
		values[e.reply.cas] = e.text
	}
	model := newModel(false)
	model.Step = func(state, input, output any) (bool, any) {
		it, req, got := state.(item), input.(request), output.(reply)
		if req.verb == "cas" && got.text == "STORED" && values[req.cas] == it.value {
			req.cas = it.cas
		}
		return step(it, req, reply{text: got.text}, false)
	}
	return model
}

// asRedisClient makes one request of each key, under the Redis prefix app:.
func (f *fleet) asRedisClient(r *redis.Client, random *rand.Rand, keys []string) {
	ctx, words := f.t.Context(), map[bool]map[string]string{
		true:  {"add": "STORED", "delete": "DELETED"},
		false: {"add": "NOT_STORED", "delete": "NOT_FOUND"},
	}
	for _, key := range keys {
		e := event{request: request{verb: []string{"get", "set", "add", "delete"}[random.IntN(4)], key: key, arg: strconv.Itoa(1 + random.IntN(999))}, from: f.now()}
		var err error
		switch name := "app:" + key; e.verb {
		case "get":
			e.text, err = r.Get(ctx, name).Result()
		case "set":
			e.text, err = "STORED", r.Set(ctx, name, e.arg, 0).Err()
		case "add":
			reply := r.SetNX(ctx, name, e.arg, 0)
			e.text, err = words[reply.Val()][e.verb], reply.Err()
		default:
			reply := r.Del(ctx, name)
			e.text, err = words[reply.Val() == 1][e.verb], reply.Err()
		}
		if !errors.Is(err, redis.Nil) {
			must.Succeed(f.t, err)
		}
		e.to = f.now()
		f.sweeper.history = append(f.sweeper.history, e)
	}
}

func TestSharingIsLinearizable(t *testing.T) {
	t.Parallel()
	for _, encoding := range []string{"raw", "compact"} {
		t.Run(encoding, func(t *testing.T) {
			t.Parallel()
			etcd, server, relay := harness.StartEtcd(t), harness.StartRedis(t), harness.NewRelay(t)
			relay.Shape(farRedis, 0)
			near := harness.StartGateway(t, "--etcd", etcd.Addr, "--redis", server.URL())
			far := harness.StartGateway(t, "--etcd", etcd.Addr, "--redis", "redis://"+relay.Forward(server.Addr))
			near.Rcctl(t, "", "config", "set", "backend_timeout="+patient.String(), "value_encoding="+encoding)
			f := startFleet(t, []string{near.Addr}, near, far)
			f.point(true)

			// The applications meet cold keys while each command converts them.
			convert := func(args ...string) {
				f.exploring.Store(true)
				far.Rcctl(t, "", append(args, "--rate", "3000")...)
				f.exploring.Store(false)
			}
			convert("share", "add", "key", "--as", "app:key")
			random := rand.New(rand.NewPCG(seed, 0))
			f.asRedisClient(server.Client, random, f.keys)
			for range 5 {
				f.asRedisClient(server.Client, random, f.keys[:hotKeys])
				f.advance(1)
			}
			convert("share", "remove", "key")
			f.advance(2)
			for _, history := range f.stop() {
				if unexplained(history, digestModel(history)) != nil {
					t.Fatal(describe(history))
				}
			}
		})
	}
}
