package cluster

import (
	"slices"
	"testing"

	"github.com/redcouch/redcouch/gateway/manifest"
)

// etcd has lost its data. A new node adds a collection, and then nodes come back with
// snapshots of two ages.
func TestCollectionsAreMendedInAnyOrder(t *testing.T) {
	type entries = []manifest.Entry
	of := func(uid uint32, blind uint32, all entries) Collections {
		return Collections{Manifest: manifest.Manifest{UID: uid, Entries: all}, Blind: [2]uint32{0, blind}}
	}
	older := of(12, 10, entries{{Scope: "s", ID: 10}, {Scope: "s", Name: "kept", ID: 11}, {Scope: "s", Name: "dropped", ID: 12}})
	newer := of(14, 10, entries{{Scope: "s", ID: 10}, {Scope: "s", Name: "kept", ID: 11}, {Scope: "s", Name: "added", ID: 14}})
	since := of(101, 100, entries{{Scope: "s", ID: 100}, {Scope: "s", Name: "since", ID: 101}})
	want := append(slices.Clone(newer.Entries), since.Entries[1])
	for _, nodes := range [][]Collections{{older, newer}, {newer, older}} {
		stored := since
		for _, held := range nodes {
			stored = held.mend(stored)
		}
		if !slices.Equal(stored.Entries, want) || stored.check() != nil || older.outdoes(stored) || newer.outdoes(stored) || since.outdoes(stored) {
			t.Errorf("got %+v", stored)
		}
	}
	if back := newer.mend(older); !slices.Equal(back.Entries, newer.Entries) || back.UID <= newer.UID {
		t.Errorf("after a restored backup: %+v", back)
	}
}

// Records like this are in users' etcd, so the text must not change.
func TestStoredCollections(t *testing.T) {
	const stored = `{"format":1,"uid":63200003,"entries":[{"scope":"s","id":63200000},{"scope":"s","name":"c","id":63200001,"max_ttl":60}],` +
		`"dropped":["s/old"],"blind":[0,63200000]}`
	c, err := decode[Collections]([]byte(stored))
	if entry, _ := c.Collection(63200001); err != nil || entry.Path() != "s/c" || entry.MaxTTL != 60 || encode(c) != stored {
		t.Errorf("got %+v, %v", c, err)
	}
}
