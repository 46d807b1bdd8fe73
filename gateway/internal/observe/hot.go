package observe

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/observe/hotkeys"
	"github.com/redcouch/redcouch/store"
)

const (
	maxHotKeys = 100
	// The mean distances between samples, in operations and in bytes. A value of
	// twice sampleBytes is never missed.
	sampleEvery = 16
	sampleBytes = 16 << 10
)

// sampler holds the distances to the next samples. They are random, so that they
// cannot fall in step with a client's pattern.
type sampler struct{ operations, bytes int }

func (o *Observer) sample(s *sampler, b *store.Batch) {
	for ; s.operations < len(b.Ops); s.operations += 1 + rand.IntN(2*sampleEvery-1) {
		op := &b.Ops[s.operations]
		o.hot.Add(b.Namespace, op.Collection, op.Key, 1, valueSize(op))
	}
	s.operations -= len(b.Ops)

	for i := range b.Ops {
		op, samples := &b.Ops[i], 0
		if s.bytes -= len(op.Key) + len(op.Value); op.Verb != store.Set && op.Options.Has(store.WantValue) {
			s.bytes -= max(len(op.Result.Value), op.Result.Size) // A value that was sent early is gone.
		}
		for ; s.bytes < 0; samples++ {
			s.bytes += 1 + rand.IntN(2*sampleBytes-1)
		}
		if samples > 0 {
			o.heavy.Add(b.Namespace, op.Collection, op.Key, samples, valueSize(op))
		}
	}
}

// Age lets the past fade from the hot keys. Call it often.
func (o *Observer) Age() {
	o.hot.Age(time.Since(o.epoch))
	o.heavy.Age(time.Since(o.epoch))
}

// Measure is what keys are ranked by.
type Measure uint8

// The measures.
const (
	ByOperations Measure = iota
	ByBytes              // of keys and values, in both directions
	BySize               // of the value
)

// HotKey is a key that was used much of late.
type HotKey struct {
	Namespace  string
	Key        string  // any bytes
	Collection uint32  // as in store.Op
	Rate       float64 // estimated operations a second, or with ByBytes bytes; 0 with BySize
	Share      float64 // estimated part of all those, from 0 to 1
	Size       int     // of the last value that was seen, or 0
}

// HotKeys returns the first keys by a measure.
func (o *Observer) HotKeys(by Measure) (keys []HotKey) {
	now := time.Since(o.epoch)
	var entries []hotkeys.Entry
	order, scale := hotkeys.Heavier, 0.0
	switch by {
	case ByOperations:
		entries, scale = o.hot.Entries(now), sampleEvery
	case ByBytes:
		entries, scale = o.heavy.Entries(now), sampleBytes
	case BySize:
		entries, order = append(o.hot.Entries(now), o.heavy.Entries(now)...), hotkeys.Larger
		name := func(a, b hotkeys.Entry) int {
			return cmp.Or(cmp.Compare(a.Namespace, b.Namespace), cmp.Compare(a.Collection, b.Collection), cmp.Compare(a.Key, b.Key))
		}
		slices.SortFunc(entries, func(a, b hotkeys.Entry) int { return cmp.Or(name(a, b), order(a, b)) })
		entries = slices.CompactFunc(entries, func(a, b hotkeys.Entry) bool { return name(a, b) == 0 })
		entries = slices.DeleteFunc(entries, func(e hotkeys.Entry) bool { return e.Size == 0 })
	}
	for _, e := range hotkeys.Top(entries, maxHotKeys, order) {
		keys = append(keys, HotKey{e.Namespace, e.Key, e.Collection, e.Rate * scale, e.Share * min(scale, 1), e.Size})
	}
	return keys
}
