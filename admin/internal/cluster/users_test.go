package cluster

import (
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"
	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/datadir"
	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store/memory"
)

// fed is a follower with a real gateway and data folder, whose events come from the test.
type fed struct {
	*follower
	mirror *mirror
}

func newFed(t *testing.T, users int) *fed {
	dir, err := datadir.Open(t.TempDir())
	must.Succeed(t, err)
	items := memory.New(1 << 20)
	g, err := gateway.New(gateway.Config{Store: items})
	must.Succeed(t, err)
	t.Cleanup(func() { g.Close(); items.Close(); dir.Close() })
	var applied Users
	config := Config{Cluster: "c", Etcd: &etcd.Conn{}, Dir: dir, Migrator: migrate.New(migrate.Config{}), Flusher: items, Numbered: func(uint) {}}
	config.Apply = func(s *Snapshot) error {
		snapshot, removed := s.ForGateway("self", applied)
		snapshot.Settings = s.InForce.Settings
		must.Succeed(t, g.Amend(snapshot, removed...))
		applied = s.Users
		return nil
	}
	a := &Agent{config: config, log: hclog.NewNullLogger(), changed: make(chan struct{})}
	f := &fed{newFollower(a), &mirror{entries: map[string]entry{}}}
	events := []*clientv3.Event{f.put(settingsKey, defaults())}
	for i := range users {
		events = append(events, f.putUser(i, "first"))
	}
	f.feed(events...)
	return f
}

func (f *fed) put(key string, r record) *clientv3.Event {
	return &clientv3.Event{Kv: &mvccpb.KeyValue{Key: []byte(layout + key), Value: []byte(encode(r)), ModRevision: f.mirror.revision + 1}}
}

func (f *fed) putUser(i int, namespace string) *clientv3.Event {
	name := fmt.Sprint("user", i)
	return f.put(userKeys+name, User{User: gateway.User{Name: name, Namespaces: []string{fmt.Sprint(namespace, i)}}})
}

func (f *fed) deleteUser(i int) *clientv3.Event {
	event := f.putUser(i, "")
	event.Type = clientv3.EventTypeDelete
	return event
}

func (f *fed) feed(events ...*clientv3.Event) {
	f.mirror = f.after(f.mirror, events)
	f.adopt(f.mirror)
}

// Whatever goes over every user, to copy, compare or save them, allocates for each.
func TestAnEventCostsTheSameWithManyUsers(t *testing.T) {
	allocated := func(users int) uint64 {
		f := newFed(t, users)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for i := range 10 {
			f.feed(f.put(nodeKeys+"b", Node{Member: Member{Name: "b", Port: i}, Instance: "b", State: gateway.Serving}))
			f.feed(f.put(membershipKey, Membership{Version: uint64(i + 1), Members: []Member{}}))
			f.feed(f.deleteUser(i))
			f.feed(f.putUser(i, "second"))
		}
		runtime.ReadMemStats(&after)
		if got := f.Snapshot().Users.Len(); got != users || f.Faults() != nil {
			t.Fatalf("%d of %d users, and the faults %q", got, users, f.Faults())
		}
		return (after.TotalAlloc - before.TotalAlloc) / 40
	}
	few, many := allocated(10), allocated(10_000)
	if t.Logf("bytes for an event: %d with 10 users, %d with 10,000", few, many); many > 3*few {
		t.Error("the cost grows with the users")
	}
}

func TestSavedSnapshotFollowsEveryChange(t *testing.T) {
	const users = 1000
	f, random := newFed(t, users), rand.New(rand.NewPCG(1, 2))
	dir := f.config.Dir
	wantSaved := func(when string) {
		t.Helper()
		loaded, err := loadSnapshot(dir, "c")
		if must.Succeed(t, err); encode(loaded) != encode(f.Snapshot()) {
			t.Fatalf("%s, the saved snapshot is not the one in force", when)
		}
	}
	change := func(users ...int) {
		var events []*clientv3.Event
		for _, i := range users {
			if random.IntN(4) == 0 {
				events = append(events, f.deleteUser(i))
			} else {
				events = append(events, f.putUser(i, fmt.Sprint("ns", random.Uint32(), "-")))
			}
		}
		f.feed(events...)
	}
	var journals, rewrites int
	for range 12 {
		change(random.Perm(2 * users)[:1+random.IntN(users/2)]...)
		if wantSaved("after a change"); f.saver.journalSize > 0 {
			journals++
		} else {
			rewrites++
		}
	}
	if journals == 0 || rewrites == 0 {
		t.Fatalf("%d changes went to the journal, and %d replaced it", journals, rewrites)
	}

	must.Succeed(t, f.saver.write(f.Snapshot()))
	f.feed(f.putUser(0, "one"))
	f.feed(f.deleteUser(0))
	data, err := os.ReadFile(dir.File(journalFile))
	must.Succeed(t, err)
	journal := string(data)
	must.Succeed(t, dir.Write(journalFile, []byte(journal+journal[:40])))
	wantSaved("with a last line that a crash cut short")

	must.Succeed(t, dir.Write(journalFile, []byte(strings.Replace(journal, "{", "?", 1))))
	if _, err := loadSnapshot(dir, "c"); err == nil {
		t.Error("a damaged line is passed over")
	}

	f.feed(f.putUser(0, "two"))
	must.Succeed(t, f.saver.write(f.Snapshot()))
	must.Succeed(t, dir.Write(journalFile, data))
	wantSaved("with the journal of an earlier file")
}
