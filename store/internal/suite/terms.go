package suite

import (
	"errors"
	"testing"

	"github.com/redcouch/redcouch/store"
)

func testTermsRefuseWhatOthersMightMiss(t *testing.T, all targets) {
	all.each(t, func(t *testing.T, s target) {
		s.expect(t, store.OK, set("key", "1"), set("{tag}", "1"))
		for _, plain := range []bool{true, false} {
			b := s.terms
			b.PlainWrites, b.LocksPending, b.Ops = plain, !plain, []store.Op{parse(t, "lock", "key", 0), set("key", "2")}
			if s.store.Do(&b); !errors.Is(b.Ops[0].Result.Err, store.ErrLocksOff) || b.Ops[1].Result.Status != store.OK {
				t.Errorf("a lock that others might ignore gave %+v, and the set after it %+v", b.Ops[0].Result, b.Ops[1].Result)
			}
		}
		s.terms.TagsChanging = true
		if results := s.do(get("{tag}"), get("key")); !errors.Is(results[0].Err, store.ErrUnavailable) || results[1].Status != store.OK {
			t.Errorf("while hash_tags changes, gets with and without a tag gave %+v", results)
		}
	})
}
