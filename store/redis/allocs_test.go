//go:build !race

// The race detector makes pools drop a part of what they are given.

package redis_test

import (
	"strings"
	"testing"

	"github.com/redcouch/redcouch/store"
)

func TestCommonOperationsDoNotAllocate(t *testing.T) {
	f := start(t)
	ops := []store.Op{
		set("a", strings.Repeat("x", 100)), get("a"), get("b"), reads("a")[1], on("b", store.Delete, store.StatusOnly),
		in(store.Add, set("c", "1")), on("c", store.Arithmetic, 0), on("d", store.Get, store.WithTTL|store.StatusOnly),
	}
	for _, terms := range everyWay {
		f.command("DEL", "rc:c")
		b := f.terms
		b.Encoding, b.PlainWrites = terms.Encoding, terms.PlainWrites
		// The count is the whole process's, and so has the few hundred of the store's start in it.
		allocations := testing.AllocsPerRun(1000, func() {
			b.Reset()
			b.Ops = append(b.Ops, ops...)
			f.store.Do(&b)
		})
		if allocations != 0 || b.Ops[1].Result.Size != 100 {
			t.Errorf("%+v: a batch makes %v allocations, and its get gave %+v", terms, allocations, b.Ops[1].Result)
		}
	}
}
