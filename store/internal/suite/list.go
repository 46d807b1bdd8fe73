package suite

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/store"
)

func (s target) lister(t *testing.T) store.Lister {
	t.Helper()
	lister, ok := store.As[store.Lister](s.store)
	if !ok {
		t.Fatal("the store is no Lister")
	}
	return lister
}

// list returns the entries whose keys begin with prefix, by key.
func (s target) list(t *testing.T, prefix string) map[string]store.Entry {
	t.Helper()
	listed := map[string]store.Entry{}
	err := s.lister(t).List(t.Context(), s.terms.Namespace, []byte(prefix), func(entries []store.Entry) error {
		for _, e := range entries {
			listed[string(e.Key)] = e
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return listed
}

func testListingShowsOneNamespace(t *testing.T, all targets) {
	keys := []string{"a", "a*", "a?b", "a[b]", `a\`, "ab", "a{tag}", "{", "{tag}a", "{}a", "\x00\xff \n"}
	all.each(t, func(t *testing.T, s target) {
		neighbour := s
		neighbour.terms.Namespace += "x"
		neighbour.expect(t, store.OK, set("another's", "1"))
		for _, key := range keys {
			s.expect(t, store.OK, set(key, "1"))
		}
		for _, prefix := range append(keys, "", "*", "?", "[a]", "a[", "{t", "none") {
			want := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !strings.HasPrefix(key, prefix) })
			slices.Sort(want)
			if got := slices.Sorted(maps.Keys(s.list(t, prefix))); !slices.Equal(got, want) {
				t.Errorf("with the prefix %q: got %q, want %q", prefix, got, want)
			}
		}

		op := parse(t, `set "value" F7 T+5000`, "full", 0)
		cas := s.expect(t, store.OK, op)[0].CAS
		for _, fetched := range []bool{false, true} {
			s.list(t, "full")
			if e := s.list(t, "full")["full"]; e.Size != 5 || e.Flags != 7 || e.CAS != cas || !s.expiresAt(e.ExpiresAt, op.TTL) || e.Fetched != fetched || e.Idle > 99 {
				t.Errorf("got %+v, want the CAS %d and the expiry %d", e, cas, op.TTL)
			}
			s.expect(t, store.OK, parse(t, "mg h", "full", 0))
		}
	})
}

func testListingMeetsEveryItemThatStays(t *testing.T, all targets) {
	const stay, mostAtOnce = 600, 300
	var sets, deletes []store.Op
	for i := range 2 * stay {
		sets = append(sets, set(fmt.Sprint(i), "a"))
		if i >= stay {
			deletes = append(deletes, store.Op{Verb: store.Delete, Key: sets[i].Key})
		}
	}
	all.each(t, func(t *testing.T, s target) {
		s.expect(t, store.OK, sets[:stay/2]...)
		if s.terms.Encoding == store.Compact {
			s.terms.Encoding = store.Hex
		}
		s.expect(t, store.OK, sets[stay/2:]...)

		// The store serves while visit runs, however long that takes.
		listed, pending := map[string]bool{}, deletes
		err := s.lister(t).List(t.Context(), s.terms.Namespace, nil, func(entries []store.Entry) error {
			if len(entries) > mostAtOnce {
				t.Errorf("%d entries came at once", len(entries))
			}
			for _, e := range entries {
				listed[string(e.Key)] = true
			}
			s.do(pending...)
			pending = nil
			return nil
		})
		for i := 0; i < stay && err == nil; i++ {
			if !listed[fmt.Sprint(i)] {
				err = fmt.Errorf("%d is missing", i)
			}
		}
		if err != nil {
			t.Fatal(err)
		}

		visits, enough := 0, errors.New("enough")
		err = s.lister(t).List(t.Context(), s.terms.Namespace, nil, func([]store.Entry) error { visits++; return enough })
		if !errors.Is(err, enough) || errors.Is(err, store.ErrUnavailable) || visits != 1 {
			t.Errorf("a listing that was told to stop made %d visits and returned %v", visits, err)
		}
	})
}
