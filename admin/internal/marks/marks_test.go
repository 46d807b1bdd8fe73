package marks

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store/redis"
)

func TestBook(t *testing.T) {
	server := harness.StartRedis(t)
	items, err := redis.Open(redis.Config{URLs: []string{server.URL()}})
	if err != nil {
		t.Fatal(err)
	}
	defer items.Close()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	read := func(b *Book) Reading {
		t.Helper()
		r, err := b.Read(t.Context())
		must(err)
		return r
	}
	store := func(document string, beat time.Time) {
		must(server.Client.HSet(t.Context(), Key, "version", fmt.Sprint(time.Now().UnixNano()), "marks", document, "beat:F/a/default", beat.UnixMilli()).Err())
	}
	fixture, err := os.ReadFile("testdata/format1.json")
	must(err)
	b, other := Open(items.Router(), "b"), Open(items.Router(), "c")
	own := Mark{Cluster: "staging", Node: "b", Uses: map[string]Use{"qa": {}}}

	t.Log("the stored form opens whole")
	store(string(fixture), time.Now().Add(-time.Hour))
	want := Mark{Cluster: "production", Node: "a", Etcd: "0123456789abcdef", Lone: true, Logins: []string{"default"}, Uses: map[string]Use{
		"shop": {SharedWith: []string{"reports"}, Locks: true, Guards: true}, "pages": {Guest: true},
	}}
	first := read(b)
	if len(first.Others) != 1 || !first.Others[0].Equal(want) || first.Others[0].Live() {
		t.Fatalf("got %+v", first.Others)
	}

	t.Log("of two that claim at once, one has to look again")
	must(other.Write(t.Context(), read(other), Mark{Cluster: "third", Node: "c", Uses: own.Uses}))
	if err := b.Write(t.Context(), first, own); !errors.Is(err, ErrChanged) {
		t.Fatalf("got %v", err)
	}

	t.Log("a gateway whose clock is an hour behind is live once its heartbeat changes")
	must(server.Client.HIncrBy(t.Context(), Key, "beat:F/a/default", 1000).Err())
	if r := read(b); len(r.Others) != 2 || !r.Others[0].Live() || !r.Others[0].Equal(want) {
		t.Fatalf("got %+v", r.Others)
	}

	t.Log("live gateways are remembered when the marks are lost or damaged")
	store("{", time.Now())
	if r := read(b); len(r.Others) != 2 {
		t.Fatalf("got %+v", r.Others)
	}

	t.Log("a mark goes when its cluster has long been silent")
	store(string(fixture), time.Now().Add(-keptAlone-time.Hour))
	fresh := Open(items.Router(), "b")
	must(fresh.Write(t.Context(), read(fresh), own))
	if r := read(fresh); len(r.Others) != 0 || !r.Own.Equal(own) || server.Client.HExists(t.Context(), Key, "beat:F/a/default").Val() {
		t.Fatalf("got %+v", r)
	}

	t.Log("a newer format is left alone")
	store(`{"format":2,"gateways":[]}`, time.Now())
	if _, err := fresh.Read(t.Context()); !Unusable(err) {
		t.Fatalf("got %v", err)
	}
}
