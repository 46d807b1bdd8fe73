package visitors

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/redcouch/redcouch/store"
)

func window(key string) []store.Op {
	return []store.Op{{Verb: store.Get, Key: []byte(key)}, {Verb: store.Get, Key: []byte(key)}, {Verb: store.Delete, Key: []byte(key)}}
}

func TestAVisitIsCountedWhole(t *testing.T) {
	b, v := NewBook(), Visit{}
	for i := range 1000 {
		key := "common:1"
		if i < 40 {
			key = fmt.Sprint("rare", i, ":1")
		}
		v.Note(b, window(key), "shop", "[::1]:4000", "ann", 0)
	}
	v.Note(b, window("k"), "other", "[::1]:4000", "ann", 0)
	v.End(b, 0)
	all := b.Record().Visitors
	if len(all) != 2 || all[0].Reads != 2 || all[1].Who != (Who{"shop", "::1", "ann"}) || all[1].Reads != 2000 || all[1].Writes != 1000 {
		t.Fatalf("the book has %+v", all)
	}
	prefixes := all[1].Prefixes
	if len(prefixes) != mostPrefixes || !slices.ContainsFunc(prefixes, func(p Prefix) bool { return string(p.Text) == "common:" && p.Operations > 2500 }) {
		t.Errorf("the prefixes are %v", prefixes)
	}
}

func TestAFullBookSaysWhatItHasForgotten(t *testing.T) {
	b, began := NewBook(), time.Now()
	for i := range Most + 1 {
		new(Visit).Note(b, window("k"), "shop", fmt.Sprint("host", i, ":1"), "", 0)
	}
	r := b.Record()
	if len(r.Visitors) > Most || r.Since.Before(began) || !slices.ContainsFunc(r.Visitors, func(v Visitor) bool { return v.Address == fmt.Sprint("host", Most) }) {
		t.Errorf("the book has %d visitors since %v", len(r.Visitors), r.Since)
	}
}

func TestANoteAllocatesNothing(t *testing.T) {
	b, v, ops := NewBook(), Visit{}, window("page:1")
	if n := testing.AllocsPerRun(200, func() { v.Note(b, ops, "shop", "10.0.0.1:4000", "", 0) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
