package redis_test

import (
	"fmt"
	"sync"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store"
)

func TestFlushesThatWaitShareOneScan(t *testing.T) {
	t.Parallel()
	f := start(t)
	waiting, release := f.store.HoldScans()
	var flushes sync.WaitGroup
	for i := range 20 {
		f.expect(store.OK, set(fmt.Sprint(i), "v"))
		flushes.Go(func() {
			if err := f.store.Flush(t.Context(), ""); err != nil {
				t.Error(err)
			}
		})
	}
	harness.Eventually(t, "the flushes to wait", func() error {
		if n := waiting(); n < 20 {
			return fmt.Errorf("%d do", n)
		}
		return nil
	})
	must.Succeed(t, f.store.Flush(t.Context(), "another"))
	calls, _ := f.commands(func() {
		release()
		flushes.Wait()
	})
	must.Be(t, "the scans", calls["scan"], 1)
	must.Be(t, "the items removed", calls["unlink"], 20)
}
