package cluster

import (
	"maps"
	"time"

	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/gateway"
)

// First is what a node gives a cluster in which nothing was ever set.
//
// An etcd that has lost its data looks like a new cluster to a node without a
// snapshot. So first values are stored with a mark, which the first change by
// an operator removes, and a node that holds an operator's work replaces them.
type First struct {
	Values settings.Values
	Users  []gateway.User // few enough for one transaction
	Author string
}

// base returns the snapshot that m is applied to: the last one, or in a new
// cluster one of the first values, which reseed then stores.
func (f *follower) base(m *mirror) *Snapshot {
	first := f.config.First
	if _, stored := m.entries[settingsKey]; stored || m.newer != "" || f.last.configured() {
		return f.last
	}
	values := settings.Values{}
	maps.Copy(values, first.Values)
	for name, value := range first.Values {
		for _, need := range settings.Needs(nil, settings.Values{name: value}) {
			if err := m.roster().meets(need); err != nil {
				delete(values, name)
			}
		}
	}
	if len(values) == 0 && len(first.Users) == 0 {
		return f.last
	}
	next := Snapshot{Cluster: f.config.Cluster}
	if f.last != nil {
		next = *f.last
	}
	now := time.Now().UTC()
	next.Settings = Settings{Values: values, Time: now, Author: first.Author, Comment: "first values", Changes: settings.Diff(nil, values), First: true}
	if len(values) > 0 {
		next.Settings.Revision = 1
	}
	for _, u := range first.Users {
		next.Users = next.Users.with(User{User: u, Created: now, PasswordSet: now})
	}
	return &next
}

// lostIn reports whether etcd, as m shows it, has lost what s holds: it has no
// settings, or only another node's first values where s has an operator's work.
// The first change of any kind writes the settings key, and nothing deletes it.
func (s *Snapshot) lostIn(m *mirror) bool {
	if !s.configured() {
		return false
	}
	if _, present := m.entries[settingsKey]; !present {
		return true
	}
	stored, _ := get[Settings](m, settingsKey)
	// The first release saves first values without their mark, but with their time.
	return stored.First && !s.Settings.First && !s.Settings.Time.Equal(stored.Time)
}

// StillClosed describes the nodes that require logins although values do not.
func (r Roster) StillClosed(values settings.Values) []string {
	var names []string
	for _, n := range r.Nodes {
		if n.Closed {
			names = append(names, n.Name)
		}
	}
	if resolved, _ := values.Resolve(); resolved.AuthRequired || names == nil {
		return nil
	}
	return []string{"auth_required is off, but logins are still required on " + enumerate(names) +
		"; turn it on, or restart each without REDCOUCH_AUTH_REQUIRED"}
}
