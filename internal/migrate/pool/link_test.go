package pool

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

func TestAForgottenLinkFailsNothing(t *testing.T) {
	t.Parallel()
	relay := harness.NewRelay(t)
	s := open(t, relay.Forward(harness.StartMemcached(t, "-t", "1").Addr))
	s.expect(store.OK, set("n", "1"))
	relay.Cut()
	relay.Mend()
	s.has("n", "1")

	time.Sleep(idleAfter + watchEvery)
	relay.Cut()
	relay.Mend()
	if n := s.expect(store.OK, store.Op{Verb: store.Arithmetic, Key: []byte("n"), Delta: 1, Options: store.IgnoreCAS}).Number; n != 2 {
		t.Errorf("the counter is %d", n)
	}
}

func TestLargeValuesGetTheTimeThatTheyTake(t *testing.T) {
	t.Parallel()
	relay, value := harness.NewRelay(t), strings.Repeat("v", 1_000_000)
	s := open(t, relay.Forward(harness.StartMemcached(t, "-t", "1").Addr))
	var gets []store.Op
	for i := range 30 {
		s.expect(store.OK, set(fmt.Sprint("key", i), value))
		gets = append(gets, get(fmt.Sprint("key", i)))
	}
	relay.Shape(0, 20_000_000)
	s.timeout = time.Second
	for _, op := range s.do(gets...) {
		if len(op.Result.Value) != len(value) {
			t.Fatalf("%s: %v", op.Key, op.Result.Err)
		}
	}
}

func TestACrowdOfLargeWritesIsServedIfThereIsTime(t *testing.T) {
	t.Parallel()
	relay, value := harness.NewRelay(t), strings.Repeat("v", 500_000)
	s := open(t, relay.Forward(harness.StartMemcached(t, "-t", "1").Addr))
	relay.Shape(time.Millisecond, 40_000_000)
	var clients sync.WaitGroup
	for i := range 40 {
		clients.Go(func() {
			if res := s.do(set(fmt.Sprint("key", i), value))[0].Result; res.Status != store.OK {
				t.Errorf("client %d: %v", i, res.Err)
			}
		})
	}
	clients.Wait()
}
