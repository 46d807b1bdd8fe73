package faults

import (
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// A key is pulled only once, so each gives one chance at a race. Every round of
// a fleet that explores therefore turns to freshKeys of the cold keys.
const (
	hotKeys   = 12
	coldKeys  = 2400
	freshKeys = 60
)

// fleet is applications that share a memcached pool, directly or through gateways.
type fleet struct {
	t       *testing.T
	started time.Time
	apps    []*app
	// sweeper is an application that only the test itself drives.
	sweeper *app
	keys    []string // the hot ones first

	exploring, stopping atomic.Bool
	rounds              atomic.Int64
	running             errgroup.Group
}

type app struct {
	pool    []*client
	gateway *client
	moved   atomic.Bool
	random  *rand.Rand
	seenCAS map[string]uint64
	history []event
}

// startFleet fills the pool, and begins to use it directly.
func startFleet(t *testing.T, pool []string, gateways ...*harness.Gateway) *fleet {
	f := &fleet{t: t, started: time.Now(), keys: named("key", hotKeys+coldKeys)}
	for i := range workerCount + 1 {
		a := &app{gateway: dial(t, gateways[i%len(gateways)]), random: rand.New(rand.NewPCG(seed, uint64(i))), seenCAS: map[string]uint64{}}
		for _, addr := range pool {
			a.pool = append(a.pool, &client{t, gatewaytest.Dial(t, addr)})
		}
		f.apps = append(f.apps, a)
	}
	f.apps, f.sweeper = f.apps[:workerCount], f.apps[workerCount]
	f.sweep(request{verb: "set", arg: "100"})
	f.running.Go(f.run)
	t.Cleanup(func() {
		f.stopping.Store(true)
		if err := f.running.Wait(); err != nil {
			t.Error(err)
		}
	})
	return f
}

func (f *fleet) now() int64 { return int64(time.Since(f.started)) }

// sweep makes one request of every key.
func (f *fleet) sweep(r request) {
	for keys := range slices.Chunk(f.keys, 200) {
		var requests []request
		for _, r.key = range keys {
			requests = append(requests, r)
		}
		must.Succeed(f.t, f.do(f.sweeper, requests))
	}
}

func (f *fleet) run() error {
	for cold := f.keys[hotKeys:]; !f.stopping.Load(); f.rounds.Add(1) {
		keys := f.keys[:hotKeys]
		if f.exploring.Load() && len(cold) > 0 {
			keys, cold = slices.Concat(keys, cold[:freshKeys]), cold[freshKeys:]
		}
		var round errgroup.Group
		for _, a := range f.apps {
			round.Go(func() error {
				// The applications arrive at all points of each other's pulls.
				time.Sleep(time.Duration(a.random.Int64N(int64(8 * farRedis))))
				return f.do(a, a.choose(keys))
			})
		}
		if err := round.Wait(); err != nil {
			return err
		}
	}
	return nil
}

// choose draws a request for about a third of keys.
func (a *app) choose(keys []string) (requests []request) {
	for _, key := range keys {
		r := request{verb: verbs[a.random.IntN(len(verbs))], key: key, cas: a.seenCAS[key]}
		switch {
		case a.random.IntN(3) > 0:
			continue
		case a.random.IntN(5) == 0:
			r.verb = "delete" // which is what a late pull would undo
		case r.verb == "cas" && r.cas == 0:
			r.verb = "gets"
		case !slices.Contains([]string{"get", "gets", "delete"}, r.verb):
			r.arg = strconv.Itoa(1 + a.random.IntN(999))
		}
		requests = append(requests, r)
	}
	return requests
}

// do pipelines requests. Directly, it places keys as gomemcache does.
func (f *fleet) do(a *app, requests []request) error {
	pipelines, moved := map[*client][]request{}, a.moved.Load()
	for _, r := range requests {
		c := a.gateway
		if !moved {
			c = a.pool[crc32.ChecksumIEEE([]byte(r.key))%uint32(len(a.pool))]
		}
		pipelines[c] = append(pipelines[c], r)
	}
	for c, pipeline := range pipelines {
		from := f.now()
		if err := c.send(pipeline...); err != nil {
			return err
		}
		for _, r := range pipeline {
			got, err := c.receive()
			if err != nil || got.failed() {
				return errors.Join(fmt.Errorf("%q got %q", r, got.text), err)
			}
			if a.history = append(a.history, event{r, got, from, f.now()}); got.cas != 0 {
				a.seenCAS[r.key] = got.cas
			}
		}
	}
	return nil
}

func (f *fleet) advance(rounds int64) {
	f.t.Helper()
	goal := f.rounds.Load() + rounds
	until(f.t, "the applications to advance", func() bool { return f.rounds.Load() >= goal })
}

// point moves the applications to the gateways or back, one at a time.
func (f *fleet) point(atGateways bool) {
	for _, a := range f.apps {
		a.moved.Store(atGateways)
		f.advance(2)
	}
	f.sweeper.moved.Store(atGateways)
}

// stop reads every key a last time, and returns the history of each.
func (f *fleet) stop() map[string][]event {
	f.stopping.Store(true)
	must.Succeed(f.t, f.running.Wait())
	f.sweep(request{verb: "gets"})
	histories := map[string][]event{}
	for _, a := range append(f.apps, f.sweeper) {
		for _, e := range a.history {
			histories[e.key] = append(histories[e.key], e)
		}
	}
	return histories
}
