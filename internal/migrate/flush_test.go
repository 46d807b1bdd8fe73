package migrate

import (
	"errors"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store"
)

func TestADelayedFlushThatWaitsForAServerSparesLaterWrites(t *testing.T) {
	t.Parallel()
	for _, stage := range []Stage{Passing, Warming} {
		servers, url := startPool(t, 2)
		s := begin(t, Config{}, url, 0)
		earlier, later := s.keyOn(1, 0), s.keyOn(1, 1)
		s.expect(store.OK, set(earlier, "old"))
		s.enter(stage)
		servers[0].Kill()

		moment := time.Now().Add(-2 * pullGrace)
		s.Hide(s.terms.Namespace, moment)
		flush := func() error { return s.FlushBefore(t.Context(), s.terms.Namespace, moment) }
		if err := flush(); !errors.Is(err, store.ErrUnavailable) {
			t.Fatalf("%s: a flush without one server: %v", stage, err)
		}
		s.expect(store.OK, set(later, "new"))
		servers[0].Start()
		must.Succeed(t, flush())
		s.Hide(s.terms.Namespace)
		s.expect(store.NotFound, get(earlier))
		s.has(later, "new")
	}
}

func TestADueFlushHidesTheOldPoolWhileWarming(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	s := begin(t, Config{}, url, 0)
	s.do(set("pulled", "old"), set("read", "old"), set("counted", "5"), set("copied", "old"))
	s.enter(Warming)
	s.Hide(s.terms.Namespace, time.Now().Add(time.Hour))
	s.has("pulled", "old")

	s.Hide(s.terms.Namespace, time.Now())
	s.expect(store.NotFound, store.Op{Verb: store.Arithmetic, Key: []byte("counted"), Delta: 1})
	s.expect(store.NotFound, get("read"))
	tally, err := s.Copy(t.Context(), s.terms.Namespace, CopyOptions{Terms: func() store.Batch { return s.terms }})
	if err != nil || tally.Copied != 0 {
		t.Errorf("a copy: %+v, %v", tally, err)
	}
	s.expect(store.NotFound, get("copied"))
}

// The flush has emptied the live server, which has taken writes since.
func TestNoItemReturnsAfterASwitchWhileAFlushIsDue(t *testing.T) {
	t.Parallel()
	servers, url := startPool(t, 2)
	s := begin(t, Config{}, url, 0)
	deleted, hidden := s.keyOn(1, 0), s.keyOn(1, 1)
	servers[0].Kill()
	moment := time.Now().Add(-2 * pullGrace)
	s.Hide(s.terms.Namespace, moment)
	if err := s.FlushBefore(t.Context(), s.terms.Namespace, moment); err == nil {
		t.Fatal("a flush without one server succeeded")
	}
	s.do(set(deleted, "old"), set(hidden, "old"))

	s.enter(Warming)
	s.expect(store.NotFound, remove(deleted))
	s.expect(store.NotFound, get(hidden))
	gatewaytest.Dial(t, servers[1].Addr).Expect("get "+deleted+"\r\n", "END\r\n")
	s.order.GivenUp = []string{servers[0].Addr}
	s.enter(Warming)
	must.Succeed(t, s.FlushBefore(t.Context(), s.terms.Namespace, moment))
	s.Hide(s.terms.Namespace)
	s.expect(store.NotFound, get(deleted))
	s.expect(store.NotFound, get(hidden))
}

func TestAPoolThatForbidsFlushesIsEmptiedKeyByKey(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 2, "-F")
	s := begin(t, Config{}, url, 0)
	for _, stage := range []Stage{Warming, Returning} {
		s.enter(Passing)
		s.do(set(s.keyOn(0, 0), "old"), set(s.keyOn(1, 0), "old"), set("a b", "old"))
		if err := s.Flush(t.Context(), s.terms.Namespace); !errors.Is(err, memcache.ErrNoFlush) {
			t.Errorf("while passing: %v", err)
		}
		s.onlyInRedis(set("new", "1"))
		s.enter(stage)
		must.Succeed(t, s.Flush(t.Context(), s.terms.Namespace))
		for _, key := range []string{s.keyOn(0, 0), s.keyOn(1, 0), "a b", "new"} {
			s.expect(store.NotFound, get(key))
		}
	}
}
