package suite

import (
	"testing"
	"time"

	"github.com/redcouch/redcouch/store"
)

// cutMargin keeps writes away from a cut, which Redis and the store time by two clocks.
const cutMargin = 300 * time.Millisecond

func testDelayedFlushIsACut(t *testing.T, all targets) {
	all.each(t, func(t *testing.T, s target) {
		t.Parallel()
		cutter, ok := s.store.(store.Cutter)
		if !ok {
			t.Fatal("the store is no Cutter")
		}
		do := func(want store.Status, request, key string) {
			t.Helper()
			s.expect(t, want, parse(t, request, key, 0))
		}
		// Each is tried on an old item that the cut hides.
		hidden := map[string]store.Status{
			"get v": store.NotFound, "get t": store.NotFound, "mg v h": store.NotFound, "get T500": store.NotFound,
			"delete": store.NotFound, "delete q": store.NotFound, "get T500 q": store.NotFound,
			"incr": store.NotFound, "lock": store.NotFound, `replace "2"`: store.NotStored,
			`append "2"`: store.NotStored, `add "2"`: store.OK, `set "2"`: store.OK, `set "2" K`: store.OK,
		}
		// Each is done to an old item after the cut, by a gateway that has not heard of it.
		changes := []string{"incr", "incr T900", `append "2"`, "get T900", "delete I", "delete x", "lock", "mg h", "incr E5", `replace "2"`}
		// Each is done to an old item, and makes a new one.
		writes := []string{`set "2"`, `set "2" E5`, `set "2" E9000000000000000000`, `set "2" T+500`}
		for _, key := range append(append([]string{"untouched", "locked"}, changes...), writes...) {
			do(store.OK, `set "1" T500`, key)
			do(store.OK, "incr", key)
		}
		for request := range hidden {
			do(store.OK, `set "1" T500`, "hidden "+request)
		}
		do(store.OK, "lock", "locked")
		do(store.OK, `set "1" E9000000000000000000`, "ahead")

		time.Sleep(cutMargin)
		moment := time.Now()
		time.Sleep(cutMargin)
		for _, request := range append(changes, writes...) {
			do(store.OK, request, request)
		}
		do(store.OK, `set "1"`, "new counter")
		do(store.OK, "incr", "new counter")
		spared := append([]string{"new counter"}, writes...)

		cutter.Hide(s.terms.Namespace, moment.Add(time.Hour))
		do(store.OK, "get v", "untouched")
		cutter.Hide(s.terms.Namespace, moment, moment.Add(time.Hour))
		for request, want := range hidden {
			if do(want, request, "hidden "+request); want == store.OK {
				spared = append(spared, "hidden "+request)
			}
		}
		do(store.OK, `set "2"`, "locked")
		spared = append(spared, "locked")
		if res := s.expect(t, store.OK, parse(t, "get t", `hidden set "2" K`, 0))[0]; res.TTL != -1 {
			t.Errorf("a new item kept the %d seconds of a flushed one", res.TTL)
		}
		for _, key := range spared {
			do(store.OK, "get v", key)
		}

		cutter.Hide(s.terms.Namespace)
		if err := cutter.FlushBefore(t.Context(), s.terms.Namespace, moment); err != nil {
			t.Fatal(err)
		}
		for _, key := range append(changes, "untouched", "ahead") {
			do(store.NotFound, "get v", key)
		}
		for _, key := range spared {
			do(store.OK, "get v", key)
		}

		cutter.Hide(s.terms.Namespace, time.Now().Add(cutMargin))
		defer cutter.Hide(s.terms.Namespace)
		time.Sleep(cutMargin)
		if listed := s.list(t, ""); len(listed) > 0 {
			t.Errorf("a listing shows flushed items: %v", listed)
		}
	})
}
