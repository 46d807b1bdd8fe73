package warden

import (
	"testing"
	"time"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/marks"
)

// What real servers on one machine can show is in integration/pools.

func TestLocalhostIsAnotherServerOnEachMachine(t *testing.T) {
	at := func(servers ...string) cluster.Place {
		return cluster.Place{Address: "redis://localhost", Servers: servers}
	}
	home := cluster.Home{Place: at("one/localhost", "run-1")}
	member := cluster.Node{Member: cluster.Member{Name: "a"}, Instance: "a", Machine: "one", Place: home.Place}
	beating := marks.Gateway{Mark: marks.Mark{Cluster: "c", Node: "a"}, Seen: time.Now(), Beating: true}
	copied := beating
	copied.Beating = false
	namesake := beating
	namesake.Etcd = "another"
	w := &Warden{config: Config{Cluster: "c", Self: cluster.Node{Instance: "b", Machine: "two"}}, book: &marks.Book{}}
	for name, c := range map[string]struct {
		place   cluster.Place
		members []cluster.Node
		marks   []marks.Gateway
		want    bool
	}{
		"a Redis beside each node":            {at("two/localhost", "run-2"), []cluster.Node{member}, nil, false},
		"the Redis of a namesake":             {at("two/localhost", "run-2"), []cluster.Node{member}, []marks.Gateway{namesake}, false},
		"a copy of the member's Redis":        {at("two/localhost", "run-2"), []cluster.Node{member}, []marks.Gateway{copied}, false},
		"a tunnel to the same Redis":          {at("two/localhost", "run-1"), []cluster.Node{member}, nil, true},
		"a proxy that has an id of its own":   {at("two/localhost", "run-2"), []cluster.Node{member}, []marks.Gateway{beating}, true},
		"the only node, on a renamed machine": {at("two/localhost", "run-2"), nil, nil, true},
	} {
		f := &facts{self: marks.Mark{Cluster: "c"}, place: c.place, roster: cluster.Roster{Nodes: c.members}, reading: &marks.Reading{Others: c.marks}}
		if got := w.fits(f, home, "default"); got != c.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}
