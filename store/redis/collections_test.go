package redis_test

import (
	"strings"
	"testing"

	"github.com/redcouch/redcouch/store"
)

func TestStoredCollectionsAndAttributes(t *testing.T) {
	f := start(t)
	for _, item := range readFixtures(t, "couchbase.json") {
		_, key, _ := strings.Cut(item.Key, ":")
		f.setHash(item.Key, item.Hash)
		for encoding := range store.EncodingNames {
			b := store.Batch{Terms: f.terms.Terms, Collection: item.Collection, Ops: []store.Op{on(key, store.Get, store.WantValue|store.Attributes)}}
			b.Namespace, b.Encoding = item.Namespace, store.Encoding(encoding)
			f.store.Do(&b)
			got := b.Ops[0].Result
			if attributes, value, _ := store.SplitAttributes(got.Value); string(attributes) != item.Hash["x"] || string(value) != item.Value ||
				got.Flags != item.Flags || got.CAS != item.CAS {
				t.Errorf("%s, under %s: got %+v", item.Name, b.Encoding, got)
			}
		}
	}
}
