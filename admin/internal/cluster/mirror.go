package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// entry is one key, decoded.
type entry struct {
	record   record // nil if err is set, or if the key is of no known kind
	err      error
	revision int64 // of its last change; 0 for a key that is absent
	lease    clientv3.LeaseID
}

// mirror is a cluster's keys at one revision of etcd. It is immutable once
// shared. The one that follow keeps has only those users that cannot be read.
type mirror struct {
	revision int64
	entries  map[string]entry // by key, without the prefix
	// newer is a later layout that holds keys of this cluster, such as "v2".
	newer string
	last  event
}

// event is the latest change that a mirror shows.
type event struct {
	path     string
	revision int64
	present  bool
}

var laterLayout = regexp.MustCompile(`^v[0-9]+/`)

func (m *mirror) clone() *mirror {
	next := *m
	// maps.Clone would also copy the room that the users once took.
	next.entries = make(map[string]entry, len(m.entries))
	maps.Copy(next.entries, m.entries)
	return &next
}

// delete takes out a key whose path starts with its layout.
func (m *mirror) delete(path string, revision int64) {
	m.last = event{path, revision, false}
	if key, ours := strings.CutPrefix(path, layout); ours {
		delete(m.entries, key)
	}
}

// put takes in a key whose path starts with its layout.
func (m *mirror) put(path string, kv *mvccpb.KeyValue) {
	if kv.ModRevision >= m.last.revision {
		m.last = event{path, kv.ModRevision, true}
	}
	key, ours := strings.CutPrefix(path, layout)
	if !ours {
		if other := laterLayout.FindString(path); other != "" {
			m.newer = other
		}
		return
	}
	e := entry{revision: kv.ModRevision, lease: clientv3.LeaseID(kv.Lease)}
	if e.record, e.err = decodeKey(key, kv.Value); e.err != nil {
		e.record, e.err = nil, fmt.Errorf("cannot read %q in etcd: %w", kv.Key, e.err)
	}
	m.entries[key] = e
}

func decodeKey(key string, value []byte) (record, error) {
	kind, name, nested := strings.Cut(key, "/")
	if nested {
		kind += "/"
	}
	switch kind {
	case settingsKey, historyKeys:
		return decode[Settings](value)
	case secretKey:
		return decode[secret](value)
	case originKey:
		return decode[origin](value)
	case storesKey:
		return decode[Stores](value)
	case membershipKey:
		return decode[Membership](value)
	case nodeKeys, knownKeys:
		return decode[Node](value)
	case receiptKeys:
		return decode[receipt](value)
	case flushKeys, overdueKeys:
		return decode[flush](value)
	case flushingKeys:
		return decode[claim](value)
	case noteKeys:
		return decode[notes](value)
	case migrationKeys:
		return decode[Migration](value)
	case collectionKeys:
		return decode[Collections](value)
	case clientsKey:
		return decode[FormerClients](value)
	case userKeys:
		u, err := decode[User](value)
		if err == nil && u.Name != name {
			err = errors.New("it holds another user's name")
		}
		return u, err
	}
	return nil, nil
}

// get returns the record at key, if there is one that can be read.
func get[R record](m *mirror, key string) (R, bool) {
	r, ok := m.entries[key].record.(R)
	return r, ok
}

func (m *mirror) has(key string) bool {
	_, present := m.entries[key]
	return present
}

// names lists what follows prefix in the keys that have it, sorted. A nil mirror has none,
// and so has no nodes.
func (m *mirror) names(prefix string) []string {
	var names []string
	for key := range cmp.Or(m, &mirror{}).entries {
		if name, ok := strings.CutPrefix(key, prefix); ok && name != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// user returns one that cannot be read with no password: it cannot log in, and
// the cluster does not pass for one without users.
func (m *mirror) user(name string) User {
	u, ok := get[User](m, userKeys+name)
	if !ok {
		u.Name, u.ReadOnly = name, true
	}
	return u
}

// users lists the users by name.
func (m *mirror) users() []User {
	var users []User
	for _, name := range m.names(userKeys) {
		users = append(users, m.user(name))
	}
	return users
}

// Roster is the running gateways.
type Roster struct {
	Nodes      []Node // by name
	Duplicates []Node // each found its name taken by one of Nodes
	// OutOfTouch vanished without leaving, by name. They may still have clients.
	OutOfTouch []Node
}

func (m *mirror) roster() Roster {
	r := Roster{OutOfTouch: m.outOfTouch()}
	for _, name := range m.names(nodeKeys) {
		if n, ok := get[Node](m, nodeKeys+name); ok && n.Name == name {
			r.Nodes = append(r.Nodes, n)
		} else if ok {
			r.Duplicates = append(r.Duplicates, n)
		}
	}
	return r
}

// Conflicts describes two nodes with one name, and nodes on different stores.
func (r Roster) Conflicts() []string {
	var found []string
	for _, d := range r.Duplicates {
		found = append(found, fmt.Sprintf(
			"two live nodes are named %s; the one at %s (admin %s) is left out of the cluster until it gets another --node", d.Name, d.Address, d.Admin))
	}
	// A node with pools may have no use for its default store.
	known := slices.DeleteFunc(slices.Clone(r.Nodes), func(n Node) bool { return len(n.Servers) == 0 || len(n.Refusals)+len(n.Own) > 0 })
	for _, n := range known {
		if first := known[0]; !n.MayBe(first.Place) {
			found = append(found, fmt.Sprintf(
				"nodes %s (%s) and %s (%s) use different stores, so their clients see different items; give all nodes the same --redis",
				first.Name, first.Place.Address, n.Name, n.Place.Address))
		}
	}
	return found
}

// settings returns the stored settings, or revision 0 if there are none.
func (m *mirror) settings() (Settings, error) {
	e, stored := m.entries[settingsKey]
	if !stored && m.newer != "" {
		return Settings{}, fmt.Errorf("etcd holds this cluster in the newer layout %s: %w", m.newer, errNewer)
	}
	if !stored {
		return defaults(), nil
	}
	s, _ := e.record.(Settings)
	return s, e.err
}

// faults describes what is stored and cannot be used.
func (m *mirror) faults() []string {
	var found []string
	for key, e := range m.entries {
		if e.err != nil && key != settingsKey && !strings.HasPrefix(key, historyKeys) && !strings.HasPrefix(key, receiptKeys) {
			found = append(found, e.err.Error())
		}
	}
	s, err := m.settings()
	if err != nil {
		found = append(found, err.Error())
	}
	for _, name := range s.Values.Unknown() {
		found = append(found, fmt.Sprintf("the setting %q is unknown to this gateway, which ignores it; upgrade this gateway", name))
	}
	slices.Sort(found)
	return found
}
