package migrate

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store"
)

// hookedOld is an old pool that calls before ahead of each batch.
type hookedOld struct {
	source
	hooked
}

func (h *hookedOld) Do(b *store.Batch, timeout time.Duration) time.Duration {
	if h.before != nil {
		h.before(b)
	}
	return h.source.Do(b, timeout)
}

func (s *subject) hookOld() *hookedOld {
	m := s.find(s.terms.Namespace)
	h := &hookedOld{source: m.source}
	m.source = h
	return h
}

// onlyInRedis leaves the namespace returning, with items that were written since the switch.
func (s *subject) onlyInRedis(ops ...store.Op) {
	s.enter(Warming)
	for _, op := range ops {
		s.expect(store.OK, op)
	}
	s.enter(Returning)
}

func (s *subject) copyBack() Tally {
	s.t.Helper()
	tally, err := s.CopyBack(s.t.Context(), s.terms.Namespace, CopyOptions{Terms: func() store.Batch { return s.terms }})
	must.Succeed(s.t, err)
	return tally
}

func TestAPushKeepsAllOfAnItem(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	const day = 24 * 60 * 60
	for ttl, want := range map[store.Expiry]int64{0: -1, 5000: 5000, store.Expiry(time.Now().Unix() + 40*day): 40 * day} {
		s, op := begin(t, Config{}, url, 0), set(fmt.Sprint("key", ttl), "value")
		op.Flags, op.TTL = 1<<32-1, ttl
		s.onlyInRedis(op)
		if tally := s.copyBack(); tally != (Tally{Copied: 1}) {
			t.Errorf("the copy: %+v", tally)
		}
		s.enter(Passing)
		res := s.expect(store.OK, with(get(string(op.Key)), store.WantTTL))
		if string(res.Value) != "value" || res.Flags != op.Flags || res.TTL > want+3 || res.TTL < want-100 || res.TTL < 0 != (want < 0) {
			t.Errorf("with the expiry %d, the old pool has %+v", ttl, res)
		}
	}
}

// Each write lands between a push's read of Redis and its fill.
func TestAPushDoesNotUndoAWrite(t *testing.T) {
	t.Parallel()
	servers, url := startPool(t, 1)
	for _, url := range []string{url, "memcached://" + twemproxy(t, servers)} {
		s := begin(t, Config{}, url, 3600)
		old, expired := s.hookOld(), set("key", "new")
		expired.TTL = -1
		writes := []func(){
			func() { s.expect(store.OK, remove("key")) },
			func() { s.expect(store.OK, expired) },
			func() { s.evict("key"); s.expect(store.NotFound, remove("key")) },
		}
		if s.order.Plan.Servers[0].Dialects[0].TellsTTL() {
			writes = append(writes, func() { must.Succeed(t, s.Flush(t.Context(), s.terms.Namespace)) })
		}
		for _, write := range writes {
			s.onlyInRedis(set("key", "old"))
			old.once(func(op *store.Op) bool { return string(op.Value) == "old" }, write)
			s.expect(store.NotFound, get("key"))
			s.expect(store.NotFound, get("key"))
		}
	}
}

// The item is deleted, and a slow push leaves its placeholder, after the write has
// looked at the key and before it is sent.
func TestAStrayPlaceholderIsNoItem(t *testing.T) {
	t.Parallel()
	servers, url := startPool(t, 1)
	direct := gatewaytest.Dial(t, servers[0].Addr)
	stray := func() { direct.Expect(fmt.Sprintf("set key %d 0 1\r\nx\r\n", placeholderFlags), "STORED\r\n") }
	s := begin(t, Config{}, url, 0)
	old := s.hookOld()
	s.enter(Returning)
	for _, c := range []struct {
		op   store.Op
		want store.Status
	}{
		{store.Op{Verb: store.Set, Mode: store.Add}, store.OK},
		{store.Op{Verb: store.Set, Mode: store.Replace}, store.NotStored},
		{store.Op{Verb: store.Set, Options: store.WithCompare}, store.NotFound},
		{store.Op{Verb: store.Delete}, store.NotFound},
		{store.Op{Verb: store.Arithmetic}, store.NotFound},
		{store.Op{Verb: store.Arithmetic, Options: store.WithVivify}, store.OK},
		{store.Op{Verb: store.Get, Options: store.WithVivify | store.Leases}, store.OK},
		{store.Op{Verb: store.Get, Options: store.WithTTL | store.WantValue}, store.NotFound},
	} {
		for _, late := range []bool{true, false} {
			c.op.Key, c.op.Compare = []byte("key"), s.expect(store.OK, set("key", "1")).CAS
			switch {
			case !late:
				stray()
			case c.want == store.OK:
				s.expect(store.OK, remove("key"))
				fallthrough
			default:
				old.once((*store.Op).Writes, stray)
			}
			if s.expect(c.want, c.op); c.want != store.OK {
				s.expect(store.NotFound, get("key"))
			}
		}
	}
	for _, stage := range []Stage{Passing, Warming} {
		stray()
		s.enter(stage)
		s.expect(store.NotFound, get("key"))
		s.expect(store.OK, store.Op{Verb: store.Set, Mode: store.Add, Key: []byte("key")})
	}
}

func TestAnItemThatTheOldPoolDoesNotTakeStaysUntilItIsReplaced(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	s, large := begin(t, Config{}, url, 0), strings.Repeat("v", 1<<20)
	s.onlyInRedis(set("set", large), set("deleted", large), set("small", "1"))
	if tally := s.copyBack(); tally.Copied != 1 || tally.Failed != 2 || !errors.Is(tally.FirstFailure, errTooLarge) {
		t.Errorf("the copy: %+v", tally)
	}
	if n, err := s.OnlyInRedis(t.Context(), s.terms.Namespace); n != 2 || err != nil {
		t.Errorf("%d items are only in Redis: %v", n, err)
	}
	s.has("set", large)
	s.fails(store.ErrRefused, store.Op{Verb: store.Set, Mode: store.Add, Key: []byte("set")})
	s.expect(store.OK, set("set", "new"))
	s.expect(store.OK, remove("deleted"))
	s.has("set", "new")
	s.expect(store.NotFound, get("deleted"))
}

func TestALockOnAServerThatTellsNoLifetimeKeepsItsOwn(t *testing.T) {
	t.Parallel()
	servers, _ := startPool(t, 1)
	const day = 24 * 60 * 60
	s := begin(t, Config{}, "memcached://"+harness.StartImpostor(t, harness.Manners["1.5.16"], servers[0].Addr).Addr, day)
	write := func(key string, mode store.Mode, ttl store.Expiry) {
		s.do(store.Op{Verb: store.Set, Mode: mode, Key: []byte(key), TTL: ttl, Options: store.IgnoreCAS})
	}
	write("lock", store.Add, 500)
	write("lock", store.Add, 9000) // It is refused.
	write("renewed", 0, 500)
	write("renewed", 0, 0)
	write("touched", 0, 500)
	s.expect(store.OK, store.Op{Verb: store.Get, Key: []byte("touched"), Options: store.WithTTL, TTL: 2000})
	gatewaytest.Dial(t, servers[0].Addr).Expect("set others 0 500 0\r\n\r\nset copied 0 700 0\r\n\r\n", "STORED\r\nSTORED\r\n")
	harness.Eventually(t, "the notes", func() error {
		if !s.Quiet(s.terms.Namespace) {
			return errors.New("they are being written")
		}
		return nil
	})

	// Another gateway pulls them.
	other := &subject{Store: New(Config{Redis: shared, Dir: t.TempDir()}), t: t, order: s.order, terms: s.terms}
	defer other.Close()
	other.enter(Warming)
	lives := func(key string, want int64) {
		t.Helper()
		if got := other.expect(store.OK, with(get(key), store.WantTTL)).TTL; got > want+3 || got < want-100 {
			t.Errorf("%s has %d seconds left, want %d", key, got, want)
		}
	}
	for key, want := range map[string]int64{"lock": 500, "renewed": day, "touched": 2000, "others": day} {
		lives(key, want)
	}
	_, err := other.Copy(t.Context(), s.terms.Namespace, CopyOptions{Terms: func() store.Batch { return s.terms }})
	must.Succeed(t, err)
	lives("copied", 700)

	must.Succeed(t, s.ForgetLifetimes(t.Context(), s.order.ID, s.order.Plan))
	if left, err := s.InRedis(t.Context(), notesOf(s.order.ID)); left || err != nil {
		t.Errorf("notes are left: %v", err)
	}
}

func TestAnItemWithAttributesStaysInRedis(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	for _, encoding := range []store.Encoding{store.Raw, store.Compact} {
		s, key := begin(t, Config{}, url, 0), encoding.String()
		s.terms.Encoding = encoding
		op := with(set(key, string(store.JoinAttributes([]byte(`{"a":1}`), []byte("value")))), store.Attributes)
		must.Equal(t, run(shared, s.terms, op)[0].Status, store.OK)
		s.enter(Returning)
		if tally := s.copyBack(); tally.Failed != 1 || !errors.Is(tally.FirstFailure, errAttributes) {
			t.Errorf("the copy: %+v", tally)
		}
		s.has(key, "value")
		must.Equal(t, string(run(shared, s.terms, with(get(key), store.Attributes))[0].Value), string(op.Value))
	}
}
