package migrate

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store"
)

const (
	// brief is the timeout of operations that are to fail.
	brief = 200 * time.Millisecond
	// ample is that of a batch of which only some are, on a busy machine.
	ample = 4 * time.Second
)

// awaitTrouble waits until the first server is out of reach, or no longer is.
func (s *subject) awaitTrouble(want bool) {
	s.t.Helper()
	harness.Eventually(s.t, "the report", func() error {
		if trouble := s.Reports()[s.terms.Namespace].Servers[0].Trouble; (trouble != nil) != want {
			return fmt.Errorf("its trouble is %w", trouble)
		}
		return nil
	})
}

func TestAnOldServerThatStallsAffectsOnlyItsKeys(t *testing.T) {
	t.Parallel()
	servers, url := startPool(t, 2)
	s := begin(t, Config{}, url, 0)
	pulled, unpulled, elsewhere := s.keyOn(0, 0), s.keyOn(0, 1), s.keyOn(1, 0)
	s.do(set(pulled, "old"), set(unpulled, "old"), set(elsewhere, "old"))

	servers[0].Signal(syscall.SIGSTOP)
	if res := s.within(ample).do(get(pulled), get(elsewhere)); res[0].Err == nil || res[1].Err != nil {
		t.Fatalf("got %+v", res)
	}
	s.awaitTrouble(true)
	// Refused unsent, the write is known not to have run.
	s.within(brief).fails(store.ErrUnavailable, set(s.keyOn(0, 2), "x"))
	servers[0].Signal(syscall.SIGCONT)
	s.enter(Warming)
	s.awaitTrouble(false)
	s.has(pulled, "old")

	servers[0].Signal(syscall.SIGSTOP)
	// The second round gets a tenth of this.
	res := s.within(4*ample).do(get(s.keyOn(0, 3)), get(pulled), set(elsewhere, "new"), get(s.keyOn(1, 1)))
	if res[0].Err == nil || res[1].Status != store.OK || res[2].Status != store.OK || res[3].Status != store.NotFound {
		t.Fatalf("got %+v", res)
	}
	for _, op := range []store.Op{get(unpulled), set(pulled, "new"), remove(pulled), remove(unpulled)} {
		s.within(brief).fails(store.ErrUnavailable, op)
	}
	s.has(pulled, "old")

	// Once it is given up, its keys take writes, and its copies never come back.
	s.order.GivenUp = []string{servers[0].Addr}
	s.enter(Warming)
	s.expect(store.OK, remove(pulled))
	servers[0].Signal(syscall.SIGCONT)
	s.expect(store.NotFound, get(pulled))
	s.enter(Passing)
	s.fails(store.ErrUnavailable, get(pulled))
}

func TestAnOldServerThatDiesIsUsedWhenItIsBack(t *testing.T) {
	t.Parallel()
	servers, url := startPool(t, 2)
	s := begin(t, Config{}, url, 0)
	lost, kept := s.keyOn(0, 0), s.keyOn(1, 0)
	s.do(set(lost, "old"), set(kept, "old"))
	servers[0].Kill()
	s.awaitTrouble(true)
	for _, stage := range []Stage{Passing, Warming} {
		s.enter(stage)
		s.fails(store.ErrUnavailable, set(lost, "new"))
		s.fails(store.ErrUnavailable, get(lost))
		s.has(kept, "old")
	}
	if err := s.Flush(t.Context(), s.terms.Namespace); !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("a flush that missed a server: %v", err)
	}
	servers[0].Start()
	s.awaitTrouble(false)
	s.expect(store.NotFound, get(lost))
	s.expect(store.OK, set(lost, "new"))
}

func TestNoWriteIsSentTwice(t *testing.T) {
	t.Parallel()
	servers, _ := startPool(t, 1)
	relay := harness.NewRelay(t)
	s := begin(t, Config{}, "memcached://"+relay.Forward(servers[0].Addr), 0)
	s.expect(store.OK, set("n", "0"))
	relay.Shape(time.Millisecond, 0)

	var sure, unsure atomic.Uint64
	var clients sync.WaitGroup
	var stop atomic.Bool
	for range 8 {
		clients.Go(func() {
			for !stop.Load() {
				switch err := s.within(5 * brief).do(store.Op{Verb: store.Arithmetic, Key: []byte("n"), Delta: 1})[0].Err; {
				case err == nil:
					sure.Add(1)
				case errors.Is(err, store.ErrOutcomeUnknown):
					unsure.Add(1)
				default:
					time.Sleep(time.Millisecond)
				}
			}
		})
	}
	rises := func(n *atomic.Uint64) {
		from := n.Load()
		harness.Eventually(t, "more increments", func() error {
			if n.Load() == from {
				return errors.New("there are none")
			}
			return nil
		})
	}
	rises(&sure)
	relay.Cut()
	rises(&unsure)
	relay.Mend()
	rises(&sure)
	stop.Store(true)
	clients.Wait()
	if n := s.expect(store.OK, store.Op{Verb: store.Arithmetic, Key: []byte("n")}).Number; n < sure.Load() || n > sure.Load()+unsure.Load() {
		t.Errorf("the counter is %d after %d increments and %d of unknown outcome", n, sure.Load(), unsure.Load())
	}
}

func TestABatchTakesOneRoundTrip(t *testing.T) {
	t.Parallel()
	servers, _ := startPool(t, 1)
	relay := harness.NewRelay(t)
	s := begin(t, Config{}, "memcached://"+relay.Forward(servers[0].Addr), 0)
	s.expect(store.OK, set("key", "0"))
	var ops []store.Op
	for i := range 64 {
		ops = append(ops, store.Op{Verb: store.Arithmetic, Key: []byte("key"), Delta: 1}, get(fmt.Sprint("key", i)))
	}
	relay.CountOnly("key") // After an idle second, a probe goes first.
	relay.Count()
	relay.Hold(1, "key63")
	if n, trips := s.do(ops...)[126].Number, relay.Count().RoundTrips; n != 64 || trips != 1 {
		t.Errorf("the counter is %d after %d round trips", n, trips)
	}
}

// Each read and write of one key take a round trip, and all of them longer
// than the timeout.
func TestAPipelineHasTimeForEachRequest(t *testing.T) {
	t.Parallel()
	servers, _ := startPool(t, 1)
	relay := harness.NewRelay(t)
	s := begin(t, Config{}, "memcached://"+relay.Forward(servers[0].Addr), 0)
	s.expect(store.OK, set("key", "0"))
	relay.Shape(30*time.Millisecond, 0)
	s.terms.Pipelined = true
	var ops []store.Op
	for range 100 {
		ops = append(ops, set("key", "1"), get("key"))
	}
	must.Succeed(t, s.within(ample).do(ops...)[199].Err)

	servers[0].Signal(syscall.SIGSTOP)
	if err := s.within(brief).do(ops...)[199].Err; !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("a pipeline to a silent server: %v", err)
	}
}

func TestABadPoolIsRefusedWithTheCause(t *testing.T) {
	t.Parallel()
	servers, url := startPool(t, 2)
	unlisted, _ := startPool(t, 1, "-X")
	s := New(Config{Redis: shared, Dir: t.TempDir()})
	for _, c := range []struct {
		url    string
		scheme placement.Scheme
		want   string
	}{
		{servers[0].Addr, "", "a pool is written"},
		{"memcached://", "", "not HOST:PORT"},
		{url + ",", "", "not HOST:PORT"},
		{url + "*0", "", "weight"},
		{"memcached://app:hunter2@" + servers[0].Addr, "", "no password"},
		{"memcached://app@" + servers[0].Addr, "", "--migrate-password-file"},
		{url + "," + harness.Addr(t), "", "connection refused"},
		{url, "", "too few"},
		{url, "guess", "unknown placement"},
		{url + "," + unlisted[0].Addr, "", "forbids listing"},
	} {
		pool, err := ParsePool(c.url)
		if err == nil {
			var found Survey
			if found, err = s.Survey(t.Context(), pool, placement.Rules{Scheme: c.scheme}, func(Items) {}); err == nil {
				err = found.Unplaced
			}
		}
		if text := fmt.Sprint(err); !strings.Contains(text, c.want) || strings.Contains(text, "hunter2") {
			t.Errorf("%s: got %v, want %q", c.url, err, c.want)
		}
	}
}
