package cluster

import (
	"fmt"
	"maps"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/gateway"
)

// mend gives m what s says that it lacks, until it lacks nothing.
func (m *mirror) mend(t *rapid.T, s *Snapshot) {
	set := func(key string, r record) {
		m.revision++
		m.entries[key] = entry{record: r, revision: m.revision}
	}
	r := s.repairOf(m, "etcd")
	for _, u := range r.put {
		set(userKeys+u.Name, u)
	}
	for _, name := range r.remove {
		delete(m.entries, userKeys+name)
	}
	if r.settings != nil {
		set(settingsKey, *r.settings)
	}
	if r.origin != nil {
		set(originKey, *r.origin)
	}
	if again := s.repairOf(m, "etcd"); again.needed() {
		t.Fatalf("it would go on for ever, with %+v", again)
	}
}

func TestTheNewestSnapshotWinsInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		now := Snapshot{Settings: Settings{Revision: 1, Values: settings.Values{}}, Past: Past{Origin: "lost", Etcd: "etcd"}}
		var saved []*Snapshot
		for i := range rapid.IntRange(1, 20).Draw(t, "changes") {
			at, name := time.Unix(int64(1+i), 0).UTC(), fmt.Sprint("u", rapid.IntRange(0, 3).Draw(t, "user"))
			switch change, old := rapid.IntRange(0, 3).Draw(t, "change"), now.Users.find(name); {
			case change == 0:
				now.Settings = Settings{Revision: now.Settings.Revision + 1, Time: at, Values: settings.Values{"max_connections": strconv.Itoa(1 + i)}}
			case old == nil:
				now.setUsers(now.Users.with(User{User: gateway.User{Name: name}, Created: at, PasswordSet: at}))
			case change == 1:
				now.setUsers(now.Users.with(User{User: old.User, Created: old.Created, PasswordSet: old.PasswordSet, Updated: at}))
			default:
				now.setUsers(now.Users.amended(nil, []string{name}))
			}
			if rapid.Bool().Draw(t, "a node stops") {
				saved = append(saved, new(now))
			}
		}
		m := &mirror{entries: map[string]entry{}}
		for _, s := range rapid.Permutation(append(saved, &now)).Draw(t, "order") {
			m.mend(t, s)
		}
		if got, want := fmt.Sprint(m.users()), fmt.Sprint(now.Users.List()); got != want {
			t.Errorf("got the users %s, want %s", got, want)
		}
		if got, _ := m.settings(); !maps.Equal(got.Values, now.Settings.Values) {
			t.Errorf("got the settings %v, want %v", got.Values, now.Settings.Values)
		}
	})
}
