package memory_test

import (
	"fmt"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
)

func TestAHastyFlushHidesAtOnceAndRemovesLater(t *testing.T) {
	s := memory.New(0)
	defer s.Close()
	for i := range 100 {
		if err := s.Set(fmt.Sprint(i), make([]byte, 100<<10), 0); err != nil {
			t.Fatal(err)
		}
	}
	if err := s.Flush(store.WithHaste(t.Context(), store.Haste{}), ""); err != nil {
		t.Fatal(err)
	}
	if _, found := s.Get("1"); found {
		t.Error("an item has outlived the flush")
	}
	if err := s.Set("2", []byte("new"), 0); err != nil {
		t.Fatal(err)
	}
	harness.Eventually(t, "the sweep", func() error {
		if stats, _ := s.Stats(t.Context()); stats.Items != 1 {
			return fmt.Errorf("%d items are left", stats.Items)
		}
		return nil
	})
	if value, _ := s.Get("2"); string(value) != "new" {
		t.Errorf("an item from after the flush is %.10q", value)
	}
}
